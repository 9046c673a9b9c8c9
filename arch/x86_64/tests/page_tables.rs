//! Real page tables in the host's memory. A thread plays the processor, which sets bits atomically.

use std::cell::{Cell, RefCell};
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use pageclock::device::RamDisk;
use pageclock::pager::{Mapping, Mmu, Shootdown};
use pageclock::policy::Fifo;
use pageclock::{Layout, ObjectId, PageCache, PageId};
use pageclock_x86_64::{Machine, MapError, PageTables};
use x86_64::structures::paging::{PageTable, PageTableFlags as Flags, PhysFrame};
use x86_64::{PhysAddr, VirtAddr};

const ADDRESS: usize = 0x7f12_3456_7000;

#[derive(Default)]
struct Host {
    /// Each stale entry, with the first byte of the watched page when it was shot down.
    shot_down: RefCell<Vec<(Mapping<PhysFrame>, u8)>>,
    watched: RefCell<Option<NonNull<u8>>>,
    /// Somebody else maps a page here while the next table is being allocated.
    rival: Cell<Option<Mapping<PhysFrame>>>,
}

// SAFETY: physical addresses are the host's own, new tables are zeroed, and there is no TLB.
unsafe impl Machine for &Host {
    fn physical_address(&self, page: NonNull<u8>) -> PhysAddr {
        self.watched.borrow_mut().get_or_insert(page);
        PhysAddr::new(page.as_ptr().expose_provenance() as u64)
    }

    fn table_address(&self, table: PhysFrame) -> NonNull<u8> {
        NonNull::new(ptr::with_exposed_provenance_mut(table.start_address().as_u64() as usize))
            .unwrap()
    }

    fn allocate_table(&self) -> Option<PhysFrame> {
        if let Some(at) = self.rival.take() {
            // SAFETY: the space and the page are leaked, and no processor uses them.
            unsafe { PageTables::new(*self).map(at, new_page(), false) }.unwrap();
        }
        Some(new_table())
    }

    fn shoot_down(&self, stale: &Shootdown<PhysFrame>) {
        // SAFETY: the page is in the pager's memory, and was loaded before it was mapped.
        let byte = unsafe { self.watched.borrow().unwrap().read() };
        self.shot_down.borrow_mut().extend(stale.entries().unwrap().iter().map(|&at| (at, byte)));
    }
}

fn new_table() -> PhysFrame {
    let table = Box::into_raw(Box::new(PageTable::new()));
    PhysFrame::containing_address(PhysAddr::new(table.expose_provenance() as u64))
}

fn new_page() -> NonNull<u8> {
    (&Host::default()).table_address(new_table())
}

/// Walks the tables with the `x86_64` crate's types, apart from the code under test.
fn entry(at: Mapping<PhysFrame>) -> &'static AtomicU64 {
    let address = VirtAddr::new(at.address as u64);
    let table = |frame| (&Host::default()).table_address(frame).cast::<PageTable>();
    let mut frame = at.space;
    for index in [address.p4_index(), address.p3_index(), address.p2_index()] {
        // SAFETY: tables are leaked, and the upper ones no longer change.
        frame = unsafe { table(frame).as_ref() }[index].frame().unwrap();
    }
    // SAFETY: a leaked table is 512 words.
    unsafe { table(frame).cast::<AtomicU64>().add(address.p1_index().into()).as_ref() }
}

#[test]
fn a_dirty_bit_set_while_the_accessed_bit_is_cleared_survives() {
    let at = Mapping { space: new_table(), address: ADDRESS };
    // SAFETY: the space and the page are leaked, and no processor uses them.
    unsafe { PageTables::new(&Host::default()).map(at, new_page(), true) }.unwrap();
    let (is_done, rounds) = (AtomicBool::new(false), AtomicU64::new(0));
    let lost = std::thread::scope(|scope| {
        scope.spawn(|| {
            let host = Host::default();
            while !is_done.load(SeqCst) {
                entry(at).fetch_or(Flags::ACCESSED.bits(), SeqCst);
                // SAFETY: `at` is mapped.
                unsafe { PageTables::new(&host).take_accessed(at) };
                rounds.fetch_add(1, SeqCst);
            }
        });
        let (entry, dirty) = (entry(at), Flags::DIRTY.bits());
        let (mut lost, mut overlaps) = (0, 0);
        // Only steps that the other thread overlaps can lose the bit, and a busy host allows few.
        for _ in 0..100_000_000 {
            let before = rounds.load(SeqCst);
            entry.fetch_or(dirty, SeqCst);
            std::hint::spin_loop();
            lost += u32::from(entry.fetch_and(!dirty, SeqCst) & dirty == 0);
            overlaps += u32::from(rounds.load(SeqCst) != before);
            if overlaps == 100_000 {
                break;
            }
        }
        is_done.store(true, SeqCst);
        lost
    });
    assert_eq!(lost, 0);
}

