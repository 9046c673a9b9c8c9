//! What each thread records of its own requests.
//!
//! Reading the clock takes longer than a hit, so a round that gives the throughput reads it only
//! while the thread waits, for the lock or the device. Other rounds turn one [`Probe`] on.

use std::cell::{Cell, RefCell};
use std::hint::black_box;
use std::time::{Duration, Instant};

use crate::machine::thread_time;

/// A call that takes longer than this may have lost its core meanwhile.
const SUSPECT: Duration = Duration::from_micros(100);
/// Two readings of the clock that are further apart than this had an interrupt between them.
const SLOWEST_READING: Duration = Duration::from_micros(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Probe {
    Off,
    /// Times one call of the policy in this many.
    Policy(u32),
    /// Times each miss, and each turn of the lock.
    Tail,
}

/// The times of one kind of event, in nanoseconds.
#[derive(Clone, Copy, Default)]
pub struct Times {
    pub count: u64,
    pub total: f64,
    pub longest: f64,
}

impl Times {
    fn add(&mut self, nanoseconds: f64) {
        self.merge(Self { count: 1, total: nanoseconds, longest: nanoseconds });
    }

    fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.total += other.total;
        self.longest = self.longest.max(other.longest);
    }

    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.total / self.count as f64)
    }
}

/// What some threads recorded, in nanoseconds. The clock's own time has been taken off.
#[derive(Default)]
pub struct Record {
    pub lock_wait: f64,
    pub transfers: Times,
    /// With [`Probe::Policy`], the estimate for all its calls.
    pub policy: f64,
    /// With [`Probe::Tail`], without the time in which the holder had lost its core.
    pub lock_holds: Times,
    /// With [`Probe::Tail`], each from leaving the lock-free path to dropping the guard.
    pub misses: Vec<f64>,
    /// What those took together, with the clock's time.
    pub missing: f64,
}

impl Record {
    pub fn merge(&mut self, other: Self) {
        self.lock_wait += other.lock_wait;
        self.transfers.merge(other.transfers);
        self.policy += other.policy;
        self.lock_holds.merge(other.lock_holds);
        self.misses.extend(other.misses);
        self.missing += other.missing;
    }
}

/// A request that has left the lock-free path.
#[derive(Clone, Copy)]
struct SlowRequest {
    start: Instant,
    /// The readings of the clock since then.
    readings: u32,
    has_read: bool,
}

thread_local! {
    static PROBE: Cell<Probe> = const { Cell::new(Probe::Off) };
    static CLOCK_COST: Cell<f64> = const { Cell::new(0.0) };
    static WAITING_SINCE: Cell<Option<Instant>> = const { Cell::new(None) };
    static SLOW_REQUEST: Cell<Option<SlowRequest>> = const { Cell::new(None) };
    /// The calls of the policy until the next one that is timed.
    static COUNTDOWN: Cell<u32> = const { Cell::new(0) };
    /// A recent moment, and the thread's CPU time then.
    static CHECKPOINT: Cell<Option<(Instant, Duration)>> = const { Cell::new(None) };
    static RECORD: RefCell<Record> = RefCell::default();
}

pub fn start(probe: Probe) {
    if probe == Probe::Tail {
        CLOCK_COST.set(clock_cost());
    }
    finish();
    PROBE.set(probe);
}

pub fn finish() -> Record {
    PROBE.set(Probe::Off);
    WAITING_SINCE.set(None);
    RECORD.take()
}

/// What one reading of the clock adds to a time, in nanoseconds.
fn clock_cost() -> f64 {
    const READINGS: u32 = 100;
    let batch = || {
        let start = Instant::now();
        (1..READINGS).for_each(|_| _ = black_box(Instant::now()));
        start.elapsed()
    };
    nanoseconds((0..5).map(|_| batch()).min().unwrap_or_default()) / f64::from(READINGS)
}

pub fn nanoseconds(time: Duration) -> f64 {
    time.as_nanos() as f64
}

/// Reads the clock, for [`on_core_since`]. Reading the CPU time is a system call, so that is seldom done.
fn checked_now() -> Instant {
    let now = Instant::now();
    if CHECKPOINT.get().is_some_and(|(then, _)| now - then <= SUSPECT) {
        return now;
    }
    CHECKPOINT.set(Some((now, thread_time())));
    Instant::now()
}

/// The time since `start`. If the thread lost its core, at most [`SUSPECT`] of that is included.
fn on_core_since(start: Instant) -> Duration {
    match (start.elapsed(), CHECKPOINT.get()) {
        (time, Some((_, cpu_time))) if time > SUSPECT => {
            time.min(thread_time().saturating_sub(cpu_time))
        }
        (time, _) => time,
    }
}

