//! Private mappings, `fork`, rights, locks, fault-around, and the end of a mapped file.

use pageclock::pager::{FaultError, NoRoom, Region, Rights, SWAP};
use pageclock::{Hints, Layout, PageId};

use crate::support::*;

fn roomy(frames: usize) -> Layout {
    layout(frames).private_pages(256).locked_pages(64)
}

fn start(policy: &str, layout: Layout, region: Region) -> Program {
    Program { rig: Rig::paging(policy, layout, 0), space: 0, region }
}

fn shared(len: usize) -> Region {
    Region::shared(pages(0..len), page(0), RW)
}

fn private(len: usize) -> Region {
    Region::private(pages(0..len), page(0), RW)
}

fn anonymous(len: usize) -> Region {
    Region::anonymous(pages(0..len), RW)
}

fn swap_pages(program: Program) -> usize {
    program.rig.frames().filter(|frame| frame.page.is_some_and(|page| page.object == SWAP)).count()
}

#[test]
fn a_private_page_follows_the_file_until_it_is_written_and_never_reaches_it() {
    let program = start("clock", roomy(4), private(40));
    let rig = program.rig;
    rig.write(page(0)).unwrap().copy_from_slice(&stamp(page(0), 3));
    assert_eq!((program.load(0), rig.stats().pages_copied), (3, 0));
    (0..40).for_each(|index| program.store(index, 100 + index as u8));
    rig.write(page(0)).unwrap().copy_from_slice(&stamp(page(0), 4));
    for index in 0..40 {
        let mut expected = stamp(page(index as u64), if index == 0 { 3 } else { 0 });
        expected[0] = 100 + index as u8;
        assert_eq!(program.load_page(index).unwrap()[..], expected);
    }
    rig.sync_all().unwrap();
    assert!((0..40).map(|index| rig.disk.durable(page(index))).eq([4].into_iter().chain([0; 39])));
    assert_eq!(rig.stats().pages_copied, 40);
}

#[test]
fn anonymous_memory_is_zeros_whatever_its_swap_slots_held() {
    let program = start("fifo", roomy(4), anonymous(20));
    for _ in 0..2 {
        assert!((0..20).all(|index| program.load_page(index) == Ok([0; PAGE])));
        (0..20).for_each(|index| program.store(index, 9));
        program.rig.sync(SWAP).unwrap();
        program.exit();
        // As reading ahead may, this brings old bytes into the cache, for the next slots to be used.
        let stale =
            [0, 1, 18, 19].map(|slot| program.rig.read(PageId::new(SWAP, slot)).unwrap()[0]);
        assert!(stale.contains(&9));
    }
    assert_eq!(program.rig.stats().pages_copied, 0);
}

#[test]
fn after_a_fork_each_process_sees_only_its_own_writes_under_every_policy() {
    for policy in every_policy() {
        let parent = start(policy, roomy(3), anonymous(12));
        (0..12).for_each(|index| parent.store(index, 1));
        let family = [parent, parent.fork(1), parent.fork(2)];
        for (program, own) in family.into_iter().zip(0..) {
            (own..12).step_by(4).for_each(|index| program.store(index, 10 + own as u8));
        }
        for (program, own) in family.into_iter().zip(0..) {
            let expected = (0..12).map(|index| if index % 4 == own { 10 + own } else { 1 });
            assert!((0..12).map(|index| program.load(index)).eq(expected), "{policy}");
        }
        assert_eq!(parent.rig.stats().pages_copied, 9, "{policy}");
    }
}

#[test]
fn a_page_is_copied_only_while_another_space_has_it_and_goes_with_the_last() {
    let parent = start("clock", roomy(16), anonymous(4));
    (0..4).for_each(|index| parent.store(index, 1));
    let child = parent.fork(1);
    child.store(0, 2);
    parent.store(0, 3);
    child.exit();
    (0..4).for_each(|index| parent.store(index, 4));
    assert_eq!((parent.rig.stats().pages_copied, swap_pages(parent)), (1, 4));
    parent.exit();
    let stats = parent.rig.stats();
    assert_eq!((stats.resident, stats.dirty, stats.writes), (0, 0, 0));
}

