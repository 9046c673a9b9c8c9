//! [`Mmu`] over RV64's Sv39 and Sv48 page tables, for any kernel that uses `pageclock`'s pager.
//!
//! Implement [`Machine`], and give [`PageTables`] to `Builder::build_pager`. An address space is named
//! by the physical address of its root table. Tables are added as they are needed, and never freed.
//!
//! Some harts set the accessed and dirty bits themselves (Svadu), and others fault instead (Svade).
//! The same code serves both: mapping sets the accessed bit, and with the right to write, the dirty
//! bit. So pass every page fault to the pager, even one on a page that is mapped or locked, and even
//! one that the kernel takes while it copies to or from a program. Under Svade, each accessed bit that the
//! policy clears costs a minor fault when the page is next used, and so does the first use of a page
//! mapped by fault-around.
//!
//! Every change is one atomic operation on the entry, so no bit that a hart sets meanwhile is lost.

#![no_std]

use core::fmt;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::SeqCst;
use core::sync::atomic::{self, AtomicU64};

use pageclock::pager::{Mapping, Mmu, Rights, Shootdown, Usage};

const VALID: u64 = 1 << 0;
const READ: u64 = 1 << 1;
const WRITE: u64 = 1 << 2;
const EXECUTE: u64 = 1 << 3;
const USER: u64 = 1 << 4;
const ACCESSED: u64 = 1 << 6;
const DIRTY: u64 = 1 << 7;
/// An entry with none of these points to a table.
const RIGHTS: u64 = READ | WRITE | EXECUTE;
const PAGE_NUMBER: u64 = (1 << 54) - (1 << PAGE_NUMBER_SHIFT);
const PAGE_NUMBER_SHIFT: u32 = 10;

const OFFSET_BITS: u32 = 12;
const INDEX_BITS: u32 = 9;

/// What the page tables need from the kernel.
///
/// # Safety
///
/// The two translations are right for every page table and every page of the cache. A new table is
/// aligned and zeroed, and is used for nothing else. [`shoot_down`](Self::shoot_down) keeps [`Mmu`]'s
/// promise.
pub unsafe trait Machine {
    /// Further bits for each page's entry: `U` by default, and perhaps `G` or a memory type. A right,
    /// `V`, `A`, `D` or a bit of the page number does not compile.
    const PAGE_FLAGS: u64 = USER;

    /// The physical address of one of the cache's pages.
    fn physical_address(&self, page: NonNull<u8>) -> u64;

    /// Where the kernel sees the page table that has this physical address.
    fn table_address(&self, table: u64) -> NonNull<u8>;

    /// The physical address of a zeroed page for a new table. It is called under the cache's lock.
    fn allocate_table(&self) -> Option<u64>;

    /// Flushes the stale entries from every hart's TLB, by the SBI's remote fence or by having each
    /// call `flush_this_hart`. With ASIDs, that includes harts that have since left the space.
    fn shoot_down(&self, stale: &Shootdown<u64>);

    /// Has every hart execute `fence.i`, this one included, and returns when they have.
    fn sync_instructions(&self);

    /// Executes `sfence.vma` on this hart, for one address or for all, in every ASID. It is called
    /// under the cache's lock after each mapping, because a hart may cache an invalid entry.
    fn fence(&self, address: Option<usize>) {
        #[cfg(target_arch = "riscv64")]
        sfence_vma(address);
        let _ = address;
    }
}

/// Flushes the stale entries from this hart's TLB. It does so in every ASID, and so is right however
/// the kernel assigns them, and for global mappings. It needs supervisor or machine mode.
#[cfg(target_arch = "riscv64")]
pub fn flush_this_hart(stale: &Shootdown<u64>) {
    match stale.entries() {
        Some(entries) => entries.iter().for_each(|entry| sfence_vma(Some(entry.address))),
        None => sfence_vma(None),
    }
}

