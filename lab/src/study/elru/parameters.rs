//! ELRU's lists and threshold: figures 25 to 29.

use super::{ELRU, Tree, Trees, tuning};
use crate::error::Result;
use crate::output::Row;
use crate::plot::{Axis, Plot};
use crate::study::bench::{Bench, position_of_max, with_percents};
use crate::study::finding::{Finding, POINTS, largest, listed, smallest};

/// The sizes of figures 27 to 29. The last holds all the tree's branches.
pub const SIZES: [usize; 3] = [16, 64, 2048];
const LISTS: [f64; 8] = [1.0, 2.0, 3.0, 4.0, 5.0, 8.0, 16.0, 32.0];
/// The position among them of the tree's depth.
const DEPTH: usize = 4;
pub const THRESHOLDS: [f64; 8] = [0.0, 0.1, 0.3, 0.5, 0.6, 0.7, 0.9, 1.0];

/// The lookups' hit ratio by size, then by the parameter's value.
pub type Sweep = Vec<Vec<f64>>;

pub fn run(bench: &mut Bench, trees: &Trees) -> Result<()> {
    let lists = sweep(bench, &trees.fixed_scanned, "lists", &LISTS)?;
    let mut thresholds = |tree| sweep(bench, tree, "threshold", &THRESHOLDS);
    let (fixed, scanned) = (thresholds(&trees.fixed)?, thresholds(&trees.fixed_scanned)?);
    let (alone, moving) = (thresholds(&trees.moving)?, thresholds(&trees.moving_scanned)?);
    bench.record(judge(&lists, [&fixed, &scanned, &alone, &moving]));
    tuning::run(
        bench,
        [(&trees.fixed, fixed), (&trees.fixed_scanned, scanned), (&trees.moving_scanned, moving)],
    )
}

fn sweep(bench: &mut Bench, tree: &Tree, parameter: &'static str, values: &[f64]) -> Result<Sweep> {
    let results = bench.grid(&SIZES, values, |&frames, value| {
        Ok(tree.measure(&format!("{ELRU}:{parameter}={value}"), frames)?.lookup)
    })?;
    let title = format!("{}: hit ratio of lookups, by ELRU's {parameter}", tree.name);
    let mut plot =
        Plot::new(&title, Axis::linear(parameter), Axis::percent("hit ratio of lookups"));
    let mut rows = Vec::new();
    for (&frames, ratios) in SIZES.iter().zip(&results) {
        let row = Row::new().detail("workload", &*tree.name).field("frames", frames);
        rows.push(with_percents(row, values, ratios));
        let points = values.iter().copied().zip(ratios.iter().copied());
        plot = plot.curve(&format!("{frames} frames"), points);
    }
    bench.report.heading(title);
    bench.report.table(parameter, rows);
    bench.report.plot(plot);
    Ok(results)
}

fn judge(lists: &Sweep, thresholds: [&Sweep; 4]) -> [Finding; 7] {
    let gain = |ratios: &[f64]| (largest(ratios.iter().copied()) - ratios[0]) * 100.0;
    let up_to_depth = largest(lists.iter().map(|ratios| gain(&ratios[..=DEPTH])));
    let beyond = largest(lists.iter().map(|ratios| gain(&ratios[DEPTH..])));
    let [fixed, scanned, moving, moving_scanned] = thresholds;
    let best = |ratios: &Vec<f64>| THRESHOLDS[position_of_max(ratios.iter().copied())];
    let is_best_at_1 = |printed, sweep: &[Vec<f64>]| {
        let trails =
            |ratios: &Vec<f64>| largest(ratios.iter().copied()) - ratios[THRESHOLDS.len() - 1];
        let loss = largest(sweep.iter().map(trails)) * 100.0;
        Finding::new(
            printed,
            format!("1 trails the best by up to {loss:.2} points"),
            loss <= POINTS,
        )
        .by_points()
    };
    let moving_best: Vec<f64> = moving_scanned.iter().map(best).collect();
    let spread =
        |ratios: &Vec<f64>| largest(ratios.iter().copied()) / smallest(ratios.iter().copied());
    let factor = largest(thresholds.into_iter().flatten().map(spread));
    [
        Finding::new(
            "Lists help up to the tree's 5 levels, and no further",
            format!("1 to 5 lists gain up to {up_to_depth:.1} points, 5 to 32 up to {beyond:.1}"),
            up_to_depth >= POINTS && beyond < POINTS,
        )
        .by_points(),
        is_best_at_1("For static lookups the best threshold is 1", fixed),
        is_best_at_1("It is 1 beside a scan too", scanned),
        Finding::new(
            "For moving lookups beside a scan it starts at 0.5 to 0.7, and grows",
            format!("{} at {} frames", listed(&moving_best), listed(SIZES)),
            (0.5..=0.7).contains(&moving_best[0])
                && moving_best.is_sorted()
                && moving_best[2] > moving_best[0],
        ),
        is_best_at_1(
            "Beside a scan it reaches 1 once the tree's branches fit",
            &moving_scanned[2..],
        ),
        is_best_at_1("For moving lookups alone it reaches 1 once they fit", &moving[2..]),
        Finding::new(
            "The threshold changes the lookups' hit ratio by up to a factor of 5",
            format!("by up to {factor:.1}"),
            factor.round() == 5.0,
        )
        .margin("rounding"),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::study::finding::gives_both_answers;

    #[test]
    fn findings_give_both_answers() {
        let peaks = |places: [usize; 3], peak: f64| -> Sweep {
            places
                .map(|place| (0..8).map(|at| if at == place { peak } else { 0.1 }).collect())
                .into()
        };
        let (last, flat) = (peaks([7; 3], 0.5), peaks([3; 3], 0.2));
        gives_both_answers(
            judge(&peaks([DEPTH; 3], 0.2), [&last, &last, &last, &peaks([3, 5, 7], 0.2)]),
            judge(&peaks([4, 4, 6], 0.11), [&peaks([7, 7, 6], 0.2), &flat, &flat, &flat]),
        );
    }
}
