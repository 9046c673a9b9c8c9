//! Throughput and time under the lock, with several threads on the real cache: section 5.7.3.

use std::convert::Infallible;
use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use pageclock::device::Device;
use pageclock::platform::Parking;
use pageclock::{Layout, ObjectId, PageCache, PageId};

use super::{POLICIES, name, names_where, rows};
use crate::access::Access;
use crate::cost::probe::{self, PAGE_SIZE, TimedLock, Times};
use crate::error::{Error, Result};
use crate::plot::{Axis, Plot};
use crate::significance::rank_correlation;
use crate::spec::parse_policy;
use crate::study::bench::{Bench, position_of_max};
use crate::study::finding::Finding;
use crate::{machine, progress};

/// The requests that warm the cache before the clock starts.
const WARM_UP: usize = 200_000;

struct Regime {
    name: &'static str,
    frames: usize,
    threads: usize,
    requests: usize,
    read_time: Duration,
}

/// The smallest cache of table 1, with a thread for each of the workload's users.
const IO_BOUND: Regime = Regime {
    name: "I/O-bound",
    frames: 2560,
    threads: 10,
    requests: 60_000,
    read_time: Duration::from_micros(200),
};
/// The largest, with as many threads as the study's machine had CPUs.
const CPU_BOUND: Regime = Regime {
    name: "CPU-bound",
    frames: 25_600,
    threads: 4,
    requests: 400_000,
    read_time: Duration::ZERO,
};

#[derive(Clone, Copy)]
struct Measured {
    hit_ratio: f64,
    requests_per_second: f64,
    /// For each request, in nanoseconds.
    lock_time: f64,
}

pub fn run(bench: &mut Bench, trace: &[Access]) -> Result<()> {
    let (io_bound, cpu_bound) =
        (compare(bench, &IO_BOUND, trace)?, compare(bench, &CPU_BOUND, trace)?);
    bench.record(judge(&io_bound, &cpu_bound));
    Ok(())
}

fn compare(bench: &mut Bench, regime: &Regime, trace: &[Access]) -> Result<Vec<Measured>> {
    let bar = progress::bar(regime.name, Some(POLICIES.len() as u64));
    // One at a time, since each wants the whole machine.
    let results = POLICIES.iter().map(|spec| measure(spec, regime, trace).inspect(|_| bar.inc(1)));
    let results = results.collect::<Result<Vec<_>>>()?;
    let Regime { name: title, frames, threads, read_time, .. } = *regime;
    bench.report.heading(format!("{title}: {threads} threads on the real cache"));
    bench.report.text(format!(
        "The workload is shaped like TPC-C, in {frames} frames, and a read takes {read_time:?}. This \
         machine has {} cores.",
        machine::cores()
    ));
    bench.report.table(
        "threads",
        rows(|row, policy| {
            (row.detail("regime", title).percent("hit_ratio", results[policy].hit_ratio))
                .field("requests_per_second", results[policy].requests_per_second as u64)
                .decimal("lock_ns_per_request", results[policy].lock_time, 1)
        }),
    );
    let mut plot = |what: &str, unit: &str, figure: fn(&Measured) -> f64| {
        let title = format!("{title}: {what} against hit ratio");
        let empty = Plot::new(&title, Axis::percent("hit ratio"), Axis::linear(unit));
        bench.report.plot(POLICIES.iter().zip(&results).fold(empty, |plot, (spec, measured)| {
            plot.curve(name(spec), [(measured.hit_ratio, figure(measured))])
        }));
    };
    plot("throughput", "requests a second", |measured| measured.requests_per_second);
    plot("time under the lock", "ns per request", |measured| measured.lock_time);
    Ok(results)
}

