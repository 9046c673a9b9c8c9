//! A device's transfers to a program's memory, and the kernel's copies.

use pageclock::pager::{FaultError, Rights};
use pageclock::{Hints, PagePin};

use super::{anonymous, private, roomy, shared, start};
use crate::support::*;

/// Each way to pin page 0 for a device to write.
const RECIPES: [fn(Program) -> PagePin<'static>; 3] = [
    // SAFETY: each region is its space's only one, here and below.
    |it| unsafe { (*it.rig).pin_mapped(it.space, &it.region, 0, Rights::WRITE) }.unwrap(),
    // SAFETY: as above.
    |it| unsafe { it.rig.write_mapped(it.space, &it.region, 0) }.unwrap().pin(),
    |it| {
        // SAFETY: as above.
        let mut guard = unsafe { it.rig.write_mapped(it.space, &it.region, 0) }.unwrap();
        guard.mark_dirty();
        (*it.rig).pin(guard.page()).unwrap()
    },
];

fn transfer(program: Program, pin: &PagePin, byte: u8) {
    program.rig.mmu().store_by_dma(pin.memory(), byte);
}

fn evict_all(program: Program) {
    program.rig.sync_all().and(program.rig.page_out(program.space, ..)).unwrap();
    assert_eq!((program.rig.invalidate(FILE, ..), program.rig.stats().resident), (0, 0));
}

#[test]
fn no_write_back_or_eviction_loses_a_transfer() {
    for (recipe, region) in RECIPES
        .into_iter()
        .flat_map(|it| [shared(1), private(1), anonymous(1)].map(|region| (it, region)))
    {
        let program = start("clock", roomy(8), region);
        let pin = recipe(program);
        program.rig.sync_all().and(program.rig.page_out(0, ..)).unwrap();
        transfer(program, &pin, 42);
        drop(pin);
        evict_all(program);
        assert_eq!(program.load(0), 42, "{region:?}");
    }
}

#[test]
fn nor_does_a_write_that_is_in_flight_when_the_pin_is_dropped() {
    let program = start("clock", roomy(8), shared(1));
    let (rig, pin) = (program.rig, RECIPES[0](program));
    drop(rig.write(page(0)).unwrap());
    let queue = rig.queue(1);
    (queue.lock().is_eager, queue.lock().is_polled) = (true, false);
    let first = blocked(move || rig.write_back(FILE, ..));
    transfer(program, &pin, 42);
    drop(pin);
    queue.lock().is_polled = true;
    queue.complete_all();
    assert_eq!((first.join(), rig.sync(FILE)), (Ok(()), Ok(())));
    assert_eq!(rig.disk.lock().store.durable(page(0))[0], 42);
}

#[test]
fn a_pinned_or_guarded_page_stays_the_parents_after_a_fork() {
    for recipe in RECIPES {
        let parent = start("clock", roomy(8), anonymous(2));
        (0..2).for_each(|index| parent.store(index, 1));
        // SAFETY: the region is the space's only one.
        let (pin, mut guard) =
            (recipe(parent), unsafe { parent.rig.write_mapped(0, &parent.region, PAGE) }.unwrap());
        let child = alone(|| parent.fork(1)).unwrap();
        parent.store(0, 2);
        transfer(parent, &pin, 3);
        guard[0] = 4;
        drop(guard);
        assert_eq!([parent, child].map(|it| [it.load(0), it.load(1)]), [[3, 4], [1, 1]]);
    }
}

#[test]
fn a_name_that_has_outlived_its_page_finds_no_other() {
    let program = start("clock", layout(8).private_pages(1), anonymous(1));
    program.store(0, 11);
    // SAFETY: the region is the space's only one.
    let guard = unsafe { program.rig.read_mapped(0, &program.region, 0) }.unwrap();
    program.exit();
    Program { space: 1, ..program }.store(0, 66);
    assert_eq!(
        (guard[0], program.rig.pin(guard.page()).err()),
        (11, Some(Error::OutOfRange(guard.page())))
    );
}

#[test]
fn a_copy_takes_no_shootdown_and_no_fault() {
    for region in [shared(3), private(3), anonymous(3)] {
        let program = start("clock", roomy(8), region);
        let (rig, bytes, mut back) = (program.rig, [7; PAGE + 2], [0; PAGE + 4]);
        (0..3).for_each(|index| {
            [1, PAGE - 2].into_iter().for_each(|at| program.store_at(index, at, 1).unwrap())
        });
        let before = rig.mmu().lock().revocations;
        // SAFETY: the region is the space's only one.
        unsafe {
            rig.mmu().as_kernel(|| rig.copy_out(0, &region, PAGE - 1, &bytes)).unwrap();
            rig.copy_in(0, &region, PAGE - 2, &mut back).unwrap();
            assert_eq!(
                rig.copy_in(0, &region, 3 * PAGE - 1, &mut [0; 2]),
                Err(FaultError::Forbidden)
            );
        }
        assert!(back[1..PAGE + 3] == bytes && [back[0], back[PAGE + 3]] == [1, 1]);
        assert_eq!(program.faults(1, Rights::WRITE), Ok(0));
        assert_eq!(rig.mmu().lock().revocations, before);
    }
}

#[test]
fn a_file_can_be_read_into_a_mapping_of_itself_but_not_past_its_end() {
    let program = start("clock", roomy(8), shared(1));
    let (rig, mut buffer) = (program.rig, [9; 100]);
    rig.disk.resize(FILE, 60);
    assert_eq!(rig.read_at(FILE, 0, &mut buffer, Hints::empty()), Ok(60));
    // SAFETY: the region is the space's only one.
    alone(|| unsafe { rig.copy_out(0, &program.region, 10, &buffer) }).unwrap().unwrap();
    rig.sync(FILE).unwrap();
    let stored = rig.disk.lock().store.durable(page(0));
    assert!(stored[10..60] == buffer[..50] && stored[60..].iter().all(|&byte| byte == 0));
}
