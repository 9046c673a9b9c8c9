//! Everything that loom must see. With `--cfg loom` the rest of the crate is compiled unchanged.

#[cfg(not(loom))]
pub(crate) use shipped::*;

#[cfg(loom)]
pub(crate) use modelled::*;

pub(crate) use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

#[cfg(not(loom))]
mod shipped {
    pub(crate) use core::hint::spin_loop;
    #[cfg(target_has_atomic = "32")]
    pub(crate) use core::sync::atomic::{AtomicPtr, AtomicU8, AtomicU32, AtomicUsize};
    #[cfg(not(target_has_atomic = "32"))]
    pub(crate) use portable_atomic::{AtomicPtr, AtomicU8, AtomicU32, AtomicUsize};

    /// Stands between a `SeqCst` write and the `SeqCst` read that must follow it.
    ///
    /// The language already orders the two. loom treats them as `AcqRel`, so there this is a fence.
    #[inline(always)]
    pub(crate) fn store_load_order() {}

    pub(crate) struct Lock<T>(spin::mutex::SpinMutex<T>);

    impl<T> Lock<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(spin::mutex::SpinMutex::new(value))
        }

        #[inline]
        pub(crate) fn try_lock(&self) -> Option<impl core::ops::DerefMut<Target = T>> {
            self.0.try_lock()
        }

        /// Spins by reading, so that waiters do not take the line from the holder.
        pub(crate) fn await_release(&self, mut relax: impl FnMut()) {
            while self.0.is_locked() {
                relax();
            }
        }
    }

    /// `core`'s cell behind loom's interface.
    pub(crate) struct UnsafeCell<T>(core::cell::UnsafeCell<T>);

    impl<T> UnsafeCell<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(core::cell::UnsafeCell::new(value))
        }

        #[inline(always)]
        pub(crate) fn with<R>(&self, f: impl FnOnce(*const T) -> R) -> R {
            f(self.0.get())
        }

        #[inline(always)]
        pub(crate) fn with_mut<R>(&self, f: impl FnOnce(*mut T) -> R) -> R {
            f(self.0.get())
        }
    }
}

#[cfg(loom)]
mod modelled {
    pub(crate) use loom::cell::UnsafeCell;
    pub(crate) use loom::hint::spin_loop;
    pub(crate) use loom::sync::atomic::{AtomicPtr, AtomicU8, AtomicU32, AtomicUsize};

    pub(crate) fn store_load_order() {
        loom::sync::atomic::fence(super::SeqCst);
    }

    pub(crate) struct Lock<T>(loom::sync::Mutex<T>);

    impl<T> Lock<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn try_lock(&self) -> Option<impl core::ops::DerefMut<Target = T>> {
            self.0.try_lock().ok()
        }

        /// Blocks, because a spin would multiply the schedules and add no behaviour.
        pub(crate) fn await_release(&self, _relax: impl FnMut()) {
            drop(self.0.lock());
        }
    }
}

/// Keeps a value off its neighbours' cache lines.
#[cfg_attr(target_pointer_width = "64", repr(align(64)))]
pub(crate) struct Padded<T>(pub T);

/// A `u64` that may be read while it is written, on targets without 64-bit atomics too.
///
/// A racing read may be torn. Every access is `Relaxed`: a frame's state word orders them.
pub(crate) struct RacyU64([AtomicUsize; WORDS]);

const WORDS: usize = size_of::<u64>() / size_of::<usize>();

impl RacyU64 {
    pub(crate) fn zero() -> Self {
        Self(core::array::from_fn(|_| AtomicUsize::new(0)))
    }

    #[inline]
    pub(crate) fn get(&self) -> u64 {
        (0..WORDS).fold(0, |value, word| {
            value | (self.0[word].load(Relaxed) as u64) << (word as u32 * usize::BITS)
        })
    }

    #[inline]
    pub(crate) fn set(&self, value: u64) {
        for word in 0..WORDS {
            self.0[word].store((value >> (word as u32 * usize::BITS)) as usize, Relaxed);
        }
    }
}
