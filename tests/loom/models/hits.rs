//! A hit against eviction and refill, by slot, count or exclusively. Readers and writers. The hit
//! buffer against its drain.
//!
//! Under loom a CPU has one reader slot, so a guard on a second page forces a counted reader.

use std::sync::Arc;

use pageclock::policy::{Clock, Frames, Policy, Replacer, Tracking};
use pageclock::{Arena, ConfigError, Footprint, PageId, Request};

use crate::support::*;

#[test]
fn hit_against_eviction_and_refill() {
    model(|| {
        let cache = holding(1, &[0]);
        let (hit, _) =
            race(&cache, |cache| look(cache, 0), |cache| (bump(cache, 1), look(cache, 1)));
        assert!(matches!(hit, None | Some(0)));
    });
}

#[test]
fn counted_hit_against_eviction_and_refill() {
    model(|| {
        let cache = holding(2, &[0, 9]);
        let _slot = cache.lookup(page(9)).unwrap();
        let (hit, miss) = race(&cache, |cache| look(cache, 0), |cache| get(cache, page(1)));
        assert!(matches!((hit, miss), (None | Some(0), Ok(0))));
    });
}

#[test]
fn exclusive_hit_against_eviction_and_refill() {
    model(|| {
        let cache = holding(1, &[0]);
        assert_eq!(race(&cache, |cache| bump(cache, 0), |cache| get(cache, page(1))), (1, Ok(0)));
        assert_eq!((get(&cache, page(0)), get(&cache, page(1))), (Ok(1), Ok(0)));
    });
}

#[test]
fn reader_against_writer() {
    for is_counted in [false, true] {
        model(move || {
            let cache = holding(2, &[0, 9]);
            let _slot = is_counted.then(|| cache.lookup(page(9)).unwrap());
            let (seen, _) = race(&cache, |cache| get(cache, page(0)), |cache| bump(cache, 0));
            assert!(matches!(seen, Ok(0 | 1)));
        });
    }
}

fn race_first_hit_against_writer<P: Policy>(cache: &Arc<Cache<P>>)
where
    Cache<P>: Send + Sync + 'static,
{
    get(cache, page(0)).unwrap();
    let (seen, _) = race(cache, |cache| look(cache, 0), |cache| bump(cache, 0));
    assert!(matches!(seen, None | Some(0 | 1)));
}

/// Under CLOCK a page's first hit leaves `SLOTTED` clear, so the writer waits on the count alone.
#[test]
fn reader_against_writer_that_looks_at_no_slot() {
    model(|| race_first_hit_against_writer(&build(plan(1).policy(Clock::new()))));
}

/// With few CPUs `SLOTTED` is never cleared, so even the first hit after a write takes a slot.
#[test]
fn reader_against_writer_where_every_hit_takes_a_slot() {
    model(|| race_first_hit_against_writer(&build(plan(1).layout(layout(1).cpus(1)))));
}

/// A writer that finds no reader clears `SLOTTED`, and later ones then look at no slot.
#[test]
fn a_reader_against_writers_that_stop_looking_at_the_slots() {
    model(|| {
        let cache = holding(1, &[0]);
        look(&cache, 0);
        let read_twice = |cache: &Cache| [look(cache, 0), look(cache, 0)];
        let (seen, _) = race(&cache, read_twice, |cache| (bump(cache, 0), bump(cache, 0)));
        assert!(seen.into_iter().flatten().is_sorted());
    });
}

#[test]
fn writer_against_a_reader_that_keeps_coming_back() {
    model(|| {
        let cache = holding(1, &[0]);
        let reader = |cache: &Cache| {
            while get(cache, page(0)) == Ok(0) {
                loom::thread::yield_now()
            }
        };
        race(&cache, reader, |cache| bump(cache, 0));
    });
}

#[test]
fn writer_against_writer() {
    model(|| {
        let cache = holding(1, &[0]);
        let (first, second) = race(&cache, |cache| bump(cache, 0), |cache| bump(cache, 0));
        assert_eq!(
            (first + second, cache.sync(FILE), cache.device().durable(page(0))),
            (3, Ok(()), 2)
        );
    });
}

#[test]
fn hit_against_a_sweep_that_clears_references() {
    model(|| {
        let cache = build(plan(2).policy(Clock::default()));
        [0, 1, 0, 1].into_iter().for_each(|index| _ = get(&cache, page(index)));
        let hits = |cache: &Cache<Clock>| [look(cache, 0), look(cache, 1)];
        assert_eq!(race(&cache, hits, |cache| get(cache, page(2))).1, Ok(0));
    });
}

/// Evicts nothing, and keeps the priority of each touch.
#[derive(Default)]
struct Recorder(Vec<u8>);

impl Policy for Recorder {
    type Replacer<'m> = Self;

    const FOOTPRINT: Footprint = Footprint::ZERO;

    fn start(&self, _: usize, _: &mut Arena<'_>) -> Result<Self, ConfigError> {
        Ok(Self::default())
    }
}

impl Replacer for Recorder {
    fn tracking(&self) -> Tracking {
        Tracking::Ordered
    }

    fn admit(&mut self, _: usize, _: &Request, _: &mut impl Frames) {}

    fn touch(&mut self, _: usize, priority: u8, _: &mut impl Frames) {
        self.0.push(priority);
    }

    fn evict(&mut self, _: Option<PageId>, _: &mut impl Frames) -> Option<usize> {
        None
    }

    fn remove(&mut self, _: usize) {}
}

fn hit(cache: &Cache<Recorder>, priority: u8) {
    drop(cache.read(Request::new(page(0)).priority(priority)).unwrap());
}

/// Each hit is delivered once or counted as dropped.
fn delivered(cache: &Cache<Recorder>, hits: u64) -> Vec<u8> {
    let (touches, stats) = (cache.with_replacer(|recorder| recorder.0.clone()), cache.stats());
    assert_eq!((stats.hits, touches.len() as u64 + stats.dropped_hits), (hits, hits));
    touches
}

#[test]
fn hit_buffer_against_its_drain() {
    model(|| {
        let cache = build(plan(1).policy(Recorder::default()));
        get(&cache, page(0)).unwrap();
        hit(&cache, 1);
        // The buffer holds two.
        let hits = |cache: &_| (2..=3).for_each(|priority| hit(cache, priority));
        race(&cache, hits, |cache| cache.needs_cleaning());
        let touches = delivered(&cache, 3);
        assert!(touches.is_sorted_by(|earlier, later| earlier < later), "{touches:?}");
    });
}

#[test]
fn two_threads_share_one_cpus_slot_and_buffer() {
    model(|| {
        let cache = build(plan(1).layout(layout(1).cpus(1)).policy(Recorder::default()));
        get(&cache, page(0)).unwrap();
        race(&cache, |cache| hit(cache, 1), |cache| hit(cache, 2));
        delivered(&cache, 2);
    });
}
