//! Pages in place.

use core::ffi::c_void;
use core::ptr;

use pageclock::{Hints, ObjectId, PageId, ReadGuard, Request, WriteGuard};

use crate::checked;
use crate::setup::Cache;
use crate::status::{
    PAGECLOCK_BAD_POINTER, PAGECLOCK_BAD_VALUE, PAGECLOCK_NOT_CACHED, PAGECLOCK_OK, Status,
    from_error, status,
};

/// A hint: the following pages come next.
pub const PAGECLOCK_SEQUENTIAL: u32 = 1;
/// A hint: do not read ahead.
pub const PAGECLOCK_RANDOM: u32 = 2;
/// A hint: the page will not be needed again.
pub const PAGECLOCK_USE_ONCE: u32 = 4;
/// Fail with `PAGECLOCK_BUSY` rather than wait for a guard, a frame or another caller's I/O.
pub const PAGECLOCK_NO_WAIT: u32 = 8;
/// The call comes from the cache's own device, for a page that the device reads and writes without
/// calling the cache again. It starts no I/O on any other kind of page, and every sync of the same
/// disk covers what it changes.
pub const PAGECLOCK_NESTED: u32 = 16;

pub(crate) fn parse_hints(bits: u32) -> Result<Hints, Status> {
    const {
        assert!(PAGECLOCK_SEQUENTIAL == Hints::SEQUENTIAL.bits() as u32);
        assert!(PAGECLOCK_RANDOM == Hints::RANDOM.bits() as u32);
        assert!(PAGECLOCK_USE_ONCE == Hints::USE_ONCE.bits() as u32);
        assert!(PAGECLOCK_NO_WAIT == Hints::NO_WAIT.bits() as u32);
        assert!(PAGECLOCK_NESTED == Hints::NESTED.bits() as u32);
    }
    bits.try_into().ok().and_then(Hints::from_bits).ok_or(PAGECLOCK_BAD_VALUE)
}

/// Access to one page, until `pageclock_release`. It may be moved, but must be released only once.
/// Guards follow the rules of a reader-writer lock: their holder must not ask for the page again,
/// nor sync its object.
#[repr(C)]
pub struct Guard {
    /// The page's bytes, or null if the guard is not held.
    pub data: *mut u8,
    /// The cache's own.
    pub opaque: [usize; 8],
}

enum Held {
    Shared(ReadGuard<'static>),
    Exclusive(WriteGuard<'static>),
}

const _: () = assert!(size_of::<Held>() <= size_of::<[usize; 8]>());
const _: () = assert!(align_of::<Held>() <= align_of::<usize>());

impl Guard {
    /// # Safety
    ///
    /// The pointer is null, misaligned or valid, and the guard outlives the reference.
    pub(crate) unsafe fn exclusive<'g>(
        guard: *mut Self,
    ) -> Result<&'g mut WriteGuard<'static>, Status> {
        // SAFETY: the caller vouches for it, and `data` is set only while `opaque` is a `Held`.
        unsafe {
            if !(*checked(guard)?).data.is_null()
                && let Held::Exclusive(page) = &mut *(&raw mut (*guard).opaque).cast::<Held>()
            {
                return Ok(page);
            }
        }
        Err(PAGECLOCK_BAD_POINTER)
    }
}

#[derive(Clone, Copy)]
enum Access {
    Read,
    Peek,
    Lock,
}

/// # Safety
///
/// The pointers are null, misaligned or valid, and the cache outlives the guard.
#[inline(always)]
unsafe fn acquire(
    cache: *const Cache,
    page: PageId,
    hints: u32,
    guard: *mut Guard,
    access: Access,
) -> Result<(), Status> {
    // SAFETY: the caller vouches for both. The guard may be uninitialised, so it is only written.
    let cache = unsafe {
        (&raw mut (*checked(guard)?).data).write(ptr::null_mut());
        Cache::open(cache)?
    };
    let request = Request::new(page).hints(parse_hints(hints)?);
    let held = match access {
        Access::Read => Held::Shared(cache.read(request).map_err(from_error)?),
        Access::Peek => Held::Shared(cache.peek(page).ok_or(PAGECLOCK_NOT_CACHED)?),
        Access::Lock => Held::Exclusive(cache.lock(request).map_err(from_error)?),
    };
    // A pointer from a slice would not allow stores, or would dirty the page and expire at the
    // next borrow. C only loads through a shared guard.
    let data = match &held {
        Held::Shared(page) => page.as_ptr().cast_mut(),
        Held::Exclusive(page) => page.memory().as_ptr(),
    };
    // SAFETY: as above, and `opaque` has the size and alignment of a `Held`.
    unsafe {
        (&raw mut (*guard).opaque).cast::<Held>().write(held);
        (&raw mut (*guard).data).write(data);
    }
    Ok(())
}

/// Takes a shared guard, whose bytes must not be changed. A hit takes no lock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_read(
    cache: *const Cache,
    object: u64,
    index: u64,
    hints: u32,
    guard: *mut Guard,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        acquire(cache, PageId::new(ObjectId(object), index), hints, guard, Access::Read)
    })
}

