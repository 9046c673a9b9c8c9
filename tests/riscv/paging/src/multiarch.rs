//! `pageclock-multiarch` over that crate's Sv39 tables.

use core::cell::RefCell;
use core::ptr::NonNull;

use memory_addr::{PhysAddr, VirtAddr};
use page_table_entry::riscv::Rv64PTE;
use page_table_multiarch::riscv::{Sv39MetaData, Sv39PageTable};
use page_table_multiarch::{PagingHandler, PagingMetaData};
use pageclock::pager::{Shootdown, conformance};
use pageclock_multiarch::{Machine, PageTables, Table};
use pageclock_riscv::Mode;

use crate::fixture::Programs;
use crate::{board, hart};

struct Frames;

impl PagingHandler for Frames {
    fn alloc_frames(count: usize, _: usize) -> Option<PhysAddr> {
        Some(board::allocate(count).as_mut_ptr().expose_provenance().into())
    }

    fn dealloc_frames(_: PhysAddr, _: usize) {}

    fn phys_to_virt(address: PhysAddr) -> VirtAddr {
        address.as_usize().into()
    }
}

/// Each table, and its root.
struct Kernel([(usize, RefCell<Sv39PageTable<Frames>>); 2]);

// SAFETY: addresses are physical, and the one hart is flushed.
unsafe impl Machine for Kernel {
    type MetaData = Sv39MetaData<VirtAddr>;
    type Entry = Rv64PTE;
    type Handler = Frames;

    fn with_table<T>(&self, space: usize, change: impl FnOnce(&mut Table<Self>) -> T) -> T {
        change(&mut self.0.iter().find(|(root, _)| *root == space).unwrap().1.borrow_mut())
    }

    fn physical_address(&self, page: NonNull<u8>) -> usize {
        page.addr().get()
    }

    fn shoot_down(&self, _: &Shootdown<usize>) {
        Self::MetaData::flush_tlb(None);
    }

    fn sync_instructions(&self, _: NonNull<u8>) {
        hart::fence_instructions();
    }
}

pub fn check() {
    let tables = [(); 2].map(|()| Sv39PageTable::try_new().unwrap());
    let tables = tables.map(|table| (table.root_paddr().as_usize(), RefCell::new(table)));
    let spaces = [tables[0].0, tables[1].0];
    let mmu = PageTables::new(Kernel(tables));
    conformance::check(&mmu, &mut Programs::<_, false>::new(&mmu, Mode::Sv39, spaces)).unwrap();
    board::say(format_args!("Sv39: pageclock-multiarch conforms"));
}
