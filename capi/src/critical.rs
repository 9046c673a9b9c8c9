//! Atomic operations on a core without compare-and-swap, such as the Cortex-M0. Each runs between two
//! functions, which a kernel may supply. On ARM there are weak ones, for one core in privileged mode.

#![cfg(not(target_has_atomic = "32"))]

unsafe extern "C" {
    fn pageclock_enter_critical() -> u32;
    fn pageclock_leave_critical(saved: u32);
}

#[cfg(target_arch = "arm")]
core::arch::global_asm!(
    ".pushsection .text.pageclock_critical, \"ax\"",
    ".weak pageclock_enter_critical, pageclock_leave_critical",
    ".thumb_func",
    "pageclock_enter_critical:",
    "mrs r0, primask",
    "cpsid i",
    "bx lr",
    ".thumb_func",
    "pageclock_leave_critical:",
    "msr primask, r0",
    "bx lr",
    ".popsection",
);

struct Kernel;
critical_section::set_impl!(Kernel);

// SAFETY: docs/linking.md asks that the two functions keep all other code out, and nest.
unsafe impl critical_section::Impl for Kernel {
    unsafe fn acquire() -> u32 {
        // SAFETY: it has no precondition.
        unsafe { pageclock_enter_critical() }
    }

    unsafe fn release(saved: u32) {
        // SAFETY: the caller pairs this with `acquire`.
        unsafe { pageclock_leave_critical(saved) }
    }
}
