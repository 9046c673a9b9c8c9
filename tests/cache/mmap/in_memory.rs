//! Objects that live only in memory and swap: tmpfs, and shared anonymous memory.

use pageclock::pager::{FaultError, Region, SWAP};
use pageclock::{Hints, PageId};

use super::{roomy, start};
use crate::support::*;

fn tmp(index: u64) -> PageId {
    PageId::new(IN_MEMORY, index)
}

fn mapping(len: usize) -> Region {
    Region::shared(pages(0..len), tmp(0), RW)
}

#[test]
fn its_pages_begin_as_zeros_are_shared_and_reach_only_swap() {
    for policy in every_policy() {
        let parent = start(policy, roomy(8), mapping(40));
        let (rig, child) = (parent.rig, parent.fork(1));
        rig.disk.resize(IN_MEMORY, 40 * PAGE - 1);
        assert!((0..40).all(|index| child.load_page(index) == Ok([0; PAGE])));
        (0..40).for_each(|index| parent.store(index, index as u8));
        rig.write_at(IN_MEMORY, 1, &[77], Hints::empty()).and(rig.sync(IN_MEMORY)).unwrap();
        assert!((0..40).all(|index| child.load(index) == index as u8), "{policy}");
        assert_eq!(rig.read(tmp(0)).unwrap()[..2], [0, 77]);
        assert!(
            rig.disk.take_log().into_iter().flat_map(Io::pages).all(|page| page.object == SWAP)
        );
    }
}

#[test]
fn truncation_frees_its_memory_and_its_places_and_leaves_zeros() {
    let program = start("clock", layout(8).private_pages(20), mapping(40));
    let rig = program.rig;
    (0..20).for_each(|index| rig.write(tmp(index)).unwrap().fill(5));
    assert_eq!(
        (rig.write(tmp(20)).err(), program.store_at(20, 0, 1)),
        (Some(Error::NoRoom), Err(FaultError::NoRoom))
    );
    assert_eq!(program.load(39), 0);
    rig.disk.resize(IN_MEMORY, PAGE + 1);
    rig.truncate(IN_MEMORY, PAGE as u64 + 1).unwrap();
    assert!(rig.disk.lock().freed.len() >= 12);
    rig.disk.resize(IN_MEMORY, 40 * PAGE);
    (22..40).for_each(|index| program.store(index, 6));
    assert_eq!((&rig.read(tmp(1)).unwrap()[..2], program.load(2)), (&[5, 0][..], 0));
}

#[test]
fn a_place_in_swap_is_not_freed_under_a_read_of_it() {
    let program = start("clock", roomy(32), mapping(1));
    let rig = program.rig;
    program.store(0, 5);
    rig.page_out(0, ..).unwrap();
    assert_eq!(rig.invalidate(IN_MEMORY, ..), 0);
    let queue = rig.queue(2);
    queue.lock().is_polled = false;
    assert_eq!((rig.will_need(IN_MEMORY, 0..1), queue.lock().in_flight()), (Ok(1), 1));
    let discard = blocked(move || rig.discard(IN_MEMORY, ..));
    // Any discard in memory tells the device of all the places that are free.
    rig.discard(IN_MEMORY, 1..);
    assert_eq!(rig.disk.lock().freed.len(), 0);
    queue.complete_all();
    discard.join();
    assert_eq!(rig.disk.lock().freed.len(), 1);
    assert_eq!(program.load(0), 0);
}
