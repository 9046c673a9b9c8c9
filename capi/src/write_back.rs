//! Getting changes onto the device.

use pageclock::{Error, ObjectId};

use crate::checked;
use crate::guard::Guard;
use crate::setup::Cache;
use crate::status::{Status, from_error, status};

/// Writes the object's dirty pages and flushes. After success, every change that was finished
/// before the call is durable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_sync(cache: *const Cache, object: u64) -> Status {
    // SAFETY: the caller vouches for the pointer.
    unsafe { pageclock_sync_range(cache, object, 0, u64::MAX) }
}

/// `pageclock_sync` for the pages from `first` to `last`, inclusive. It vouches only for those.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_sync_range(
    cache: *const Cache,
    object: u64,
    first: u64,
    last: u64,
) -> Status {
    // SAFETY: the caller vouches for the pointer.
    status(|| unsafe {
        Cache::open(cache)?.sync_range(ObjectId(object), first..=last).map_err(from_error)
    })
}

/// `pageclock_sync_range` without the flush.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_write_back(
    cache: *const Cache,
    object: u64,
    first: u64,
    last: u64,
) -> Status {
    // SAFETY: the caller vouches for the pointer.
    status(|| unsafe {
        Cache::open(cache)?.write_back(ObjectId(object), first..=last).map_err(from_error)
    })
}

/// Writes the page under an exclusive guard if it is dirty, even if it is held back, and does not
/// flush. The page is then clean until the next `pageclock_mark_dirty`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_write_out(cache: *const Cache, guard: *mut Guard) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        Cache::open(cache)?.write_out(Guard::exclusive(guard)?).map_err(from_error)
    })
}

/// `pageclock_sync` for every object.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_sync_all(cache: *const Cache) -> Status {
    // SAFETY: the caller vouches for the pointer.
    status(|| unsafe { Cache::open(cache) }?.sync_all().map_err(from_error))
}

/// Some pages of one object.
#[repr(C)]
pub struct Span {
    /// The object.
    pub object: u64,
    /// The first index.
    pub first: u64,
    /// The last, which is included.
    pub last: u64,
}

/// `pageclock_sync_all`, which with `PAGECLOCK_LOST` also stores a span that holds one object's lost
/// pages. Keep writers out of it, pass it to `pageclock_discard`, and ask again for other objects.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_find_loss(cache: *const Cache, lost: *mut Span) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        let (cache, lost) = (Cache::open(cache)?, checked(lost)?);
        let result = cache.sync_all();
        if let Err(Error::Lost { object, first, last }) = result {
            lost.write(Span { object: object.0, first, last });
        }
        result.map_err(from_error)
    })
}

/// Stores whether `pageclock_clean` has work that should be done now.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_needs_cleaning(cache: *const Cache, needs: *mut bool) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        checked(needs)?.write(Cache::open(cache)?.needs_cleaning());
        Ok(())
    })
}

/// One step of a page daemon: writes at most `budget` pages, and stores how many.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_clean(
    cache: *const Cache,
    budget: usize,
    written: *mut usize,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        checked(written)?.write(Cache::open(cache)?.clean(budget).map_err(from_error)?);
        Ok(())
    })
}
