//! Reads, writes and flushes a device directly. It is the tare for `with_cache`.

#![no_std]
#![no_main]

use core::hint::black_box;

use pageclock::PageId;
use pageclock::device::Device;
use pageclock_board::{Opaque, halt};

#[cortex_m_rt::entry]
fn main() -> ! {
    loop {
        let page = black_box(PageId::default());
        black_box(&Opaque.read(page, &mut []));
        black_box(&Opaque.write(page, &[]));
        black_box(&Opaque.flush());
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    halt()
}
