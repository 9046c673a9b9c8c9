//! Mapping a fault's cached neighbours.

use pageclock::pager::Rights;

use super::{private, roomy, shared, start};
use crate::support::*;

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
