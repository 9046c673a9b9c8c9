//! ECLOCK against CLOCK, with a reference bit and without one: section 3.4.

use super::{ELRU, Tree, Trees};
use crate::error::Result;
use crate::output::Row;
use crate::plot::{Axis, Plot};
use crate::study::bench::{Bench, over_sizes, with_percents};
use crate::study::finding::{Finding, largest, leads};

const SPECS: [&str; 4] = ["clock", "eclock:aging=0:min_ticks=8", "eclock:aging=0:soft=1", ELRU];
const HEADINGS: [&str; 4] = ["clock", "eclock", "eclock_soft", "elru"];
const SIZES: [usize; 4] = [64, 512, 2048, 8192];

pub fn run(bench: &mut Bench, trees: &Trees) -> Result<()> {
    let fixed = compare(bench, &trees.fixed_scanned)?;
    let moving = compare(bench, &trees.moving_scanned)?;
    let [clock, with_bits, soft] = [0, 1, 2].map(|spec| [&*fixed[spec], &*moving[spec]].concat());
    bench.record(judge(&clock, &with_bits, &soft));
    Ok(())
}

/// The lookups' hit ratios, by policy and then by size.
fn compare(bench: &mut Bench, tree: &Tree) -> Result<Vec<Vec<f64>>> {
    let results =
        bench.grid(&SPECS, &SIZES, |spec, &frames| Ok(tree.measure(spec, frames)?.lookup))?;
    let title = format!("{}: ECLOCK by reference bits, and by soft faults", tree.name);
    let rows = SIZES.iter().enumerate().map(|(size, &frames)| {
        let row = Row::new().detail("workload", &*tree.name).field("frames", frames);
        with_percents(row, &HEADINGS, &Vec::from_iter(results.iter().map(|ratios| ratios[size])))
    });
    let empty = Plot::new(&title, Axis::log("frames"), Axis::percent("hit ratio of lookups"));
    bench.report.heading(title);
    bench.report.table("eclock", rows);
    bench.report.plot(HEADINGS.iter().zip(&results).fold(empty, |plot, (heading, ratios)| {
        plot.curve(heading, over_sizes(&SIZES, ratios.iter().copied()))
    }));
    Ok(results)
}

fn judge(clock: &[f64], with_bits: &[f64], soft: &[f64]) -> [Finding; 3] {
    let beats_clock = |printed, ratios| {
        let wins = leads(ratios, clock).filter(|&lead| lead > 0.0).count();
        let most = largest(leads(ratios, clock));
        let ours = format!("in {wins} of {} cases, by up to {most:.1} points", clock.len());
        Finding::new(printed, ours, wins == clock.len())
    };
    let loss = largest(leads(with_bits, soft));
    [
        beats_clock("Beside a scan, ECLOCK gives lookups more hits than CLOCK", with_bits),
        beats_clock("It does so by soft faults too, with no reference bit", soft),
        Finding::new(
            "Soft faults lose under a point to reference bits",
            format!("up to {loss:.1} points"),
            loss < 1.0,
        ),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::study::finding::gives_both_answers;

    #[test]
    fn findings_give_both_answers() {
        gives_both_answers(
            judge(&[0.5, 0.6], &[0.55, 0.65], &[0.545, 0.66]),
            judge(&[0.5, 0.6], &[0.55, 0.6], &[0.539, 0.6]),
        );
    }
}
