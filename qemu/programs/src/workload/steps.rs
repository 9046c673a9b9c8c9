//! What several workloads do.

use core::sync::atomic::Ordering::Relaxed;

use pageclock_kernel_abi::calls::Call;
use pageclock_kernel_abi::mailbox::Mailbox;
use pageclock_kernel_abi::sys::{self, Page, with_mapping};

use crate::job::Job;

pub fn expect(is_right: bool, page: u64) {
    if !is_right {
        sys::abort(format_args!("it found a wrong byte in page {page}"));
    }
}

/// Adds to the process's virtual time, and returns that.
pub fn count_requests(mailbox: &Mailbox, requests: u64) -> u64 {
    let total = mailbox.clock() + requests;
    mailbox.set_clock(total);
    total
}

/// Maps the whole disk, with `MapDisk` or `MapPrivate`, while `work` runs.
pub fn with_disk<T>(kind: Call, job: Job, work: impl FnOnce(&[Page]) -> T) -> T {
    with_mapping(kind, job.disk_pages, |disk| {
        sys::change(Call::FaultAround, disk, job.fault_around);
        work(disk)
    })
}

/// Writes a word of each page.
pub fn dirty(pages: &[Page]) {
    let mailbox = sys::mailbox();
    for page in pages {
        page[0].store(count_requests(mailbox, 1), Relaxed);
    }
}

/// Waits for a child, and dies of whatever killed it.
pub fn join() -> u64 {
    sys::join().unwrap_or_else(|cause| sys::abort(format_args!("its child was killed: {cause}")))
}
