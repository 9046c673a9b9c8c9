//! ECLOCK against CLOCK, with a reference bit and without one: section 3.4.

use std::cell::Cell;

use pageclock::policy::{Frames, Policy, Replacer, Tracking, VirtualCache};
use pageclock::{Arena, ConfigError, Footprint, PageId, Request};

use super::{ELRU, Tree, Trees};
use crate::error::{Error, Result};
use crate::output::{Row, grouped};
use crate::plot::{Axis, Plot};
use crate::replay::online;
use crate::spec::parse_policy;
use crate::study::bench::{Bench, over_sizes, percent, position_of_max, ratio, with_percents};
use crate::study::finding::{Finding, POINTS, RARITY, largest, mean};
use crate::workload::btree::TRANSACTION;

/// The thesis's hand always takes all its ticks, as the one for soft faults does.
const SPECS: [&str; 4] = ["clock", "eclock:aging=0:min_ticks=8", "eclock:aging=0:soft=1", ELRU];
const HEADINGS: [&str; 4] = ["clock", "eclock", "eclock_soft", "elru"];
const CLOCK: usize = 0;
const ECLOCK: usize = 1;
const SOFT: usize = 2;
const SIZES: [usize; 6] = [64, 512, 2048, 4096, 8192, 16_384];

/// One workload at one size, counted after the cache has filled.
struct Case {
    workload: String,
    has_scan: bool,
    frames: usize,
    /// The lookups' hit ratio, by policy.
    ratios: Vec<f64>,
    /// The share of ECLOCK's victims whose bit was set.
    bad_replacements: f64,
}

impl Case {
    fn lead(&self, first: usize, second: usize) -> f64 {
        (self.ratios[first] - self.ratios[second]) * 100.0
    }

    fn place(&self) -> String {
        format!("{} in {} frames", self.workload, grouped(self.frames as u64))
    }
}

pub fn run(bench: &mut Bench, trees: &Trees) -> Result<()> {
    let mut cases = Vec::new();
    for tree in [&trees.fixed, &trees.fixed_scanned, &trees.moving, &trees.moving_scanned] {
        cases.extend(compare(bench, tree)?);
    }
    bench.record(judge(&cases));
    Ok(())
}

fn compare(bench: &mut Bench, tree: &Tree) -> Result<Vec<Case>> {
    let results = bench.grid(&SIZES, &SPECS, |&frames, spec| measure(tree, spec, frames))?;
    let cases = Vec::from_iter(SIZES.into_iter().zip(results).map(|(frames, results)| Case {
        workload: tree.name.split(':').take(1).collect(),
        has_scan: tree.scan > 0,
        frames,
        ratios: results.iter().map(|&(ratio, _)| ratio).collect(),
        bad_replacements: results[ECLOCK].1,
    }));
    let title = format!("{}: ECLOCK, once the cache is full", tree.name);
    let rows = cases.iter().map(|case| {
        let row = Row::new().detail("workload", &*tree.name).field("frames", case.frames);
        with_percents(row, &HEADINGS, &case.ratios)
            .percent("bad_replacements", case.bad_replacements)
    });
    let empty = Plot::new(&title, Axis::log("frames"), Axis::percent("hit ratio of lookups"));
    bench.report.heading(title);
    bench.report.text(
        "The hit ratio of lookups from the first eviction on. A bad replacement is an eviction by \
         ECLOCK of a page whose reference bit is set.",
    );
    bench.report.table("eclock", rows);
    bench.report.plot(HEADINGS.iter().enumerate().fold(empty, |plot, (policy, heading)| {
        plot.curve(heading, over_sizes(&SIZES, cases.iter().map(|case| case.ratios[policy])))
    }));
    Ok(cases)
}

/// The lookups' hit ratio from the first eviction on, and the share of victims that were referenced.
fn measure(tree: &Tree, spec: &str, frames: usize) -> Result<(f64, f64)> {
    let referenced_victims = Cell::new(0);
    let policy = Audited { inner: parse_policy(spec)?, referenced_victims: &referenced_victims };
    let mut memory = online::memory(&policy.inner, frames)?;
    let mut cache = VirtualCache::new(&policy, frames, &mut Arena::from(&mut *memory))
        .map_err(Error::failed)?;
    let mut hits = Vec::new();
    for (position, access) in tree.trace.iter().enumerate() {
        let hit = online::request(&mut cache, access);
        let is_lookup = position % (TRANSACTION + tree.scan) < TRANSACTION;
        hits.extend((is_lookup && cache.tally().evictions > 0).then_some(hit));
    }
    Ok((ratio(&hits), f64::from(referenced_victims.get()) / cache.tally().evictions as f64))
}

