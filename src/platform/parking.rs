use core::cell::Cell;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;
use std::sync::{Condvar, LazyLock, Mutex, PoisonError};
use std::thread;
use std::time::Instant;

use super::Platform;

/// Spins that outlast a critical section or a short guard.
const SPINS: u32 = 128;
/// Attempts after which a guard is taken to be held for long.
const YIELDS: u32 = SPINS + 64;
const NAP: Duration = Duration::from_micros(100);

/// A platform for threads under an operating system: waiters sleep, and each thread acts as a CPU.
///
/// Its time is in milliseconds.
///
/// It needs the `std` feature.
#[derive(Debug, Default)]
pub struct Parking {
    lock: Mutex<()>,
    woken: Condvar,
}

impl Platform for Parking {
    fn relax(&self, attempt: u32) {
        if attempt < SPINS {
            core::hint::spin_loop();
        } else {
            thread::yield_now();
        }
    }

    fn pause(&self, attempt: u32) {
        if attempt < YIELDS {
            self.relax(attempt);
        } else {
            thread::sleep(NAP);
        }
    }

    fn wait(&self, _channel: usize, is_over: impl Fn() -> bool) {
        for _ in 0..SPINS {
            if is_over() {
                return;
            }
            core::hint::spin_loop();
        }
        let lock = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        drop(self.woken.wait_while(lock, |()| !is_over()));
    }

    fn wake(&self, _channel: usize) {
        // A waiter that has seen `is_over` false holds the lock until it is asleep.
        drop(self.lock.lock());
        self.woken.notify_all();
    }

    #[inline]
    fn cpu(&self) -> usize {
        const UNNUMBERED: usize = usize::MAX;
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        std::thread_local!(static NUMBER: Cell<usize> = const { Cell::new(UNNUMBERED) });
        if NUMBER.get() == UNNUMBERED {
            // No partner: the numbers only need to differ.
            NUMBER.set(THREADS.fetch_add(1, Relaxed));
        }
        NUMBER.get()
    }

    fn now(&self) -> Option<u64> {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        START.elapsed().as_millis().try_into().ok()
    }
}
