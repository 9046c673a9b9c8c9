//! What the cache needs from the system around it: the [`Platform`] trait, and ready-made ones.

#[cfg(feature = "critical-section")]
mod masking;
#[cfg(feature = "std")]
mod parking;

#[cfg(feature = "critical-section")]
pub use masking::CriticalSection;
#[cfg(feature = "std")]
pub use parking::Parking;

/// Interrupts, sleeping and the CPU's number. Every method has a default that is correct, so a
/// kernel overrides only what it can do better.
///
/// # Example
///
/// A scheduler that can only yield. The guide has [one that sleeps and masks interrupts](crate::manual::guide#sleeping).
///
/// ```
/// use pageclock::{ObjectId, PageCache, PageId, device::RamDisk, platform::Platform};
///
/// struct Yielding;
///
/// impl Platform for Yielding {
///     fn pause(&self, _attempt: u32) {
///         std::thread::yield_now(); // the default `wait` calls this until its wait is over
///     }
/// }
///
/// let mut memory = [core::mem::MaybeUninit::uninit(); 64 << 10];
/// let cache = PageCache::builder(RamDisk::new([0; 4096])).platform(Yielding).build(&mut memory)?;
/// let page = PageId::new(ObjectId(0), 0);
/// std::thread::scope(|scope| {
///     for _ in 0..4 {
///         scope.spawn(|| cache.write(page).unwrap()[0] += 1);
///     }
/// });
/// assert_eq!(cache.read(page)?[0], 4);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Platform {
    /// Runs `section`, in which the cache holds its spin lock and never waits.
    ///
    /// A kernel masks interrupts or preemption here, so that the holder is not put to sleep.
    #[inline(always)]
    fn critical<R>(&self, section: impl FnOnce() -> R) -> R {
        section()
    }

    /// Called, outside [`critical`](Self::critical), while another CPU holds the cache's lock.
    /// `attempt` counts from 0. It must not sleep if the caller cannot.
    #[inline]
    fn relax(&self, attempt: u32) {
        let _ = attempt;
        crate::atomics::spin_loop();
    }

    /// Gives other threads time to drop their guards or free a frame. The cache polls here because
    /// dropping a shared guard wakes nobody: a wake would cost every hit a fence. `attempt` counts
    /// from 0. Yield, or sleep briefly.
    fn pause(&self, attempt: u32) {
        self.relax(attempt);
    }

    /// Sleeps until [`wake`](Self::wake) is called with `channel`. Returning early is allowed.
    ///
    /// To lose no wake, check `is_over` after joining the sleepers, or under the lock that `wake`
    /// takes, and sleep only if it is false.
    fn wait(&self, channel: usize, is_over: impl Fn() -> bool) {
        let _ = channel;
        let mut attempt = 0_u32;
        while !is_over() {
            self.pause(attempt);
            attempt = attempt.saturating_add(1);
        }
    }

    /// Wakes all who wait on `channel`. Waking others too is allowed.
    fn wake(&self, channel: usize) {
        let _ = channel;
    }

    /// The current CPU's number. It is only a hint, which keeps CPUs off each other's cache lines.
    ///
    /// [`Layout::cpus`](crate::Layout::cpus) says how many have their own.
    #[inline]
    fn cpu(&self) -> usize {
        0
    }

    /// The virtual time that the task `owner` has run for, in any unit, for WSCLOCK. With `None`
    /// the cache counts requests. It is called under the cache's lock.
    #[inline]
    fn virtual_time(&self, owner: u16) -> Option<u64> {
        let _ = owner;
        None
    }

    /// The time, in any unit, for [`Builder::dirty_age`](crate::Builder::dirty_age). It never goes
    /// back, and is called under the cache's lock. With `None` no page grows old.
    #[inline]
    fn now(&self) -> Option<u64> {
        None
    }
}

/// The default platform: it waits by spinning, and masks nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spin;

impl Platform for Spin {}
