//! All the glue between this kernel and `pageclock`: a `Device`, a `Platform` and a `Machine`; then
//! building the pager, mapping, faults, and the page daemon.

use core::ops::Range;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU32};

use pageclock::device::Device;
use pageclock::pager::{Fault, FaultError, Region, Rights, SWAP, Shootdown};
use pageclock::platform::Platform;
use pageclock::policy::AnyPolicy;
use pageclock::{Error, Layout, ObjectId, PageCache, PageId};
use pageclock_kernel_abi::calls::Settings;
use pageclock_kernel_abi::mailbox::Text;
use pageclock_kernel_abi::protocol::{MAX_FAMILY, MAX_PROCESSES, PAGE_SIZE, private_share};
use pageclock_kernel_abi::text;
use pageclock_x86_64::{Machine, MapError, PageTables};
use spin::RwLock;
use spin::mutex::SpinMutex;
use x86_64::PhysAddr;
use x86_64::structures::paging::PhysFrame;

use super::clock;
use super::disks::{self, DATA, Description, DiskError};
use super::meter::{self, Metered};
use super::regions::Regions;
use crate::machine::space::Space;
use crate::machine::{cpu, frames, plan, tlb};
use crate::thread::{self, channel};

/// The pages that the daemon writes before it lets other threads run.
const CLEANING_BUDGET: usize = 32;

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
    fn relax(&self, _attempt: u32) {
        meter::await_lock();
    }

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

pub struct Pc {
    skips_shootdowns: bool,
}

// SAFETY: memory is mapped to itself, `frames::allocate` gives zeroed pages of their own, and
// `flush_others` returns only when no CPU can use a revoked entry. Skipping it is a test's sabotage.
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
        let is_stale =
            |space| stale.entries().is_none_or(|all| all.iter().any(|at| at.space == space));
        if !self.skips_shootdowns {
            tlb::flush_others(is_stale, stale.revokes_access());
        }
    }
}

pub type Pager = pageclock::pager::Pager<
    'static,
    Description,
    Metered<PageTables<Pc>>,
    Metered<AnyPolicy>,
    Threads,
>;

/// Its readers sleep. Its writer does not, and never waits for them without yielding.
static PAGER: RwLock<Option<Pager>> = RwLock::new(None);
/// A bit for each process that has mapped anything. It changes only under `PAGER`'s lock, which
/// orders it.
static USERS: AtomicU32 = AtomicU32::new(0);

pub fn with_pager<T>(work: impl FnOnce(&Pager) -> Result<T, Text>) -> Result<T, Text> {
    work(PAGER.read().as_ref().ok_or_else(|| text!("the cache has not been set up"))?)
}

/// Without a pager nothing is mapped, so there is nothing to take away.
fn if_set_up(work: impl FnOnce(&Pager)) {
    if let Some(pager) = &*PAGER.read() {
        work(pager);
    }
}

/// Replaces the pager, and returns the disk's pages.
pub fn configure(policy: AnyPolicy, settings: Settings) -> Result<u64, Text> {
    let disk = disks::describe().map_err(|error| text!("{error}"))?;
    let mut pager = loop {
        match PAGER.try_write() {
            Some(pager) => break pager,
            None => thread::yield_cpu(),
        }
    };
    if USERS.load(Relaxed) != 0 {
        return Err(text!("a process is using the cache"));
    }
    *pager = None;
    let (frames, swap_pages) = (settings.frames as u32, plan::header().swap_pages);
    let family = if swap_pages == 0 { 1 } else { MAX_FAMILY as u64 };
    let processes = settings.processes.saturating_mul(family).clamp(1, MAX_PROCESSES as u64);
    let layout = Layout::new(frames as usize)
        .cpus(plan::header().cpus as usize)
        .mappings_per_frame(processes.min(15) as usize)
        .private_pages(swap_pages.min(processes * private_share(frames.into())) as usize)
        .locked_pages(frames as usize / 2);
    let tables = PageTables::new(Pc { skips_shootdowns: settings.skips_shootdowns != 0 });
    let built = PageCache::builder(disk)
        .policy(Metered(policy))
        .platform(Threads)
        .layout(layout)
        .read_ahead(if settings.reads_ahead != 0 { usize::MAX } else { 0 })
        // SAFETY: the last pager has been dropped, and had nothing mapped.
        .build_pager(Metered(tables), unsafe { frames::for_cache() });
    *pager = Some(built.map_err(|error| text!("{error}; choose fewer frames"))?);
    Ok(disk.bytes.div_ceil(PAGE_SIZE as u64))
}

/// A task's address space. Only its process's one thread maps, unmaps and faults in it.
pub struct Memory {
    pub space: Space,
    owner: u16,
    pub regions: SpinMutex<Regions>,
}

impl Memory {
    pub fn new(task: usize) -> Self {
        Self { space: Space::new(), owner: task as u16, regions: SpinMutex::default() }
    }

    /// Adds the region that `at` makes of some free addresses, and returns the first of those.
    pub fn map(&self, pages: u64, at: impl FnOnce(Range<usize>) -> Region) -> Result<usize, Text> {
        with_pager(|_| {
            USERS.fetch_or(1 << self.owner, Relaxed);
            let address = self.regions.lock().insert(pages, at);
            address.ok_or_else(|| text!("there is no room to map {pages} pages"))
        })
    }

