//! The library's policies, each in a cache without data.

use std::mem::MaybeUninit;
use std::time::Duration;

use pageclock::Arena;
use pageclock::policy::{AnyPolicy, VirtualCache};

use super::Counts;
use crate::error::{Error, Result};
use crate::machine::thread_time;
use crate::trace::Access;

pub type Cache<'m> = VirtualCache<'m, AnyPolicy>;

pub fn bytes(policy: &AnyPolicy, frames: usize) -> usize {
    VirtualCache::footprint(policy).bytes(frames)
}

/// Memory for [`cache`].
pub fn memory(policy: &AnyPolicy, frames: usize) -> Result<Vec<MaybeUninit<u8>>> {
    let (mut memory, bytes) = (Vec::new(), bytes(policy, frames));
    memory.try_reserve_exact(bytes).map_err(|_| {
        Error::input(format!("{frames} frames need {} MiB of memory; ask for fewer", bytes >> 20))
    })?;
    memory.resize_with(bytes, MaybeUninit::uninit);
    Ok(memory)
}

pub fn cache<'m>(
    policy: &AnyPolicy,
    frames: usize,
    memory: &'m mut [MaybeUninit<u8>],
) -> Result<Cache<'m>> {
    VirtualCache::new(policy, frames, &mut Arena::from(memory))
        .map_err(|error| Error::input(format!("policy `{}`: {error}", policy.name())))
}

/// Makes one request, and says whether it hit.
#[inline]
pub fn request(cache: &mut Cache, access: &Access) -> bool {
    if access.is_write { cache.write(access.page).hit } else { cache.read(access.page).hit }
}

/// A cache that is fed in batches, and timed.
pub struct Simulation<'m> {
    cache: Cache<'m>,
    window: u64,
    left_in_window: u64,
    timeline: Vec<u64>,
    cpu_time: Duration,
}

impl<'m> Simulation<'m> {
    pub fn new(cache: Cache<'m>, window: Option<u64>) -> Self {
        let window = window.unwrap_or(u64::MAX);
        Self {
            cache,
            window,
            left_in_window: window,
            timeline: Vec::new(),
            cpu_time: Duration::ZERO,
        }
    }

    pub fn feed(&mut self, mut batch: &[Access]) {
        let start = thread_time();
        while !batch.is_empty() {
            let run;
            (run, batch) = batch.split_at(self.left_in_window.min(batch.len() as u64) as usize);
            for access in run {
                request(&mut self.cache, access);
            }
            self.left_in_window -= run.len() as u64;
            if self.left_in_window == 0 {
                self.timeline.push(self.cache.tally().hits);
                self.left_in_window = self.window;
            }
        }
        self.cpu_time += thread_time().saturating_sub(start);
    }

    pub fn finish(self) -> Counts {
        let tally = self.cache.tally();
        Counts {
            hits: tally.hits,
            misses: tally.misses,
            prefetches: tally.prefetches,
            write_backs: tally.write_backs,
            examined_max: tally.examined_max,
            cpu_time: self.cpu_time,
            timeline: self.timeline,
        }
    }
}
