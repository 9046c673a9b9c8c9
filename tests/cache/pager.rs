//! Faults, mappings and TLBs.

use pageclock::Hints;
use pageclock::pager::{Fault, FaultError};

use crate::support::*;

fn pager(policy: &str, frames: usize) -> Rig<Paging> {
    Rig::paging(policy, layout(frames), 0)
}

fn mappings(rig: Rig<Paging>) -> (usize, usize) {
    let hardware = rig.mmu().lock();
    (hardware.tables.len(), hardware.tlbs.len())
}

#[test]
fn a_read_maps_read_only_and_the_first_write_faults_again() {
    let rig = pager("clock", 4);
    let is_writable = || rig.mmu().entry(place(0, 0)).unwrap().is_writable;
    assert_eq!((rig.fault_in(0, 0, false), is_writable()), (Ok(Fault::Major), false));
    assert_eq!(rig.stats().dirty, 0);
    assert_eq!((rig.fault_in(0, 0, true), is_writable()), (Ok(Fault::Minor), true));
    assert_eq!((rig.fault_in(0, 0, false), is_writable()), (Ok(Fault::Minor), true));
    let frame = rig.frames().next().unwrap();
    assert!(frame.is_dirty && frame.is_mapped);
    // Mapped for writing, but never written.
    assert_eq!((rig.sync(FILE), rig.stats().writes, rig.stats().dirty), (Ok(()), 0, 0));
}

#[test]
fn a_shared_page_leaves_every_table_and_tlb_before_its_frame_is_reused() {
    let rig = pager("fifo", 1);
    rig.store(0, 0, 1);
    assert_eq!(rig.load(1, 0), 1);
    rig.disk.take_log();
    let (evictor, shootdown) = rig.mmu().shootdowns.stop(move || rig.load(2, 5));
    assert_eq!(mappings(rig), (0, 2));
    let rival = blocked(move || rig.load(3, 6));
    let sync = blocked(move || rig.sync(FILE));
    // The stale entries still work, and this write must not be lost.
    rig.store(0, 0, 2);
    assert_eq!((rig.load(1, 0), rig.disk.take_log()), (2, vec![]));
    drop(shootdown);
    assert_eq!((evictor.join(), rival.join(), sync.join()), (0, 0, Ok(())));
    assert_eq!((rig.disk.durable(page(0)), rig.load(0, 0), rig.load(1, 0)), (2, 2, 2));
}

#[test]
fn a_dirty_bit_survives_the_clearing_of_accessed_bits() {
    for policy in every_policy() {
        let rig = pager(policy, 4);
        for step in 1..60 {
            rig.store(0, 0, step);
            rig.load(0, step * 2);
        }
        (100..200).for_each(|index| _ = rig.load(0, index * 2));
        rig.sync(FILE).unwrap();
        assert_eq!(rig.disk.durable(page(0)), 59, "{policy}");
    }
}

#[test]
fn a_page_that_a_program_keeps_using_stays() {
    for policy in CORE_POLICIES.into_iter().chain(["lru"]) {
        let rig = pager(policy, 16);
        for step in 1..200 {
            rig.load(0, 0);
            rig.load(0, step);
        }
        assert_eq!(rig.stats().misses, 200, "{policy}");
    }
}

#[test]
fn the_access_that_faulted_is_not_a_second_reference() {
    let rig = pager("clock", 4);
    [0, 1, 0, 2, 3].into_iter().for_each(|index| _ = rig.load(0, index));
    // Page 0 was used again before the fault on page 2, and page 1 was not.
    let references: Vec<_> = rig.frames().map(|frame| frame.references).collect();
    assert_eq!(references[..3], [1, 0, 0]);
}

#[test]
fn a_guard_takes_the_right_to_write_from_programs() {
    let rig = pager("clock", 4);
    rig.store(0, 0, 1);
    assert!(rig.lookup(page(0)).is_none());
    let shared = rig.read(page(0)).unwrap();
    let program = blocked(move || rig.store(0, 0, 2));
    assert_eq!(version(page(0), &shared), 1);
    drop(shared);
    program.join();

    let mut exclusive = rig.write(page(0)).unwrap();
    assert_eq!(version(page(0), &exclusive), 2);
    assert!(rig.mmu().access(place(0, 0), true, |_| ()).is_none());
    exclusive.copy_from_slice(&stamp(page(0), 3));
    drop(exclusive);
    assert_eq!(rig.load(0, 0), 3);
}

/// The machine panics if one does not.
#[test]
fn every_kind_of_guard_waits_for_the_shootdown() {
    let rig = pager("clock", 4);
    rig.store(0, 0, 1);
    assert_eq!(version(page(0), &rig.peek(page(0)).unwrap()), 1);
    rig.store(0, 0, 2);
    assert_eq!(version(page(0), &rig.lock(page(0)).unwrap()), 2);
    rig.store(0, 0, 3);
    rig.overwrite(page(0)).unwrap().commit(|bytes| bytes.copy_from_slice(&stamp(page(0), 4)));
    assert_eq!(rig.load(0, 0), 4);
}

