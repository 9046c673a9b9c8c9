//! Getting changes onto a device that works.

use pageclock::{Hints, PageId};

use crate::support::*;

#[test]
fn sync_writes_its_object_in_order_with_neighbours_merged_and_then_flushes() {
    let rig = fifo(32);
    rig.disk.lock().max_transfer = 4 * PAGE + 100;
    let (before, after) = (PageId::new(pageclock::ObjectId(0), 3), PageId::new(OTHER, 0));
    [9, 2, 20, 4, 0, 3, 1, 8, 5].into_iter().for_each(|index| rig.set(page(index), 1));
    [after, before].into_iter().for_each(|page| rig.set(page, 1));
    rig.get(page(6)).unwrap();
    rig.disk.take_log();
    rig.sync(FILE).unwrap();
    let runs = [(0, 4), (4, 2), (8, 2), (20, 1)].map(|(first, len)| Io::Write(page(first), len));
    assert_eq!(rig.disk.take_log(), [&runs[..], &[Io::Flush]].concat());
    rig.sync(FILE).unwrap();
    assert_eq!(rig.disk.take_log(), []);
    rig.sync_all().unwrap();
    assert_eq!(rig.disk.take_log(), [Io::Write(before, 1), Io::Write(after, 1), Io::Flush]);
}

#[test]
fn syncing_1024_adjacent_pages_takes_at_most_80_requests() {
    // Sixteen pages a request, as 64 KiB is of 4 KiB pages.
    let rig = fifo(1024);
    (0..1024).for_each(|step| rig.set(page(step * 389 % 1024), 1));
    rig.disk.take_log();
    rig.sync(FILE).unwrap();
    assert_eq!(rig.disk.take_log().len(), 64 + 1);
    assert!((0..1024).all(|index| rig.disk.durable(page(index)) == 1));
}

#[test]
fn a_device_limit_below_a_page_or_above_any_run_works() {
    for (limit, requests) in [(0, 100), (usize::MAX, 4)] {
        let rig = fifo(100);
        rig.disk.lock().max_transfer = limit;
        (0..100).for_each(|index| rig.set(page(index), 1));
        rig.sync(FILE).unwrap();
        assert_eq!((rig.stats().writes, rig.stats().pages_written), (requests, 100));
    }
}

#[test]
fn a_victim_takes_its_dirty_neighbours_along() {
    let rig = fifo(4);
    (0..5).for_each(|index| rig.set(page(index), 1));
    assert!(rig.disk.take_log().contains(&Io::Write(page(0), 4)));
    assert_eq!((rig.resident(), rig.stats().dirty), (vec![1, 2, 3, 4], 1));
}

#[test]
fn sync_waits_for_an_evictions_write_and_then_flushes() {
    let rig = fifo(1);
    rig.set(page(0), 1);
    let (evictor, write) = rig.disk.writes.stop(move || rig.get(page(9)));
    let sync = blocked(move || (rig.sync(FILE), rig.disk.durable(page(0))));
    drop(write);
    assert_eq!((sync.join(), evictor.join()), ((Ok(()), 1), Ok(0)));
}

#[test]
fn sync_waits_for_another_syncs_write_or_flush() {
    for stops_flush in [false, true] {
        let rig = fifo(1);
        rig.set(page(0), 1);
        let gate = if stops_flush { &rig.disk.flushes } else { &rig.disk.writes };
        let (first, request) = gate.stop(move || rig.sync(FILE));
        let second = blocked(move || (rig.sync(FILE), rig.disk.durable(page(0))));
        drop(request);
        assert_eq!((first.join(), second.join()), (Ok(()), (Ok(()), 1)));
        assert_eq!((rig.stats().writes, rig.stats().flushes), (1, 1));
    }
}

#[test]
fn a_flush_that_began_before_a_write_does_not_count_for_it() {
    let rig = fifo(2);
    rig.set(page(0), 1);
    let (first, flush) = rig.disk.flushes.stop(move || rig.sync(FILE));
    rig.set(page(0), 2);
    let second = blocked(move || (rig.sync(FILE), rig.disk.durable(page(0))));
    drop(flush);
    assert_eq!((first.join(), second.join()), (Ok(()), (Ok(()), 2)));
}

