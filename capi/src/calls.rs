//! Byte ranges, reading ahead, and dropping pages.

use core::ffi::c_void;
use core::slice;

use pageclock::ObjectId;

use crate::cache::{Cache, Calls};
use crate::checked;
use crate::guard::parse_hints;
use crate::status::{PAGECLOCK_BAD_VALUE, Status, from_error, passed_on, status};

pub(crate) fn checked_buffer(buffer: *const c_void, len: usize) -> Result<*mut u8, Status> {
    isize::try_from(len).map_err(|_| PAGECLOCK_BAD_VALUE)?;
    checked(buffer.cast())
}

/// Copies up to `len` bytes out of an object, and stores how many. That is fewer only at its end, and the
/// rest of the buffer is then zeroed. Each page is copied atomically; the range is not. Neighbouring pages
/// that are missing are read in one request.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_read_at(
    cache: *const Cache,
    object: u64,
    offset: u64,
    buffer: *mut c_void,
    len: usize,
    hints: u32,
    copied: *mut usize,
) -> Status {
    // SAFETY: the caller vouches for the pointers, and the buffer is initialised before it is a slice.
    status(|| unsafe {
        let (cache, hints, copied) = (Cache::open(cache)?, parse_hints(hints)?, checked(copied)?);
        checked_buffer(buffer, len)?.write_bytes(0, len);
        let buffer = slice::from_raw_parts_mut(buffer.cast(), len);
        copied.write(cache.read_at(ObjectId(object), offset, buffer, hints).map_err(from_error)?);
        Ok(())
    })
}

/// Copies `len` bytes into an object. Pages that they cover whole are not read. A range past the
/// object's end is refused untouched: grow the object first. After any other error, or if the object
/// shrinks meanwhile, a first part of the range may have changed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_write_at(
    cache: *const Cache,
    object: u64,
    offset: u64,
    bytes: *const c_void,
    len: usize,
    hints: u32,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    passed_on(|| unsafe {
        let bytes = slice::from_raw_parts(checked_buffer(bytes, len)?, len);
        let (cache, hints) = (Cache::open(cache)?, parse_hints(hints)?);
        Ok(cache.write_bytes(ObjectId(object), offset, bytes, hints))
    })
}

/// Drops the pages from `first` to `last`, inclusive, with their changes, their mappings and the
/// errors that they caused. Call it for a deleted object, before its number is used again.
///
/// It waits for writes and queued reads in flight, so that none reaches the device afterwards. It does
/// not wait for guards or pins: they keep their bytes, which are no longer the page's. It costs about a
/// step for each index up to the highest that is cached, or for each of the object's cached pages,
/// whichever is fewer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_discard(
    cache: *const Cache,
    object: u64,
    first: u64,
    last: u64,
) -> Status {
    status(|| {
        // SAFETY: the caller vouches for the pointer.
        unsafe { Cache::open(cache) }.map(|cache| cache.discard(ObjectId(object), first..=last))
    })
}

/// Drops those of the pages that are clean and not under a guard or a pin, and stores how many stayed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_invalidate(
    cache: *const Cache,
    object: u64,
    first: u64,
    last: u64,
    kept: *mut usize,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        checked(kept)?.write(Cache::open(cache)?.invalidate(ObjectId(object), first..=last));
        Ok(())
    })
}

/// `pageclock_discard` for all after the first `len` bytes, so pins and guards there lose their pages.
/// It zeroes the last page's tail. Make the device's `size` report the new length first, and free the
/// object's blocks afterwards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_truncate(cache: *const Cache, object: u64, len: u64) -> Status {
    // SAFETY: the caller vouches for the pointer.
    status(|| unsafe { Cache::open(cache) }?.truncate(ObjectId(object), len).map_err(from_error))
}

/// Reads the pages from `first` to `last`, inclusive, which will soon be needed, and stores how many
/// from the start it got to. They count as referenced only once they are used.
///
/// It stops at the object's end, when it would have to wait, and after the free frames or a quarter of
/// the cache, whichever is more. With a queue it only starts the reads, and stops when that is full.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_will_need(
    cache: *const Cache,
    object: u64,
    first: u64,
    last: u64,
    reached: *mut u64,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        checked(reached)?.write(
            Cache::open(cache)?.will_need(ObjectId(object), first..=last).map_err(from_error)?,
        );
        Ok(())
    })
}
