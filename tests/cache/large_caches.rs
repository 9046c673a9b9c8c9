//! Rules 9 and 11 beside dirty and held-back pages: a call costs no more in a larger cache.

use pageclock::{Hints, ObjectId, PageId, PagePin, Request};

use crate::support::*;

const SMALL: u64 = 500;
const LARGE: u64 = 8000;
/// A policy of each kind whose own choice of a victim takes a fixed number of steps.
const POLICIES: [&str; 5] = ["eclock", "elru", "lru", "fifo", "arc"];

/// A request that reads nothing ahead.
fn single(object: ObjectId, index: u64) -> Request {
    Request::new(PageId::new(object, index)).hints(Hints::RANDOM)
}

fn hold_back(rig: Rig, pages: u64) -> Vec<PagePin<'static>> {
    let cache: &'static Cache = *rig;
    (0..pages).map(|index| cache.write(single(OTHER, index)).unwrap().hold_back()).collect()
}

#[track_caller]
fn assert_does_not_grow(what: &str, cost: impl Fn(u64) -> u64) {
    let (small, large) = (cost(SMALL), cost(LARGE));
    assert!(large <= 2 * small + 8, "{what}: {small} among {SMALL} frames, {large} among {LARGE}");
}

/// A full cache, whose oldest pages are dirty and belong to this many objects.
fn with_cold_dirty_pages(policy: &str, frames: u64, percent: u64, objects: u64) -> Rig {
    let (rig, dirty) = (Rig::usual(policy, frames as usize), frames * percent / 100);
    (0..dirty).for_each(|index| rig.set(single(ObjectId(100 + index % objects), index), 1));
    (dirty..frames).for_each(|index| _ = rig.get(single(FILE, index)).unwrap());
    rig
}

fn examined_by_miss(rig: Rig, index: u64) -> u64 {
    let before = rig.stats().examined;
    rig.get(single(FILE, index)).unwrap();
    rig.stats().examined - before
}

#[test]
fn a_miss_does_not_walk_through_other_objects_dirty_pages() {
    for policy in POLICIES {
        for (percent, objects) in [(20, 1), (20, 50), (60, 1)] {
            assert_does_not_grow(&format!("{policy}, {percent}% dirty in {objects}"), |frames| {
                let rig = with_cold_dirty_pages(policy, frames, percent, objects);
                (frames..frames + 200).map(|index| examined_by_miss(rig, index)).max().unwrap()
            });
        }
    }
}

#[test]
fn examined_max_counts_a_whole_miss() {
    // Under `w2r` each request is followed by a prefetch, which is a miss of its own.
    for policy in every_policy().filter(|&policy| policy != "w2r") {
        let rig = with_cold_dirty_pages(policy, SMALL, 20, 3);
        let most = (SMALL..2 * SMALL).map(|index| examined_by_miss(rig, index)).max().unwrap();
        assert_eq!(rig.stats().examined_max, most, "{policy}");
    }
}

#[test]
fn truncating_costs_the_pages_that_it_cuts_off() {
    for policy in ["eclock", "lru"] {
        for (cut, is_dirty) in [(1, false), (PAGE, false), (PAGE, true), (5 * PAGE + 9, true)] {
            assert_does_not_grow(&format!("{policy}, {cut} bytes"), |frames| {
                let (rig, len) = (Rig::plain(policy, frames as usize), frames as usize * PAGE);
                rig.disk.resize(FILE, len);
                (0..frames).for_each(|index| match is_dirty {
                    true => rig.set(page(index), 1),
                    false => _ = rig.get(page(index)).unwrap(),
                });
                rig.disk.resize(FILE, len - cut);
                let turns = turns(|| rig.truncate(FILE, (len - cut) as u64).unwrap());
                assert_eq!(rig.stats().resident, (len - cut).div_ceil(PAGE));
                turns as u64
            });
        }
    }
}

#[test]
fn a_daemon_does_not_walk_through_pages_that_are_held_back() {
    for policy in ["eclock", "lru"] {
        for percent in [30, 60] {
            assert_does_not_grow(&format!("{policy}, {percent}% held back"), |frames| {
                let rig = Rig::usual(policy, frames as usize);
                let pins = hold_back(rig, frames * percent / 100);
                let turns = turns(|| (0..10).for_each(|_| assert!(!rig.needs_cleaning())));
                drop(pins);
                assert!((0..64).any(|_| rig.needs_cleaning()), "{policy}: the pins are gone");
                turns as u64
            });
        }
    }
}

#[test]
fn a_sync_does_not_walk_through_another_disks_metadata() {
    for is_dirty in [false, true] {
        assert_does_not_grow("sync", |frames| {
            // The objects from 100 on are all on the last disk.
            let rig = Rig::new("eclock", layout(frames as usize).disks(3), |plan| plan);
            for object in (100..100 + frames / 8).map(ObjectId) {
                rig.set(Request::new(PageId::new(object, 0)).hints(Hints::NESTED), 1);
            }
            if is_dirty {
                rig.set(page(0), 1);
            }
            turns(|| rig.sync(FILE).unwrap()) as u64
        });
    }
}

#[test]
fn a_large_transaction_does_not_make_other_writers_write_through() {
    for policy in CORE_POLICIES {
        for (frames, percent) in [(200, 45), (1000, 45), (1000, 60), (1000, 80)] {
            let rig = Rig::usual(policy, frames as usize);
            let _pins = hold_back(rig, frames * percent / 100);
            // The search for victims comes across every pin.
            (0..3 * frames).for_each(|index| _ = rig.get(single(FILE, 1000 + index)).unwrap());
            (0..400).for_each(|change| rig.set(single(FILE, change % 8 * 2), change));
            let writes = rig.stats().writes;
            assert!(writes <= 16, "{policy}, {percent}% of {frames} held back: {writes} writes");
        }
    }
}
