//! The device's life: starting it, learning its limits, and noticing that it has failed.

use virtio_drivers::queue::VirtQueue;
use virtio_drivers::transport::{DeviceStatus, DeviceType, Transport};
use virtio_drivers::{Error, Hal, PAGE_SIZE};

use super::{QUEUE, SECTOR};

const CONFIG_CAPACITY: usize = 0;
const CONFIG_SIZE_MAX: usize = 8;
const CONFIG_SEG_MAX: usize = 12;

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub struct Features: u64 {
        const SIZE_MAX = 1 << 1;
        const SEG_MAX = 1 << 2;
        const READ_ONLY = 1 << 5;
        const FLUSH = 1 << 9;
        const VERSION_1 = 1 << 32;
        /// A device behind an IOMMU insists on it. Every buffer passes through `Hal::share`.
        const ACCESS_PLATFORM = 1 << 33;
    }
}

/// What the device said of itself when it started.
pub struct Limits {
    pub features: Features,
    pub sectors: u64,
    pub max_segments: usize,
    /// A power of two, so that pieces of a page end where the disk's blocks do.
    pub max_segment_len: usize,
}

pub struct Channel<H: Hal, T: Transport, const DESCRIPTORS: usize> {
    pub transport: T,
    pub queue: VirtQueue<H, DESCRIPTORS>,
    /// The device failed and has been reset, so it touches no buffer and finishes no request.
    pub is_broken: bool,
    polls: u8,
}

impl<H: Hal, T: Transport, const DESCRIPTORS: usize> Channel<H, T, DESCRIPTORS> {
    /// Follows section 3.1.1.
    pub fn start(mut transport: T) -> Result<(Self, Limits), Error> {
        if transport.device_type() != DeviceType::Block {
            return Err(Error::Unsupported);
        }
        let features = negotiate(&mut transport)?;
        let limits = transport.read_consistent(|| read_limits(&transport, features))?;
        let queue = VirtQueue::new(&mut transport, QUEUE, false, false)?;
        transport.finish_init();
        Ok((Self { transport, queue, is_broken: false, polls: 0 }, limits))
    }

    /// Gives up on a device that asks for a reset, since its requests may never end (section 2.1.1).
    pub fn check_status(&mut self) {
        if self.transport.get_status().contains(DeviceStatus::DEVICE_NEEDS_RESET) {
            reset(&mut self.transport);
            self.is_broken = true;
        }
    }

    /// Whether a wait for the queue is over. A poller gets no interrupt when the device fails, so
    /// every 256th call pays for reading its status.
    pub fn poll(&mut self, is_ready: impl FnOnce(&VirtQueue<H, DESCRIPTORS>) -> bool) -> bool {
        self.polls = self.polls.wrapping_add(1);
        if self.polls == 0 {
            self.check_status();
        }
        self.is_broken || is_ready(&self.queue)
    }
}

impl<H: Hal, T: Transport, const DESCRIPTORS: usize> Drop for Channel<H, T, DESCRIPTORS> {
    /// The device must let go of the queue before its memory is freed.
    fn drop(&mut self) {
        reset(&mut self.transport);
        self.transport.queue_unset(QUEUE);
    }
}

/// A reset is over only when the status reads as 0 (section 2.4).
fn reset(transport: &mut impl Transport) {
    transport.set_status(DeviceStatus::empty());
    while !transport.get_status().is_empty() {
        core::hint::spin_loop();
    }
}

/// `Transport::begin_init` neither waits for its reset nor checks that the device agrees.
fn negotiate(transport: &mut impl Transport) -> Result<Features, Error> {
    reset(transport);
    let found = DeviceStatus::ACKNOWLEDGE | DeviceStatus::DRIVER;
    transport.set_status(found);
    let features = Features::from_bits_truncate(transport.read_device_features());
    transport.write_driver_features(features.bits());
    if transport.requires_legacy_layout() {
        transport.set_guest_page_size(PAGE_SIZE as u32);
        return Ok(features);
    }
    transport.set_status(found | DeviceStatus::FEATURES_OK);
    let agrees = transport.get_status().contains(DeviceStatus::FEATURES_OK);
    agrees.then_some(features).ok_or(Error::Unsupported)
}

fn read_limits(transport: &impl Transport, features: Features) -> Result<Limits, Error> {
    let word = |offset| transport.read_config_space::<u32>(offset).map(u32::from_le);
    let offered = |feature, offset| if features.contains(feature) { word(offset) } else { Ok(0) };
    let size_max = match offered(Features::SIZE_MAX, CONFIG_SIZE_MAX)? {
        0 => u32::MAX,
        size if (size as usize) < SECTOR => return Err(Error::Unsupported),
        size => size,
    };
    Ok(Limits {
        features,
        sectors: u64::from(word(CONFIG_CAPACITY)?) | u64::from(word(CONFIG_CAPACITY + 4)?) << 32,
        // Linux sends one segment to a device that names no limit, so no more can be relied on.
        max_segments: offered(Features::SEG_MAX, CONFIG_SEG_MAX)?.max(1) as usize,
        max_segment_len: 1 << size_max.ilog2(),
    })
}
