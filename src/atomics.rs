//! Everything that loom and shuttle must see. The rest of the crate is compiled unchanged for them.

use core::mem::MaybeUninit;

use crate::memory::{init_in_place, uninit};

#[cfg(not(loom))]
pub(crate) use shipped::*;

#[cfg(loom)]
pub(crate) use modelled::*;

pub(crate) use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

/// Under loom or shuttle, batches and buffers are tiny, so that a few requests reach their ends.
pub(crate) const IS_MODELLED: bool = cfg!(any(loom, shuttle));

#[cfg(not(loom))]
mod shipped {
    pub(crate) use core::hint::spin_loop;
    #[cfg(all(target_has_atomic = "32", not(shuttle)))]
    pub(crate) use core::sync::atomic::{AtomicPtr, AtomicU8, AtomicU32, AtomicUsize};
    #[cfg(not(target_has_atomic = "32"))]
    pub(crate) use portable_atomic::{AtomicPtr, AtomicU8, AtomicU32, AtomicUsize};

    #[cfg(shuttle)]
    pub(crate) use super::preemptible::{AtomicPtr, AtomicU8, AtomicU32, AtomicUsize};

    /// Stands between a `SeqCst` write and the `SeqCst` read that must follow it.
    ///
    /// The language already orders the two. loom treats them as `AcqRel`, so there this is a fence.
    #[inline(always)]
    pub(crate) fn store_load_order() {}

    pub(crate) struct RawLock(spin::mutex::SpinMutex<()>);

    impl RawLock {
        pub(crate) fn new() -> Self {
            Self(spin::mutex::SpinMutex::new(()))
        }

        #[inline]
        pub(crate) fn try_lock(&self) -> Option<impl Sized> {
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
        #[inline]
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

    pub(crate) struct RawLock(loom::sync::Mutex<()>);

    impl RawLock {
        pub(crate) fn new() -> Self {
            Self(loom::sync::Mutex::new(()))
        }

        pub(crate) fn try_lock(&self) -> Option<impl Sized> {
            self.0.try_lock().ok()
        }

        /// Blocks, because a spin would multiply the schedules and add no behaviour.
        pub(crate) fn await_release(&self, _relax: impl FnMut()) {
            drop(self.0.lock());
        }
    }
}

/// A lock and its value, which can be built in place. It is only ever tried.
#[repr(C)]
pub(crate) struct Lock<T> {
    raw: RawLock,
    value: core::cell::UnsafeCell<T>,
}

// SAFETY: the value is reached only through `try_with`, by one thread at a time.
unsafe impl<T: Send> Sync for Lock<T> {}

impl<T> Lock<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { raw: RawLock::new(), value: value.into() }
    }

    /// `init` initialises the value, and returns it.
    #[inline(always)]
    pub(crate) fn new_in<E>(
        slot: &mut MaybeUninit<Self>,
        init: impl FnOnce(&mut MaybeUninit<T>) -> Result<&mut T, E>,
    ) -> Result<&mut Self, E> {
        Ok(init_in_place!(slot => Lock {
            raw: RawLock::new(),
            // SAFETY: the cell is laid out as its value.
            value(cell): core::cell::UnsafeCell::from_mut(init(unsafe { uninit(cell.as_mut_ptr().cast()) })?),
        }))
    }

    #[inline(always)]
    pub(crate) fn try_with<R>(&self, f: impl FnOnce(&mut T) -> R) -> Option<R> {
        let _guard = self.raw.try_lock()?;
        // SAFETY: we hold the lock until `f` is over.
        Some(f(unsafe { &mut *self.value.get() }))
    }

    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    pub(crate) fn await_release(&self, relax: impl FnMut()) {
        self.raw.await_release(relax);
    }
}

/// Atomics before whose every access the test may switch threads. shuttle explores only sequentially
/// consistent executions, so it needs no more, and the library need not depend on it.
#[cfg(shuttle)]
mod preemptible {
    use core::sync::atomic;

    pub(crate) type AtomicPtr<T> = Preemptible<atomic::AtomicPtr<T>>;
    pub(crate) type AtomicU8 = Preemptible<atomic::AtomicU8>;
    pub(crate) type AtomicU32 = Preemptible<atomic::AtomicU32>;
    pub(crate) type AtomicUsize = Preemptible<atomic::AtomicUsize>;

    // SAFETY: `tests/shuttle` defines it, with this signature.
    unsafe extern "Rust" {
        safe fn pageclock_may_preempt();
    }

    pub(crate) struct Preemptible<A>(A);

    impl<A> Preemptible<A> {
        pub(crate) fn new<T>(value: T) -> Self
        where
            A: From<T>,
        {
            Self(value.into())
        }
    }

    impl<A> core::ops::Deref for Preemptible<A> {
        type Target = A;

        fn deref(&self) -> &A {
            pageclock_may_preempt();
            &self.0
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
