//! Rule 12: every call ends, however busy the others are.

use pageclock::{Hints, PageId};

use crate::support::*;

/// Runs a call that the guard on page 0 blocks, and drops that guard while the call cannot go on.
/// Says whether a new writer could then get ahead of it.
fn can_be_passed<T: Send + 'static>(rig: Rig, call: impl FnOnce() -> T + Send + 'static) -> bool {
    let guard = rig.write(page(0)).unwrap();
    let (waiter, sleep) = asleep(call);
    drop(guard);
    let is_passed = rig.write(hinted(0, Hints::NO_WAIT)).is_ok();
    drop(sleep);
    waiter.join();
    assert!(rig.write(hinted(0, Hints::NO_WAIT)).is_ok());
    is_passed
}

#[test]
fn a_writer_that_comes_back_does_not_pass_those_that_it_woke() {
    let rig = fifo(4);
    assert!(!can_be_passed(rig, move || rig.sync(FILE)));
    assert!(!can_be_passed(rig, move || rig.get(page(0))));
    assert!(!can_be_passed(rig, move || rig.set(page(0), 1)));
}

#[test]
fn the_writer_that_has_waited_longest_goes_first() {
    let (rig, order) = (fifo(4), leak(std::sync::Mutex::new(Vec::new())));
    let guard = rig.write(page(0)).unwrap();
    let write = move |number: usize| {
        let _guard = rig.write(page(0)).unwrap();
        order.lock().unwrap().push(number);
    };
    let (first, sleep) = asleep(move || write(0));
    let (second, second_sleep) = asleep(move || write(1));
    drop((guard, second_sleep));
    let third = blocked(move || write(2));
    drop(sleep);
    [first, second, third].into_iter().for_each(Task::join);
    assert_eq!(order.lock().unwrap()[0], 0);
}

#[test]
fn a_miss_loses_one_victim_to_a_writer_and_no_more() {
    for policy in ["clock", "eclock", "elru", "adaptive", "arc"] {
        let rig = Rig::plain(policy, 8);
        (0..8).for_each(|step| rig.set(page(step * 2), 1));
        // During each write, a writer comes for that very page.
        let come_for_victim = || {
            let Some(Io::Write(victim, _)) = rig.disk.take_log().pop() else { panic!() };
            (victim, blocked(move || rig.set(victim, 2)))
        };
        let (miss, write) = rig.disk.writes.stop(move || rig.get(page(100)));
        let (kept, first) = come_for_victim();
        let (_, write) = rig.disk.writes.stop(move || drop(write));
        first.join();
        let (evicted, second) = come_for_victim();
        assert!(rig.contains(kept) && rig.lookup(evicted).is_none());
        drop(write);
        assert_eq!((miss.join(), second.join()), (Ok(0), ()), "{policy}");
        assert!(rig.disk.take_log().contains(&Io::Read(evicted, 1)), "{policy}");
    }
}

#[test]
fn a_sync_writes_only_what_was_dirty_before_it() {
    for is_all in [false, true] {
        let rig = fifo(64);
        [page(100), page(1 << 20), PageId::new(OTHER, 0)]
            .into_iter()
            .for_each(|page| rig.set(page, 1));
        let (sync, write) =
            rig.disk.writes.stop(move || if is_all { rig.sync_all() } else { rig.sync(FILE) });
        (1..20).for_each(|step| rig.set(page(100 + step * 2), 1));
        let _unfinished = rig.write(page(200)).unwrap();
        drop(write);
        assert_eq!((sync.join(), rig.stats().writes), (Ok(()), 2 + u64::from(is_all)));
    }
}

#[test]
fn a_sync_waits_for_two_flushes_at_most() {
    let rig = fifo(8);
    rig.set(page(0), 1);
    let (first, flush) = rig.disk.flushes.stop(move || rig.sync(FILE));
    rig.set(page(0), 2);
    let (slow, sleep) = asleep(move || rig.sync(FILE));
    drop(flush);
    first.join().unwrap();
    // Others flush its write, and begin a flush that it has no need of.
    rig.sync(OTHER).unwrap();
    rig.set(PageId::new(OTHER, 0), 1);
    let (last, flush) = rig.disk.flushes.stop(move || rig.sync(OTHER));
    drop(sleep);
    assert_eq!((slow.join(), rig.disk.durable(page(0))), (Ok(()), 2));
    drop(flush);
    last.join().unwrap();
}

#[test]
fn a_discard_ends_the_wait_of_all_who_want_its_page() {
    let rig = fifo(4);
    let _guard = rig.write(page(0)).unwrap();
    let (sync, reader) = (blocked(move || rig.sync_all()), blocked(move || rig.get(page(0))));
    rig.discard(FILE, ..);
    assert_eq!((sync.join(), reader.join()), (Ok(()), Ok(0)));
}

#[test]
fn a_writer_that_keeps_the_only_frame_busy_lets_a_miss_in() {
    let rig = fifo(1);
    let is_let_in = |&index: &u64| {
        let guard = rig.write(page(0)).unwrap();
        let miss = blocked(move || rig.get(page(index)));
        rig.disk.take_log();
        drop(guard);
        let again = rig.write(page(0)).unwrap();
        let was_read = rig.disk.take_log().contains(&Io::Read(page(index), 1));
        drop(again);
        assert_eq!(miss.join(), Ok(0));
        was_read
    };
    // A writer gives way only briefly, so a miss whose thread is not running can lose a round.
    assert!((1..=20).filter(is_let_in).count() > 10);
}
