//! A queue whose transfers are ended by a thread of their own, as by an interrupt, or by polling.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pageclock::device::{Device, Queue, Transfer};
use pageclock::pager::Mappings;
use pageclock::policy::Policy;
use pageclock::{Arena, PageCache};
use shuttle::sync::{Condvar, Mutex};

use crate::pick;
use crate::queue::MockQueue;
use crate::schedule::{Threads, linger};

struct Hardware<D: 'static> {
    queue: MockQueue<D>,
    /// Whether the doorbell has rung since the interrupt thread last looked.
    doorbell: (Mutex<bool>, Condvar),
    is_off: AtomicBool,
}

impl<D: Device + Sync> Queue for Hardware<D> {
    fn depth(&self, disk: usize) -> usize {
        self.queue.depth(disk)
    }

    fn start(&self, transfer: Transfer) -> Result<(), Transfer> {
        linger();
        self.queue.start(transfer)
    }

    fn kick(&self) {
        self.queue.kick();
        *self.doorbell.0.lock().unwrap() = true;
        self.doorbell.1.notify_all();
    }

    fn poll(&self) -> bool {
        self.queue.poll()
    }
}

/// Gives the cache a queue during `work`. A device that `re_enters` sees each transfer as it starts.
///
/// # Safety
///
/// The cache is not used afterwards, and neither it nor what it borrows has a destructor that runs before.
pub unsafe fn with_queue<
    D: Device + Sync + 'static,
    P: Policy + 'static,
    M: Mappings + Sync + 'static,
>(
    cache: *const PageCache<'static, &'static D, P, Threads, M>,
    re_enters: bool,
    work: impl FnOnce(),
) {
    // SAFETY: the caller's.
    let cache = unsafe { &*cache };
    let queue = MockQueue::new(*cache.device(), pick(&[1, 2, 8]));
    let (mut state, is_polled) = (queue.lock(), fastrand::u8(..4) == 0);
    (state.is_polled, state.is_eager) = (is_polled, re_enters || fastrand::bool());
    (state.decline_odds, state.seed) = (pick(&[None, Some(4)]), fastrand::u64(..));
    drop(state);
    let mut memory = Box::<[u8]>::new_uninit_slice(queue.bytes());
    let hardware = Hardware { queue, doorbell: Default::default(), is_off: false.into() };
    // SAFETY: both outlive every use of the cache.
    let (hardware, memory) =
        unsafe { (&*std::ptr::from_ref(&hardware), &mut *std::ptr::from_mut(&mut *memory)) };
    cache.use_queue(hardware, Arena::from(memory)).unwrap();
    let interrupts = shuttle::thread::spawn(move || {
        while !is_polled && !hardware.is_off.load(Relaxed) {
            let (has_rung, rung) = &hardware.doorbell;
            *rung.wait_while(has_rung.lock().unwrap(), |has_rung| !*has_rung).unwrap() = false;
            while hardware.queue.complete_one() {
                linger();
            }
        }
    });
    work();
    hardware.is_off.store(true, Relaxed);
    hardware.kick();
    interrupts.join().unwrap();
}
