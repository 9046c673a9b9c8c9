//! What the kernel has granted: the device's registers, memory for its queue, and a table of requests.

use core::ptr::{self, NonNull};
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use pageclock::device::{VirtioDisk, VirtioRequest};
use pageclock::platform::Spin;
use pageclock_kernel_abi::calls::{CONFIGURATION_WORDS, Call, Device};
use pageclock_kernel_abi::layout::{DMA, DMA_PAGES, REGISTERS, REQUESTS};
use pageclock_kernel_abi::protocol::PAGE_SIZE;
use pageclock_kernel_abi::requests::{Operation, Request, Table};
use pageclock_kernel_abi::sys;
use spin::Once;
use virtio_drivers::transport::pci::PciTransport;
use virtio_drivers::transport::pci::bus::{ConfigurationAccess, DeviceFunction, PciRoot};
use virtio_drivers::{BufferDirection, Error, Hal, PhysAddr};

/// The bits of a memory BAR that are not its address.
const BAR_FLAGS: u32 = 0xf;

static DEVICE: Once<Device> = Once::new();

/// Its queue is as long as QEMU's, by default.
pub type Disk = VirtioDisk<Granted, PciTransport, Spin, 256>;

pub fn start_disk() -> Disk {
    Disk::new(transport(), Spin)
        .unwrap_or_else(|error| sys::abort(format_args!("its disk does not start: {error}")))
}

/// Starts the request in a slot that the kernel has handed over. `answer` is given that slot.
pub fn start_request(
    disk: &Disk,
    slot: u16,
    answer: fn(usize, Result<(), Error>),
) -> Result<(), Error> {
    // SAFETY: the kernel has mapped the table there, and it is all atomic.
    let table = unsafe { pointer(REQUESTS).cast::<Table>().as_ref() };
    let Request { operation, first_page, frames } = table.get(slot);
    let request = match operation {
        Operation::Read => VirtioRequest::Read { first: first_page, pages: &frames },
        Operation::Write => VirtioRequest::Write { first: first_page, pages: &frames },
        Operation::Flush => VirtioRequest::Flush,
    };
    // SAFETY: the kernel keeps the frames until it has the answer, or has reset the device.
    unsafe { disk.start_request(request, slot.into(), answer) }
}

fn transport() -> PciTransport {
    sys::call(Call::DescribeDevice, []);
    let mailbox = sys::mailbox();
    DEVICE.call_once(|| Device::from_words(mailbox.words()));
    let half = |index: usize| (mailbox.word(Device::WORDS + index / 2) >> (index % 2 * 32)) as u32;
    let mut root = PciRoot::new(Configuration(core::array::from_fn(half)));
    PciTransport::new::<Granted, _>(&mut root, DeviceFunction { bus: 0, device: 0, function: 0 })
        .unwrap_or_else(|error| sys::abort(format_args!("its disk cannot be used: {error}")))
}

/// A copy of the function's configuration space.
#[derive(Clone)]
struct Configuration([u32; 2 * CONFIGURATION_WORDS]);

impl ConfigurationAccess for Configuration {
    fn read_word(&self, _: DeviceFunction, offset: u8) -> u32 {
        self.0[usize::from(offset / 4)]
    }

    /// A BAR is sized by writing ones to it, of which those below its size do not stay.
    fn write_word(&mut self, _: DeviceFunction, offset: u8, word: u32) {
        let (place, device) = (&mut self.0[usize::from(offset / 4)], DEVICE.wait());
        let is_sizing = word == u32::MAX && u64::from(*place & !BAR_FLAGS) == device.registers;
        *place =
            if is_sizing { !(device.registers_len as u32 - 1) | *place & BAR_FLAGS } else { word };
    }

    unsafe fn unsafe_clone(&self) -> Self {
        self.clone()
    }
}

fn pointer(address: usize) -> NonNull<u8> {
    NonNull::new(ptr::with_exposed_provenance_mut(address)).expect("nothing is granted at 0")
}

pub struct Granted;

// SAFETY: the kernel has mapped the registers and the DMA pages where `layout` says. Those are zeroed
// and contiguous, and each is given out once.
unsafe impl Hal for Granted {
    fn dma_alloc(pages: usize, _: BufferDirection) -> (PhysAddr, NonNull<u8>) {
        /// It publishes nothing, so it has no partner.
        static USED: AtomicUsize = AtomicUsize::new(0);
        let first = USED.fetch_add(pages, Relaxed);
        assert!(first + pages <= DMA_PAGES, "the disk needs more DMA memory than it has");
        (DEVICE.wait().dma + (first * PAGE_SIZE) as u64, pointer(DMA + first * PAGE_SIZE))
    }

    unsafe fn dma_dealloc(_: PhysAddr, _: NonNull<u8>, _: usize) -> i32 {
        0
    }

    unsafe fn mmio_phys_to_virt(address: PhysAddr, len: usize) -> NonNull<u8> {
        let offset = address.wrapping_sub(DEVICE.wait().registers);
        assert!(offset.saturating_add(len as u64) <= DEVICE.wait().registers_len);
        pointer(REGISTERS + offset as usize)
    }

    unsafe fn share(_: NonNull<[u8]>, _: BufferDirection) -> PhysAddr {
        unreachable!("the server knows frames only by their physical addresses")
    }

    unsafe fn unshare(_: PhysAddr, _: NonNull<[u8]>, _: BufferDirection) {}
}
