//! All that the demo kernel, its programs and its host share: the system calls and the boot plan.
//!
//! It is internal to `pageclock boot`, and has no stable API.

#![no_std]

#[macro_use]
mod macros;
mod runtime;

#[doc(hidden)]
pub mod protocol;

// The guest's addresses do not fit in a 32-bit host's `usize`, and its system calls are x86's.
#[cfg(target_arch = "x86_64")]
#[doc(hidden)]
pub mod calls;
#[cfg(target_arch = "x86_64")]
#[doc(hidden)]
pub mod layout;
#[cfg(target_arch = "x86_64")]
#[doc(hidden)]
pub mod mailbox;
#[cfg(target_arch = "x86_64")]
#[doc(hidden)]
pub mod requests;
#[cfg(target_arch = "x86_64")]
#[doc(hidden)]
pub mod sys;
