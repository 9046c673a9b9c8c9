//! `replay --hit-ratio`: the smallest cache that reaches a hit ratio.
//!
//! Under `lru` and `min` a larger cache never has fewer hits, so narrowing an interval finds the
//! size exactly. Under other policies it can, so the search also tries some sizes below its answer.

use std::collections::BTreeMap;
use std::str::FromStr;

use pageclock::policy::AnyPolicy;

use super::{Cell, Counts, Engine, Replayed};
use crate::error::Result;
use crate::output::grouped;
use crate::spec::{Algorithm, MAX_FRAMES, Offline, Spec};
use crate::trace::Trace;

/// Each pass over the trace cuts an interval into this many parts.
const PARTS: usize = 4;
/// The sizes below an answer that must all fall short, in percent of it.
const CHECKED_BELOW: [usize; 5] = [98, 96, 94, 92, 90];

/// A hit ratio, in percent.
#[derive(Clone, Copy)]
pub struct Target(f64);

impl FromStr for Target {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let percent = text.trim().trim_end_matches('%').parse().ok();
        let percent = percent.filter(|&percent| percent > 0.0 && percent <= 100.0);
        percent.map(Self).ok_or("give a percentage over 0 and at most 100, such as 90")
    }
}

impl Target {
    pub fn ratio(self) -> f64 {
        self.0 / 100.0
    }

    fn is_reached_by(self, counts: &Counts) -> bool {
        // A decimal such as 14.3 is not exact in binary.
        counts.hit_ratio() >= self.ratio() * (1.0 - 4.0 * f64::EPSILON)
    }
}

/// The sizes at which one policy has been run.
struct Curve<'s> {
    spec: &'s Spec,
    known: BTreeMap<usize, Counts>,
}

impl Curve<'_> {
    fn smallest_reaching(&self, target: Target) -> Option<(usize, &Counts)> {
        let mut known = self.known.iter().map(|(&frames, counts)| (frames, counts));
        known.find(|(_, counts)| target.is_reached_by(counts))
    }

    /// The sizes that the search for `target` needs. Once it knows them all, it is over.
    fn wanted(&self, target: Target, distinct_pages: usize) -> Vec<usize> {
        let Some((high, _)) = self.smallest_reaching(target) else {
            // Pages that are read ahead need frames too.
            let reads_ahead = self.known.values().any(|counts| counts.prefetches > 0);
            let largest = (distinct_pages << usize::from(reads_ahead)).min(MAX_FRAMES);
            let ladder = std::iter::successors(Some(largest), |size| Some(size / PARTS));
            return ladder.take_while(|&size| size > 0).collect();
        };
        let low = self.known.range(..high).next_back().map_or(0, |(&frames, _)| frames);
        let is_exact = matches!(
            self.spec.algorithm,
            Algorithm::Online(AnyPolicy::Lru(_)) | Algorithm::Offline(Offline::Min)
        );
        if high - low > if is_exact { 1 } else { (high / 200).max(1) } {
            (1..PARTS).map(|part| (low + (high - low) * part / PARTS).max(low + 1)).collect()
        } else if is_exact {
            Vec::new()
        } else {
            CHECKED_BELOW.iter().map(|percent| (high * percent / 100).max(1)).collect()
        }
    }
}

/// A cache for each policy and target, and a sentence for each that no cache reaches.
pub fn search<'s>(
    trace: &mut Trace,
    specs: &'s [Spec],
    targets: &[Target],
    engine: Engine,
) -> Result<(Vec<Replayed<'s>>, Vec<String>)> {
    let distinct_pages = trace.survey()?.distinct_pages as usize;
    let mut curves: Vec<_> =
        specs.iter().map(|spec| Curve { spec, known: BTreeMap::new() }).collect();
    for pass in 1.. {
        let mut wanted = Vec::new();
        for (position, curve) in curves.iter().enumerate() {
            let sizes = targets.iter().flat_map(|&target| curve.wanted(target, distinct_pages));
            let new_sizes = sizes.filter(|frames| !curve.known.contains_key(frames));
            wanted.extend(new_sizes.map(|frames| (position, frames)));
        }
        wanted.sort_unstable();
        wanted.dedup();
        if wanted.is_empty() {
            break;
        }
        trace.set_stage(format!(", pass {pass}"));
        let cell = |&(position, frames): &(usize, usize)| Cell { spec: &specs[position], frames };
        let counts = engine.run(trace, &wanted.iter().map(cell).collect::<Vec<_>>())?;
        for ((position, frames), counts) in wanted.into_iter().zip(counts) {
            curves[position].known.insert(frames, counts);
        }
    }

    let (mut found, mut unreached) = (Vec::new(), Vec::new());
    for curve @ &Curve { spec, .. } in &curves {
        for &target in targets {
            if let Some((frames, counts)) = curve.smallest_reaching(target) {
                let (cell, counts) = (Cell { spec, frames }, counts.clone());
                found.push(Replayed { cell, counts, target: Some(target) });
                continue;
            }
            let most = curve.known.values().map(Counts::hit_ratio).fold(0.0, f64::max);
            unreached.push(format!(
                "{}: no cache reaches {}% under {}; the most is {:.2}%, with room for all {} pages",
                trace.name(),
                target.0,
                spec.typed,
                // Rounded down, so that it can be asked for.
                (most * 1e4).floor() / 100.0,
                grouped(distinct_pages as u64)
            ));
        }
    }
    Ok((found, unreached))
}
