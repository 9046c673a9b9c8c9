//! Choosing a seeded test's runs.

use std::ops::Range;

/// The seeds that `PAGECLOCK_SEEDS` names, or else the usual ones.
pub fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(range) = std::env::var("PAGECLOCK_SEEDS") else { return usual };
    let parse = |(first, end): (&str, &str)| Some(first.parse().ok()?..end.parse().ok()?);
    let seeds = range.split_once("..").and_then(parse).filter(|seeds| !seeds.is_empty());
    seeds.expect("PAGECLOCK_SEEDS must be a range of seeds, such as 0..1000")
}
