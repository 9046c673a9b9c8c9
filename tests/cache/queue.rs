//! Rule 17: transfers that belong to the cache, and end later.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

use pageclock::device::{Queue, Transfer};
use pageclock::pager::{Region, Rights};
use pageclock::{ConfigError, Hints, Layout, PageId};

use crate::support::*;

thread_local!(static WORK: Cell<u64> = const { Cell::new(0) });

/// Time passes as the reader works on a page, or pauses.
fn clock() -> u64 {
    WORK.get() + pauses()
}

/// The steps in which `read` paused, or had the device read while it waited.
fn waits(
    disk: &Disk,
    queue: &DiskQueue,
    steps: impl Iterator<Item = u64>,
    read: impl Fn(u64),
) -> usize {
    let mut state = queue.lock();
    (state.clock, state.latency, state.is_eager) = (clock, 24, true);
    drop(state);
    let has_waited = |&index: &u64| {
        let (paused, queued) = (pauses(), queue.lock().reads);
        alone(|| read(index)).unwrap();
        WORK.set(WORK.get() + 1);
        queue.complete_all();
        disk.take_log().len() > queue.lock().reads - queued || pauses() > paused
    };
    steps.filter(has_waited).count()
}

#[test]
fn a_steady_scan_hardly_ever_waits_in_either_direction_under_any_core_policy() {
    for (policy, is_backward) in CORE_POLICIES.into_iter().flat_map(|it| [(it, false), (it, true)])
    {
        let rig = Rig::usual(policy, 1024);
        let steps = (0..4096).map(|step| if is_backward { 4095 - step } else { step });
        let waits =
            waits(rig.disk, rig.queue(16), steps, |index| assert_eq!(rig.get(page(index)), Ok(0)));
        assert!(waits <= 8, "{policy}, backward {is_backward}: {waits}");
        assert_eq!(rig.stats().read_ahead_wasted, 0, "{policy}");
        rig.check_invariants();
    }
}

#[test]
fn so_does_a_program_that_scans_a_mapping() {
    for around in [0, 16] {
        let rig = Rig::paging("eclock", layout(1024), 255);
        let region = Region::shared(pages(0..4096), page(0), Rights::READ).fault_around(around);
        let program = Program { rig, space: 0, region };
        let waits = waits(rig.disk, rig.queue(16), 0..4096, |index| {
            assert_eq!(program.load(index as usize), 0)
        });
        assert!(waits <= 8, "around {around}: {waits}");
    }
}

#[test]
fn reading_ahead_keeps_to_the_object_and_to_the_limit_and_zeroes_a_tail() {
    let rig = Rig::new("fifo", layout(256), |plan| plan.read_ahead(6));
    let queue = rig.queue(8);
    rig.disk.resize(FILE, 40 * PAGE + 3);
    for index in 0..=40 {
        let guard = rig.read(page(index)).unwrap();
        assert!(index < 40 || guard[3..].iter().all(|&byte| byte == 0));
        assert!(rig.resident().last() <= Some(&(index + 12).min(40)), "{index}");
    }
    assert!(queue.lock().reads > 4);
}

#[test]
fn one_threads_sync_of_scattered_pages_fills_the_queue_and_then_flushes() {
    let rig = Rig::plain("eclock", 1024);
    let queue = rig.queue(32);
    (0..512).for_each(|step| rig.set(page(step * 3), 1));
    rig.disk.take_log();
    assert_eq!(alone(|| rig.sync(FILE)), Ok(Ok(())));
    assert!((0..512).all(|step| rig.disk.durable(page(step * 3)) == 1));
    let state = queue.lock();
    assert_eq!((state.most_in_flight, state.writes, rig.disk.take_log().len()), (32, 512, 513));
}

#[test]
fn a_sync_sleeps_until_an_interrupt_and_leaves_room_for_a_reader() {
    let rig = Rig::plain("fifo", 128);
    let queue = rig.queue(8);
    queue.lock().is_polled = false;
    (0..40).for_each(|step| rig.set(page(step * 3), 1));
    let sync = blocked(move || rig.sync(FILE));
    assert_eq!((queue.lock().in_flight(), rig.get(PageId::new(OTHER, 0))), (8, Ok(0)));
    (0..3).for_each(|_| _ = queue.complete_one());
    until(|| queue.lock().writes == 9);
    assert_eq!(rig.will_need(OTHER, 10..12), Ok(2));
    until(|| !queue.complete_one() && sync.is_finished());
    assert_eq!((sync.join(), rig.disk.durable(page(117))), (Ok(()), 1));
}

#[test]
fn will_need_waits_for_nothing_and_stops_when_the_queue_is_full() {
    let rig = Rig::usual("clock", 256);
    let queue = rig.queue(3);
    queue.lock().is_polled = false;
    assert_eq!(alone(|| rig.will_need(FILE, 0..100)), Ok(Ok(48)));
    assert_eq!(rig.get(hinted(5, Hints::NO_WAIT)), Err(Error::Busy));
    let reader = blocked(move || rig.get(page(20)));
    queue.complete_all();
    assert_eq!((reader.join(), rig.stats().reads), (Ok(0), 3));
}

#[test]
fn a_miss_starts_a_dirty_victims_write_and_searches_on() {
    let rig = fifo(8);
    let queue = rig.queue(2);
    queue.lock().is_polled = false;
    (0..4).for_each(|step| rig.set(page(step * 2), 1));
    (10..14).for_each(|index| _ = rig.get(page(index)));
    assert_eq!(alone(|| rig.get(page(50))), Ok(Ok(0)));
    assert_eq!((queue.lock().in_flight(), rig.resident()), (2, vec![0, 2, 4, 6, 11, 12, 13, 50]));
}

