//! Rule 19: private pages go to swap only to free a frame, in clusters, and need no swap at all.

use fastrand::Rng;
use pageclock::pager::{FaultError, NoRoom, SWAP};
use pageclock::{Layout, PageId};

use super::{anonymous, roomy, start};
use crate::support::*;

const FRAMES: usize = 256;
/// What unbacked pages may take of those.
const MOST: usize = FRAMES - FRAMES / 16;

fn heap(policy: &str, layout: Layout) -> Program {
    let rig = Rig::paging_within(policy, layout.private_pages(4096).locked_pages(8), 255, 70);
    Program { rig, space: 0, region: anonymous(4096) }
}

fn run_daemon(rig: Rig<Paging>) {
    while rig.needs_cleaning() && rig.clean(32).is_ok() {}
}

fn mark(index: usize) -> u8 {
    (index % 251) as u8 + 1
}

/// Stores to one new page after another, until that fails. All that it has stored is then intact.
fn grow(program: Program) -> (usize, Signal) {
    let refusal = |index| program.store_at(index, 0, mark(index)).err().map(|error| (index, error));
    let (pages, error) = (0..4096).find_map(refusal).unwrap();
    assert!((0..pages).all(|index| program.load(index) == mark(index)));
    assert!((0..100).all(|index| program.rig.read(page(index * 50)).is_ok()));
    program.rig.check_invariants();
    (pages, error)
}

#[test]
fn nothing_is_swapped_while_frames_are_free() {
    for policy in every_policy() {
        let program = heap(policy, layout(FRAMES));
        for index in (0..3).flat_map(|_| 0..MOST) {
            program.store(index, 1);
            run_daemon(program.rig);
        }
        program.rig.sync_all().and(program.rig.sync(SWAP)).unwrap();
        let stats = program.rig.stats();
        assert_eq!((stats.writes, stats.dirty, stats.unbacked), (0, 0, MOST), "{policy}");
    }
}

#[test]
fn a_program_can_use_memory_and_swap_and_then_gets_no_room() {
    for (policy, swap) in every_policy().zip([0, 1, 100].into_iter().cycle()) {
        for has_queue in [false, true] {
            let program = heap(policy, layout(FRAMES));
            has_queue.then(|| program.rig.queue(4));
            program.rig.disk.resize(SWAP, swap * PAGE + 1);
            assert_eq!(grow(program), (MOST + swap, FaultError::NoRoom), "{policy}");
            (0..MOST + swap).for_each(|index| program.store(index, 9));
            // The floor is a frame less in a cache that is.
            let taken = [(); 2].map(|()| program.rig.take_frame().err());
            assert_eq!(taken, [None, Some(Error::Busy)], "{policy}");
        }
    }
}

#[test]
fn a_swap_that_fails_is_none_until_it_works_again() {
    for has_queue in [false, true] {
        let program = heap("eclock", layout(FRAMES));
        has_queue.then(|| program.rig.queue(4));
        program.rig.disk.fail(Io::is_write);
        assert_eq!(grow(program), (MOST, FaultError::NoRoom));
        assert_eq!((program.rig.fork(0, 1, ..), program.rig.sync_all()), (Err(NoRoom), Ok(())));
        program.rig.disk.heal();
        (0..2 * FRAMES).for_each(|index| program.store(index, 1));
    }
}

#[test]
fn with_no_swap_a_fork_is_charged_in_advance() {
    let parent = heap("eclock", layout(FRAMES));
    parent.rig.disk.resize(SWAP, 0);
    (0..MOST / 2).for_each(|index| parent.store(index, 1));
    let child = parent.fork(1);
    assert_eq!(
        (parent.rig.fork(0, 2, ..), parent.store_at(999, 0, 1)),
        (Err(NoRoom), Err(FaultError::NoRoom))
    );
    (0..MOST / 2).for_each(|index| child.store(index, 2));
}

#[test]
fn a_files_miss_does_not_walk_a_heap_that_cannot_be_swapped() {
    let program = heap("eclock", layout(4096));
    program.rig.disk.resize(SWAP, 0);
    (0..3800).for_each(|index| program.store(index, 1));
    (0..1000).for_each(|index| _ = program.rig.read(page(index * 50)).unwrap());
    assert!(program.rig.stats().examined_max <= 16, "{}", program.rig.stats());
}

#[test]
fn untouched_memory_is_one_page_of_zeros_that_nobody_can_write() {
    let program = heap("clock", layout(16));
    assert!((0..4096).all(|index| program.load_page(index) == Ok([0; PAGE])));
    assert_eq!((program.rig.stats().resident, program.rig.disk.take_log()), (1, vec![]));
    // SAFETY: the region is the space's only one.
    let zeros = unsafe { program.rig.read_mapped(0, &program.region, 0) }.unwrap().page();
    assert_eq!(program.rig.write(zeros).err(), Some(Error::OutOfRange(zeros)));
    program.store(4095, 7);
    assert_eq!([4094, 4095].map(|index| program.load(index)), [0, 7]);
    assert_eq!(program.rig.private_usage(0, ..).pages, 1);
}

