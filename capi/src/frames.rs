//! Sharing memory with the kernel's allocator.

use core::ffi::c_void;
use core::{ptr, slice};

use crate::cache::{Cache, Calls, Memory};
use crate::checked;
use crate::status::{
    PAGECLOCK_BAD_POINTER, PAGECLOCK_BUSY, PAGECLOCK_NO_ROOM, Status, from_error, status,
};

/// Stores the address of what `take` gives, or else null.
///
/// # Safety
///
/// The pointer is null, misaligned or valid.
unsafe fn store(page: *mut *mut c_void, take: impl FnOnce() -> Result<Memory, Status>) -> Status {
    // SAFETY: the caller vouches for it.
    status(|| unsafe {
        checked(page)?.write(ptr::null_mut());
        page.write(take()?.as_mut_ptr().cast());
        Ok(())
    })
}

/// Takes one frame's memory out of the cache, and stores its address, or else null. It writes a
/// page only if no clean one can be evicted. The memory still holds that page's bytes.
///
/// It fails with `PAGECLOCK_BUSY` if every frame is under a guard or a pin, or only one is left, or
/// two beside a pager's locked pages, or if its private pages would no longer fit.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_take_frame(
    cache: *const Cache,
    page: *mut *mut c_void,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe { store(page, || Cache::open(cache)?.take_frame().map_err(from_error)) }
}

/// `pageclock_take_frame` for a caller that cannot sleep. It evicts only a clean page, and gives up
/// if the cache's lock stays taken.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_try_take_frame(
    cache: *const Cache,
    page: *mut *mut c_void,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe { store(page, || Cache::open(cache)?.try_take_frame().ok_or(PAGECLOCK_BUSY)) }
}

/// Gives the cache one more frame: a page's worth of memory, aligned to its size, that nobody else
/// uses and the cache does not have already. It never sleeps.
///
/// With `PAGECLOCK_NO_ROOM` the cache has all its `frames` and `spare_frames`, and the memory stays yours.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_give_frame(cache: *const Cache, page: *mut c_void) -> Status {
    // SAFETY: the caller vouches for the cache, and gives up a page of memory.
    status(|| unsafe {
        let cache = Cache::open(cache)?;
        let page_size = cache.page_size();
        if checked(page)?.addr() & (page_size - 1) != 0 {
            return Err(PAGECLOCK_BAD_POINTER);
        }
        cache
            .give_frame(slice::from_raw_parts_mut(page.cast(), page_size))
            .map_err(|_| PAGECLOCK_NO_ROOM)
    })
}
