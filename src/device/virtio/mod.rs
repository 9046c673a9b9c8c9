//! A virtio block device, on `virtio-drivers`' transports. Sections are those of virtio 1.2.
//!
//! That crate's own block driver takes one contiguous buffer and blocks in its flush. A run of pages
//! is scattered over frames, so this builds the requests itself (section 5.2).

mod channel;
mod dma;
mod extent;
#[cfg(test)]
mod fake;
mod owners;
mod queue;
#[cfg(test)]
mod tests;
mod transfer;
mod virtqueue;

use core::ptr::NonNull;

use spin::mutex::SpinMutex;
use virtio_drivers::transport::Transport;
use virtio_drivers::{BufferDirection, Error, Hal, PhysAddr};

use crate::platform::{Platform, Spin};
use channel::{Channel, Limits};

const STATUS_OK: u8 = 0;
const STATUS_UNSUPPORTED: u8 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Read = 0,
    Write = 1,
    Flush = 4,
}

impl Kind {
    fn direction(self) -> BufferDirection {
        match self {
            Self::Read => BufferDirection::DeviceToDriver,
            Self::Write | Self::Flush => BufferDirection::DriverToDevice,
        }
    }
}

/// `None` means that the device broke before it answered.
fn result_of(status: Option<u8>) -> Result<(), Error> {
    match status {
        Some(STATUS_OK) => Ok(()),
        Some(STATUS_UNSUPPORTED) => Err(Error::Unsupported),
        Some(_) => Err(Error::IoError),
        None => Err(Error::NotReady),
    }
}

/// What [`VirtioDisk::start_request`] is to do. Its pages have 4 KiB.
///
/// It needs the `virtio` feature.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum VirtioRequest<'p> {
    /// Fills the pages, as far as the disk goes.
    Read {
        /// The first page's number on the disk.
        first: u64,
        /// The address at which the device sees each page.
        pages: &'p [PhysAddr],
    },
    /// Stores the pages, as far as the disk goes.
    Write {
        /// The first page's number on the disk.
        first: u64,
        /// The address at which the device sees each page.
        pages: &'p [PhysAddr],
    },
    /// Makes every write that has ended survive a loss of power.
    Flush,
}

/// A virtio disk as object 0, with as many requests in flight as its `DESCRIPTORS` allow. It is its own
/// [`Queue`](super::Queue), for [`use_queue`](crate::PageCache::use_queue).
///
/// With the default platform it polls. Give it one that sleeps, and call
/// [`handle_interrupt`](Self::handle_interrupt), to make it interrupt-driven. If the handler can
/// interrupt a request on the same CPU, the platform's `critical` must mask it.
///
/// Pages go to the device through `Hal::share`, and are not copied. Others may be reading a page
/// while it is written to the disk, so it is shared as `DriverToDevice`, from a shared reference:
/// the `Hal` may only read it. Pages that are smaller than the disk's logical blocks are copied
/// instead, a block at a time, and writing one rewrites its whole block.
///
/// Its size follows the device's. A device that asks for a reset is stopped, and every request then
/// fails with `Error::NotReady`.
///
/// It needs the `virtio` feature, and follows virtio 1.2. It accepts `ACCESS_PLATFORM`, and on x86,
/// AArch64 and RISC-V `ORDER_PLATFORM`. A device that cannot be driven, or is stopped, gets the status `FAILED`.
/// The driver trusts the device, and keeps pointers in memory from `Hal::dma_alloc`.
/// When polling, `size` reports a new size after the next request, unless interrupts are off.
///
/// # Memory and depth
///
/// The virtqueue takes two pages from `Hal::dma_alloc`, for the default 128 descriptors.
/// `cache.use_queue(cache.device(), memory)` allocates 19 more, of which 17 are contiguous and hold
/// indirect descriptor tables.
///
/// Queued transfers leave an eighth of the descriptors to callers who wait, so the depth is 112. A device
/// without indirect descriptors has room for 37 single pages, or 3 of the longest runs, and the caller
/// carries out the rest. A driver in another address space than the cache uses
/// [`start_request`](Self::start_request), as the demo kernel's disk server does.
///
/// On x86_64, `new` takes 1.6 KiB of stack, whatever the queue's length. A transfer takes 1.3 KiB, or 1.8
/// if its pages are copied, and a queued request 1.0. The crate's tests measure these by painting the
/// stack, at `opt-level = 1` and with the simulated device's share.
pub struct VirtioDisk<H: Hal, T: Transport, L = Spin, const DESCRIPTORS: usize = 128> {
    channel: SpinMutex<Channel<H, T, DESCRIPTORS>>,
    platform: L,
    limits: Limits,
    /// Where the descriptors are.
    table: usize,
}

impl<H: Hal, T: Transport, L: Platform, const DESCRIPTORS: usize> VirtioDisk<H, T, L, DESCRIPTORS> {
    /// Resets and starts the device. It fails if that is no block device, or has a queue shorter
    /// than `DESCRIPTORS`, which is a power of two from 4.
    pub fn new(transport: T, platform: L) -> Result<Self, Error> {
        let (channel, limits) = Channel::start(transport)?;
        let table = channel.queue.table();
        Ok(Self { channel: SpinMutex::new(channel), platform, limits, table })
    }

