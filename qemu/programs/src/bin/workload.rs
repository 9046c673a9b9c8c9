//! The ELF file of a process that pages.

#![cfg_attr(freestanding, no_std, no_main)]

pageclock_kernel_abi::program!(pageclock_kernel_programs::workload::main);
