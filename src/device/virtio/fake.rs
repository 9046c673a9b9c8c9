//! A block device in the host's memory, which serves real rings and notes each breach of its rules.

use core::cell::Cell;
use core::ptr::{self, NonNull};
use core::slice;
use std::alloc::{self, Layout};
use std::sync::{Mutex, MutexGuard};
use std::vec::Vec;

use virtio_drivers::transport::{DeviceStatus, DeviceType, InterruptStatus, Transport};
use virtio_drivers::{BufferDirection, Error, Hal, PAGE_SIZE, PhysAddr};

pub const SIZE_MAX: u64 = 1 << 1;
pub const SEG_MAX: u64 = 1 << 2;
pub const READ_ONLY: u64 = 1 << 5;
pub const BLK_SIZE: u64 = 1 << 6;
pub const FLUSH: u64 = 1 << 9;
pub const INDIRECT_DESC: u64 = 1 << 28;
pub const VERSION_1: u64 = 1 << 32;
pub const ACCESS_PLATFORM: u64 = 1 << 33;
pub const ORDER_PLATFORM: u64 = 1 << 36;
const HAS_NEXT: u16 = 1;
const DEVICE_WRITES: u16 = 2;
const INDIRECT: u16 = 4;
const NO_INTERRUPT: u16 = 1;

#[derive(Default)]
pub struct State {
    pub offered: u64,
    /// The features without which it refuses the driver.
    pub required: u64,
    pub size_max: u32,
    pub seg_max: u32,
    pub blk_size: u32,
    pub bytes: Vec<u8>,
    /// The status of every request.
    pub answer: u8,
    /// Whether requests stay `pending` until `finish`.
    pub is_paused: bool,
    pub pending: Vec<u16>,
    /// Each finished request's type and data segments.
    pub log: Vec<(u32, usize)>,
    pub notifications: usize,
    pub breaches: Vec<&'static str>,
    pub status: DeviceStatus,
    accepted: u64,
    /// The reads of the status that a reset still takes.
    resetting: u8,
    pub interrupt: InterruptStatus,
    queue_len: u16,
    /// The descriptors, the driver's ring and the device's.
    areas: [PhysAddr; 3],
    seen: u16,
}

fn at<T>(address: PhysAddr, offset: usize) -> *mut T {
    ptr::with_exposed_provenance_mut(address as usize + offset)
}

impl State {
    pub fn fail(&mut self) {
        self.status |= DeviceStatus::DEVICE_NEEDS_RESET;
        self.interrupt |= InterruptStatus::DEVICE_CONFIGURATION_INTERRUPT;
    }

    pub fn resize(&mut self, len: usize) {
        self.bytes.resize(len, 0);
        self.interrupt |= InterruptStatus::DEVICE_CONFIGURATION_INTERRUPT;
    }

    /// Serves the pending requests, the newest first.
    pub fn finish(&mut self) {
        while let Some(head) = self.pending.pop() {
            self.serve(head);
            let index = at::<u16>(self.areas[2], 2);
            // SAFETY: the ring is the device's to write, and the tests keep the driver off it meanwhile.
            unsafe {
                let slot = usize::from(*index % self.queue_len);
                *at(self.areas[2], 4 + 8 * slot) = u32::from(head);
                *index = (*index).wrapping_add(1);
            }
            // SAFETY: as above.
            if unsafe { *at::<u16>(self.areas[1], 0) } & NO_INTERRUPT == 0 {
                self.interrupt |= InterruptStatus::QUEUE_INTERRUPT;
            }
        }
    }

    fn require(&mut self, is_kept: bool, breach: &'static str) {
        self.breaches.extend((!is_kept).then_some(breach));
    }

