//! The RDBMS study, section 5.

mod multi_user;
mod patterns;
mod threads;
mod verdicts;

use super::bench::Bench;
use crate::error::Result;
use crate::output::Row;
use crate::report::Report;

/// The 13 policies, in the order of the study's table 1. It does not say whether its clocks set
/// the bit of a new page. Ours do, as in the textbooks.
const POLICIES: [&str; 13] = [
    "gclock:initial=1",
    "clock:initial=1",
    "lru",
    "2q-simple",
    "2q",
    "arc",
    "car",
    "cart",
    "lirs:history=0.5",
    "lrfu",
    "fbr",
    "lru-2",
    "clock-pro",
];

pub fn run(bench: &mut Bench) -> Result<()> {
    bench.report = Report::new(
        "A Comprehensive Performance Evaluation of Buffer Replacement Strategies in RDBMS \
         (Luan, Du, Feng and Wang, 2008)",
    );
    bench.report.text(
        "The study ran inside a database, and these are generated workloads of the same shapes. As \
         there, LIRS remembers half a cache of evicted pages. Our clocks set a new page's bit; the \
         study does not say whether its own do.",
    );
    patterns::run(bench)?;
    multi_user::run(bench)
}

fn name(spec: &str) -> &str {
    spec.split(':').next().unwrap_or(spec)
}

/// A row for each policy, which `finish` fills in from its position.
fn rows(finish: impl Fn(Row, usize) -> Row) -> impl Iterator<Item = Row> {
    (0..POLICIES.len())
        .map(move |policy| finish(Row::new().field("policy", name(POLICIES[policy])), policy))
}

/// The result of the policy with this name.
fn of<'r, T>(wanted: &str, results: &'r [T]) -> &'r T {
    let position = POLICIES.iter().position(|spec| name(spec) == wanted);
    &results[position.expect("the study has this policy")]
}

/// The names of the policies whose results pass `test`.
fn names_where<T>(results: &[T], test: impl Fn(&T) -> bool) -> Vec<&'static str> {
    let passing = POLICIES.iter().zip(results).filter(|(_, result)| test(result));
    passing.map(|(spec, _)| name(spec)).collect()
}
