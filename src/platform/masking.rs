use super::Platform;

/// A platform for firmware, which holds the cache's lock only inside a `critical-section`.
///
/// So an interrupt handler or a more urgent task never finds the lock held by the code that it
/// preempted. Guards and I/O are outside the section, and waiting for them spins: a caller that
/// preempts must use `lookup`, or [`Hints::NO_WAIT`](crate::Hints::NO_WAIT).
///
/// It needs the `critical-section` feature.
#[derive(Clone, Copy, Debug, Default)]
pub struct CriticalSection;

impl Platform for CriticalSection {
    #[inline]
    fn critical<R>(&self, section: impl FnOnce() -> R) -> R {
        critical_section::with(|_| section())
    }
}
