//! Where each CPU enters Rust, and where the kernel ends if it goes wrong.

use core::panic::PanicInfo;

use crate::machine::{self, apic, cpu};
use crate::protocol::EXIT_PANIC;
use crate::{console, disks, memory, scheduler, shell};

pub extern "C" fn start(number: u32) -> ! {
    cpu::init(number as usize);
    if number == 0 {
        console::init();
        memory::init();
        apic::init();
        disks::init();
        apic::start_others(memory::header().cpus as usize);
        scheduler::spawn(scheduler::SHELL, shell::run);
    } else {
        apic::init();
    }
    scheduler::run()
}

#[panic_handler]
fn panic(info: &PanicInfo<'_>) -> ! {
    console::break_lock();
    println!("the kernel {info}");
    machine::power_off(EXIT_PANIC)
}