fn measure(spec: &str, regime: &Regime, trace: &[Access]) -> Result<Measured> {
    let policy = parse_policy(spec)?;
    let layout = Layout::new(regime.frames).page_size(PAGE_SIZE).cpus(regime.threads);
    let mut memory = Box::new_uninit_slice(layout.bytes_for(&policy));
    let cache = PageCache::builder(SlowDevice(regime.read_time))
        .policy(policy)
        .platform(TimedLock { parking: Parking::default(), clock_cost: probe::clock_cost() })
        .layout(layout)
        .read_ahead(0)
        .build(&mut *memory)
        .map_err(Error::failed)?;
    let request = |access: &Access| match access.is_write {
        true => cache.write(access.page).map(|guard| drop(black_box(guard))),
        false => cache.read(access.page).map(|guard| drop(black_box(guard))),
    };
    let (warm_up, timed) = (&trace[..WARM_UP], &trace[WARM_UP..][..regime.requests]);
    warm_up.iter().try_for_each(request).map_err(Error::failed)?;

    let (before, start) = (cache.stats(), Barrier::new(regime.threads));
    let work = |thread: usize| {
        probe::start_timing();
        start.wait();
        let began = Instant::now();
        let mut share = timed.iter().skip(thread).step_by(regime.threads);
        share.try_for_each(request).map_err(Error::failed)?;
        Ok((began, Instant::now(), probe::take_lock_holds()))
    };
    let spans: Vec<(Instant, Instant, Times)> = thread::scope(|scope| {
        let workers: Vec<_> =
            (0..regime.threads).map(|thread| scope.spawn(move || work(thread))).collect();
        workers.into_iter().map(machine::join).collect::<Result<_>>()
    })?;
    let (began, ended) =
        (spans.iter().map(|span| span.0).min(), spans.iter().map(|span| span.1).max());
    let elapsed = ended.zip(began).map_or(Duration::ZERO, |(ended, began)| ended - began);
    let requests = timed.len() as f64;
    Ok(Measured {
        hit_ratio: 1.0 - (cache.stats().misses - before.misses) as f64 / requests,
        requests_per_second: requests / elapsed.as_secs_f64(),
        lock_time: spans.iter().map(|span| span.2.total).sum::<f64>() / requests,
    })
}

/// It transfers nothing. A timed thread's read takes a while, and any number can be under way.
struct SlowDevice(Duration);

impl Device for SlowDevice {
    type Error = Infallible;

    fn size(&self, _: ObjectId) -> u64 {
        u64::MAX
    }

    fn read(&self, _: PageId, _: &mut [&mut [u8]]) -> Result<(), Infallible> {
        if probe::is_timing() && !self.0.is_zero() {
            thread::sleep(self.0);
        }
        Ok(())
    }

    fn write(&self, _: PageId, _: &[&[u8]]) -> Result<(), Infallible> {
        Ok(())
    }

    fn flush(&self) -> Result<(), Infallible> {
        Ok(())
    }
}

fn judge(io_bound: &[Measured], cpu_bound: &[Measured]) -> [Finding; 4] {
    /// Of 13 pairs, a rank correlation this high comes by chance once in 20 times.
    const SIGNIFICANT: f64 = 0.484;
    let correlation = |results: &[Measured]| {
        let pairs = results.iter().map(|each| (each.hit_ratio, each.requests_per_second));
        let (hit_ratios, throughputs): (Vec<_>, Vec<_>) = pairs.unzip();
        rank_correlation(&hit_ratios, &throughputs)
    };
    let (waiting, computing) = (correlation(io_bound), correlation(cpu_bound));
    let times: Vec<f64> = cpu_bound.iter().map(|each| each.lock_time).collect();
    let briefest = names_where(&times, |own| times.iter().filter(|&other| other < own).count() < 2);
    let longest = name(POLICIES[position_of_max(times.iter().copied())]);
    [
        Finding::timed(
            "When I/O is the limit, throughput follows the hit ratio",
            format!("their rank correlation is {waiting:.2}"),
            waiting >= SIGNIFICANT,
        ),
        Finding::timed(
            "When the CPU is the limit, it no longer does",
            format!("their rank correlation is {computing:.2}"),
            computing < SIGNIFICANT,
        ),
        Finding::timed(
            "GCLOCK and CLOCK spend the least time under the lock",
            briefest.join(", "),
            briefest == ["gclock", "clock"],
        ),
        Finding::timed("FBR spends the most", longest, longest == "fbr"),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::study::finding::gives_both_answers;

    #[test]
    fn findings_give_both_answers() {
        let ranks = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 13.0, 11.0, 12.0];
        let results = |sign: f64| {
            ranks.map(|rank| Measured {
                hit_ratio: rank,
                requests_per_second: sign * rank,
                lock_time: -sign * rank,
            })
        };
        gives_both_answers(
            judge(&results(1.0), &results(-1.0)),
            judge(&results(-1.0), &results(1.0)),
        );
    }
}
