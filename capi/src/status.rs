//! Error codes.

use core::ffi::{c_char, c_int};

use pageclock::{ConfigError, Error};

/// `PAGECLOCK_OK`, or one of the negative codes.
pub type Status = c_int;

/// Success.
pub const PAGECLOCK_OK: Status = 0;
/// A pointer or a required callback is null or misaligned, or is no cache, pager, held pin or held guard
/// of the kind that the call needs.
pub const PAGECLOCK_BAD_POINTER: Status = -1;
/// A size, a count or a flag is out of range.
pub const PAGECLOCK_BAD_VALUE: Status = -2;
/// The library was built with no such policy, or it does not take these parameters.
pub const PAGECLOCK_BAD_POLICY: Status = -3;
/// The memory is smaller than `pageclock_memory_size` said.
pub const PAGECLOCK_NO_MEMORY: Status = -4;
/// The device could not read the page. Nothing was cached, and a retry may succeed.
pub const PAGECLOCK_READ_FAILED: Status = -5;
/// The device could not write or flush, now or since the last sync. The pages are still dirty.
pub const PAGECLOCK_WRITE_FAILED: Status = -6;
/// A flush failed after pages had been evicted. Every sync of their object fails until they are
/// discarded. `pageclock_find_loss` names them. If they were changed under `PAGECLOCK_NESTED`, every
/// sync on their disk fails.
pub const PAGECLOCK_LOST: Status = -7;
/// The page or the bytes lie past the object's end.
pub const PAGECLOCK_OUT_OF_RANGE: Status = -8;
/// The device does not allow writes to the object.
pub const PAGECLOCK_READ_ONLY: Status = -9;
/// The call has `PAGECLOCK_NO_WAIT`, and would have had to wait. Or it has `PAGECLOCK_NESTED`, and
/// every frame needs the device first. Or `pageclock_take_frame` found none to take.
pub const PAGECLOCK_BUSY: Status = -10;
/// A page was not written, because `pageclock_hold_back` keeps it off the device. The others were.
pub const PAGECLOCK_HELD_BACK: Status = -11;
/// The page is not in the cache.
pub const PAGECLOCK_NOT_CACHED: Status = -12;
/// Private pages, locks or objects in memory have taken all that they may of the options' sizes, the
/// frames and swap. Unix says `ENOMEM`. Or the cache has room for no more frames.
pub const PAGECLOCK_NO_ROOM: Status = -13;
/// The region lacks the address, or the right.
pub const PAGECLOCK_FORBIDDEN: Status = -14;
/// The MMU could not map the page: it has no memory for a table, say.
pub const PAGECLOCK_MAP_FAILED: Status = -15;
/// The ticket names no transfer that this cache has in flight.
pub const PAGECLOCK_STALE: Status = -16;
/// The `fill` of `pageclock_overwrite` failed.
pub const PAGECLOCK_NOT_FILLED: Status = -17;

pub(crate) fn status(call: impl FnOnce() -> Result<(), Status>) -> Status {
    call().err().unwrap_or(PAGECLOCK_OK)
}

/// `status`, for a call that ends in another which gives one.
#[inline(always)]
pub(crate) fn passed_on(call: impl FnOnce() -> Result<Status, Status>) -> Status {
    let (Ok(status) | Err(status)) = call();
    status
}

pub(crate) fn from_error(error: Error<()>) -> Status {
    match error {
        Error::Read(..) => PAGECLOCK_READ_FAILED,
        Error::Lost { .. } => PAGECLOCK_LOST,
        Error::OutOfRange(_) => PAGECLOCK_OUT_OF_RANGE,
        Error::ReadOnly(_) => PAGECLOCK_READ_ONLY,
        Error::Busy => PAGECLOCK_BUSY,
        Error::HeldBack(_) => PAGECLOCK_HELD_BACK,
        Error::NoRoom => PAGECLOCK_NO_ROOM,
        _ => PAGECLOCK_WRITE_FAILED,
    }
}

pub(crate) fn from_config_error(error: ConfigError) -> Status {
    match error {
        ConfigError::Memory { .. } => PAGECLOCK_NO_MEMORY,
        _ => PAGECLOCK_BAD_VALUE,
    }
}

/// A status in words. The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn pageclock_strerror(status: Status) -> *const c_char {
    let text = match status {
        PAGECLOCK_OK => c"success",
        PAGECLOCK_BAD_POINTER => {
            c"a pointer is null or misaligned, or is no cache, pager, guard or pin"
        }
        PAGECLOCK_BAD_VALUE => c"a size, a count or a flag is out of range; see pageclock.h",
        PAGECLOCK_BAD_POLICY => {
            c"no such policy or parameter in this build; see `pageclock policies`"
        }
        PAGECLOCK_NO_MEMORY => c"the memory is too small; ask pageclock_memory_size",
        PAGECLOCK_READ_FAILED => c"the device could not read the page",
        PAGECLOCK_WRITE_FAILED => c"the device could not write or flush; sync again",
        PAGECLOCK_LOST => c"a failed flush may have lost pages; see pageclock_find_loss",
        PAGECLOCK_OUT_OF_RANGE => c"past the object's end",
        PAGECLOCK_READ_ONLY => c"the object is read-only",
        PAGECLOCK_BUSY => c"the page, or every frame, is in use; try again",
        PAGECLOCK_HELD_BACK => c"a page is held back; unpin it, and sync again",
        PAGECLOCK_NOT_CACHED => c"the page is not cached",
        PAGECLOCK_NO_ROOM => c"no room; free some pages, or enlarge swap or the options' sizes",
        PAGECLOCK_FORBIDDEN => c"the region does not allow this access",
        PAGECLOCK_MAP_FAILED => c"the MMU could not map the page",
        PAGECLOCK_STALE => c"that transfer is not in flight; was it completed twice?",
        PAGECLOCK_NOT_FILLED => c"the page could not be filled",
        _ => c"not a pageclock status",
    };
    text.as_ptr()
}
