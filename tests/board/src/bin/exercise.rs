//! Reads, writes, evicts and syncs on a 32-bit core, and reports through semihosting.

#![no_std]
#![no_main]

use core::cell::Cell;
use core::mem::MaybeUninit;

use cortex_m_semihosting::{debug, hprintln};
use pageclock::device::Device;
use pageclock::platform::CriticalSection;
use pageclock::policy::Clock;
use pageclock::{Error, Layout, ObjectId, PageCache, PageId};
use pageclock_board::halt;

const PAGES: usize = 32;
const LAYOUT: Layout = Layout::new(8).page_size(512);
const BYTES: usize = LAYOUT.bytes::<Clock>();
const DISK: ObjectId = ObjectId(1 << 40);

/// The pages come in pairs whose indices differ only above bit 31.
fn page(number: usize) -> PageId {
    PageId::new(DISK, ((number as u64 / 16) << 32) + number as u64 % 16)
}

fn number(page: PageId) -> usize {
    ((page.index >> 32) * 16 + page.index % 16) as usize
}

fn fill(page: &mut [u8], seed: u8) {
    page.iter_mut().enumerate().for_each(|(at, byte)| *byte = seed ^ at as u8);
}

fn seed(page: &[u8]) -> u8 {
    assert!(page.iter().enumerate().all(|(at, &byte)| byte == page[0] ^ at as u8));
    page[0]
}

/// It keeps only each page's seed, since the board has little RAM.
#[derive(Default)]
struct Disk {
    written: [Cell<u8>; PAGES],
    flushed: Cell<[u8; PAGES]>,
    is_broken: Cell<bool>,
}

impl Device for Disk {
    type Error = ();

    fn size(&self, _: ObjectId) -> u64 {
        (page(PAGES - 1).index + 1) * 512
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), ()> {
        for (page, index) in pages.iter_mut().zip(first.index..) {
            fill(page, self.written[number(PageId::new(DISK, index))].get());
        }
        Ok(())
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), ()> {
        if self.is_broken.get() {
            return Err(());
        }
        let stored = &self.written[number(first)..];
        pages.iter().zip(stored).for_each(|(page, stored)| stored.set(seed(page)));
        Ok(())
    }

    fn flush(&self) -> Result<(), ()> {
        self.flushed.set(self.written.each_ref().map(Cell::get));
        Ok(())
    }
}

type Cache = PageCache<'static, Disk, Clock, CriticalSection>;

#[inline(never)]
fn exercise(cache: &Cache) {
    let (mut expected, mut dice) = ([0_u8; PAGES], 1_u32);
    for turn in 1..=5000 {
        dice = dice.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let number = (dice >> 16) as usize % PAGES;
        assert!(seed(&cache.read(page(number)).unwrap()) == expected[number]);
        if dice >> 31 == 0 {
            expected[number] = (dice >> 8) as u8;
            fill(&mut cache.write(page(number)).unwrap(), expected[number]);
        }
        if turn % 100 == 0 {
            cache.sync(DISK).unwrap();
            assert!(cache.device().flushed.get() == expected);
        }
    }

    fill(&mut cache.write(page(20)).unwrap(), !expected[20]);
    cache.device().is_broken.set(true);
    assert!(cache.sync(DISK) == Err(Error::Write(page(20), ())));
    cache.device().is_broken.set(false);
    cache.sync(DISK).unwrap();
    assert!(cache.device().flushed.get()[20] == !expected[20]);
}

/// How far below our own frame `run` takes the stack.
fn stack_used(run: impl FnOnce()) -> usize {
    const PAINT: u32 = 0xdead_beef;
    let (bottom, top) = (cortex_m_rt::heap_start(), cortex_m::register::msp::read() as usize);
    let mut word = bottom;
    // SAFETY: nothing lives between the statics and the stack pointer, and no interrupt is enabled.
    unsafe {
        // The margin is for the calls that these very writes may make.
        while word.addr() < top - 64 {
            word.write_volatile(PAINT);
            word = word.add(1);
        }
        run();
        word = bottom;
        while word.read_volatile() == PAINT {
            word = word.add(1);
        }
    }
    assert!(word != bottom, "the stack overflowed");
    top - word.addr()
}

#[cortex_m_rt::entry]
fn main() -> ! {
    static mut MEMORY: [MaybeUninit<u8>; BYTES] = [MaybeUninit::uninit(); BYTES];

    let builder = PageCache::builder(Disk::default()).policy(Clock::new()).layout(LAYOUT);
    let cache = builder.platform(CriticalSection).build(MEMORY).unwrap();
    let stack = stack_used(|| exercise(&cache));
    let stats = cache.stats();
    hprintln!("{}\nstack: {} bytes", stats, stack);
    assert!(stats.hits > 1000 && stats.evictions > 1000);
    debug::exit(debug::EXIT_SUCCESS);
    halt()
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    hprintln!("{}", info);
    debug::exit(debug::EXIT_FAILURE);
    halt()
}