    /// Removes the mapping that holds `address`.
    pub fn unmap(&self, address: usize) -> Result<(), Text> {
        let addresses = self.regions.lock().remove(address);
        let addresses = addresses.ok_or_else(|| text!("nothing is mapped at {address:#x}"))?;
        if_set_up(|pager| pager.unmap(self.space.root(), addresses));
        Ok(())
    }

    pub fn unmap_all(&self) {
        *self.regions.lock() = Regions::default();
        if_set_up(|pager| {
            pager.unmap(self.space.root(), ..);
            USERS.fetch_and(!(1 << self.owner), Relaxed);
        });
    }

    /// Gives an empty space these regions. The two share each private page until one writes it.
    pub fn fork(&self, child: &Self) -> Result<(), Text> {
        with_pager(|pager| {
            USERS.fetch_or(1 << child.owner, Relaxed);
            *child.regions.lock() = self.regions.lock().clone();
            pager.fork(self.space.root(), child.space.root(), ..).map_err(|error| text!("{error}"))
        })
    }

    pub fn protect(&self, range: Range<usize>, rights: Rights) -> Result<(), Text> {
        self.regions.lock().change(range.clone(), |region| region.with_rights(rights))?;
        if_set_up(|pager| pager.protect(self.space.root(), range, rights));
        Ok(())
    }

    pub fn lock(&self, range: Range<usize>) -> Result<(), Text> {
        range.step_by(PAGE_SIZE).try_for_each(|address| {
            self.reach(address, "locked", |pager, space, region| {
                let page = region.split_at(address).1.split_at(address + PAGE_SIZE).0;
                // SAFETY: see `reach`.
                unsafe { pager.lock_region(space, &page) }
            })
        })
    }

    pub fn unlock(&self, range: Range<usize>) {
        if_set_up(|pager| pager.unlock(self.space.root(), range));
    }

    /// Serves a page fault, or says why the process must die.
    pub fn fault(&self, address: usize, access: Rights) -> Result<Fault, Text> {
        let verb = if access == Rights::EXECUTE { "jumped to" } else { "touched" };
        self.reach(address, verb, |pager, space, region| {
            // SAFETY: see `reach`.
            let fault = unsafe { pager.handle_fault(space, region, address, access) }?;
            let has_work = access == Rights::WRITE && pager.needs_cleaning();
            if has_work && !DAEMON_HAS_WORK.swap(true, Relaxed) {
                channel::wake(DAEMON_HAS_WORK.as_ptr().addr());
            }
            Ok(fault)
        })
    }

    /// Copies from the process's memory, within one page.
    pub fn load(&self, address: usize, bytes: &mut [u8]) -> Result<(), Text> {
        self.reach(address, "passed", |pager, space, region| {
            // SAFETY: see `reach`.
            let page = unsafe { pager.read_mapped(space, region, address) }?;
            bytes.copy_from_slice(&page[address % PAGE_SIZE..][..bytes.len()]);
            Ok(())
        })
    }

    /// Copies to the process's memory, within one page.
    pub fn store(&self, address: usize, bytes: &[u8]) -> Result<(), Text> {
        self.reach(address, "passed", |pager, space, region| {
            // SAFETY: see `reach`.
            let mut page = unsafe { pager.write_mapped(space, region, address) }?;
            page[address % PAGE_SIZE..][..bytes.len()].copy_from_slice(bytes);
            Ok(())
        })
    }

    /// Lends `work` the region that holds `address`, and puts its error in words.
    ///
    /// The pager's conditions hold for that region. It has its addresses to itself until `unmap`, and
    /// the pager is not replaced before that. No space is destroyed, and the kernel uses no user address.
    fn reach<T>(
        &self,
        address: usize,
        verb: &str,
        work: impl FnOnce(&Pager, PhysFrame, &Region) -> Result<T, FaultError<DiskError, MapError>>,
    ) -> Result<T, Text> {
        let forbidden = || text!("it {verb} {address:#x}, where it has no right to");
        // A forked child's pages count as its own, so the owner is not kept in the list.
        let region = self.regions.lock().find(address).ok_or_else(forbidden)?.owner(self.owner);
        with_pager(|pager| {
            work(pager, self.space.root(), &region).map_err(|error| match error {
                FaultError::Forbidden => forbidden(),
                FaultError::Cache(Error::OutOfRange(_)) => {
                    text!("it {verb} {address:#x}, which is mapped past the end of the disk")
                }
                error => text!("{error}"),
            })
        })
    }
}

/// The locks in `channel::sleep` and `channel::wake` order it.
static DAEMON_HAS_WORK: AtomicBool = AtomicBool::new(false);

/// Writes dirty pages before a fault has to.
pub fn run_daemon() {
    loop {
        channel::sleep(DAEMON_HAS_WORK.as_ptr().addr(), || DAEMON_HAS_WORK.swap(false, Relaxed));
        // A page that fails stays dirty, and the next sync reports it.
        while with_pager(|pager| Ok(pager.clean(CLEANING_BUDGET))) == Ok(Ok(CLEANING_BUDGET)) {
            thread::yield_cpu();
        }
    }
}
