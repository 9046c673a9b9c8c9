//! [`Mmu`] over x86_64's four-level page tables, for any kernel that uses `pageclock`'s pager.
//!
//! Implement [`Machine`], and give [`PageTables`] to `Builder::build_pager`. An address space is
//! named by the frame of its level-4 table. Tables are added as they are needed, and never freed.
//!
//! The processor sets accessed and dirty bits with locked operations, at any time. So every change
//! here is one atomic operation on the entry, and no bit that it sets meanwhile is lost.

#![no_std]

use core::fmt;
use core::ptr::NonNull;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::SeqCst;

use pageclock::pager::{Mapping, Mmu, Rights, Shootdown, Usage};
use x86_64::structures::paging::{PageTableFlags as Flags, PageTableIndex, PhysFrame};
use x86_64::{PhysAddr, VirtAddr};

const ADDRESS: u64 = 0x000f_ffff_ffff_f000;

/// What the page tables need from the kernel.
///
/// # Safety
///
/// The two translations are right for every page table and every page of the cache. A new table is
/// zeroed, and is used for nothing else. [`shoot_down`](Self::shoot_down) keeps [`Mmu`]'s promise.
pub unsafe trait Machine {
    /// A page's flags, beside `PRESENT` and `WRITABLE`. `NO_EXECUTE` is left off pages that may be
    /// executed, and needs `EFER.NXE` to be set.
    const PAGE_FLAGS: Flags = Flags::USER_ACCESSIBLE.union(Flags::NO_EXECUTE);

    /// The physical address of one of the cache's pages.
    fn physical_address(&self, page: NonNull<u8>) -> PhysAddr;

    /// Where the kernel sees a page table.
    fn table_address(&self, table: PhysFrame) -> NonNull<u8>;

    /// A zeroed frame for a new page table. It is called under the cache's lock.
    fn allocate_table(&self) -> Option<PhysFrame>;

    /// Flushes the stale entries from every CPU's TLB. [`flush_this_cpu`] does one CPU's part,
    /// and the caller must stay on its CPU until it has told the others.
    fn shoot_down(&self, stale: &Shootdown<PhysFrame>);
}

/// Flushes the stale entries of the current address space from this CPU's TLB. It needs ring 0, and
/// assumes that a switch of spaces flushes the rest: no PCIDs, and no `GLOBAL` in the page flags.
#[cfg(target_arch = "x86_64")]
pub fn flush_this_cpu(stale: &Shootdown<PhysFrame>) {
    use x86_64::instructions::tlb;

    let Some(entries) = stale.entries() else { return tlb::flush_all() };
    let (current, _) = x86_64::registers::control::Cr3::read();
    for entry in entries.iter().filter(|entry| entry.space == current) {
        tlb::flush(VirtAddr::new_truncate(entry.address as u64));
    }
}

/// Why a page could not be mapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MapError {
    /// The address is not canonical, or not a multiple of 4,096.
    BadAddress,
    /// Another page, or a huge page, is mapped there.
    Occupied,
    /// [`Machine::allocate_table`] had no frame.
    NoTable,
    /// A table above the page denies it a right, so the access would fault for ever.
    Forbidden,
}

impl fmt::Display for MapError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BadAddress => "the address is not canonical and page-aligned",
            Self::Occupied => "another page is mapped there",
            Self::NoTable => "there is no memory for a page table",
            Self::Forbidden => "a table above the page forbids the access",
        })
    }
}

impl core::error::Error for MapError {}

/// The page tables of every address space.
///
/// Each access to an entry is `SeqCst`. Its partners are the processors' table walks, and the
/// kernel's record of which space each CPU runs, which its shootdown reads next.
#[derive(Debug)]
pub struct PageTables<M>(M);

impl<M: Machine> PageTables<M> {
    /// Works on `machine`'s tables.
    pub const fn new(machine: M) -> Self {
        Self(machine)
    }

    /// # Safety
    ///
    /// `table` is a live page table.
    unsafe fn entry(&self, table: PhysFrame, index: PageTableIndex) -> &AtomicU64 {
        // SAFETY: a table is 512 aligned words, and `Machine` vouches for where it is seen.
        unsafe { self.0.table_address(table).cast::<AtomicU64>().add(index.into()).as_ref() }
    }

    /// The level-1 entry for a mapping. Tables that are missing are added, and `allows` must accept
    /// the entry that leads to each.
    ///
    /// # Safety
    ///
    /// The space is alive.
    unsafe fn leaf(
        &self,
        at: Mapping<PhysFrame>,
        allows: impl Fn(u64) -> bool,
    ) -> Result<&AtomicU64, MapError> {
        let address = VirtAddr::try_new(at.address as u64).ok();
        let address = address.filter(|address| address.is_aligned(Self::PAGE_SIZE as u64));
        let address = address.ok_or(MapError::BadAddress)?;
        let mut table = at.space;
        for index in [address.p4_index(), address.p3_index(), address.p2_index()] {
            // SAFETY: the table is the space's root, or a present entry led to it.
            let entry = unsafe { self.entry(table, index) };
            let mut bits = entry.load(SeqCst);
            while !has(bits, Flags::PRESENT) {
                let table = self.0.allocate_table().ok_or(MapError::NoTable)?;
                let flags = Flags::PRESENT | Flags::WRITABLE | Flags::USER_ACCESSIBLE;
                let new = table.start_address().as_u64() | flags.bits();
                // Another pager in this space may get there first. Our table then stays unused.
                bits = entry.compare_exchange(bits, new, SeqCst, SeqCst).err().unwrap_or(new);
            }
            if has(bits, Flags::HUGE_PAGE) {
                return Err(MapError::Occupied);
            }
            if !allows(bits) {
                return Err(MapError::Forbidden);
            }
            table = PhysFrame::containing_address(PhysAddr::new(bits & ADDRESS));
        }
        // SAFETY: a present entry led to the table.
        Ok(unsafe { self.entry(table, address.p1_index()) })
    }