/// Takes an exclusive guard, which dirties the page.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_write(
    cache: *const Cache,
    object: u64,
    index: u64,
    hints: u32,
    guard: *mut Guard,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe {
        match pageclock_lock(cache, object, index, hints, guard) {
            PAGECLOCK_OK => pageclock_mark_dirty(guard),
            refusal => refusal,
        }
    }
}

/// Takes an exclusive guard, and leaves the page as clean as it was. Without `pageclock_mark_dirty`,
/// a change lasts only while the page is cached.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_lock(
    cache: *const Cache,
    object: u64,
    index: u64,
    hints: u32,
    guard: *mut Guard,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        acquire(cache, PageId::new(ObjectId(object), index), hints, guard, Access::Lock)
    })
}

/// Dirties the page under an exclusive guard.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_mark_dirty(guard: *mut Guard) -> Status {
    // SAFETY: the caller vouches for the pointer.
    status(|| unsafe { Guard::exclusive(guard) }.map(WriteGuard::mark_dirty))
}

/// Takes a shared guard if the page is cached, and otherwise fails with `PAGECLOCK_NOT_CACHED`.
/// It is not a use and starts no I/O, but it waits for a writer or a read in flight.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_peek(
    cache: *const Cache,
    object: u64,
    index: u64,
    guard: *mut Guard,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        acquire(cache, PageId::new(ObjectId(object), index), 0, guard, Access::Peek)
    })
}

/// `PAGECLOCK_OK` if the page is cached or being read, else `PAGECLOCK_NOT_CACHED`. It is not a use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_contains(
    cache: *const Cache,
    object: u64,
    index: u64,
) -> Status {
    status(|| {
        // SAFETY: the caller vouches for the pointer.
        let is_cached =
            unsafe { Cache::open(cache) }?.contains(PageId::new(ObjectId(object), index));
        if is_cached { Ok(()) } else { Err(PAGECLOCK_NOT_CACHED) }
    })
}

/// Stores the address of a cached page's `private_words`, which are 0 when it comes in. They are
/// the page's only while it is under a guard or a pin, or during a device call for it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_private_words(
    cache: *const Cache,
    object: u64,
    index: u64,
    words: *mut *mut c_void,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        checked(words)?.write(ptr::null_mut());
        let found = Cache::open(cache)?.private_words(PageId::new(ObjectId(object), index));
        words.write(found.ok_or(PAGECLOCK_NOT_CACHED)?.as_ptr().cast_mut().cast());
        Ok(())
    })
}

/// Gives a page back, and makes the guard's `data` null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_release(guard: *mut Guard) -> Status {
    // SAFETY: the caller vouches for the pointer, and `data` is set only while `opaque` is a `Held`.
    status(|| unsafe {
        if (&raw mut (*checked(guard)?).data).replace(ptr::null_mut()).is_null() {
            return Err(PAGECLOCK_BAD_POINTER);
        }
        // Moved out first: it may lie in the page's private words, which the next holder reuses.
        drop((&raw mut (*guard).opaque).cast::<Held>().read());
        Ok(())
    })
}
