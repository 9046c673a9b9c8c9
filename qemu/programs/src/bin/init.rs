//! The ELF file of the first task.

#![cfg_attr(freestanding, no_std, no_main)]

pageclock_kernel_abi::program!(pageclock_kernel_programs::init::main);