#[test]
fn a_locked_page_never_reaches_swap() {
    for policy in CORE_POLICIES {
        let program = heap(policy, layout(64));
        Program { region: anonymous(8), ..program }.lock().unwrap();
        (0..8).for_each(|index| program.store(index, 0x5e));
        for index in (0..3).flat_map(|_| 8..200) {
            program.store(index, 1);
            run_daemon(program.rig);
        }
        program.rig.page_out(0, ..).unwrap();
        let store = &program.rig.disk.lock().store;
        assert!(
            (0..4096)
                .all(|place| store.writes_of(PageId::new(SWAP, place)).all(|it| it[0] != 0x5e))
        );
    }
}

#[test]
fn a_sweep_goes_out_and_comes_back_in_clusters_whatever_came_before() {
    for (policy, has_queue) in [("eclock", false), ("clock", false), ("eclock", true)] {
        let (program, mut order) = (heap(policy, layout(FRAMES)), Vec::from_iter(0..2048));
        has_queue.then(|| program.rig.queue(8));
        Rng::with_seed(1).shuffle(&mut order);
        order.into_iter().for_each(|index| program.store(index, 1));
        let requests = [2, 3, 4].map(|sweep| {
            program.rig.disk.take_log();
            for index in 0..2048 {
                assert_eq!(program.load(index), sweep - 1);
                program.store(index, sweep);
            }
            program.rig.disk.take_log().len()
        });
        assert!(requests[2] <= 2048 / 3, "{policy}, {has_queue}: {requests:?}");
    }
}

#[test]
fn a_page_that_is_read_back_keeps_its_place_until_it_is_stored_to() {
    let program = heap("clock", layout(FRAMES));
    let rig = program.rig;
    (0..16).for_each(|index| program.store(index, mark(index)));
    for _ in 0..2 {
        rig.page_out(0, ..).unwrap();
        assert_eq!((rig.private_usage(0, ..).swapped, rig.stats().resident), (16, 0));
        rig.page_in(0, &program.region).unwrap();
        assert!((0..16).all(|index| program.load(index) == mark(index)));
    }
    let first = PageId::new(SWAP, 0);
    assert_eq!(
        rig.disk.take_log(),
        [Io::Write(first, 16), Io::Read(first, 16), Io::Read(first, 16)]
    );
    program.store(3, 99);
    rig.page_out(0, ..).unwrap();
    assert_eq!((rig.stats().pages_swapped_out, rig.disk.lock().freed.clone()), (17, vec![3]));
    program.exit();
    rig.disk.lock().freed.sort_unstable();
    assert!(rig.disk.lock().freed.iter().copied().eq(0..17));
}

#[test]
fn the_daemon_swaps_an_idle_heap_out_for_files_that_are_in_use() {
    let program = heap("clock", layout(FRAMES));
    (0..200).for_each(|index| program.store(index, mark(index)));
    for index in (0..5).flat_map(|_| 0..200) {
        drop(program.rig.read(page(index * 50)).unwrap());
        run_daemon(program.rig);
    }
    assert!(program.rig.private_usage(0, ..).swapped >= 144);
    assert!((0..200).all(|index| program.load(index) == mark(index)));
}

#[test]
fn no_thread_stores_to_a_new_page_while_another_may_still_see_the_zeros() {
    let program = start("clock", roomy(8), anonymous(1));
    assert_eq!(program.load(0), 0);
    let (first, shootdown) = program.rig.mmu().shootdowns.stop(move || program.store_at(0, 0, 1));
    let second = blocked(move || program.store_at(0, 1, 2));
    drop(shootdown);
    assert_eq!((first.join(), second.join()), (Ok(()), Ok(())));
    assert_eq!(program.load_page(0).unwrap()[..2], [1, 2]);
}

#[test]
fn faults_end_over_a_queued_swap_that_fails_half_its_writes() {
    for seed in 0..20 {
        let (program, mut rng) = (heap("eclock", layout(FRAMES / 4)), Rng::with_seed(seed));
        let queue = program.rig.queue(4);
        (queue.lock().decline_odds, program.rig.disk.lock().max_transfer) = (Some(2), PAGE);
        queue.lock().seed = seed;
        program.rig.disk.fail(move |io| io.is_write() && rng.bool());
        let stored =
            alone(|| (0..FRAMES).filter(|&index| program.store_at(index, 0, 1).is_ok()).count());
        assert!(stored.is_ok_and(|pages| pages > FRAMES / 4), "seed {seed}");
    }
}
