//! A process's mapped memory: the calls to the pager behind `mmap`, `fork`, `mprotect` and a fault.

use core::ops::Range;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

use pageclock::Error;
use pageclock::pager::{Fault, FaultError, Region, Rights};
use pageclock_kernel_abi::mailbox::Text;
use pageclock_kernel_abi::protocol::PAGE_SIZE;
use pageclock_kernel_abi::text;
use pageclock_x86_64::MapError;
use spin::mutex::SpinMutex;
use x86_64::structures::paging::PhysFrame;

use super::cache::{self, Pager, if_set_up, with_pager};
use super::disks::DiskError;
use super::regions::Regions;
use crate::machine::space::Space;

/// Asking whether the daemon has work takes the cache's lock, so only one write fault in this many does.
const WRITES_PER_QUESTION: u32 = 16;

/// A task's address space. Only its process's one thread maps, unmaps and faults in it.
pub struct Memory {
    pub space: Space,
    owner: u16,
    /// `Relaxed`: only that thread uses it.
    write_faults: AtomicU32,
    pub regions: SpinMutex<Regions>,
}

impl Memory {
    pub fn new(task: usize) -> Self {
        Self {
            space: Space::new(),
            owner: task as u16,
            write_faults: AtomicU32::new(0),
            regions: SpinMutex::default(),
        }
    }

    /// Adds the region that `at` makes of some free addresses, and returns the first of those.
    pub fn map(&self, pages: u64, at: impl FnOnce(Range<usize>) -> Region) -> Result<usize, Text> {
        with_pager(|_| {
            cache::add_user(self.owner);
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
            cache::remove_user(self.owner);
        });
    }

    /// Gives an empty space these regions. The two share each private page until one writes it.
    pub fn fork(&self, child: &Self) -> Result<(), Text> {
        with_pager(|pager| {
            cache::add_user(child.owner);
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

    /// In memory or in swap.
    pub fn private_pages(&self) -> usize {
        with_pager(|pager| Ok(pager.private_usage(self.space.root(), ..).pages)).unwrap_or(0)
    }

    /// Serves a page fault, or says why the process must die. `None` means that memory and swap are full.
    pub fn fault(&self, address: usize, access: Rights) -> Result<Option<Fault>, Text> {
        let verb = if access == Rights::EXECUTE { "jumped to" } else { "touched" };
        self.reach(address, verb, |pager, space, region| {
            // SAFETY: see `reach`.
            let fault = match unsafe { pager.handle_fault(space, region, address, access) } {
                Err(FaultError::NoRoom) => return Ok(None),
                fault => fault?,
            };
            if access == Rights::WRITE
                && self.count_write_fault().is_multiple_of(WRITES_PER_QUESTION)
                && pager.needs_cleaning()
            {
                cache::wake_daemon();
            }
            Ok(Some(fault))
        })
    }

    fn count_write_fault(&self) -> u32 {
        self.write_faults.fetch_add(1, Relaxed).wrapping_add(1)
    }

    /// Copies from the process's memory, within one page.
    pub fn load(&self, address: usize, bytes: &mut [u8]) -> Result<(), Text> {
        self.reach(address, "passed", |pager, space, region| {
            // SAFETY: see `reach`.
            unsafe { pager.copy_in(space, region, address, bytes) }
        })
    }

    /// Copies to the process's memory, within one page.
    pub fn store(&self, address: usize, bytes: &[u8]) -> Result<(), Text> {
        self.reach(address, "passed", |pager, space, region| {
            // SAFETY: see `reach`.
            unsafe { pager.copy_out(space, region, address, bytes) }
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
