//! The out-of-memory kill: when memory and swap are full, the process that holds the most dies.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use pageclock_kernel_abi::calls::{Label, OUT_OF_MEMORY};
use pageclock_kernel_abi::protocol::MAX_PROCESSES;
use pageclock_kernel_abi::text;

use crate::task::{Ending, Task};

/// The most private pages that a killed process held. A statistic, with no partner.
pub static LARGEST_KILLED: AtomicU64 = AtomicU64::new(0);

fn processes() -> impl Iterator<Item = &'static Task> {
    (0..MAX_PROCESSES).map(Task::get)
}

/// Whether a dying process has pages that will soon be free.
pub fn is_relief_coming() -> bool {
    processes().any(|task| task.is_dying() && task.memory.private_pages() != 0)
}

/// Among equals, it is the one that is asking for more.
pub fn kill_largest(asker: &Task) {
    let sized = processes().map(|task| (task.memory.private_pages(), task));
    let largest = sized.max_by_key(|(pages, task)| (*pages, task.number == asker.number));
    let Some((pages, victim)) = largest else { return };
    LARGEST_KILLED.fetch_max(pages as u64, Relaxed);
    let cause = text!("{OUT_OF_MEMORY}, and it held the most: {pages} pages");
    victim.end(Ending { label: Label::Killed, status: 0, cause });
}
