//! A threshold that adjusts itself, which section 3.8.3 proposes, against the fixed ones.

use super::parameters::{SIZES, Sweep, THRESHOLDS};
use super::{ELRU, Tree};
use crate::error::Result;
use crate::output::Row;
use crate::plot::{Axis, Plot};
use crate::study::bench::{Bench, over_sizes, position_of_max};
use crate::study::finding::{Finding, POINTS, largest};

/// The position among the thresholds of 0.5, from which the adjustment starts.
const START: usize = 3;
const HIGHEST: usize = THRESHOLDS.len() - 1;

/// The lookups' hit ratios on one workload at one size.
struct Case {
    /// By threshold.
    fixed: Vec<f64>,
    tuned: f64,
}

impl Case {
    fn best(&self) -> usize {
        position_of_max(self.fixed.iter().copied())
    }

    /// The points by which `ratio` trails the best fixed threshold.
    fn loss(&self, ratio: f64) -> f64 {
        (self.fixed[self.best()] - ratio) * 100.0
    }
}

/// Each workload comes with its sweep of the fixed thresholds.
pub fn run(bench: &mut Bench, workloads: [(&Tree, Sweep); 3]) -> Result<()> {
    bench.report.heading("A threshold that adjusts itself: hit ratio of lookups");
    let (mut rows, mut all) = (Vec::new(), Vec::new());
    for (tree, sweep) in workloads {
        let spec = format!("{ELRU}:tuning=1");
        let tuned = bench.each(&SIZES, |&frames| Ok(tree.measure(&spec, frames)?.lookup))?;
        let cases = Vec::from_iter(
            sweep.into_iter().zip(tuned).map(|(fixed, tuned)| Case { fixed, tuned }),
        );
        rows.extend(SIZES.iter().zip(&cases).map(|(&frames, case)| {
            (Row::new().field("workload", &*tree.name).field("frames", frames))
                .percent("tuned", case.tuned)
                .percent("at_start", case.fixed[START])
                .percent("at_best", case.fixed[case.best()])
                .decimal("best_threshold", THRESHOLDS[case.best()], 1)
        }));
        let losses = |ratio: fn(&Case) -> f64| {
            over_sizes(&SIZES, cases.iter().map(|case| case.loss(ratio(case))))
        };
        let title = format!("{}: loss to the best fixed threshold", tree.name);
        bench.report.plot(
            Plot::new(&title, Axis::log("frames"), Axis::linear("points of hit ratio").with_zero())
                .curve("tuning=1", losses(|case| case.tuned))
                .curve("threshold=0.5", losses(|case| case.fixed[START]))
                .curve("threshold=1", losses(|case| case.fixed[HIGHEST])),
        );
        all.extend(cases);
    }
    bench.report.table("tuning", rows);
    bench.record(judge(&all));
    Ok(())
}

fn judge(cases: &[Case]) -> [Finding; 3] {
    let mean = |ratio: &dyn Fn(&Case) -> f64| {
        cases.iter().map(ratio).sum::<f64>() * 100.0 / cases.len() as f64
    };
    let tuned = mean(&|case| case.tuned);
    let fixed = Vec::from_iter((0..THRESHOLDS.len()).map(|at| mean(&|case| case.fixed[at])));
    let best = position_of_max(fixed.iter().copied());
    let loss = largest(cases.iter().map(|case| case.loss(case.tuned)));
    [
        Finding::new(
            "A threshold that adjusts itself gains on its start of 0.5, on average",
            format!("{tuned:.1}% against {:.1}%", fixed[START]),
            tuned - fixed[START] >= POINTS,
        ),
        Finding::new(
            "On average it beats every fixed threshold",
            format!("{tuned:.1}% against {:.1}% at {}", fixed[best], THRESHOLDS[best]),
            tuned - fixed[best] >= POINTS,
        ),
        Finding::new(
            "In each case it matches the best fixed threshold",
            format!("it trails by up to {loss:.1} points"),
            loss <= POINTS,
        ),
    ]
    .map(Finding::by_points)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::study::finding::gives_both_answers;

    #[test]
    fn findings_give_both_answers() {
        // One workload wants a low threshold, and the other a high one.
        let with = |tuned| {
            judge(&[1, HIGHEST].map(|peak| {
                let fixed = (0..THRESHOLDS.len()).map(|at| if at == peak { 0.6 } else { 0.5 });
                Case { fixed: fixed.collect(), tuned }
            }))
        };
        gives_both_answers(with(0.596), with(0.504));
    }
}
