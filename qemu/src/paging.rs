//! The glue between this kernel and `pageclock`: a `Platform`, a `Machine` and a page daemon. The
//! `Device` is in `disks.rs`, and `Process::fault` makes the one call into the pager.

use core::ptr::{self, NonNull};
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;

use pageclock::pager::Shootdown;
use pageclock::platform::Platform;
use pageclock::policy::AnyPolicy;
use pageclock::{ConfigError, Layout, PageCache};
use pageclock_x86_64::{Machine, PageTables};
use x86_64::PhysAddr;
use x86_64::structures::paging::PhysFrame;

use crate::disks::{self, Disks};
use crate::machine::cpu;
use crate::meter::{self, Metered};
use crate::process::Process;
use crate::{memory, scheduler, tlb};

/// The pages that the daemon writes before it lets other threads run.
const CLEANING_BUDGET: usize = 32;

pub type Pager = pageclock::pager::Pager<
    'static,
    &'static Disks,
    Metered<PageTables<Kernel>>,
    Metered<AnyPolicy>,
    Kernel,
>;

/// # Safety
///
/// No pager that was built earlier is still in use, or has anything mapped.
pub unsafe fn build(
    policy: AnyPolicy,
    frames: usize,
    processes: usize,
    reads_ahead: bool,
) -> Result<Pager, ConfigError> {
    let layout = Layout::new(frames)
        .cpus(memory::header().cpus as usize)
        .mappings_per_frame(processes.min(15));
    PageCache::builder(disks::get())
        .policy(Metered(policy))
        .platform(Kernel)
        .layout(layout)
        .read_ahead(if reads_ahead { usize::MAX } else { 0 })
        // SAFETY: the caller vouches that the last pager is done with this memory.
        .build_pager(Metered(PageTables::new(Kernel)), unsafe { memory::for_cache() })
}

pub struct Kernel;

/// Interrupts are always off in the kernel, so `critical` has nothing to do.
impl Platform for Kernel {
    fn pause(&self, _attempt: u32) {
        scheduler::yield_cpu();
    }

    fn wait(&self, channel: usize, is_over: impl Fn() -> bool) {
        scheduler::sleep(channel, is_over);
    }

    fn wake(&self, channel: usize) {
        scheduler::wake(channel);
    }

    fn cpu(&self) -> usize {
        cpu::number()
    }

    fn virtual_time(&self, owner: u16) -> Option<u64> {
        Some(Process::get(owner.into()).virtual_time())
    }
}

// SAFETY: memory is mapped to itself, `allocate_table` gives zeroed pages of their own, and
// `tlb::shoot_down` returns only when no CPU can use a revoked entry.
unsafe impl Machine for Kernel {
    fn physical_address(&self, page: NonNull<u8>) -> PhysAddr {
        PhysAddr::new(page.as_ptr().expose_provenance() as u64)
    }

    fn table_address(&self, table: PhysFrame) -> NonNull<u8> {
        let address = table.start_address().as_u64() as usize;
        NonNull::new(ptr::with_exposed_provenance_mut(address)).expect("no table is at address 0")
    }

    fn allocate_table(&self) -> Option<PhysFrame> {
        memory::allocate_table()
    }

    fn shoot_down(&self, stale: &Shootdown<PhysFrame>) {
        meter::replacement(|| tlb::shoot_down(stale));
    }
}

/// The scheduler's lock orders it, in `sleep` and `wake`.
static DAEMON_HAS_WORK: AtomicBool = AtomicBool::new(false);

pub fn rouse_daemon() {
    if !DAEMON_HAS_WORK.swap(true, Relaxed) {
        scheduler::wake(scheduler::channel(&DAEMON_HAS_WORK));
    }
}

/// Writes dirty pages before a fault has to, for as long as `is_needed`.
pub fn run_daemon(pager: &Pager, is_needed: impl Fn() -> bool) {
    loop {
        scheduler::sleep(scheduler::channel(&DAEMON_HAS_WORK), || {
            DAEMON_HAS_WORK.swap(false, Relaxed)
        });
        if !is_needed() {
            return;
        }
        // A page that fails stays dirty, and the last sync reports it.
        while pager.clean(CLEANING_BUDGET) == Ok(CLEANING_BUDGET) {
            scheduler::yield_cpu();
        }
    }
}
