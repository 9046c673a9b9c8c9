//! A disk server: the library's `VirtioDisk`, in ring 3.
//!
//! Its one thread starts each request that the kernel gives it, and answers those that have ended, a
//! batch at a time. It remembers nothing, which is why another can take its place.

#[allow(unsafe_code)]
mod hardware;

use pageclock::ObjectId;
use pageclock::device::{Device, Queue};
use pageclock_kernel_abi::calls::{Call, Label, Message};
use pageclock_kernel_abi::requests::{HAS_FAILED, HAS_INTERRUPTED, MAY_POLL, SLOTS};
use pageclock_kernel_abi::sys;
use spin::mutex::SpinMutex;
use virtio_drivers::Error;

use hardware::Disk;

const DISK: ObjectId = ObjectId(0);
/// A few hundred microseconds, in which QEMU serves a page from its host's cache.
const POLLING_CYCLES: u64 = 600_000;
/// After polling in vain, this many chances are let go.
const POLLS_SKIPPED: usize = 8;

/// What the kernel has yet to hear.
static ANSWERS: SpinMutex<heapless::Vec<u16, SLOTS>> = SpinMutex::new(heapless::Vec::new());

fn answer(slot: usize, result: Result<(), Error>) {
    let answer = slot as u16 | if result.is_ok() { 0 } else { HAS_FAILED };
    ANSWERS.lock().push(answer).expect("a slot has one request at a time");
}

struct Server {
    disk: Disk,
    started: u64,
    answered: u64,
    polls_to_skip: usize,
}

/// Its entry.
pub fn main(_thread: usize) -> ! {
    let disk = hardware::start_disk();
    disk.set_interrupts(false);
    sys::send(Message::new(Label::Ready, [0; 3]), "");
    let is_read_only = disk.is_read_only(DISK).into();
    sys::call(Call::Announce, [disk.size(DISK), is_read_only, disk.max_transfer() as u64]);
    let mut server = Server { disk, started: 0, answered: 0, polls_to_skip: 0 };
    loop {
        server.serve_batch();
    }
}

impl Server {
    fn serve_batch(&mut self) {
        let (mailbox, fatal_request) = (sys::mailbox(), sys::header().fatal_request);
        {
            let mut answers = ANSWERS.lock();
            self.answered += answers.len() as u64;
            mailbox.set_slots(answers.drain(..));
        }
        let news = sys::call(Call::Exchange, []).unwrap_or_else(|| sys::abort(sys::reason()));
        self.disk.set_interrupts(false);
        for slot in mailbox.slots() {
            self.start(slot);
            if self.started == fatal_request {
                self.disk.kick();
                sys::touch(0);
            }
        }
        self.disk.kick();
        if news & HAS_INTERRUPTED != 0 {
            self.disk.handle_interrupt();
        }
        if news & MAY_POLL != 0 && self.has_requests_in_flight() {
            self.poll();
        }
        // This also collects a request that ended while the device could not interrupt.
        if self.has_requests_in_flight() {
            self.disk.set_interrupts(true);
        }
    }

    fn has_requests_in_flight(&self) -> bool {
        self.started > self.answered + ANSWERS.lock().len() as u64
    }

    fn start(&mut self, slot: u16) {
        self.started += 1;
        loop {
            match hardware::start_request(&self.disk, slot, answer) {
                Ok(()) => return,
                // Only a device without indirect descriptors has less room than the kernel.
                Err(Error::QueueFull) => self.disk.kick(),
                error => return answer(slot.into(), error),
            }
            self.disk.poll();
        }
    }

    /// An interrupt costs a trip through the kernel, and waking a halted CPU. So when the machine has
    /// nothing else to do, the server waits a moment for an answer.
    fn poll(&mut self) {
        if let Some(left) = self.polls_to_skip.checked_sub(1) {
            self.polls_to_skip = left;
            return;
        }
        let start = sys::cycles();
        while ANSWERS.lock().is_empty() {
            self.disk.poll();
            if sys::cycles().wrapping_sub(start) > POLLING_CYCLES {
                self.polls_to_skip = POLLS_SKIPPED;
                return;
            }
        }
    }
}