/// A policy, or its replacer, that counts the victims whose reference bit was set.
struct Audited<'c, T> {
    inner: T,
    referenced_victims: &'c Cell<u32>,
}

impl<'c, P: Policy> Policy for Audited<'c, P> {
    type Replacer<'m> = Audited<'c, P::Replacer<'m>>;

    const FOOTPRINT: Footprint = P::FOOTPRINT;

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> std::result::Result<Self::Replacer<'m>, ConfigError> {
        let inner = self.inner.start(frames, arena)?;
        Ok(Audited { inner, referenced_victims: self.referenced_victims })
    }
}

impl<R: Replacer> Replacer for Audited<'_, R> {
    fn tracking(&self) -> Tracking {
        self.inner.tracking()
    }

    fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        self.inner.admit(frame, request, frames);
    }

    fn touch(&mut self, frame: usize, priority: u8, frames: &mut impl Frames) {
        self.inner.touch(frame, priority, frames);
    }

    fn evict(&mut self, incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        let victim = self.inner.evict(incoming, frames)?;
        self.referenced_victims.update(|count| count + u32::from(frames.references(victim) != 0));
        Some(victim)
    }

    fn remove(&mut self, frame: usize) {
        self.inner.remove(frame);
    }

    fn resize(&mut self, capacity: usize) {
        self.inner.resize(capacity);
    }
}

fn judge(cases: &[Case]) -> [Finding; 6] {
    let beats_clock = |printed, policy, has_scan| {
        let chosen = cases.iter().filter(|case| case.has_scan == has_scan);
        let lead = mean(chosen.map(|case| case.lead(policy, CLOCK)));
        Finding::new(printed, format!("by {lead:.1} points on average"), lead >= POINTS).by_points()
    };
    let worst_by = |figure: fn(&Case) -> f64| &cases[position_of_max(cases.iter().map(figure))];
    let (lossiest, rashest) =
        (worst_by(|case| case.lead(CLOCK, ECLOCK)), worst_by(|case| case.bad_replacements));
    let soft_loss = largest(cases.iter().map(|case| case.lead(ECLOCK, SOFT)));
    [
        beats_clock("Beside a scan, ECLOCK gives lookups more hits than CLOCK", ECLOCK, true),
        beats_clock("It does so without a scan too", ECLOCK, false),
        Finding::new(
            "On the B-tree it is no worse than CLOCK",
            format!(
                "it trails by up to {:.1} points, on {}",
                lossiest.lead(CLOCK, ECLOCK),
                lossiest.place()
            ),
            lossiest.lead(CLOCK, ECLOCK) <= POINTS,
        )
        .by_points(),
        Finding::new(
            "Its bad replacements are rare",
            format!(
                "{} of victims on average, and {} on {}",
                percent(mean(cases.iter().map(|case| case.bad_replacements))),
                percent(rashest.bad_replacements),
                rashest.place()
            ),
            rashest.bad_replacements * RARITY as f64 <= 1.0,
        )
        .by_rarity(),
        beats_clock("Beside a scan it beats CLOCK by soft faults too", SOFT, true),
        Finding::new(
            "Soft faults match reference bits",
            format!("they lose up to {soft_loss:.1} points"),
            soft_loss <= POINTS,
        )
        .by_points(),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::access::Access;
    use crate::study::finding::gives_both_answers;

    #[test]
    fn a_bad_replacement_evicts_a_page_whose_bit_is_set() {
        // The hand lifts 0 when 4 misses. When 6 misses it does not reach 3, which was just used.
        let trace = [0, 1, 2, 3, 0, 4, 5, 3, 6].map(|page| Access::new(page, false)).into();
        let tree = Tree { name: String::new(), scan: 0, trace };
        assert_eq!(measure(&tree, "eclock:lists=3:ticks=2", 4).unwrap(), (0.25, 1.0 / 3.0));
        assert_eq!(measure(&tree, "clock", 4).unwrap().1, 0.0);
    }

    #[test]
    fn findings_give_both_answers() {
        let with = |ratios: [f64; 3], bad_replacements| {
            judge(&[false, true].map(|has_scan| Case {
                workload: String::new(),
                has_scan,
                frames: 64,
                ratios: ratios.into(),
                bad_replacements,
            }))
        };
        gives_both_answers(with([0.5, 0.55, 0.546], 0.09), with([0.5, 0.49, 0.48], 0.11));
    }
}
