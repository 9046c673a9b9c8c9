//! Traces A to E, each made to catch one policy out: sections 5.2.4, 5.2.5 and 5.2.9.

use super::{Curves, FRAMES, POOL, pool_and_experts, weights};
use crate::error::Result;
use crate::output::{Row, grouped};
use crate::study::bench::{Bench, count, generate, percent};
use crate::study::finding::{Finding, largest};

const TRACES: [&str; 5] = ["acme-a", "acme-b", "acme-c", "acme-d", "acme-e"];
const STEP: usize = 1000;
/// The request at which trace A's flood begins.
const FLOOD: usize = 10_000;

/// Table 4: misses on trace E.
const TABLE_4: [(&str, u64); 3] =
    [("2q", 28_197), ("sfifo", 58_196), ("acme:experts=2q+sfifo", 4852)];

pub fn run(bench: &mut Bench) -> Result<()> {
    let specs = pool_and_experts();
    let measure = |name| Curves::measure(bench, &specs, &generate(name)?, STEP);
    let results = TRACES.into_iter().map(measure).collect::<Result<Vec<_>>>()?;
    bench.report.heading("Hit ratios on traces A to E, in 1,000 frames");
    bench.report.text(
        "The thesis gives each trace's purpose, but no recipe. These are built to the same purposes.",
    );
    let row = |&spec: &&str| {
        let cells = TRACES.into_iter().zip(&results);
        cells.fold(Row::new().field("policy", spec), |row, (trace, curves)| {
            row.percent(trace, curves.last(spec))
        })
    };
    bench.report.table("synthetic", specs.iter().map(row));
    for trace in [0, 2, 3] {
        bench.report.plot(results[trace].plot(
            TRACES[trace],
            &[POOL, "lru", "2q", "lfuda", "lirs"],
            true,
        ));
    }
    bench.record(judge_weaknesses(&results[0], &results[2], &results[3]));

    let trace = generate("acme-e")?;
    let misses = bench.each(&TABLE_4, |(spec, _)| Ok(count(spec, FRAMES, &trace)?.misses))?;
    bench.report.heading("Table 4: misses on trace E");
    let row = |(&(spec, printed), &misses): (&(&str, u64), &u64)| {
        Row::new().field("policy", spec).field("misses", misses).field("printed", printed)
    };
    bench.report.table("trace_e", TABLE_4.iter().zip(&misses).map(row));
    bench.record(judge_table_4(&misses));

    let weights = weights::over_time(bench, "acme-a", "acme:experts=lru+2q", &generate("acme-a")?)?;
    bench.record(judge_weight(
        &weights.into_iter().find(|(name, _)| *name == "2q").unwrap_or_default().1,
    ));
    weights::over_time(bench, "acme-e", TABLE_4[2].0, &trace).map(drop)
}

fn judge_weaknesses(a: &Curves, c: &Curves, d: &Curves) -> [Finding; 5] {
    let passing = |curves: &Curves, passes: &dyn Fn(&[f64]) -> bool| -> Vec<&str> {
        pool_and_experts().into_iter().filter(|spec| passes(curves.of(spec))).collect()
    };
    let degrades = |curve: &[f64]| curve[curve.len() - 1] < curve[FLOOD / STEP - 1];
    // The curve rises again over the trace's last fifth.
    let recovers = |curve: &[f64]| curve[curve.len() - 1] > curve[curve.len() * 4 / 5 - 1];
    let shortfalls =
        [a, c, d].map(|curves| (curves.last(curves.ranking()[0]) - curves.last(POOL)) * 100.0);
    let worst = c.ranking()[12];
    [
        Finding::naming(
            "Trace A's flood degrades only LRU, SFIFO and W2R",
            &["lru", "sfifo", "w2r"],
            &passing(a, &degrades),
        )
        .not_comparable(),
        Finding::naming(
            "On trace C only the pool, SFIFO, W2R, LRU, LFUDA, LIRS, Random and LRU-2 recover",
            &[POOL, "sfifo", "w2r", "lru", "lfuda", "lirs", "random", "lru-2"],
            &passing(c, &recovers),
        ),
        Finding::new(
            "On trace C, 2Q is the worst policy",
            format!(
                "{worst} is, with {} against {}",
                percent(c.last(worst)),
                percent(c.last("2q"))
            ),
            c.last("2q") <= c.last(worst),
        ),
        Finding::naming(
            "On trace D only the pool, LFUDA, Random, 2Q, LIRS and LRU-2 recover",
            &[POOL, "lfuda", "random", "2q", "lirs", "lru-2"],
            &passing(d, &recovers),
        ),
        Finding::new(
            "On traces A, C and D the pool follows its best policy, to 2 points",
            format!("it trails by {shortfalls:.1?} points"),
            largest(shortfalls) <= 2.0,
        ),
    ]
}

fn judge_table_4(misses: &[u64]) -> [Finding; 2] {
    let [two_queues, segmented, pool] = [0, 1, 2].map(|policy| grouped(misses[policy]));
    let is_near = |(&ours, (_, printed)): (&u64, (_, u64))| 10 * ours.abs_diff(printed) <= printed;
    [
        Finding::new(
            "On trace E a pool of 2Q and SFIFO beats both",
            format!("{pool} misses against {two_queues} and {segmented}"),
            misses[2] < misses[0].min(misses[1]),
        ),
        Finding::new(
            "Table 4: those misses are 4,852, 28,197 and 58,196, to 10%",
            format!("{pool}, {two_queues} and {segmented}"),
            misses.iter().zip(TABLE_4).all(is_near),
        ),
    ]
}

/// The points are requests, and 2Q's weight.
fn judge_weight(points: &[(f64, f64)]) -> [Finding; 2] {
    let early: Vec<f64> =
        points.iter().filter(|point| point.0 <= FLOOD as f64).map(|p| p.1).collect();
    let before = early.iter().sum::<f64>() / early.len() as f64;
    let after = points.last().map_or(0.0, |point| point.1);
    [
        Finding::new(
            "Before trace A's flood, a pool of LRU and 2Q follows LRU",
            format!("lru has {} of the weight", percent(1.0 - before)),
            before < 0.5,
        ),
        Finding::new(
            "In the flood, the weight moves to 2Q",
            format!("2q goes from {} to {}", percent(before), percent(after)),
            after > 0.9 && after > before + 0.1,
        ),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::study::finding::gives_both_answers;

    #[test]
    fn findings_give_both_answers() {
        // The named policies rise, the others fall, and 2Q starts lowest.
        let curves = |rising: &str| {
            Curves::made_up(&pool_and_experts(), STEP, |spec| {
                let slope = if rising.split(' ').any(|name| name == spec) { 0.01 } else { -0.01 };
                let start = if spec == "2q" { 0.4 } else { 0.5 };
                (0..20).map(|point| start + slope * f64::from(point)).collect()
            })
        };
        let a = curves("acme random fifo lifo lfu lfuda mfu mru lirs lrfu lru-2 2q");
        let c = curves("acme sfifo w2r lru lfuda lirs random lru-2");
        let (d, other) = (curves("acme lfuda random 2q lirs lru-2"), curves("2q lru"));
        gives_both_answers(judge_weaknesses(&a, &c, &d), judge_weaknesses(&other, &other, &other));
        gives_both_answers(
            judge_table_4(&[28_000, 58_000, 5000]),
            judge_table_4(&[28_000, 58_000, 28_000]),
        );
        let weight = |before| judge_weight(&[(5000.0, before), (60_000.0, 1.0)]);
        gives_both_answers(weight(0.3), weight(0.95));
    }
}
