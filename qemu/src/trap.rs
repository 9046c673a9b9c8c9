//! Faults, interrupts and system calls.

use x86_64::registers::control::Cr2;
use x86_64::structures::idt::PageFaultErrorCode;

use crate::machine::{DISK, KICK, PAGE_FAULT, SPURIOUS, SYSTEM_CALL, TIMER, TrapFrame, apic, cpu};
use crate::process::Process;
use crate::{disks, load_control, scheduler, syscall, tlb, workload};

pub extern "C" fn trap(frame: &mut TrapFrame) {
    let (vector, rip) = (frame.vector as u8, frame.rip);
    if !frame.is_from_user() {
        let is_handled = handle_interrupt(vector);
        assert!(is_handled, "trap {vector} at {rip:#x}, with CR2 {:#x}", Cr2::read_raw());
        return;
    }
    tlb::enter_kernel();
    let process = Process::current();
    match vector {
        PAGE_FAULT => {
            let cause = PageFaultErrorCode::from_bits_truncate(frame.error_code);
            if cause.contains(PageFaultErrorCode::INSTRUCTION_FETCH) {
                process.kill(format_args!("it jumped to {rip:#x}"));
            }
            process.fault(
                Cr2::read_raw() as usize,
                cause.contains(PageFaultErrorCode::CAUSED_BY_WRITE),
            );
        }
        SYSTEM_CALL => frame.rax = syscall::dispatch(process, frame.rax, frame.arguments),
        _ if !handle_interrupt(vector) => {
            process.kill(format_args!("exception {vector} at {rip:#x}"))
        }
        TIMER => {
            scheduler::yield_cpu();
            load_control::checkpoint(process.number);
        }
        _ => {}
    }
    tlb::leave_kernel(process.space);
}

fn handle_interrupt(vector: u8) -> bool {
    match vector {
        DISK => disks::handle_interrupt(),
        TIMER if cpu::number() == 0 => {
            scheduler::tick();
            workload::show_progress();
        }
        TIMER | KICK => {}
        SPURIOUS => return true,
        _ => return false,
    }
    apic::end_of_interrupt();
    true
}
