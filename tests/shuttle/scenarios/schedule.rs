//! Seeds, and where threads are switched.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use pageclock::platform::Platform;
use shuttle::scheduler::RandomScheduler;
use shuttle::sync::{Condvar, Mutex};
use shuttle::{Config, FailurePersistence, MaxSteps, Runner};

use crate::pick;
use crate::seeds::seeds;

const SEEDS: Range<u64> = 0..100;
/// A run that switches threads this often has a call that never ends.
const MOST_SWITCHES: u32 = 500_000;

std::thread_local! {
    /// One atomic access in this many is preempted. shuttle's threads all share it.
    static QUANTUM: Cell<u32> = const { Cell::new(1) };
    static SWITCHES: Cell<u32> = const { Cell::new(0) };
}

/// Runs the scenario once for each seed, which decides its choices and its schedule.
pub fn explore(scenario: impl Fn() + Copy + Send + Sync + 'static) {
    for seed in seeds(SEEDS) {
        let mut config = Config::new();
        config.max_steps = MaxSteps::None;
        config.failure_persistence = FailurePersistence::None;
        config.stack_size = 256 << 10;
        fastrand::seed(seed);
        SWITCHES.set(0);
        QUANTUM.set(pick(&[4, 16, 64, 256]));
        let runner = Runner::new(RandomScheduler::new_from_seed(seed, 1), config);
        let outcome = catch_unwind(AssertUnwindSafe(|| runner.run(scenario)));
        assert!(outcome.is_ok(), "to repeat it, set PAGECLOCK_SEEDS={seed}..{}", seed + 1);
    }
}

/// shuttle could count these, but a panic here has the backtrace of a call that is stuck.
fn switch() {
    assert!(SWITCHES.replace(SWITCHES.get() + 1) < MOST_SWITCHES, "a call never ends");
    shuttle::thread::yield_now();
}

/// Lets other threads run, now and then for long enough to make whole calls.
pub fn linger() {
    (0..pick(&[1, 1, 1, 1, 1, 2, 4, 16])).for_each(|_| switch());
}

/// The cache calls this before each atomic access.
// SAFETY: nothing else has this name.
#[unsafe(no_mangle)]
fn pageclock_may_preempt() {
    if fastrand::u32(..QUANTUM.get()) == 0 && !std::thread::panicking() {
        linger();
    }
}

/// Where the MMU's shootdown takes its time.
#[derive(Default)]
pub struct Gate;

impl Gate {
    pub fn pass(&self) {
        linger();
    }
}

type Channel = Arc<(Mutex<()>, Condvar)>;

/// A sleeper is woken only through its own channel, so a lost wake is a deadlock.
#[derive(Default)]
pub struct Threads {
    channels: std::sync::Mutex<BTreeMap<usize, Channel>>,
    time: AtomicU64,
}

impl Threads {
    fn channel(&self, channel: usize) -> Channel {
        self.channels.lock().unwrap().entry(channel).or_default().clone()
    }
}

impl Platform for Threads {
    fn critical<R>(&self, section: impl FnOnce() -> R) -> R {
        pageclock_may_preempt();
        let result = section();
        pageclock_may_preempt();
        result
    }

    fn relax(&self, _attempt: u32) {
        // A guard that is dropped after a failure may wait for a thread that will never run again.
        assert!(!std::thread::panicking(), "the run has failed: see above");
        switch();
    }

    fn wait(&self, channel: usize, is_over: impl Fn() -> bool) {
        let (lock, woken) = &*self.channel(channel);
        drop(woken.wait_while(lock.lock().unwrap(), |()| !is_over()));
    }

    fn wake(&self, channel: usize) {
        if !std::thread::panicking() {
            let (lock, woken) = &*self.channel(channel);
            drop(lock.lock());
            woken.notify_all();
        }
    }

    fn cpu(&self) -> usize {
        if std::thread::panicking() { 0 } else { shuttle::current::me().into() }
    }

    fn now(&self) -> Option<u64> {
        Some(self.time.fetch_add(1, Relaxed))
    }
}
