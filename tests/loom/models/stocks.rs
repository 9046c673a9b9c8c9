//! Misses that take frames from their CPU's stock, without the cache's lock. They race each other,
//! a writer, a truncation, a refill and a starved miss.
//!
//! Under loom a cache of four frames has stocks, and each CPU batches from the start. Two misses
//! on one page take every path in turn, so those models allow one preemption.

use std::sync::Arc;

use crate::support::*;

/// A full cache, in which each CPU has loaded one page into its stock and has one frame left.
fn stocked() -> Arc<Cache> {
    let cache = build(plan(4).dirty_limit(100));
    for cpu in 0..2 {
        on_cpu(cpu, || get(&cache, page(10 + cpu as u64))).unwrap();
    }
    cache.device().take_log();
    cache
}

#[test]
fn two_stocks_miss_on_one_page() {
    model_within(1, || {
        let (cache, read) = (stocked(), |cache: &Cache| get(cache, page(0)));
        assert_eq!(race(&cache, read, read), (Ok(0), Ok(0)));
        assert_eq!((cache.device().take_log().len(), cache.stats().misses), (1, 3));
        cache.check_invariants();
    });
}

#[test]
fn reserved_miss_against_a_writers_miss_on_the_same_page() {
    model_within(1, || {
        let cache = stocked();
        let (seen, _) = race(&cache, |cache| get(cache, page(0)), |cache| bump(cache, 0));
        assert!(matches!(seen, Ok(0 | 1)));
        assert_eq!((get(&cache, page(0)), cache.device().take_log().len()), (Ok(1), 1));
    });
}

#[test]
fn reserved_miss_against_truncation() {
    model(|| {
        let cache = stocked();
        let truncate = |cache: &Cache| {
            cache.device().resize(FILE, 0);
            cache.truncate(FILE, 0).unwrap();
        };
        race(&cache, truncate, |cache| get(cache, page(0)).is_ok());
        assert_eq!((look(&cache, 0), cache.stats().resident), (None, 0));
    });
}

#[test]
fn reserved_miss_against_a_refill_that_evicts_from_its_bucket() {
    // There are eight buckets, so one of these pages is in that of page 10.
    for index in 16..24 {
        model_within(1, move || {
            let cache = stocked();
            // This empties the first CPU's stock, so that its next miss evicts page 10.
            get(&cache, page(12)).unwrap();
            let found =
                race(&cache, |cache| get(cache, page(0)), move |cache| get(cache, page(index)));
            assert_eq!(found, (Ok(0), Ok(0)));
            cache.check_invariants();
        });
    }
}

#[test]
fn a_miss_takes_the_frame_in_anothers_stock() {
    model(|| {
        let cache = stocked();
        let _guards = [10, 11, 12].map(|index| cache.read(page(index)).unwrap());
        let found = race(&cache, |cache| get(cache, page(0)), |cache| get(cache, page(1)));
        assert_eq!(found, (Ok(0), Ok(0)));
    });
}
