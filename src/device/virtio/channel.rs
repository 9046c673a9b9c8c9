//! The device's life: starting it, learning its limits, and following its changes.

use virtio_drivers::transport::{DeviceStatus, DeviceType, InterruptStatus, Transport};
use virtio_drivers::{Error, Hal, PAGE_SIZE};

use super::dma::{Dma, ORDERS_HARDWARE, barrier};
use super::extent::SECTOR;
use super::owners::Owners;
use super::virtqueue::{FRAMING, MAX_SEGMENTS, QUEUE, Virtqueue};

const CONFIG_CAPACITY: usize = 0;
const CONFIG_SIZE_MAX: usize = 8;
const CONFIG_SEG_MAX: usize = 12;
const CONFIG_BLK_SIZE: usize = 20;

/// Reading a register traps to the host, so a poller seldom does.
const POLLS_PER_CHECK: u16 = 4096;

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub struct Features: u64 {
        const SIZE_MAX = 1 << 1;
        const SEG_MAX = 1 << 2;
        const READ_ONLY = 1 << 5;
        const BLK_SIZE = 1 << 6;
        const FLUSH = 1 << 9;
        const INDIRECT_DESC = 1 << 28;
        const VERSION_1 = 1 << 32;
        /// A device behind an IOMMU insists on it. Every buffer passes through `Hal::share`.
        const ACCESS_PLATFORM = 1 << 33;
        /// Real hardware insists on it.
        const ORDER_PLATFORM = 1 << 36;
    }
}

/// What the device said of itself when it started.
#[derive(Clone, Copy)]
pub struct Limits {
    pub features: Features,
    /// The logical block, a power of two. Every request covers whole ones.
    pub block_len: usize,
    pub max_segments: usize,
    /// A power of two.
    pub max_segment_len: usize,
}

pub struct Channel<H: Hal, T: Transport, const DESCRIPTORS: usize> {
    pub transport: T,
    pub queue: Virtqueue<H, DESCRIPTORS>,
    /// Once anything has asked to queue requests.
    pub owners: Option<Owners<H, DESCRIPTORS>>,
    /// The callers that wait for descriptors. While there are any, no queued request may take those.
    pub awaiting_room: u32,
    pub sectors: u64,
    /// The device failed and has been reset, so it touches no buffer and finishes no request.
    pub is_broken: bool,
    /// Room for one block, if a page could be smaller than that and nobody has taken it.
    pub spare_block: Option<Dma<H>>,
    pub wants_interrupts: bool,
    /// Whether `handle_interrupt` has ever been called.
    pub has_handler: bool,
    polls: u16,
}

impl<H: Hal, T: Transport, const DESCRIPTORS: usize> Channel<H, T, DESCRIPTORS> {
    /// Follows section 3.1.1.
    #[inline(always)]
    pub fn start(mut transport: T) -> Result<(Self, Limits), Error> {
        if transport.device_type() != DeviceType::Block {
            return Err(Error::Unsupported);
        }
        let parts = negotiate(&mut transport).and_then(|features| {
            let limits =
                transport.read_consistent(|| read_limits(&transport, features, DESCRIPTORS))?;
            let sectors = read_capacity(&transport)?;
            let spare_block = (limits.block_len > SECTOR).then(|| Dma::new(limits.block_len));
            Ok((limits, sectors, spare_block.transpose()?, Virtqueue::new(&mut transport)?))
        });
        let (limits, sectors, spare_block, queue) =
            parts.inspect_err(|_| add_status(&mut transport, DeviceStatus::FAILED))?;
        add_status(&mut transport, DeviceStatus::DRIVER_OK);
        Ok((
            Self {
                transport,
                queue,
                owners: None,
                awaiting_room: 0,
                sectors,
                is_broken: false,
                spare_block,
                wants_interrupts: true,
                has_handler: false,
                polls: 0,
            },
            limits,
        ))
    }

    /// Tells the device of the requests that it has yet to hear of.
    pub fn notify(&mut self) {
        if !self.is_broken && self.queue.should_notify() {
            self.transport.notify(QUEUE);
        }
    }

