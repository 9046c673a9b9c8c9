//! Getting changes onto the device.

use pageclock::{Error, ObjectId};

use crate::cache::{Cache, Calls};
use crate::checked;
use crate::guard::Guard;
use crate::status::{Status, from_error, status};

/// Writes the object's dirty pages in index order, merging neighbours, and flushes its disk. One bad page
/// does not stop the others from being written. It waits for exclusive guards on those that it must write.
///
/// After success, every change that was finished before the call is durable. So is all that the device
/// has changed on that disk under `PAGECLOCK_NESTED`, unless a pin holds it back.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_sync(cache: *const Cache, object: u64) -> Status {
    // SAFETY: the caller vouches for the pointer.
    unsafe { pageclock_sync_range(cache, object, 0, u64::MAX) }
}

/// `pageclock_sync` for the pages from `first` to `last`, inclusive. It flushes their whole disk, but
/// vouches only for them. So name the pages that `pageclock_write_out` or `pageclock_write_back` wrote: a
/// flush that failed since has made them dirty again.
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

/// `pageclock_sync_range` without the flush. Only a sync of the pages says that they are safe.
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
/// flush. The page is then clean until the next `pageclock_mark_dirty`. Another cache's guard is
/// `PAGECLOCK_OUT_OF_RANGE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_write_out(cache: *const Cache, guard: *mut Guard) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        Cache::open(cache)?.write_out(Guard::exclusive(guard)?).map_err(from_error)
    })
}

/// `pageclock_sync` for every object. No sync writes private pages, or objects in memory.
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
/// Some pages in the span may be sound, but the discard drops their unsynced changes too.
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

/// Stores whether `pageclock_clean` has work that should be done now. That is so when more than a
/// quarter of the frames are dirty, and for each other kind of page that it takes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_needs_cleaning(cache: *const Cache, needs: *mut bool) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        checked(needs)?.write(Cache::open(cache)?.needs_cleaning());
        Ok(())
    })
}

/// One step of a page daemon: writes at most `budget` pages, and stores how many. It takes pages that
/// have failed, victims, pages past `dirty_age`, and then others until a tenth of the frames are dirty. It
/// passes over busy pages, and flushes only for age. With a queue it only starts its writes, and waits
/// for room if it has just one disk to serve.
///
/// It stops at the first error. Failed pages are then left alone for 1, 2, 4 and up to 64 calls of this
/// or of `pageclock_needs_cleaning`, until one of them is written.
///
/// It serves several `disks` in turn, and those that have failed of late last. It leaves a disk alone
/// while a write to it is in flight and none has ended, so a hung disk keeps only one daemon.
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

/// `pageclock_clean` for one disk of `disk_of`, for a kernel that gives each a daemon of its own. Any
/// number from `disks` on stands for all such.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_clean_disk(
    cache: *const Cache,
    disk: usize,
    budget: usize,
    written: *mut usize,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        checked(written)?.write(Cache::open(cache)?.clean_disk(disk, budget).map_err(from_error)?);
        Ok(())
    })
}
