//! Processes: an address space, its regions, and its page faults.

use core::fmt;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU64};

use pageclock::device::Device;
use pageclock::pager::{Fault, Mapping, Mmu};
use pageclock::{ObjectId, PageId, Request};
use pageclock_x86_64::PageTables;
use spin::Once;
use spin::mutex::SpinMutex;
use x86_64::structures::paging::PhysFrame;

use crate::disks::{self, DATA};
use crate::machine::cpu;
use crate::paging::{self, Kernel};
use crate::protocol::{MAX_MAPPING_PAGES, MAX_PROCESSES, PAGE_SIZE};
use crate::user::{self, Job};
use crate::{load_control, memory, scheduler, tlb, workload};

const STACK: usize = 1 << 39;
const STACK_PAGES: usize = 8;
/// Region `n` starts at `n + 1` times this.
const REGION_SPAN: usize = MAX_MAPPING_PAGES as usize * PAGE_SIZE;
const REGIONS: usize = 4;
/// Longer than any sensible `tau`. It is odd, so that it takes long to wrap back to a stamp.
const AN_AGE: u64 = (1 << 24) + 1;

/// The first `pages` pages of an object, mapped.
#[derive(Clone, Copy)]
struct Region {
    object: ObjectId,
    pages: u64,
}

/// A slot that one process after another runs in. Its stack and page tables are kept.
pub struct Process {
    pub number: usize,
    pub space: PhysFrame,
    /// Where the kernel sees the top of the stack, which holds the job.
    job: NonNull<Job>,
    regions: SpinMutex<[Option<Region>; REGIONS]>,
    /// Virtual time that the current job did not run for. It is only advice, with no partner.
    skipped_time: AtomicU64,
    /// Whether it is neither suspended nor gone. The same goes for this.
    is_active: AtomicBool,
}

// SAFETY: `job` is written only before the process starts. Afterwards the kernel reads one atomic.
unsafe impl Sync for Process {}
// SAFETY: the memory behind `job` is never freed, and belongs to no thread.
unsafe impl Send for Process {}

static PROCESSES: [Once<Process>; MAX_PROCESSES] = [const { Once::new() }; MAX_PROCESSES];

