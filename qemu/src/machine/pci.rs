//! Finding the virtio disks. The firmware has already given them addresses and interrupt lines.

use core::ptr::{self, NonNull};

use virtio_drivers::transport::DeviceType;
use virtio_drivers::transport::pci::bus::{Command, ConfigurationAccess, DeviceFunction, PciRoot};
use virtio_drivers::transport::pci::{PciTransport, virtio_device_type};
use virtio_drivers::{BufferDirection, Hal, PhysAddr};
use x86_64::instructions::port::Port;

use super::{DISK, apic};
use crate::memory;

const CONFIG_ADDRESS: u16 = 0xcf8;
const CONFIG_DATA: u16 = 0xcfc;
const INTERRUPT_LINE: u8 = 0x3c;

/// The virtio disks in the order of their slots, each with its interrupt sent to this CPU.
pub fn disks() -> impl Iterator<Item = PciTransport> {
    let mut root = PciRoot::new(Ports);
    let is_disk = |(_, info): &_| virtio_device_type(info) == Some(DeviceType::Block);
    root.enumerate_bus(0).filter(is_disk).map(move |(function, _)| {
        root.set_command(function, Command::MEMORY_SPACE | Command::BUS_MASTER);
        apic::route(Ports.read_word(function, INTERRUPT_LINE) as u8, DISK);
        PciTransport::new::<Identity, _>(&mut root, function).expect("QEMU's disks are virtio 1.0")
    })
}

/// Configuration space through I/O ports. Only the first CPU uses it, while it boots.
struct Ports;

fn select(DeviceFunction { bus, device, function }: DeviceFunction, offset: u8) -> Port<u32> {
    let address = u32::from_be_bytes([0x80, bus, device << 3 | function, offset]);
    // SAFETY: it only selects a register.
    unsafe { Port::new(CONFIG_ADDRESS).write(address) };
    Port::new(CONFIG_DATA)
}

impl ConfigurationAccess for Ports {
    fn read_word(&self, function: DeviceFunction, offset: u8) -> u32 {
        // SAFETY: reading configuration space has no effect.
        unsafe { select(function, offset).read() }
    }

    fn write_word(&mut self, function: DeviceFunction, offset: u8, word: u32) {
        // SAFETY: the driver writes only its own device's registers.
        unsafe { select(function, offset).write(word) };
    }

    unsafe fn unsafe_clone(&self) -> Self {
        Self
    }
}

/// Devices see memory where the kernel does.
pub struct Identity;

// SAFETY: the first 4 GiB are mapped to themselves, and `allocate` gives zeroed pages of their own.
unsafe impl Hal for Identity {
    fn dma_alloc(pages: usize, _: BufferDirection) -> (PhysAddr, NonNull<u8>) {
        let start = memory::allocate(pages).expect("the heap has room for the queues");
        (start.addr().get() as PhysAddr, start)
    }

    unsafe fn dma_dealloc(_: PhysAddr, _: NonNull<u8>, _: usize) -> i32 {
        0
    }

    unsafe fn mmio_phys_to_virt(address: PhysAddr, _: usize) -> NonNull<u8> {
        assert!(address < 1 << 32, "a device's registers are above 4 GiB");
        NonNull::new(ptr::with_exposed_provenance_mut(address as usize)).expect("a BAR is not 0")
    }

    unsafe fn share(buffer: NonNull<[u8]>, _: BufferDirection) -> PhysAddr {
        buffer.as_ptr().expose_provenance() as PhysAddr
    }

    unsafe fn unshare(_: PhysAddr, _: NonNull<[u8]>, _: BufferDirection) {}
}
