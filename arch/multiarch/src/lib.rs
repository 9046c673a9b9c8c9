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

#![no_std]
#![cfg(target_pointer_width = "64")]

use core::fmt;
use core::ptr::NonNull;

use page_table_multiarch::{
    GenericPTE, MappingFlags, PageSize, PageTable64, PagingError, PagingHandler, PagingMetaData,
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

    /// Flushes the stale entries from every CPU's TLB.
    fn shoot_down(&self, stale: &Shootdown<usize>);

    /// As [`Mmu::sync_instructions`]. On x86_64 there is nothing to do.
    fn sync_instructions(&self, page: NonNull<u8>);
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
        let result = self.0.with_table(at.space, |table| match table.query(address) {
            Ok((mapped, before, PageSize::Size4K)) if mapped == target => {
                table.cursor().protect(address, before | flags).map(drop)
            }
            Ok(_) => Err(PagingError::AlreadyMapped),
            Err(_) => table.cursor().map(address, target, PageSize::Size4K, flags),
        });
        result.map_err(|error| match error {
            PagingError::NoMemory => MapError::NoTable,
            _ => MapError::Occupied,
        })
    }

    fn sync_instructions(&self, page: NonNull<u8>) {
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
        self.0.shoot_down(stale);
    }
}
