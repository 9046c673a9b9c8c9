//! Moving a range of addresses, and what a kernel learns of a space.

use pageclock::pager::{FaultError, Rights};

use super::{private, roomy, shared, start};
use crate::support::*;

#[test]
fn a_range_moves_with_its_locks_and_without_a_copy_or_a_read() {
    let old = start("clock", roomy(8), private(30).split_at(PAGE).1);
    let rig = old.rig;
    Program { region: old.region.split_at(2 * PAGE).0, ..old }.lock().unwrap();
    (1..20).for_each(|index| old.store(index, index as u8));
    let (new, before) =
        (Program { region: old.region.moved_to(pages(100..140)), ..old }, rig.stats());
    new.store(105, 99);
    let before = (before.pages_copied + 1, rig.stats().reads);
    rig.remap(0, old.region.addresses(), 100 * PAGE).unwrap();
    assert_eq!((rig.stats().pages_copied, rig.stats().reads), before);
    assert!(rig.mmu().lock().tables.is_empty() && rig.private_usage(0, ..100 * PAGE).pages == 0);
    assert!((1..20).all(|index| new.load(99 + index) == index as u8));
    assert_eq!(version(page(35), &new.load_page(134).unwrap()), 0);
    rig.page_out(0, ..).unwrap();
    assert_eq!((new.faults(100, Rights::READ), rig.private_usage(0, ..).swapped), (Ok(0), 18));
}

#[test]
fn ranges_that_overlap_wrap_or_are_misaligned_are_refused() {
    let rig = start("clock", roomy(8), private(4)).rig;
    let refusals = [2 * PAGE, 0, usize::MAX - PAGE + 1, 9 * PAGE + 1]
        .map(|to| rig.remap(0, pages(1..4), to).unwrap_err());
    assert_eq!(refusals[..3], [FaultError::Forbidden; 3]);
    assert_eq!((refusals[3], rig.remap(0, pages(1..4), PAGE)), (FaultError::Misaligned, Ok(())));
}

#[test]
fn a_space_counts_the_pages_that_it_shares() {
    let parent = start("clock", roomy(16), private(8));
    (0..5).for_each(|index| parent.store(index, 1));
    parent.fork(1).store(0, 2);
    let usage = parent.rig.private_usage(0, ..);
    assert_eq!((usage.pages, usage.shared, usage.swapped), (5, 4, 0));
}

#[test]
fn the_statistics_say_when_mappings_are_short() {
    let dropped = [2, 4].map(|per_frame| {
        let first = start("clock", roomy(10).mappings_per_frame(per_frame), shared(10));
        (0..4)
            .for_each(|space| (0..10).for_each(|index| _ = Program { space, ..first }.load(index)));
        first.rig.stats().mappings_dropped
    });
    assert_eq!(dropped, [20, 0]);
}
