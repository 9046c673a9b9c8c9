//! The crate's x86_64 tables in the host's memory, under a TLB that keeps every entry.
//!
//! As a RISC-V hart may, it also keeps the entries that faulted, and remembers a table that was missing.

#![cfg(target_arch = "x86_64")]

use std::alloc::{self, Layout as Allocation};
use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::ptr::{self, NonNull};

use memory_addr::{PhysAddr, VirtAddr};
use page_table_entry::x86_64::X64PTE;
use page_table_multiarch::x86_64::{X64PageTable, X64PagingMetaData};
use page_table_multiarch::{GenericPTE, MappingFlags, PageSize, PagingHandler};
use pageclock::device::RamDisk;
use pageclock::pager::conformance::{self, Fixture};
use pageclock::pager::{Mapping, Mmu, Shootdown};
use pageclock::policy::FifoSecondChance;
use pageclock::{Layout, ObjectId, PageCache, PageId};
use pageclock_multiarch::{Machine, MapError, PageTables, Table};

const ADDRESS: usize = 0x7f12_3440_0000;

/// The addresses that one last-level table covers.
const TABLE_SPAN: usize = 2 << 20;

thread_local!(static IS_OUT_OF_MEMORY: Cell<bool> = const { Cell::new(false) });

fn new_page() -> NonNull<u8> {
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc::alloc_zeroed(Allocation::from_size_align(4096, 4096).unwrap()) })
        .unwrap()
}

/// Physical addresses are the host's own, and frames are leaked.
struct Heap;

impl PagingHandler for Heap {
    fn alloc_frames(count: usize, _: usize) -> Option<PhysAddr> {
        assert_eq!(count, 1);
        let frame = (!IS_OUT_OF_MEMORY.get()).then(new_page)?;
        // SAFETY: the page is ours. A kernel's would hold rubbish too.
        unsafe { frame.write_bytes(0xff, 4096) };
        Some(frame.as_ptr().expose_provenance().into())
    }

    fn dealloc_frames(_: PhysAddr, _: usize) {}

    fn phys_to_virt(address: PhysAddr) -> VirtAddr {
        address.as_usize().into()
    }
}

type Translation = Option<(PhysAddr, MappingFlags)>;

struct Host {
    spaces: [RefCell<X64PageTable<Heap>>; 2],
    tlb: RefCell<HashMap<(usize, usize), Translation>>,
    /// Spans in which a walk found no table. Only a flush of everything forgets them.
    empty_spans: RefCell<HashSet<(usize, usize)>>,
    full_flushes: Cell<usize>,
}

impl Host {
    fn new() -> Self {
        let spaces = [(); 2].map(|()| X64PageTable::try_new().unwrap().into());
        Self {
            spaces,
            tlb: RefCell::default(),
            empty_spans: RefCell::default(),
            full_flushes: Cell::new(0),
        }
    }

    fn has_table(&self, space: usize, address: usize) -> bool {
        let next = |table: PhysAddr, shift: usize| {
            let entries = ptr::with_exposed_provenance::<X64PTE>(table.as_usize());
            // SAFETY: tables are leaked, and have 512 entries.
            let entry = unsafe { entries.add((address >> shift) % 512).read() };
            entry.is_present().then(|| entry.paddr())
        };
        [39, 30, 21].into_iter().try_fold(self.spaces[space].borrow().root_paddr(), next).is_some()
    }

    /// The byte that user mode reaches.
    fn translate(&self, space: usize, address: usize, access: MappingFlags) -> Option<*mut u8> {
        let (start, span) = (address & !4095, address & !(TABLE_SPAN - 1));
        let walk = |page: usize| self.spaces[space].borrow().query(page.into()).ok();
        let mut empty_spans = self.empty_spans.borrow_mut();
        if !self.has_table(space, span) {
            empty_spans.insert((space, span));
        }
        let found = walk(start).filter(|_| !empty_spans.contains(&(space, span)));
        let found = found.map(|(page, flags, _)| (page, flags));
        let entry = *self.tlb.borrow_mut().entry((space, start)).or_insert(found);
        let entry = entry.filter(|(_, flags)| flags.contains(access | MappingFlags::USER))?;
        Some(ptr::with_exposed_provenance_mut(entry.0.as_usize() + address % 4096))
    }
}

// SAFETY: physical addresses are the host's own, and the one TLB is flushed.
unsafe impl Machine for &Host {
    type MetaData = X64PagingMetaData;
    type Entry = X64PTE;
    type Handler = Heap;

    fn with_table<T>(&self, space: usize, change: impl FnOnce(&mut Table<Self>) -> T) -> T {
        change(&mut self.spaces[space].borrow_mut())
    }

    fn physical_address(&self, page: NonNull<u8>) -> usize {
        page.as_ptr().expose_provenance()
    }

    fn shoot_down(&self, stale: &Shootdown<usize>) {
        self.tlb.borrow_mut().retain(|&(space, address), _| {
            stale.entries().is_some_and(|entries| !entries.contains(&Mapping { space, address }))
        });
    }

    fn sync_instructions(&self, _: NonNull<u8>) {}

