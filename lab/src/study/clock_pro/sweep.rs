//! 2Q under five settings of its two queues: tables 7 to 10.

use super::{miscounted_hit_ratio, two_queues};
use crate::access::Access;
use crate::error::Result;
use crate::output::Row;
use crate::plot::{Axis, Plot};
use crate::study::bench::{Bench, hit_ratio, over_sizes, with_percents};
use crate::study::finding::{Finding, POINTS, largest, leads};

/// A1in and A1out, in percent of the frames.
const SETTINGS: [(u8, u8); 5] = [(30, 60), (20, 60), (25, 60), (25, 65), (30, 65)];
/// Past these, the printed figures are the same under every setting.
const SIZES: [usize; 5] = [100, 500, 1000, 2000, 3000];

/// Hits per thousand: by trace, by size, then by setting.
#[rustfmt::skip]
const PRINTED: [(&str, [[u16; 5]; 5]); 4] = [
    ("cpp", [[783, 795, 789, 790, 785], [861; 5], [865; 5], [865; 5], [865; 5]]),
    ("multi2", [
        [252, 257, 254, 259, 259], [391, 391, 391, 392, 392], [506; 5], [678, 700, 688, 688, 678],
        [761, 773, 767, 766, 760],
    ]),
    ("sprite", [
        [357, 364, 361, 366, 363], [854, 857, 856, 857, 855], [922, 924, 923, 924, 924], [942; 5],
        [945, 945, 944, 946, 946],
    ]),
    ("gli", [[9; 5], [12; 5], [444, 477, 460, 460, 444], [579; 5], [579; 5]]),
];

/// One trace's hit ratios, by size, then by setting.
pub struct Sweep {
    trace: &'static str,
    ours: Vec<Vec<f64>>,
    miscounted: Vec<Vec<f64>>,
    printed: Vec<Vec<f64>>,
}

pub fn run(bench: &mut Bench, name: &'static str, trace: &[Access]) -> Result<Sweep> {
    let ours = bench.grid(&SIZES, &SETTINGS, |&frames, &setting| {
        hit_ratio(&two_queues(setting), frames, trace)
    })?;
    let miscounted = bench.grid(&SIZES, &SETTINGS, |&frames, &setting| {
        miscounted_hit_ratio(setting, frames, trace)
    })?;
    let sweep = Sweep { trace: name, ours, miscounted, printed: printed(name) };
    let labels = SETTINGS.map(|(a1_in, a1_out)| format!("{a1_in}/{a1_out}"));
    let rows = SIZES.iter().enumerate().flat_map(|(size, &frames)| {
        let counts =
            [("ours", &sweep.ours), ("miscounted", &sweep.miscounted), ("printed", &sweep.printed)];
        counts.map(|(count, ratios)| {
            let row =
                Row::new().detail("trace", name).field("frames", frames).field("count", count);
            with_percents(row, &labels, &ratios[size])
        })
    });
    bench.report.heading(format!("{name}: 2Q by the shares of A1in and A1out"));
    bench.report.table("queue_sizes", rows);
    let title = format!("{name}: 2Q's loss to its best setting");
    let empty =
        Plot::new(&title, Axis::log("frames"), Axis::linear("points of hit ratio").with_zero());
    bench.report.plot(labels.iter().enumerate().fold(empty, |plot, (setting, label)| {
        plot.curve(label, over_sizes(&SIZES, sweep.losses(setting)))
    }));
    Ok(sweep)
}

fn printed(name: &str) -> Vec<Vec<f64>> {
    let sizes = PRINTED.iter().filter(|(trace, _)| *trace == name).flat_map(|(_, sizes)| sizes);
    sizes.map(|settings| settings.map(|hits| f64::from(hits) / 1000.0).into()).collect()
}

impl Sweep {
    /// The points by which a setting trails the best one, at each size.
    fn losses(&self, setting: usize) -> impl Iterator<Item = f64> {
        self.ours
            .iter()
            .map(move |ratios| (largest(ratios.iter().copied()) - ratios[setting]) * 100.0)
    }
}

pub fn judge(sweeps: &[Sweep]) -> [Finding; 4] {
    let column = |printed, ratios: fn(&Sweep) -> &Vec<Vec<f64>>| {
        let rows = sweeps.iter().flat_map(|sweep| ratios(sweep).iter().zip(&sweep.printed));
        let gap = largest(rows.flat_map(|(ours, printed)| leads(ours, printed)).map(f64::abs));
        Finding::new(printed, format!("at most {gap:.1} points off"), gap <= POINTS)
    };
    let setting = |printed, setting, traces: &[&str]| {
        let chosen = sweeps.iter().filter(|sweep| traces.contains(&sweep.trace));
        let loss = largest(chosen.flat_map(|sweep| sweep.losses(setting)));
        Finding::new(
            printed,
            format!("it trails the best by up to {loss:.1} points"),
            loss <= POINTS,
        )
    };
    [
        column("Tables 7 to 10, on 2Q's queue sizes", |sweep| &sweep.ours),
        column("Those tables, if A1out counts as hits", |sweep| &sweep.miscounted),
        setting("Queues of 20% and 60% match the best on cpp and gli", 1, &["cpp", "gli"]),
        setting(
            "Queues of 25% and 65% do so on all four traces",
            3,
            &["cpp", "multi2", "sprite", "gli"],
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
        let with = |ours: Vec<Vec<f64>>| {
            judge(&[Sweep {
                trace: "cpp",
                miscounted: ours.clone(),
                ours,
                printed: printed("sprite"),
            }])
        };
        let mut other = printed("sprite");
        other[1][0] += 0.011;
        gives_both_answers(with(printed("sprite")), with(other));
    }
}