#[test]
fn a_fork_without_room_changes_nothing_and_one_with_room_can_copy_every_page() {
    let parent = start("clock", layout(4).private_pages(8), anonymous(9));
    (0..5).for_each(|index| parent.store(index, 1));
    assert_eq!(parent.rig.fork(0, 1, ..), Err(NoRoom));
    assert_eq!(Program { space: 1, ..parent }.load(0), 0);
    parent.rig.unmap(0, pages(4..5));
    let child = parent.fork(1);
    assert_eq!(parent.store_at(8, 0, 1), Err(FaultError::NoRoom));
    (0..4).for_each(|index| child.store(index, 2));
    assert!((0..4).all(|index| (parent.load(index), child.load(index)) == (1, 2)));
}

#[test]
fn a_copy_that_fails_says_why_and_loses_no_slot() {
    let program = start("clock", layout(4).private_pages(2), private(4));
    let rig = program.rig;
    rig.disk.fail(|io| io.reads(page(0)));
    rig.disk.resize(FILE, 3 * PAGE);
    for _ in 0..3 {
        assert_eq!(program.store_at(0, 0, 1), Err(Error::Read(page(0), Broken).into()));
        assert_eq!(program.store_at(3, 0, 1), Err(Error::OutOfRange(page(3)).into()));
        let unmappable = Program { space: FULL_SPACE, ..program };
        assert_eq!(unmappable.store_at(1, 0, 1), Err(FaultError::Mmu(NoTable)));
    }
    // A part of a page is no slot.
    rig.disk.resize(SWAP, 2 * PAGE - 1);
    program.store(1, 5);
    assert_eq!(program.store_at(2, 0, 6), Err(FaultError::NoRoom));
    rig.disk.resize(SWAP, 2 * PAGE);
    program.store(2, 6);
    assert_eq!((program.load(1), program.load(2), swap_pages(program)), (5, 6, 2));
}

#[test]
fn a_broken_swap_fails_new_pages_and_keeps_the_old() {
    let rig = Rig::paging_within("eclock", roomy(16), 0, 70);
    let program = Program { rig, space: 0, region: anonymous(64) };
    rig.disk.fail(|io| io.is_write());
    let stored = (0..64).take_while(|&index| program.store_at(index, 0, 7).is_ok()).count();
    assert!(matches!(program.store_at(stored, 0, 7), Err(FaultError::Cache(Error::Write(..)))));
    assert!(stored >= 8 && (0..stored).all(|index| program.load(index) == 7));
    assert!(rig.read(page(0)).is_ok());
    assert_eq!(rig.sync_all(), Ok(()));
}

#[test]
fn more_copies_at_once_than_there_are_frames_all_end() {
    let first = start("fifo", roomy(2), private(8));
    let (copier, read) = first.rig.disk.reads.stop(move || first.store(0, 1));
    // A copy that waits for its original holds nothing else, so it holds up no other.
    Program { space: 9, region: anonymous(1), ..first }.store(0, 1);
    let others: Vec<_> =
        (1..4).map(|space| blocked(move || Program { space, ..first }.store(1, 2))).collect();
    drop(read);
    copier.join();
    others.into_iter().for_each(Task::join);
    // The only other frame is guarded, so the first copy cannot have both yet.
    let guard = first.rig.read(page(7)).unwrap();
    let copiers = [4, 5].map(|space| blocked(move || Program { space, ..first }.store(2, 3)));
    drop(guard);
    copiers.into_iter().for_each(Task::join);
}

#[test]
fn a_copy_ends_under_every_policy_and_hint_and_is_refused_with_one_frame() {
    for policy in every_policy() {
        let program = start(policy, roomy(2), private(8).hints(Hints::USE_ONCE));
        (0..8).for_each(|index| program.store(index, 1));
        program.rig.take_frame().unwrap();
        assert_eq!(program.fork(1).store_at(0, 0, 2), Err(FaultError::NoRoom));
    }
}

#[test]
fn a_copy_whose_original_is_freed_meanwhile_does_not_take_that_for_its_target() {
    let parent = start("fifo", roomy(4), anonymous(1));
    parent.store(0, 1);
    let child = parent.fork(1);
    // The first fault is stopped when it asks for the size of the swap space.
    parent.rig.sync(SWAP).unwrap();
    let (late, size) = parent.rig.disk.sizing.stop(move || parent.store_at(0, 1, 2));
    parent.store_at(0, 2, 3).unwrap();
    child.exit();
    drop(size);
    assert_eq!((late.join(), &parent.load_page(0).unwrap()[..3]), (Ok(()), &[1, 2, 3][..]));
}

