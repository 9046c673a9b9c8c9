//! Time on the host, in a real cache over a device that costs nothing.

use std::hint::black_box;
use std::mem::MaybeUninit;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use pageclock::platform::Parking;
use pageclock::policy::AnyPolicy;
use pageclock::{Layout, ObjectId, PageCache, PageId};

use super::probe::{self, FreeDevice, PAGE_SIZE, TimedLock, Times, nanoseconds};
use super::{Cell, Measured, Work};
use crate::error::{Error, Result};
use crate::machine;
use crate::output::{Row, grouped};

pub const CURVES: [(&str, &str); 4] = [
    ("Time for an eviction, mean", "nanoseconds"),
    ("Frames examined by the longest search", "frames examined"),
    ("Longest hold of the lock", "nanoseconds"),
    ("Time for a hit", "nanoseconds"),
];

/// A cell ends with the first burst of misses that takes it past this, or this far into one.
const BUDGET: Duration = Duration::from_millis(10);
/// A burst replaces one frame in this many.
const BURST_DIVISOR: usize = 100;
/// The clock's readings inside a timed miss: its own, and two for the lock.
const READINGS_IN_A_MISS: f64 = 3.0;

type Cache<'m> = PageCache<'m, FreeDevice, AnyPolicy, TimedLock>;

pub fn measure(cells: &[Cell<'_>], count: impl Fn(&Cell<'_>)) -> Result<Vec<Measured<4>>> {
    let bytes = cells.iter().map(|cell| layout(cell).bytes_for(&cell.policy)).max().unwrap_or(0);
    machine::check_memory(bytes as u64, "give fewer frames")?;
    let mut memory = Box::new_uninit_slice(bytes);
    let clock_cost = probe::clock_cost();
    let mut measured = Vec::new();
    // Filling a large cache takes far longer than measuring it, so its loads share one, lowest first.
    let is_same_cache = |a: &Cell<'_>, b: &Cell<'_>| {
        (a.spec, a.frames, a.threads) == (b.spec, b.frames, b.threads) && a.load() < b.load()
    };
    for loads in cells.chunk_by(is_same_cache) {
        let cache = filled(&loads[0], &mut memory, clock_cost)?;
        for (round, cell) in (0..).zip(loads) {
            measured.push(measure_one(cell, &cache, round, clock_cost));
            count(cell);
        }
    }
    Ok(measured)
}

fn layout(cell: &Cell<'_>) -> Layout {
    Layout::new(cell.frames).page_size(PAGE_SIZE).cpus(cell.threads)
}

fn filled<'m>(
    cell: &Cell<'_>,
    memory: &'m mut [MaybeUninit<u8>],
    clock_cost: f64,
) -> Result<Cache<'m>> {
    let cache = PageCache::builder(FreeDevice::new(cell.frames))
        .policy(cell.policy)
        .platform(TimedLock { parking: Parking::default(), clock_cost })
        .layout(layout(cell))
        .read_ahead(0)
        .build(memory)
        .map_err(Error::input)?;
    // Far from any trace's pages, and apart, so that none is read ahead for another.
    for frame in 0..cell.frames as u64 {
        drop(cache.read(page(1 << 40 | frame << 1)));
    }
    Ok(cache)
}

/// `round` counts the cells that have used this cache before.
fn measure_one(cell: &Cell<'_>, cache: &Cache<'_>, round: u64, clock_cost: f64) -> Measured<4> {
    let before = cache.stats();
    let start = Barrier::new(cell.threads);
    let mut total = thread::scope(|scope| {
        let start = &start;
        let spawn = |thread| {
            scope.spawn(move || {
                start.wait();
                Worker { cache, round, clock_cost, sample: Sample::default() }.run(cell, thread)
            })
        };
        let workers: Vec<_> = (0..cell.threads).map(spawn).collect();
        workers.into_iter().map(machine::join).fold(Sample::default(), Sample::merge)
    });
    let after = cache.stats();

    total.evictions.sort_by(f64::total_cmp);
    let count = total.evictions.len();
    let quantile = |share: f64| {
        total.evictions.get(((count as f64 * share).ceil() as usize).max(1) - 1).copied()
    };
    let mean = (count > 0).then(|| total.evictions.iter().sum::<f64>() / count as f64);
    let examined = (after.examined - before.examined) as f64
        / (after.evictions - before.evictions).max(1) as f64;
    let row = [
        ("hit_ns", total.hits.mean()),
        ("evict_ns_mean", mean),
        ("evict_ns_p99", quantile(0.99)),
        ("evict_ns_p999", quantile(0.999)),
        ("evict_ns_max", quantile(1.0)),
        ("lock_ns_mean", total.lock.mean()),
        ("lock_ns_max", Some(total.lock.longest)),
        ("examined_mean", Some(examined)),
    ]
    .into_iter()
    .fold(cell.row().field("threads", cell.threads), rounded)
    .field("examined_max", after.examined_max)
    .field("bytes_per_frame", Layout::overhead_per_frame(&cell.policy))
    .detail("evictions", count);
    let values =
        [mean, Some(after.examined_max as f64), Some(total.lock.longest), total.hits.mean()];
    Measured { row, values }
}

