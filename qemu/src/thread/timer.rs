//! Ticks, and sleeping with a limit.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use super::wait_queue::WaitQueue;

/// `Relaxed`: a deadline that one tick misses is met by the next.
static TICKS: AtomicU64 = AtomicU64::new(0);
static SLEEPERS: WaitQueue = WaitQueue::new();

pub fn ticks() -> u64 {
    TICKS.load(Relaxed)
}

/// Called by one CPU's timer.
pub fn tick() {
    let now = TICKS.fetch_add(1, Relaxed) + 1;
    SLEEPERS.wake(|deadline| deadline <= now);
}

/// Parks until `poll` finds something, or for that many ticks.
pub fn wait_for<T>(limit: u64, mut poll: impl FnMut() -> Option<T>) -> Option<T> {
    let (deadline, mut found) = (ticks().saturating_add(limit), None);
    SLEEPERS.sleep(deadline, || {
        found = poll();
        found.is_some() || ticks() >= deadline
    });
    found
}
