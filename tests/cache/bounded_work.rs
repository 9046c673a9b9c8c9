//! Rule 11: a call costs what its job holds, however much else is pinned, failed or cached.

use pageclock::{Hints, ObjectId, PageId};

use crate::support::*;

const FRAMES: u64 = 512;

/// The frames that a miss looks at, on average, once the cache has turned over.
fn examined_per_miss(rig: Rig) -> u64 {
    let miss = |step: u64| {
        assert_eq!(rig.get(PageId::new(OTHER, step * 2)), Ok(0));
        drop(rig.lookup(PageId::new(OTHER, step.saturating_sub(3) * 2)));
    };
    (0..3 * FRAMES).for_each(miss);
    let before = rig.stats().examined;
    (3 * FRAMES..4 * FRAMES).for_each(miss);
    rig.check_invariants();
    (rig.stats().examined - before) / FRAMES
}

/// WSCLOCK takes a lap whenever all its pages are young, which a short window rules out.
fn policies() -> impl Iterator<Item = &'static str> {
    every_policy().map(|name| if name == "wsclock" { "wsclock:tau=8" } else { name })
}

#[test]
fn a_miss_does_not_pay_for_frames_that_are_guarded_pinned_or_failed() {
    for policy in policies() {
        let plain = examined_per_miss(Rig::usual(policy, FRAMES as usize));
        let rig = Rig::usual(policy, FRAMES as usize);
        (0..100).for_each(|step| rig.set(page(step * 2), 1));
        rig.disk.fail(Io::is_write);
        rig.sync(FILE).unwrap_err();
        let pages = |first: u64| (first..first + 100).map(|step| page(step * 2));
        let _shared: Vec<_> = pages(100).map(|page| rig.read(page).unwrap()).collect();
        let _exclusive: Vec<_> = pages(200).map(|page| rig.write(page).unwrap()).collect();
        let _pins: Vec<_> = pages(300).map(|page| rig.pin(page).unwrap()).collect();
        rig.disk.take_log();
        let troubled = examined_per_miss(rig);
        assert!(troubled <= 2 * plain + 4, "{policy}: {troubled}, and {plain} on a good day");
        assert!(!rig.disk.take_log().into_iter().any(Io::is_write), "{policy}");
    }
}

#[test]
fn taking_frames_does_not_pay_for_those_that_are_guarded_or_dirty() {
    let rig = Rig::usual("lru", FRAMES as usize);
    let _shared: Vec<_> = (0..200).map(|step| rig.read(page(step * 2)).unwrap()).collect();
    (200..400).for_each(|step| rig.set(page(step * 2), 1));
    (400..FRAMES).for_each(|step| _ = rig.get(page(step * 2)));
    assert_eq!(std::iter::from_fn(|| rig.try_take_frame()).count(), 112);
    // Each frame is met once, and a search that has passed over a few tries some at random.
    assert!(
        rig.stats().examined <= FRAMES * 5 / 4 && rig.stats().examined_max <= 64,
        "{}",
        rig.stats()
    );
}

#[test]
fn frames_come_back_when_their_guards_and_pins_go() {
    for policy in every_policy() {
        let rig = Rig::plain(policy, 200);
        let held: Vec<_> =
            (0..100).map(|step| (rig.read(page(step * 4)), rig.pin(page(step * 4 + 2)))).collect();
        assert_eq!(rig.get(hinted(1000, Hints::NO_WAIT)), Err(Error::Busy), "{policy}");
        drop(held);
        let all: Vec<_> =
            (0..200).map(|step| rig.read(hinted(1000 + step * 2, Hints::NO_WAIT))).collect();
        assert!(all.iter().all(Result::is_ok), "{policy}");
    }
}

#[test]
fn the_last_idle_frame_is_found_among_many_that_are_held() {
    let rig = fifo(300);
    let mut guards: Vec<_> = (0..300).map(|index| rig.read(page(index)).unwrap()).collect();
    assert_eq!(rig.get(hinted(1000, Hints::NO_WAIT)), Err(Error::Busy));
    drop(guards.remove(200));
    assert_eq!(rig.get(hinted(1000, Hints::NO_WAIT)), Ok(0));
}

#[test]
fn dropping_or_syncing_an_object_takes_no_more_turns_in_a_larger_cache() {
    let cost = |frames: u64| {
        let rig = fifo(frames as usize);
        // One large object, and very many small ones.
        for step in 0..frames / 2 {
            rig.set(PageId::new(OTHER, step), 1);
            rig.get(PageId::new(ObjectId(100 + step), 0)).unwrap();
        }
        let with_three_pages = |call: &dyn Fn()| {
            [0, 5, 1 << 40].into_iter().for_each(|index| rig.set(page(index), 1));
            turns(call)
        };
        rig.sync_all().unwrap();
        (0..frames / 4).for_each(|index| rig.set(PageId::new(OTHER, index), 2));
        let turns = [
            with_three_pages(&|| rig.truncate(FILE, 0).unwrap()),
            with_three_pages(&|| rig.discard(FILE, 1..)),
            with_three_pages(&|| assert_eq!(rig.invalidate(FILE, ..), 3)),
            with_three_pages(&|| rig.sync(FILE).unwrap()),
            with_three_pages(&|| rig.discard(OTHER, 7..10)),
        ];
        rig.disk.fail_once(Io::Flush);
        (turns, with_three_pages(&|| _ = rig.sync(FILE).unwrap_err()))
    };
    assert_eq!(cost(8192), cost(64));
}

#[test]
fn a_walk_through_an_object_survives_the_loss_of_the_page_that_it_waits_at() {
    let rig = fifo(300);
    (0..300).for_each(|step| rig.set(page(step * 2), 1));
    let (writer, write) = rig.disk.writes.stop(move || rig.write_back(FILE, ..1));
    let (walker, sleep) = asleep(move || rig.discard(FILE, ..1000));
    drop(write);
    writer.join().unwrap();
    rig.discard(FILE, ..1);
    rig.get(page(1001)).unwrap();
    drop(sleep);
    assert_eq!((walker.join(), rig.resident()), ((), vec![1001]));
    rig.check_invariants();
}

#[test]
fn unmapping_takes_no_more_turns_in_a_larger_pager() {
    let cost = |frames: u64| {
        let rig = Rig::paging("clock", layout(frames as usize), 0);
        (0..frames).for_each(|index| _ = rig.load(1, index));
        (0..3).for_each(|index| _ = rig.load(0, index));
        (turns(|| rig.unmap(0, ..)), turns(|| rig.unmap(1, PAGE..2 * PAGE)))
    };
    assert_eq!(cost(4096), cost(8));
}

#[test]
fn one_failed_flush_does_not_make_later_evictions_flush() {
    for evicts in [false, true] {
        let rig = Rig::new("fifo", layout(256), |plan| plan.read_ahead(0).write_through(true));
        let objects = if evicts { 1000 } else { 200 };
        (100..100 + objects).for_each(|object| rig.set(PageId::new(ObjectId(object), 0), 1));
        rig.disk.fail_once(Io::Flush);
        rig.sync(FILE).unwrap_err();
        rig.sync_all().unwrap_err();
        let flushes = rig.stats().flushes;
        (0..2000).for_each(|step| rig.set(page(step * 2), 1));
        assert_eq!((rig.stats().flushes, rig.invalidate(FILE, ..)), (flushes, 0));
    }
}
