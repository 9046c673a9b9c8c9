//! The kernel's ELF file. It is entered at `pvh_start`, in `machine/boot.s`.

#![cfg_attr(freestanding, no_std, no_main)]

pageclock_kernel_abi::runtime!(pageclock_kernel::panic);