#[cfg(target_arch = "riscv64")]
fn sfence_vma(address: Option<usize>) {
    use core::arch::asm;

    match address {
        // SAFETY: a fence changes no memory and no register.
        Some(address) => unsafe { asm!("sfence.vma {}, zero", in(reg) address, options(nostack)) },
        // SAFETY: as above.
        None => unsafe { asm!("sfence.vma zero, zero", options(nostack)) },
    }
}

/// The translation scheme that the kernel puts in `satp`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Three levels of tables.
    Sv39,
    /// Four levels of tables.
    Sv48,
}

/// Why a page could not be mapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MapError {
    /// The address is not canonical in this mode, or not a multiple of 4,096.
    BadAddress,
    /// Another page, or a superpage, is mapped there.
    Occupied,
    /// [`Machine::allocate_table`] had no page.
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
///
/// Each access to an entry is `SeqCst`. Its partners are the harts' table walks, and the kernel's
/// record of which spaces each hart has run, which its shootdown reads next.
#[derive(Debug)]
pub struct PageTables<M> {
    machine: M,
    levels: u32,
}

impl<M: Machine> PageTables<M> {
    /// Works on `machine`'s tables, which all have this mode.
    pub const fn new(machine: M, mode: Mode) -> Self {
        const {
            let ours = VALID | RIGHTS | ACCESSED | DIRTY | PAGE_NUMBER;
            assert!(M::PAGE_FLAGS & ours == 0, "PAGE_FLAGS has a bit that PageTables manages");
        }
        let levels = match mode {
            Mode::Sv39 => 3,
            Mode::Sv48 => 4,
        };
        Self { machine, levels }
    }

    /// # Safety
    ///
    /// `table` is a live page table.
    unsafe fn entry(&self, table: u64, address: usize, level: u32) -> &AtomicU64 {
        let index = (address >> (OFFSET_BITS + INDEX_BITS * level)) % (1 << INDEX_BITS);
        // SAFETY: a table is 512 aligned words, and `Machine` vouches for where it is seen.
        unsafe { self.machine.table_address(table).cast::<AtomicU64>().add(index).as_ref() }
    }

    /// The last-level entry for a mapping. `new_table` supplies the tables that are missing.
    ///
    /// # Safety
    ///
    /// The space is alive, and `new_table` keeps the promise of `Machine::allocate_table`.
    unsafe fn leaf(
        &self,
        at: Mapping<u64>,
        mut new_table: impl FnMut() -> Option<u64>,
    ) -> Result<&AtomicU64, MapError> {
        let sign = at.address as i64 >> (OFFSET_BITS + INDEX_BITS * self.levels - 1);
        if !matches!(sign, 0 | -1) || !at.address.is_multiple_of(Self::PAGE_SIZE) {
            return Err(MapError::BadAddress);
        }
        let mut table = at.space;
        for level in (1..self.levels).rev() {
            // SAFETY: the table is the space's root, or a valid entry led to it.
            let entry = unsafe { self.entry(table, at.address, level) };
            let mut bits = entry.load(SeqCst);
            while bits & VALID == 0 {
                // `U`, `A` and `D` are reserved in an entry that points to a table.
                let new = page_number(new_table().ok_or(MapError::NoTable)?) | VALID;
                // Another pager in this space may get there first. Our table then stays unused.
                bits = entry.compare_exchange(bits, new, SeqCst, SeqCst).err().unwrap_or(new);
            }
            if bits & RIGHTS != 0 {
                return Err(MapError::Occupied);
            }
            table = (bits & PAGE_NUMBER) >> PAGE_NUMBER_SHIFT << OFFSET_BITS;
        }
        // SAFETY: a valid entry led to the table.
        Ok(unsafe { self.entry(table, at.address, 0) })
    }