impl Process {
    pub fn get(number: usize) -> &'static Self {
        PROCESSES[number].call_once(|| {
            let space = memory::new_address_space();
            let stack = memory::allocate(STACK_PAGES).expect("the heap has room for each stack");
            for offset in (0..STACK_PAGES * PAGE_SIZE).step_by(PAGE_SIZE) {
                let at = Mapping { space, address: STACK + offset };
                // SAFETY: the space is new, and it and the stack are never freed.
                unsafe { PageTables::new(Kernel).map(at, stack.add(offset), true) }
                    .expect("the heap has room for the stack's tables");
            }
            // SAFETY: the offset is inside the stack.
            let job = unsafe { stack.add(Self::JOB_OFFSET) }.cast();
            let regions = SpinMutex::new([None; REGIONS]);
            let (skipped_time, is_active) = Default::default();
            Self { number, space, job, regions, skipped_time, is_active }
        })
    }

    const JOB_OFFSET: usize = (STACK_PAGES * PAGE_SIZE - size_of::<Job>()) & !15;

    pub fn current() -> &'static Self {
        Self::get(scheduler::current())
    }

    /// Gives the slot its next job.
    ///
    /// # Safety
    ///
    /// No process is running, in this slot or another.
    pub unsafe fn load(&self, job: Job) {
        self.skipped_time.fetch_add(self.requests(), Relaxed);
        self.set_active(true);
        // SAFETY: the memory is the job's, and nobody else is using it.
        unsafe { self.job.write(job) };
    }

    pub fn start(&self) {
        scheduler::spawn(self.number, || {
            let (process, job) = (Self::current(), STACK + Self::JOB_OFFSET);
            load_control::checkpoint(process.number);
            tlb::leave_kernel(process.space);
            cpu::enter_user(user::main as *const () as usize, job, job - 8);
        });
    }

    /// The requests that the program says it has made.
    pub fn requests(&self) -> u64 {
        // SAFETY: the field is atomic, and any bits are valid. It is only advice, with no partner.
        unsafe { (*self.job.as_ptr()).requests.load(Relaxed) }
    }

    /// Virtual time is counted in the process's own requests, as in the working set model. So
    /// WSCLOCK's `tau` means the same here as in a replay.
    pub fn virtual_time(&self) -> u64 {
        // An inactive process has no working set, but its pages would never age if its time stood
        // still. So it leaps whenever it is asked.
        if !self.is_active.load(Relaxed) {
            self.skipped_time.fetch_add(AN_AGE, Relaxed);
        }
        self.requests().wrapping_add(self.skipped_time.load(Relaxed))
    }

    pub fn set_active(&self, is_active: bool) {
        self.is_active.store(is_active, Relaxed);
    }

    /// Maps the start of an object, and returns its address.
    pub fn map(&self, object: ObjectId, pages: u64) -> Option<usize> {
        let most = disks::get().size(object).div_ceil(PAGE_SIZE as u64).min(MAX_MAPPING_PAGES);
        let mut regions = self.regions.lock();
        // One object holds all of a process's anonymous memory.
        let is_taken =
            object != DATA && regions.iter().flatten().any(|region| region.object == object);
        let slot =
            regions.iter().position(Option::is_none).filter(|_| pages <= most && !is_taken)?;
        regions[slot] = Some(Region { object, pages });
        Some((slot + 1) * REGION_SPAN)
    }

    /// Removes the region that holds `address`.
    pub fn unmap(&self, address: usize) -> Option<()> {
        let slot = (address / REGION_SPAN).checked_sub(1)?;
        let Region { object, pages } = self.regions.lock().get_mut(slot)?.take()?;
        let pager = workload::pager();
        pager.unmap(self.space, (slot + 1) * REGION_SPAN..(slot + 2) * REGION_SPAN);
        if object != DATA {
            pager.discard(object, 0..pages);
            disks::get().release(object, pages);
        }
        Some(())
    }

    /// The object and offset behind `len` bytes at `address`, if one region holds them all.
    pub fn resolve(&self, address: usize, len: u64) -> Option<(ObjectId, u64)> {
        let region = (*self.regions.lock().get((address / REGION_SPAN).checked_sub(1)?)?)?;
        let offset = (address % REGION_SPAN) as u64;
        (offset.checked_add(len)? <= region.pages * PAGE_SIZE as u64)
            .then_some((region.object, offset))
    }

    pub fn fault(&self, address: usize, writes: bool) {
        let Some((object, offset)) = self.resolve(address, 1) else {
            self.kill(format_args!("it touched {address:#x}, where nothing is mapped"));
        };
        load_control::checkpoint(self.number);
        let pager = workload::pager();
        let page = PageId::new(object, offset / PAGE_SIZE as u64);
        let request = Request::new(page).owner(self.number as u16);
        let at = Mapping { space: self.space, address: address & !(PAGE_SIZE - 1) };
        // SAFETY: the region gives this address to this page alone, and `unmap` ends it before the
        // process does. The kernel never uses a user address.
        match unsafe { pager.fault(at, request, writes) } {
            Ok(fault) => {
                workload::count_fault(fault == Fault::Major && !disks::get().is_zero_filled(page))
            }
            Err(error) => self.kill(format_args!("{error}")),
        }
        if writes && pager.needs_cleaning() {
            paging::rouse_daemon();
        }
    }

    pub fn kill(&self, cause: fmt::Arguments<'_>) -> ! {
        error!("process {} was killed: {cause}", self.number);
        self.exit(0)
    }

    pub fn exit(&self, checksum: u64) -> ! {
        for slot in 0..REGIONS {
            self.unmap((slot + 1) * REGION_SPAN);
        }
        self.set_active(false);
        load_control::leave(self.number);
        workload::count_exit(checksum);
        scheduler::exit()
    }
}
