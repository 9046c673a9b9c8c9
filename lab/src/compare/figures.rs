//! The plots and the significance tests.

use super::ranking::{BASELINE, net_hit_ratio};
use super::{Standing, Sweep};
use crate::output::{Row, grouped};
use crate::plot::{Axis, Curve, Plot, Style};
use crate::report::{Block, Report};
use crate::significance::Test;

/// So many of the best policies get a colour, beside LRU.
const LEADERS: usize = 5;

fn style(standing: &Standing) -> Style {
    match standing.rank {
        None => Style::Reference,
        Some(rank @ ..=LEADERS) => Style::Colour(rank - 1),
        Some(_) if standing.series == BASELINE => Style::Colour(LEADERS + 1),
        Some(_) => Style::Faint,
    }
}

fn plot<'s>(
    empty: Plot,
    standings: impl IntoIterator<Item = &'s Standing<'s>>,
    points: impl Fn(&Standing) -> Vec<(f64, f64)>,
) -> Block {
    Block::Plot(standings.into_iter().fold(empty, |plot, standing| {
        let (label, series) = (standing.spec.typed.clone(), standing.series);
        plot.with(Curve { label, points: points(standing), style: style(standing), series })
    }))
}

/// A name that fits a plot's title: without its folder, unless that tells it from another.
fn short_name(sweep: &Sweep, sweeps: &[Sweep]) -> String {
    const LONGEST: usize = 44;
    let file = |sweep: &'_ Sweep| sweep.name.rsplit('/').next().unwrap_or_default().to_owned();
    let namesakes = sweeps.iter().filter(|other| file(other) == file(sweep)).count();
    let mut name = if namesakes > 1 { sweep.name.clone() } else { file(sweep) };
    if let Some((cut, last)) = name.char_indices().nth_back(LONGEST) {
        name.replace_range(..cut + last.len_utf8(), "…");
    }
    name
}

pub fn add_plots(report: &mut Report, standings: &[Standing], sweeps: &[Sweep], page_size: u64) {
    report.add_on_page(Block::Heading("Plots".into()));
    let faint = standings.iter().filter(|standing| style(standing) == Style::Faint);
    let faint: Vec<_> =
        faint.map(|standing| (standing.series, standing.spec.typed.clone())).collect();
    if !faint.is_empty() {
        let hint = "The best policies and LRU are in colour. Tick another, or point at its line.";
        report.add_on_page(Block::Text(hint.into()));
        report.add(Block::Picker(faint));
    }
    for sweep in sweeps {
        let name = short_name(sweep, sweeps);
        let title = format!("Miss ratio: {name}");
        report.add(plot(
            Plot::new(&title, Axis::frames(page_size), Axis::percent("misses")),
            standings,
            |standing| {
                let cells = sweep.sizes.iter().zip(&sweep.counts[standing.series]);
                cells
                    .map(|(&frames, counts)| (frames as f64, 1.0 - net_hit_ratio(counts)))
                    .collect()
            },
        ));

        if sweep.counts[BASELINE].iter().any(|counts| counts.write_backs > 0) {
            let title = format!("Write-backs: {name}");
            let empty = Plot::new(&title, Axis::frames(page_size), Axis::linear("pages written"));
            report.add(plot(empty, standings, |standing| {
                let cells = sweep.sizes.iter().zip(&sweep.counts[standing.series]);
                cells.map(|(&frames, counts)| (frames as f64, counts.write_backs as f64)).collect()
            }));
        }

        let size = sweep.sizes.len() / 2;
        let title =
            format!("Hit ratio over time, in {} frames: {name}", grouped(sweep.sizes[size] as u64));
        let empty = Plot::new(&title, Axis::linear("requests").with_zero(), Axis::percent("hits"));
        report.add(plot(empty, standings, |standing| {
            let (totals, window) =
                (&sweep.counts[standing.series][size].timeline, sweep.window as f64);
            let steps = totals.iter().zip([0].iter().chain(totals)).zip(1_u32..);
            steps
                .map(|((now, before), step)| {
                    (f64::from(step) * window, (now - before) as f64 / window)
                })
                .collect()
        }));
    }

    // A few poor policies would squeeze the others into a line.
    let ranked: Vec<_> = standings.iter().filter(|standing| standing.rank.is_some()).collect();
    let best = ranked.iter().map(|standing| standing.hit_ratio()).fold(f64::MIN, f64::max);
    let floor = best - 2.0 * (best - ranked[ranked.len() / 2].hit_ratio()).max(0.02);
    let (shown, poor): (Vec<_>, Vec<_>) = ranked
        .into_iter()
        .partition(|each| each.hit_ratio() >= floor || style(each) != Style::Faint);
    let axes = (Axis::log("CPU time per request, ns"), Axis::percent("mean hit ratio"));
    let empty = Plot::new("CPU cost against hit ratio", axes.0, axes.1);
    report.add(plot(empty, shown, |standing| vec![(standing.nanoseconds, standing.hit_ratio())]));
    if !poor.is_empty() {
        let names: Vec<_> = poor.iter().map(|standing| &*standing.spec.typed).collect();
        report.add_on_page(Block::Text(format!("Below the plot's range: {}.", names.join(", "))));
    }
}

pub fn add_tests(report: &mut Report, standings: &[Standing]) {
    let ranked: Vec<_> = standings.iter().filter(|standing| standing.rank.is_some()).collect();
    let names: Vec<_> = ranked.iter().map(|standing| standing.spec.typed.clone()).collect();
    let tests =
        [("Sign test", Test::sign as fn(&[f64], &[f64]) -> Test), ("Paired t-test", Test::t)];
    for (title, test) in tests {
        report.add_on_page(Block::Heading(title.into()));
        report.add_on_page(Block::Text(format!(
            "Row against column, on the hit ratios of {} pairs of a trace and a size. > means better \
             with a one-sided p of at most 0.05, and >> at most 0.01. The sizes of one trace are not \
             independent, so trust these most over several traces.",
            ranked[0].hit_ratios.len()
        )));
        let against_all = |first: &&Standing| {
            let outcomes = ranked.iter().map(|second| test(&first.hit_ratios, &second.hit_ratios));
            outcomes
                .map(|test| (test.weight(), test.mark(), format!("p = {:.2e}", test.p)))
                .collect()
        };
        report.add(Block::Matrix(names.clone(), ranked.iter().map(against_all).collect()));
    }

    let mut pairs = Vec::new();
    for (position, first) in ranked.iter().enumerate() {
        pairs.extend(ranked[position + 1..].iter().map(|second| {
            let [sign, t] = tests.map(|(_, test)| test(&first.hit_ratios, &second.hit_ratios));
            let row = Row::new()
                .field("policy", &*first.spec.typed)
                .field("against", &*second.spec.typed);
            row.field("sign", sign.mark())
                .field("sign_p", sign.p)
                .field("t", t.mark())
                .field("t_p", t.p)
        }));
    }
    report.add(Block::Data("tests", pairs));
}