    /// Clears bits of a mapping's entry, and returns the entry as it was.
    ///
    /// # Safety
    ///
    /// `at` is mapped, and its space is alive.
    unsafe fn clear(&self, at: Mapping<u64>, bits: u64) -> u64 {
        // SAFETY: the space is alive.
        let Ok(entry) = (unsafe { self.leaf(at, || None) }) else { return 0 };
        match entry.load(SeqCst) {
            // Most accessed bits that a hand meets are clear, and this saves them an atomic write.
            before if before & bits == 0 => before,
            _ => entry.fetch_and(!bits, SeqCst),
        }
    }
}

/// A physical address, as an entry holds it.
fn page_number(address: u64) -> u64 {
    address >> OFFSET_BITS << PAGE_NUMBER_SHIFT
}

/// The bits that let these accesses succeed, whether or not the hart would set `A` and `D` itself.
fn bits_for(rights: Rights) -> u64 {
    let mut bits = VALID | ACCESSED;
    // `W` without `R` is reserved, and no right at all would make the page a table.
    if rights != Rights::EXECUTE {
        bits |= READ;
    }
    if rights.contains(Rights::WRITE) {
        bits |= WRITE | DIRTY;
    }
    if rights.contains(Rights::EXECUTE) {
        bits |= EXECUTE;
    }
    bits
}

// SAFETY: an entry is dirty whenever it is writable, and `unmap` and `protect` take both bits in one
// atomic step. `Machine` vouches for the shootdown.
unsafe impl<M: Machine> Mmu for PageTables<M> {
    type Space = u64;
    type Error = MapError;

    const PAGE_SIZE: usize = 1 << OFFSET_BITS;

    unsafe fn map(
        &self,
        at: Mapping<u64>,
        page: NonNull<u8>,
        is_writable: bool,
    ) -> Result<(), MapError> {
        let rights = if is_writable { Rights::READ | Rights::WRITE } else { Rights::READ };
        // SAFETY: the caller's promise is the same.
        unsafe { self.map_with(at, page, rights) }
    }

    unsafe fn map_with(
        &self,
        at: Mapping<u64>,
        page: NonNull<u8>,
        rights: Rights,
    ) -> Result<(), MapError> {
        let mut has_new_table = false;
        let new_table = || {
            has_new_table = true;
            self.machine.allocate_table()
        };
        // SAFETY: the caller vouches for the space.
        let entry = unsafe { self.leaf(at, new_table) }?;
        let target = page_number(self.machine.physical_address(page));
        let wanted = target | bits_for(rights) | M::PAGE_FLAGS;
        let before = entry.load(SeqCst);
        if before & VALID == 0 {
            entry.store(wanted, SeqCst);
        } else if before & PAGE_NUMBER == target {
            entry.fetch_or(wanted, SeqCst);
        } else {
            return Err(MapError::Occupied);
        }
        // A fence for one address covers only its leaf. If that was right already, the hart may have
        // faulted on its copy of an upper entry, from before another hart added a table there.
        let is_leaf_enough = !has_new_table && before & wanted != wanted;
        self.machine.fence(is_leaf_enough.then_some(at.address));
        Ok(())
    }

    fn sync_instructions(&self, _: NonNull<u8>) {
        // The partner is each other hart's `fence.i`, which sees only stores that are visible to it.
        atomic::fence(SeqCst);
        self.machine.sync_instructions();
    }

    unsafe fn unmap(&self, at: Mapping<u64>) -> Usage {
        // SAFETY: the caller vouches for the mapping.
        let before = unsafe { self.clear(at, u64::MAX) };
        Usage { accessed: before & ACCESSED != 0, dirty: before & DIRTY != 0 }
    }

    unsafe fn protect(&self, at: Mapping<u64>) -> bool {
        // SAFETY: the caller vouches for the mapping.
        unsafe { self.clear(at, WRITE | DIRTY) & DIRTY != 0 }
    }

    unsafe fn take_accessed(&self, at: Mapping<u64>) -> bool {
        // SAFETY: the caller vouches for the mapping.
        unsafe { self.clear(at, ACCESSED) & ACCESSED != 0 }
    }

    fn shoot_down(&self, stale: &Shootdown<u64>) {
        self.machine.shoot_down(stale);
    }
}