    /// Says whether the device should interrupt when a request ends. At first it does.
    ///
    /// A poller acknowledges the interrupt as it collects its request. With interrupts off it is
    /// spared that, and the line does not rise at all. It then learns of a new size only from
    /// [`handle_interrupt`](Self::handle_interrupt), or during a long wait. Turn them off only under a
    /// platform whose `wait` polls, and while no call of the cache waits for a queued transfer: it would go on waiting for the interrupt.
    pub fn set_interrupts(&self, are_wanted: bool) {
        self.with(|channel| {
            channel.wants_interrupts = are_wanted;
            channel.queue.set_interrupts(are_wanted);
        });
        // A request that ended while they were off raised none.
        self.collect(|_| false);
    }

    /// Acknowledges the device's interrupt, and ends the requests that have finished.
    pub fn handle_interrupt(&self) {
        self.collect(|channel| {
            channel.has_handler = true;
            true
        });
    }

    /// A poller, or a thread that got here before the interrupt, does the handler's work.
    fn collect_as_poller(&self) {
        self.collect(|channel| channel.wants_interrupts || !channel.queue.has_used());
    }

    fn collect(&self, acknowledges: impl FnOnce(&mut Channel<H, T, DESCRIPTORS>) -> bool) {
        let is_broken = self.with(|channel| {
            if acknowledges(channel) {
                channel.acknowledge();
            }
            channel.is_broken
        });
        if is_broken {
            (0..DESCRIPTORS as u16).for_each(|head| self.end(head));
            return self.platform.wake(self.wait_channel(None));
        }
        // A request that ends after this loop raises the interrupt again.
        while let Some(head) = self.with(|channel| channel.queue.pop_used()) {
            self.end(head);
        }
    }

    fn with<R>(&self, f: impl FnOnce(&mut Channel<H, T, DESCRIPTORS>) -> R) -> R {
        self.platform.critical(|| f(&mut self.channel.lock()))
    }

    /// What the owner of a request sleeps on, or with `None` those who need room. The addresses lie
    /// inside the queue's own table, so nothing else has them.
    fn wait_channel(&self, head: Option<u16>) -> usize {
        self.table + head.map_or(0, |head| usize::from(head) + 1)
    }

    /// Wakes the request's caller, or for a queued one those who need its room.
    fn end(&self, head: u16) {
        let caller = (!self.end_queued(head)).then_some(head);
        self.platform.wake(self.wait_channel(caller));
    }

    /// Makes one request, and waits for it.
    ///
    /// # Safety
    ///
    /// `segment` gives the same memory whenever it is asked for one. That stays readable, and for a
    /// read it is the caller's alone to write.
    unsafe fn request(
        &self,
        kind: Kind,
        sector: u64,
        segments: usize,
        mut segment: impl FnMut(usize) -> NonNull<[u8]>,
    ) -> Result<(), Error> {
        let direction = kind.direction();
        let in_flight = AbortOnUnwind;
        let head = self.submit((kind, sector), segments, |number| {
            let buffer = segment(number);
            // SAFETY: the caller vouches for the buffer, and this call outlasts the request.
            (unsafe { H::share(buffer, direction) }, buffer.len())
        });
        let status = head.and_then(|head| {
            let status = self.await_status(head);
            self.with(|channel| {
                channel.queue.remove(head, |number, address| {
                    // SAFETY: `share` gave the address for this buffer, and the device has finished
                    // with it or been reset.
                    unsafe { H::unshare(address, segment(number), direction) }
                });
            });
            self.platform.wake(self.wait_channel(None));
            status
        });
        core::mem::forget(in_flight);
        result_of(status)
    }

    /// Hands a request to the device, once there are descriptors for it, and returns its head.
    /// `None` means that the device is broken.
    fn submit(
        &self,
        (kind, sector): (Kind, u64),
        segments: usize,
        mut share: impl FnMut(usize) -> (u64, usize),
    ) -> Option<u16> {
        let mut is_waiting = false;
        loop {
            let submitted = self.with(|channel| {
                channel.awaiting_room -= u32::from(core::mem::take(&mut is_waiting));
                if channel.is_broken {
                    return Err(Error::NotReady);
                }
                if !channel.queue.has_room(segments) {
                    (channel.awaiting_room, is_waiting) = (channel.awaiting_room + 1, true);
                    channel.notify();
                    return Err(Error::QueueFull);
                }
                let shared = (0..segments).map(&mut share);
                let head = channel.queue.add((kind as u32, sector), kind == Kind::Read, shared);
                channel.notify();
                Ok(head)
            });
            if submitted != Err(Error::QueueFull) {
                return submitted.ok();
            }
            self.platform.wait(self.wait_channel(None), || {
                self.with(|channel| {
                    channel.is_broken || channel.queue.has_room(segments) || channel.has_news()
                })
            });
            // Queued requests may hold the room, and no caller collects those.
            self.collect_as_poller();
        }
    }

    /// Waits for a request to end. `None` means that the device broke first.
    fn await_status(&self, head: u16) -> Option<u8> {
        let outcome = |channel: &mut Channel<H, T, DESCRIPTORS>| channel.outcome(head);
        loop {
            self.platform.wait(self.wait_channel(Some(head)), || {
                self.with(|channel| outcome(channel).is_some() || channel.has_news())
            });
            let ended = self.with(outcome).or_else(|| {
                self.collect_as_poller();
                self.with(outcome)
            });
            if let Some(status) = ended {
                return status;
            }
        }
    }
}

/// Unwinding would free buffers that the device still uses, so it must abort instead.
struct AbortOnUnwind;

impl Drop for AbortOnUnwind {
    fn drop(&mut self) {
        panic!("panicked with a virtio request in flight");
    }
}
