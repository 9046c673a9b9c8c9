//! Loading and evicting, with other threads in the way.

use std::collections::VecDeque;

use pageclock::device::Device;
use pageclock::policy::AnyPolicy;
use pageclock::{Hints, ObjectId, PageCache, PageId};

use crate::support::*;

#[test]
fn two_misses_on_one_page_cause_one_read() {
    let rig = fifo(4);
    let (first, read) = rig.disk.reads.stop(move || rig.get(page(0)));
    let second = blocked(move || rig.get(page(0)));
    assert_eq!(rig.get(hinted(0, Hints::NO_WAIT)), Err(Error::Busy));
    drop(read);
    assert_eq!((first.join(), second.join()), (Ok(0), Ok(0)));
    assert_eq!((rig.disk.take_log(), rig.resident()), (vec![Io::Read(page(0), 1)], vec![0]));
    assert_eq!((rig.stats().hits, rig.stats().misses), (1, 1));
}

#[test]
fn a_failed_read_wakes_its_waiters_and_caches_nothing() {
    let rig = fifo(1);
    rig.disk.fail(|_| true);
    let (first, read) = rig.disk.reads.stop(move || rig.get(page(0)));
    let others = [(); 3].map(|()| blocked(move || rig.get(page(0))));
    drop(read);
    for task in others.into_iter().chain([first]) {
        assert_eq!(task.join(), Err(Error::Read(page(0), Broken)));
    }
    let stats = rig.stats();
    assert_eq!((stats.resident, stats.reads, stats.read_errors, stats.pages_read), (0, 4, 4, 0));
    rig.disk.heal();
    assert_eq!(rig.get(page(0)), Ok(0));
}

#[test]
fn a_victim_dirtied_during_its_write_stays_dirty_and_resident() {
    let rig = fifo(2);
    rig.set(page(0), 1);
    rig.get(page(5)).unwrap();
    let (evictor, write) = rig.disk.writes.stop(move || rig.get(page(9)));
    let writer = blocked(move || rig.set(page(0), 2));
    drop(write);
    assert_eq!((writer.join(), evictor.join()), ((), Ok(0)));
    assert_eq!((rig.resident(), rig.stats().dirty, rig.disk.latest(page(0))), (vec![0, 9], 1, 1));
    rig.sync(FILE).unwrap();
    assert_eq!(rig.disk.durable(page(0)), 2);
}

#[test]
fn a_page_requested_during_its_eviction_has_the_new_bytes() {
    let rig = fifo(1);
    rig.set(page(0), 1);
    let (evictor, write) = rig.disk.writes.stop(move || rig.get(page(9)));
    assert_eq!((rig.disk.latest(page(0)), rig.get(page(0))), (0, Ok(1)));
    drop(write);
    assert_eq!((evictor.join(), rig.get(page(0))), (Ok(0), Ok(1)));
}

#[test]
fn requests_go_on_when_every_frame_is_dirty() {
    for policy in every_policy() {
        let rig = Rig::plain(policy, 8);
        (0..200).for_each(|step| rig.set(page(step * 2), 1));
        // No page is written twice, or without need.
        assert_eq!(rig.stats().pages_written as usize + rig.stats().dirty, 200, "{policy}");
        assert!((0..200).all(|step| rig.get(page(step * 2)) == Ok(1)), "{policy}");
    }
}

#[test]
fn with_every_frame_pinned_a_miss_waits_or_fails_as_it_chose() {
    for policy in every_policy() {
        let rig = Rig::plain(policy, 3);
        let shared = [0, 2].map(|index| rig.read(page(index)).unwrap());
        let exclusive = rig.write(page(4)).unwrap();
        assert_eq!(rig.get(hinted(9, Hints::NO_WAIT)), Err(Error::Busy), "{policy}");
        let patient = blocked(move || rig.get(page(9)));
        drop(shared);
        assert_eq!(patient.join(), Ok(0), "{policy}");
        drop(exclusive);
    }
}

#[test]
fn a_partly_written_page_keeps_the_disks_other_bytes() {
    let rig = fifo(1);
    rig.get(page(7)).unwrap();
    rig.write_at(FILE, 10, &[1; 20], Hints::empty()).unwrap();
    let mut expected = stamp(page(0), 0);
    expected[10..30].fill(1);
    assert_eq!(*rig.read(page(0)).unwrap(), expected);
}

#[test]
fn an_overwrite_reads_nothing_and_counts_only_once_committed() {
    let rig = fifo(1);
    rig.get(page(7)).unwrap();
    rig.disk.take_log();
    let abandoned = rig.overwrite(page(0)).unwrap();
    let reader = blocked(move || rig.get(page(0)));
    let failure = abandoned.try_commit(|bytes| {
        assert_eq!(bytes, [0; PAGE]);
        bytes[..9].fill(1);
        Err(Broken)
    });
    assert_eq!((failure, reader.join(), rig.stats().dirty), (Err(Broken), Ok(0), 0));

    rig.overwrite(page(1)).unwrap().commit(|bytes| bytes.copy_from_slice(&stamp(page(1), 3)));
    rig.overwrite(page(1)).unwrap().commit(|bytes| assert_eq!(version(page(1), bytes), 3));
    rig.sync(FILE).unwrap();
    assert_eq!(rig.disk.take_log(), [Io::Read(page(0), 1), Io::Write(page(1), 1), Io::Flush]);
    assert_eq!((rig.disk.durable(page(1)), rig.stats().reads), (3, 2));
}