    /// A request's buffers, and whether the device may write each.
    fn chain(&mut self, head: u16) -> (Vec<*mut [u8]>, Vec<bool>) {
        let (mut table, mut table_len) = (self.areas[0], usize::from(self.queue_len));
        let (mut chain, mut next) = ((Vec::new(), Vec::new()), Some(head));
        while let Some(index) = next {
            assert!(usize::from(index) < table_len, "a chain leaves its table");
            // SAFETY: the driver has handed over this descriptor.
            let (address, len, flags, link): (u64, u32, u16, u16) = unsafe {
                let offset = 16 * usize::from(index);
                (
                    *at(table, offset),
                    *at(table, offset + 8),
                    *at(table, offset + 12),
                    *at(table, offset + 14),
                )
            };
            if flags & INDIRECT != 0 {
                self.require(self.accepted & INDIRECT_DESC != 0, "tables were not agreed");
                self.require(table == self.areas[0], "a table names a table");
                self.require(flags & HAS_NEXT == 0, "a chain goes on after its table");
                (table, table_len, next) = (address, len as usize / 16, Some(0));
                continue;
            }
            chain.0.push(ptr::slice_from_raw_parts_mut(at::<u8>(address, 0), len as usize));
            chain.1.push(flags & DEVICE_WRITES != 0);
            next = (flags & HAS_NEXT != 0).then_some(link);
        }
        self.require(chain.0.len() <= self.queue_len.into(), "a chain is longer than the queue");
        chain
    }

    fn serve(&mut self, head: u16) {
        let (chain, is_writable) = self.chain(head);
        let [header, data @ .., status] = &chain[..] else { panic!("a request has no status") };
        // SAFETY: the driver has handed over these buffers.
        let [kind, sector] = unsafe { header.cast::<[u64; 2]>().read_unaligned() };
        let expected = (0..chain.len()).map(|at| at == chain.len() - 1 || at != 0 && kind == 0);
        self.require(expected.eq(is_writable), "a buffer has the wrong direction");
        let seg_max = if self.accepted & SEG_MAX != 0 { self.seg_max.max(1) } else { 1 };
        self.require(data.len() <= seg_max as usize, "too many segments");
        self.require(kind != 4 || self.accepted & FLUSH != 0, "a flush was not agreed");
        let mut position = sector as usize * 512;
        let (len, block) = (data.iter().map(|segment| segment.len()).sum(), self.blk_size.max(512));
        let is_aligned = [position, len].iter().all(|bytes| bytes.is_multiple_of(block as usize));
        self.require(is_aligned, "a request covers part of a block");
        for &segment in data {
            let (len, limit) = (segment.len(), self.size_max as usize);
            self.require(limit == 0 || len <= limit, "a segment is too long");
            self.require(
                limit < 1024 || position.is_multiple_of(1024),
                "a segment starts inside a block",
            );
            let Some(stored) = self.bytes.get_mut(position..position + len) else {
                return self.breaches.push("a request runs past the end");
            };
            match (kind, self.answer) {
                // SAFETY: as above.
                (0, 0) => unsafe { &mut *segment }.copy_from_slice(stored),
                // SAFETY: as above.
                (1, 0) => stored.copy_from_slice(unsafe { &*segment }),
                _ => {}
            }
            position += len;
        }
        // SAFETY: as above.
        unsafe { status.cast::<u8>().write(self.answer) };
        self.log.push((kind as u32, data.len()));
    }
}

pub struct Fake(Mutex<State>);

impl Fake {
    pub fn new(offered: u64, set_up: impl FnOnce(&mut State)) -> Self {
        let bytes = (0..100 * 4096 + 1024).map(|position| (position % 251) as u8).collect();
        let mut state = State { offered: offered | VERSION_1, bytes, ..State::default() };
        set_up(&mut state);
        Self(Mutex::new(state))
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }
}

impl Transport for &Fake {
    fn device_type(&self) -> DeviceType {
        DeviceType::Block
    }

    fn read_device_features(&mut self) -> u64 {
        self.lock().offered
    }

    fn write_driver_features(&mut self, features: u64) {
        self.lock().accepted = features;
    }

    fn max_queue_size(&mut self, _queue: u16) -> u32 {
        128
    }

    fn notify(&mut self, _queue: u16) {
        let state = &mut *self.lock();
        state.notifications += 1;
        state.require(state.status.contains(DeviceStatus::DRIVER_OK), "it is not running");
        // SAFETY: the driver holds its lock while it notifies, so its ring is at rest.
        while state.seen != unsafe { *at(state.areas[1], 2) } {
            let slot = usize::from(state.seen % state.queue_len);
            // SAFETY: as above.
            state.pending.push(unsafe { *at(state.areas[1], 4 + 2 * slot) });
            state.seen = state.seen.wrapping_add(1);
        }
        if !state.is_paused {
            state.finish();
        }
    }

