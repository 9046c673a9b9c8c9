//! Running ring 3.

use core::arch::global_asm;
use core::mem::offset_of;

use pageclock_kernel_abi::calls;
use x86_64::registers::control::Cr2;
use x86_64::structures::idt::PageFaultErrorCode as Cause;

use super::cpu::{self, USER_CODE, USER_DATA};
use super::interrupt::Interrupt;
use super::space::Space;
use super::{stacks, tlb};

const PAGE_FAULT: u8 = 14;
const INTERRUPTS_ON: u64 = 0x202;
/// SSE's control word, with every exception masked.
const MXCSR: u32 = 0x1f80;

global_asm!(
    include_str!("trap.s"),
    registers = const offset_of!(User, rax),
    kernel_stack = const offset_of!(User, kernel_stack),
    user_mxcsr = const offset_of!(User, mxcsr),
    vectors = const cpu::VECTORS,
    mxcsr = const MXCSR,
    kernel_fault = sym kernel_fault,
    options(att_syntax),
);

unsafe extern "C" {
    fn run_user(user: *mut User);
}

extern "C" fn kernel_fault(vector: u8, rip: u64) -> ! {
    let address = Cr2::read_raw();
    assert!(!stacks::is_guard(address as usize), "a stack overflowed at {rip:#x}");
    panic!("trap {vector} at {rip:#x}, with CR2 {address:#x}")
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
    Execute,
}

/// Why ring 3 stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trap {
    SystemCall { number: u64, arguments: [u64; 3] },
    PageFault { address: usize, access: Access },
    Interrupt(Interrupt),
    Exception { vector: u8, address: u64 },
}

/// A thread's registers in ring 3, except the x87's. The kernel never uses those, so they are saved
/// only by `context::suspend`, and a forked child starts with them reset.
#[derive(Clone)]
#[repr(C, align(16))]
pub struct User {
    xmm: [u128; 16],
    rax: u64,
    /// `rdi`, `rsi` and `rdx`.
    arguments: [u64; 3],
    others: [u64; 11],
    vector: u64,
    // The CPU pushes these.
    error_code: u64,
    rip: u64,
    cs: u64,
    flags: u64,
    rsp: u64,
    ss: u64,
    kernel_stack: usize,
    mxcsr: u32,
}

impl User {
    /// About to call `entry(argument)`. The addresses must be in the lower half.
    pub fn new(entry: usize, argument: usize, stack_top: usize) -> Self {
        assert!(entry.max(stack_top) < 1 << 47);
        Self {
            xmm: [0; 16],
            rax: 0,
            arguments: [argument as u64, 0, 0],
            others: [0; 11],
            vector: 0,
            error_code: 0,
            rip: entry as u64,
            cs: USER_CODE,
            flags: INTERRUPTS_ON,
            rsp: stack_top as u64 - 8,
            ss: USER_DATA,
            kernel_stack: 0,
            mxcsr: MXCSR,
        }
    }

    /// Runs until the next trap.
    pub fn run(&mut self, space: &Space) -> Trap {
        let this = &raw mut *self;
        cpu::set_trap_stack(this.expose_provenance() + offset_of!(Self, kernel_stack));
        tlb::leave_kernel(space.root());
        // SAFETY: the selectors are ring 3's, which reaches only what its space allows. The trap
        // saves its registers in `self`, and restores those that a call keeps.
        unsafe { run_user(this) };
        tlb::enter_kernel();
        match self.vector as u8 {
            calls::VECTOR => Trap::SystemCall { number: self.rax, arguments: self.arguments },
            PAGE_FAULT => {
                let access = match Cause::from_bits_truncate(self.error_code) {
                    cause if cause.contains(Cause::INSTRUCTION_FETCH) => Access::Execute,
                    cause if cause.contains(Cause::CAUSED_BY_WRITE) => Access::Write,
                    _ => Access::Read,
                };
                Trap::PageFault { address: Cr2::read_raw() as usize, access }
            }
            vector => Interrupt::accept(vector)
                .map_or(Trap::Exception { vector, address: self.rip }, Trap::Interrupt),
        }
    }

    pub fn set_result(&mut self, result: u64) {
        self.rax = result;
    }
}
