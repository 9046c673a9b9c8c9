//! [`Mmu`] over the 64-bit page tables of `page_table_multiarch`, which the ArceOS family uses.
//!
//! Implement [`Machine`], and give [`PageTables`] to `Builder::build_pager`.
//!
//! That crate changes an entry with a plain load and store, which can overwrite an accessed or dirty
//! bit that hardware sets meanwhile, and it does not report those bits. So nothing here relies on them:
//!
//! - A mapping counts as dirty if it is writable. Only software changes that, under the table's lock.
//! - No mapping counts as accessed. Choose the policy `fifo-second-chance`, which needs no such bit.
//!   The others see only faults, and so may evict a page that is in constant use.
//!
//! Nor does it order its stores to a table, and on RISC-V and LoongArch it flushes an address only in
//! ASID 0. So this crate adds the barriers, makes the tables, and flushes in every ASID.

#![no_std]
#![cfg(target_pointer_width = "64")]

use core::fmt;
use core::ptr::NonNull;
use core::sync::atomic::{Ordering, fence};

use page_table_multiarch::{
    GenericPTE, MappingFlags, PageSize, PageTable64, PagingHandler, PagingMetaData,
};
use pageclock::pager::{Mapping, Mmu, Rights, Shootdown, Usage};

/// The type of a machine's page tables.
pub type Table<M> =
    PageTable64<<M as Machine>::MetaData, <M as Machine>::Entry, <M as Machine>::Handler>;

/// What the page tables need from the kernel.
///
/// # Safety
///
/// `with_table` lends the table that the space's CPUs use, and nothing else changes the pager's entries
/// in it. `physical_address` is right for every page of the cache. [`shoot_down`](Self::shoot_down)
/// keeps [`Mmu`]'s promise.
pub unsafe trait Machine: Sized {
    /// The first parameter of the kernel's `PageTable64`.
    type MetaData: PagingMetaData;
    /// Its second.
    type Entry: GenericPTE;
    /// Its third. Tables are allocated under the cache's lock.
    type Handler: PagingHandler;

    /// A page's flags, beside its rights.
    const PAGE_FLAGS: MappingFlags = MappingFlags::USER;

    /// Lends a space's table. The kernel chooses the numbers: the address of the root table, say.
    ///
    /// It is called under the cache's lock, for any space and from any thread that needs a frame. So
    /// the table needs a spin lock of its own, whose holders never sleep, call the cache or wait for
    /// another CPU. A lock that is held across a fault will not do.
    fn with_table<T>(&self, space: usize, change: impl FnOnce(&mut Table<Self>) -> T) -> T;

    /// The physical address of one of the cache's pages.
    fn physical_address(&self, page: NonNull<u8>) -> usize;

    /// Flushes the stale entries from every CPU's TLB, in every ASID. `PagingMetaData::flush_tlb` of
    /// an address is not enough on RISC-V or LoongArch, where it covers only ASID 0.
    fn shoot_down(&self, stale: &Shootdown<usize>);

    /// As [`Mmu::sync_instructions`]. On x86_64 there is nothing to do.
    fn sync_instructions(&self, page: NonNull<u8>);

    /// Flushes this CPU's TLB in every ASID, for one address or for all. It is called under the
    /// cache's lock after each mapping, since a CPU may have cached the entry while that was
    /// invalid or had fewer rights. The default is right for x86_64, AArch64, RISC-V and LoongArch.
    fn flush_after_map(&self, address: Option<usize>) {
        match address {
            #[cfg(all(target_arch = "riscv64", target_os = "none"))]
            // SAFETY: a fence changes no memory and no register.
            Some(address) => unsafe {
                core::arch::asm!("sfence.vma {}, zero", in(reg) address, options(nostack));
            },
            _ if cfg!(all(
                any(target_arch = "riscv64", target_arch = "loongarch64"),
                target_os = "none"
            )) =>
            {
                Self::MetaData::flush_tlb(None);
            }
            // The others cache no invalid entry, and the table's own flush covers the new rights.
            _ => {}
        }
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
    /// The `PagingHandler` had no frame for a table.
    NoTable,
}

impl fmt::Display for MapError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BadAddress => "the address is not canonical and page-aligned",
            Self::Occupied => "another page is mapped there",
            Self::NoTable => "there is no memory for a page table",
        })
    }
}

impl core::error::Error for MapError {}

/// The page tables of every address space.
#[derive(Debug)]
pub struct PageTables<M>(M);

impl<M: Machine> PageTables<M> {
    /// Works on `machine`'s tables.
    pub const fn new(machine: M) -> Self {
        const {
            let rights = MappingFlags::WRITE.union(MappingFlags::EXECUTE);
            assert!(!M::PAGE_FLAGS.intersects(rights), "PAGE_FLAGS must not give a right");
        }
        Self(machine)
    }
}

