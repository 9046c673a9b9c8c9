//! What runs in ring 3 of the demo kernel. Each public module is a program, which a file in `bin/`
//! makes into an ELF file. Its `main` is the entry of each of its threads.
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

#[macro_use]
mod console;
mod job;

pub mod disk_server;
pub mod init;
pub mod shell;
pub mod workload;
