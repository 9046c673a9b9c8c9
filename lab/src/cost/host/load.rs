//! The synthetic load: a share of the resident pages is referenced, and then a burst of new ones misses.
//!
//! It asks the device which pages are resident, so every policy gets the same hits and misses.

use std::time::{Duration, Instant};

use super::rig::{Client, Conditions, Rig, Sample};
use crate::access::Access;

/// A round ends with the first burst that takes it past this.
const ROUND: Duration = Duration::from_millis(5);
/// A burst is cut short after this, beside its waits for the device. A policy that takes a lap for
/// every miss would need minutes.
const LONGEST_BURST: Duration = Duration::from_millis(200);
/// A burst replaces one frame in this many.
const BURST_DIVISOR: usize = 100;
/// Within a burst, the clock is read once in this many misses.
const MISSES_PER_READING: usize = 32;
/// The random masks that choose among 64 frames. They are drawn in advance, since a draw for each
/// frame would cost as much as its hit.
const MASKS: usize = 251;

/// A full cache, and the pages that it has not yet seen.
pub struct Loaded<'m> {
    pub rig: Rig<'m>,
    runs: u64,
}

impl<'m> Loaded<'m> {
    pub fn fill(rig: Rig<'m>) -> Self {
        rig.run(Conditions::UNTIMED, |client| {
            let frames = if client.thread == 0 { rig.frames } else { 0 };
            new_pages(0).take(frames).for_each(|access| client.request(&access));
        });
        Self { rig, runs: 0 }
    }

    pub fn apply(&mut self, load: f64, conditions: Conditions) -> Sample {
        self.runs += 1;
        let mut rng = fastrand::Rng::with_seed(self.runs);
        let mut mask = || (0..64).fold(0, |mask, bit| mask | u64::from(rng.f64() < load) << bit);
        let masks: Vec<u64> = (0..MASKS).map(|_| mask()).collect();
        self.rig.run(conditions, |client| self.work(client, &masks, conditions.latency))
    }

    /// Each thread references its own part of the frames.
    fn work(&self, client: &mut Client<'_, 'm>, masks: &[u64], latency: Duration) {
        let Rig { frames, threads, ref cache } = self.rig;
        let own = frames * client.thread / threads..frames * (client.thread + 1) / threads;
        let burst = own.len().div_ceil(BURST_DIVISOR).max(1);
        let mut pages = new_pages(self.runs * threads as u64 + client.thread as u64);
        let (mut masks, start) = (masks.iter().cycle(), Instant::now());
        // In a small cache a burst is too short to read the clock after each.
        let bursts_per_reading = MISSES_PER_READING.div_ceil(burst);
        for bursts in 1_usize.. {
            for (first, &mask) in own.clone().step_by(64).zip(&mut masks) {
                let mut mask = mask & u64::MAX >> (64 - (own.end - first).min(64));
                while mask != 0
                    && let Some(page) =
                        cache.device().resident(first + mask.trailing_zeros() as usize)
                {
                    client.request(&Access::new(page, false));
                    mask &= mask - 1;
                }
            }
            let mut first_reading = None;
            for (misses, access) in (1..=burst).zip(&mut pages) {
                client.request(&access);
                if misses.is_multiple_of(MISSES_PER_READING) {
                    let now = Instant::now();
                    if now - *first_reading.get_or_insert(now)
                        > LONGEST_BURST + 4 * latency * misses as u32
                    {
                        client.has_given_up = true;
                        return;
                    }
                }
            }
            if bursts.is_multiple_of(bursts_per_reading) && start.elapsed() > ROUND {
                return;
            }
        }
    }
}

/// Pages that no other `series` has. They go downwards and lie apart, so that none is read ahead.
fn new_pages(series: u64) -> impl Iterator<Item = Access> {
    (0..).map(move |serial: u64| Access::new(series << 32 | ((1 << 30) - serial) << 1, false))
}
