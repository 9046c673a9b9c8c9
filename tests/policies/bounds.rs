//! The work of one eviction when every page is referenced.

use crate::support::{read_all, with_cache};

const FRAMES: u64 = 300_000;

/// Fills the cache, hits every page, and then misses `misses` times.
fn most_examined(spec: &str, misses: u64) -> u64 {
    let trace = (0..FRAMES).chain(0..FRAMES + misses);
    with_cache(spec, FRAMES as usize, |cache| read_all(cache, trace).examined_max)
}

#[test]
fn clock_takes_a_whole_lap() {
    assert!(most_examined("clock", 1) >= FRAMES);
}

#[test]
fn eclock_takes_its_ticks_and_the_victim() {
    assert_eq!(most_examined("eclock", FRAMES), 8 + 1);
}

#[test]
fn eclock_stops_early_where_no_bit_is_set() {
    for (spec, ticks) in [("eclock", 2), ("eclock:min_ticks=8", 8), ("eclock:min_ticks=9", 8)] {
        assert_eq!(with_cache(spec, 100, |cache| read_all(cache, 0..1000).examined_max), ticks + 1);
    }
}

#[test]
fn list_policies_look_at_the_victim_alone() {
    for spec in ["elru", "lru", "lirs", "arc", "2q", "fbr"] {
        assert_eq!(most_examined(spec, 1000), 1, "{spec}");
    }
}
