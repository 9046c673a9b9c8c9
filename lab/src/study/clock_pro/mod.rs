//! The comparison of 2Q, CLOCK-Pro and MIN: its tables 1 to 4.

mod sweep;

use std::collections::VecDeque;

use foldhash::HashSet;

use super::bench::{Bench, generate, hit_ratio, over_sizes, percent, with_cache, with_percents};
use super::finding::{Finding, POINTS, RARITY, largest, mean};
use crate::access::Access;
use crate::error::Result;
use crate::output::Row;
use crate::plot::{Axis, Plot, Style};
use crate::report::Report;

/// A1in and A1out, in percent of the frames.
const QUEUES: (u8, u8) = (25, 65);
const POLICIES: [&str; 3] = ["2q:probation=0.25:history=0.65", "clock-pro:cold=0.05", "min"];
const HEADINGS: [&str; 3] = ["2q", "clock-pro", "min"];
const SOURCE: &str = "the simulator's resources in github.com/ben-manes/caffeine";

/// A size, and the hits per thousand that are printed for each policy.
type Printed = (usize, [u16; 3]);

#[rustfmt::skip]
const TABLES: [(&[&str], &[Printed]); 4] = [
    (&["cpp"], &[
        (100, [790, 771, 825]), (500, [861, 860, 865]), (1000, [865, 864, 865]),
        (2000, [865; 3]), (3000, [865; 3]), (4000, [865; 3]), (5000, [865; 3]),
    ]),
    (&["multi2"], &[
        (100, [259, 266, 354]), (500, [392, 495, 536]), (1000, [506, 567, 621]),
        (2000, [688, 702, 746]), (3000, [767, 778, 784]), (4000, [784, 782, 784]),
        (5000, [784; 3]), (6000, [784; 3]), (7000, [784; 3]), (8000, [784; 3]),
        (10_000, [784; 3]), (20_000, [784; 3]),
    ]),
    (&["sprite"], &[
        (100, [366, 280, 508]), (500, [857, 768, 879]), (1000, [924, 884, 932]),
        (2000, [942, 923, 948]), (3000, [946, 932, 947]), (4000, [947, 937, 947]),
        (5000, [947, 941, 947]), (6000, [947, 943, 947]), (7000, [947; 3]), (8000, [947; 3]),
        (10_000, [947; 3]), (20_000, [947; 3]),
    ]),
    (&["gli", "glimpse"], &[
        (100, [9, 58, 77]), (500, [12, 319, 343]), (1000, [461, 501, 531]),
        (2000, [579, 580, 579]), (3000, [579, 580, 579]), (4000, [579, 580, 579]),
        (5000, [579, 580, 579]),
    ]),
];

pub fn run(bench: &mut Bench) -> Result<()> {
    bench.report = Report::new("2Q, CLOCK-Pro and MIN on the LIRS traces");
    bench.report.text(
        "2Q has 25% for A1in and 65% for A1out, and CLOCK-Pro a fixed cold share of 5%. A1out holds \
         names and no data, so a request found there is a miss. \"2q miscounted\" calls it a hit.",
    );
    patterns(bench)?;
    let (mut lines, mut sweeps) = (Vec::new(), Vec::new());
    for (names, printed) in TABLES {
        if let Some(trace) = bench.real_trace(names, SOURCE)? {
            lines.extend(table(bench, names[0], &trace, printed)?);
            sweeps.push(sweep::run(bench, names[0], &trace)?);
        }
    }
    // The findings speak of all four traces.
    if sweeps.len() == TABLES.len() {
        bench.record(judge(&lines));
        bench.record(sweep::judge(&sweeps));
    }
    Ok(())
}

/// One row of a table: the hit ratios of 2Q, CLOCK-Pro, MIN, and 2Q miscounted.
struct Line {
    trace: &'static str,
    ours: [f64; 4],
    printed: [f64; 4],
}

fn judge(lines: &[Line]) -> [Finding; 7] {
    let column = |printed, policy: usize| {
        let gaps =
            lines.iter().map(|line| (line.ours[policy] - line.printed[policy]).abs() * 100.0);
        let gap = largest(gaps);
        Finding::new(printed, format!("at most {gap:.1} points off"), gap <= POINTS).by_points()
    };
    let lead = |line: &Line| (line.ours[1] - line.ours[0]) * 100.0;
    let mean_lead = |trace| mean(lines.iter().filter(|line| line.trace == trace).map(lead));
    let [multi2, gli, sprite] = ["multi2", "gli", "sprite"].map(mean_lead);
    let apart = lines.iter().filter(|line| lead(line).abs() > 2.0).count();
    [
        column("The MIN column", 2),
        column("The CLOCK-Pro column", 1),
        column("The 2Q column", 0),
        column("The 2Q column, if A1out counts as hits", 3),
        Finding::new(
            "CLOCK-Pro leads 2Q on multi2 and gli",
            format!("by {multi2:.1} and {gli:.1} points on average"),
            multi2.min(gli) >= POINTS,
        )
        .by_points(),
        Finding::new(
            "2Q leads CLOCK-Pro on sprite",
            format!("by {:.1} points on average", -sprite),
            -sprite >= POINTS,
        )
        .by_points(),
        Finding::new(
            "They rarely differ by over 2 points",
            format!("in {apart} of {} rows", lines.len()),
            RARITY * apart <= lines.len(),
        )
        .by_rarity(),
    ]
}

