//! Whether a thread's x87 and SSE registers are its own.

use core::arch::asm;

use pageclock_kernel_abi::calls::{self, Call};

/// Leaves `value` in one register of each while the thread sleeps for a tick, and others run.
pub fn outlast_a_sleep(value: u64) -> bool {
    let (in_x87, in_sse): (u64, u64);
    // SAFETY: the call changes only `rax`, and `emms` leaves the x87's stack empty again.
    unsafe {
        asm!(
            "movq mm0, r8",
            "movq xmm15, r8",
            "int {vector}",
            "movq r8, mm0",
            "movq r9, xmm15",
            "emms",
            vector = const calls::VECTOR,
            in("rax") Call::Wait as u64,
            in("rdi") 1_u64,
            inlateout("r8") value => in_x87,
            lateout("r9") in_sse,
            clobber_abi("C"),
        );
    }
    (in_x87, in_sse) == (value, value)
}