    fn flush_after_map(&self, address: Option<usize>) {
        self.tlb.borrow_mut().retain(|key, _| address.is_some_and(|address| key.1 != address));
        if address.is_none() {
            self.empty_spans.take();
            self.full_flushes.set(self.full_flushes.get() + 1);
        }
    }
}

// SAFETY: the spaces are new, and the pages are leaked.
unsafe impl Fixture<usize> for &Host {
    const HAS_ACCESSED_BIT: bool = false;

    fn spaces(&mut self) -> [usize; 2] {
        [0, 1]
    }

    fn addresses(&mut self) -> [usize; 2] {
        [ADDRESS, ADDRESS + 4096]
    }

    fn pages(&mut self) -> [NonNull<u8>; 2] {
        [new_page(), new_page()]
    }

    fn load(&mut self, space: usize, address: usize) -> Option<u8> {
        // SAFETY: a page is alive while it is mapped or in the TLB.
        self.translate(space, address, MappingFlags::READ).map(|byte| unsafe { byte.read() })
    }

    fn store(&mut self, space: usize, address: usize, value: u8) -> Option<()> {
        // SAFETY: as in `load`.
        self.translate(space, address, MappingFlags::WRITE).map(|byte| unsafe { byte.write(value) })
    }

    fn write_code(&mut self, page: &mut [u8], result: u8) {
        page[0] = result;
    }

    fn execute(&mut self, space: usize, address: usize) -> Option<u8> {
        // SAFETY: as in `load`.
        self.translate(space, address, MappingFlags::EXECUTE).map(|byte| unsafe { byte.read() })
    }
}

#[test]
fn it_conforms() {
    let host = Host::new();
    conformance::check(&PageTables::new(&host), &mut &host).unwrap();
}

#[test]
fn an_access_that_faulted_succeeds_once_it_is_mapped() {
    let mut host = &Host::new();
    let (tables, pages) = (PageTables::new(host), [new_page(), new_page()]);
    let map = |index: usize, is_writable| {
        let at = Mapping { space: 1, address: ADDRESS + index * 4096 };
        // SAFETY: the pages are leaked.
        unsafe { tables.map(at, pages[index], is_writable) }.unwrap();
    };
    for (index, address) in [(0, ADDRESS), (1, ADDRESS + 4096)] {
        assert_eq!(host.load(1, address), None);
        map(index, false);
        assert_eq!((host.load(1, address), host.store(1, address, 7)), (Some(0), None));
        map(index, true);
        assert_eq!(host.store(1, address, 7), Some(()));
    }
    assert_eq!(host.full_flushes.get(), 1, "only new tables need one");

    // As though another CPU had added the tables and the entry.
    host.tlb.take();
    host.empty_spans.borrow_mut().insert((1, ADDRESS));
    assert_eq!(host.load(1, ADDRESS), None);
    map(0, false);
    assert_eq!(host.load(1, ADDRESS), Some(7));
}

#[test]
fn what_cannot_be_mapped_is_an_error() {
    let host = Host::new();
    let tables = PageTables::new(&host);
    // SAFETY: the pages are leaked.
    let map = |address| unsafe { tables.map(Mapping { space: 0, address }, new_page(), false) };
    assert_eq!(map(ADDRESS + 1), Err(MapError::BadAddress));
    assert_eq!(map(1 << 50), Err(MapError::BadAddress));
    assert_eq!(map(ADDRESS), Ok(()));
    assert_eq!(map(ADDRESS), Err(MapError::Occupied));

    let huge = ADDRESS + (2 << 20);
    let (size, flags) = (PageSize::Size2M, MappingFlags::READ);
    host.spaces[0].borrow_mut().cursor().map(huge.into(), (2 << 20).into(), size, flags).unwrap();
    assert_eq!(map(huge + 4096), Err(MapError::Occupied));
    IS_OUT_OF_MEMORY.set(true);
    assert_eq!(map(4096), Err(MapError::NoTable));
}

#[test]
fn without_either_bit_writes_survive_eviction_and_a_hot_page_stays() {
    const PAGES: usize = 64;
    let mut host = &Host::new();
    let layout = Layout::new(16);
    let bytes = layout.pager_bytes::<PageTables<&Host>, FifoSecondChance>();
    let mut memory = Box::new_uninit_slice(bytes);
    let builder = PageCache::builder(RamDisk::new(vec![0; PAGES * 4096])).read_ahead(0);
    let builder = builder.policy(FifoSecondChance::default()).layout(layout);
    let pager = builder.build_pager(PageTables::new(host), &mut *memory).unwrap();
    let fault = |index: usize, writes| {
        let at = Mapping { space: 0, address: ADDRESS + index * 4096 };
        // SAFETY: the address is this page's alone, and is unmapped below.
        unsafe { pager.fault(at, PageId::new(ObjectId(0), index as u64), writes) }.unwrap();
    };
    for index in 1..PAGES {
        if host.load(0, ADDRESS).is_none() {
            fault(0, false);
            host.load(0, ADDRESS).unwrap();
        }
        fault(index, true);
        host.store(0, ADDRESS + index * 4096, index as u8).unwrap();
    }
    assert_eq!(pager.stats().misses, PAGES as u64);
    pager.unmap(0, ..);
    for index in 0..PAGES as u8 {
        assert_eq!(pager.read(PageId::new(ObjectId(0), index.into())).unwrap()[0], index);
    }
}
