//! Copy-on-write: a process writes, forks, writes, and forks again, and then all four write.
//!
//! Each round of writing has its own words in a page, and the values name their writer. So a page
//! shows whose it is, and whether a copy kept what came before.

use core::sync::atomic::Ordering::Relaxed;

use pageclock_kernel_abi::calls::Call;
use pageclock_kernel_abi::protocol::pattern;
use pageclock_kernel_abi::sys::{self, PAGE_WORDS, Page, with_mapping};

use super::registers;
use super::steps::{count_requests, expect, join, with_disk};
use crate::job::Job;

const FORKS: usize = 2;
/// Anonymous pages follow those of the disk: these, and as many as a small disk lacks.
const ANONYMOUS_PAGES: u64 = 4;

/// Who wrote in each round so far, in this process or before its fork.
type Writers = heapless::Vec<u64, { FORKS + 1 }>;

/// Each round leaves another quarter of the pages alone, and one page in 16 is never written.
fn writes(round: usize, index: u64) -> bool {
    index % 4 != round as u64 && index % 16 != 3
}

fn value(writer: u64, index: u64, word: usize) -> u64 {
    pattern(index, word + 1) ^ writer
}

struct Memory<'m> {
    disk: &'m [Page],
    anonymous: &'m [Page],
    /// The same pages of the disk, as they are there.
    shared: &'m [Page],
}

impl Memory<'_> {
    fn pages(&self) -> impl Iterator<Item = (u64, &Page)> {
        let mailbox = sys::mailbox();
        (0..)
            .zip(self.disk.iter().chain(self.anonymous))
            .inspect(|_| _ = count_requests(mailbox, 1))
    }

    fn write(&self, round: usize, writer: u64) {
        for (index, page) in self.pages().filter(|&(index, _)| writes(round, index)) {
            // A write may find its page mapped for reading, or not.
            if index.is_multiple_of(3) {
                sys::touch(page.as_ptr().addr());
            }
            for word in (round..PAGE_WORDS).step_by(4) {
                page[word].store(value(writer, index, word), Relaxed);
            }
        }
    }

    /// Checks every word, and returns their sum.
    fn check(&self, writers: &Writers) -> u64 {
        let mut checksum = 0_u64;
        for (index, page) in self.pages() {
            // Copied at once, since there may be too few frames to hold both pages for long.
            let original: [u64; PAGE_WORDS] = match self.shared.get(index as usize) {
                Some(page) => page.each_ref().map(|word| word.load(Relaxed)),
                None => [0; _],
            };
            for (word, (found, &original)) in page.iter().zip(&original).enumerate() {
                let expected = match writers.get(word % 4) {
                    Some(&writer) if writes(word % 4, index) => value(writer, index, word),
                    _ => original,
                };
                expect(found.load(Relaxed) == expected, index);
                checksum = checksum.wrapping_add(expected);
            }
        }
        checksum
    }

    fn live(&self, process: u64) -> u64 {
        let (mut writers, mut writer, mut children) = (Writers::new(), (process + 1) << FORKS, 0);
        for round in 0..=FORKS {
            self.write(round, writer);
            writers.push(writer).expect("it has room for every round");
            if round == FORKS {
                self.check(&writers);
                assert!(registers::outlast_a_sleep(writer), "its registers changed");
            } else if sys::fork() {
                children += 1;
            } else {
                (writer, children) = (writer | 1 << round, 0);
            }
        }
        // Once more, now that the children have written all that they will.
        let theirs = (0..children).map(|_| join()).fold(0, u64::wrapping_add);
        theirs.wrapping_add(self.check(&writers))
    }
}

pub fn run(job: Job) -> u64 {
    // Each round writes 11 in 16 of them, which is more than there are frames.
    let pages = 2 * job.frames + 2 * ANONYMOUS_PAGES;
    let on_disk = job.disk_pages.min(pages - ANONYMOUS_PAGES);
    with_disk(Call::MapPrivate, job, |disk| {
        with_mapping(Call::MapAnonymous, pages - on_disk, |anonymous| {
            with_mapping(Call::MapDisk, on_disk, |shared| {
                Memory { disk: &disk[..on_disk as usize], anonymous, shared }.live(job.process)
            })
        })
    })
}
