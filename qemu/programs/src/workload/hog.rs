//! Out of memory: a child grows until the kernel kills it, while its parent reads the disk.

use core::sync::atomic::Ordering::Relaxed;

use pageclock_kernel_abi::calls::{Call, OUT_OF_MEMORY};
use pageclock_kernel_abi::protocol::{MAX_MAPPING_PAGES, pattern};
use pageclock_kernel_abi::sys::{self, Page, with_mapping};

use super::steps::{count_requests, dirty, expect, with_disk};
use crate::job::Job;

pub fn run(job: Job) -> u64 {
    with_disk(Call::MapDisk, job, |disk| {
        let file = &disk[..job.disk_pages.min(2 * job.frames) as usize];
        let checksum = read(file, job);
        if !sys::fork() {
            with_mapping(Call::MapAnonymous, MAX_MAPPING_PAGES, dirty);
            sys::exit(0);
        }
        loop {
            // Asked first, so that the last pass follows the kill.
            let ending = sys::join_within(0);
            if read(file, job) != checksum {
                sys::abort("the disk's bytes changed beside the hog");
            }
            match ending {
                None => {}
                Some(Err(cause)) if cause.starts_with(OUT_OF_MEMORY) => return checksum,
                Some(Err(cause)) => sys::abort(format_args!("its hog was killed: {cause}")),
                Some(Ok(_)) => sys::abort("its hog was not killed"),
            }
        }
    })
}

/// A sum of every word, which depends on their order.
fn read(file: &[Page], job: Job) -> u64 {
    let mut checksum = 0_u64;
    for (index, page) in (0..).zip(file) {
        for (word, found) in page.iter().map(|word| word.load(Relaxed)).enumerate() {
            expect(job.checks_bytes == 0 || found == pattern(index, word), index);
            checksum = checksum.wrapping_mul(31).wrapping_add(found);
        }
        count_requests(sys::mailbox(), 1);
    }
    checksum
}
