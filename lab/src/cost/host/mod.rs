//! Time on the host, in the real cache. `study rdbms` measures its threads here too.

mod load;
mod names;
mod parts;
mod probe;
mod rig;
mod tail;
mod trace;

use std::mem::MaybeUninit;
use std::time::{Duration, Instant};

use pageclock::Stats;

pub use self::tail::Tail;
pub use self::trace::Workload;

use self::load::Loaded;
use self::names::Names;
use self::parts::Disk;
use self::probe::Probe;
use self::rig::{Conditions, Rig, Sample};
use super::Cell;
use super::timing::{Round, Schedule, Timing, median};
use crate::error::Result;
use crate::machine;
use crate::output::grouped;

/// A round repeats a short trace until it has taken this long.
const SHORTEST_ROUND: Duration = Duration::from_millis(20);
/// Each probe gets a round after each of the first plain ones: this many, or as many as take this
/// many nanoseconds.
const PROBED_ROUNDS: usize = 3;
const PROBED_TIME: f64 = 2e8;
/// On a trace, one call of the policy in this many is timed. It is prime, so that it keeps step
/// with no pattern of calls.
const SAMPLING_PERIOD: u32 = 13;

/// What all the cells of a measurement share.
#[derive(Clone, Copy)]
pub struct Method<'a> {
    /// Without one, each cell has a load.
    pub workload: Option<&'a Workload>,
    pub latency: Duration,
    /// Without a number, there are as many as time allows.
    pub rounds: Option<usize>,
}

pub struct Measured {
    pub timing: Timing,
    pub tail: Tail,
    /// How much more CPU a request took while the policy was timed, as a share.
    pub probe_overhead: f64,
    /// What a read or a write really took, in nanoseconds, if the device has a latency.
    pub transfer_time: Option<f64>,
    /// The share of the requests that was timed.
    pub timed_share: f64,
    /// Whether a burst of the load took too long, and was cut short.
    pub is_cut_short: bool,
}

/// What the cache counted during one pass of a trace, or one round of a load.
#[derive(Clone, Copy, Default)]
struct Counts {
    requests: u64,
    misses: u64,
    transfers: u64,
    evictions: u64,
    examined: u64,
    examined_max: u64,
    /// The requests that were timed.
    timed: u64,
}

impl Counts {
    fn between(before: Stats, after: Stats, requests: u64, timed: u64) -> Self {
        let during = |counter: fn(&Stats) -> u64| counter(&after) - counter(&before);
        Self {
            requests,
            misses: during(|stats| stats.misses),
            transfers: during(|stats| stats.pages_read + stats.pages_written),
            evictions: during(|stats| stats.evictions),
            examined: during(|stats| stats.examined),
            examined_max: after.examined_max,
            timed,
        }
    }
}

/// One cell's runs so far, by probe.
#[derive(Default)]
struct Runs {
    plain: Vec<(Sample, Counts)>,
    policy: Vec<Sample>,
    tail: Vec<Sample>,
}