    fn get_status(&self) -> DeviceStatus {
        let mut state = self.lock();
        state.resetting = state.resetting.saturating_sub(1);
        if state.resetting > 0 { DeviceStatus::ACKNOWLEDGE } else { state.status }
    }

    fn set_status(&mut self, mut status: DeviceStatus) {
        let state = &mut *self.lock();
        state.require(state.resetting == 0, "a reset was not waited for");
        state.require(status.is_empty() || status.contains(state.status), "a bit was cleared");
        if status.is_empty() {
            state.resetting = 3;
            state.pending.clear();
        }
        if state.accepted & state.required != state.required {
            status.remove(DeviceStatus::FEATURES_OK);
        }
        state.status = status;
    }

    fn set_guest_page_size(&mut self, _size: u32) {}

    fn requires_legacy_layout(&self) -> bool {
        false
    }

    fn queue_set(&mut self, _queue: u16, len: u32, table: u64, driver: u64, device: u64) {
        let mut state = self.lock();
        (state.queue_len, state.areas) = (len as u16, [table, driver, device]);
    }

    fn queue_unset(&mut self, _queue: u16) {
        let state = &mut *self.lock();
        state.require(state.status.is_empty() && state.resetting == 0, "a live queue was freed");
    }

    fn queue_used(&mut self, _queue: u16) -> bool {
        false
    }

    fn ack_interrupt(&mut self) -> InterruptStatus {
        core::mem::take(&mut self.lock().interrupt)
    }

    fn read_config_generation(&self) -> u32 {
        0
    }

    fn read_config_space<T>(&self, offset: usize) -> Result<T, Error> {
        let state = self.lock();
        let config =
            [state.bytes.len() as u32 / 512, 0, state.size_max, state.seg_max, 0, state.blk_size];
        // SAFETY: the words are 24 bytes.
        let bytes = unsafe { slice::from_raw_parts(config.as_ptr().cast::<u8>(), 24) };
        // SAFETY: the trait's bounds make any bytes a valid `T`.
        Ok(unsafe { bytes[offset..][..size_of::<T>()].as_ptr().cast::<T>().read_unaligned() })
    }

    fn write_config_space<T>(&mut self, _offset: usize, _value: T) -> Result<(), Error> {
        Err(Error::Unsupported)
    }
}

std::thread_local! {
    /// The buffers that this thread has shared, less those that it has unshared.
    pub static SHARED: Cell<isize> = const { Cell::new(0) };
    pub static LAST_DIRECTION: Cell<Option<BufferDirection>> = const { Cell::new(None) };
}

/// The device sees memory where the host does.
pub struct Host;

fn layout(pages: usize) -> Layout {
    Layout::from_size_align(pages * PAGE_SIZE, PAGE_SIZE).unwrap()
}

// SAFETY: its pages are zeroed, aligned, and from the allocator.
unsafe impl Hal for Host {
    fn dma_alloc(pages: usize, _: BufferDirection) -> (PhysAddr, NonNull<u8>) {
        // SAFETY: a queue takes at least a page.
        let start = NonNull::new(unsafe { alloc::alloc_zeroed(layout(pages)) }).unwrap();
        (start.as_ptr().expose_provenance() as PhysAddr, start)
    }

    unsafe fn dma_dealloc(_: PhysAddr, start: NonNull<u8>, pages: usize) -> i32 {
        // SAFETY: the caller vouches that they came from `dma_alloc`.
        unsafe { alloc::dealloc(start.as_ptr(), layout(pages)) };
        0
    }

    unsafe fn mmio_phys_to_virt(_: PhysAddr, _: usize) -> NonNull<u8> {
        unreachable!("only the PCI transport has registers to map")
    }

    unsafe fn share(buffer: NonNull<[u8]>, direction: BufferDirection) -> PhysAddr {
        SHARED.set(SHARED.get() + 1);
        LAST_DIRECTION.set(Some(direction));
        buffer.as_ptr().expose_provenance() as PhysAddr
    }

    unsafe fn unshare(address: PhysAddr, buffer: NonNull<[u8]>, _: BufferDirection) {
        assert_eq!(address, buffer.addr().get() as PhysAddr);
        SHARED.set(SHARED.get() - 1);
    }
}