/// Adds the tables that lead to `address`, and says whether any was missing. `PageTable64` would link
/// each with no barrier after zeroing it, so another CPU's walk could find the frame's old bytes.
fn add_tables<M: Machine>(root: &mut Table<M>, address: usize) -> Result<bool, MapError> {
    const OFFSET_BITS: usize = 12;
    const INDEX_BITS: usize = 9;
    const ENTRIES: usize = 1 << INDEX_BITS;

    let entries_of = |table| M::Handler::phys_to_virt(table).as_mut_ptr_of::<M::Entry>();
    let (mut table, mut has_added) = (root.root_paddr(), false);
    for level in (1..M::MetaData::LEVELS).rev() {
        let index = (address >> (OFFSET_BITS + INDEX_BITS * level)) % ENTRIES;
        let slot = entries_of(table).wrapping_add(index);
        // SAFETY: it lies in one of the tables under `root`, which is lent to us alone.
        let mut entry = unsafe { slot.read_volatile() };
        if entry.is_unused() {
            let new = M::Handler::alloc_frame().ok_or(MapError::NoTable)?;
            // SAFETY: the frame is ours, and is as large as a table.
            unsafe { entries_of(new).write_bytes(0, ENTRIES) };
            // Pairs with each CPU's walk through the entry, which must then find the zeros.
            fence(Ordering::Release);
            (entry, has_added) = (M::Entry::new_table(new), true);
            // SAFETY: as for the read.
            unsafe { slot.write_volatile(entry) };
        } else if entry.is_huge() || entry.paddr().as_usize() == 0 {
            return Err(MapError::Occupied);
        }
        table = entry.paddr();
    }
    Ok(has_added)
}

// SAFETY: a mapping is reported dirty if it allowed writes, which cannot change while its table is
// lent. `Machine` vouches for the shootdown.
unsafe impl<M: Machine> Mmu for PageTables<M> {
    type Space = usize;
    type Error = MapError;

    const PAGE_SIZE: usize = PageSize::Size4K as usize;

    unsafe fn map(
        &self,
        at: Mapping<usize>,
        page: NonNull<u8>,
        is_writable: bool,
    ) -> Result<(), MapError> {
        let rights = if is_writable { Rights::READ | Rights::WRITE } else { Rights::READ };
        // SAFETY: the caller's promise is the same.
        unsafe { self.map_with(at, page, rights) }
    }

    unsafe fn map_with(
        &self,
        at: Mapping<usize>,
        page: NonNull<u8>,
        rights: Rights,
    ) -> Result<(), MapError> {
        // The crate would map some other address.
        if !PageSize::Size4K.is_aligned(at.address) || !M::MetaData::vaddr_is_valid(at.address) {
            return Err(MapError::BadAddress);
        }
        // On AArch64 an entry without `READ` is not valid.
        let mut flags = MappingFlags::READ | M::PAGE_FLAGS;
        flags.set(MappingFlags::WRITE, rights.contains(Rights::WRITE));
        flags.set(MappingFlags::EXECUTE, rights.contains(Rights::EXECUTE));
        let (address, target) = (at.address.into(), self.0.physical_address(page).into());
        // Pairs with any CPU's access through the entry, which must see the page's new bytes. The
        // release of the table's lock comes too late for that.
        fence(Ordering::Release);
        let is_leaf_enough = self.0.with_table(at.space, |table| match table.query(address) {
            Ok((mapped, before, PageSize::Size4K)) if mapped == target => {
                // It cannot fail where `query` has not.
                _ = table.cursor().protect(address, before | flags);
                Ok(!before.contains(flags))
            }
            Ok(_) => Err(MapError::Occupied),
            Err(_) => {
                let has_added = add_tables::<M>(table, at.address)?;
                let mapped = table.cursor().map(address, target, PageSize::Size4K, flags);
                mapped.map(|()| !has_added).map_err(|_| MapError::Occupied)
            }
        })?;
        // A flush of one address covers only its leaf. If that was right already, the CPU may have
        // faulted on its copy of an upper entry, from before another CPU added a table there.
        self.0.flush_after_map(is_leaf_enough.then_some(at.address));
        Ok(())
    }

    fn sync_instructions(&self, page: NonNull<u8>) {
        // Pairs with each other CPU's instruction fence, which sees only the stores visible to it.
        fence(Ordering::SeqCst);
        self.0.sync_instructions(page);
    }

    unsafe fn unmap(&self, at: Mapping<usize>) -> Usage {
        let before = self.0.with_table(at.space, |table| table.cursor().unmap(at.address.into()));
        let dirty = before.is_ok_and(|(_, flags, _)| flags.contains(MappingFlags::WRITE));
        Usage { accessed: false, dirty }
    }

    unsafe fn protect(&self, at: Mapping<usize>) -> bool {
        let address = at.address.into();
        self.0.with_table(at.space, |table| {
            let Ok((_, before, _)) = table.query(address) else { return false };
            // It cannot fail where `query` has not.
            _ = table.cursor().protect(address, before - MappingFlags::WRITE);
            before.contains(MappingFlags::WRITE)
        })
    }

    unsafe fn take_accessed(&self, _: Mapping<usize>) -> bool {
        false
    }

    fn shoot_down(&self, stale: &Shootdown<usize>) {
        // Pairs with each CPU's walk after its flush, which must find the changed entries.
        fence(Ordering::SeqCst);
        self.0.shoot_down(stale);
    }
}
