//! How long single hits, misses and turns of the lock take.

use super::Counts;
use super::rig::Sample;
use crate::output::{Row, grouped};

/// In nanoseconds. A kind of event that never happened has no time.
pub struct Tail {
    hit: Option<f64>,
    /// The mean, the 99th and 99.9th percentiles, and the longest.
    miss: [Option<f64>; 4],
    lock_mean: Option<f64>,
    pub lock_max: f64,
    pub lock_per_request: f64,
    counts: Counts,
}

impl Tail {
    pub(super) fn new(
        Sample { requests, thread_time, record, .. }: Sample,
        counts: &Counts,
    ) -> Self {
        let mut misses = record.misses;
        misses.sort_by(f64::total_cmp);
        let count = misses.len() as f64;
        let quantile =
            |share: f64| misses.get(((count * share).ceil() as usize).max(1) - 1).copied();
        let mean = (count > 0.0).then(|| misses.iter().sum::<f64>() / count);
        // Hits are too quick to time one by one, so they get what the misses leave of the whole.
        let hits = requests as f64 - count;
        Self {
            hit: (hits > 0.0).then(|| (thread_time - record.missing).max(0.0) / hits),
            miss: [mean, quantile(0.99), quantile(0.999), quantile(1.0)],
            lock_mean: record.lock_holds.mean(),
            lock_max: record.lock_holds.longest,
            lock_per_request: record.lock_holds.total / requests as f64,
            counts: *counts,
        }
    }

    pub fn row(&self) -> Row {
        let Counts { evictions, examined, examined_max, .. } = self.counts;
        [
            ("hit_ns", self.hit),
            ("evict_ns_mean", self.miss[0]),
            ("evict_ns_p99", self.miss[1]),
            ("evict_ns_p999", self.miss[2]),
            ("evict_ns_max", self.miss[3]),
            ("lock_ns_mean", self.lock_mean),
            ("lock_ns_max", Some(self.lock_max)),
        ]
        .into_iter()
        .fold(Row::new(), |row, (name, time)| {
            let shown = time.map_or("-".into(), |time| grouped(time.round() as u64));
            row.shown_as(name, time.map(to_tenths), shown)
        })
        .detail("examined_mean", to_tenths(examined as f64 / evictions.max(1) as f64))
        .field("examined_max", examined_max)
        .detail("evictions", evictions)
    }
}

fn to_tenths(number: f64) -> f64 {
    (number * 10.0).round() / 10.0
}