/// Notes that another thread has the lock. The wait ends with the next attempt to take it.
pub fn wait_for_lock() {
    WAITING_SINCE.set(WAITING_SINCE.get().or_else(|| Some(Instant::now())));
}

/// Runs a turn of the lock, or a failed attempt at one.
#[inline]
pub fn hold_lock<R>(section: impl FnOnce() -> R) -> R {
    if WAITING_SINCE.get().is_some() {
        end_wait();
    }
    let start = (PROBE.get() == Probe::Tail).then(start_hold);
    let result = section();
    if let Some(start) = start {
        end_hold(start);
    }
    result
}

#[cold]
fn end_wait() {
    let time = WAITING_SINCE.take().map_or(0.0, |since| nanoseconds(since.elapsed()));
    RECORD.with_borrow_mut(|record| record.lock_wait += time);
}

/// A miss has a checkpoint from before its start, and another would add to its time.
#[cold]
fn start_hold() -> Instant {
    if SLOW_REQUEST.get().is_some() { Instant::now() } else { checked_now() }
}

#[cold]
fn end_hold(start: Instant) {
    let time = (nanoseconds(on_core_since(start)) - CLOCK_COST.get()).max(0.0);
    RECORD.with_borrow_mut(|record| record.lock_holds.add(time));
    SLOW_REQUEST
        .set(SLOW_REQUEST.get().map(|slow| SlowRequest { readings: slow.readings + 2, ..slow }));
}

/// Runs a call of the policy. Timed or not it is the same code, so its branches are as well predicted.
#[inline]
pub fn call_policy<R>(call: impl FnOnce() -> R) -> R {
    let timer = match PROBE.get() {
        Probe::Policy(period) => PolicyTimer::start(period),
        _ => None,
    };
    let result = call();
    if let Some(timer) = timer {
        timer.stop();
    }
    result
}

/// Many calls are shorter than a reading of the clock, whose cost varies with what the core's
/// sibling is doing. So each timer measures a reading anew.
struct PolicyTimer {
    before: Instant,
    start: Instant,
    period: u32,
}

impl PolicyTimer {
    #[cold]
    fn start(period: u32) -> Option<Self> {
        if COUNTDOWN.replace(COUNTDOWN.get().checked_sub(1).unwrap_or(period - 1)) != 0 {
            return None;
        }
        checked_now();
        Some(Self { before: Instant::now(), start: Instant::now(), period })
    }

    #[cold]
    fn stop(self) {
        let time = nanoseconds(on_core_since(self.start))
            - nanoseconds((self.start - self.before).min(SLOWEST_READING));
        RECORD.with_borrow_mut(|record| record.policy += time * f64::from(self.period));
    }
}

/// Notes that the request has left the lock-free path.
#[inline]
pub fn slow_down() {
    if PROBE.get() == Probe::Tail && SLOW_REQUEST.get().is_none() {
        let start = checked_now();
        SLOW_REQUEST.set(Some(SlowRequest { start, readings: 1, has_read: false }));
    }
}

#[inline]
pub fn note_read() {
    if let Some(slow) = SLOW_REQUEST.get() {
        SLOW_REQUEST.set(Some(SlowRequest { has_read: true, ..slow }));
    }
}

/// Runs a read or a write that takes time.
pub fn transfer(wait: impl FnOnce()) {
    let start = Instant::now();
    wait();
    RECORD.with_borrow_mut(|record| record.transfers.add(nanoseconds(start.elapsed())));
}

/// Ends a request under [`Probe::Tail`]. One that overwrites its page misses without a read.
pub fn end_request(is_overwrite: bool) {
    if let Some(slow) = SLOW_REQUEST.take().filter(|slow| slow.has_read || is_overwrite) {
        let (time, reading) = (nanoseconds(slow.start.elapsed()), CLOCK_COST.get());
        RECORD.with_borrow_mut(|record| {
            record.misses.push((time - f64::from(slow.readings) * reading).max(0.0));
            record.missing += time + reading;
        });
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_hold_leaves_out_the_time_without_a_core_and_a_miss_does_not() {
        let away = Duration::from_millis(100);
        start(Probe::Tail);
        slow_down();
        hold_lock(|| std::thread::sleep(away));
        end_request(true);
        let record = finish();
        assert!(record.lock_holds.longest < nanoseconds(away) / 2.0);
        assert!(record.misses[0] > nanoseconds(away) / 2.0);
    }
}
