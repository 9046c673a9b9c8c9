//! A virtio block device, on `virtio-drivers`' queue and transports.
//!
//! That crate's own block driver takes one contiguous buffer and blocks in its flush. A run of pages
//! is scattered over frames, so this builds the requests itself (virtio 1.2, section 5.2).

mod channel;
#[cfg(test)]
mod fake;
#[cfg(test)]
mod tests;

use spin::mutex::SpinMutex;
use virtio_drivers::transport::{InterruptStatus, Transport};
use virtio_drivers::{Error, Hal};

use super::Device;
use crate::engine::MAX_RUN;
use crate::platform::{Platform, Spin};
use crate::{ObjectId, PageId};
use channel::{Channel, Features, Limits};

const SECTOR: usize = 512;
const QUEUE: u16 = 0;
/// The descriptors that a request takes beside its data: the header and the status.
const FRAMING: usize = 2;

const REQUEST_READ: u32 = 0;
const REQUEST_WRITE: u32 = 1;
const REQUEST_FLUSH: u32 = 4;

const STATUS_OK: u8 = 0;
const STATUS_UNSUPPORTED: u8 = 2;

/// Aligned so that it lies in one page, since a stack need not be contiguous in physical memory.
#[repr(align(16))]
struct Header([u8; 16]);

type Buffers<T> = heapless::Vec<T, { MAX_RUN + 1 }>;

/// A virtio disk as object 0, with as many requests in flight as its `DESCRIPTORS` allow.
///
/// With the default platform it polls. Give it one that sleeps, and call
/// [`handle_interrupt`](Self::handle_interrupt), to make it interrupt-driven. If the handler can
/// interrupt a request on the same CPU, the platform's `critical` must mask it. The cache's pages
/// must be no smaller than the disk's logical blocks.
///
/// A device that asks for a reset is stopped. Every request then fails with `Error::NotReady`, and
/// the buffers of those in flight are never passed to `Hal::unshare`.
pub struct VirtioDisk<H: Hal, T: Transport, L = Spin, const DESCRIPTORS: usize = 128> {
    channel: SpinMutex<Channel<H, T, DESCRIPTORS>>,
    platform: L,
    limits: Limits,
}

impl<H: Hal, T: Transport, L: Platform, const DESCRIPTORS: usize> VirtioDisk<H, T, L, DESCRIPTORS> {
    /// Resets and starts the device. It fails if that is no block device, or has a queue shorter
    /// than `DESCRIPTORS`, which is a power of two from 4.
    pub fn new(transport: T, platform: L) -> Result<Self, Error> {
        const { assert!(DESCRIPTORS > FRAMING) };
        let (channel, mut limits) = Channel::start(transport)?;
        limits.max_segments = limits.max_segments.min(MAX_RUN).min(DESCRIPTORS - FRAMING);
        Ok(Self { channel: SpinMutex::new(channel), platform, limits })
    }

    /// Acknowledges the device's interrupt, and wakes the thread whose request has finished.
    pub fn handle_interrupt(&self) {
        let finished = self.with(|channel| {
            let causes = channel.transport.ack_interrupt();
            if causes.contains(InterruptStatus::DEVICE_CONFIGURATION_INTERRUPT) {
                channel.check_status();
            }
            (!channel.is_broken).then(|| channel.queue.peek_used())
        });
        match finished {
            Some(token) => self.wake_owner(token),
            None => self.wake_all(),
        }
    }

    fn with<R>(&self, f: impl FnOnce(&mut Channel<H, T, DESCRIPTORS>) -> R) -> R {
        self.platform.critical(|| f(&mut self.channel.lock()))
    }

    /// What the owner of a request sleeps on, or with `None` those who need descriptors. The
    /// addresses lie inside the queue's own table, so nothing else has them.
    fn wait_channel(&self, token: Option<u16>) -> usize {
        core::ptr::from_ref(&self.channel).addr() + token.map_or(0, |token| usize::from(token) + 1)
    }

