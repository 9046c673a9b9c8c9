//! Pages in place.

use core::ptr;

use pageclock::{Hints, ObjectId, PageId, ReadGuard, Request, WriteGuard};

use crate::checked;
use crate::setup::Cache;
use crate::status::{PAGECLOCK_BAD_POINTER, PAGECLOCK_BAD_VALUE, Status, from_error, status};

/// A hint: the following pages come next.
pub const PAGECLOCK_SEQUENTIAL: u32 = 1;
/// A hint: do not read ahead.
pub const PAGECLOCK_RANDOM: u32 = 2;
/// A hint: the page will not be needed again.
pub const PAGECLOCK_USE_ONCE: u32 = 4;
/// Fail with `PAGECLOCK_BUSY` rather than wait for a guard, a frame or another caller's I/O.
pub const PAGECLOCK_NO_WAIT: u32 = 8;

pub(crate) fn parse_hints(bits: u32) -> Result<Hints, Status> {
    const {
        assert!(PAGECLOCK_SEQUENTIAL == Hints::SEQUENTIAL.bits() as u32);
        assert!(PAGECLOCK_RANDOM == Hints::RANDOM.bits() as u32);
        assert!(PAGECLOCK_USE_ONCE == Hints::USE_ONCE.bits() as u32);
        assert!(PAGECLOCK_NO_WAIT == Hints::NO_WAIT.bits() as u32);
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

#[allow(dead_code, reason = "they are kept to be dropped")]
enum Held {
    Shared(ReadGuard<'static>),
    Exclusive(WriteGuard<'static>),
}

const _: () = assert!(size_of::<Held>() <= size_of::<[usize; 8]>());
const _: () = assert!(align_of::<Held>() <= align_of::<usize>());

/// # Safety
///
/// The pointers are null, misaligned or valid, and the cache outlives the guard.
unsafe fn acquire(
    cache: *const Cache,
    page: PageId,
    hints: u32,
    guard: *mut Guard,
    is_exclusive: bool,
) -> Result<(), Status> {
    // SAFETY: the caller vouches for both. The guard may be uninitialised, so it is only written.
    let cache = unsafe {
        (&raw mut (*checked(guard)?).data).write(ptr::null_mut());
        Cache::open(cache)?
    };
    let request = Request::new(page).hints(parse_hints(hints)?);
    let (data, held) = if is_exclusive {
        let mut page = cache.write(request).map_err(from_error)?;
        (page.as_mut_ptr(), Held::Exclusive(page))
    } else {
        let page = cache.read(request).map_err(from_error)?;
        (page.as_ptr().cast_mut(), Held::Shared(page))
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
    status(|| unsafe { acquire(cache, PageId::new(ObjectId(object), index), hints, guard, false) })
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
    status(|| unsafe { acquire(cache, PageId::new(ObjectId(object), index), hints, guard, true) })
}

/// Gives a page back, and makes the guard's `data` null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_release(guard: *mut Guard) -> Status {
    // SAFETY: the caller vouches for the pointer, and `data` is set only while `opaque` is a `Held`.
    status(|| unsafe {
        if (&raw mut (*checked(guard)?).data).replace(ptr::null_mut()).is_null() {
            return Err(PAGECLOCK_BAD_POINTER);
        }
        (&raw mut (*guard).opaque).cast::<Held>().drop_in_place();
        Ok(())
    })
}
