//! Firmware that counts its boots on a disk: no `std`, no heap and no `unsafe`. It is a library,
//! since the entry point and the panic handler are the board's.

#![no_std]

use core::mem::MaybeUninit;

use pageclock::device::Device;
use pageclock::policy::Clock;
use pageclock::{Error, Layout, ObjectId, PageCache, PageId};

const LAYOUT: Layout = Layout::new(8).page_size(512);
const COUNTER: PageId = PageId::new(ObjectId(0), 0);

/// Adds one to the count in the disk's first byte, and returns the new count once it is durable.
pub fn count_boot<D: Device>(disk: D) -> Result<u8, Error<D::Error>> {
    let mut memory = [MaybeUninit::uninit(); LAYOUT.bytes::<Clock>()];
    let builder = PageCache::builder(disk).policy(Clock::new()).layout(LAYOUT);
    let cache = builder.build(&mut memory).expect("the layout gave the size");

    let boots = cache.read(COUNTER)?[0].wrapping_add(1);
    cache.write(COUNTER)?[0] = boots;
    cache.sync(COUNTER.object)?;
    Ok(boots)
}

#[test]
fn the_count_outlives_the_cache() {
    let disk = pageclock::device::RamDisk::new([0; 512]);
    assert_eq!([count_boot(&disk), count_boot(&disk)], [Ok(1), Ok(2)]);
}
