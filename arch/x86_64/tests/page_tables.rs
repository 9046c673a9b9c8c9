//! Real page tables in the host's memory. A thread plays the processor, which sets bits atomically.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use pageclock::device::RamDisk;
use pageclock::pager::conformance::{self, Fixture};
use pageclock::pager::{Mapping, Mmu, Rights, Shootdown};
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
    /// Entries by space and address. It keeps each until a shootdown or a fault.
    tlb: RefCell<HashMap<(PhysFrame, usize), u64>>,
}

// SAFETY: physical addresses are the host's own, new tables are zeroed, and the one TLB is flushed.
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
        let Some(entries) = stale.entries() else { return self.tlb.borrow_mut().clear() };
        for &at in entries {
            self.tlb.borrow_mut().remove(&(at.space, at.address));
            // SAFETY: the page is still allocated, and was filled before it was mapped.
            let byte = self.watched.borrow().map(|page| unsafe { page.read() });
            self.shot_down.borrow_mut().extend(byte.map(|byte| (at, byte)));
        }
    }
}

impl Host {
    /// The byte that ring 3 reaches, or `None` for a fault.
    fn translate(&self, space: PhysFrame, address: usize, access: Rights) -> Option<*mut u8> {
        let at = Mapping { space, address: address & !4095 };
        let writes = access == Rights::WRITE;
        let allows = |bits: &u64| {
            let flags = Flags::from_bits_truncate(*bits);
            flags.contains(Flags::PRESENT | Flags::USER_ACCESSIBLE)
                && (!writes || flags.contains(Flags::WRITABLE))
                && (access != Rights::EXECUTE || !flags.contains(Flags::NO_EXECUTE))
        };
        let used = if writes { Flags::ACCESSED | Flags::DIRTY } else { Flags::ACCESSED }.bits();
        let mut tlb = self.tlb.borrow_mut();
        let bits = match tlb.remove(&(space, at.address)) {
            Some(bits) if !allows(&bits) => return None,
            Some(bits) if bits & used == used => bits,
            _ => find_entry(at).filter(|entry| allows(&entry.load(SeqCst)))?.fetch_or(used, SeqCst),
        };
        tlb.insert((space, at.address), bits | used);
        let page = PhysAddr::new_truncate(bits).align_down(4096_u64).as_u64();
        Some(ptr::with_exposed_provenance_mut(page as usize + address % 4096))
    }
}

// SAFETY: the spaces and the pages are new, and leaked.
unsafe impl Fixture<PhysFrame> for &Host {
    fn spaces(&mut self) -> [PhysFrame; 2] {
        [new_table(), new_table()]
    }

    fn addresses(&mut self) -> [usize; 2] {
        [ADDRESS, usize::MAX - 4095]
    }

    fn pages(&mut self) -> [NonNull<u8>; 2] {
        [new_page(), new_page()]
    }

    fn load(&mut self, space: PhysFrame, address: usize) -> Option<u8> {
        // SAFETY: pages are leaked.
        self.translate(space, address, Rights::READ).map(|byte| unsafe { byte.read() })
    }

    fn store(&mut self, space: PhysFrame, address: usize, value: u8) -> Option<()> {
        // SAFETY: pages are leaked.
        self.translate(space, address, Rights::WRITE).map(|byte| unsafe { byte.write(value) })
    }

    fn write_code(&mut self, page: &mut [u8], result: u8) {
        page[0] = result;
    }

    fn execute(&mut self, space: PhysFrame, address: usize) -> Option<u8> {
        // SAFETY: pages are leaked.
        self.translate(space, address, Rights::EXECUTE).map(|byte| unsafe { byte.read() })
    }
}

fn new_table() -> PhysFrame {
    let table = Box::into_raw(Box::new(PageTable::new()));
    PhysFrame::containing_address(PhysAddr::new(table.expose_provenance() as u64))
}

fn new_page() -> NonNull<u8> {
    (&Host::default()).table_address(new_table())
}

fn entry(at: Mapping<PhysFrame>) -> &'static AtomicU64 {
    find_entry(at).unwrap()
}

/// Walks the tables with the `x86_64` crate's types, apart from the code under test.
fn find_entry(at: Mapping<PhysFrame>) -> Option<&'static AtomicU64> {
    let address = VirtAddr::new(at.address as u64);
    let table = |frame| (&Host::default()).table_address(frame).cast::<PageTable>();
    let mut frame = at.space;
    for index in [address.p4_index(), address.p3_index(), address.p2_index()] {
        // SAFETY: tables are leaked, and the upper ones no longer change.
        frame = unsafe { table(frame).as_ref() }[index].frame().ok()?;
    }
    // SAFETY: a leaked table is 512 words.
    Some(unsafe { table(frame).cast::<AtomicU64>().add(address.p1_index().into()).as_ref() })
}

#[test]
fn it_conforms() {
    let host = Host::default();
    assert!(!conformance::check(&PageTables::new(&host), &mut &host).unwrap().faults_to_set_bits);
}

#[test]
fn the_right_to_execute_is_added_without_losing_a_bit_and_survives_protection() {
    let host = Host::default();
    let (tables, page) = (PageTables::new(&host), new_page());
    let at = Mapping { space: new_table(), address: ADDRESS };
    let flags = || Flags::from_bits_truncate(entry(at).load(SeqCst));
    let executable = Flags::PRESENT | Flags::USER_ACCESSIBLE | Flags::ACCESSED;
    let written = executable | Flags::WRITABLE | Flags::DIRTY;
    // SAFETY: the space and the page are leaked, and no processor uses them.
    unsafe {
        tables.map_with(at, page, Rights::READ | Rights::WRITE).unwrap();
        host.translate(at.space, ADDRESS, Rights::WRITE).unwrap();
        assert_eq!(flags(), written | Flags::NO_EXECUTE);
        for rights in [Rights::EXECUTE, Rights::READ] {
            tables.map_with(at, page, rights).unwrap();
            assert_eq!(flags(), written);
        }
        tables.protect(at);
        assert_eq!(flags(), executable);
    }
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
    let forbidden = Err(MapError::Forbidden);
    let asked = [Rights::READ, Rights::READ | Rights::WRITE, Rights::EXECUTE];
    for (upper, expected) in [
        (Flags::WRITABLE, [forbidden; 3]),
        (Flags::USER_ACCESSIBLE, [Ok(()), forbidden, Ok(())]),
        (Flags::USER_ACCESSIBLE | Flags::WRITABLE | Flags::NO_EXECUTE, [Ok(()), Ok(()), forbidden]),
    ] {
        let at = Mapping { space: new_table(), address: ADDRESS };
        let mut root = (&host).table_address(at.space).cast::<PageTable>();
        // SAFETY: the space and the page are leaked, and no processor uses them.
        unsafe {
            root.as_mut()[VirtAddr::new(ADDRESS as u64).p4_index()]
                .set_frame(new_table(), Flags::PRESENT | upper);
            assert_eq!(asked.map(|rights| tables.map_with(at, page, rights)), expected);
        }
    }
}
