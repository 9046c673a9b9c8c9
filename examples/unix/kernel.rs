//! The memory manager of a small Unix: a list of regions for each process, and a pager for the rest.

use std::collections::BTreeMap;

use pageclock::pager::{FaultError, Pager, Region, Rights};
use pageclock::{Hints, ObjectId, PageId};

use super::machine::{Disks, PAGE, Pid, Tables};

pub const RW: Rights = Rights::READ.union(Rights::WRITE);
pub const TEXT: usize = 0x10_0000;
pub const DATA: usize = TEXT + PAGE;
pub const HEAP: usize = DATA + PAGE;
/// The heap is each process's third region.
const HEAP_REGION: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// `SIGSEGV`, or `EFAULT`.
    BadAddress,
    /// `SIGBUS`, or `EIO`.
    Bus,
    NoMemory,
    Killed,
}

pub struct Kernel<'m> {
    pub pager: Pager<'m, Disks, Tables>,
    processes: BTreeMap<Pid, Vec<Region>>,
    last_pid: Pid,
    last_file: u64,
    /// No address is used for a second mapping, so regions never overlap.
    unmapped: usize,
}

impl<'m> Kernel<'m> {
    pub fn new(pager: Pager<'m, Disks, Tables>) -> Self {
        Self { pager, processes: BTreeMap::new(), last_pid: 0, last_file: 0, unmapped: 0x4000_0000 }
    }

    pub fn spawn(&mut self, program: ObjectId) -> Pid {
        self.last_pid += 1;
        self.exec(self.last_pid, program);
        self.last_pid
    }

    pub fn exec(&mut self, pid: Pid, program: ObjectId) {
        self.pager.unmap(pid, ..);
        let text =
            Region::private(TEXT..DATA, PageId::new(program, 0), Rights::READ | Rights::EXECUTE);
        let data = Region::private(DATA..HEAP, PageId::new(program, 1), RW);
        self.processes.insert(pid, vec![text, data, Region::anonymous(HEAP..HEAP, RW)]);
    }

    pub fn fork(&mut self, parent: Pid) -> Result<Pid, Failure> {
        let (regions, child) = (self.regions(parent)?.clone(), self.last_pid + 1);
        self.pager.fork(parent, child, ..).map_err(|_| Failure::NoMemory)?;
        self.processes.insert(child, regions);
        self.last_pid = child;
        Ok(child)
    }

    pub fn exit(&mut self, pid: Pid) {
        self.pager.unmap(pid, ..);
        self.processes.remove(&pid);
    }

    pub fn brk(&mut self, pid: Pid, end: usize) -> Result<(), Failure> {
        let end = end.max(HEAP).next_multiple_of(PAGE);
        let old = std::mem::replace(
            &mut self.regions(pid)?[HEAP_REGION],
            Region::anonymous(HEAP..end, RW),
        );
        self.pager.unmap(pid, end..old.addresses().end);
        Ok(())
    }

    /// Maps a file shared, or without one private zeros.
    pub fn mmap(&mut self, pid: Pid, len: usize, file: Option<ObjectId>) -> Result<usize, Failure> {
        let start = self.take_addresses(len);
        self.regions(pid)?.push(match file {
            Some(file) => Region::shared(start..start + len, PageId::new(file, 0), RW),
            None => Region::anonymous(start..start + len, RW),
        });
        Ok(start)
    }

    /// Moves the mapping at `address`, and gives it a new length.
    pub fn mremap(&mut self, pid: Pid, address: usize, len: usize) -> Result<usize, Failure> {
        let start = self.take_addresses(len);
        let region = self.region_at(pid, address)?;
        let old = std::mem::replace(region, region.moved_to(start..start + len)).addresses();
        self.pager
            .remap(pid, old.start..old.end.min(old.start + len), start)
            .map_err(|_| Failure::BadAddress)?;
        self.pager.unmap(pid, old);
        Ok(start)
    }

    /// A file of tmpfs, which also serves `MAP_SHARED | MAP_ANONYMOUS`.
    pub fn create(&mut self, len: usize) -> ObjectId {
        self.last_file += 1;
        self.pager.device().tmpfs.borrow_mut().insert(ObjectId(self.last_file), len as u64);
        ObjectId(self.last_file)
    }

    pub fn delete(&mut self, file: ObjectId) {
        self.pager.device().tmpfs.borrow_mut().remove(&file);
        self.pager.discard(file, ..);
    }

    /// Reads a few bytes of a file to a process's memory, which may be a mapping of the same page.
    pub fn read(
        &mut self,
        pid: Pid,
        file: ObjectId,
        offset: u64,
        address: usize,
    ) -> Result<usize, Failure> {
        let (region, mut buffer) = (*self.region_at(pid, address)?, [0; 8]);
        let len = self
            .pager
            .read_at(file, offset, &mut buffer, Hints::empty())
            .map_err(|_| Failure::Bus)?;
        // SAFETY: regions do not overlap, and each is unmapped before it is forgotten.
        unsafe { self.pager.copy_out(pid, &region, address, &buffer[..len]) }
            .map_err(|_| Failure::BadAddress)?;
        Ok(len)
    }

    /// After `Ok`, the process tries its instruction again.
    pub fn page_fault(&mut self, pid: Pid, address: usize, access: Rights) -> Result<(), Failure> {
        let region = *self.region_at(pid, address)?;
        // SAFETY: as in `read`.
        match unsafe { self.pager.handle_fault(pid, &region, address, access) } {
            Ok(_) => Ok(()),
            Err(FaultError::NoRoom) => self.kill_largest(),
            Err(FaultError::Cache(_)) => Err(Failure::Bus),
            Err(_) => Err(Failure::BadAddress),
        }
    }

    fn kill_largest(&mut self) -> Result<(), Failure> {
        let size = |&pid: &Pid| self.pager.private_usage(pid, ..).pages;
        let largest = self.processes.keys().copied().filter(|pid| size(pid) != 0).max_by_key(size);
        largest.map(|pid| self.exit(pid)).ok_or(Failure::NoMemory)
    }

    fn regions(&mut self, pid: Pid) -> Result<&mut Vec<Region>, Failure> {
        self.processes.get_mut(&pid).ok_or(Failure::Killed)
    }

    fn region_at(&mut self, pid: Pid, address: usize) -> Result<&mut Region, Failure> {
        self.regions(pid)?
            .iter_mut()
            .find(|it| it.addresses().contains(&address))
            .ok_or(Failure::BadAddress)
    }

    fn take_addresses(&mut self, len: usize) -> usize {
        let next = self.unmapped + len.next_multiple_of(PAGE) + PAGE;
        std::mem::replace(&mut self.unmapped, next)
    }
}
