//! The plots of `--svg`, at the highest load.

use super::tables::describe;
use super::timing::Timing;
use super::{Outcome, Results, advice, distinct};
use crate::plot::{Axis, Plot};

type Figure = dyn Fn(&Outcome<'_>) -> Option<f64>;

struct Quantity {
    title: &'static str,
    axis: Axis,
    value: Box<Figure>,
}

fn quantities(results: &Results<'_>) -> Vec<Quantity> {
    let timed = |title, axis: Axis, figure: fn(&Timing) -> f64| Quantity {
        title,
        axis: axis.with_zero(),
        value: Box::new(move |outcome| outcome.timing.as_ref().map(figure)),
    };
    let mut quantities = vec![
        timed("Throughput", Axis::linear("requests a second"), Timing::requests_per_second),
        timed("Replacement's share of the CPU", Axis::percent("share"), |own| {
            own.replacement_share
        }),
        timed("The wait for the lock", Axis::percent("share of the time"), Timing::lock_wait_share),
    ];
    quantities.extend(results.quantities.iter().enumerate().map(|(position, &(title, unit))| {
        let value = Box::new(move |outcome: &Outcome<'_>| outcome.plotted.get(position).copied());
        Quantity { title, axis: Axis::log(unit), value }
    }));
    quantities
}

/// Each quantity over the sizes, for each number of threads. With one size, over the threads.
pub fn draw(results: &Results<'_>) -> Vec<Plot> {
    let load = results.outcomes.iter().filter_map(|outcome| outcome.cell.load).reduce(f64::max);
    let mut shown: Vec<_> = results.outcomes.iter().filter(|each| each.cell.load == load).collect();
    let specs = distinct(shown.iter().map(|outcome| outcome.cell.spec));
    shown.sort_by_key(|outcome| (outcome.cell.threads, outcome.cell.frames));
    let is_over_sizes = shown.iter().any(|outcome| outcome.cell.frames != shown[0].cell.frames);

    let mut plots = Vec::new();
    for group in shown.chunk_by(|a, b| !is_over_sizes || a.cell.threads == b.cell.threads) {
        let (across, setting) = match is_over_sizes {
            true => {
                let load = load.map_or(String::new(), |load| format!(" at load {load}"));
                ("frames", format!("on {}{load}", advice::threads(group[0].cell.threads)))
            }
            false => ("threads", describe(&group[0].cell).to_lowercase()),
        };
        for Quantity { title, axis, value } in quantities(results) {
            // Such as the wait for the lock on one thread.
            if group.iter().all(|outcome| value(outcome).is_none_or(|value| value == 0.0)) {
                continue;
            }
            let point = |outcome: &&Outcome<'_>| {
                let x = if is_over_sizes { outcome.cell.frames } else { outcome.cell.threads };
                Some((x as f64, value(outcome)?))
            };
            let empty = Plot::new(&format!("{title}, {setting}"), Axis::counts(across), axis);
            plots.push(specs.iter().fold(empty, |plot, spec| {
                let own = group.iter().filter(|outcome| outcome.cell.spec == *spec);
                plot.curve(spec, own.filter_map(point))
            }));
        }
    }
    plots
}
