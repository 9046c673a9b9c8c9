//! A `block-device-driver` device, shared among tasks.

use core::fmt;

use block_device_driver::{BlockDevice, slice_to_blocks, slice_to_blocks_mut};
use spin::mutex::{SpinMutex, SpinMutexGuard};

use super::wait_list::WaitList;
use crate::ObjectId;
use crate::platform::Platform;

/// A `block-device-driver` device with blocks of `BLOCK` bytes, for an
/// [`AsyncCache`](super::AsyncCache). It is object 0, and every other object is empty.
///
/// That trait takes one request at a time and has no flush, so tasks take turns, and a write is
/// taken to be durable when it returns.
///
/// Frames that are not neighbours in memory go in separate requests. It needs the `async` feature.
pub struct AsyncDisk<B, const BLOCK: usize> {
    /// Held across a transfer, and so only ever tried.
    device: SpinMutex<B>,
    queue: WaitList,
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
            queue: WaitList::default(),
            size: blocks * BLOCK as u64,
        })
    }

    /// Gives the device back.
    pub fn into_inner(self) -> B {
        self.device.into_inner()
    }

    pub(super) fn size(&self, object: ObjectId) -> u64 {
        if object == ObjectId(0) { self.size } else { 0 }
    }

    /// The block at `offset`, and how many of `len` bytes from there the device has.
    fn extent(&self, offset: u64, len: usize) -> (u32, usize) {
        ((offset / BLOCK as u64) as u32, (self.size - offset).min(len as u64) as usize)
    }
}

impl<B, const BLOCK: usize> fmt::Debug for AsyncDisk<B, BLOCK> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AsyncDisk").field("size", &self.size).finish_non_exhaustive()
    }
}

/// A task's use of the device.
pub(super) struct DeviceGuard<'c, B, const BLOCK: usize, L: Platform> {
    // Fields are dropped in order, so the device is free before the next task is woken.
    device: SpinMutexGuard<'c, B>,
    next: WakeNext<'c, B, BLOCK, L>,
}

struct WakeNext<'c, B, const BLOCK: usize, L: Platform> {
    disk: &'c AsyncDisk<B, BLOCK>,
    platform: &'c L,
}

impl<B, const BLOCK: usize, L: Platform> Drop for WakeNext<'_, B, BLOCK, L> {
    fn drop(&mut self) {
        self.disk.queue.wake_first(self.platform);
    }
}

impl<'c, B: BlockDevice<BLOCK>, const BLOCK: usize, L: Platform> DeviceGuard<'c, B, BLOCK, L> {
    /// Tasks get the device in the order in which they came. `None` means that one which may not
    /// wait would have had to.
    pub async fn take(
        disk: &'c AsyncDisk<B, BLOCK>,
        platform: &'c L,
        may_wait: bool,
    ) -> Option<Self> {
        let try_take = |is_first: bool| {
            let device = is_first.then(|| disk.device.try_lock())??;
            Some(Self { device, next: WakeNext { disk, platform } })
        };
        match try_take(disk.queue.is_empty(platform)) {
            None if may_wait => Some(disk.queue.until(platform, try_take).await),
            taken => taken,
        }
    }

    pub async fn read(&mut self, offset: u64, bytes: &mut [u8]) -> Result<(), B::Error> {
        let (block, len) = self.next.disk.extent(offset, bytes.len());
        self.device.read(block, slice_to_blocks_mut(&mut bytes[..len])).await
    }

    pub async fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<(), B::Error> {
        let (block, len) = self.next.disk.extent(offset, bytes.len());
        self.device.write(block, slice_to_blocks(&bytes[..len])).await
    }
}
