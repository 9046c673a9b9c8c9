//! Hits and misses on the host's threads.

use std::hint::black_box;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use pageclock::policy::{Adaptive, Clock, EClock, Elru, FifoSecondChance, GClock, WsClock};

use crate::caches::{
    Array, CopyingQuickCache, Moka, Ours, PolicyAlone, QuickCache, Scc, Shape, SpinLru, Subject,
};
use crate::comparison::Comparison;
use crate::devices::{CopyingDevice, FreeDevice};
use crate::{Benchmark, Result, requests};

const ROUNDS: usize = 21;
const ROUND: Duration = Duration::from_millis(40);
/// The requests between two looks at the clock.
const STRIDE: usize = 4096;

/// A cache's shape, and what each thread asks of it.
#[derive(Clone, Copy)]
struct Work {
    shape: Shape,
    stride: u64,
}

const fn hits(threads: usize) -> Work {
    let (frames, page_size) = (4096, 4096);
    // A sharded peer needs slack, or an unlucky shard evicts although all pages would fit.
    let shape = Shape {
        frames,
        pages: frames,
        page_size,
        peer_capacity: 2 * frames,
        threads,
        cpus: threads,
        reads_ahead: false,
    };
    Work { shape, stride: 1 }
}

/// With this many pages, about one request in five misses.
const fn mixed(threads: usize) -> Work {
    Work { shape: Shape { pages: 20_000, peer_capacity: 4096, ..hits(threads).shape }, stride: 1 }
}

const fn defaults(threads: usize) -> Work {
    Work { shape: Shape { reads_ahead: true, ..mixed(threads).shape }, ..mixed(threads) }
}

const fn million(threads: usize) -> Work {
    let (frames, hits) = (1_000_000, hits(threads));
    let shape =
        Shape { frames, pages: frames, page_size: 512, peer_capacity: 2 * frames, ..hits.shape };
    Work { shape, ..hits }
}

const fn strided(stride: u64) -> Work {
    Work { stride, ..hits(1) }
}

const fn laid_out_for(cpus: usize) -> Work {
    Work { shape: Shape { cpus, ..mixed(1).shape }, ..mixed(1) }
}

type Usual = Ours<EClock>;
type Copying<P> = Ours<P, CopyingDevice>;
type Quick = QuickCache;

macro_rules! benchmarks {
    ($($name:literal: $ours:ty, $work:expr, $against:literal, $theirs:ty $(, $their_work:expr)? $(=> $target:literal)?;)*) => {
        pub const BENCHMARKS: &[Benchmark] = &[$(Benchmark {
            name: $name,
            target: [$(Some($target),)? None][0],
            run: || {
                let their_work: Work = [$($their_work,)? $work][0];
                compare((<$ours>::new($work.shape), $work), $against, (<$theirs>::new(their_work.shape), their_work))
            },
        },)*];
    };
}

