//! A user's workload, run from an empty cache to its end.

use std::ops::Range;
use std::time::Duration;

use super::names::Names;
use super::rig::{Conditions, Rig, Sample};
use crate::access::Access;
use crate::error::Result;
use crate::machine;
use crate::trace::Trace;

/// The most that a pass would wait for the device, if every timed request made one transfer.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// A trace that is too long for that is timed in this many stretches, evenly spread.
const STRETCHES: usize = 16;
/// For each thread, a stretch has at least this many requests.
const SHORTEST_STRETCH: usize = 32;

pub struct Workload {
    accesses: Vec<Access>,
    pub(super) names: Names,
    /// The first requests, which are neither timed nor counted.
    warm_up: usize,
}

impl Workload {
    pub fn new(mut accesses: Vec<Access>, warm_up: usize) -> Result<Self> {
        Ok(Self { names: Names::rename(&mut accesses)?, accesses, warm_up })
    }

    pub fn read(trace: &Trace) -> Result<Self> {
        let mut accesses = Vec::new();
        trace.for_each_batch(|batch| {
            if accesses.len() + batch.len() > accesses.capacity() {
                let advice = "`cost` keeps the whole trace, so shorten it with --limit";
                machine::check_memory(2 * size_of_val(&accesses[..]) as u64, advice)?;
            }
            accesses.extend_from_slice(batch);
            Ok(())
        })?;
        Self::new(accesses, 0)
    }

    /// The requests that count.
    pub(super) fn len(&self) -> usize {
        self.accesses.len() - self.warm_up
    }

    pub(super) fn warm_up(&self, rig: &Rig<'_>) {
        if self.warm_up > 0 {
            rig.replay(&self.accesses[..self.warm_up], Conditions::UNTIMED);
        }
    }

    /// Makes every request that counts, and returns what the timed ones took.
    pub(super) fn run(&self, rig: &Rig<'_>, conditions: Conditions, round: usize) -> Sample {
        let (accesses, mut sample, mut done) =
            (&self.accesses[self.warm_up..], Sample::default(), 0);
        let mut hurry = |to: Range<usize>| {
            let skipped = &accesses[std::mem::replace(&mut done, to.end)..to.start];
            if !skipped.is_empty() {
                rig.replay(skipped, Conditions::UNTIMED);
            }
        };
        for stretch in stretches(accesses.len(), rig.threads, conditions.latency, round) {
            hurry(stretch.clone());
            sample.merge(rig.replay(&accesses[stretch], conditions));
        }
        hurry(accesses.len()..accesses.len());
        sample
    }
}

/// The requests to time. They move from round to round, so the spread shows how well they stand
/// for the rest.
fn stretches(len: usize, threads: usize, latency: Duration, round: usize) -> Vec<Range<usize>> {
    let transfers = LONGEST_WAIT.div_duration_f64(latency) as usize;
    let stretch = (transfers / STRETCHES).max(SHORTEST_STRETCH).saturating_mul(threads);
    let period = len / STRETCHES;
    if stretch >= period {
        return std::iter::once(0..len).collect();
    }
    let mut rng = fastrand::Rng::with_seed(round as u64);
    let starts = (0..STRETCHES).map(|number| number * period + rng.usize(..=period - stretch));
    starts.map(|start| start..start + stretch).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_trace_that_would_wait_long_is_timed_in_part() {
        let timed = |len, threads, microseconds| {
            let stretches = stretches(len, threads, Duration::from_micros(microseconds), 1);
            assert!(stretches.is_sorted_by(|a, b| a.end <= b.start), "{stretches:?}");
            assert!(stretches.iter().all(|stretch| stretch.end <= len), "{stretches:?}");
            stretches.iter().map(Range::len).sum::<usize>()
        };
        assert_eq!(timed(1 << 40, 256, 0), 1 << 40);
        assert_eq!(timed(4000, 1, 250), 4000);
        assert_eq!([1, 8].map(|threads| timed(1 << 20, threads, 250)), [4000, 32_000]);
    }
}
