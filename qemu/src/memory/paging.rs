//! What `pageclock` needs of a kernel: a `Device`, a `Platform` and a `Machine`, and a pager built
//! from them. `address_space.rs` then calls that pager, to map pages and to serve faults.

use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};

use pageclock::device::Device;
use pageclock::pager::{Mmu, Pager, Shootdown};
use pageclock::platform::Platform;
use pageclock::policy::Policy;
use pageclock::{ConfigError, Layout, ObjectId, PageCache, PageId};
use pageclock_kernel_abi::calls::Settings;
use pageclock_kernel_abi::layout::{DATA_DISK, DISKS, SWAP_DISK};
use pageclock_kernel_abi::protocol::{MAX_FAMILY, MAX_PROCESSES, PAGE_SIZE};
use pageclock_x86_64::Machine;
use x86_64::PhysAddr;
use x86_64::structures::paging::PhysFrame;

use super::clock;
use super::disks::{self, Description, DiskError};
use crate::machine::{cpu, frames, plan, tlb};
use crate::thread::{self, channel};

/// The data disk, and swap.
pub struct Disks([Description; DISKS]);

impl Disks {
    /// Waits for their servers.
    pub fn find() -> Self {
        Self(core::array::from_fn(disks::describe))
    }
}

impl Device for Disks {
    type Error = DiskError;

    fn size(&self, object: ObjectId) -> u64 {
        self.0[disks::disk_of(object)].bytes
    }

    fn disk_of(&self, object: ObjectId) -> usize {
        disks::disk_of(object)
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), DiskError> {
        disks::read(first, pages)
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), DiskError> {
        disks::write(first, pages)
    }

    fn flush(&self) -> Result<(), DiskError> {
        disks::flush()
    }

    fn max_transfer(&self) -> usize {
        self.0[if self.0[SWAP_DISK].bytes == 0 { DATA_DISK } else { SWAP_DISK }].max_transfer
    }

    fn max_transfer_of(&self, disk: usize) -> usize {
        self.0[disk].max_transfer
    }

    fn is_read_only(&self, object: ObjectId) -> bool {
        self.0[disks::disk_of(object)].is_read_only
    }
}

/// Interrupts are always off in the kernel, so `critical` has nothing to do.
pub struct Threads;

impl Platform for Threads {
    fn pause(&self, _attempt: u32) {
        thread::yield_cpu();
    }

    fn wait(&self, channel: usize, is_over: impl Fn() -> bool) {
        channel::sleep(channel, is_over);
    }

    fn wake(&self, channel: usize) {
        channel::wake(channel);
    }

    fn cpu(&self) -> usize {
        cpu::number()
    }

    fn virtual_time(&self, owner: u16) -> Option<u64> {
        Some(clock::virtual_time(owner.into()))
    }
}

pub struct Pc;

// SAFETY: memory is mapped to itself, `frames::allocate` gives zeroed pages of their own, and
// `tlb::shoot_down` returns only when no other CPU can use a revoked entry.
unsafe impl Machine for Pc {
    fn physical_address(&self, page: NonNull<u8>) -> PhysAddr {
        PhysAddr::new(page.as_ptr().expose_provenance() as u64)
    }

    fn table_address(&self, table: PhysFrame) -> NonNull<u8> {
        let address = table.start_address().as_u64() as usize;
        NonNull::new(ptr::with_exposed_provenance_mut(address)).expect("no table is at address 0")
    }

    fn allocate_table(&self) -> Option<PhysFrame> {
        frames::allocate().map(|table| PhysFrame::containing_address(PhysAddr::new(table as u64)))
    }

    fn shoot_down(&self, stale: &Shootdown<PhysFrame>) {
        pageclock_x86_64::flush_this_cpu(stale);
        tlb::shoot_down(stale);
    }
}

/// Builds a pager over the disks, for some processes. `cache.rs` passes it [`Threads`] and the page
/// tables of a [`Pc`].
pub fn build<U: Mmu, P: Policy, T: Platform>(
    (mut disks, settings): (Disks, Settings),
    tables: U,
    policy: P,
    platform: T,
    memory: &'static mut [MaybeUninit<u8>],
) -> Result<Pager<'static, Disks, U, P, T>, ConfigError> {
    let swap = &mut disks.0[SWAP_DISK].bytes;
    let (frames, swap_pages) =
        (settings.frames as u32, settings.swap_pages.min(*swap / PAGE_SIZE as u64));
    *swap = swap_pages * PAGE_SIZE as u64;
    let family = if swap_pages == 0 { 1 } else { MAX_FAMILY as u64 };
    let processes = settings.processes.saturating_mul(family).clamp(1, MAX_PROCESSES as u64);
    let layout = Layout::new(frames as usize)
        .cpus(plan::header().cpus as usize)
        // The last disk needs no number: it is all the rest.
        .disks(if swap_pages == 0 { DATA_DISK } else { SWAP_DISK })
        .mappings_per_frame(processes.min(15) as usize)
        .private_pages(frames as usize + swap_pages as usize)
        .locked_pages(frames as usize / 2);
    PageCache::builder(disks)
        .policy(policy)
        .platform(platform)
        .layout(layout)
        .read_ahead(if settings.reads_ahead != 0 { usize::MAX } else { 0 })
        .build_pager(tables, memory)
}
