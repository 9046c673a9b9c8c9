//! Builds a cache, then reads, writes and syncs through it. It is weighed, and never run.

#![no_std]
#![no_main]

use core::hint::black_box;
use core::mem::MaybeUninit;

use pageclock::policy::Clock;
use pageclock::{Layout, PageCache, PageId};
use pageclock_board::{Opaque, halt};

const LAYOUT: Layout = Layout::new(8).page_size(512).page_aligned();
const BYTES: usize = LAYOUT.bytes::<Clock>();

#[unsafe(link_section = ".pages")]
static mut MEMORY: [MaybeUninit<u8>; BYTES] = [MaybeUninit::uninit(); BYTES];

#[cortex_m_rt::entry]
fn main() -> ! {
    // It is static too, so that the linker counts it.
    static mut CACHE: MaybeUninit<PageCache<Opaque, Clock>> = MaybeUninit::uninit();

    let memory = &raw mut MEMORY;
    // SAFETY: `main` runs once, and nothing else names the memory.
    let memory = unsafe { &mut *memory };
    let builder = PageCache::builder(Opaque).policy(Clock::new()).layout(LAYOUT);
    let Ok(cache) = builder.build(memory) else { halt() };
    let cache = black_box(&*CACHE.write(cache));
    loop {
        let page = black_box(PageId::default());
        black_box(&cache.read(page));
        black_box(&cache.write(page));
        black_box(&cache.sync(page.object));
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    halt()
}
