//! Loads and stores through a mock TLB, against eviction, guards, `sync`, truncation and the
//! zeroing of a file's tail.

use std::ptr::NonNull;
use std::sync::Arc;

use loom::cell::UnsafeCell;
use loom::sync::Mutex;
use pageclock::Layout;
use pageclock::pager::{Mmu, Pager, Shootdown, Usage};
use pageclock::policy::Clock;

use crate::support::*;

/// The mock MMU, whose every step loom sees.
#[derive(Default)]
pub struct Visible {
    machine: Arc<Machine>,
    bus: Mutex<()>,
    /// Stands for page 0's bytes, which loom cannot see a program write.
    written: UnsafeCell<()>,
}

// SAFETY: the cell holds no data.
unsafe impl Sync for Visible {}

impl Visible {
    pub fn step<T>(&self, step: impl FnOnce(&Machine) -> T) -> T {
        let _bus = self.bus.lock().unwrap();
        step(&self.machine)
    }
}

// SAFETY: each method is the mock's, under the same contract.
unsafe impl Mmu for Visible {
    type Space = u8;
    type Error = NoTable;

    const PAGE_SIZE: usize = PAGE;

    unsafe fn map(&self, at: Place, page: NonNull<u8>, is_writable: bool) -> Result<(), NoTable> {
        // SAFETY: the caller's.
        self.step(|machine| unsafe { machine.map(at, page, is_writable) })
    }

    unsafe fn unmap(&self, at: Place) -> Usage {
        // SAFETY: the caller's.
        self.step(|machine| unsafe { machine.unmap(at) })
    }

    unsafe fn protect(&self, at: Place) -> bool {
        // SAFETY: the caller's.
        self.step(|machine| unsafe { machine.protect(at) })
    }

    unsafe fn take_accessed(&self, at: Place) -> bool {
        // SAFETY: the caller's.
        self.step(|machine| unsafe { machine.take_accessed(at) })
    }

    fn shoot_down(&self, stale: &Shootdown<u8>) {
        self.step(|machine| machine.shoot_down(stale));
    }
}

pub type Paging = Pager<'static, Disk, Visible, Clock, Sleeping>;

pub fn empty_pager(layout: Layout) -> Arc<Paging> {
    let disk = Disk::new();
    let mmu = Visible { machine: disk.machine.clone(), ..Visible::default() };
    let builder = plan_over(disk, layout).policy(Clock::default());
    Arc::new(builder.build_pager(mmu, memory()).unwrap())
}

/// One frame, with page 0 at version 1 mapped for writing.
fn pager() -> Arc<Paging> {
    let pager = empty_pager(layout(1));
    store(&pager, 1);
    pager
}

fn run<T>(pager: &Paging, at: (u8, u64), writes: bool, act: impl Fn(*mut u8) -> T) -> T {
    let (place, page) = (place(at.0, at.1), page(at.1));
    loop {
        match pager.mmu().step(|machine| machine.access(place, writes, &act)) {
            Some(result) => return result,
            // SAFETY: `place` gives each page an address of its own.
            None => _ = unsafe { pager.fault(place, page, writes) }.unwrap(),
        }
    }
}

fn load(pager: &Paging, space: u8, index: u64) -> u64 {
    // SAFETY: the pager keeps a mapped page's memory valid.
    let copy = |bytes: *mut u8| unsafe { bytes.cast::<[u8; PAGE]>().read() };
    version(page(index), &run(pager, (space, index), false, copy))
}

fn store(pager: &Paging, version: u64) {
    let new = stamp(page(0), version);
    // SAFETY: as in `load`.
    let copy = |bytes: *mut u8| unsafe { bytes.copy_from(new.as_ptr(), PAGE) };
    run(pager, (0, 0), true, |bytes| pager.mmu().written.with_mut(|_| copy(bytes)));
}

fn inspect(pager: &Paging, bytes: &[u8]) -> u64 {
    let bytes = pager.mmu().machine.watch(bytes);
    pager.mmu().written.with(|_| version(page(0), &bytes))
}

fn read(pager: &Paging) -> u64 {
    inspect(pager, &pager.read(page(0)).unwrap())
}

#[test]
fn store_against_eviction() {
    model(|| {
        let pager = pager();
        race(
            &pager,
            |pager| store(pager, 2),
            |pager| version(page(1), &pager.read(page(1)).unwrap()),
        );
        assert_eq!(read(&pager), 2);
    });
}

#[test]
fn load_in_a_second_space_against_eviction() {
    model(|| {
        let pager = pager();
        let evict = |pager: &Paging| version(page(1), &pager.read(page(1)).unwrap());
        assert_eq!(race(&pager, |pager| load(pager, 1, 0), evict), (1, 0));
    });
}

#[test]
fn store_against_a_shared_guard() {
    model(|| assert!(matches!(race(&pager(), |pager| store(pager, 2), read).1, 1 | 2)));
}

#[test]
fn write_fault_against_a_hit() {
    model(|| {
        let pager = pager();
        pager.sync(FILE).unwrap();
        let hit = |pager: &Paging| pager.lookup(page(0)).map(|guard| inspect(pager, &guard));
        let program = |pager: &Paging| (store(pager, 2), pager.unmap(0, ..));
        assert!(matches!(race(&pager, program, hit).1, None | Some(1 | 2)));
    });
}

#[test]
fn store_against_sync() {
    model(|| {
        let pager = pager();
        let sync = |pager: &Paging| pager.sync(FILE).map(|()| pager.device().durable(page(0)));
        assert!(matches!(race(&pager, |pager| store(pager, 2), sync).1, Ok(1 | 2)));
        assert_eq!(sync(&pager), Ok(2));
    });
}

#[test]
fn stores_on_both_sides_of_the_end_against_a_shared_guard() {
    model(|| {
        let pager = pager();
        pager.device().resize(FILE, 2);
        pager.truncate(FILE, 2).unwrap();
        // SAFETY: the pager keeps a mapped page's memory valid.
        let fill = |byte| move |bytes: *mut u8| unsafe { bytes.write_bytes(byte, 3) };
        let store = |pager: &Paging, byte| {
            run(pager, (0, 0), true, |bytes| pager.mmu().written.with_mut(|_| fill(byte)(bytes)));
        };
        let look = |pager: &Paging| {
            let guard = pager.mmu().machine.watch(pager.read(page(0)).unwrap());
            pager.mmu().written.with(|_| [guard[0], guard[1], guard[2]])
        };
        store(&pager, 7);
        let (_, seen) = race(&pager, |pager| store(pager, 8), look);
        assert!(matches!(seen, [7, 7, 0] | [8, 8, 0]), "{seen:?}");
        assert_eq!(look(&pager), [8, 8, 0]);
    });
}

#[test]
fn fault_against_truncation() {
    model(|| {
        let pager = pager();
        let truncate = |pager: &Paging| {
            pager.device().resize(FILE, 0);
            pager.truncate(FILE, 0).unwrap();
        };
        // SAFETY: `place` gives each page an address of its own.
        race(&pager, truncate, |pager| unsafe { pager.fault(place(1, 0), page(0), true) }.is_ok());
        let hardware = pager.mmu().step(|machine| {
            let hardware = machine.lock();
            hardware.tables.len() + hardware.tlbs.len()
        });
        assert_eq!((hardware, pager.sync(FILE), pager.stats().writes), (0, Ok(()), 0));
    });
}
