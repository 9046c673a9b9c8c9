//! Waiting as a task does: by leaving a waker.

use core::future::poll_fn;
use core::mem;
use core::task::Poll;

use super::wait_list::WaitList;
use crate::platform::Platform;

/// Lets the executor run its other tasks.
pub(super) async fn yield_now() {
    let mut has_yielded = false;
    poll_fn(|context| {
        if mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// The user's platform, except that it is tasks that the engine wakes.
pub(super) struct Waking<L> {
    pub inner: L,
    pub sleepers: WaitList,
}

impl<L: Platform> Platform for Waking<L> {
    #[inline]
    fn critical<R>(&self, section: impl FnOnce() -> R) -> R {
        self.inner.critical(section)
    }

    #[inline]
    fn relax(&self, attempt: u32) {
        self.inner.relax(attempt);
    }

    fn wake(&self, _channel: usize) {
        self.sleepers.wake_all(&self.inner);
    }

    #[inline]
    fn cpu(&self) -> usize {
        self.inner.cpu()
    }

    #[inline]
    fn virtual_time(&self, owner: u16) -> Option<u64> {
        self.inner.virtual_time(owner)
    }

    #[inline]
    fn now(&self) -> Option<u64> {
        self.inner.now()
    }
}

#[cfg(test)]
mod tests {
    use core::cell::Cell;

    use super::*;

    /// Its clock counts the spins.
    struct Counting(Cell<u64>);

    impl Platform for Counting {
        fn relax(&self, attempt: u32) {
            self.0.set(attempt.into());
        }

        fn cpu(&self) -> usize {
            3
        }

        fn virtual_time(&self, owner: u16) -> Option<u64> {
            Some(self.0.get() + u64::from(owner))
        }
    }

    #[test]
    fn the_users_platform_still_spins_numbers_cpus_and_keeps_time() {
        let platform = Waking { inner: Counting(Cell::new(0)), sleepers: WaitList::default() };
        platform.relax(40);
        assert_eq!((platform.cpu(), platform.virtual_time(2)), (3, Some(42)));
    }
}
