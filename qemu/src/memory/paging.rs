//! What `pageclock` needs of a kernel: a `Device`, a `Platform` and a `Machine`, and a pager built
//! from them. `address_space.rs` then calls that pager, to map pages and to serve faults.

use core::ptr::{self, NonNull};

use pageclock::device::Device;
use pageclock::pager::{Mmu, Pager, SWAP, Shootdown};
use pageclock::platform::Platform;
use pageclock::policy::Policy;
use pageclock::{ConfigError, Layout, ObjectId, PageCache, PageId};
use pageclock_kernel_abi::calls::Settings;
use pageclock_kernel_abi::protocol::{MAX_FAMILY, MAX_PROCESSES, PAGE_SIZE, private_share};
use pageclock_x86_64::Machine;
use x86_64::PhysAddr;
use x86_64::structures::paging::PhysFrame;

use super::clock;
use super::disks::{self, DATA, Description, DiskError};
use crate::machine::{cpu, frames, plan, tlb};
use crate::thread::{self, channel};

impl Device for Description {
    type Error = DiskError;

    fn size(&self, object: ObjectId) -> u64 {
        if object == SWAP { plan::header().swap_pages * PAGE_SIZE as u64 } else { self.bytes }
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
        self.max_transfer
    }

    fn is_read_only(&self, object: ObjectId) -> bool {
        object == DATA && self.is_read_only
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

/// Builds a pager over the disk, for some processes. `cache.rs` passes it [`Threads`] and the page
/// tables of a [`Pc`].
///
/// # Safety
///
/// Any earlier pager has been dropped, and had nothing mapped: they share their memory.
pub unsafe fn build<U: Mmu, P: Policy, T: Platform>(
    disk: Description,
    tables: U,
    policy: P,
    platform: T,
    settings: Settings,
) -> Result<Pager<'static, Description, U, P, T>, ConfigError> {
    let (frames, swap_pages) = (settings.frames as u32, plan::header().swap_pages);
    let family = if swap_pages == 0 { 1 } else { MAX_FAMILY as u64 };
    let processes = settings.processes.saturating_mul(family).clamp(1, MAX_PROCESSES as u64);
    let layout = Layout::new(frames as usize)
        .cpus(plan::header().cpus as usize)
        .mappings_per_frame(processes.min(15) as usize)
        .private_pages(swap_pages.min(processes * private_share(frames.into())) as usize)
        .locked_pages(frames as usize / 2);
    PageCache::builder(disk)
        .policy(policy)
        .platform(platform)
        .layout(layout)
        .read_ahead(if settings.reads_ahead != 0 { usize::MAX } else { 0 })
        // SAFETY: the caller vouches that no other pager uses that memory.
        .build_pager(tables, unsafe { frames::for_cache() })
}
