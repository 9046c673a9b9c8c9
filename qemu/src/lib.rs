//! A small x86_64 microkernel, whose programs page through `pageclock` from a disk server in ring 3.
//!
//! It is the worked example of using the crate, and `pageclock boot` builds and runs it. Read
//! `memory/paging.rs` and `memory/address_space.rs` first. `docs/kernel.md` maps the rest.
//!
//! The modules below are its layers, lowest first, and each imports only those before it.
//!
//! It is internal to `pageclock boot`, and has no stable API.

#![no_std]
// Its assembly is for x86_64 and ELF.
#![cfg(all(
    feature = "guest",
    target_arch = "x86_64",
    any(target_os = "linux", target_os = "none")
))]
#![deny(unsafe_code)]
#![allow(
    clippy::result_large_err,
    reason = "an error is a line of text, and there is no allocator"
)]
#![cfg_attr(test, allow(dead_code, reason = "tests leave out `boot.s`, which calls the rest"))]

#[allow(unsafe_code)]
mod machine;

mod thread;

mod message;

mod memory;

mod task;

mod syscall;

mod start;

pub use machine::panic;
