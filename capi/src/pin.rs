//! Pins, which outlive a guard.

use core::mem::ManuallyDrop;
use core::ptr;

use pageclock::PagePin;

use crate::cache::{Cache, Calls};
use crate::checked;
use crate::guard::{Guard, request};
use crate::status::{PAGECLOCK_BAD_POINTER, Status, from_error, status};

/// Keeps a page in its frame until `pageclock_unpin`. It may be moved, but must be ended only once.
/// A copy of an ended pin is refused with `PAGECLOCK_BAD_POINTER`, but only until its frame is pinned again.
/// It is no guard: others, and its holder, can still take the page, so keeping them away from a
/// transfer is up to you. A discard or a truncation takes the page away: the frame is not reused while
/// the pin lives, but is no longer the page's. A page that has 65535 pins at once, or 32767 that hold
/// it back, stays so pinned for good.
#[repr(C)]
pub struct Pin {
    /// The frame's memory, for DMA, or null if the pin is not held.
    pub data: *mut u8,
    /// The cache's own.
    pub opaque: [usize; 3],
}

const _: () = assert!(size_of::<PagePin>() <= size_of::<[usize; 3]>());
const _: () = assert!(align_of::<PagePin>() <= align_of::<usize>());

impl Pin {
    /// Stores the pin that `take` makes, or else one that is not held.
    ///
    /// # Safety
    ///
    /// The pointer is null, misaligned or valid.
    pub(crate) unsafe fn store(
        pin: *mut Self,
        take: impl FnOnce() -> Result<PagePin<'static>, Status>,
    ) -> Status {
        // SAFETY: the caller vouches for it, and `opaque` has the size and alignment of a `PagePin`.
        status(|| unsafe {
            (&raw mut (*checked(pin)?).data).write(ptr::null_mut());
            let held = take()?;
            (&raw mut (*pin).data).write(held.memory().as_ptr());
            (&raw mut (*pin).opaque).cast::<PagePin>().write(held);
            Ok(())
        })
    }
}

/// Pins a page, loading it if need be. It is still written back. The caller may hold its guard.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pin_page(
    cache: *const Cache,
    object: u64,
    index: u64,
    hints: u32,
    pin: *mut Pin,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe {
        Pin::store(pin, || {
            Cache::open(cache)?.pin(request(object, index, hints)?).map_err(from_error)
        })
    }
}

/// Pins the very frame that is under an exclusive guard, for a device to write once the guard has gone.
/// The page becomes dirty at `pageclock_unpin`, so no write-back meanwhile can lose the transfer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pin_guarded(guard: *mut Guard, pin: *mut Pin) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe { Pin::store(pin, || Ok(Guard::exclusive(guard)?.pin())) }
}

/// Pins the page under an exclusive guard, and keeps it off the device, as a journal must until its
/// commit. Only `pageclock_write_out` writes it meanwhile. This takes no lock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_hold_back(guard: *mut Guard, pin: *mut Pin) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe { Pin::store(pin, || Ok(Guard::exclusive(guard)?.hold_back())) }
}

/// Ends a pin, and makes its `data` null. This takes no lock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_unpin(pin: *mut Pin) -> Status {
    // SAFETY: the caller vouches for the pointer, and `data` is set only while `opaque` is a pin.
    status(|| unsafe {
        if (&raw mut (*checked(pin)?).data).replace(ptr::null_mut()).is_null() {
            return Err(PAGECLOCK_BAD_POINTER);
        }
        // Moved out first, as in `pageclock_release`.
        let held = (&raw mut (*pin).opaque).cast::<ManuallyDrop<PagePin>>().read();
        held.looks_held().then(|| drop(ManuallyDrop::into_inner(held))).ok_or(PAGECLOCK_BAD_POINTER)
    })
}
