//! A virtio block device, on `virtio-drivers`' queue and transports.
//!
//! That crate's own block driver takes one contiguous buffer and blocks in its flush. A run of pages
//! is scattered over frames, so this builds the requests itself (virtio 1.2, section 5.2).

use spin::mutex::SpinMutex;
use virtio_drivers::queue::VirtQueue;
use virtio_drivers::transport::{DeviceStatus, DeviceType, Transport};
use virtio_drivers::{Error, Hal};

use super::Device;
use crate::engine::MAX_RUN;
use crate::platform::{Platform, Spin};
use crate::{ObjectId, PageId};

const SECTOR: usize = 512;
const QUEUE: u16 = 0;
/// The descriptors that a request takes beside its data: the header and the status.
const FRAMING: usize = 2;

const CONFIG_CAPACITY: usize = 0;
const CONFIG_SIZE_MAX: usize = 8;
const CONFIG_SEG_MAX: usize = 12;

const REQUEST_READ: u32 = 0;
const REQUEST_WRITE: u32 = 1;
const REQUEST_FLUSH: u32 = 4;

const STATUS_OK: u8 = 0;
const STATUS_UNSUPPORTED: u8 = 2;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug)]
    struct Features: u64 {
        const SIZE_MAX = 1 << 1;
        const SEG_MAX = 1 << 2;
        const READ_ONLY = 1 << 5;
        const FLUSH = 1 << 9;
        const VERSION_1 = 1 << 32;
    }
}

type Buffers<T> = heapless::Vec<T, { MAX_RUN + 1 }>;

/// A virtio disk as object 0, with as many requests in flight as its `DESCRIPTORS` allow.
///
/// With the default platform it polls. Give it one that sleeps, and call
/// [`handle_interrupt`](Self::handle_interrupt), to make it interrupt-driven. If the handler can
/// interrupt a request on the same CPU, the platform's `critical` must mask it. The cache's pages
/// must be no smaller than the disk's logical blocks.
pub struct VirtioDisk<H: Hal, T: Transport, L = Spin, const DESCRIPTORS: usize = 128> {
    channel: SpinMutex<Channel<H, T, DESCRIPTORS>>,
    platform: L,
    features: Features,
    sectors: u64,
    max_segments: usize,
    max_segment_len: usize,
}

struct Channel<H: Hal, T: Transport, const DESCRIPTORS: usize> {
    transport: T,
    queue: VirtQueue<H, DESCRIPTORS>,
}

impl<H: Hal, T: Transport, L: Platform, const DESCRIPTORS: usize> VirtioDisk<H, T, L, DESCRIPTORS> {
    /// Resets and starts the device. It fails if that is no block device, or has a queue shorter
    /// than `DESCRIPTORS`, which is a power of two from 4.
    pub fn new(mut transport: T, platform: L) -> Result<Self, Error> {
        const { assert!(DESCRIPTORS > FRAMING) };
        if transport.device_type() != DeviceType::Block {
            return Err(Error::Unsupported);
        }
        let features = transport.begin_init(Features::all());
        if !transport.requires_legacy_layout()
            && !transport.get_status().contains(DeviceStatus::FEATURES_OK)
        {
            return Err(Error::Unsupported);
        }
        let word = |offset| transport.read_config_space::<u32>(offset).map(u32::from_le);
        let sectors = transport.read_consistent(|| {
            Ok(u64::from(word(CONFIG_CAPACITY)?) | u64::from(word(CONFIG_CAPACITY + 4)?) << 32)
        })?;
        let limit = |feature, offset| {
            let limit = if features.contains(feature) { word(offset)? } else { 0 };
            Ok::<_, Error>(if limit == 0 { usize::MAX } else { limit as usize })
        };
        let max_segments = limit(Features::SEG_MAX, CONFIG_SEG_MAX)?;
        let max_segment_len = limit(Features::SIZE_MAX, CONFIG_SIZE_MAX)? / SECTOR * SECTOR;
        if max_segment_len == 0 {
            return Err(Error::Unsupported);
        }
        let queue = VirtQueue::new(&mut transport, QUEUE, false, false)?;
        transport.finish_init();
        Ok(Self {
            channel: SpinMutex::new(Channel { transport, queue }),
            platform,
            features,
            sectors,
            max_segments: max_segments.min(MAX_RUN).min(DESCRIPTORS - FRAMING),
            max_segment_len,
        })
    }

