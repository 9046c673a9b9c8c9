//! The smallest use: read a page, write another, and make it durable.

use std::error::Error;
use std::mem::MaybeUninit;

use pageclock::device::RamDisk;
use pageclock::{ObjectId, PageCache, PageId};

pub(crate) fn main() -> Result<(), Box<dyn Error>> {
    let mut memory = [MaybeUninit::uninit(); 64 << 10];
    let cache = PageCache::builder(RamDisk::new(vec![7; 1 << 20])).build(&mut memory)?;

    let disk = ObjectId(0);
    let magic = cache.read(PageId::new(disk, 0))?[0];
    cache.write(PageId::new(disk, 9))?.fill(magic + 1);
    cache.sync(disk)?;

    println!("{}", cache.stats());
    assert_eq!(cache.into_device().into_inner()[9 * 4096], 8);
    Ok(())
}
