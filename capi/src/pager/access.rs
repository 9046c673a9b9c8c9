//! Faults, and the kernel's own ways to a program's memory.

use core::ffi::c_void;
use core::slice;

use pageclock::ObjectId;
use pageclock::pager::{Fault, Rights};

use super::region::{Area, parse_rights};
use super::{from_fault, open};
use crate::cache::Cache;
use crate::calls::checked_buffer;
use crate::checked;
use crate::guard::{Guard, Held};
use crate::pin::Pin;
use crate::status::{PAGECLOCK_BAD_VALUE, Status, status};

fn parse_access(bits: u32) -> Result<Rights, Status> {
    if bits == 0 { Err(PAGECLOCK_BAD_VALUE) } else { parse_rights(bits) }
}

/// Serves a fault at `address` in one of the space's regions, reading, zeroing or copying the page if
/// need be. It may sleep. `access` is what the program tried to do. `is_major`, unless it is null,
/// hears whether a read was started.
///
/// Only a write gets the right to write, so that a page's first write faults too and is seen. The
/// page may be unmapped again at any time, even before the access is retried.
///
/// Faults may race with each other. Keep them from racing with the unmapping, protecting, moving or
/// forking of their region, as a lock around the list of regions does.
///
/// For `PAGECLOCK_FORBIDDEN` Unix sends `SIGSEGV`. For `PAGECLOCK_OUT_OF_RANGE`, and the device's
/// errors, it sends `SIGBUS`. `PAGECLOCK_NO_ROOM` and `PAGECLOCK_MAP_FAILED` mean that memory has run out.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_handle_fault(
    pager: *const Cache,
    space: usize,
    region: *const Area,
    address: usize,
    access: u32,
    is_major: *mut bool,
) -> Status {
    // SAFETY: the caller vouches for the pointers, and keeps the promise that a region carries.
    status(|| unsafe {
        let fault =
            open(pager)?.handle_fault(space, &Area::parse(region)?, address, parse_access(access)?);
        if let Ok(is_major) = checked(is_major) {
            is_major.write(fault == Ok(Fault::Major));
        }
        fault.map(drop).map_err(from_fault)
    })
}

/// Fills `buffer` from a program's memory at `address`, as `copyin` does. The space need not be the
/// one that is running. It fails as loads there would, perhaps after a first part, and the rest of the
/// buffer is then zeroed. It disturbs no mapping, so other threads may be storing meanwhile.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_copy_in(
    pager: *const Cache,
    space: usize,
    region: *const Area,
    address: usize,
    buffer: *mut c_void,
    len: usize,
) -> Status {
    // SAFETY: as for a fault, and the buffer is initialised before it is a slice.
    status(|| unsafe {
        let (pager, region) = (open(pager)?, Area::parse(region)?);
        checked_buffer(buffer, len)?.write_bytes(0, len);
        let buffer = slice::from_raw_parts_mut(buffer.cast(), len);
        pager.copy_in(space, &region, address, buffer).map_err(from_fault)
    })
}

/// The same, to a program's memory, as `copyout` does. Hold no guard on a page that the region may
/// show, so let `read` go through a buffer of the kernel's. Never store to a frame through the kernel's
/// own mapping of it: the pager would not see that the page is dirty, or shared.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_copy_out(
    pager: *const Cache,
    space: usize,
    region: *const Area,
    address: usize,
    bytes: *const c_void,
    len: usize,
) -> Status {
    // SAFETY: as for a fault.
    status(|| unsafe {
        let bytes = slice::from_raw_parts(checked_buffer(bytes, len)?, len);
        open(pager)?.copy_out(space, &Area::parse(region)?, address, bytes).map_err(from_fault)
    })
}

/// `pageclock_read` of the whole page that `address` shows, which then holds still. It fails as a load
/// there would. If the page is mapped for writing, that costs a shootdown, and a fault afterwards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_read_mapped(
    pager: *const Cache,
    space: usize,
    region: *const Area,
    address: usize,
    guard: *mut Guard,
) -> Status {
    // SAFETY: as for a fault.
    unsafe {
        Guard::store(guard, || {
            let page = open(pager)?.read_mapped(space, &Area::parse(region)?, address);
            page.map(Held::Shared).map_err(from_fault)
        })
    }
}

/// `pageclock_lock` of the whole page that `address` shows, so call `pageclock_mark_dirty` for a change.
/// It fails, or copies the page first, as a store there would.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_write_mapped(
    pager: *const Cache,
    space: usize,
    region: *const Area,
    address: usize,
    guard: *mut Guard,
) -> Status {
    // SAFETY: as for a fault.
    unsafe {
        Guard::store(guard, || {
            let page = open(pager)?.write_mapped(space, &Area::parse(region)?, address);
            page.map(Held::Exclusive).map_err(from_fault)
        })
    }
}

/// Pins the page that `address` shows, for DMA. `access` is what the device does to the memory:
/// `PAGECLOCK_READ` or `PAGECLOCK_WRITE`. It fails, or copies the page first, as that access would, and
/// leaves the mappings as they are.
///
/// The frame is not evicted or swapped, and stays this space's after a fork. For a write, the page
/// becomes dirty at `pageclock_unpin`, so no write-back meanwhile can lose the transfer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_pin_mapped(
    pager: *const Cache,
    space: usize,
    region: *const Area,
    address: usize,
    access: u32,
    pin: *mut Pin,
) -> Status {
    // SAFETY: as for a fault.
    unsafe {
        Pin::store(pin, || {
            open(pager)?
                .pin_mapped(space, &Area::parse(region)?, address, parse_access(access)?)
                .map_err(from_fault)
        })
    }
}

/// Zeroes what programs have stored past the object's end, in its last page. Call it just before `size`
/// reports more: afterwards, those bytes cannot be told from new ones. It does no I/O, and waits for
/// an exclusive guard on that page.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_prepare_to_grow(
    pager: *const Cache,
    object: u64,
) -> Status {
    // SAFETY: the caller vouches for the pointer.
    status(|| unsafe { open(pager) }.map(|pager| pager.prepare_to_grow(ObjectId(object))))
}