#[test]
fn the_kernel_reads_and_writes_what_an_address_shows() {
    for region in [private(40), anonymous(40), shared(40)] {
        let parent = start("fifo", roomy(4), region);
        let rig = parent.rig;
        parent.store(0, 1);
        let child = parent.fork(1);
        let write = |index, byte| {
            // SAFETY: it is the spaces' only region.
            unsafe { rig.write_mapped(1, &region, index * PAGE + 9) }.unwrap()[0] = byte
        };
        let read = |space, index| {
            // SAFETY: as above.
            unsafe { rig.read_mapped(space, &region, index * PAGE) }.map(|page| page[0])
        };
        assert_eq!((read(1, 0), read(1, 5), child.load(0)), (Ok(1), Ok(0), 1));
        (0..40).for_each(|index| write(index, 2));
        assert!((0..40).all(|index| child.load(index) == 2));
        assert_eq!(read(0, 0), Ok(if region.is_shared() { 2 } else { 1 }));
        assert_eq!(read(0, 40), Err(FaultError::Forbidden));
        // SAFETY: as above.
        let refused = unsafe { rig.write_mapped(0, &region.with_rights(Rights::READ), 0) };
        assert_eq!(refused.err(), Some(FaultError::Forbidden));
    }
}

#[test]
fn no_thread_can_write_a_copy_while_another_still_sees_the_original() {
    let program = start("fifo", roomy(4), private(1));
    program.load(0);
    let (writer, shootdown) = program.rig.mmu().shootdowns.stop(move || program.store(0, 1));
    assert!(program.rig.mmu().entry(place(0, 0)).is_none());
    drop(shootdown);
    writer.join();
    assert_eq!(program.load(0), 1);
}

#[test]
fn a_fork_outlasts_anothers_shootdown_of_a_writable_page() {
    let parent = start("fifo", roomy(4), anonymous(1));
    parent.store(0, 1);
    let (sync, shootdown) = parent.rig.mmu().shootdowns.stop(move || parent.rig.sync(SWAP));
    let fork = blocked(move || parent.fork(1));
    drop(shootdown);
    let child = fork.join();
    parent.store(0, 2);
    assert_eq!((sync.join(), child.load(0)), (Ok(()), 1));
}

#[test]
fn rights_are_taken_at_once_from_resident_and_evicted_pages() {
    for region in [shared(8), private(8), anonymous(8)] {
        let mut program = start("fifo", roomy(4), region.with_rights(RWX));
        (0..8).for_each(|index| program.store(index, 5));
        for bits in [0b101, 0b001, 0b011, 0b000, 0b010, 0b111] {
            let rights = Rights::from_bits_retain(bits);
            program.protect(rights);
            for (index, access) in
                [7, 6, 0, 6, 7].into_iter().flat_map(|i| RWX.iter().map(move |a| (i, a)))
            {
                let is_allowed =
                    rights.contains(access) || access == Rights::READ && rights == Rights::WRITE;
                let expected = if is_allowed { Ok(()) } else { Err(FaultError::Forbidden) };
                assert_eq!(program.faults(index, access).map(drop), expected, "{rights:?}");
            }
        }
        assert!((0..8).all(|index| program.load(index) == 5));
    }
}

#[test]
fn taking_only_the_right_to_write_leaves_the_page_mapped() {
    let mut program = start("fifo", roomy(4), shared(1));
    program.store(0, 1);
    program.protect(Rights::READ);
    assert_eq!(program.faults(0, Rights::READ), Ok(0));
}

#[test]
fn instruction_caches_hear_of_a_page_with_its_bytes_in_place() {
    let mut program = start("fifo", roomy(8), private(4).fault_around(4));
    let synced = move || std::mem::take(&mut program.rig.mmu().lock().synced);
    program.rig.write(page(1)).unwrap()[0] = 8;
    program.store(0, 7);
    assert_eq!(synced(), []);
    program.protect(Rights::READ | Rights::EXECUTE);
    assert_eq!((program.faults(0, Rights::EXECUTE), synced()), (Ok(1), vec![7, 8]));
    program.protect(RWX);
    program.store(1, 9);
    assert_eq!(synced(), [8]);
}

