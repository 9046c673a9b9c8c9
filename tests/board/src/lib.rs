//! What the programs that are weighed have in common.

#![no_std]

use core::hint::black_box;

use cortex_m as _;
use pageclock::device::Device;
use pageclock::{ObjectId, PageId};

/// A device of which the optimiser knows nothing, so that none of the cache is left out.
pub struct Opaque;

impl Device for Opaque {
    type Error = u8;

    fn size(&self, object: ObjectId) -> u64 {
        black_box(object.0)
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), u8> {
        black_box((first, pages));
        black_box(Ok(()))
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), u8> {
        black_box((first, pages));
        black_box(Ok(()))
    }

    fn flush(&self) -> Result<(), u8> {
        black_box(Ok(()))
    }
}

/// Stops without formatting a message, as firmware that is short of flash does.
pub fn halt() -> ! {
    loop {
        core::hint::spin_loop();
    }
}
