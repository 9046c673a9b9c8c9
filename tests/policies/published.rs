//! Hits on real traces, against libCacheSim's counts and the papers' tables.

use crate::support::{Traces, hit_ratio, replay};

fn is_within(spec: &str, points: f64) {
    let Some(traces) = Traces::of_studies() else { return };
    // libCacheSim has no count for LIRS and S3-FIFO in the smallest caches.
    let cells: Vec<_> =
        traces.cells().into_iter().filter(|cell| cell.hits.contains_key(spec)).collect();
    let has_all = cells.iter().any(|cell| cell.name == "cloudphysics");
    assert!(cells.len() >= if has_all { 62 } else { 15 });
    for cell in cells {
        let (ours, theirs) = (replay(spec, cell.frames, cell.trace).hits, cell.hits[spec]);
        let gap = 100.0 * ours.abs_diff(theirs) as f64 / cell.trace.len() as f64;
        assert!(gap <= points, "{} at {}: {ours} hits, not {theirs}", cell.name, cell.frames);
    }
}

macro_rules! matches_libcachesim {
    ($($test:ident: $spec:literal within $points:literal,)*) => {$(
        #[test]
        fn $test() {
            is_within($spec, $points);
        }
    )*};
}

matches_libcachesim! {
    fifo_equals_libcachesim: "fifo" within 0.0,
    lru_equals_libcachesim: "lru" within 0.0,
    clock_equals_libcachesim: "clock" within 0.0,
    clock_with_new_bits_set_equals_libcachesim: "clock:initial=1" within 0.0,
    gclock_equals_libcachesim: "gclock:max=3" within 0.0,
    sieve_equals_libcachesim: "sieve" within 0.0,
    two_q_equals_libcachesim: "2q" within 0.0,
    s3_fifo_equals_libcachesim: "s3-fifo" within 0.0,
    arc_is_close_to_libcachesim: "arc" within 0.001,
    lirs_is_close_to_libcachesim: "lirs" within 0.2,
}

#[test]
fn elru_and_eclock_beat_lru_on_oltp_by_over_four_points() {
    let Some(traces) = Traces::of_studies() else { return };
    for spec in ["elru", "eclock"] {
        let ratio = hit_ratio(spec, 1000, traces.get("oltp"));
        assert!(ratio >= 37.5, "{spec}: {ratio}");
    }
}

#[test]
fn clock_pro_meets_its_published_table() {
    let Some(traces) = Traces::of_studies() else { return };
    for (name, published) in [
        ("cpp", [77.1, 86.0, 86.4, 86.5]),
        ("multi2", [26.6, 49.5, 56.7, 70.2]),
        ("sprite", [28.0, 76.8, 88.4, 92.3]),
        ("gli", [5.8, 31.9, 50.1, 58.0]),
    ] {
        for (frames, published) in [100, 500, 1000, 2000].into_iter().zip(published) {
            let ratio = hit_ratio("clock-pro:cold=0.05", frames, traces.get(name));
            assert!((ratio - published).abs() <= 0.5, "{name} at {frames}: {ratio}");
        }
    }
}

#[test]
fn car_has_its_published_hits() {
    let Some(traces) = Traces::of_studies() else { return };
    assert_eq!(replay("car", 1000, traces.get("oltp")).hits, 360_893);
}

fn acme_is_within_two_points(published: &[(usize, f64)]) {
    let Some(traces) = Traces::of_studies() else { return };
    for &(frames, published) in published {
        let ratio = hit_ratio("acme", frames, traces.get("oltp"));
        assert!(ratio >= published - 2.0, "{frames} frames: {ratio}");
    }
}

#[test]
fn acme_meets_its_thesis_in_a_small_and_a_large_cache() {
    acme_is_within_two_points(&[(100, 11.2), (1000, 40.3)]);
}

#[test]
#[ignore = "slow: each size replays oltp through 28 policies"]
fn acme_meets_its_thesis_at_the_other_sizes() {
    acme_is_within_two_points(&[(200, 19.4), (300, 25.0), (400, 29.5), (500, 32.9)]);
    acme_is_within_two_points(&[(800, 38.4), (2000, 46.1), (3000, 49.7)]);
}