#[test]
fn a_page_that_is_not_read_shows_nothing_of_its_frames_last() {
    let rig = fifo(1);
    rig.write(page(7)).unwrap().fill(7);
    rig.overwrite(page(0)).unwrap().commit(|bytes| assert_eq!(bytes, [0; PAGE]));

    rig.write(page(7)).unwrap().fill(7);
    rig.disk.resize(OTHER, 3);
    rig.write_at(OTHER, 0, &[1; 3], Hints::empty()).unwrap();
    let last = rig.read(PageId::new(OTHER, 0)).unwrap();
    assert_eq!(last.split_at(3), (&[1; 3][..], &[0; PAGE - 3][..]));
}

#[test]
fn pages_out_of_range_or_read_only_are_refused() {
    let rig = Rig::new("clock", layout(64), |plan| plan);
    let last = u64::MAX / PAGE as u64;
    rig.disk.resize(OTHER, 0);
    for absent in [page(last + 1), page(u64::MAX), PageId::new(OTHER, 0)] {
        assert_eq!(rig.get(absent), Err(Error::OutOfRange(absent)));
        assert_eq!(rig.overwrite(absent).unwrap_err(), Error::OutOfRange(absent));
    }
    assert_eq!(rig.write(PageId::new(ROM, 0)).unwrap_err(), Error::ReadOnly(ROM));
    assert_eq!(rig.write_at(ROM, 0, &[1], Hints::empty()), Err(Error::ReadOnly(ROM)));
    assert_eq!((rig.disk.take_log(), rig.will_need(FILE, u64::MAX..)), (vec![], Ok(0)));

    let edge = PageId::new(ObjectId(u64::MAX), last - 1);
    rig.set(pageclock::Request::new(edge).hints(Hints::SEQUENTIAL), 1);
    rig.sync_all().unwrap();
    assert_eq!(rig.disk.take_log(), [Io::Read(edge, 2), Io::Write(edge, 1), Io::Flush]);
}

/// Stores nothing, so that pages pass quickly.
struct Void;

impl Device for Void {
    type Error = ();

    fn size(&self, _: ObjectId) -> u64 {
        u64::MAX
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), ()> {
        for (index, page) in (first.index..).zip(pages) {
            page[..8].copy_from_slice(&index.to_le_bytes());
        }
        Ok(())
    }

    fn write(&self, _: PageId, _: &[&[u8]]) -> Result<(), ()> {
        Err(())
    }

    fn flush(&self) -> Result<(), ()> {
        Err(())
    }
}

/// The memory is fixed, so history cannot grow. What could break is a counter that overflows.
fn pass_distinct_pages(name: &str, pages: u64) {
    let policy = AnyPolicy::parse(name).unwrap();
    let builder = PageCache::builder(Void).policy(policy).layout(layout(16));
    let cache = builder.build(memory(layout(16).bytes_for(&policy))).unwrap();
    for step in 0..pages {
        // Runs of 64, so that pages are read ahead, in vain too. Every other one is hit again.
        let index = step + step / 64 * 100;
        for _ in 0..=step % 2 {
            assert_eq!(cache.read(page(index)).unwrap()[..8], index.to_le_bytes(), "{name}");
        }
    }
    let stats = cache.stats();
    assert_eq!(stats.hits + stats.misses, pages + pages / 2, "{name}");
}

#[test]
fn narrow_counters_wrap_harmlessly_as_distinct_pages_pass() {
    every_policy().for_each(|name| pass_distinct_pages(name, 70_000));
}

#[test]
#[ignore = "takes minutes: tests/run endurance"]
fn a_hundred_million_distinct_pages_pass() {
    CORE_POLICIES.into_iter().for_each(|name| pass_distinct_pages(name, 100_000_000));
}

/// Guards on the latest misses stand for other threads' reads in flight.
#[test]
fn adaptive_keeps_a_loop_while_its_newest_pages_are_busy() {
    let hits = |busy: usize| {
        let (rig, mut guards) = (Rig::plain("adaptive", 600), VecDeque::new());
        for index in (0..900).cycle().take(18_000) {
            let was_cached = rig.contains(page(index));
            let guard = rig.read(page(index)).unwrap();
            guards.extend((!was_cached).then_some(guard));
            guards.drain(..guards.len().saturating_sub(busy));
        }
        rig.stats().hits
    };
    let (alone, crowded) = (hits(0), hits(16));
    assert!(alone > 10_000 && 100 * crowded > 93 * alone, "{crowded} hits, and {alone} alone");
}
