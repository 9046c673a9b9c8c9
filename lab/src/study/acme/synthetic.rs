//! Traces A to E, each made to catch one policy out: sections 5.2.4 and 5.2.5.

use super::{Curves, PAIR, POOL, pool_and_experts, weights};
use crate::error::Result;
use crate::output::Row;
use crate::study::bench::{Bench, generate, percent};
use crate::study::finding::{Finding, POINTS, largest, listed};

const TRACES: [&str; 5] = ["acme-a", "acme-b", "acme-c", "acme-d", "acme-e"];
const STEP: usize = 1000;
/// The request at which trace A's flood begins.
const FLOOD: usize = 10_000;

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

    let weights = weights::over_time(bench, "acme-a", "acme:experts=lru+2q", &generate("acme-a")?)?;
    bench.record(judge_weight(
        &weights.into_iter().find(|(name, _)| *name == "2q").unwrap_or_default().1,
    ));
    weights::over_time(bench, "acme-e", PAIR, &generate("acme-e")?).map(drop)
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
        ),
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
            (c.last("2q") - c.last(worst)) * 100.0 <= POINTS,
        )
        .by_points(),
        Finding::naming(
            "On trace D only the pool, LFUDA, Random, 2Q, LIRS and LRU-2 recover",
            &[POOL, "lfuda", "random", "2q", "lirs", "lru-2"],
            &passing(d, &recovers),
        ),
        Finding::new(
            "On traces A, C and D the pool follows its best policy",
            format!("it trails by {} points", listed(shortfalls.map(|gap| format!("{gap:.1}")))),
            largest(shortfalls) <= POINTS,
        )
        .by_points(),
    ]
    .map(Finding::not_comparable)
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
        )
        .margin("half the weight"),
        Finding::new(
            "In the flood, the weight moves to 2Q",
            format!("2q goes from {} to {}", percent(before), percent(after)),
            after > 0.9 && after > before + 0.1,
        )
        .margin("90% of the weight"),
    ]
    .map(Finding::not_comparable)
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
        let weight = |before| judge_weight(&[(5000.0, before), (60_000.0, 1.0)]);
        gives_both_answers(weight(0.3), weight(0.95));
    }
}
