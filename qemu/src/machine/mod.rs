//! The PC: booting, descriptor tables, interrupt controllers and PCI. Nothing here concerns paging.
//!
//! The kernel runs with interrupts off, except while it idles. So no lock needs to mask them, and
//! no trap lands on a red zone.

pub mod apic;
pub mod cpu;
pub mod pci;

use core::arch::{asm, global_asm};

use x86_64::instructions::port::Port;

use crate::protocol::{EXIT_PORT, MAX_CPUS};

pub const PAGE_FAULT: u8 = 14;
pub const TIMER: u8 = 32;
pub const DISK: u8 = 33;
/// Makes a CPU enter the kernel, and no more.
pub const KICK: u8 = 34;
pub const SPURIOUS: u8 = 47;
pub const SYSTEM_CALL: u8 = 48;
const VECTORS: usize = SYSTEM_CALL as usize + 1;

global_asm!(
    include_str!("boot.s"),
    start = sym crate::start::start,
    stack_size = const 64 << 10,
    cpus = const MAX_CPUS,
    options(att_syntax),
);
global_asm!(
    include_str!("switch.s"),
    trap = sym crate::trap::trap,
    vectors = const VECTORS,
    options(att_syntax),
);
#[cfg(target_os = "linux")]
global_asm!(include_str!("libc.s"), options(att_syntax));

unsafe extern "C" {
    /// Stores the stack pointer in `save`, and goes on from one that was stored earlier.
    pub fn switch_stack(save: *mut usize, resume: usize);
}

/// The registers that `switch_stack` pops before it returns.
pub const SWITCHED_REGISTERS: usize = 6;

/// The stack as `trap_entry` leaves it.
#[repr(C)]
pub struct TrapFrame {
    pub rax: u64,
    /// `rdi`, `rsi` and `rdx`.
    pub arguments: [u64; 3],
    other_registers: [u64; 5],
    pub vector: u64,
    pub error_code: u64,
    pub rip: u64,
    cs: u64,
}

impl TrapFrame {
    pub fn is_from_user(&self) -> bool {
        self.cs & 3 == 3
    }
}

/// Takes the interrupts that are pending.
pub fn poll_interrupts() {
    // SAFETY: callers hold no lock. Without `nostack`, the compiler keeps nothing in the red zone.
    unsafe { asm!("sti", "nop", "cli") };
}

/// Halts until an interrupt has been handled.
pub fn halt() {
    // SAFETY: as in `poll_interrupts`. `sti` takes effect after `hlt`, so no interrupt is missed.
    unsafe { asm!("sti", "hlt", "cli") };
}

/// The time stamp counter. Under QEMU's `-icount shift=0` it counts instructions.
pub fn now() -> u64 {
    // SAFETY: every x86_64 CPU has the instruction.
    unsafe { core::arch::x86_64::_rdtsc() }
}

pub fn power_off(code: u32) -> ! {
    // SAFETY: the port belongs to QEMU's exit device.
    unsafe { Port::new(EXIT_PORT).write(code) };
    loop {
        x86_64::instructions::hlt();
    }
}
