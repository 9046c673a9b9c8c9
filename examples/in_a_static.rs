//! A cache in a `static`, with no heap and no `unsafe`, as a kernel keeps it. Threads stand in for
//! its CPUs.

use std::mem::MaybeUninit;
use std::thread;

use pageclock::device::RamDisk;
use pageclock::policy::Clock;
use pageclock::{Layout, ObjectId, PageCache, PageId};
use spin::Once;
use static_cell::ConstStaticCell;

const CPUS: usize = 4;
const PAGES: usize = 32;
const LAYOUT: Layout = Layout::new(8).page_size(512).cpus(CPUS);
const BYTES: usize = LAYOUT.bytes::<Clock>();

static MEMORY: ConstStaticCell<[MaybeUninit<u8>; BYTES]> =
    ConstStaticCell::new([MaybeUninit::uninit(); BYTES]);
static CACHE: Once<PageCache<RamDisk<[u8; PAGES * 512]>, Clock>> = Once::new();

fn pages() -> impl Iterator<Item = PageId> {
    (0..PAGES as u64).map(|index| PageId::new(ObjectId(0), index))
}

pub(crate) fn main() {
    let cache = CACHE.call_once(|| {
        let builder = PageCache::builder(RamDisk::new([0; PAGES * 512]));
        builder.policy(Clock::new()).layout(LAYOUT).build(MEMORY.take()).expect("BYTES is enough")
    });

    let cpus = [(); CPUS].map(|()| {
        thread::spawn(|| pages().for_each(|page| CACHE.wait().write(page).unwrap()[0] += 1))
    });
    cpus.into_iter().for_each(|cpu| cpu.join().unwrap());

    assert!(pages().all(|page| cache.read(page).unwrap()[0] == CPUS as u8));
    println!("{}", cache.stats());
}
