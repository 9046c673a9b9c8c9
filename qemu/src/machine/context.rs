//! Kernel stacks as coroutines: a CPU resumes one, which runs until it suspends or returns.

use core::arch::{asm, naked_asm};
use core::ptr;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use pageclock_kernel_abi::protocol::MAX_CPUS;

use super::{cpu, stacks};

pub const CONTEXTS: usize = stacks::COUNT - stacks::THREADS;

const UNUSED: usize = 0;
const RUNNING: usize = 1;
const SAVED_REGISTERS: usize = 6;

/// The x87's registers, as `fnsave` lays them out.
type X87 = [u32; 27];
/// Every exception is masked, and every register is empty and zero.
const RESET_X87: X87 = {
    let mut state = [0; 27];
    (state[0], state[2]) = (0x37f, 0xffff);
    state
};

/// Each context's stack pointer while it is suspended, or one of the two states above. Taking it
/// is an acquire, which pairs with the release that put it there, and so hands the stack over.
static STATES: [AtomicUsize; CONTEXTS] = [const { AtomicUsize::new(UNUSED) }; CONTEXTS];

/// Only its own CPU uses it, so the accesses have no partner.
#[repr(align(64))]
struct Cpu {
    /// Where `resume` waits. It is 0 while no context runs.
    home: AtomicUsize,
    context: AtomicUsize,
    /// The state in which the context left.
    left_as: AtomicUsize,
}

static CPUS: [Cpu; MAX_CPUS] = [const {
    Cpu { home: AtomicUsize::new(0), context: AtomicUsize::new(0), left_as: AtomicUsize::new(0) }
}; MAX_CPUS];

/// Stores the stack pointer in `save`, and goes on from one that was stored earlier.
#[unsafe(naked)]
unsafe extern "C" fn switch(save: *mut usize, resume: usize) {
    naked_asm!(
        "push rbx",
        "push rbp",
        "push r12",
        "push r13",
        "push r14",
        "push r15",
        "mov [rdi], rsp",
        "mov rsp, rsi",
        "pop r15",
        "pop r14",
        "pop r13",
        "pop r12",
        "pop rbp",
        "pop rbx",
        "ret",
    )
}

/// Where a context's first `switch` returns to.
#[unsafe(naked)]
unsafe extern "C" fn begin() {
    naked_asm!("mov rdi, r15", "mov rsi, r14", "call {}", sym run)
}

#[expect(improper_ctypes_definitions, reason = "the pointer only passes through a register")]
extern "C" fn run(body: fn(usize), argument: usize) -> ! {
    restore_x87(&RESET_X87);
    body(argument);
    let cpu = &CPUS[cpu::number()];
    cpu.left_as.store(UNUSED, Relaxed);
    // SAFETY: `resume` waits on that stack, and this one is not used again.
    unsafe { switch(&mut 0, cpu.home.load(Relaxed)) };
    unreachable!("a finished context was resumed")
}

/// Makes an unused context call `body(argument)` when it is resumed.
pub fn prepare(context: usize, body: fn(usize), argument: usize) {
    assert!(STATES[context].compare_exchange(UNUSED, RUNNING, Acquire, Relaxed).is_ok());
    let frame: [usize; SAVED_REGISTERS + 1] =
        [body as usize, argument, 0, 0, 0, 0, begin as *const () as usize];
    let stack = stacks::top(stacks::THREADS + context) - size_of_val(&frame);
    // SAFETY: it is the top of the context's stack, which we have just claimed.
    unsafe { ptr::with_exposed_provenance_mut::<[usize; _]>(stack).write(frame) };
    STATES[context].store(stack, Release);
}

/// Runs a suspended context, and says whether it has finished.
pub fn resume(context: usize) -> bool {
    let (cpu, stack) = (&CPUS[cpu::number()], STATES[context].swap(RUNNING, Acquire));
    assert!(stack > RUNNING && cpu.home.load(Relaxed) == 0);
    cpu.context.store(context, Relaxed);
    // SAFETY: `prepare` or `suspend` left that stack, and the swap keeps other CPUs off it.
    unsafe { switch(cpu.home.as_ptr(), stack) };
    cpu.home.store(0, Relaxed);
    let state = cpu.left_as.load(Relaxed);
    STATES[context].store(state, Release);
    state == UNUSED
}

/// Returns from `resume`. The context may go on on another CPU.
pub fn suspend() {
    let cpu = &CPUS[cpu::number()];
    let home = cpu.home.load(Relaxed);
    assert!(home != 0);
    let mut x87 = RESET_X87;
    // SAFETY: it has room for what `fnsave` stores, and only ring 3 uses those registers.
    unsafe { asm!("fnsave [{}]", in(reg) &raw mut x87, options(nostack)) };
    // SAFETY: `resume` stored this CPU's stack when it switched here, and waits on it.
    unsafe { switch(cpu.left_as.as_ptr(), home) };
    restore_x87(&x87);
}

fn restore_x87(state: &X87) {
    // SAFETY: only ring 3 uses those registers. `fninit` drops any exception that is pending there.
    unsafe { asm!("fninit", "frstor [{}]", in(reg) state, options(nostack, readonly)) };
}

pub fn current() -> usize {
    CPUS[cpu::number()].context.load(Relaxed)
}
