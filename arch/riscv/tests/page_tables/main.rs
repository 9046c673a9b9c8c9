//! Real page tables in the host's memory, walked by a model of a hart.

mod hart;

use std::sync::atomic::Ordering::SeqCst;

use hart::{A, D, Hart, R, U, V, W, X, new_page, new_table, slot};
use pageclock::pager::{Mapping, Mmu, Rights, conformance};
use pageclock_riscv::{MapError, Mode};

const MODES: [Mode; 2] = [Mode::Sv39, Mode::Sv48];
const ADDRESS: usize = 0x12_3456_7000;

/// Maps a new page for reading.
fn map(hart: &Hart, space: u64, address: usize) -> Result<(), MapError> {
    // SAFETY: the space and the page are leaked.
    unsafe { hart.tables().map(Mapping { space, address }, new_page(), false) }
}

fn can_read(hart: &Hart, space: u64, address: usize) -> bool {
    hart.translate(space, address, R).is_some()
}

/// The table at `level` on the way to `ADDRESS`.
fn table_at(hart: &Hart, space: u64, level: usize) -> u64 {
    let above = (level + 1..hart.levels()).rev();
    above.fold(space, |table, level| slot(table, ADDRESS, level).load(SeqCst) >> 10 << 12)
}

#[test]
fn both_modes_conform_however_the_bits_are_set() {
    for (mode, faults) in MODES.into_iter().flat_map(|mode| [(mode, false), (mode, true)]) {
        let hart = Hart::new(mode, faults);
        let report = conformance::check(&hart.tables(), &mut &hart).unwrap();
        assert_eq!(report.faults_to_set_bits, faults);
    }
}

#[test]
fn no_rights_make_a_reserved_entry_or_a_pointer() {
    let hart = Hart::new(Mode::Sv39, true);
    for (rights, expected) in [
        (Rights::READ, R),
        (Rights::EXECUTE, X),
        (Rights::all(), R | W | X | D),
        (Rights::WRITE, R | W | D),
        (Rights::WRITE | Rights::EXECUTE, R | W | X | D),
        (Rights::empty(), R),
    ] {
        let at = Mapping { space: new_table(), address: ADDRESS };
        // SAFETY: the space and the page are leaked.
        unsafe { hart.tables().map_with(at, new_page(), rights) }.unwrap();
        let entry = slot(table_at(&hart, at.space, 0), ADDRESS, 0).load(SeqCst);
        assert_eq!(entry & 0x3ff, V | U | A | expected, "{rights:?}");
    }
}

#[test]
fn only_canonical_and_aligned_addresses_are_mapped() {
    for (mode, half) in [(Mode::Sv39, 1_usize << 38), (Mode::Sv48, 1 << 47)] {
        let (hart, space) = (Hart::new(mode, false), new_table());
        for address in [ADDRESS + 1, half, 2 * half, 1 << 63, half.wrapping_neg() - 4096] {
            assert_eq!(map(&hart, space, address), Err(MapError::BadAddress), "{address:#x}");
        }
        for address in [0, half - 4096, half.wrapping_neg()] {
            assert_eq!(map(&hart, space, address), Ok(()));
            assert!(can_read(&hart, space, address));
        }
    }
}

#[test]
fn a_page_or_a_superpage_of_any_size_is_left_alone() {
    for mode in MODES {
        let hart = Hart::new(mode, false);
        for (level, right) in (0..hart.levels()).flat_map(|level| [(level, R), (level, X)]) {
            let space = new_table();
            map(&hart, space, ADDRESS).unwrap();
            let entry = slot(table_at(&hart, space, level), ADDRESS, level);
            entry.store(V | right, SeqCst);
            assert_eq!(map(&hart, space, ADDRESS), Err(MapError::Occupied));
            assert_eq!(entry.load(SeqCst), V | right);
        }
    }
}

#[test]
fn an_invalid_entry_is_free_whatever_its_other_bits() {
    let (hart, space) = (Hart::new(Mode::Sv39, false), new_table());
    slot(space, ADDRESS, 2).store(!V, SeqCst);
    map(&hart, space, ADDRESS + 4096).unwrap();
    slot(table_at(&hart, space, 0), ADDRESS, 0).store(!V, SeqCst);
    map(&hart, space, ADDRESS).unwrap();
    assert!(can_read(&hart, space, ADDRESS) && hart.translate(space, ADDRESS, W).is_none());
}

#[test]
fn running_out_of_tables_is_an_error_and_can_be_retried() {
    let (hart, space) = (Hart::new(Mode::Sv48, false), new_table());
    hart.tables_left.set(2);
    assert_eq!(map(&hart, space, ADDRESS), Err(MapError::NoTable));
    assert!(!can_read(&hart, space, ADDRESS));
    hart.tables_left.set(1);
    assert_eq!(map(&hart, space, ADDRESS), Ok(()));
    assert!(can_read(&hart, space, ADDRESS));
}

#[test]
fn a_table_that_somebody_else_adds_meanwhile_is_kept() {
    let (hart, space) = (Hart::new(Mode::Sv39, false), new_table());
    hart.rival.set(Some(Mapping { space, address: ADDRESS + 4096 }));
    map(&hart, space, ADDRESS).unwrap();
    assert!(can_read(&hart, space, ADDRESS) && can_read(&hart, space, ADDRESS + 4096));
}

#[test]
fn a_cached_invalid_entry_is_fenced_and_the_whole_tlb_only_for_a_new_table() {
    let (hart, space) = (Hart::new(Mode::Sv39, false), new_table());
    for address in [ADDRESS, ADDRESS + 4096] {
        assert!(!can_read(&hart, space, address));
        map(&hart, space, address).unwrap();
        assert!(can_read(&hart, space, address));
        assert_eq!(hart.full_fences.get(), 1);
    }
}

#[test]
fn a_hart_that_missed_another_harts_new_table_stops_faulting() {
    let [ours, theirs] = [(); 2].map(|()| Hart::new(Mode::Sv39, false));
    let (at, page) = (Mapping { space: new_table(), address: ADDRESS }, new_page());
    assert!(!can_read(&ours, at.space, ADDRESS));
    map(&theirs, at.space, ADDRESS + 4096).unwrap();
    for is_enough in [false, true] {
        // SAFETY: the space and the page are leaked.
        unsafe { ours.tables().map(at, page, false) }.unwrap();
        assert_eq!(can_read(&ours, at.space, ADDRESS), is_enough);
    }
}
