//! The four policies on the four workloads: figures 20 to 22, and 30 to 33.

use super::{HEADINGS, POLICIES, SIZES, Tree, Trees};
use crate::error::Result;
use crate::output::Row;
use crate::plot::{Axis, Plot};
use crate::study::bench::{Bench, over_sizes, position_of_max, with_percents};
use crate::study::finding::{Finding, POINTS, RARITY, largest, leads, listed, mean};
use crate::workload::btree::{LEVELS, PAGES};

/// The thesis calls a cache small below 5% of the tree.
const SMALL: usize = PAGES as usize / 20;

/// The lookups' hit ratios on one workload, by size.
#[derive(Clone)]
struct Lookups {
    lru: Vec<f64>,
    elru: Vec<f64>,
    root_down: Vec<f64>,
}

pub fn run(bench: &mut Bench, trees: &Trees) -> Result<()> {
    let results = [
        compare(bench, &trees.fixed)?,
        compare(bench, &trees.fixed_scanned)?,
        compare(bench, &trees.moving)?,
        compare(bench, &trees.moving_scanned)?,
    ];
    bench.record(judge(&results));
    Ok(())
}

fn compare(bench: &mut Bench, tree: &Tree) -> Result<Lookups> {
    let results = bench.grid(&POLICIES, &SIZES, |spec, &frames| tree.measure(spec, frames))?;
    let lookups =
        |policy: usize| Vec::from_iter(results[policy].iter().map(|classes| classes.lookup));
    let row = |class: &str, size: usize| {
        let row = Row::new().detail("workload", &*tree.name).field("class", class);
        let classes = results.iter().map(|results| results[size]);
        let ratios =
            classes.map(|each| each.scan.filter(|_| class == "scan").unwrap_or(each.lookup));
        with_percents(row.field("frames", SIZES[size]), &HEADINGS, &ratios.collect::<Vec<_>>())
    };
    let classes = ["lookup", "scan"].into_iter().take(1 + usize::from(tree.scan > 0));
    let rows = classes.flat_map(|class| (0..SIZES.len()).map(move |size| row(class, size)));
    bench.report.heading(format!("{}: hit ratio", tree.name));
    bench.report.table("classes", rows);
    let empty = Plot::new(&tree.name, Axis::log("frames"), Axis::percent("hit ratio of lookups"));
    bench.report.plot(HEADINGS.iter().enumerate().fold(empty, |plot, (policy, heading)| {
        plot.curve(heading, over_sizes(&SIZES, lookups(policy)))
    }));
    Ok(Lookups { lru: lookups(0), elru: lookups(1), root_down: lookups(2) })
}

/// The thesis's estimate for static allocation: the mean over the levels of the share that is held.
fn predicted(frames: usize) -> f64 {
    let mut room = frames as u64 - 1;
    let share = |pages: u64| {
        let held = pages.min(room);
        room -= held;
        held as f64 / pages as f64
    };
    LEVELS.map(share).iter().sum::<f64>() / LEVELS.len() as f64
}

fn judge(results: &[Lookups; 4]) -> [Finding; 5] {
    let [alone, scanned, ..] = results;
    let (lru_harm, elru_harm) =
        (leads(&alone.lru, &scanned.lru), leads(&alone.elru, &scanned.elru));
    let [lru_harm, elru_harm] = [lru_harm, elru_harm].map(mean);
    let static_harm = largest(leads(&alone.root_down, &scanned.root_down));
    let formula = SIZES.map(predicted);
    let errors = [alone, scanned].into_iter().flat_map(|tree| leads(&tree.root_down, &formula));
    let error = largest(errors.map(f64::abs));
    let gains: Vec<f64> = results.iter().flat_map(|tree| leads(&tree.elru, &tree.lru)).collect();
    let wins = gains.iter().filter(|&&gain| gain >= POINTS).count();
    let losses = gains.iter().filter(|&&gain| gain <= -POINTS).count();
    let best_sizes = results.each_ref().map(|tree| {
        SIZES[position_of_max(tree.elru.iter().zip(&tree.lru).map(|(elru, lru)| elru / lru))]
    });
    [
        Finding::new(
            "A scan costs lookups less under ELRU than under LRU",
            format!("{elru_harm:.1} points against {lru_harm:.1}, on average"),
            lru_harm - elru_harm >= POINTS,
        )
        .by_points(),
        Finding::new(
            "A scan costs static allocation nothing",
            format!("at worst {static_harm:.2} points"),
            static_harm <= POINTS,
        )
        .by_points(),
        Finding::new(
            "Static allocation hits as its formula predicts",
            format!("at most {error:.2} points off"),
            error <= POINTS,
        )
        .by_points(),
        Finding::new(
            "ELRU beats LRU in almost all cases",
            format!("in {wins} of {}, and it trails in {losses}", gains.len()),
            (gains.len() - wins) * RARITY <= gains.len(),
        )
        .margin(format!("{POINTS} points, and 1 in {RARITY}")),
        Finding::new(
            "Its relative gain is largest in caches below 5% of the tree",
            format!("at {} frames on the four workloads", listed(best_sizes)),
            best_sizes.iter().all(|&frames| frames <= SMALL),
        ),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::study::finding::gives_both_answers;

    #[test]
    fn the_formula_fills_levels_from_the_root() {
        assert_eq!([2, 23, 2024].map(predicted), [0.2, 0.4, 0.8]);
    }

    #[test]
    fn findings_give_both_answers() {
        let tree = |lru: f64, elru: f64, slope: f64, static_loss: f64| Lookups {
            lru: vec![lru; 8],
            elru: (0..8).map(|size| elru + slope * f64::from(size)).collect(),
            root_down: SIZES.map(|frames| predicted(frames) - static_loss).into(),
        };
        let twice = |alone: Lookups, scanned: Lookups| {
            judge(&[alone.clone(), scanned.clone(), alone, scanned])
        };
        gives_both_answers(
            twice(tree(0.5, 0.6, -0.01, 0.0), tree(0.4, 0.58, -0.01, 0.0)),
            twice(tree(0.5, 0.6, 0.01, 0.0), tree(0.45, 0.4, 0.01, 0.006)),
        );
    }
}