benchmarks! {
    "hit-1-thread": Usual, hits(1), "quick_cache", Quick => 1.5;
    "hit-2-threads": Usual, hits(2), "quick_cache", Quick => 3.5;
    "hit-scaling": Usual, hits(2), "ours on 1 thread", Usual, hits(1) => 1.8;
    "mixed-1-thread": Usual, mixed(1), "quick_cache", Quick => 1.0;
    "mixed-2-threads": Usual, mixed(2), "quick_cache", Quick => 1.15;
    "defaults-mixed-1-thread": Usual, defaults(1), "quick_cache", Quick;
    "defaults-mixed-2-threads": Usual, defaults(2), "quick_cache", Quick;
    "copying-1-thread": Copying<EClock>, mixed(1), "quick_cache of Arcs", CopyingQuickCache => 0.95;
    "copying-2-threads": Copying<EClock>, mixed(2), "quick_cache of Arcs", CopyingQuickCache => 1.15;
    "copying-scaling": Copying<EClock>, mixed(2), "ours on 1 thread", Copying<EClock>, mixed(1) => 1.6;

    "clock-mixed-1-thread": Ours<Clock>, mixed(1), "quick_cache", Quick => 1.2;
    "clock-mixed-2-threads": Ours<Clock>, mixed(2), "quick_cache", Quick => 1.3;
    "clock-copying-1-thread": Copying<Clock>, mixed(1), "quick_cache of Arcs", CopyingQuickCache => 1.0;
    "clock-copying-2-threads": Copying<Clock>, mixed(2), "quick_cache of Arcs", CopyingQuickCache => 1.25;
    "clock-copying-scaling": Copying<Clock>, mixed(2), "ours on 1 thread", Copying<Clock>, mixed(1) => 1.6;
    "adaptive-mixed-1-thread": Ours<Adaptive>, mixed(1), "quick_cache", Quick => 0.75;
    "adaptive-mixed-2-threads": Ours<Adaptive>, mixed(2), "quick_cache", Quick => 0.9;
    "adaptive-copying-1-thread": Copying<Adaptive>, mixed(1), "quick_cache of Arcs", CopyingQuickCache => 1.0;
    "adaptive-copying-2-threads": Copying<Adaptive>, mixed(2), "quick_cache of Arcs", CopyingQuickCache => 1.1;
    "adaptive-copying-scaling": Copying<Adaptive>, mixed(2), "ours on 1 thread", Copying<Adaptive>, mixed(1) => 1.6;

    "arc-values-hit-1-thread": Usual, hits(1), "quick_cache of Arcs", QuickCache<Arc<[u8]>>;
    "arc-values-hit-2-threads": Usual, hits(2), "quick_cache of Arcs", QuickCache<Arc<[u8]>>;
    "moka-hit-1-thread": Usual, hits(1), "moka", Moka;
    "moka-hit-2-threads": Usual, hits(2), "moka", Moka;
    "moka-mixed-2-threads": Usual, mixed(2), "moka", Moka;
    "scc-hit-1-thread": Usual, hits(1), "scc", Scc;
    "scc-hit-2-threads": Usual, hits(2), "scc", Scc;
    "scc-mixed-2-threads": Usual, mixed(2), "scc", Scc;
    "lru-hit-1-thread": Usual, hits(1), "lru behind a spin lock", SpinLru;
    "lru-hit-2-threads": Usual, hits(2), "lru behind a spin lock", SpinLru;
    "lru-mixed-2-threads": Usual, mixed(2), "lru behind a spin lock", SpinLru;
    "array-hit-1-thread": Usual, hits(1), "a bare array", Array;

    "adaptive-hit-1-thread": Ours<Adaptive>, hits(1), "quick_cache", Quick;
    "adaptive-hit-2-threads": Ours<Adaptive>, hits(2), "quick_cache", Quick;
    "elru-hit-1-thread": Ours<Elru>, hits(1), "quick_cache", Quick;
    "elru-hit-2-threads": Ours<Elru>, hits(2), "quick_cache", Quick;
    "elru-mixed-1-thread": Ours<Elru>, mixed(1), "quick_cache", Quick;
    "elru-mixed-2-threads": Ours<Elru>, mixed(2), "quick_cache", Quick;
    "gclock-mixed-1-thread": Ours<GClock>, mixed(1), "quick_cache", Quick;
    "gclock-mixed-2-threads": Ours<GClock>, mixed(2), "quick_cache", Quick;
    "wsclock-mixed-1-thread": Ours<WsClock>, mixed(1), "quick_cache", Quick;
    "wsclock-mixed-2-threads": Ours<WsClock>, mixed(2), "quick_cache", Quick;
    "second-chance-mixed-1-thread": Ours<FifoSecondChance>, mixed(1), "quick_cache", Quick;
    "second-chance-mixed-2-threads": Ours<FifoSecondChance>, mixed(2), "quick_cache", Quick;
    "policy-alone-mixed-1-thread": PolicyAlone, mixed(1), "quick_cache", Quick;
    "exclusive-hit-1-thread": Ours<EClock, FreeDevice, true>, hits(1), "quick_cache, reading", Quick => 0.85;
    "exclusive-hit-2-threads": Ours<EClock, FreeDevice, true>, hits(2), "quick_cache, reading", Quick => 1.0;
    "million-hit-1-thread": Usual, million(1), "quick_cache", Quick;
    "million-hit-2-threads": Usual, million(2), "quick_cache", Quick;
    "crowded-hit-8-threads": Usual, hits(8), "quick_cache", Quick;
    "crowded-mixed-8-threads": Usual, mixed(8), "quick_cache", Quick;
    "slots-of-64-cpus": Usual, laid_out_for(64), "ours with those of 1", Usual, mixed(1);
    "stride-64": Usual, strided(1 << 6), "ours without a stride", Usual, hits(1) => 0.67;
    "stride-4096": Usual, strided(1 << 12), "ours without a stride", Usual, hits(1) => 0.67;
    "stride-1048576": Usual, strided(1 << 20), "ours without a stride", Usual, hits(1) => 0.67;
}

fn compare(
    (ours, our_work): (impl Subject, Work),
    against: &'static str,
    (theirs, their_work): (impl Subject, Work),
) -> Result<Comparison> {
    let (our_requests, their_requests) = (prepare(&ours, our_work), prepare(&theirs, their_work));
    let mut result = Comparison::interleave(
        against,
        ROUNDS,
        || Ok(rate(&ours, &our_requests)),
        || Ok(rate(&theirs, &their_requests)),
    )?;
    if our_work.shape.pages > our_work.shape.frames
        && let Some(ours) = ours.miss_ratio(&our_requests[0])
        && let Some(theirs) = theirs.miss_ratio(&their_requests[0])
    {
        result.note = format!("misses: {:.1}% and {:.1}%", ours * 100.0, theirs * 100.0);
    }
    Ok(result)
}

/// Loads every page once, and gives each thread its requests.
fn prepare(subject: &impl Subject, Work { shape, stride }: Work) -> Vec<Vec<u64>> {
    let pages = shape.pages;
    (0..pages as u64).for_each(|page| _ = subject.touch(page * stride));
    let count = (4 * pages).max(1 << 18).next_multiple_of(STRIDE);
    let draw = |thread| {
        requests::zipf(pages, count, 1 + thread as u64).iter().map(|page| page * stride).collect()
    };
    (0..shape.threads).map(draw).collect()
}

/// Millions of requests a second, over all threads, in one stretch of time.
fn rate(subject: &impl Subject, requests: &[Vec<u64>]) -> f64 {
    // Neither publishes anything, so they are `Relaxed`, with no partner.
    let (is_over, done) = (AtomicBool::new(false), AtomicUsize::new(0));
    let (ready, start) = (Barrier::new(requests.len()), std::sync::OnceLock::new());
    thread::scope(|scope| {
        for requests in requests {
            scope.spawn(|| {
                ready.wait();
                let start = start.get_or_init(Instant::now);
                for part in requests.chunks(STRIDE).cycle().take_while(|_| !is_over.load(Relaxed)) {
                    black_box(subject.touch_all(part));
                    done.fetch_add(part.len(), Relaxed);
                    if start.elapsed() > ROUND {
                        is_over.store(true, Relaxed);
                    }
                }
            });
        }
    });
    done.into_inner() as f64 / start.wait().elapsed().as_secs_f64() / 1e6
}