#[test]
fn a_region_refuses_addresses_that_are_not_its_own_and_keeps_its_pages_when_split() {
    let (left, right) = Region::shared(pages(10..20), page(3), RW).split_at(14 * PAGE);
    let program = start("fifo", roomy(4), right);
    assert_eq!((left.addresses(), right.addresses()), (pages(10..14), pages(14..20)));
    assert_eq!([13, 14].map(|index| right.page_at(index * PAGE, PAGE)), [None, Some(page(7))]);
    assert_eq!(program.load_page(14).unwrap()[..], stamp(page(7), 0));
    assert_eq!([13, 20].map(|index| program.load_page(index)), [Err(FaultError::Forbidden); 2]);
    let askew = Program { region: Region::shared(1..9 * PAGE, page(0), RW), ..program };
    assert_eq!(askew.load_page(2), Err(FaultError::Misaligned));
    let last = Program { region: Region::shared(pages(0..9), page(u64::MAX - 1), RW), ..program };
    assert_eq!(last.load_page(5), Err(Error::OutOfRange(page(u64::MAX)).into()));
}

#[test]
fn locked_pages_take_no_io_until_they_are_unlocked() {
    for policy in CORE_POLICIES {
        for region in [shared(4), private(4), anonymous(4)] {
            let mut program = start(policy, roomy(12), region);
            let rig = program.rig;
            let churn = || (100..200).for_each(|index| _ = rig.load(9, index));
            let reads = |program: Program| {
                let before = rig.stats().reads;
                (0..4).for_each(|index| program.store(index, 1));
                rig.stats().reads - before
            };
            program.lock().unwrap();
            program.lock().unwrap();
            program.protect(Rights::empty());
            churn();
            program.protect(RW);
            assert_eq!(reads(program), 0, "{policy}");
            // The locks move to the copies, and leave the child's pages.
            let child = program.fork(1);
            assert_eq!(reads(program), 0, "{policy}");
            churn();
            assert_eq!(reads(program), 0, "{policy}");
            child.exit();
            rig.unlock(0, ..);
            rig.sync(FILE).and(rig.sync(SWAP)).unwrap();
            assert_eq!(rig.invalidate(FILE, ..) + rig.invalidate(SWAP, ..), 0, "{policy}");
        }
    }
}

#[test]
fn locks_leave_frames_for_the_rest_and_end_with_their_mappings() {
    let program = start("clock", roomy(6), shared(5));
    assert_eq!(program.lock(), Err(FaultError::NoRoom));
    Program { space: 1, region: private(20), ..program }.store(19, 1);
    assert_eq!(program.rig.invalidate(FILE, ..), 4);
    program.exit();
    assert_eq!(program.rig.invalidate(FILE, ..), 0);

    let program = start("clock", layout(16).locked_pages(2), shared(2));
    program.rig.disk.fail_once(Io::Read(page(1), 1));
    assert_eq!(program.lock(), Err(Error::Read(page(1), Broken).into()));
    let other = Program { space: 1, ..program };
    assert_eq!(Program { region: shared(1), ..other }.lock(), Ok(()));
    assert_eq!(other.lock(), Err(FaultError::NoRoom));
}

#[test]
fn fault_around_maps_cached_neighbours_and_neither_reads_nor_uses_them() {
    for faults_to_set_bits in [false, true] {
        let program = start("clock", roomy(32), shared(14).split_at(PAGE).1.fault_around(8));
        let rig = program.rig;
        rig.mmu().lock().faults_to_set_bits = faults_to_set_bits;
        [0, 1, 2, 5, 7, 8, 13, 14].into_iter().for_each(|index| drop(rig.read(page(index))));
        let mapped = || rig.mmu().lock().tables.keys().map(|key| key.1 / PAGE).collect::<Vec<_>>();
        program.load(3);
        assert_eq!(mapped(), [1, 2, 3, 5, 7]);
        program.store(9, 1);
        assert_eq!(mapped(), [1, 2, 3, 5, 7, 9]);
        program.load(10);
        assert_eq!(mapped(), [1, 2, 3, 5, 7, 8, 9, 10, 13]);
        assert_eq!((rig.stats().hits, rig.stats().misses), (0, 11));
        assert!(rig.frames().take(8).all(|frame| frame.references == 0));
    }
}

#[test]
fn fault_around_shows_a_private_page_and_not_the_file_under_it() {
    let parent = start("clock", roomy(8), private(4).fault_around(4));
    parent.store(1, 9);
    let child = parent.fork(1);
    child.load(0);
    assert_eq!((child.faults(1, Rights::READ), child.load(1)), (Ok(0), 9));
    child.store(1, 8);
    assert_eq!(parent.load(1), 9);
}