#[test]
fn no_guard_is_given_while_a_tlb_still_allows_writes() {
    let rig = pager("clock", 4);
    rig.store(0, 0, 1);
    let (first, shootdown) = rig.mmu().shootdowns.stop(move || rig.sync(FILE));
    let second = blocked(move || version(page(0), &rig.read(page(0)).unwrap()));
    assert!(rig.lookup(page(0)).is_none());
    rig.store(0, 0, 2);
    drop(shootdown);
    assert_eq!((first.join(), second.join(), rig.disk.durable(page(0))), (Ok(()), 2, 2));
}

#[test]
fn a_program_cannot_change_a_page_under_the_device() {
    let rig = pager("clock", 4);
    rig.store(0, 0, 1);
    let (sync, write) = rig.disk.writes.stop(move || rig.sync(FILE));
    assert_eq!(rig.load(1, 0), 1);
    let program = blocked(move || rig.store(0, 0, 2));
    drop(write);
    assert_eq!((sync.join(), program.join(), rig.disk.durable(page(0))), (Ok(()), (), 1));
    assert_eq!((rig.sync(FILE), rig.disk.durable(page(0))), (Ok(()), 2));
}

#[test]
fn syncing_mapped_pages_takes_a_request_and_a_shootdown_for_each_run() {
    let rig = pager("fifo", 64);
    (0..64).for_each(|index| rig.store(0, index, 1));
    rig.sync(FILE).unwrap();
    assert_eq!((rig.stats().writes, rig.mmu().lock().shootdowns), (4, 4));
}

#[test]
fn a_page_truncated_while_mapped_is_unmapped_and_never_written() {
    let rig = pager("clock", 200);
    (0..150).for_each(|index| rig.store(0, index, 1));
    rig.disk.resize(FILE, 100);
    rig.truncate(FILE, 100).unwrap();
    assert!((1..150).all(|index| rig.mmu().access(place(0, index), false, |_| ()).is_none()));
    assert_eq!(rig.fault_in(0, 1, false), Err(Error::OutOfRange(page(1))));
    // SAFETY: the last byte of a mapped page.
    assert_eq!(rig.run(0, 0, false, |bytes| unsafe { bytes.add(PAGE - 1).read() }), 0);
    assert_eq!((rig.sync(FILE), rig.stats().pages_written), (Ok(()), 1));
}

#[test]
fn a_discard_waits_for_anothers_shootdown() {
    let rig = pager("fifo", 4);
    rig.store(0, 0, 1);
    let (unmapper, shootdown) = rig.mmu().shootdowns.stop(move || rig.unmap(0, ..));
    assert_eq!(rig.invalidate(FILE, ..), 1);
    let discard = blocked(move || (rig.discard(FILE, ..), mappings(rig)));
    let second_unmapper = blocked(move || (rig.unmap(0, ..), mappings(rig)));
    drop(shootdown);
    unmapper.join();
    assert_eq!((discard.join().1, second_unmapper.join().1), ((0, 0), (0, 0)));
}

#[test]
fn a_discarded_pages_frame_is_not_reused_before_the_shootdown() {
    let rig = pager("fifo", 1);
    rig.load(0, 0);
    let (discard, shootdown) = rig.mmu().shootdowns.stop(move || rig.discard(FILE, ..));
    let rival = blocked(move || rig.load(1, 5));
    assert_eq!(rig.load(0, 0), 0);
    drop(shootdown);
    assert_eq!((discard.join(), rival.join()), ((), 0));
}

#[test]
fn when_mappings_run_out_old_ones_are_dropped_and_their_writes_kept() {
    let rig = Rig::paging("clock", layout(3).mappings_per_frame(1), 0);
    for step in 0..100 {
        let (space, index) = ((step % 7) as u8, step % 2);
        assert_eq!(rig.load(space, index), step.saturating_sub(1));
        rig.store(space, index, step + 1);
        assert!(mappings(rig).0 <= 3);
    }
    assert_eq!((rig.sync(FILE), rig.disk.durable(page(1)), rig.stats().misses), (Ok(()), 100, 2));
}

#[test]
fn unmapping_takes_only_its_range_and_keeps_the_writes() {
    let rig = pager("fifo", 400);
    (0..300).for_each(|index| rig.store(0, index, 1));
    rig.load(1, 5);
    rig.unmap(0, PAGE..299 * PAGE);
    let left: Vec<_> = rig.mmu().lock().tables.keys().copied().collect();
    assert_eq!(left, [(0, 0), (0, 299 * PAGE), (1, 5 * PAGE)]);
    assert!((1..299).all(|index| rig.mmu().access(place(0, index), false, |_| ()).is_none()));
    assert!(rig.lookup(page(5)).is_some());
    assert_eq!((rig.sync(FILE), rig.stats().pages_written), (Ok(()), 300));
}