    /// Clears bits of a mapping's entry, and returns the entry as it was.
    ///
    /// # Safety
    ///
    /// `at` is mapped, and its space is alive.
    #[inline(always)]
    unsafe fn clear(&self, at: Mapping<PhysFrame>, bits: u64) -> u64 {
        // SAFETY: the space is alive, and a mapped address has all its tables.
        let Ok(entry) = (unsafe { self.leaf(at, |_| true) }) else { return 0 };
        match entry.load(SeqCst) {
            // Most accessed bits that a hand meets are clear, and this saves them a locked write.
            before if before & bits == 0 => before,
            _ => entry.fetch_and(!bits, SeqCst),
        }
    }
}

fn has(bits: u64, flag: Flags) -> bool {
    bits & flag.bits() != 0
}

/// What an entry allows, with `NO_EXECUTE` turned round. A page has only the rights that every level
/// gives it.
fn rights(bits: u64) -> Flags {
    (Flags::from_bits_retain(bits) ^ Flags::NO_EXECUTE)
        & (Flags::WRITABLE | Flags::USER_ACCESSIBLE | Flags::NO_EXECUTE)
}

// SAFETY: `unmap` and `protect` take the permission and the dirty bit in one atomic step. A CPU sets
// that bit before its first write through an entry, and only if the entry then allows the write.
// `Machine` vouches for the shootdown.
unsafe impl<M: Machine> Mmu for PageTables<M> {
    type Space = PhysFrame;
    type Error = MapError;

    const PAGE_SIZE: usize = 4096;

    fn hash_space(space: PhysFrame) -> u64 {
        space.start_address().as_u64()
    }

    unsafe fn map(
        &self,
        at: Mapping<PhysFrame>,
        page: NonNull<u8>,
        is_writable: bool,
    ) -> Result<(), MapError> {
        let rights = if is_writable { Rights::READ | Rights::WRITE } else { Rights::READ };
        // SAFETY: the caller's promise is the same.
        unsafe { self.map_with(at, page, rights) }
    }

    unsafe fn map_with(
        &self,
        at: Mapping<PhysFrame>,
        page: NonNull<u8>,
        wanted: Rights,
    ) -> Result<(), MapError> {
        let mut flags = Flags::PRESENT | M::PAGE_FLAGS;
        flags.set(Flags::WRITABLE, wanted.contains(Rights::WRITE));
        if wanted.contains(Rights::EXECUTE) {
            flags.remove(Flags::NO_EXECUTE);
        }
        // SAFETY: the caller vouches for the space.
        let entry = unsafe { self.leaf(at, |above| rights(above).contains(rights(flags.bits()))) }?;
        let target = self.0.physical_address(page).as_u64();
        let before = entry.load(SeqCst);
        if has(before, Flags::PRESENT) && before & ADDRESS != target {
            return Err(MapError::Occupied);
        }
        // Wider rights need no flush: a stale entry causes at most one more fault, which drops it.
        if has(before, Flags::PRESENT) {
            entry.fetch_or((flags - Flags::NO_EXECUTE).bits(), SeqCst);
            if !flags.contains(Flags::NO_EXECUTE) && has(before, Flags::NO_EXECUTE) {
                entry.fetch_and(!Flags::NO_EXECUTE.bits(), SeqCst);
            }
        } else {
            entry.store(target | flags.bits(), SeqCst);
        }
        Ok(())
    }

    unsafe fn unmap(&self, at: Mapping<PhysFrame>) -> Usage {
        // SAFETY: the caller vouches for the mapping.
        let before = unsafe { self.clear(at, u64::MAX) };
        Usage { accessed: has(before, Flags::ACCESSED), dirty: has(before, Flags::DIRTY) }
    }

    unsafe fn protect(&self, at: Mapping<PhysFrame>) -> bool {
        // SAFETY: the caller vouches for the mapping.
        has(unsafe { self.clear(at, (Flags::WRITABLE | Flags::DIRTY).bits()) }, Flags::DIRTY)
    }

    unsafe fn take_accessed(&self, at: Mapping<PhysFrame>) -> bool {
        // SAFETY: the caller vouches for the mapping.
        has(unsafe { self.clear(at, Flags::ACCESSED.bits()) }, Flags::ACCESSED)
    }

    fn shoot_down(&self, stale: &Shootdown<PhysFrame>) {
        self.0.shoot_down(stale);
    }
}
