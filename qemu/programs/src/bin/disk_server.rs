//! The ELF file of a disk server.

#![cfg_attr(freestanding, no_std, no_main)]

pageclock_kernel_abi::program!(pageclock_kernel_programs::disk_server::main);
