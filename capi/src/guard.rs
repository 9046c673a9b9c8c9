//! Pages in place.

use core::ffi::{c_int, c_void};
use core::mem::ManuallyDrop;
use core::ptr;

use pageclock::{Hints, ObjectId, PageId, ReadGuard, Request, WriteGuard};

use crate::cache::{Cache, Calls};
use crate::checked;
use crate::device::outcome;
use crate::status::{
    PAGECLOCK_BAD_POINTER, PAGECLOCK_BAD_VALUE, PAGECLOCK_NOT_CACHED, PAGECLOCK_NOT_FILLED,
    PAGECLOCK_OK, Status, from_error, passed_on, status,
};

/// A hint: the following pages come next, so read ahead at once, with the largest window.
pub const PAGECLOCK_SEQUENTIAL: u32 = 1;
/// A hint: do not read ahead.
pub const PAGECLOCK_RANDOM: u32 = 2;
/// A hint: the page will not be needed again. It is the next to go, and the policy never sees it.
pub const PAGECLOCK_USE_ONCE: u32 = 4;
/// Fail with `PAGECLOCK_BUSY` rather than wait for a guard, a frame or another caller's I/O. A miss
/// writes a dirty victim only if there is no clean one. A writer still pays at the dirty limit.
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
/// A copy of a released guard is refused with `PAGECLOCK_BAD_POINTER`, but only until its frame is held again.
/// Guards follow the rules of a reader-writer lock: their holder must not ask for the page again,
/// nor sync its object, nor fault on it. Take several in one agreed order, and fewer in all than there
/// are frames: a miss waits while every frame is under a guard or a pin.
#[repr(C)]
pub struct Guard {
    /// The page's bytes, at a multiple of the page size, or null if the guard is not held.
    pub data: *mut u8,
    /// The cache's own.
    pub opaque: [usize; 8],
}

pub(crate) enum Held {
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
                && page.looks_held()
            {
                return Ok(page);
            }
        }
        Err(PAGECLOCK_BAD_POINTER)
    }

    /// Stores the guard that `take` makes, or else one that is not held.
    ///
    /// # Safety
    ///
    /// The pointer is null, misaligned or valid, and the cache outlives the guard.
    #[inline(always)]
    pub(crate) unsafe fn store(
        guard: *mut Self,
        take: impl FnOnce() -> Result<Held, Status>,
    ) -> Status {
        // SAFETY: the caller vouches for it.
        passed_on(|| Ok(unsafe { Vacant::new(guard) }?.fill(take()?)))
    }
}

/// A guard of the caller's that is not held, and may be filled.
pub(crate) struct Vacant(*mut Guard);

impl Vacant {
    /// # Safety
    ///
    /// As for `Guard::store`, until this is filled.
    #[inline(always)]
    unsafe fn new(guard: *mut Guard) -> Result<Self, Status> {
        // SAFETY: the caller vouches for it. It may be uninitialised, so it is only written.
        unsafe { (&raw mut (*checked(guard)?).data).write(ptr::null_mut()) };
        Ok(Self(guard))
    }

    #[inline]
    pub fn fill(self, held: Held) -> Status {
        // A pointer from a slice would not allow stores, or would dirty the page and expire at the
        // next borrow. C only loads through a shared guard.
        let data = match &held {
            Held::Shared(page) => page.as_ptr().cast_mut(),
            Held::Exclusive(page) => page.memory().as_ptr(),
        };
        // SAFETY: by `new`'s contract it is valid, and `opaque` has the size and alignment of a `Held`.
        unsafe {
            (&raw mut (*self.0).opaque).cast::<Held>().write(held);
            (&raw mut (*self.0).data).write(data);
        }
        PAGECLOCK_OK
    }
}

#[inline(always)]
pub(crate) fn request(object: u64, index: u64, hints: u32) -> Result<Request, Status> {
    Ok(Request::new(PageId::new(ObjectId(object), index)).hints(parse_hints(hints)?))
}

