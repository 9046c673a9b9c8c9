//! Who hears of the end of each queued request.

use virtio_drivers::{Error, Hal};

use super::dma::Dma;
use super::extent::Extent;
use crate::device::queue::Transfer;

pub enum Owner {
    Cache(Transfer, Extent),
    Callback(fn(usize, Result<(), Error>), usize),
}

/// The owner of each queued request, by the head of its chain. The device is not told of this memory.
pub struct Owners<H: Hal, const LEN: usize>(Dma<H>);

impl<H: Hal, const LEN: usize> Owners<H, LEN> {
    pub fn new() -> Result<Self, Error> {
        let memory = Dma::new(LEN * size_of::<Option<Owner>>())?;
        for head in 0..LEN {
            // SAFETY: the pages are ours, aligned, and have room for `LEN`.
            unsafe { memory.bytes().cast::<Option<Owner>>().add(head).write(None) };
        }
        Ok(Self(memory))
    }

    pub fn of(&mut self, head: u16) -> &mut Option<Owner> {
        // SAFETY: `new` has initialised each of the `LEN`, and only this reaches them.
        unsafe { self.0.bytes().cast().add(usize::from(head) % LEN).as_mut() }
    }
}