#[test]
fn sync_waits_for_a_writer_but_does_not_chase_an_appender() {
    let rig = fifo(8);
    rig.set(page(0), 1);
    let guard = rig.write(page(0)).unwrap();
    let sync = blocked(move || rig.sync(FILE));
    rig.set(page(2), 1);
    let appending = rig.write(page(3)).unwrap();
    drop(guard);
    assert_eq!((sync.join(), rig.disk.durable(page(0)), rig.stats().dirty), (Ok(()), 1, 2));
    drop(appending);
}

#[test]
fn cleaning_starts_above_the_high_watermark_and_stops_at_the_low_one() {
    let rig = Rig::new("fifo", layout(100), |plan| plan.read_ahead(0).dirty_watermarks(10, 20));
    (0..20).for_each(|step| rig.set(page(step * 2), 1));
    assert!(!rig.needs_cleaning());
    rig.set(page(40), 1);
    assert!(rig.needs_cleaning());
    assert_eq!((rig.clean(0), rig.clean(3), rig.stats().dirty), (Ok(0), Ok(3), 18));
    assert_eq!((rig.clean(usize::MAX), rig.stats().dirty, rig.clean(5)), (Ok(8), 10, Ok(0)));
    assert_eq!(rig.stats().flushes, 0);
}

#[test]
fn cleaning_keeps_its_budget_goes_round_and_passes_over_busy_and_failed_pages() {
    let rig = Rig::new("fifo", layout(16), |plan| plan.read_ahead(0).dirty_watermarks(0, 0));
    (0..8).for_each(|index| rig.set(page(index), 1));
    rig.disk.take_log();
    assert_eq!(rig.clean(3), Ok(3));
    rig.set(page(0), 2);
    let _busy = rig.write(page(3)).unwrap();
    rig.disk.fail(|io| io.writes(page(4)));
    assert_eq!(rig.clean(1), Err(Error::Write(page(4), Broken)));
    assert_eq!(rig.clean(99), Ok(4));
    let runs = [(0, 3), (4, 1), (5, 3), (0, 1)].map(|(first, len)| Io::Write(page(first), len));
    assert_eq!(rig.disk.take_log(), runs);
}

#[test]
fn cleaning_writes_what_the_policy_asked_for() {
    let rig = Rig::new("wsclock:tau=1", layout(8), |plan| plan.dirty_watermarks(100, 100));
    rig.set(page(0), 1);
    (1..9).for_each(|step| _ = rig.get(page(step * 10)));
    assert!(rig.needs_cleaning());
    assert_eq!((rig.clean(9), rig.needs_cleaning(), rig.disk.latest(page(0))), (Ok(1), false, 1));
}

#[test]
fn with_no_daemon_the_next_miss_writes_what_the_policy_asked_for() {
    let rig = Rig::plain("wsclock:tau=1", 8);
    rig.set(page(0), 1);
    (1..10).for_each(|step| _ = rig.get(page(step * 10)));
    assert_eq!((rig.disk.latest(page(0)), rig.resident()[0]), (1, 0));
}

#[test]
fn write_through_writes_each_change_at_once_and_reports_failures() {
    let rig = Rig::new("fifo", layout(8), |plan| plan.read_ahead(0).write_through(true));
    rig.set(page(0), 1);
    assert_eq!((rig.disk.latest(page(0)), rig.stats().dirty), (1, 0));
    rig.disk.take_log();
    let two_pages = [stamp(page(2), 1), stamp(page(3), 1)].concat();
    let write = || rig.write_at(FILE, 2 * PAGE as u64, &two_pages, Hints::empty());
    assert_eq!((write(), rig.disk.take_log()), (Ok(()), vec![Io::Write(page(2), 2)]));

    rig.disk.fail(Io::is_write);
    rig.set(page(0), 2);
    assert_eq!(write(), Err(Error::Write(page(2), Broken)));
    rig.disk.heal();
    assert_eq!(rig.sync(FILE), Err(Error::Earlier(Some(page(0)))));
    assert_eq!((rig.sync(FILE), rig.disk.durable(page(0))), (Ok(()), 2));

    let discarded = rig.write(page(0)).unwrap();
    rig.discard(FILE, ..);
    rig.disk.take_log();
    drop(discarded);
    assert_eq!(rig.disk.take_log(), []);
}

