//! Orders the policies.

use super::Sweep;
use crate::error::Result;
use crate::output::Row;
use crate::policies::{bytes_per_frame, needs_only_bits};
use crate::replay::Counts;
use crate::significance::joint_scores;
use crate::spec::{Algorithm, Spec};

/// The position of `lru` among the specs.
pub const BASELINE: usize = 0;

pub const LEGEND: &str = "Score: the share of LRU's reads and write-backs that a policy avoids, \
    averaged over the sizes. Worst loss: the most points of hit ratio by which it trails LRU at one \
    size. Joint score: significant wins less losses against the other policies. All three count a \
    page read ahead against a policy, and the hit ratio does not. Reference bits enough: the policy \
    needs no more than the accessed bits of mapped pages.";

pub struct Standing<'s> {
    pub spec: &'s Spec,
    /// Its position among the specs.
    pub series: usize,
    /// Offline policies are shown, but have no rank.
    pub rank: Option<usize>,
    /// For each trace and size.
    pub hit_ratios: Vec<f64>,
    pub nanoseconds: f64,
    /// With the hits on pages read ahead, and without their cost.
    plain_hit_ratio: f64,
    pub score: f64,
    worst_loss: f64,
    joint_score: Option<f64>,
    pub bytes_per_frame: Option<usize>,
    pub needs_only_bits: bool,
    pub prefetches: bool,
    /// Over all traces and sizes.
    pages_read: u64,
    write_backs: u64,
    /// Whether writes made its transfers differ from its misses.
    pub has_writes: bool,
}

/// The hit ratio, with pages read ahead counted as misses.
pub fn net_hit_ratio(counts: &Counts) -> f64 {
    1.0 - (counts.misses + counts.prefetches) as f64 / counts.requests() as f64
}

/// The share of `baseline` that `own` avoids. Where every page is overwritten and all fit, the
/// baseline is 0, and any transfer counts as twice as many.
fn saving(own: u64, baseline: u64) -> f64 {
    if baseline == 0 { 0.0 - f64::from(own > 0) } else { 1.0 - own as f64 / baseline as f64 }
}

pub fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

/// The best first. Of equals, the one with less memory wins, and then the one listed first.
pub fn rank<'s>(specs: &'s [Spec], sweeps: &[Sweep]) -> Result<Vec<Standing<'s>>> {
    let standings = (0..specs.len()).map(|series| Standing::new(specs, series, sweeps));
    let mut standings = standings.collect::<Result<Vec<_>>>()?;
    standings.sort_by(|a, b| {
        b.score.total_cmp(&a.score).then(a.bytes_per_frame.cmp(&b.bytes_per_frame))
    });
    let online: Vec<_> =
        standings.iter_mut().filter(|each| each.bytes_per_frame.is_some()).collect();
    let hit_ratios: Vec<_> = online.iter().map(|standing| standing.hit_ratios.clone()).collect();
    for ((standing, joint_score), rank) in
        online.into_iter().zip(joint_scores(&hit_ratios)).zip(1..)
    {
        (standing.rank, standing.joint_score) = (Some(rank), Some(joint_score));
    }
    Ok(standings)
}

impl<'s> Standing<'s> {
    fn new(specs: &'s [Spec], series: usize, sweeps: &[Sweep]) -> Result<Self> {
        let cells = |series: usize| sweeps.iter().flat_map(move |sweep| &sweep.counts[series]);
        let timed = sweeps.iter().flat_map(|sweep| &sweep.counts[series][..sweep.timed_sizes]);
        let pairs = || cells(series).zip(cells(BASELINE));
        let losses = pairs().map(|(own, lru)| net_hit_ratio(lru) - net_hit_ratio(own));
        let policy = match &specs[series].algorithm {
            Algorithm::Online(policy) => Some(policy),
            Algorithm::Offline(_) => None,
        };
        Ok(Self {
            spec: &specs[series],
            series,
            rank: None,
            hit_ratios: cells(series).map(net_hit_ratio).collect(),
            nanoseconds: mean(timed.map(Counts::nanoseconds_per_request)),
            score: mean(pairs().map(|(own, lru)| saving(own.transfers(), lru.transfers()))),
            worst_loss: losses.fold(0.0, f64::max) * 100.0,
            plain_hit_ratio: mean(cells(series).map(Counts::hit_ratio)),
            prefetches: cells(series).any(|counts| counts.prefetches > 0),
            pages_read: cells(series).map(Counts::pages_read).sum(),
            write_backs: cells(series).map(|counts| counts.write_backs).sum(),
            has_writes: cells(series)
                .any(|counts| counts.write_backs + counts.breakdown.overwrites > 0),
            joint_score: None,
            bytes_per_frame: policy.map(bytes_per_frame),
            needs_only_bits: policy.map_or(Ok(false), needs_only_bits)?,
        })
    }

    pub fn hit_ratio(&self) -> f64 {
        mean(self.hit_ratios.iter().copied())
    }

    pub fn row(&self, is_recommended: bool) -> Row {
        Row::new()
            .field("rank", self.rank)
            .field("policy", &*self.spec.typed)
            .percent("score", self.score)
            .percent("hit_ratio", self.plain_hit_ratio)
            .detail("pages_read", self.pages_read)
            .field("write_backs", self.write_backs)
            .decimal("worst_loss", self.worst_loss, 2)
            .decimal("joint_score", self.joint_score, 1)
            .field("ns_per_request", self.rank.map(|_| self.nanoseconds.round() as u64))
            .field("bytes_per_frame", self.bytes_per_frame)
            .field("reference_bits_enough", self.needs_only_bits)
            .detail("recommended", is_recommended)
    }
}
