//! The PC, behind a safe interface: it runs ring 3 until a trap, switches stacks, and maps pages.
//!
//! Nothing here calls a higher layer. A trap or an interrupt is a value, which `User::run` or `halt`
//! returns. Interrupts are off at all other times, so no lock needs to mask them, and none lands
//! on a red zone.

mod apic;
pub mod console;
pub mod context;
pub mod cpu;
pub mod frames;
pub mod interrupt;
pub mod pci;
pub mod plan;
pub mod space;
mod stacks;
pub mod tlb;
pub mod user;

use core::panic::PanicInfo;

use pageclock_kernel_abi::protocol::EXIT_PANIC;

// It cannot be linked into a program for the host.
#[cfg(not(test))]
core::arch::global_asm!(
    include_str!("boot.s"),
    start = sym start,
    stacks = const stacks::START,
    stack_span = const stacks::SPAN,
    options(att_syntax),
);

/// Names the `fn(cpu: usize) -> !` that each CPU runs once the machine is set up.
macro_rules! entry {
    ($main:path) => {
        #[allow(unsafe_code)]
        #[unsafe(no_mangle)]
        fn kernel_main(cpu: usize) -> ! {
            $main(cpu)
        }
    };
}
pub(crate) use entry;

unsafe extern "Rust" {
    safe fn kernel_main(cpu: usize) -> !;
}

extern "C" fn start(number: u32) -> ! {
    cpu::init(number as usize);
    if number == 0 {
        console::init();
        frames::init();
        space::init();
        apic::init();
        pci::init();
        interrupt::start_other_cpus();
    } else {
        apic::init();
    }
    kernel_main(number as usize)
}

/// Prints why the kernel has panicked, and switches the machine off.
pub fn panic(info: &PanicInfo<'_>) -> ! {
    console::print_last_words(format_args!("the kernel {info}\n"));
    cpu::power_off(EXIT_PANIC)
}
