//! What a kernel does to a range of addresses.

use core::ops::Range;

use super::region::{Area, parse_rights};
use super::{Pager, from_fault, open};
use crate::cache::Cache;
use crate::checked;
use crate::status::{PAGECLOCK_BAD_VALUE, PAGECLOCK_NO_ROOM, Status, from_error, status};

/// Checks the pager and the range, and gives both to `call`.
///
/// # Safety
///
/// As for `Cache::head`.
unsafe fn on_range(
    pager: *const Cache,
    addresses: Range<usize>,
    call: impl FnOnce(&Pager, Range<usize>) -> Result<(), Status>,
) -> Status {
    status(|| {
        // SAFETY: the caller vouches for it.
        let pager = unsafe { open(pager) }?;
        if addresses.start > addresses.end {
            Err(PAGECLOCK_BAD_VALUE)
        } else {
            call(pager, addresses)
        }
    })
}

/// Removes the space's mappings, locks and private pages from `start` to just before `end`. What was
/// written through a shared mapping is kept. From 0 to `SIZE_MAX`, it ends a process.
///
/// Here and in the other calls on a range, a page is in the range if its first address is, and each
/// page that the pager has a record of costs O(log n). It sleeps only for a private page that is on
/// its way to or from swap, and in `free_swap`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_unmap(
    pager: *const Cache,
    space: usize,
    start: usize,
    end: usize,
) -> Status {
    // SAFETY: the caller vouches for the pointer.
    unsafe {
        on_range(pager, start..end, |pager, addresses| {
            pager.unmap(space, addresses);
            Ok(())
        })
    }
}

/// Takes from the space's mappings in the range every right but `rights`, on every CPU. Give the
/// region its new rights first. A right that is added needs only that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_protect(
    pager: *const Cache,
    space: usize,
    start: usize,
    end: usize,
    rights: u32,
) -> Status {
    // SAFETY: the caller vouches for the pointer.
    unsafe {
        on_range(pager, start..end, |pager, addresses| {
            parse_rights(rights).map(|rights| pager.protect(space, addresses, rights))
        })
    }
}

/// Gives `child` the private pages that `parent` has in the range, in place of whatever it had there.
/// The two share each page until one of them writes it. Locks are not passed on. Of a page that is
/// pinned, or under an exclusive guard, the child gets a copy at once, for which this may sleep.
///
/// The kernel copies the regions, and unmaps the child in the end, even if that never ran. Keep the
/// parent's faults out meanwhile, so that the child sees one moment of it.
///
/// Every shared page counts for both against `private_pages`, and against memory and swap, so a later
/// copy has room. After `PAGECLOCK_NO_ROOM` the child has nothing in the range.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_fork(
    pager: *const Cache,
    parent: usize,
    child: usize,
    start: usize,
    end: usize,
) -> Status {
    // SAFETY: the caller vouches for the pointer.
    unsafe {
        on_range(pager, start..end, |pager, addresses| {
            pager.fork(parent, child, addresses).map_err(|_| PAGECLOCK_NO_ROOM)
        })
    }
}

/// Moves the space's private pages and locks in the range to the addresses from `to` on, as `mremap`
/// does, in place of whatever was there. Nothing is copied or read, and the next access to each page is
/// a minor fault.
///
/// The kernel changes the region's `start` and `end`, and keeps faults on both ranges out meanwhile.
/// It changes nothing, and fails with `PAGECLOCK_BAD_VALUE` unless both ranges start on a page boundary,
/// or with `PAGECLOCK_FORBIDDEN` if they overlap or the new one wraps.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_remap(
    pager: *const Cache,
    space: usize,
    start: usize,
    end: usize,
    to: usize,
) -> Status {
    // SAFETY: the caller vouches for the pointer.
    unsafe {
        on_range(pager, start..end, |pager, addresses| {
            pager.remap(space, addresses, to).map_err(from_fault)
        })
    }
}

/// Brings in a region's pages, and keeps them in their frames until they are unlocked or unmapped, as
/// `mlock` does. It needs `locked_pages`. Locks do not nest.
///
/// A lock follows its address from a page to its copy. Writable private pages are copied now, and
/// never reach swap. A file's pages are still written back, so the first store to one after that can
/// wait for the device. After an error, the pages before the one that failed stay locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_lock_region(
    pager: *const Cache,
    space: usize,
    region: *const Area,
) -> Status {
    // SAFETY: the caller vouches for the pointers, and keeps the promise that a region carries.
    status(|| unsafe { open(pager)?.lock_region(space, &Area::parse(region)?).map_err(from_fault) })
}

/// Lets the pages that are locked in the range be evicted again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_unlock(
    pager: *const Cache,
    space: usize,
    start: usize,
    end: usize,
) -> Status {
    // SAFETY: the caller vouches for the pointer.
    unsafe {
        on_range(pager, start..end, |pager, addresses| {
            pager.unlock(space, addresses);
            Ok(())
        })
    }
}

/// `pageclock_will_need` for the pages that a region shows, from its file or from swap. It maps
/// nothing, and stops where that would.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_page_in(
    pager: *const Cache,
    space: usize,
    region: *const Area,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe { open(pager)?.page_in(space, &Area::parse(region)?).map_err(from_error) })
}

/// Unmaps the space's pages in the range, and makes them the next to go, unless they are pinned or
/// another space has them mapped. Private ones are written to swap and evicted now, as far as that has room.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_page_out(
    pager: *const Cache,
    space: usize,
    start: usize,
    end: usize,
) -> Status {
    // SAFETY: the caller vouches for the pointer.
    unsafe {
        on_range(pager, start..end, |pager, addresses| {
            pager.page_out(space, addresses).map_err(from_error)
        })
    }
}

/// Counts of a space's private pages.
#[repr(C)]
pub struct PrivateUsage {
    /// All of them. Memory that has only been read has none.
    pub pages: usize,
    /// Those that are in swap, and not in memory.
    pub swapped: usize,
    /// Those that another space has too, since a fork. Ending this one would not free them.
    pub shared: usize,
}

/// Counts the space's private pages in the range, one by one, to choose whom to kill.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_private_usage(
    pager: *const Cache,
    space: usize,
    start: usize,
    end: usize,
    usage: *mut PrivateUsage,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe {
        on_range(pager, start..end, |pager, addresses| {
            let usage = checked(usage)?;
            let pageclock::pager::PrivateUsage { pages, swapped, shared, .. } =
                pager.private_usage(space, addresses);
            usage.write(PrivateUsage { pages, swapped, shared });
            Ok(())
        })
    }
}
