//! A program that loads, stores and jumps in one region, and faults as it must.

use std::ops::Range;

use pageclock::pager::{FaultError, Region, Rights};

use super::{Broken, NoTable, PAGE, Paging, Rig, place};

pub const RW: Rights = Rights::READ.union(Rights::WRITE);
pub const RWX: Rights = Rights::all();

pub type Signal = FaultError<Broken, NoTable>;

/// The addresses of these pages.
pub fn pages(indices: Range<usize>) -> Range<usize> {
    indices.start * PAGE..indices.end * PAGE
}

#[derive(Clone, Copy)]
pub struct Program {
    pub rig: Rig<Paging>,
    pub space: u8,
    pub region: Region,
}

impl Program {
    /// Runs an instruction on a page's bytes, and returns its result and its faults.
    pub fn run<T>(
        self,
        index: usize,
        access: Rights,
        act: impl Fn(*mut [u8; PAGE]) -> T,
    ) -> Result<(T, usize), Signal> {
        let at = place(self.space, index as u64);
        let mut faults = 0;
        loop {
            if let Some(result) = self.rig.mmu().attempt(at, access, |bytes| act(bytes.cast())) {
                return Ok((result, faults));
            }
            // SAFETY: no space is destroyed, and the tests unmap a region before they replace it.
            unsafe { self.rig.handle_fault(at.space, &self.region, at.address + 7, access) }?;
            faults += 1;
        }
    }

    pub fn load_page(self, index: usize) -> Result<[u8; PAGE], Signal> {
        // SAFETY: the pager keeps a mapped page's memory valid.
        self.run(index, Rights::READ, |bytes| unsafe { bytes.read() }).map(|(bytes, _)| bytes)
    }

    pub fn store_at(self, index: usize, offset: usize, byte: u8) -> Result<(), Signal> {
        // SAFETY: as in `load_page`, and no guard coexists with a writable mapping.
        self.run(index, Rights::WRITE, |bytes| unsafe { (*bytes)[offset] = byte }).map(drop)
    }

    /// A page's first byte, which is its version in a file.
    #[track_caller]
    pub fn load(self, index: usize) -> u8 {
        self.load_page(index).unwrap()[0]
    }

    #[track_caller]
    pub fn store(self, index: usize, byte: u8) {
        self.store_at(index, 0, byte).unwrap();
    }

    /// The faults that an access takes.
    pub fn faults(self, index: usize, access: Rights) -> Result<usize, Signal> {
        self.run(index, access, |_| ()).map(|((), faults)| faults)
    }

    #[track_caller]
    pub fn fork(self, child: u8) -> Self {
        self.rig.fork(self.space, child, ..).unwrap();
        Self { space: child, ..self }
    }

    pub fn protect(&mut self, rights: Rights) {
        self.region = self.region.with_rights(rights);
        self.rig.protect(self.space, self.region.addresses(), rights);
    }

    pub fn lock(self) -> Result<(), Signal> {
        // SAFETY: as in `run`.
        unsafe { self.rig.lock_region(self.space, &self.region) }
    }

    pub fn exit(self) {
        self.rig.unmap(self.space, ..);
    }
}
