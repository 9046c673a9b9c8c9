//! The programs, which run in ring 3. They are linked into the kernel, and can use no static.
//!
//! Their atomics are `Relaxed`, with no partner: a count needs only to be atomic, and a system call
//! orders everything else.

pub mod calls;

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use crate::protocol::{PAGE_SIZE, WRITE, pattern};
use calls::{
    EXIT, FAIL, MAP_ANONYMOUS, MAP_DISK, Page, READ, SYNC, WORDS, call, exit, with_mapping,
};

/// An address in the kernel's data.
const FORBIDDEN: usize = 4 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Program {
    /// The host's trace.
    Trace,
    /// Made-up requests: uniform, in order, or four in five to a hot tenth. One in eight writes.
    Random,
    Scan,
    Hot,
    /// Fills anonymous memory, and reads it back.
    Anonymous,
    /// Sees each change both through a mapping and through `read` and `write`.
    Coherence,
    /// The first process misbehaves, and the others run the trace.
    WildAccess,
    BadPointer,
}

impl Program {
    pub const ALL: [(&str, Self); 8] = [
        ("trace", Self::Trace),
        ("random", Self::Random),
        ("scan", Self::Scan),
        ("hot", Self::Hot),
        ("anonymous", Self::Anonymous),
        ("coherence", Self::Coherence),
        ("wild-access", Self::WildAccess),
        ("bad-pointer", Self::BadPointer),
    ];
}

/// A program's arguments. It lies at the top of the process's stack.
pub struct Job {
    pub program: Program,
    pub process: u64,
    pub trace: &'static [u64],
    pub disk_pages: u64,
    /// The part of the disk that this process uses.
    pub first_page: u64,
    pub pages: u64,
    pub anonymous_pages: u64,
    pub made_up_requests: u64,
    /// With 0, never.
    pub sync_every: u64,
    /// Whether the disk holds `pattern`, and every byte of each page is to be checked against it.
    pub checks_bytes: bool,
    /// The requests finished so far, which the kernel reads.
    pub requests: AtomicU64,
}

pub extern "C" fn main(job: &Job) -> ! {
    let checksum = match (job.program, job.process) {
        (Program::Anonymous, _) => {
            with_mapping(MAP_ANONYMOUS, job.anonymous_pages, |memory| job.fill(memory))
        }
        (Program::Coherence, _) => with_mapping(MAP_DISK, job.disk_pages, |disk| {
            with_mapping(MAP_ANONYMOUS, 1, |buffer| job.compare_views(disk, &buffer[0]))
        }),
        // SAFETY: it is not: the point is that the kernel stops it.
        (Program::WildAccess, 0) => unsafe { (FORBIDDEN as *const u64).read_volatile() },
        (Program::BadPointer, 0) => call(READ, [FORBIDDEN as u64, 8, 0]),
        (Program::Random | Program::Scan | Program::Hot, _) => job.replay(job.make_up_requests()),
        _ => job.replay(job.trace.iter().copied()),
    };
    exit(EXIT, checksum)
}

fn expect(is_right: bool, page: u64) {
    if !is_right {
        exit(FAIL, page);
    }
}

impl Job {
    fn count_request(&self) -> u64 {
        let requests = self.requests.load(Relaxed) + 1;
        self.requests.store(requests, Relaxed);
        requests
    }

    fn replay(&self, requests: impl Iterator<Item = u64>) -> u64 {
        with_mapping(MAP_DISK, self.disk_pages, |disk| {
            let mut checksum = 0_u64;
            for request in requests {
                let index = self.first_page + (request & !WRITE);
                let page = &disk[index as usize];
                if request & WRITE == 0 {
                    checksum = checksum.wrapping_add(page[0].load(Relaxed));
                } else {
                    page[0].fetch_add(1, Relaxed);
                }
                if self.checks_bytes {
                    expect(
                        (1..WORDS).all(|word| page[word].load(Relaxed) == pattern(index, word)),
                        index,
                    );
                }
                if self.count_request().is_multiple_of(self.sync_every) {
                    call(SYNC, [0; 3]);
                }
            }
            checksum
        })
    }

    fn make_up_requests(&self) -> impl Iterator<Item = u64> {
        (0..self.made_up_requests).map(|step| {
            let mixed = pattern(step << 8 | self.process, 1);
            let random = (mixed ^ mixed >> 29).wrapping_mul(mixed | 1) >> 16;
            let page = match self.program {
                Program::Scan => step % self.pages,
                Program::Hot if !random.is_multiple_of(5) => {
                    (random >> 8) % self.pages.div_ceil(10)
                }
                _ => (random >> 8) % self.pages,
            };
            if random & 0xe0 == 0 { page | WRITE } else { page }
        })
    }

    fn fill(&self, memory: &[Page]) -> u64 {
        let value = |index: u64, word: usize| pattern(index, word) ^ !self.process;
        for (index, page) in (0..).zip(memory) {
            expect(page.iter().all(|word| word.load(Relaxed) == 0), index);
            (0..WORDS).for_each(|word| page[word].store(value(index, word), Relaxed));
            self.count_request();
        }
        let mut checksum = 0_u64;
        for (index, page) in (0..).zip(memory) {
            expect((0..WORDS).all(|word| page[word].load(Relaxed) == value(index, word)), index);
            checksum = checksum.wrapping_add(page[0].load(Relaxed));
            self.count_request();
        }
        checksum
    }

    /// Adds 2 to this process's own word of each page: once by the mapping, and once by `write`.
    fn compare_views(&self, disk: &[Page], buffer: &Page) -> u64 {
        let word = self.process as usize;
        for (index, page) in (0..).zip(disk) {
            let arguments =
                [buffer.as_ptr().addr() as u64, 8, index * PAGE_SIZE as u64 + 8 * self.process];
            let stored = page[word].fetch_add(1, Relaxed).wrapping_add(1);
            expect(call(READ, arguments) == 8 && buffer[0].load(Relaxed) == stored, index);
            let written = stored.wrapping_add(1);
            buffer[0].store(written, Relaxed);
            expect(
                call(calls::WRITE, arguments) == 8 && page[word].load(Relaxed) == written,
                index,
            );
            self.count_request();
        }
        0
    }
}
