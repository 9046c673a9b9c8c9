//! The experiments on the OLTP trace: sections 5.2.1 to 5.2.3 and 5.2.8, and table 2.

use super::{Curves, POOL, pool_and_experts, total_time, weights};
use crate::access::Access;
use crate::error::Result;
use crate::output::Row;
use crate::plot::{Axis, Plot, Style};
use crate::study::bench::{Bench, count, over_sizes, percent};
use crate::study::finding::{Finding, POINTS, largest, leads, smallest};

/// Table 2: the pool's hit ratio.
const SIZES: [usize; 9] = [100, 200, 300, 400, 500, 800, 1000, 2000, 3000];
const PRINTED: [f64; 9] = [0.112, 0.194, 0.250, 0.295, 0.329, 0.384, 0.403, 0.461, 0.497];

const BEST_AND_AVERAGE: &str = "acme:experts=2q+fifo";
const BEST_TWO: &str = "acme:experts=2q+lfuda";
const WORST_TWO: &str = "acme:experts=mru+mfu";
const CROSSING: &str = "acme:experts=lru+lru-2";
/// The points of a curve.
const STEPS: usize = 200;

fn specs() -> Vec<&'static str> {
    [&pool_and_experts()[..], &[BEST_AND_AVERAGE, BEST_TWO, WORST_TWO, CROSSING]].concat()
}

pub fn run(bench: &mut Bench, trace: &[Access]) -> Result<()> {
    let curves = Curves::measure(bench, &specs(), trace, trace.len().div_ceil(STEPS))?;
    bench.report.heading("Experts and pools on oltp, in 1,000 frames");
    let row = |spec| Row::new().field("policy", spec).percent("hit_ratio", curves.last(spec));
    bench.report.table("pools", specs().into_iter().map(row));
    bench.report.plot(curves.plot(
        "oltp: a pool of the best and an average policy",
        &[BEST_AND_AVERAGE, "2q", "fifo"],
        false,
    ));
    bench.report.plot(curves.plot(
        "oltp: pools of all, the best two and the worst two",
        &[POOL, BEST_TWO, WORST_TWO],
        false,
    ));
    bench.report.plot(curves.plot(
        "oltp: a pool of LRU and LRU-2",
        &[CROSSING, "lru", "lru-2"],
        false,
    ));
    bench.record(judge_pools(&curves));
    table_2(bench, trace)?;
    total_time::with_one_best_policy(bench, trace)?;
    weights::over_time(bench, "oltp", POOL, trace).map(drop)
}

fn table_2(bench: &mut Bench, trace: &[Access]) -> Result<()> {
    let counts = bench.each(&SIZES, |&frames| count(POOL, frames, trace))?;
    let rows = SIZES.iter().zip(PRINTED).zip(&counts).map(|((&frames, printed), counts)| {
        let row = Row::new().field("frames", frames).percent("hit_ratio", counts.hit_ratio());
        let microseconds = counts.cpu_time.as_secs_f64() * 1e6 / counts.misses as f64;
        row.percent("printed", printed).decimal("microseconds_per_miss", microseconds, 1)
    });
    bench.report.heading("Table 2: the pool of 14 on oltp");
    bench.report.table("table_2", rows);
    bench.report.text("The thesis took 1,744 microseconds to choose a victim in 1,000 frames.");
    let ours: Vec<_> = counts.iter().map(|counts| counts.hit_ratio()).collect();
    let plot = Plot::new("acme on oltp", Axis::log("frames"), Axis::percent("hit ratio"));
    let plot = plot.curve("ours", over_sizes(&SIZES, ours.iter().copied()));
    bench.report.plot(plot.styled("printed", Style::Reference, over_sizes(&SIZES, PRINTED)));
    bench.record(judge_table_2(&ours));
    Ok(())
}

fn judge_table_2(ours: &[f64]) -> [Finding; 1] {
    let (low, high) = (smallest(leads(ours, &PRINTED)), largest(leads(ours, &PRINTED)));
    [Finding::new(
        "Table 2: the pool's hit ratios on oltp",
        format!("from {low:+.1} to {high:+.1} points off"),
        low >= -POINTS && high <= POINTS,
    )
    .by_points()]
}

fn judge_pools(curves: &Curves) -> [Finding; 7] {
    let lead = |first, second| (curves.last(first) - curves.last(second)) * 100.0;
    let against = |first, second| {
        format!("{} against {}", percent(curves.last(first)), percent(curves.last(second)))
    };
    let ranking = curves.ranking();
    let better_of_worst = if lead("mru", "mfu") > 0.0 { "mru" } else { "mfu" };
    let lru_2_leads: Vec<f64> = leads(curves.of("lru-2"), curves.of("lru")).collect();
    let crossing =
        lru_2_leads.iter().rposition(|&lead| lead < 0.0).filter(|_| lead("lru-2", "lru") > 0.0);
    [
        Finding::naming(
            "On oltp, 2Q and LFUDA are the best policies",
            &["2q", "lfuda"],
            &ranking[..2],
        ),
        Finding::naming("MRU and MFU are the worst", &["mru", "mfu"], &ranking[11..]),
        Finding::new(
            "A pool of 2Q and FIFO matches 2Q",
            format!(
                "{}, and fifo has {}",
                against(BEST_AND_AVERAGE, "2q"),
                percent(curves.last("fifo"))
            ),
            lead(BEST_AND_AVERAGE, "2q").abs() <= POINTS && lead("2q", "fifo") >= POINTS,
        )
        .by_points(),
        Finding::new(
            "A pool of 2Q and LFUDA matches the pool of 14",
            against(BEST_TWO, POOL),
            lead(BEST_TWO, POOL).abs() <= POINTS,
        )
        .by_points(),
        Finding::new(
            "A pool of MRU and MFU gains nothing on the better of them",
            against(WORST_TWO, better_of_worst),
            lead(WORST_TWO, better_of_worst) < POINTS,
        )
        .by_points(),
        Finding::new(
            "LRU-2 starts behind LRU, and overtakes it",
            match crossing {
                Some(point) => {
                    format!("after about {} thousand requests", (point + 1) * curves.step / 1000)
                }
                None => format!("they do not cross; it ends with {}", against("lru-2", "lru")),
            },
            crossing.is_some(),
        ),
        Finding::new(
            "A pool of those two matches the leader, or beats it",
            format!("{}, and lru has {}", against(CROSSING, "lru-2"), percent(curves.last("lru"))),
            lead(CROSSING, "lru-2").min(lead(CROSSING, "lru")) >= -POINTS,
        )
        .by_points(),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::study::finding::gives_both_answers;

    #[test]
    fn findings_give_both_answers() {
        let agreeing = Curves::made_up(&specs(), 1, |spec| match spec {
            "2q" | "lfuda" | POOL | BEST_AND_AVERAGE | BEST_TWO => vec![0.4; 2],
            "mru" | "mfu" | WORST_TWO => vec![0.1; 2],
            "lru-2" | CROSSING => vec![0.2, 0.35],
            _ => vec![0.3; 2],
        });
        let contrary = Curves::made_up(&specs(), 1, |spec| match spec {
            "mru" | "lru-2" | POOL => vec![0.4; 2],
            WORST_TWO => vec![0.42; 2],
            _ => vec![0.3; 2],
        });
        gives_both_answers(judge_pools(&agreeing), judge_pools(&contrary));
        gives_both_answers(
            judge_table_2(&PRINTED),
            judge_table_2(&PRINTED.map(|ratio| ratio + 0.011)),
        );
    }
}
