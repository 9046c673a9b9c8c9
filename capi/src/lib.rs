//! pageclock for C. `include/pageclock.h` is generated from this crate.
//!
//! Built with `panic = "abort"`, as the `capi` profile and bare targets are, it is freestanding.
//! Otherwise it links `std`, so that it can share a workspace with crates that do.

#![cfg_attr(panic = "abort", no_std)]
#![allow(clippy::missing_safety_doc, reason = "the header states the one contract for all calls")]

mod cache;
mod calls;
/// cbindgen:ignore
mod critical;
mod device;
mod frames;
mod guard;
mod options;
#[cfg(feature = "pager")]
mod pager;
mod panic;
mod pin;
mod platform;
/// cbindgen:ignore
mod policy;
#[cfg(feature = "queue")]
mod queue;
mod setup;
mod stats;
mod status;
mod write_back;

use status::{PAGECLOCK_BAD_POINTER, Status};

/// Refuses a pointer that is null or misaligned.
fn checked<T>(pointer: *const T) -> Result<*mut T, Status> {
    let is_usable = !pointer.is_null() && pointer.is_aligned();
    if is_usable { Ok(pointer.cast_mut()) } else { Err(PAGECLOCK_BAD_POINTER) }
}