#[test]
fn a_page_in_two_spaces_leaves_both_before_its_frame_is_reused() {
    let host = Host::default();
    let layout = Layout::new(1);
    let mut memory = Box::new_uninit_slice(layout.pager_bytes::<PageTables<&Host>, Fifo>());
    let disk = RamDisk::new([[1; 4096], [2; 4096]].concat());
    let builder = PageCache::builder(disk).policy(Fifo::new()).layout(layout);
    let pager = builder.build_pager(PageTables::new(&host), &mut *memory).unwrap();
    let places = [new_table(), new_table()].map(|space| Mapping { space, address: ADDRESS });
    for at in places {
        // SAFETY: the spaces are leaked, and no processor uses them.
        unsafe { pager.fault(at, PageId::new(ObjectId(0), 0), false) }.unwrap();
    }
    assert_eq!(entry(places[0]).load(SeqCst), entry(places[1]).load(SeqCst));

    assert_eq!(pager.read(PageId::new(ObjectId(0), 1)).unwrap()[0], 2);
    for at in places {
        assert_eq!(entry(at).load(SeqCst), 0);
        assert!(host.shot_down.borrow().contains(&(at, 1)));
    }
}

#[test]
fn protecting_and_unmapping_report_the_hardware_bits_once() {
    let host = Host::default();
    let (tables, page) = (PageTables::new(&host), new_page());
    let at = Mapping { space: new_table(), address: ADDRESS };
    let flags = || Flags::from_bits_truncate(entry(at).load(SeqCst));
    // SAFETY: the space and the page are leaked, and no processor uses them.
    unsafe {
        tables.map(at, page, false).unwrap();
        assert_eq!(flags(), Flags::PRESENT | Flags::USER_ACCESSIBLE | Flags::NO_EXECUTE);
        tables.map(at, page, true).unwrap();
        assert!(flags().contains(Flags::WRITABLE));

        entry(at).fetch_or((Flags::ACCESSED | Flags::DIRTY).bits(), SeqCst);
        assert!(tables.protect(at));
        assert!(!flags().contains(Flags::WRITABLE));
        let usage = tables.unmap(at);
        assert_eq!((usage.accessed, usage.dirty), (true, false));
    }
}

#[test]
fn bad_and_occupied_addresses_are_errors() {
    let host = Host::default();
    let (tables, space) = (PageTables::new(&host), new_table());
    // SAFETY: the space and the pages are leaked, and no processor uses them.
    let map = |address| unsafe { tables.map(Mapping { space, address }, new_page(), false) };
    assert_eq!(map(ADDRESS + 1), Err(MapError::BadAddress));
    assert_eq!(map(1 << 50), Err(MapError::BadAddress));
    assert_eq!(map(ADDRESS), Ok(()));
    assert_eq!(map(ADDRESS), Err(MapError::Occupied));
}

#[test]
fn a_table_that_somebody_else_adds_meanwhile_is_kept() {
    let (host, space) = (Host::default(), new_table());
    let [ours, theirs] = [ADDRESS, ADDRESS + 4096].map(|address| Mapping { space, address });
    host.rival.set(Some(theirs));
    // SAFETY: the space and the page are leaked, and no processor uses them.
    unsafe { PageTables::new(&host).map(ours, new_page(), false) }.unwrap();
    assert!(entry(ours).load(SeqCst) != 0 && entry(theirs).load(SeqCst) != 0);
}

#[test]
fn a_right_that_an_upper_table_denies_is_an_error() {
    let host = Host::default();
    let (tables, page) = (PageTables::new(&host), new_page());
    for (upper, expected) in [
        (Flags::WRITABLE, [Err(MapError::Forbidden); 2]),
        (Flags::USER_ACCESSIBLE, [Ok(()), Err(MapError::Forbidden)]),
        (Flags::USER_ACCESSIBLE | Flags::WRITABLE | Flags::NO_EXECUTE, [Ok(()); 2]),
    ] {
        let at = Mapping { space: new_table(), address: ADDRESS };
        let mut root = (&host).table_address(at.space).cast::<PageTable>();
        // SAFETY: the space and the page are leaked, and no processor uses them.
        unsafe {
            root.as_mut()[VirtAddr::new(ADDRESS as u64).p4_index()]
                .set_frame(new_table(), Flags::PRESENT | upper);
            assert_eq!([false, true].map(|writes| tables.map(at, page, writes)), expected);
        }
    }
}