    fn wake_owner(&self, token: Option<u16>) {
        if token.is_some() {
            self.platform.wake(self.wait_channel(token));
        }
    }

    #[cold]
    fn wake_all(&self) {
        (0..DESCRIPTORS as u16).for_each(|token| self.wake_owner(Some(token)));
        self.platform.wake(self.wait_channel(None));
    }

    /// Makes one request, and waits for it.
    fn request(
        &self,
        kind: u32,
        sector: u64,
        sources: &[&[u8]],
        targets: &mut [&mut [u8]],
    ) -> Result<(), Error> {
        let mut header = Header([0; 16]);
        header.0[..4].copy_from_slice(&kind.to_le_bytes());
        header.0[8..].copy_from_slice(&sector.to_le_bytes());
        let mut status = [u8::MAX];
        let inputs: Buffers<&[u8]> =
            [&header.0[..]].into_iter().chain(sources.iter().copied()).collect();
        let mut outputs: Buffers<&mut [u8]> =
            targets.iter_mut().map(|target| &mut **target).chain([&mut status[..]]).collect();

        let in_flight = AbortOnUnwind;
        // SAFETY: the buffers are the same in both calls, and nothing unwinds between them.
        let outcome = unsafe {
            self.submit(&inputs, &mut outputs)
                .and_then(|token| self.collect(token, &inputs, &mut outputs))
        };
        core::mem::forget(in_flight);
        drop((inputs, outputs));
        outcome.inspect_err(|_| self.wake_all())?;
        match status {
            [STATUS_OK] => Ok(()),
            [STATUS_UNSUPPORTED] => Err(Error::Unsupported),
            _ => Err(Error::IoError),
        }
    }