/// Measures each cell. Those of one size take turns.
pub fn measure(cells: &[Cell<'_>], method: Method<'_>) -> Result<Vec<Measured>> {
    let bytes = cells.iter().map(|cell| rig::layout(cell).bytes_for(&cell.policy)).max();
    let bytes = bytes.unwrap_or(0);
    machine::check_memory(bytes as u64, "give fewer frames")?;
    // Written now, so that no round pays for the host's page faults.
    let mut memory = vec![MaybeUninit::new(u8::MAX); bytes];
    let mut runs: Vec<_> = cells.iter().map(|_| Runs::default()).collect();
    let mut pairs: Vec<_> = cells.iter().zip(&mut runs).collect();
    pairs.sort_by_key(|(cell, _)| cell.frames);
    for size in pairs.chunk_by_mut(|(a, _), (b, _)| a.frames == b.frames) {
        // Filling a large cache takes far longer than measuring it, so its loads share one.
        let is_same_cache = |a: &Cell<'_>, b: &Cell<'_>| {
            (a.spec, a.threads) == (b.spec, b.threads) && a.load < b.load
        };
        let label = format!("{} frames", grouped(size[0].0.frames as u64));
        let mut caches: Vec<_> = size.chunk_by_mut(|a, b| is_same_cache(a.0, b.0)).collect();
        let schedule = Schedule { rounds: method.rounds, budget: method.budget_per_cache() };
        schedule
            .run(&label, &mut caches, |cache, round| method.run_round(cache, round, &mut memory))?;
    }
    Ok(runs.into_iter().map(Runs::summarise).collect())
}

impl Method<'_> {
    /// By default the loads have hundreds of caches, and a trace far fewer.
    fn budget_per_cache(self) -> Duration {
        Duration::from_millis(if self.workload.is_some() { 3000 } else { 300 })
    }

    /// Adds a round to each of the cells that share a cache.
    fn run_round(
        self,
        cells: &mut [(&Cell<'_>, &mut Runs)],
        round: usize,
        memory: &mut [MaybeUninit<u8>],
    ) -> Result<()> {
        let (first, conditions) = (cells[0].0, |probe| Conditions { latency: self.latency, probe });
        if let Some(workload) = self.workload {
            let run = |probe| run_trace(first, workload, conditions(probe), round, memory);
            return cells[0].1.add_round(SAMPLING_PERIOD, run);
        }
        let names = Names::default();
        let rig = Rig::new(first, Disk::new(first.frames), &names, seed(round), memory)?;
        let mut loaded = Loaded::fill(rig);
        for (cell, runs) in cells {
            // A clock's lap comes once a burst, and a sample of the calls would miss it.
            runs.add_round(1, |probe| {
                let before = loaded.rig.cache.stats();
                let sample = loaded.apply(cell.load.unwrap_or(0.0), conditions(probe));
                let (after, requests) = (loaded.rig.cache.stats(), sample.requests);
                Ok((sample, Counts::between(before, after, requests, requests)))
            })?;
        }
        Ok(())
    }
}

/// Each round's table has other collisions, so the spread includes their luck.
fn seed(round: usize) -> u64 {
    fastrand::Rng::with_seed(round as u64).u64(..)
}

fn run_trace(
    cell: &Cell<'_>,
    workload: &Workload,
    conditions: Conditions,
    round: usize,
    memory: &mut [MaybeUninit<u8>],
) -> Result<(Sample, Counts)> {
    let (mut total, start) = (Sample::default(), Instant::now());
    loop {
        let rig = Rig::new(cell, Disk::new(0), &workload.names, seed(round), memory)?;
        workload.warm_up(&rig);
        let before = rig.cache.stats();
        let sample = workload.run(&rig, conditions, round);
        let counts =
            Counts::between(before, rig.cache.stats(), workload.len() as u64, sample.requests);
        total.merge(sample);
        if start.elapsed() > SHORTEST_ROUND {
            return Ok((total, counts));
        }
    }
}

impl Runs {
    fn add_round(
        &mut self,
        sampling_period: u32,
        mut run: impl FnMut(Probe) -> Result<(Sample, Counts)>,
    ) -> Result<()> {
        self.plain.push(run(Probe::Off)?);
        let probes = [Probe::Policy(sampling_period), Probe::Tail];
        for (probe, samples) in probes.into_iter().zip([&mut self.policy, &mut self.tail]) {
            let time: f64 = samples.iter().map(|sample| sample.elapsed).sum();
            if samples.len() < PROBED_ROUNDS && time < PROBED_TIME {
                samples.push(run(probe)?.0);
            }
        }
        Ok(())
    }

    fn summarise(self) -> Measured {
        let per_request = |sample: &Sample, time: f64| time / sample.requests as f64;
        let round = |(sample, counts): &(Sample, Counts)| Round {
            requests: counts.requests,
            misses: counts.misses,
            transfers: counts.transfers,
            requests_per_second: 1e9 / per_request(sample, sample.elapsed),
            cpu_per_request: per_request(sample, sample.cpu_time),
            lock_wait_per_request: per_request(sample, sample.record.lock_wait),
            time_per_request: per_request(sample, sample.thread_time),
        };
        let rounds: Vec<_> = self.plain.iter().map(round).collect();
        // Each probed round is held against the plain one before it.
        let against_plain = |time: fn(&Sample) -> f64| {
            let pairs = self.policy.iter().zip(&rounds);
            median(pairs.map(|(own, plain)| per_request(own, time(own)) / plain.cpu_per_request))
        };
        let replacement_share = against_plain(|sample| sample.record.policy).clamp(0.0, 1.0);
        let (first, counts) = &self.plain[0];
        // Whatever else the machine does can only lengthen a tail.
        let longest = |sample: &Sample| sample.record.misses.iter().copied().fold(0.0, f64::max);
        let calmest = self.tail.into_iter().min_by(|a, b| longest(a).total_cmp(&longest(b)));
        Measured {
            probe_overhead: (against_plain(|sample| sample.cpu_time) - 1.0).max(0.0),
            transfer_time: first.record.transfers.mean(),
            timed_share: counts.timed as f64 / counts.requests as f64,
            is_cut_short: self.plain.iter().any(|(sample, _)| sample.is_cut_short),
            tail: Tail::new(calmest.unwrap_or_default(), counts),
            timing: Timing { rounds, replacement_share },
        }
    }
}