#[test]
fn a_scan_with_fault_around_keeps_reading_ahead() {
    let rig = Rig::paging("eclock", roomy(128), usize::MAX);
    let program = Program { rig, space: 0, region: shared(2048).fault_around(16) };
    let faults: usize = (0..2048).map(|index| program.faults(index, Rights::READ).unwrap()).sum();
    let stats = rig.stats();
    assert!(faults <= 300 && stats.reads <= 160, "{faults} faults\n{stats}");
    assert_eq!(stats.read_ahead_wasted, 0);
}

#[test]
fn an_instruction_gets_both_its_pages_where_hardware_faults_to_set_bits() {
    for policy in every_policy() {
        let program = start(policy, roomy(8), shared(2).hints(Hints::RANDOM));
        let machine = program.rig.mmu();
        machine.lock().faults_to_set_bits = true;
        let is_retired = |_| {
            let missing =
                (0..2).find(|&index| machine.access(place(0, index), false, drop).is_none());
            missing.map(|index| program.load(index as usize)).is_none()
        };
        assert!((0..5).any(is_retired), "{policy}");
    }
}

/// A file of 100 bytes, through whose mapping a program has stored on both sides of the end.
fn stored_past_the_end(policy: &str) -> Program {
    let program = start(policy, roomy(4), shared(2));
    program.rig.disk.resize(FILE, 100);
    [99, 100, PAGE - 1].into_iter().for_each(|offset| program.store_at(0, offset, 0x5a).unwrap());
    program
}

#[test]
fn bytes_stored_past_the_end_never_become_data() {
    let steps: [fn(Program); 8] = [
        |program| program.rig.sync(FILE).unwrap(),
        |program| (0..40).for_each(|index| drop(program.rig.write(PageId::new(OTHER, index)))),
        |program| drop(program.rig.read(page(0))),
        |program| drop(program.rig.write(page(0))),
        |program| program.rig.prepare_to_grow(FILE),
        |program| program.rig.unmap(0, ..),
        |mut program| program.protect(Rights::READ),
        |program| Program { space: 1, region: private(1), ..program }.store(0, 1),
    ];
    for policy in CORE_POLICIES {
        for (number, step) in steps.into_iter().enumerate() {
            let program = stored_past_the_end(policy);
            let is_trimmed = |bytes: &[u8]| bytes[99] == 0x5a && bytes[100..] == [0; PAGE - 100];
            assert_eq!(program.load_page(1), Err(Error::OutOfRange(page(1)).into()));
            step(program);
            if number == 1 {
                program.rig.sync(FILE).unwrap();
            }
            program.rig.disk.resize(FILE, 2 * PAGE);
            assert!(is_trimmed(&program.load_page(0).unwrap()), "{policy}, step {number}");
            program.rig.sync(FILE).unwrap();
            assert!(is_trimmed(&program.rig.disk.lock().store.durable(page(0))));
            program.rig.check_invariants();
        }
    }
}

#[test]
fn bytes_stored_before_the_new_end_are_kept_though_no_fault_told_of_them() {
    let program = stored_past_the_end("clock");
    program.rig.disk.resize(FILE, 200);
    program.store_at(0, 199, 1).unwrap();
    program.rig.sync(FILE).unwrap();
    let stored = program.rig.disk.lock().store.durable(page(0));
    assert_eq!((stored[199], stored[PAGE - 1]), (1, 0));
}

#[test]
fn forks_and_exits_cost_what_the_process_holds() {
    let cost = |others: usize| {
        let layout = layout(others + 64).private_pages(others + 64);
        let big = start("clock", layout, anonymous(others));
        (0..others).for_each(|index| big.store(index, 1));
        let small = Program { space: 1, region: anonymous(usize::MAX / PAGE), ..big };
        (0..8).for_each(|index| small.store(index << 20, 1));
        turns(|| [small.fork(2), small].into_iter().for_each(Program::exit))
    };
    assert_eq!(cost(16), cost(4096));
}

#[test]
fn records_take_the_memory_that_the_manual_says() {
    let bytes = |layout: Layout| layout.pager_bytes::<&Machine, pageclock::policy::Clock>();
    let plain = layout(1024).mappings_per_frame(1);
    let more = [plain.mappings_per_frame(2), plain.private_pages(1024), plain.locked_pages(1024)];
    assert_eq!(more.map(|layout| (bytes(layout) - bytes(plain)) / 1024), [60, 48, 52]);
    assert!(plain.private_pages(usize::MAX).check().is_err());
}
