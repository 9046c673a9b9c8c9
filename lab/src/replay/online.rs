//! The library's policies, each in a cache without data.

use std::mem::MaybeUninit;
use std::time::Duration;

use pageclock::policy::{AnyPolicy, Outcome, Policy, Tally, VirtualCache};
use pageclock::{Arena, Request};

use super::counts::{Breakdown, Counts};
use crate::access::Access;
use crate::error::{Error, Result};
use crate::machine::{self, thread_time};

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
    machine::prefer_huge_pages(&mut memory);
    Ok(memory)
}

pub fn cache<'m>(
    policy: &AnyPolicy,
    frames: usize,
    memory: &'m mut [MaybeUninit<u8>],
) -> Result<Cache<'m>> {
    start(policy, policy.name(), frames, memory)
}

fn start<'m, P: Policy>(
    policy: &P,
    name: &str,
    frames: usize,
    memory: &'m mut [MaybeUninit<u8>],
) -> Result<VirtualCache<'m, P>> {
    VirtualCache::new(policy, frames, &mut Arena::from(memory))
        .map_err(|error| Error::input(format!("policy `{name}`: {error}")))
}

/// Makes one request, and says whether it hit.
#[inline]
pub fn request(cache: &mut VirtualCache<impl Policy>, access: &Access) -> bool {
    outcome(cache, access).hit
}

#[inline]
pub fn outcome(cache: &mut VirtualCache<impl Policy>, access: &Access) -> Outcome {
    let request = Request::new(access.page).priority(access.priority);
    if access.is_write { cache.write(request) } else { cache.read(request) }
}

/// A cache that takes many requests for each dynamic call.
trait Batched {
    fn run(&mut self, accesses: &[Access], breakdown: &mut Breakdown) -> Tally;
}

impl<P: Policy> Batched for VirtualCache<'_, P> {
    fn run(&mut self, accesses: &[Access], breakdown: &mut Breakdown) -> Tally {
        for access in accesses {
            breakdown.note(access.class, access.is_overwrite, request(self, access));
        }
        self.tally()
    }
}

/// A cache compiled for its policy, as a kernel's would be, which saves a tenth to a fifth of the
/// instructions. A policy that is not listed runs through `AnyPolicy`.
fn specialised<'m>(
    policy: &AnyPolicy,
    frames: usize,
    memory: &'m mut [MaybeUninit<u8>],
) -> Result<Box<dyn Batched + 'm>> {
    macro_rules! choose {
        ($($variant:ident)*) => {
            match policy {
                $(AnyPolicy::$variant(inner) => Box::new(start(inner, policy.name(), frames, memory)?),)*
                _ => Box::new(cache(policy, frames, memory)?),
            }
        };
    }
    Ok(choose! {
        Adaptive Clock GClock EClock WsClock FifoSecondChance Elru Lru Fifo Lifo Mru Random SFifo
        W2r Sieve Lfu Lfuda Mfu Lru2 Lrfu Fbr TwoQ TwoQSimple S3Fifo Lirs ClockPro Arc Car Cart
    })
}

/// A cache that is fed in batches, and timed.
pub struct Simulation<'m> {
    cache: Box<dyn Batched + 'm>,
    window: u64,
    left_in_window: u64,
    timeline: Vec<u64>,
    cpu_time: Duration,
    breakdown: Breakdown,
}

impl<'m> Simulation<'m> {
    pub fn new(
        policy: &AnyPolicy,
        frames: usize,
        memory: &'m mut [MaybeUninit<u8>],
        window: Option<u64>,
    ) -> Result<Self> {
        let (cache, window) = (specialised(policy, frames, memory)?, window.unwrap_or(u64::MAX));
        Ok(Self {
            cache,
            window,
            left_in_window: window,
            timeline: Vec::new(),
            cpu_time: Duration::ZERO,
            breakdown: Breakdown::default(),
        })
    }

    pub fn feed(&mut self, mut batch: &[Access]) {
        let start = thread_time();
        while !batch.is_empty() {
            let run;
            (run, batch) = batch.split_at(self.left_in_window.min(batch.len() as u64) as usize);
            let tally = self.cache.run(run, &mut self.breakdown);
            self.left_in_window -= run.len() as u64;
            if self.left_in_window == 0 {
                self.timeline.push(tally.hits);
                self.left_in_window = self.window;
            }
        }
        self.cpu_time += thread_time().saturating_sub(start);
    }

    pub fn finish(mut self) -> Counts {
        let tally = self.cache.run(&[], &mut self.breakdown);
        Counts {
            hits: tally.hits,
            misses: tally.misses,
            prefetches: tally.prefetches,
            write_backs: tally.write_backs,
            examined_max: tally.examined_max,
            cpu_time: self.cpu_time,
            timeline: self.timeline,
            breakdown: self.breakdown,
        }
    }
}
