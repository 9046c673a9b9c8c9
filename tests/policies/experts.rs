//! ACME follows its best expert.

use crate::support::{gauges, read_all, with_cache};

#[test]
fn the_weights_follow_a_change_of_workload() {
    with_cache("acme:experts=lru+mru", 100, |cache| {
        assert_eq!(Vec::from_iter(gauges(cache)), [("lru", 0.5), ("mru", 0.5)]);
        let looping = read_all(cache, (0..12_000).map(|time| time % 120));
        assert!(gauges(cache)["mru"] > 0.99);
        assert!(looping.hits > 9000, "{looping:?}");
        let drifting = read_all(cache, (0..12_000).map(|time| 1000 + time / 20 + time * 7 % 50));
        assert!(gauges(cache)["lru"] > 0.99);
        assert!(drifting.hits - looping.hits > 10_000, "{drifting:?}");
    });
}

#[test]
fn w2r_earns_nothing_by_prefetches_that_the_real_cache_does_not_make() {
    with_cache("acme:experts=lru+w2r", 100, |cache| {
        read_all(cache, 0..1000);
        assert_eq!(gauges(cache)["w2r"], 0.5);
    });
}
