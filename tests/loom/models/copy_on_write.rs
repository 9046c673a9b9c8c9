//! A copy against eviction, `fork`, the other sharer's write or exit, and a second thread's fault.
//! Swapping out against a store, and a pin for DMA against `fork`.

use std::sync::Arc;

use pageclock::pager::{Region, Rights};

use crate::pager::{Paging, empty_pager};
use crate::support::*;

const PARENT: u8 = 0;
const CHILD: u8 = 1;

/// Every space maps page 0 privately.
fn pager(frames: usize) -> Arc<Paging> {
    empty_pager(layout(frames).private_pages(2))
}

/// Parent and child share a private page, whose first byte is 1.
fn forked(frames: usize) -> Arc<Paging> {
    let pager = pager(frames);
    store(&pager, PARENT, 0, 1);
    pager.fork(PARENT, CHILD, ..).unwrap();
    pager
}

fn run<T>(pager: &Paging, space: u8, access: Rights, act: impl Fn(*mut u8) -> T) -> T {
    let region = Region::private(0..PAGE, page(0), Rights::READ | Rights::WRITE);
    loop {
        match pager.mmu().step(|machine| machine.attempt(place(space, 0), access, &act)) {
            Some(result) => return result,
            // SAFETY: the region is the space's only one.
            None => _ = unsafe { pager.handle_fault(space, &region, 0, access) }.unwrap(),
        }
    }
}

/// The first two bytes, which are 0 in the file. The rest must be the file's.
fn load(pager: &Paging, space: u8) -> [u8; 2] {
    // SAFETY: the pager keeps a mapped page's memory valid.
    let bytes =
        run(pager, space, Rights::READ, |bytes| unsafe { bytes.cast::<[u8; PAGE]>().read() });
    assert_eq!(bytes[2..], stamp(page(0), 0)[2..]);
    [bytes[0], bytes[1]]
}

fn store(pager: &Paging, space: u8, offset: usize, byte: u8) {
    // SAFETY: as in `load`.
    run(pager, space, Rights::WRITE, |bytes| unsafe { bytes.add(offset).write(byte) });
}

#[test]
fn copy_against_eviction() {
    model_within(1, || {
        let pager = forked(5);
        race(&pager, |pager| store(pager, CHILD, 1, 2), |pager| pager.page_out(PARENT, ..))
            .1
            .unwrap();
        assert_eq!((load(&pager, PARENT), load(&pager, CHILD)), ([1, 0], [1, 2]));
    });
}

#[test]
fn swapping_out_against_a_store() {
    model_within(1, || {
        let pager = pager(4);
        store(&pager, PARENT, 0, 1);
        race(&pager, |pager| store(pager, PARENT, 1, 2), |pager| pager.page_out(PARENT, ..))
            .1
            .unwrap();
        pager.page_out(PARENT, ..).unwrap();
        assert_eq!((pager.private_usage(PARENT, ..).swapped, load(&pager, PARENT)), (1, [1, 2]));
    });
}

#[test]
fn a_pin_for_dma_against_fork() {
    model_within(1, || {
        let pager = pager(5);
        store(&pager, PARENT, 0, 1);
        let region = Region::private(0..PAGE, page(0), Rights::READ | Rights::WRITE);
        // SAFETY: the region is the space's only one.
        let pin =
            |_: &Paging| unsafe { pager.pin_mapped(PARENT, &region, 0, Rights::WRITE) }.unwrap();
        let (pin, forked) = race(&pager, pin, |pager| pager.fork(PARENT, CHILD, ..));
        store(&pager, PARENT, 1, 2);
        pager.mmu().step(|machine| machine.store_by_dma(pin.memory(), 3));
        assert_eq!((forked, load(&pager, PARENT), load(&pager, CHILD)), (Ok(()), [3, 2], [1, 0]));
    });
}

#[test]
fn copy_against_fork() {
    model(|| {
        let pager = pager(4);
        load(&pager, PARENT);
        race(&pager, |pager| store(pager, PARENT, 0, 1), |pager| pager.fork(PARENT, CHILD, ..))
            .1
            .unwrap();
        store(&pager, PARENT, 1, 2);
        assert_eq!(load(&pager, PARENT), [1, 2]);
        assert!(matches!(load(&pager, CHILD), [0 | 1, 0]));
    });
}

#[test]
fn write_fault_on_a_page_of_its_own_against_fork() {
    model(|| {
        let pager = forked(4);
        pager.unmap(CHILD, ..);
        race(&pager, |pager| store(pager, PARENT, 0, 3), |pager| pager.fork(PARENT, CHILD, ..))
            .1
            .unwrap();
        store(&pager, PARENT, 1, 2);
        assert_eq!(load(&pager, PARENT), [3, 2]);
        assert!(matches!(load(&pager, CHILD), [1 | 3, 0]));
    });
}

#[test]
fn copy_against_a_second_thread_that_writes() {
    model(|| {
        let pager = pager(4);
        race(&pager, |pager| store(pager, PARENT, 0, 1), |pager| store(pager, PARENT, 1, 2));
        assert_eq!((load(&pager, PARENT), pager.stats().pages_copied), ([1, 2], 1));
    });
}

#[test]
fn copy_against_a_second_thread_that_reads() {
    model(|| {
        let pager = pager(4);
        let (_, seen) =
            race(&pager, |pager| store(pager, PARENT, 0, 1), |pager| load(pager, PARENT));
        assert!(matches!(seen, [0 | 1, 0]));
        assert_eq!(load(&pager, PARENT), [1, 0]);
    });
}

#[test]
fn parent_and_child_write_at_once() {
    model(|| {
        let pager = forked(4);
        race(&pager, |pager| store(pager, PARENT, 1, 2), |pager| store(pager, CHILD, 1, 3));
        assert_eq!((load(&pager, PARENT), load(&pager, CHILD)), ([1, 2], [1, 3]));
        // One from the file, and one for the two of them.
        assert_eq!(pager.stats().pages_copied, 2);
    });
}

#[test]
fn copy_against_the_other_sharers_exit() {
    model(|| {
        let pager = forked(4);
        race(&pager, |pager| store(pager, CHILD, 1, 2), |pager| pager.unmap(PARENT, ..));
        assert_eq!(load(&pager, CHILD), [1, 2]);
        pager.unmap(CHILD, ..);
        assert_eq!(pager.stats().unbacked, 0);
    });
}
