//! Asking the CPU for a cache line, and its TLB entry, a little before it is written.

/// It never faults, whatever the address. On architectures other than x86_64 it does nothing.
#[inline(always)]
pub(crate) fn prefetch_to_write<T>(address: *const T) {
    let _ = address;
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: it is a hint, which accesses no memory and needs no vector unit.
    unsafe {
        core::arch::asm!("prefetchw [{}]", in(reg) address.addr(), options(nomem, nostack, preserves_flags));
    }
}

/// Marks a branch as rare, and not the functions that it calls. The compiler then favours the other.
#[cold]
#[inline]
pub(crate) fn cold_path() {}