    /// Hands the buffers to the device, once there are descriptors for them.
    ///
    /// # Safety
    ///
    /// After `Ok`, they stay alive and untouched until `collect` has returned.
    unsafe fn submit<'b>(
        &self,
        inputs: &[&'b [u8]],
        outputs: &mut [&'b mut [u8]],
    ) -> Result<u16, Error> {
        let needed = inputs.len() + outputs.len();
        loop {
            let added = self.with(|channel| {
                if channel.is_broken {
                    return Err(Error::NotReady);
                }
                // SAFETY: `collect` returns after `pop_used`, or after the device has been reset.
                let token = unsafe { channel.queue.add(inputs, outputs) }?;
                // Pairs with the device's own barrier: it sees the new index, or we see that it
                // wants to be notified (section 2.7.13.4).
                core::sync::atomic::fence(core::sync::atomic::Ordering::SeqCst);
                if channel.queue.should_notify() {
                    channel.transport.notify(QUEUE);
                }
                Ok(token)
            });
            if added != Err(Error::QueueFull) {
                return added;
            }
            self.platform.wait(self.wait_channel(None), || {
                self.with(|channel| channel.poll(|queue| queue.available_desc() >= needed))
            });
        }
    }

    /// Waits for a request. They are collected in the order in which they end, each by its owner,
    /// who then wakes the next.
    ///
    /// # Safety
    ///
    /// `submit` gave `token` for these buffers.
    unsafe fn collect(
        &self,
        token: u16,
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
    ) -> Result<(), Error> {
        let next = loop {
            self.platform.wait(self.wait_channel(Some(token)), || {
                self.with(|channel| channel.poll(|queue| queue.peek_used() == Some(token)))
            });
            let popped = self.with(|channel| {
                if channel.is_broken {
                    return Err(Error::NotReady);
                }
                let len = outputs.len();
                let mut outputs = reborrow(outputs);
                // SAFETY: the caller vouches for the buffers.
                let popped = unsafe { channel.queue.pop_used(token, inputs, &mut outputs[..len]) };
                Ok(popped.ok().map(|_| channel.queue.peek_used()))
            });
            if let Some(next) = popped? {
                break next;
            }
        };
        self.wake_owner(next);
        self.platform.wake(self.wait_channel(None));
        Ok(())
    }

    /// The first sector of a run of pages, and the bytes from there to the disk's end.
    fn extent(&self, first: PageId, page_size: usize) -> Result<(u64, u64), Error> {
        let sector = first.index.checked_mul((page_size / SECTOR) as u64);
        let is_valid =
            first.object == ObjectId(0) && page_size != 0 && page_size.is_multiple_of(SECTOR);
        let sector = sector.filter(|&sector| is_valid && sector < self.limits.sectors);
        let sector = sector.ok_or(Error::InvalidParam)?;
        Ok((sector, (self.limits.sectors - sector).saturating_mul(SECTOR as u64)))
    }

    /// Sends `segments` to `transfer` in as few batches as the device allows.
    fn in_batches<B: AsRef<[u8]>>(
        &self,
        mut sector: u64,
        mut segments: impl Iterator<Item = B>,
        transfer: impl Fn(u64, &mut [B]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        loop {
            let mut batch: Buffers<B> = segments.by_ref().take(self.limits.max_segments).collect();
            if batch.is_empty() {
                return Ok(());
            }
            transfer(sector, &mut batch)?;
            sector +=
                batch.iter().map(|segment| (segment.as_ref().len() / SECTOR) as u64).sum::<u64>();
        }
    }
}

/// `pop_used` borrows its list for as long as the buffers, which rules out one with a destructor.
fn reborrow<'b>(buffers: &'b mut [&mut [u8]]) -> [&'b mut [u8]; MAX_RUN + 1] {
    let mut buffers = buffers.iter_mut();
    core::array::from_fn(|_| buffers.next().map(|buffer| &mut **buffer).unwrap_or_default())
}

/// Takes up to `len` from `left`.
fn take(left: &mut u64, len: usize) -> usize {
    let taken = (len as u64).min(*left);
    *left -= taken;
    taken as usize
}

/// Unwinding would free buffers that the device still uses, so it must abort instead.
struct AbortOnUnwind;

impl Drop for AbortOnUnwind {
    fn drop(&mut self) {
        panic!("panicked with a virtio request in flight");
    }
}

impl<H: Hal, T: Transport, L: Platform, const DESCRIPTORS: usize> Device
    for VirtioDisk<H, T, L, DESCRIPTORS>
{
    type Error = Error;

    fn size(&self, object: ObjectId) -> u64 {
        if object == ObjectId(0) { self.limits.sectors.saturating_mul(SECTOR as u64) } else { 0 }
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Error> {
        let (sector, mut left) = self.extent(first, pages.first().map_or(0, |page| page.len()))?;
        let segments = pages.iter_mut().flat_map(|page| {
            let len = take(&mut left, page.len());
            page[..len].chunks_mut(self.limits.max_segment_len)
        });
        self.in_batches(sector, segments, |sector, batch| {
            self.request(REQUEST_READ, sector, &[], batch)
        })
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Error> {
        let (sector, mut left) = self.extent(first, pages.first().map_or(0, |page| page.len()))?;
        let segments = pages.iter().flat_map(|page| {
            page[..take(&mut left, page.len())].chunks(self.limits.max_segment_len)
        });
        self.in_batches(sector, segments, |sector, batch| {
            self.request(REQUEST_WRITE, sector, batch, &mut [])
        })
    }

    /// A device that does not offer a flush writes through (section 5.2.5).
    fn flush(&self) -> Result<(), Error> {
        if !self.limits.features.contains(Features::FLUSH) {
            return Ok(());
        }
        self.request(REQUEST_FLUSH, 0, &[], &mut [])
    }

    fn max_transfer(&self) -> usize {
        self.limits.max_segments * 4096
    }

    fn is_read_only(&self, _object: ObjectId) -> bool {
        self.limits.features.contains(Features::READ_ONLY)
    }
}
