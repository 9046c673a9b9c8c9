//! QEMU's `virt` board: its memory, its console and its power switch. The kernel runs in machine mode,
//! where addresses are physical.

use core::fmt::{self, Write};
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub const PAGE: usize = 4096;

const FINISHER: usize = 0x10_0000;
const UART: usize = 0x1000_0000;

unsafe extern "C" {
    static mut FREE_MEMORY: u8;
}

/// Pages that are never freed. QEMU's memory starts as zeros.
pub fn allocate(pages: usize) -> &'static mut [u8] {
    static USED: AtomicUsize = AtomicUsize::new(0);
    let start = (&raw mut FREE_MEMORY).addr() + USED.fetch_add(pages * PAGE, Relaxed);
    // SAFETY: nothing else has this memory. Past its end, an access traps.
    unsafe { NonNull::slice_from_raw_parts(pointer(start), pages * PAGE).as_mut() }
}

pub fn new_page() -> NonNull<u8> {
    NonNull::from(allocate(1)).cast()
}

pub fn pointer(physical: usize) -> NonNull<u8> {
    NonNull::new(ptr::with_exposed_provenance_mut(physical)).unwrap()
}

struct Console;

impl Write for Console {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // SAFETY: it is the UART's transmit register.
        text.bytes().for_each(|byte| unsafe { pointer(UART).write_volatile(byte) });
        Ok(())
    }
}

pub fn say(line: fmt::Arguments) {
    _ = writeln!(Console, "{line}");
}

pub fn exit(has_passed: bool) -> ! {
    let command = if has_passed { 0x5555 } else { 1 << 16 | 0x3333 };
    loop {
        // SAFETY: it is the test finisher's register.
        unsafe { pointer(FINISHER).cast::<u32>().write_volatile(command) };
    }
}
