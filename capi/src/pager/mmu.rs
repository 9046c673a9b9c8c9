//! The caller's page tables and TLBs.

use core::ffi::{c_int, c_void};
use core::mem::offset_of;
use core::ptr::{self, NonNull};

use pageclock::pager::{Mapping, Mmu, Rights, Shootdown, Usage};

use crate::device::outcome;

/// From `unmap`: the mapping's accessed bit was set.
pub const PAGECLOCK_ACCESSED: u32 = 1;
/// From `unmap`: something was written through the mapping.
pub const PAGECLOCK_DIRTY: u32 = 2;

/// A place where a page is mapped.
#[repr(C)]
pub struct Place {
    /// The address space, by whatever number the kernel gives the pager: its root table's address, say.
    pub space: usize,
    /// The virtual address, a multiple of 4096.
    pub address: usize,
}

// So that a batch can be lent as it is.
const _: () = {
    assert!(size_of::<Place>() == size_of::<Mapping<usize>>());
    assert!(offset_of!(Place, space) == offset_of!(Mapping<usize>, space));
    assert!(offset_of!(Place, address) == offset_of!(Mapping<usize>, address));
};

/// A machine's page tables and TLBs. All but the last callback are required. All but the last two
/// run under the cache's lock, so they must not wait or call the cache, and they need flush no TLB.
///
/// The cache reuses a frame on their word. So once `unmap` or `protect` has been followed by
/// `shoot_down`, no CPU may access, or write, through that mapping, and what it wrote before must be
/// visible to the caller. Where spaces share a page table, its addresses belong to one of them: name
/// that one in every call, and have `shoot_down` flush them in all.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct PageTables {
    /// Passed to each callback.
    pub context: *mut c_void,
    /// Maps `page` with these rights, and returns 0, or changes nothing. The same page may be there
    /// already, and must then lose no right and no bit. Where hardware faults rather than set the bits
    /// itself, this sets the accessed bit, and for a writable mapping the dirty bit.
    pub map: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            space: usize,
            address: usize,
            page: *mut u8,
            rights: u32,
        ) -> c_int,
    >,
    /// Removes a mapping, and returns `PAGECLOCK_ACCESSED` and `PAGECLOCK_DIRTY` as it had them, in
    /// one atomic step.
    pub unmap:
        Option<unsafe extern "C" fn(context: *mut c_void, space: usize, address: usize) -> u32>,
    /// Makes a mapping read-only and clean, and says whether it was dirty, in one atomic step.
    /// Hardware without a dirty bit answers true.
    pub protect:
        Option<unsafe extern "C" fn(context: *mut c_void, space: usize, address: usize) -> bool>,
    /// Clears a mapping's accessed bit, and says whether it was set, without losing a dirty bit that
    /// hardware sets meanwhile.
    pub take_accessed:
        Option<unsafe extern "C" fn(context: *mut c_void, space: usize, address: usize) -> bool>,
    /// Flushes the `stale` entries from every TLB, or all of the user's if that is null, and returns
    /// when they are gone. It may spin for other CPUs, but must not sleep. A space that it names may
    /// have been destroyed. Unless it `revokes_access`, only accessed bits were cleared, and a TLB
    /// that is left alone merely hides the next reference from the policy.
    pub shoot_down: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            stale: *const Place,
            count: usize,
            revokes_access: bool,
        ),
    >,
    /// Makes every CPU's instruction fetches see the bytes now in `page`, which is about to be mapped
    /// for execution. It may spin for other CPUs, but must not sleep.
    pub sync_instructions: Option<unsafe extern "C" fn(context: *mut c_void, page: *mut u8)>,
}

// SAFETY: the header asks for callbacks that any CPU may call.
unsafe impl Sync for PageTables {}

impl PageTables {
    pub(super) fn has_callbacks(&self) -> bool {
        self.map.is_some()
            && self.unmap.is_some()
            && self.protect.is_some()
            && self.take_accessed.is_some()
            && self.shoot_down.is_some()
    }
}

// SAFETY: the header passes the trait's promises on to the callbacks.
unsafe impl Mmu for PageTables {
    type Space = usize;
    type Error = ();

    /// cbindgen:ignore
    const PAGE_SIZE: usize = 4096;

    unsafe fn map(
        &self,
        at: Mapping<usize>,
        page: NonNull<u8>,
        is_writable: bool,
    ) -> Result<(), ()> {
        let rights = if is_writable { Rights::READ | Rights::WRITE } else { Rights::READ };
        // SAFETY: the caller's promise is the same.
        unsafe { self.map_with(at, page, rights) }
    }

    unsafe fn map_with(
        &self,
        at: Mapping<usize>,
        page: NonNull<u8>,
        rights: Rights,
    ) -> Result<(), ()> {
        let map = self.map.ok_or(())?;
        // SAFETY: the caller of `pageclock_pager_init` vouched for the callback and its context.
        outcome(unsafe {
            map(self.context, at.space, at.address, page.as_ptr(), rights.bits().into())
        })
    }

    fn sync_instructions(&self, page: NonNull<u8>) {
        // SAFETY: as in `map_with`.
        self.sync_instructions.inspect(|sync| unsafe { sync(self.context, page.as_ptr()) });
    }

    unsafe fn unmap(&self, at: Mapping<usize>) -> Usage {
        // SAFETY: as in `map_with`.
        let bits =
            self.unmap.map_or(0, |unmap| unsafe { unmap(self.context, at.space, at.address) });
        Usage { accessed: bits & PAGECLOCK_ACCESSED != 0, dirty: bits & PAGECLOCK_DIRTY != 0 }
    }

    unsafe fn protect(&self, at: Mapping<usize>) -> bool {
        // SAFETY: as in `map_with`.
        self.protect.is_some_and(|protect| unsafe { protect(self.context, at.space, at.address) })
    }

    unsafe fn take_accessed(&self, at: Mapping<usize>) -> bool {
        // SAFETY: as in `map_with`.
        self.take_accessed.is_some_and(|take| unsafe { take(self.context, at.space, at.address) })
    }

    fn shoot_down(&self, stale: &Shootdown<usize>) {
        let (entries, count) =
            stale.entries().map_or((ptr::null(), 0), |all| (all.as_ptr(), all.len()));
        // SAFETY: as in `map_with`, and the entries have the layout of a `Place`.
        self.shoot_down.inspect(|flush| unsafe {
            flush(self.context, entries.cast(), count, stale.revokes_access())
        });
    }

    fn hash_space(space: usize) -> u64 {
        space as u64
    }
}