/// Takes a shared guard, whose bytes must not be changed. The page is read from the device unless it
/// is cached. A hit takes no lock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_read(
    cache: *const Cache,
    object: u64,
    index: u64,
    hints: u32,
    guard: *mut Guard,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    passed_on(|| unsafe {
        let (guard, page) = (Vacant::new(guard)?, PageId::new(ObjectId(object), index));
        Ok(Cache::open(cache)?.read_into(page, parse_hints(hints)?, guard))
    })
}

/// Takes an exclusive guard, which dirties the page. At the `dirty_limit` it first writes other pages,
/// and fails if they do.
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

/// `pageclock_write`, except that it leaves the page as clean as it was. Without
/// `pageclock_mark_dirty`, a change lasts only while the page is cached.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_lock(
    cache: *const Cache,
    object: u64,
    index: u64,
    hints: u32,
    guard: *mut Guard,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    passed_on(|| unsafe {
        let (guard, page) = (Vacant::new(guard)?, PageId::new(ObjectId(object), index));
        Ok(Cache::open(cache)?.lock_into(page, parse_hints(hints)?, guard))
    })
}

/// Dirties the page under an exclusive guard.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_mark_dirty(guard: *mut Guard) -> Status {
    // SAFETY: the caller vouches for the pointer.
    status(|| unsafe { Guard::exclusive(guard) }.map(WriteGuard::mark_dirty))
}

/// Takes a shared guard if the page is cached and nobody is writing it, and otherwise fails with
/// `PAGECLOCK_NOT_CACHED`. It takes no lock, never waits and does no I/O, so an interrupt handler may
/// call it. While frames are being reused it can miss a page that is there.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_lookup(
    cache: *const Cache,
    object: u64,
    index: u64,
    hints: u32,
    guard: *mut Guard,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe {
        Guard::store(guard, || {
            Cache::open(cache)?
                .lookup(request(object, index, hints)?)
                .map(Held::Shared)
                .ok_or(PAGECLOCK_NOT_CACHED)
        })
    }
}

/// Replaces a page whole, without reading it. `fill` runs under an exclusive guard, on the cached
/// bytes if there are any, and else on zeros. It returns 0 for success.
///
/// Otherwise the call fails with `PAGECLOCK_NOT_FILLED`. A page that was not cached is then as the
/// device has it. One that was keeps what `fill` wrote, as after a short write.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_overwrite(
    cache: *const Cache,
    object: u64,
    index: u64,
    hints: u32,
    fill: Option<unsafe extern "C" fn(context: *mut c_void, page: *mut u8) -> c_int>,
    context: *mut c_void,
) -> Status {
    // SAFETY: the caller vouches for the cache, the callback and its context.
    status(|| unsafe {
        let fill = fill.ok_or(PAGECLOCK_BAD_POINTER)?;
        let page =
            Cache::open(cache)?.overwrite(request(object, index, hints)?).map_err(from_error)?;
        page.try_commit(|bytes| outcome(fill(context, bytes.as_mut_ptr())))
            .map_err(|()| PAGECLOCK_NOT_FILLED)
    })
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
    unsafe {
        Guard::store(guard, || {
            Cache::open(cache)?
                .peek(PageId::new(ObjectId(object), index))
                .map(Held::Shared)
                .ok_or(PAGECLOCK_NOT_CACHED)
        })
    }
}

/// `PAGECLOCK_OK` if the page is cached or being read, else `PAGECLOCK_NOT_CACHED`. It takes the
/// cache's lock, and is not a use.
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

/// Stores the address of a cached page's `private_words`, which are 0 when it comes in. It takes the
/// cache's lock, and is not a use. The words belong to the frame. So they are the page's only during a
/// device call for it, or under a guard or a pin while nobody can discard it.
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
        let held = (&raw mut (*guard).opaque).cast::<ManuallyDrop<Held>>().read();
        let looks_held = match &*held {
            Held::Shared(page) => page.looks_held(),
            Held::Exclusive(page) => page.looks_held(),
        };
        looks_held.then(|| drop(ManuallyDrop::into_inner(held))).ok_or(PAGECLOCK_BAD_POINTER)
    })
}
