//! What a region shows and allows, to its program and to the kernel.

use pageclock::Hints;
use pageclock::pager::{FaultError, Region, Rights};

use super::{anonymous, private, roomy, shared, start};
use crate::support::*;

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