    /// Lowers the interrupt line, and follows a change of configuration. It gives up on a device
    /// that asks for a reset, since its requests may never end (section 2.1.1).
    pub fn acknowledge(&mut self) {
        let causes = self.transport.ack_interrupt();
        // Pairs with the device's store of the used index before its interrupt. Read early, that index
        // could miss a request whose interrupt this has just lowered.
        barrier();
        if !causes.contains(InterruptStatus::DEVICE_CONFIGURATION_INTERRUPT) {
            return;
        }
        if self.transport.get_status().contains(DeviceStatus::DEVICE_NEEDS_RESET) {
            reset(&mut self.transport);
            add_status(&mut self.transport, DeviceStatus::FAILED);
            self.is_broken = true;
        } else if let Ok(sectors) = read_capacity(&self.transport) {
            self.sectors = sectors;
        }
    }

    /// A request's status, once it is over. One that the device broke before answering has none.
    pub fn outcome(&self, head: u16) -> Option<Option<u8>> {
        let status = self.queue.status(head);
        (status.is_some() || self.is_broken).then_some(status)
    }

    /// Whether a waiter should ask the device for news. Nothing interrupts a poller when the device
    /// fails, so now and then it says yes.
    pub fn has_news(&mut self) -> bool {
        self.polls = (self.polls + 1) % POLLS_PER_CHECK;
        self.polls == 0 || self.queue.has_used()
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

/// A driver must clear no bit of the status (section 2.1.1).
fn add_status(transport: &mut impl Transport, bit: DeviceStatus) {
    transport.set_status(transport.get_status() | bit);
}

/// `Transport::begin_init` neither waits for its reset nor checks that the device agrees.
fn negotiate(transport: &mut impl Transport) -> Result<Features, Error> {
    reset(transport);
    add_status(transport, DeviceStatus::ACKNOWLEDGE);
    add_status(transport, DeviceStatus::DRIVER);
    let mut features = Features::from_bits_truncate(transport.read_device_features());
    if !ORDERS_HARDWARE {
        features.remove(Features::ORDER_PLATFORM);
    }
    transport.write_driver_features(features.bits());
    if transport.requires_legacy_layout() {
        transport.set_guest_page_size(PAGE_SIZE as u32);
        return Ok(features);
    }
    add_status(transport, DeviceStatus::FEATURES_OK);
    let agrees = transport.get_status().contains(DeviceStatus::FEATURES_OK);
    agrees.then_some(features).ok_or(Error::Unsupported)
}

fn read_word(transport: &impl Transport, offset: usize) -> Result<u32, Error> {
    transport.read_config_space(offset).map(u32::from_le)
}

fn read_capacity(transport: &impl Transport) -> Result<u64, Error> {
    let half = |offset| read_word(transport, CONFIG_CAPACITY + offset).map(u64::from);
    transport.read_consistent(|| Ok(half(0)? | half(4)? << 32))
}

fn read_limits(
    transport: &impl Transport,
    features: Features,
    descriptors: usize,
) -> Result<Limits, Error> {
    let offered = |feature, offset| match features.contains(feature) {
        true => read_word(transport, offset).map(|word| word as usize),
        false => Ok(0),
    };
    let block_len = offered(Features::BLK_SIZE, CONFIG_BLK_SIZE)?.max(SECTOR);
    let max_segment_len =
        1 << offered(Features::SIZE_MAX, CONFIG_SIZE_MAX)?.checked_ilog2().unwrap_or(31);
    // Linux sends one segment to a device that names no limit, so no more can be relied on.
    let most = MAX_SEGMENTS.min(descriptors - FRAMING);
    let segments = offered(Features::SEG_MAX, CONFIG_SEG_MAX)?.clamp(1, most);
    // A request must end where a block does.
    let max_segments = segments - segments % block_len.div_ceil(max_segment_len);
    if !block_len.is_power_of_two() || max_segment_len < SECTOR || max_segments == 0 {
        return Err(Error::Unsupported);
    }
    Ok(Limits { features, block_len, max_segments, max_segment_len })
}
