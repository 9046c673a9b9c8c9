//! Sleeping on a name, as the cache does.

use super::wait_queue::WaitQueue;

static SLEEPERS: WaitQueue = WaitQueue::new();

/// Sleeps until `is_over`, which whoever makes true follows with `wake(channel)`.
pub fn sleep(channel: usize, is_over: impl Fn() -> bool) {
    SLEEPERS.sleep(channel as u64, is_over);
}

pub fn wake(channel: usize) {
    SLEEPERS.wake(|awaited| awaited == channel as u64);
}