fn rounded(row: Row, (name, value): (&'static str, Option<f64>)) -> Row {
    let shown = match value {
        None => "-".into(),
        Some(value) if value < 100.0 => format!("{value:.1}"),
        Some(value) => grouped(value.round() as u64),
    };
    row.shown_as(name, value.map(|value| (value * 10.0).round() / 10.0), shown)
}

fn page(index: u64) -> PageId {
    PageId::new(ObjectId(0), index)
}

#[derive(Default)]
struct Sample {
    hits: Times,
    /// Each miss, from leaving the lock-free path to dropping the guard.
    evictions: Vec<f64>,
    lock: Times,
}

impl Sample {
    fn merge(mut self, other: Self) -> Self {
        self.hits.merge(&other.hits);
        self.evictions.extend(other.evictions);
        self.lock.merge(&other.lock);
        self
    }
}

struct Worker<'c, 'm> {
    cache: &'c Cache<'m>,
    round: u64,
    clock_cost: f64,
    sample: Sample,
}

impl Worker<'_, '_> {
    fn run(mut self, cell: &Cell<'_>, thread: usize) -> Sample {
        probe::start_timing();
        match cell.work {
            Work::Trace(requests) => {
                self.request(requests.iter().skip(thread).step_by(cell.threads))
            }
            Work::Load(load) => self.apply_load(cell, thread, load),
        }
        Sample { lock: probe::take_lock_holds(), ..self.sample }
    }

    /// References its share of this thread's frames, then misses, again and again.
    fn apply_load(&mut self, cell: &Cell<'_>, thread: usize, load: f64) {
        let frames = cell.frames * thread / cell.threads..cell.frames * (thread + 1) / cell.threads;
        let first_new = (2 + thread as u64) << 40 | self.round << 30;
        let mut new_pages = (0..).map(|serial: u64| (first_new + 2 * serial, false));
        let mut rng = fastrand::Rng::with_seed(thread as u64);
        let start = Instant::now();
        loop {
            let referenced = frames.clone().filter(|_| rng.f64() < load);
            let referenced: Vec<_> =
                referenced.map(|frame| (self.cache.device().resident(frame), false)).collect();
            self.request(referenced.into_iter());
            let burst_start = Instant::now();
            for _ in 0..frames.len().div_ceil(BURST_DIVISOR) {
                self.request(new_pages.by_ref().take(1));
                if burst_start.elapsed() > BUDGET {
                    break;
                }
            }
            if start.elapsed() > BUDGET {
                return;
            }
        }
    }

    /// Hits are too quick to time one by one, so they get what the misses leave of the whole.
    fn request(&mut self, requests: impl Iterator<Item = (u64, bool)>) {
        let (mut hits, mut missing) = (0, 0.0);
        let start = Instant::now();
        for (index, is_write) in requests {
            match is_write {
                true => drop(black_box(self.cache.write(page(index)))),
                false => drop(black_box(self.cache.read(page(index)))),
            }
            match probe::take_miss() {
                None => hits += 1,
                Some(began) => {
                    let time = nanoseconds(began.elapsed());
                    missing += time + self.clock_cost;
                    self.sample
                        .evictions
                        .push((time - READINGS_IN_A_MISS * self.clock_cost).max(0.0));
                }
            }
        }
        if hits > 0 {
            let total = (nanoseconds(start.elapsed()) - missing - self.clock_cost).max(0.0);
            self.sample.hits.merge(&Times { count: hits, total, longest: 0.0 });
        }
    }
}
