//! Private pages: copy-on-write, anonymous memory, swap and `fork`.

use pageclock::Hints;
use pageclock::pager::{FaultError, NoRoom, SWAP};

use super::{anonymous, private, roomy, start};
use crate::support::*;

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
        program.exit();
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
    assert_eq!((stats.resident, stats.unbacked, stats.writes), (0, 0, 0));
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
fn a_layout_without_private_pages_has_no_room_for_any_use_of_anonymous_memory() {
    let program = start("clock", layout(4).locked_pages(2), anonymous(2));
    let (rig, region) = (program.rig, &program.region);
    // SAFETY: the mock's addresses are only numbers.
    let copied = unsafe { rig.copy_in(0, region, region.addresses().start, &mut [0]) };
    let results =
        [program.load_page(0).map(drop), program.store_at(0, 0, 1), program.lock(), copied];
    assert_eq!(results, [const { Err(FaultError::NoRoom) }; 4]);
    assert_eq!((rig.page_in(0, region), rig.stats().resident), (Ok(()), 0));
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
    program.store(1, 5);
    program.store(2, 6);
    assert_eq!((program.load(1), program.load(2), swap_pages(program)), (5, 6, 2));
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
    let (late, size) = parent.rig.disk.sizing.stop(move || parent.store_at(0, 1, 2));
    parent.store_at(0, 2, 3).unwrap();
    child.exit();
    drop(size);
    assert_eq!((late.join(), &parent.load_page(0).unwrap()[..3]), (Ok(()), &[1, 2, 3][..]));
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
    let (sync, shootdown) = parent.rig.mmu().shootdowns.stop(move || parent.rig.page_out(0, ..));
    let fork = blocked(move || parent.fork(1));
    drop(shootdown);
    let child = fork.join();
    parent.store(0, 2);
    assert_eq!((sync.join(), child.load(0)), (Ok(()), 1));
}
