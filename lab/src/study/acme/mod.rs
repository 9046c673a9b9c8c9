//! The ACME thesis, chapter 5.

mod oltp;
mod synthetic;
mod time;
mod total_time;
mod weights;

use super::bench::{Bench, hits};
use crate::access::Access;
use crate::error::Result;
use crate::plot::{Axis, Plot, Style};
use crate::report::Report;

const FRAMES: usize = 1000;
const EXPERTS: [&str; 14] = [
    "random", "fifo", "lifo", "lru", "lfu", "lfuda", "mfu", "mru", "lirs", "lrfu", "lru-2",
    "sfifo", "2q", "w2r",
];
/// The pool of all of them.
const POOL: &str = "acme";
/// The pool of the thesis's main result.
const PAIR: &str = "acme:experts=2q+sfifo";

pub fn run(bench: &mut Bench) -> Result<()> {
    bench.report =
        Report::new("Adapting ACME to the Database Caching Environment (Massey University)");
    synthetic::run(bench)?;
    total_time::with_changing_best_policy(bench)?;
    time::run(bench)?;
    match bench.real_trace(&["oltp"], "github.com/moka-rs/cache-trace")? {
        Some(trace) => oltp::run(bench, &trace),
        None => Ok(()),
    }
}

/// What the thesis plots: each policy's hit ratio so far, as the requests go by.
struct Curves {
    /// The requests between two points.
    step: usize,
    curves: Vec<(&'static str, Vec<f64>)>,
}

impl Curves {
    fn measure(
        bench: &Bench,
        specs: &[&'static str],
        trace: &[Access],
        step: usize,
    ) -> Result<Self> {
        let curves = bench.each(specs, |&spec| {
            let (mut total, mut requests) = (0, 0);
            let so_far = |hits: &[bool]| {
                total += hits.iter().filter(|&&hit| hit).count();
                requests += hits.len();
                total as f64 / requests as f64
            };
            Ok((spec, hits(spec, FRAMES, trace)?.chunks(step).map(so_far).collect()))
        })?;
        Ok(Self { step, curves })
    }

    fn of(&self, spec: &str) -> &[f64] {
        let curve = self.curves.iter().find(|(name, _)| *name == spec);
        &curve.expect("the experiment runs this policy").1
    }

    fn last(&self, spec: &str) -> f64 {
        self.of(spec).last().copied().unwrap_or(0.0)
    }

    /// The experts from the most hits to the fewest, without W2R, which buys its hits by reading ahead.
    fn ranking(&self) -> Vec<&'static str> {
        let mut experts = Vec::from_iter(EXPERTS.into_iter().filter(|&name| name != "w2r"));
        experts.sort_by(|a, b| self.last(b).total_cmp(&self.last(a)));
        experts
    }

    /// The curves of `specs` in colour, and with `is_whole` the others faintly.
    fn plot(&self, title: &str, specs: &[&str], is_whole: bool) -> Plot {
        let empty = Plot::new(
            title,
            Axis::linear("requests").with_zero(),
            Axis::percent("hit ratio so far"),
        );
        self.curves.iter().fold(empty, |plot, (spec, ratios)| {
            let points = (1..).map(|point| (point * self.step) as f64).zip(ratios.iter().copied());
            let label = spec.strip_prefix("acme:experts=").unwrap_or(spec);
            match specs.iter().position(|shown| shown == spec) {
                Some(colour) => plot.styled(label, Style::Colour(colour), points),
                None if is_whole => plot.styled(label, Style::Faint, points),
                None => plot,
            }
        })
    }

    /// Each of `specs` with the curve that `curve` gives it.
    #[cfg(test)]
    fn made_up(specs: &[&'static str], step: usize, curve: impl Fn(&str) -> Vec<f64>) -> Self {
        Self { step, curves: specs.iter().map(|&spec| (spec, curve(spec))).collect() }
    }
}

fn pool_and_experts() -> Vec<&'static str> {
    [&[POOL][..], &EXPERTS].concat()
}