    /// Acknowledges the device's interrupt, and wakes the thread whose request has finished.
    pub fn handle_interrupt(&self) {
        let finished = self.with(|channel| {
            channel.transport.ack_interrupt();
            channel.queue.peek_used()
        });
        self.wake_owner(finished);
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

    /// Makes one request, and waits for it. Requests are collected in the order in which they end,
    /// each by its owner, who then wakes the next.
    fn request(
        &self,
        kind: u32,
        sector: u64,
        sources: &[&[u8]],
        targets: &mut [&mut [u8]],
    ) -> Result<(), Error> {
        let mut header = [0; 16];
        header[..4].copy_from_slice(&kind.to_le_bytes());
        header[8..].copy_from_slice(&sector.to_le_bytes());
        let mut status = [u8::MAX];
        {
            let inputs: Buffers<&[u8]> =
                [&header[..]].into_iter().chain(sources.iter().copied()).collect();
            let mut outputs: Buffers<&mut [u8]> =
                targets.iter_mut().map(|target| &mut **target).chain([&mut status[..]]).collect();
            let needed = inputs.len() + outputs.len();
            let in_flight = AbortOnUnwind;
            let token = loop {
                let added = self.with(|Channel { transport, queue }| {
                    // SAFETY: the buffers are not touched again before `pop_used`, and this function
                    // neither returns nor unwinds until then.
                    let token = unsafe { queue.add(&inputs, &mut outputs) }.ok()?;
                    // Pairs with the device's own barrier: it sees the new index, or we see that it
                    // wants to be notified (section 2.7.13.4).
                    core::sync::atomic::fence(core::sync::atomic::Ordering::SeqCst);
                    if queue.should_notify() {
                        transport.notify(QUEUE);
                    }
                    Some(token)
                });
                if let Some(token) = added {
                    break token;
                }
                let has_room = || self.with(|channel| channel.queue.available_desc() >= needed);
                self.platform.wait(self.wait_channel(None), has_room);
            };
            let next = loop {
                let is_next = || self.with(|channel| channel.queue.peek_used() == Some(token));
                self.platform.wait(self.wait_channel(Some(token)), is_next);
                let popped = self.with(|Channel { queue, .. }| {
                    let len = outputs.len();
                    let mut outputs = reborrow(&mut outputs);
                    // SAFETY: these are the buffers that `token` was added with.
                    unsafe { queue.pop_used(token, &inputs, &mut outputs[..len]) }
                        .map(|_| queue.peek_used())
                });
                if let Ok(next) = popped {
                    break next;
                }
            };
            core::mem::forget(in_flight);
            self.wake_owner(next);
            self.platform.wake(self.wait_channel(None));
        }
        match status {
            [STATUS_OK] => Ok(()),
            [STATUS_UNSUPPORTED] => Err(Error::Unsupported),
            _ => Err(Error::IoError),
        }
    }

    /// The first sector of a run of pages, and the bytes from there to the disk's end.
    fn extent(&self, first: PageId, page_size: usize) -> Result<(u64, u64), Error> {
        let sector = first.index.checked_mul((page_size / SECTOR) as u64);
        let is_valid =
            first.object == ObjectId(0) && page_size != 0 && page_size.is_multiple_of(SECTOR);
        let sector = sector.filter(|&sector| is_valid && sector < self.sectors);
        let sector = sector.ok_or(Error::InvalidParam)?;
        Ok((sector, (self.sectors - sector).saturating_mul(SECTOR as u64)))
    }

    /// Sends `segments` to `transfer` in as few batches as the device allows.
    fn in_batches<B: AsRef<[u8]>>(
        &self,
        mut sector: u64,
        mut segments: impl Iterator<Item = B>,
        transfer: impl Fn(u64, &mut [B]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        loop {
            let mut batch: Buffers<B> = segments.by_ref().take(self.max_segments).collect();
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
        if object == ObjectId(0) { self.sectors.saturating_mul(SECTOR as u64) } else { 0 }
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Error> {
        let (sector, mut left) = self.extent(first, pages.first().map_or(0, |page| page.len()))?;
        let segments = pages.iter_mut().flat_map(|page| {
            let len = take(&mut left, page.len());
            page[..len].chunks_mut(self.max_segment_len)
        });
        self.in_batches(sector, segments, |sector, batch| {
            self.request(REQUEST_READ, sector, &[], batch)
        })
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Error> {
        let (sector, mut left) = self.extent(first, pages.first().map_or(0, |page| page.len()))?;
        let segments = pages
            .iter()
            .flat_map(|page| page[..take(&mut left, page.len())].chunks(self.max_segment_len));
        self.in_batches(sector, segments, |sector, batch| {
            self.request(REQUEST_WRITE, sector, batch, &mut [])
        })
    }

    /// A device that does not offer a flush writes through (section 5.2.5).
    fn flush(&self) -> Result<(), Error> {
        if !self.features.contains(Features::FLUSH) {
            return Ok(());
        }
        self.request(REQUEST_FLUSH, 0, &[], &mut [])
    }

    fn max_transfer(&self) -> usize {
        self.max_segments * 4096
    }

    fn is_read_only(&self, _object: ObjectId) -> bool {
        self.features.contains(Features::READ_ONLY)
    }
}

impl<H: Hal, T: Transport, const DESCRIPTORS: usize> Drop for Channel<H, T, DESCRIPTORS> {
    /// The device must let go of the queue before its memory is freed.
    fn drop(&mut self) {
        self.transport.set_status(DeviceStatus::empty());
        self.transport.queue_unset(QUEUE);
    }
}
