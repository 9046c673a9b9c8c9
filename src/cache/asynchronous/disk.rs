//! A `block-device-driver` device, shared among tasks.

use core::fmt;

use block_device_driver::{BlockDevice, slice_to_blocks, slice_to_blocks_mut};
use spin::mutex::{SpinMutex, SpinMutexGuard};

use super::sleep::{Sleepers, Waking, yield_now};
use crate::cache::driver::Io;
use crate::engine::Wait;
use crate::platform::Platform;
use crate::sync::{AtomicU8, Relaxed};
use crate::{ObjectId, PageId};

/// A `block-device-driver` device with blocks of `BLOCK` bytes, for an
/// [`AsyncCache`](super::AsyncCache). It is object 0, and every other object is empty.
///
/// That trait takes one request at a time and has no flush, so tasks take turns, and a write is
/// taken to be durable when it returns.
pub struct AsyncDisk<B, const BLOCK: usize> {
    /// Held across a transfer, and so only ever tried.
    device: SpinMutex<B>,
    queue: Sleepers,
    /// Whether the last turn woke anyone. `Relaxed` with no partner: it is only for fairness.
    was_contended: AtomicU8,
    size: u64,
}

impl<B: BlockDevice<BLOCK>, const BLOCK: usize> AsyncDisk<B, BLOCK> {
    /// Asks the device for its size, of which the trait can address 2³² blocks.
    pub async fn new(mut device: B) -> Result<Self, B::Error> {
        const {
            assert!(BLOCK.is_power_of_two(), "the block size must be a power of two");
            assert!(BLOCK >= <B::Align as aligned::Alignment>::ALIGN, "blocks must not be padded");
        }
        let blocks = (device.size().await? / BLOCK as u64).min(1 << u32::BITS);
        Ok(Self {
            device: SpinMutex::new(device),
            queue: Sleepers::default(),
            was_contended: AtomicU8::new(0),
            size: blocks * BLOCK as u64,
        })
    }

    /// Gives the device back.
    pub fn into_inner(self) -> B {
        self.device.into_inner()
    }

    /// The first block of a page, and how many of the page's bytes the device has.
    fn extent(&self, index: u64, page_size: usize) -> (u32, usize) {
        let offset = index * page_size as u64;
        ((offset / BLOCK as u64) as u32, (self.size - offset).min(page_size as u64) as usize)
    }
}

impl<B, const BLOCK: usize> fmt::Debug for AsyncDisk<B, BLOCK> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AsyncDisk").field("size", &self.size).finish_non_exhaustive()
    }
}

pub(super) struct Awaiting<'c, B, const BLOCK: usize, L> {
    pub disk: &'c AsyncDisk<B, BLOCK>,
    pub platform: &'c Waking<L>,
}

/// The use of the device. Fields drop in order, so it is free before the queue is woken.
struct Turn<'a, 'c, B, const BLOCK: usize, L: Platform> {
    device: SpinMutexGuard<'c, B>,
    _next: CallNext<'a, 'c, B, BLOCK, L>,
}

struct CallNext<'a, 'c, B, const BLOCK: usize, L: Platform>(&'a Awaiting<'c, B, BLOCK, L>);

impl<B, const BLOCK: usize, L: Platform> Drop for CallNext<'_, '_, B, BLOCK, L> {
    fn drop(&mut self) {
        let Awaiting { disk, platform } = self.0;
        disk.was_contended.store(disk.queue.wake_all(*platform).into(), Relaxed);
    }
}

impl<'c, B, const BLOCK: usize, L: Platform> Awaiting<'c, B, BLOCK, L> {
    async fn turn(&self) -> Turn<'_, 'c, B, BLOCK, L> {
        let disk = self.disk;
        // Those just woken go first, or a task that misses again and again would starve them.
        if disk.was_contended.load(Relaxed) != 0 {
            yield_now().await;
        }
        let device = disk.queue.until(self.platform, || disk.device.try_lock()).await;
        Turn { device, _next: CallNext(self) }
    }
}

impl<B: BlockDevice<BLOCK>, const BLOCK: usize, L: Platform> Io for Awaiting<'_, B, BLOCK, L> {
    type Error = B::Error;

    fn size(&self, object: ObjectId) -> u64 {
        if object == ObjectId(0) { self.disk.size } else { 0 }
    }

    /// One page: a request takes a single buffer, so reading ahead would only delay the caller.
    fn max_transfer(&self) -> usize {
        0
    }

    fn is_read_only(&self, _object: ObjectId) -> bool {
        false
    }

    async fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), B::Error> {
        let mut turn = self.turn().await;
        for (page, index) in pages.iter_mut().zip(first.index..) {
            let (block, len) = self.disk.extent(index, page.len());
            turn.device.read(block, slice_to_blocks_mut(&mut page[..len])).await?;
        }
        Ok(())
    }

    async fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), B::Error> {
        let mut turn = self.turn().await;
        for (page, index) in pages.iter().zip(first.index..) {
            let (block, len) = self.disk.extent(index, page.len());
            turn.device.write(block, slice_to_blocks(&page[..len])).await?;
        }
        Ok(())
    }

    /// Never pending, which matters: the engine counts a cancelled flush as a failed one.
    async fn flush(&self) -> Result<(), B::Error> {
        Ok(())
    }

    async fn wait(&self, wait: Wait<'_>, _attempt: u32) {
        match wait {
            Wait::Release(sleep) => {
                self.platform.sleepers.until(self.platform, || sleep.is_over().then_some(())).await;
            }
            Wait::Pause => yield_now().await,
        }
    }
}
