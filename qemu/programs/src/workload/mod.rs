//! The processes that page.
//!
//! Their atomics are `Relaxed`, with no partner: a count needs only to be atomic, and a system call
//! orders everything else.

mod fork;
mod hog;
#[allow(unsafe_code)]
mod protect;
#[allow(unsafe_code)]
mod registers;
mod steps;
mod timed;
#[allow(unsafe_code)]
mod trespass;

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use pageclock_kernel_abi::calls::{Call, Label, Message};
use pageclock_kernel_abi::mailbox::Mailbox;
use pageclock_kernel_abi::protocol::{PAGE_SIZE, WRITE, pattern};
use pageclock_kernel_abi::sys::{self, PAGE_WORDS, Page, with_mapping};

use crate::job::{Job, Program};
use steps::{count_requests, dirty, expect, with_disk};

struct Process {
    job: Job,
    mailbox: &'static Mailbox,
}

/// Its entry.
pub fn main(_thread: usize) -> ! {
    let mailbox = sys::mailbox();
    let job = Job::from_words(mailbox.words());
    let this = Process { job, mailbox };
    let program = Program::from_word(job.program).expect("the shell names a program");
    sys::exit(match (program, job.process) {
        (Program::Anonymous, _) => {
            with_mapping(Call::MapAnonymous, 4 * job.frames, |memory| this.fill(memory))
        }
        (Program::Coherence, _) => with_disk(Call::MapDisk, job, |disk| {
            with_mapping(Call::MapAnonymous, 1, |buffer| this.compare_views(disk, &buffer[0][0]))
        }),
        (Program::Fork, _) => fork::run(job),
        (Program::Protect, _) => protect::run(job),
        (Program::Hog, _) => hog::run(job),
        (Program::Lock, _) => lock_against_a_flood(job.frames),
        (Program::PastEnd, _) => with_mapping(Call::MapDisk, job.disk_pages + 1, |disk| {
            disk[job.disk_pages as usize][0].load(Relaxed)
        }),
        (Program::TimeCopies, _) => timed::copies(job.frames),
        (Program::TimeMaps, _) => timed::maps(job.frames),
        (Program::TimeTouches, _) => timed::touches(job.frames),
        (Program::TimeSweeps, _) => timed::sweeps(job.frames),
        (Program::TimeSyncs, _) => timed::syncs(job),
        (Program::WildAccess, 0) => trespass::commit(trespass::WILD_ACCESS),
        (Program::BadPointer, 0) => trespass::commit(trespass::BAD_POINTER),
        (Program::Trespass, process) => trespass::commit(process),
        (Program::Random | Program::Scan | Program::Hot, _) => {
            this.replay(make_up_requests(program, job))
        }
        _ if job.requests_per_turn != 0 => this.replay(share_trace(job)),
        _ => this.replay(sys::trace().iter().copied()),
    })
}

/// The flood is of new pages, so only the one page that is unlocked has to be read from swap.
fn lock_against_a_flood(frames: u64) -> u64 {
    with_mapping(Call::MapAnonymous, frames / 2, |memory| {
        sys::change(Call::Lock, memory, 0);
        (0..).zip(memory).for_each(|(index, page)| page[0].store(!index, Relaxed));
        sys::change(Call::Unlock, &memory[..1], 0);
        with_mapping(Call::MapAnonymous, 3 * frames, dirty);
        (0..).zip(memory).for_each(|(index, page)| expect(page[0].load(Relaxed) == !index, index));
        0
    })
}

fn make_up_requests(program: Program, job: Job) -> impl Iterator<Item = u64> {
    (0..job.made_up_requests).map(move |step| {
        let mixed = pattern(step << 8 | job.process, 1);
        let random = (mixed ^ mixed >> 29).wrapping_mul(mixed | 1) >> 16;
        let page = match program {
            Program::Scan => step % job.pages,
            Program::Hot if !random.is_multiple_of(5) => (random >> 8) % job.pages.div_ceil(10),
            _ => (random >> 8) % job.pages,
        };
        if random & 0xe0 == 0 { page | WRITE } else { page }
    })
}

/// Taking turns keeps the processes in step, however long each waits for the disk.
fn share_trace(job: Job) -> impl Iterator<Item = u64> {
    let (trace, tell) = (sys::trace(), |label| sys::send(Message::new(label, [0; 3]), ""));
    let turns = core::iter::from_fn(move || {
        let first = sys::call(Call::TakeRequests, [job.requests_per_turn])?;
        let turn = first..(trace.len() as u64).min(first + job.requests_per_turn);
        if turn.is_empty() {
            tell(Label::Spent);
            return None;
        }
        Some(turn)
    });
    turns.flatten().map(move |position| {
        if position == job.warm_up {
            tell(Label::Warm);
        }
        trace[position as usize]
    })
}

fn sync(requests: u64) {
    match sys::call(Call::Sync, []) {
        Some(_) => sys::send(Message::new(Label::Synced, [requests, 0, 0]), ""),
        None => sys::send(Message::new(Label::SyncFailed, [requests, 0, 0]), sys::reason()),
    }
}

impl Process {
    fn count_request(&self) -> u64 {
        count_requests(self.mailbox, 1)
    }

    fn replay(&self, requests: impl Iterator<Item = u64>) -> u64 {
        let Job { first_page, checks_bytes, sync_every, .. } = self.job;
        with_disk(Call::MapDisk, self.job, |disk| {
            let mut checksum = 0_u64;
            for request in requests {
                let index = first_page + (request & !WRITE);
                let page = &disk[index as usize];
                if request & WRITE == 0 {
                    checksum = checksum.wrapping_add(page[0].load(Relaxed));
                } else {
                    page[0].fetch_add(1, Relaxed);
                }
                if checks_bytes != 0 {
                    let is_right = |word: usize| page[word].load(Relaxed) == pattern(index, word);
                    expect((1..PAGE_WORDS).all(is_right), index);
                }
                let done = self.count_request();
                if done.is_multiple_of(sync_every) {
                    sync(done);
                }
            }
            checksum
        })
    }

    fn fill(&self, memory: &[Page]) -> u64 {
        let value = |index: u64, word: usize| pattern(index, word) ^ !self.job.process;
        for (index, page) in (0..).zip(memory) {
            expect(page.iter().all(|word| word.load(Relaxed) == 0), index);
            (0..PAGE_WORDS).for_each(|word| page[word].store(value(index, word), Relaxed));
            self.count_request();
        }
        let mut checksum = 0_u64;
        for (index, page) in (0..).zip(memory) {
            expect(
                (0..PAGE_WORDS).all(|word| page[word].load(Relaxed) == value(index, word)),
                index,
            );
            checksum = checksum.wrapping_add(page[0].load(Relaxed));
            self.count_request();
        }
        checksum
    }

    /// Adds 2 to this process's own word of each page: once by the mapping, and once by `Write`.
    fn compare_views(&self, disk: &[Page], buffer: &AtomicU64) -> u64 {
        let word = self.job.process as usize;
        for (index, page) in (0..).zip(disk) {
            let offset = index * PAGE_SIZE as u64 + 8 * self.job.process;
            let copy =
                |call| sys::call(call, [buffer.as_ptr().addr() as u64, 8, offset]) == Some(8);
            let stored = page[word].fetch_add(1, Relaxed).wrapping_add(1);
            expect(copy(Call::Read) && buffer.load(Relaxed) == stored, index);
            let written = stored.wrapping_add(1);
            buffer.store(written, Relaxed);
            expect(copy(Call::Write) && page[word].load(Relaxed) == written, index);
            self.count_request();
        }
        0
    }
}
