//! A real cache, and threads that make requests of it.

use std::hint::black_box;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use pageclock::policy::AnyPolicy;
use pageclock::{Layout, PageCache, Request};

use super::names::Names;
use super::parts::{self, Disk, PAGE_SIZE, Probed, Threads};
use super::probe::{self, Probe, Record, nanoseconds};
use crate::access::Access;
use crate::cost::{Cell, requests_per_turn};
use crate::error::{Error, Result};
use crate::machine::{self, thread_time};

type Cache<'m> = PageCache<'m, Disk, Probed<'m, AnyPolicy>, Threads>;

pub struct Rig<'m> {
    pub cache: Cache<'m>,
    pub frames: usize,
    pub threads: usize,
}

/// How a run is made.
#[derive(Clone, Copy)]
pub struct Conditions {
    pub latency: Duration,
    pub probe: Probe,
}

impl Conditions {
    pub const UNTIMED: Self = Self { latency: Duration::ZERO, probe: Probe::Off };
}

/// What some runs took, in nanoseconds.
#[derive(Default)]
pub struct Sample {
    pub requests: u64,
    /// From the first thread's start to the last one's end.
    pub elapsed: f64,
    /// From start to end, added up over the threads.
    pub thread_time: f64,
    /// The part of that which they spent on a core.
    pub cpu_time: f64,
    pub record: Record,
    pub is_cut_short: bool,
}

impl Sample {
    pub fn merge(&mut self, other: Self) {
        self.requests += other.requests;
        self.elapsed += other.elapsed;
        self.thread_time += other.thread_time;
        self.cpu_time += other.cpu_time;
        self.record.merge(other.record);
        self.is_cut_short |= other.is_cut_short;
    }
}

/// Threads beyond the cores share the cache's CPUs, as they would in a kernel.
pub fn layout(cell: &Cell<'_>) -> Layout {
    Layout::new(cell.frames).page_size(PAGE_SIZE).cpus(cell.threads.min(machine::cores()))
}

impl<'m> Rig<'m> {
    /// An empty cache, which on one thread makes the choices of a `VirtualCache`.
    pub fn new(
        cell: &Cell<'_>,
        disk: Disk,
        names: &'m Names,
        seed: u64,
        memory: &'m mut [MaybeUninit<u8>],
    ) -> Result<Self> {
        let cache = PageCache::builder(disk)
            .policy(Probed { inner: cell.policy, names })
            .platform(Threads::default())
            .layout(layout(cell))
            .read_ahead(0)
            .dirty_limit(100)
            .seed(seed)
            .build(memory)
            .map_err(|error| Error::input(format!("policy `{}`: {error}", cell.spec)))?;
        Ok(Self { cache, frames: cell.frames, threads: cell.threads })
    }

    /// Has each thread take the next few requests, until there are none. So none gets ahead.
    pub fn replay(&self, accesses: &[Access], conditions: Conditions) -> Sample {
        // Aligned so that it shares no cache line with what the threads only read.
        #[repr(align(128))]
        struct Cursor(AtomicUsize);

        // Beside a transfer a turn costs nothing, and turns of one keep the trace's own order.
        let is_slow = !conditions.latency.is_zero();
        let len = if is_slow { 1 } else { requests_per_turn(self.frames, self.threads) };
        let cursor = Cursor(0.into());
        self.run(conditions, |client| {
            // Relaxed: the cursor guards no other data.
            while let Some(rest) = accesses.get(cursor.0.fetch_add(len, Relaxed)..) {
                rest.iter().take(len).for_each(|access| client.request(access));
            }
        })
    }

    /// Runs `work` on every thread at once. The caller's is the first, so that no core is left to it.
    pub fn run(&self, conditions: Conditions, work: impl Fn(&mut Client<'_, 'm>) + Sync) -> Sample {
        let ready = AtomicUsize::new(0);
        let run_one = |thread| {
            parts::become_cpu(thread, conditions.latency);
            probe::start(conditions.probe);
            let times_misses = conditions.probe == Probe::Tail;
            let mut client = Client {
                cache: &self.cache,
                thread,
                times_misses,
                requests: 0,
                has_given_up: false,
            };
            // Threads that slept here would wake too far apart. Relaxed: it guards no other data.
            ready.fetch_add(1, Relaxed);
            while ready.load(Relaxed) < self.threads {
                thread::yield_now();
            }
            let (cpu_start, start) = (thread_time(), Instant::now());
            work(&mut client);
            let (end, cpu_end) = (Instant::now(), thread_time());
            let sample = Sample {
                requests: client.requests,
                elapsed: 0.0,
                thread_time: nanoseconds(end - start),
                cpu_time: nanoseconds(cpu_end.saturating_sub(cpu_start).min(end - start)),
                record: probe::finish(),
                is_cut_short: client.has_given_up,
            };
            (start, end, sample)
        };
        thread::scope(|scope| {
            let others: Vec<_> =
                (1..self.threads).map(|thread| scope.spawn(move || run_one(thread))).collect();
            let (mut first_start, mut last_end, mut total) = run_one(0);
            for (start, end, sample) in others.into_iter().map(machine::join) {
                (first_start, last_end) = (first_start.min(start), last_end.max(end));
                total.merge(sample);
            }
            Sample { elapsed: nanoseconds(last_end - first_start), ..total }
        })
    }
}

/// One thread's way to the cache.
pub struct Client<'c, 'm> {
    cache: &'c Cache<'m>,
    pub thread: usize,
    pub has_given_up: bool,
    times_misses: bool,
    requests: u64,
}

impl Client<'_, '_> {
    #[inline]
    pub fn request(&mut self, access: &Access) {
        let request = Request::new(access.page).priority(access.priority);
        let served = if !access.is_write {
            self.cache.read(request).map(|guard| _ = black_box(&guard))
        } else if access.is_overwrite {
            self.cache.overwrite(request).map(|page| page.commit(|_| ()))
        } else {
            self.cache.write(request).map(|guard| _ = black_box(&guard))
        };
        served.expect("the device has every page, and never fails");
        self.requests += 1;
        if self.times_misses {
            probe::end_request(access.is_overwrite);
        }
    }
}
