//! Page tables, and TLBs that keep every entry until it is shot down.

use std::collections::BTreeMap;
use std::ptr::NonNull;
use std::sync::{Mutex, MutexGuard};

use pageclock::pager::{Mapping, Mmu, Rights, Shootdown, Usage};

use super::{Gate, PAGE};

pub type Place = Mapping<u8>;

/// Mapping anything in this space fails.
pub const FULL_SPACE: u8 = u8::MAX;

#[derive(Clone, Copy)]
pub struct Entry {
    memory: usize,
    pub is_writable: bool,
    pub is_executable: bool,
    pub usage: Usage,
}

#[derive(Default)]
pub struct Hardware {
    pub tables: BTreeMap<(u8, usize), Entry>,
    /// One TLB for each space, as though each ran on a CPU of its own.
    pub tlbs: BTreeMap<(u8, usize), Entry>,
    pub shootdowns: usize,
    /// Whether an access faults rather than set a bit, as RISC-V may.
    pub faults_to_set_bits: bool,
    /// The first byte of each page that instruction caches were told of.
    pub synced: Vec<u8>,
}

#[derive(Default)]
pub struct Machine {
    hardware: Mutex<Hardware>,
    /// Only a shootdown that revokes access stops here.
    pub shootdowns: Gate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NoTable;

/// Where each space maps page `index` of `FILE`.
pub fn place(space: u8, index: u64) -> Place {
    Place { space, address: index as usize * PAGE }
}

fn key(at: Place) -> (u8, usize) {
    (at.space, at.address)
}

impl Machine {
    pub fn lock(&self) -> MutexGuard<'_, Hardware> {
        self.hardware.lock().unwrap()
    }

    pub fn entry(&self, at: Place) -> Option<Entry> {
        self.lock().tables.get(&key(at)).copied()
    }

    /// One instruction of a program, which gets the page's address. `None` is a fault.
    pub fn access<T>(&self, at: Place, writes: bool, act: impl FnOnce(*mut u8) -> T) -> Option<T> {
        self.attempt(at, if writes { Rights::WRITE } else { Rights::READ }, act)
    }

    /// The same, for a load, a store or a jump.
    pub fn attempt<T>(
        &self,
        at: Place,
        access: Rights,
        act: impl FnOnce(*mut u8) -> T,
    ) -> Option<T> {
        let Hardware { tables, tlbs, faults_to_set_bits, .. } = &mut *self.lock();
        let (writes, jumps) = (access == Rights::WRITE, access == Rights::EXECUTE);
        let allows =
            |entry: &Entry| (!writes || entry.is_writable) && (!jumps || entry.is_executable);
        // As on x86, the first write through an entry walks the tables again.
        let cached =
            tlbs.remove(&key(at)).filter(|entry| allows(entry) && (!writes || entry.usage.dirty));
        let entry = cached.or_else(|| {
            let entry = tables.get_mut(&key(at)).filter(|entry| allows(entry))?;
            let usage = Usage { accessed: true, dirty: entry.usage.dirty || writes };
            if *faults_to_set_bits && usage != entry.usage {
                return None;
            }
            entry.usage = usage;
            Some(*entry)
        })?;
        tlbs.insert(key(at), entry);
        Some(act(std::ptr::with_exposed_provenance_mut(entry.memory)))
    }

    fn change<T>(&self, at: Place, change: impl FnOnce(&mut Entry) -> T) -> T {
        change(self.lock().tables.get_mut(&key(at)).expect("not mapped"))
    }
}

// SAFETY: an access runs under the lock that `shoot_down` takes, and its first write sets `dirty`.
unsafe impl Mmu for &Machine {
    type Space = u8;
    type Error = NoTable;

    const PAGE_SIZE: usize = PAGE;

    unsafe fn map(&self, at: Place, page: NonNull<u8>, is_writable: bool) -> Result<(), NoTable> {
        let rights = if is_writable { Rights::READ | Rights::WRITE } else { Rights::READ };
        // SAFETY: the caller's.
        unsafe { self.map_with(at, page, rights) }
    }

    unsafe fn map_with(&self, at: Place, page: NonNull<u8>, rights: Rights) -> Result<(), NoTable> {
        if at.space == FULL_SPACE {
            return Err(NoTable);
        }
        let memory = page.as_ptr().expose_provenance();
        let Hardware { tables, faults_to_set_bits, .. } = &mut *self.lock();
        let is_writable = rights.contains(Rights::WRITE);
        let blank = Entry { memory, is_writable, is_executable: false, usage: Usage::default() };
        let entry = tables.entry(key(at)).or_insert(blank);
        assert_eq!(entry.memory, memory, "another frame is mapped at {at:?}");
        entry.is_writable |= is_writable;
        entry.is_executable |= rights.contains(Rights::EXECUTE);
        if *faults_to_set_bits {
            entry.usage = Usage { accessed: true, dirty: entry.usage.dirty || is_writable };
        }
        Ok(())
    }

    fn sync_instructions(&self, page: NonNull<u8>) {
        let mut hardware = self.lock();
        // SAFETY: the pager lends a whole page, and programs store only under the lock.
        hardware.synced.push(unsafe { page.read() });
    }

    unsafe fn unmap(&self, at: Place) -> Usage {
        self.lock().tables.remove(&key(at)).expect("not mapped").usage
    }

    unsafe fn protect(&self, at: Place) -> bool {
        self.change(at, |entry| {
            entry.is_writable = false;
            std::mem::take(&mut entry.usage.dirty)
        })
    }

    unsafe fn take_accessed(&self, at: Place) -> bool {
        self.change(at, |entry| std::mem::take(&mut entry.usage.accessed))
    }

    fn shoot_down(&self, stale: &Shootdown<u8>) {
        if stale.revokes_access() {
            self.shootdowns.pass();
        }
        let mut hardware = self.lock();
        hardware.shootdowns += 1;
        match stale.entries() {
            Some(entries) => entries.iter().for_each(|&at| _ = hardware.tlbs.remove(&key(at))),
            None => hardware.tlbs.clear(),
        }
    }
}
