//! Throughput and the wait for the lock, with several threads on the real cache: sections 5.7.1 and 5.7.3.

use std::time::Duration;

use super::{POLICIES, name, of, rows};
use crate::access::Access;
use crate::cost::Cell;
use crate::cost::host::{self, Method, Workload};
use crate::cost::timing::FEWEST_ROUNDS;
use crate::error::Result;
use crate::machine;
use crate::plot::{Axis, Plot};
use crate::significance::rank_correlation;
use crate::spec::parse_policy;
use crate::study::bench::{Bench, position_of_max};
use crate::study::finding::Finding;

/// The requests that warm the cache before the clock starts.
const WARM_UP: usize = 200_000;

struct Regime {
    name: &'static str,
    frames: usize,
    threads: usize,
    requests: usize,
    latency: Duration,
}

/// The smallest cache of table 1, with a thread for each of the workload's users.
const IO_BOUND: Regime = Regime {
    name: "I/O-bound",
    frames: 2560,
    threads: 10,
    requests: 40_000,
    latency: Duration::from_micros(200),
};
/// The largest, with as many threads as the study's machine had CPUs.
const CPU_BOUND: Regime = Regime {
    name: "CPU-bound",
    frames: 25_600,
    threads: 4,
    requests: 400_000,
    latency: Duration::ZERO,
};

#[derive(Clone, Copy)]
struct Measured {
    hit_ratio: f64,
    requests_per_second: f64,
    /// These three are for each request, in nanoseconds.
    cpu_time: f64,
    lock_wait: f64,
    lock_hold: f64,
}

pub fn run(bench: &mut Bench, trace: &[Access]) -> Result<()> {
    let (io_bound, cpu_bound) =
        (compare(bench, &IO_BOUND, trace)?, compare(bench, &CPU_BOUND, trace)?);
    bench.record(judge(&io_bound, &cpu_bound));
    Ok(())
}

fn compare(bench: &mut Bench, regime: &Regime, trace: &[Access]) -> Result<Vec<Measured>> {
    let results = measure(regime, trace)?;
    let Regime { name: title, frames, threads, latency, .. } = *regime;
    bench.report.heading(format!("{title}: {threads} threads on the real cache"));
    bench.report.text(format!(
        "The workload is shaped like TPC-C, in {frames} frames, and a read or write takes \
         {latency:?}. The paper gives the time to acquire the lock, and not the time that it is \
         held. This machine has {} cores.",
        machine::cores()
    ));
    bench.report.table(
        "threads",
        rows(|row, policy| {
            (row.detail("regime", title).percent("hit_ratio", results[policy].hit_ratio))
                .field("requests_per_second", results[policy].requests_per_second as u64)
                .decimal("cpu_ns_per_request", results[policy].cpu_time, 1)
                .decimal("lock_wait_ns_per_request", results[policy].lock_wait, 1)
                .decimal("lock_ns_per_request", results[policy].lock_hold, 1)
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
    plot("the wait for the lock", "ns per request", |measured| measured.lock_wait);
    Ok(results)
}

fn measure(regime: &Regime, trace: &[Access]) -> Result<Vec<Measured>> {
    let Regime { frames, threads, requests, latency, .. } = *regime;
    let cell = |spec| Ok(Cell { spec, policy: parse_policy(spec)?, frames, load: None, threads });
    let cells = POLICIES.into_iter().map(cell).collect::<Result<Vec<_>>>()?;
    let workload = Workload::new(trace[..WARM_UP + requests].to_vec(), WARM_UP)?;
    let method = Method { workload: Some(&workload), latency, rounds: Some(FEWEST_ROUNDS) };
    let figures = |host::Measured { timing, tail, .. }| Measured {
        hit_ratio: timing.hit_ratio(),
        requests_per_second: timing.requests_per_second(),
        cpu_time: timing.cpu_per_request(),
        lock_wait: timing.median(|round| round.lock_wait_per_request),
        lock_hold: tail.lock_per_request,
    };
    Ok(host::measure(&cells, method)?.into_iter().map(figures).collect())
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
    let places = ["gclock", "clock"].map(|policy| {
        let own = of(policy, cpu_bound).lock_wait;
        1 + cpu_bound.iter().filter(|other| other.lock_wait < own).count()
    });
    let slowest = name(POLICIES[position_of_max(cpu_bound.iter().map(|each| each.cpu_time))]);
    [
        Finding::timed(
            "When I/O is the limit, throughput follows the hit ratio",
            format!("their rank correlation is {waiting:.2}"),
            waiting >= SIGNIFICANT,
        )
        .margin("5% significance"),
        Finding::timed(
            "When the CPU is the limit, it no longer does",
            format!("their rank correlation is {computing:.2}"),
            computing < SIGNIFICANT,
        )
        .margin("5% significance"),
        Finding::timed(
            "GCLOCK and CLOCK are among the quicker half to acquire the lock",
            format!("they come in places {} and {} of 13", places[0], places[1]),
            places.iter().all(|place| 2 * place < POLICIES.len()),
        ),
        Finding::timed("FBR takes the most time", slowest, slowest == "fbr"),
    ]
    .map(Finding::not_comparable)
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
                cpu_time: -sign * rank,
                lock_wait: -sign * rank,
                lock_hold: 0.0,
            })
        };
        gives_both_answers(
            judge(&results(1.0), &results(-1.0)),
            judge(&results(-1.0), &results(1.0)),
        );
    }
}