#[test]
fn a_page_stays_dirty_while_any_space_can_write_it() {
    let rig = pager("fifo", 4);
    (0..2).for_each(|space| rig.store(space, 0, 1));
    rig.unmap(0, ..);
    assert!(rig.lookup(page(0)).is_none());
    rig.sync(FILE).unwrap();
    rig.store(1, 0, 2);
    assert_eq!((rig.sync(FILE), rig.disk.durable(page(0))), (Ok(()), 2));
}

#[test]
fn a_page_in_more_spaces_than_a_shootdown_names_flushes_everything() {
    let rig = Rig::paging("fifo", layout(8).mappings_per_frame(15), 0);
    (0..100).for_each(|space| _ = rig.load(space, 0));
    assert_eq!((rig.invalidate(FILE, ..), mappings(rig)), (0, (0, 0)));
}

#[test]
fn a_context_that_cannot_sleep_takes_only_pages_mapped_read_only() {
    let rig = pager("fifo", 3);
    rig.store(0, 0, 1);
    (1..3).for_each(|index| _ = rig.load(0, index));
    assert_eq!(std::iter::from_fn(|| rig.try_take_frame()).count(), 2);
    assert_eq!((mappings(rig), rig.load(0, 0), rig.stats().writes), ((1, 1), 1, 0));
}

#[test]
fn faults_in_order_read_ahead_over_mapped_victims() {
    let rig = Rig::paging("clock", layout(128), usize::MAX);
    assert!((0..1024).all(|index| rig.load(0, index) == 0));
    assert!(rig.stats().reads <= 80, "{}", rig.stats());
}

#[test]
fn one_mapped_victim_serves_a_request_that_finds_none_to_read_ahead_into() {
    let rig = Rig::paging("fifo", layout(32), usize::MAX);
    let _pinned: Vec<_> = (1..32).map(|step| rig.read(page(step * 100)).unwrap()).collect();
    rig.load(0, 50);
    assert!(rig.read(hinted(0, Hints::SEQUENTIAL | Hints::NO_WAIT)).is_ok());
}

#[test]
fn a_fault_that_fails_says_why_and_leaks_nothing() {
    let rig = pager("clock", 1);
    // SAFETY: neither fault maps anything.
    let (unmappable, read_only) = unsafe {
        let rom = pageclock::PageId::new(ROM, 0);
        (rig.fault(place(FULL_SPACE, 0), page(0), true), rig.fault(place(0, 0), rom, true))
    };
    assert_eq!(unmappable, Err(FaultError::Mmu(NoTable)));
    assert_eq!(read_only, Err(FaultError::Cache(Error::ReadOnly(ROM))));
    rig.disk.fail_once(Io::Read(page(1), 1));
    assert_eq!(rig.fault_in(0, 1, true), Err(Error::Read(page(1), Broken)));
    assert!(rig.read(hinted(2, Hints::NO_WAIT)).is_ok());
    assert_eq!((rig.stats().writes, mappings(rig)), (0, (0, 0)));
}

#[test]
fn a_page_that_is_unmapped_while_another_settles_waits_for_its_own_shootdown() {
    let rig = pager("fifo-second-chance:inactive=1", 4);
    rig.store(0, 0, 1);
    rig.disk.fail(Io::is_write);
    rig.sync(FILE).unwrap_err();
    rig.disk.heal();
    // The failed page becomes a miss's victim. A hit saves it, so it is due back with the policy, but
    // its write ends during a shootdown. So it is that shootdown's settling which admits it.
    let pins = [1, 2, 3].map(|index| rig.pin(page(index)).unwrap());
    let (miss, write) = rig.disk.writes.stop(move || rig.read(page(9)).map(drop));
    rig.load(1, 0);
    let (unmapper, first) = rig.mmu().shootdowns.stop(move || rig.unmap(1, ..));
    drop((pins, write));
    miss.join().unwrap();

    rig.store(2, 5, 7);
    let (_, second) = rig.mmu().shootdowns.stop(move || drop(first));
    assert!(rig.mmu().entry(place(2, 5)).is_none(), "the policy has unmapped it");
    assert!(rig.mmu().access(place(2, 5), true, drop).is_some(), "and a TLB still has it");
    assert!(rig.lookup(page(5)).is_none());
    drop(second);
    unmapper.join();
}

/// A frame that is reused for zeros or a copy meets neither a guard nor the disk.
#[test]
#[should_panic = "a frame was changed or reused while a program could write it"]
fn the_machine_notices_a_store_that_no_program_made() {
    let rig = pager("clock", 4);
    rig.store(0, 0, 1);
    // SAFETY: the pin keeps the frame, and nothing else runs.
    unsafe { rig.pin(page(0)).map(|pin| pin.memory().write(2)) }.unwrap();
    rig.unmap(0, ..);
}