#[test]
fn a_writer_starts_writes_before_the_limit_and_waits_only_at_it() {
    let rig = Rig::new("eclock", layout(400), |plan| plan.dirty_limit(50).read_ahead(0));
    let queue = rig.queue(8);
    queue.lock().is_polled = false;
    alone(|| (0..200).for_each(|index| rig.set(page(index), 1))).unwrap();
    assert_eq!(queue.lock().in_flight(), 4);
    let writer = blocked(move || rig.set(page(200), 1));
    queue.complete_one();
    writer.join();
}

#[test]
fn the_daemon_only_starts_its_writes_and_flushes_for_age_once_they_end() {
    let rig = Rig::new("fifo", layout(64), |plan| plan.dirty_age(100));
    let queue = rig.queue(8);
    queue.lock().is_polled = false;
    (0..6).for_each(|step| rig.set(page(step * 2), 1));
    NOW.set(200);
    assert_eq!(
        [4, 9, 9].map(|budget| alone(|| rig.clean(budget))),
        [4, 2, 0].map(|count| Ok(Ok(count)))
    );
    queue.complete_all();
    NOW.set(210);
    while rig.needs_cleaning() {
        rig.clean(9).unwrap();
    }
    assert!((0..6).all(|step| rig.disk.durable(page(step * 2)) == 1));
}

#[test]
fn a_failed_guess_is_dropped_and_a_failed_run_is_split() {
    let rig = Rig::usual("fifo", 64);
    let queue = rig.queue(4);
    rig.disk.fail(|io| io.reads(page(3)) || io.writes(page(22)));
    assert_eq!(rig.will_need(FILE, 0..8), Ok(8));
    queue.complete_all();
    assert_eq!((rig.resident(), rig.get(page(2))), (vec![], Ok(0)));
    assert_eq!(rig.get(hinted(3, Hints::RANDOM)), Err(Error::Read(page(3), Broken)));
    (20..26).for_each(|index| rig.set(hinted(index, Hints::RANDOM), 1));
    assert_eq!((rig.sync(FILE), rig.stats().dirty), (Err(Error::Write(page(22), Broken)), 1));
    rig.disk.heal();
    assert_eq!((rig.sync(FILE), rig.disk.durable(page(22))), (Ok(()), 1));
}

#[test]
fn a_discard_outlasts_the_queued_reads_of_its_pages() {
    let rig = Rig::usual("fifo", 64);
    let queue = rig.queue(4);
    queue.lock().is_polled = false;
    rig.will_need(FILE, 0..8).unwrap();
    let discard = blocked(move || rig.discard(FILE, ..));
    queue.complete_all();
    discard.join();
    assert_eq!(rig.resident(), []);
}

/// Keeps each transfer, and then panics or gives back an earlier one.
struct Faulty(Mutex<Vec<Transfer>>);

impl Queue for Faulty {
    fn depth(&self, _: usize) -> usize {
        4
    }

    fn start(&self, transfer: Transfer) -> Result<(), Transfer> {
        let mut kept = self.0.lock().unwrap();
        kept.push(transfer);
        let earlier = (kept.len() > 1).then(|| kept.remove(0));
        drop(kept);
        Err(earlier.expect("the driver panics"))
    }
}

#[test]
fn no_panic_or_mix_up_in_a_driver_frees_a_frame_under_its_transfer() {
    let (rig, queue) = (fifo(8), leak(Faulty(Mutex::default())));
    rig.use_queue(queue, memory(Layout::queue_bytes(4))).unwrap();
    assert!(catch_unwind(AssertUnwindSafe(|| rig.will_need(FILE, 0..2))).is_err());
    for first in [0, 10] {
        (100..140).for_each(|index| _ = rig.get(page(index)));
        assert_eq!(rig.resident()[..2], [first, first + 1]);
        let _ = rig.will_need(FILE, 10..12);
    }
    let transfer = queue.0.lock().unwrap().pop().unwrap();
    assert_eq!((transfer.first(), transfer.memory().len()), (page(10), 2));
}

/// Completes the first transfer, has the cache reuse its tag, and gives back that second one in its place.
struct Juggler(Rig, Mutex<Option<Transfer>>);

impl Queue for Juggler {
    fn depth(&self, _: usize) -> usize {
        1
    }

    fn start(&self, transfer: Transfer) -> Result<(), Transfer> {
        if transfer.first() != page(0) {
            *self.1.lock().unwrap() = Some(transfer);
            return Ok(());
        }
        transfer.complete(Err(()));
        self.0.will_need(FILE, 10..11).unwrap();
        Err(self.1.lock().unwrap().take().unwrap())
    }
}

#[test]
fn a_later_transfer_with_the_same_tag_does_not_pass_for_the_one_that_was_offered() {
    let rig = fifo(8);
    rig.use_queue(leak(Juggler(rig, Mutex::default())), memory(Layout::queue_bytes(1))).unwrap();
    rig.will_need(FILE, 0..1).unwrap();
    assert_eq!((rig.disk.take_log(), rig.resident()), (vec![], vec![]));
    rig.check_invariants();
}

#[test]
fn too_little_memory_and_a_second_queue_are_refused() {
    let rig = fifo(4);
    let queue = leak(MockQueue::new(rig.disk, 8));
    let (needed, given) = (Layout::queue_bytes(8), 100);
    let refusal = rig.use_queue(queue, memory(given)).unwrap_err();
    assert_eq!(
        refusal.to_string(),
        format!("{needed} bytes of memory are needed, but there are {given}")
    );
    assert_eq!(rig.use_queue(queue, &mut memory(needed + 1)[1..]), Ok(()));
    assert!(matches!(
        rig.use_queue(queue, memory(needed)),
        Err(ConfigError::Range { name: "queue", .. })
    ));
}