#[test]
fn a_stream_of_use_once_writes_goes_out_in_runs_and_displaces_little() {
    let rig = Rig::plain("clock", 256);
    (0..256).for_each(|step| _ = rig.get(page(10_000 + step)));
    let bytes: Vec<u8> = (0..1024).flat_map(|index| stamp(page(index), 1)).collect();
    rig.write_at(FILE, 0, &bytes, Hints::USE_ONCE).unwrap();
    rig.sync(FILE).unwrap();
    assert!(rig.stats().writes <= 80, "{}", rig.stats());
    assert!(rig.resident().iter().filter(|&&index| index >= 10_000).count() >= 256 - 16);
    assert!((0..1024).all(|index| rig.disk.durable(page(index)) == 1));
}

#[test]
fn a_victim_that_is_wanted_while_it_is_written_stays() {
    let rig = fifo(2);
    rig.set(page(0), 1);
    rig.get(page(1)).unwrap();
    let (miss, write) = rig.disk.writes.stop(move || rig.get(page(2)));
    let writer = blocked(move || rig.set(page(0), 2));
    drop(write);
    assert_eq!((miss.join(), writer.join()), (Ok(0), ()));
    assert_eq!((rig.resident(), rig.stats().reads), (vec![0, 2], 3));
}

#[test]
fn neighbours_merge_both_ways_and_never_across_a_multiple_of_the_largest_transfer() {
    for (block, downward) in [(16, false), (16, true), (12, true), (48, false)] {
        let rig = Rig::usual("eclock", 256);
        rig.disk.lock().max_transfer = block * PAGE;
        (0..960).for_each(|step| {
            rig.set(hinted(if downward { 964 - step } else { 5 + step }, Hints::RANDOM), 1)
        });
        rig.sync(FILE).unwrap();
        let writes: Vec<_> = rig.disk.take_log().into_iter().filter(|io| io.is_write()).collect();
        let block_of = |page: Option<PageId>| page.unwrap().index / block as u64;
        assert!(writes.iter().all(|io| block_of(io.pages().next()) == block_of(io.pages().last())));
        assert!(writes.len() <= 960 / block.min(24) + 10, "{block}: {}", writes.len());
    }
}

#[test]
fn write_through_covers_a_truncations_zeros_and_the_part_of_a_write_that_succeeded() {
    let rig = Rig::new("fifo", layout(8), |plan| plan.read_ahead(0).write_through(true));
    rig.disk.fail(|io| io.reads(page(2)));
    let failed = rig.write_at(FILE, 0, &[1; 2 * PAGE + 9], Hints::empty());
    assert_eq!(
        (failed, rig.stats().dirty, rig.stats().pages_written),
        (Err(Error::Read(page(2), Broken)), 0, 2)
    );
    rig.disk.resize(FILE, 100);
    assert_eq!(
        (rig.truncate(FILE, 100), rig.stats().dirty, rig.stats().pages_written),
        (Ok(()), 0, 3)
    );
}

/// As the C library uses it.
#[test]
fn a_guards_memory_outlasts_borrows_and_dirties_nothing() {
    let rig = fifo(2);
    let mut guard = rig.lock(page(0)).unwrap();
    let memory = guard.memory();
    assert_eq!(rig.stats().dirty, 0);
    for next in 1..3 {
        // SAFETY: the guard is held, and not borrowed.
        unsafe { memory.as_ptr().copy_from(stamp(page(0), next).as_ptr(), PAGE) };
        assert_eq!(version(page(0), &guard), next);
        guard.mark_dirty();
        rig.write_out(&mut guard).unwrap();
        assert_eq!(rig.disk.latest(page(0)), next);
    }
}