fn judge_loop(two_queues: f64, clock_pro: f64) -> [Finding; 1] {
    [Finding::new(
        "CLOCK-Pro beats 2Q on a generated loop",
        format!("{} against {}", percent(clock_pro), percent(two_queues)),
        (clock_pro - two_queues) * 100.0 >= POINTS,
    )
    .by_points()]
}

/// Synthetic members of the traces' groups.
fn patterns(bench: &mut Bench) -> Result<()> {
    const FRAMES: usize = 1000;
    const WORKLOADS: [&str; 3] = ["looping:pages=1500", "probabilistic", "temporally-clustered"];
    let results = bench
        .grid(&WORKLOADS, &POLICIES, |name, spec| hit_ratio(spec, FRAMES, &generate(name)?))?;
    let rows = WORKLOADS.iter().zip(&results);
    bench.report.heading("The traces' patterns, generated, in 1,000 frames");
    bench.report.table(
        "patterns",
        rows.map(|(&name, ratios)| {
            with_percents(Row::new().field("workload", name), &HEADINGS, ratios)
        }),
    );
    bench.record(judge_loop(results[0][0], results[0][1]));
    Ok(())
}

fn table(
    bench: &mut Bench,
    name: &'static str,
    trace: &[Access],
    printed: &[Printed],
) -> Result<Vec<Line>> {
    let sizes: Vec<_> = printed.iter().map(|&(frames, _)| frames).collect();
    let mut results =
        bench.grid(&POLICIES, &sizes, |spec, &frames| hit_ratio(spec, frames, trace))?;
    results.push(bench.each(&sizes, |&frames| miscounted_hit_ratio(QUEUES, frames, trace))?);
    let figure = |size: usize, policy: usize| f64::from(printed[size].1[policy % 3]) / 1000.0;
    let mut rows = Vec::new();
    for (size, &frames) in sizes.iter().enumerate() {
        let mut row = Row::new().detail("trace", name).field("frames", frames);
        row = row.percent("2q_miscounted", results[3][size]);
        for (policy, heading) in HEADINGS.into_iter().enumerate() {
            row = row
                .percent(heading, results[policy][size])
                .percent(format!("{heading}_printed"), figure(size, policy));
        }
        rows.push(row);
    }
    bench.report.heading(name);
    bench.report.table("hit_ratios", rows);
    let curve = |policy: usize| over_sizes(&sizes, results[policy].iter().copied());
    let plot = Plot::new(name, Axis::log("frames"), Axis::percent("hit ratio"))
        .curve("2q", curve(0))
        .curve("2q, printed", over_sizes(&sizes, (0..sizes.len()).map(|size| figure(size, 0))))
        .curve("clock-pro", curve(1));
    bench.report.plot(plot.styled("min", Style::Reference, curve(2)));
    let line = |size| Line {
        trace: name,
        ours: [0, 1, 2, 3].map(|policy| results[policy][size]),
        printed: [0, 1, 2, 3].map(|policy| figure(size, policy)),
    };
    Ok((0..sizes.len()).map(line).collect())
}

fn two_queues((a1_in, a1_out): (u8, u8)) -> String {
    format!("2q:probation=0.{a1_in}:history=0.{a1_out}")
}

/// 2Q's hit ratio if requests found in A1out were hits. The queue is rebuilt from the evictions.
fn miscounted_hit_ratio(queues: (u8, u8), frames: usize, trace: &[Access]) -> Result<f64> {
    with_cache(&two_queues(queues), frames, |mut cache| {
        let (mut a1_in, mut a1_out, mut hits) = (HashSet::default(), VecDeque::new(), 0_u32);
        for access in trace {
            let outcome = cache.read(access.page);
            let is_remembered = !outcome.hit
                && a1_out
                    .iter()
                    .position(|&page| page == access.page)
                    .and_then(|at| a1_out.remove(at))
                    .is_some();
            if outcome.hit || is_remembered {
                hits += 1;
            } else {
                a1_in.insert(access.page);
            }
            a1_out.extend(outcome.evicted.filter(|victim| a1_in.remove(victim)));
            if 100 * a1_out.len() > frames * usize::from(queues.1) {
                a1_out.pop_front();
            }
        }
        f64::from(hits) / trace.len() as f64
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::study::finding::gives_both_answers;

    #[test]
    fn findings_give_both_answers() {
        let with = |lead: f64, error: f64| {
            judge(&[("multi2", lead), ("gli", lead), ("sprite", -lead)].map(|(trace, lead)| {
                let ours = [0.5, 0.5 + lead, 0.7, 0.6];
                Line { trace, ours, printed: ours.map(|ratio| ratio + error) }
            }))
        };
        gives_both_answers(with(0.015, 0.004), with(-0.03, 0.006));
        gives_both_answers(judge_loop(0.4, 0.6), judge_loop(0.6, 0.6));
    }
}
