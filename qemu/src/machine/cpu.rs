//! Descriptor tables, and the way into ring 3.

use core::arch::asm;

use spin::Once;
use x86_64::instructions::tables::{lidt, load_tss};
use x86_64::structures::DescriptorTablePointer;
use x86_64::structures::gdt::{Descriptor, GlobalDescriptorTable, SegmentSelector};
use x86_64::structures::idt::{Entry, HandlerFunc};
use x86_64::structures::tss::TaskStateSegment;
use x86_64::{PrivilegeLevel, VirtAddr};

use super::{SYSTEM_CALL, VECTORS};
use crate::protocol::MAX_CPUS;

/// The null descriptor, then the kernel's code and data as in `boot.s`, then the user's.
const SEGMENTS: usize = 5;
const USER_DATA: u64 = 3 << 3 | 3;
const USER_CODE: u64 = 4 << 3 | 3;
const INTERRUPTS_ON: u64 = 0x202;
const STUB_SIZE: usize = 16;

static mut TASK_STATES: [TaskStateSegment; MAX_CPUS] = [TaskStateSegment::new(); MAX_CPUS];
static GDT: Once<GlobalDescriptorTable<{ SEGMENTS + 2 * MAX_CPUS }>> = Once::new();
static IDT: Once<[Entry<HandlerFunc>; VECTORS]> = Once::new();

unsafe extern "C" {
    static trap_stubs: u8;
}

fn task_state(cpu: usize) -> *mut TaskStateSegment {
    assert!(cpu < MAX_CPUS);
    (&raw mut TASK_STATES).cast::<TaskStateSegment>().wrapping_add(cpu)
}

pub fn init(cpu: usize) {
    let gdt = GDT.call_once(|| {
        let mut gdt = GlobalDescriptorTable::empty();
        gdt.append(Descriptor::kernel_code_segment());
        gdt.append(Descriptor::kernel_data_segment());
        gdt.append(Descriptor::user_data_segment());
        gdt.append(Descriptor::user_code_segment());
        for cpu in 0..MAX_CPUS {
            // SAFETY: the segment is a static.
            gdt.append(unsafe { Descriptor::tss_segment_unchecked(task_state(cpu)) });
        }
        gdt
    });
    let idt = IDT.call_once(|| {
        core::array::from_fn(|vector| {
            let mut entry = Entry::missing();
            let stub = VirtAddr::from_ptr(&raw const trap_stubs) + (vector * STUB_SIZE) as u64;
            // SAFETY: `switch.s` has a stub there for this vector.
            let options = unsafe { entry.set_handler_addr(stub) };
            if vector == SYSTEM_CALL.into() {
                options.set_privilege_level(PrivilegeLevel::Ring3);
            }
            entry
        })
    });
    gdt.load();
    let limit = size_of_val(idt) as u16 - 1;
    // SAFETY: both tables are statics, and each CPU loads its own task state.
    unsafe {
        load_tss(SegmentSelector::new((SEGMENTS + 2 * cpu) as u16, PrivilegeLevel::Ring0));
        lidt(&DescriptorTablePointer { limit, base: VirtAddr::from_ptr(idt) });
    }
}

/// This CPU's number. The task register gives it away, and ring 3 cannot change that.
pub fn number() -> usize {
    let selector: usize;
    // SAFETY: it only reads a register. It is not `pure`, because a thread can change CPUs.
    unsafe { asm!("str {:e}", out(reg) selector, options(nomem, nostack, preserves_flags)) };
    (selector / 8 - SEGMENTS) / 2
}

/// Sets the stack on which this CPU takes traps from ring 3.
pub fn set_trap_stack(top: usize) {
    // SAFETY: only this CPU uses its task state, and it is not in ring 3 now.
    unsafe { (*task_state(number())).privilege_stack_table[0] = VirtAddr::new(top as u64) };
}

/// Calls `entry(argument)` in ring 3. Traps then reuse this thread's stack from its top.
pub fn enter_user(entry: usize, argument: usize, stack: usize) -> ! {
    // SAFETY: ring 3 reaches only what its page tables allow, whatever the addresses.
    unsafe {
        asm!(
            "push {data}", "push {stack}", "push {flags}", "push {code}", "push {entry}", "iretq",
            data = const USER_DATA, code = const USER_CODE, flags = const INTERRUPTS_ON,
            stack = in(reg) stack, entry = in(reg) entry, in("rdi") argument,
            options(noreturn),
        )
    }
}
