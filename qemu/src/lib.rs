//! A small x86_64 kernel whose programs page from a virtio disk through `pageclock`.
//!
//! It is the worked example of using the crate, and `pageclock boot` builds and runs it. Read
//! `paging.rs` first: that is all that a kernel needs to write. `docs/kernel.md` maps the rest.
//!
//! Without `--cfg kernel_image` this crate holds only what the kernel and its host agree on. It is
//! internal to `pageclock boot`, and has no stable API.

#![no_std]

#[doc(hidden)]
pub mod protocol;

#[cfg(kernel_image)]
#[macro_use]
mod console;
#[cfg(kernel_image)]
mod disks;
#[cfg(kernel_image)]
mod load_control;
#[cfg(kernel_image)]
mod machine;
#[cfg(kernel_image)]
mod memory;
#[cfg(kernel_image)]
mod meter;
#[cfg(kernel_image)]
mod paging;
#[cfg(kernel_image)]
mod process;
#[cfg(kernel_image)]
mod scheduler;
#[cfg(kernel_image)]
mod shell;
#[cfg(kernel_image)]
mod start;
#[cfg(kernel_image)]
mod syscall;
#[cfg(kernel_image)]
mod tlb;
#[cfg(kernel_image)]
mod trap;
#[cfg(kernel_image)]
mod user;
#[cfg(kernel_image)]
mod workload;
