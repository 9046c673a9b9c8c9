//! A hart that translates as the privileged specification says, and caches all that it may: invalid
//! entries too, and upper ones until a fence for every address.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use pageclock::pager::conformance::Fixture;
use pageclock::pager::{Mapping, Mmu, Shootdown};
use pageclock_riscv::{Machine, Mode, PageTables};

pub const V: u64 = 0x01;
pub const R: u64 = 0x02;
pub const W: u64 = 0x04;
pub const X: u64 = 0x08;
pub const U: u64 = 0x10;
pub const A: u64 = 0x40;
pub const D: u64 = 0x80;

pub struct Hart {
    mode: Mode,
    /// Svade, rather than Svadu.
    faults_to_set_bits: bool,
    /// Entries by space, level and the address bits that lead to them.
    cache: RefCell<HashMap<(u64, usize, usize), u64>>,
    instructions: RefCell<HashMap<*mut u8, u8>>,
    pub tables_left: Cell<usize>,
    pub full_fences: Cell<usize>,
    /// Somebody else maps a page here while the next table is being allocated.
    pub rival: Cell<Option<Mapping<u64>>>,
}

/// Physical addresses are the host's own.
pub fn new_table() -> u64 {
    #[repr(align(4096))]
    struct Page(#[expect(dead_code)] [u8; 4096]);
    Box::into_raw(Box::new(Page([0; 4096]))).expose_provenance() as u64
}

pub fn new_page() -> NonNull<u8> {
    NonNull::new(memory(new_table())).unwrap()
}

fn memory<T>(physical: u64) -> *mut T {
    ptr::with_exposed_provenance_mut(physical as usize)
}

pub fn slot(table: u64, address: usize, level: usize) -> &'static AtomicU64 {
    let index = (address >> (12 + 9 * level)) & 511;
    // SAFETY: tables are leaked, and have 512 words.
    unsafe { &*memory(table + 8 * index as u64) }
}

impl Hart {
    pub fn new(mode: Mode, faults_to_set_bits: bool) -> Self {
        Self {
            mode,
            faults_to_set_bits,
            cache: RefCell::default(),
            instructions: RefCell::default(),
            tables_left: usize::MAX.into(),
            full_fences: 0.into(),
            rival: None.into(),
        }
    }

    pub fn tables(&self) -> PageTables<&Self> {
        PageTables::new(self, self.mode)
    }

    pub fn levels(&self) -> usize {
        if self.mode == Mode::Sv39 { 3 } else { 4 }
    }

    /// The byte that user mode reaches with the right `R`, `W` or `X`. `None` is a page fault.
    pub fn translate(&self, space: u64, address: usize, right: u64) -> Option<*mut u8> {
        let unused = 64 - 12 - 9 * self.levels();
        if ((address << unused) as isize >> unused) as usize != address {
            return None;
        }
        let mut table = space;
        for level in (0..self.levels()).rev() {
            let (slot, shift) = (slot(table, address, level), 12 + 9 * level);
            let key = (space, level, address >> shift);
            let entry = *self.cache.borrow_mut().entry(key).or_insert(slot.load(SeqCst));
            if entry & V == 0 {
                return None;
            }
            assert!(entry & (R | W) != W && entry >> 54 == 0, "{entry:#x} is reserved");
            table = entry >> 10 << 12;
            if entry & (R | X) == 0 {
                assert!(level > 0 && entry & (U | A | D) == 0, "{entry:#x} is a bad pointer");
                continue;
            }
            let bits = if right == W { A | D } else { A };
            let lacks_bits = entry & bits != bits;
            if entry & (U | right) != U | right || (lacks_bits && self.faults_to_set_bits) {
                return None;
            }
            if lacks_bits {
                self.cache.borrow_mut().remove(&key);
                _ = slot.compare_exchange(entry, entry | bits, SeqCst, SeqCst);
                return self.translate(space, address, right);
            }
            return Some(memory(table + (address % (1 << shift)) as u64));
        }
        None
    }
}

// SAFETY: physical addresses are the host's own, new tables are zeroed, and the one hart is fenced.
unsafe impl Machine for &Hart {
    fn physical_address(&self, page: NonNull<u8>) -> u64 {
        page.as_ptr().expose_provenance() as u64
    }

    fn table_address(&self, table: u64) -> NonNull<u8> {
        NonNull::new(memory(table)).unwrap()
    }

    fn allocate_table(&self) -> Option<u64> {
        if let Some(at) = self.rival.take() {
            // SAFETY: the space and the page are leaked.
            unsafe { self.tables().map(at, new_page(), false) }.unwrap();
        }
        self.tables_left.set(self.tables_left.get().checked_sub(1)?);
        Some(new_table())
    }

    fn shoot_down(&self, stale: &Shootdown<u64>) {
        match stale.entries() {
            Some(entries) => entries.iter().for_each(|entry| self.fence(Some(entry.address))),
            None => self.fence(None),
        }
    }

    fn sync_instructions(&self) {
        self.instructions.borrow_mut().clear();
    }

    fn fence(&self, address: Option<usize>) {
        self.full_fences.set(self.full_fences.get() + usize::from(address.is_none()));
        self.cache.borrow_mut().retain(|&(_, level, page), _| {
            address.is_some_and(|address| level > 0 || page != address >> 12)
        });
    }
}

// SAFETY: the spaces and the pages are new, and leaked.
unsafe impl Fixture<u64> for &Hart {
    fn spaces(&mut self) -> [u64; 2] {
        [new_table(), new_table()]
    }

    /// The last page of each half.
    fn addresses(&mut self) -> [usize; 2] {
        [(1 << (11 + 9 * self.levels())) - 4096, usize::MAX - 4095]
    }

    fn pages(&mut self) -> [NonNull<u8>; 2] {
        [new_page(), new_page()]
    }

    fn load(&mut self, space: u64, address: usize) -> Option<u8> {
        // SAFETY: pages are leaked.
        self.translate(space, address, R).map(|byte| unsafe { byte.read() })
    }

    fn store(&mut self, space: u64, address: usize, value: u8) -> Option<()> {
        // SAFETY: pages are leaked.
        self.translate(space, address, W).map(|byte| unsafe { byte.write(value) })
    }

    fn write_code(&mut self, page: &mut [u8], result: u8) {
        page[0] = result;
    }

    fn execute(&mut self, space: u64, address: usize) -> Option<u8> {
        let code = self.translate(space, address, X)?;
        // SAFETY: pages are leaked.
        Some(*self.instructions.borrow_mut().entry(code).or_insert(unsafe { code.read() }))
    }
}
