//! Page tables, and TLBs that keep every entry until it is shot down.
//!
//! The machine also holds the cache to rules 2 and 10. It panics if a frame that a program can write
//! is under a guard, goes to the disk or is changed by anyone else, and if the disk fills a frame that
//! a program can still read.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::{Mutex, MutexGuard, PoisonError};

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
    /// The shootdowns that a kernel could not have skipped.
    pub revocations: usize,
    is_kernel_storing: bool,
    /// By the address of their memory.
    frames: BTreeMap<usize, Frame>,
}

#[derive(Default)]
struct Frame {
    /// Every place whose table or TLB entry leads here, and some that no longer do.
    places: BTreeSet<(u8, usize)>,
    guards: usize,
    /// While programs can write it, the bytes as they left them.
    stored: Option<Box<[u8; PAGE]>>,
    /// The bytes that instruction fetches see, until the next `sync_instructions`.
    fetched: Option<Box<[u8; PAGE]>>,
}

/// # Safety
///
/// `memory` is a frame that is mapped, and that only programs may write now.
unsafe fn bytes_at<'m>(memory: usize) -> &'m [u8; PAGE] {
    // SAFETY: the caller's.
    unsafe { &*std::ptr::with_exposed_provenance(memory) }
}

impl Hardware {
    /// A place through whose table or TLB entry a program can reach `memory`, for a store if `writes`.
    fn way_to(&mut self, memory: usize, writes: bool) -> Option<(u8, usize)> {
        let Self { tables, tlbs, frames, .. } = self;
        let leads_there = |at: &(u8, usize), writes: bool| {
            let mut entries = tables.get(at).into_iter().chain(tlbs.get(at));
            entries.any(|entry| entry.memory == memory && (entry.is_writable || !writes))
        };
        let places = &mut frames.get_mut(&memory)?.places;
        places.retain(|at| leads_there(at, false));
        places.iter().copied().find(|at| leads_there(at, writes))
    }

    /// Follows each change to an entry of `memory`, and precedes each access to it.
    fn check_stores(&mut self, memory: usize) {
        let Some(stored) = &self.frames[&memory].stored else { return };
        // SAFETY: programs could write it until now, and they store only under our lock.
        let is_intact = self.is_kernel_storing || **stored == *unsafe { bytes_at(memory) };
        if !is_intact || self.way_to(memory, true).is_none() {
            self.frame(memory).stored = None;
        }
        assert!(is_intact, "a frame was changed or reused while a program could write it");
    }

    /// Precedes a store's being possible, and follows each store.
    fn note_stores(&mut self, memory: usize) {
        // SAFETY: programs can write it, and they store only under our lock.
        self.frame(memory).stored = Some(Box::new(*unsafe { bytes_at(memory) }));
    }

    fn frame(&mut self, memory: usize) -> &mut Frame {
        self.frames.entry(memory).or_default()
    }
}

/// A guard that the machine knows of.
pub struct Guarded<'m, G> {
    // It is dropped first, since the frame may be mapped as soon as the guard has gone.
    _count: GuardCount<'m>,
    guard: G,
}

struct GuardCount<'m>(&'m Machine, usize);

impl Drop for GuardCount<'_> {
    fn drop(&mut self) {
        self.0.lock().frame(self.1).guards -= 1;
    }
}

impl<G> Deref for Guarded<'_, G> {
    type Target = G;

    fn deref(&self) -> &G {
        &self.guard
    }
}

impl<G> DerefMut for Guarded<'_, G> {
    fn deref_mut(&mut self) -> &mut G {
        &mut self.guard
    }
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
        self.hardware.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Panics if a program can write the guard's frame, now or at any time until it is dropped.
    #[track_caller]
    pub fn watch<G: Deref<Target = [u8]>>(&self, guard: G) -> Guarded<'_, G> {
        let (memory, mut hardware) = (guard.as_ptr().addr(), self.lock());
        let writer = hardware.way_to(memory, true);
        assert!(writer.is_none(), "{writer:?} can write a frame that is under a guard");
        hardware.frame(memory).guards += 1;
        Guarded { _count: GuardCount(self, memory), guard }
    }

    /// For a disk that writes these bytes.
    pub fn assert_stable(&self, bytes: &[u8]) {
        let writer = self.lock().way_to(bytes.as_ptr().addr(), true);
        assert!(writer.is_none(), "the disk was given a frame that {writer:?} can write");
    }

    /// For whoever is given this memory to fill: a disk, or the taker of a frame.
    pub fn assert_unreachable<T>(&self, memory: &[T]) {
        let reader = self.lock().way_to(memory.as_ptr().addr(), false);
        assert!(reader.is_none(), "a frame was reused while {reader:?} could reach it");
    }

    /// Runs `work`, which may store to frames that programs can write, as the kernel's copy or a device does.
    pub fn as_kernel<T>(&self, work: impl FnOnce() -> T) -> T {
        self.lock().is_kernel_storing = true;
        let (result, mut hardware) = (work(), self.lock());
        hardware.is_kernel_storing = false;
        hardware.frames.values_mut().for_each(|frame| frame.stored = None);
        result
    }

    /// A device's store to the first byte of a pinned frame.
    pub fn store_by_dma(&self, memory: NonNull<u8>, byte: u8) {
        // SAFETY: the caller's pin keeps the frame, and the tests hold no slice of it meanwhile.
        self.as_kernel(|| unsafe { memory.write(byte) });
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
        let mut hardware = self.lock();
        let Hardware { tables, tlbs, faults_to_set_bits, .. } = &mut *hardware;
        let (writes, jumps) = (access == Rights::WRITE, access == Rights::EXECUTE);
        let allows =
            |entry: &Entry| (!writes || entry.is_writable) && (!jumps || entry.is_executable);
        // As on x86, the first write through an entry walks the tables again.
        let old = tlbs.remove(&key(at));
        let cached = old.filter(|entry| allows(entry) && (!writes || entry.usage.dirty));
        let entry = cached.or_else(|| {
            let entry = tables.get_mut(&key(at)).filter(|entry| allows(entry))?;
            let usage = Usage { accessed: true, dirty: entry.usage.dirty || writes };
            if *faults_to_set_bits && usage != entry.usage {
                return None;
            }
            entry.usage = usage;
            Some(*entry)
        });
        tlbs.extend(entry.map(|entry| (key(at), entry)));
        old.iter().chain(&entry).for_each(|entry| hardware.check_stores(entry.memory));
        let memory = entry?.memory;
        let result = act(std::ptr::with_exposed_provenance_mut(memory));
        if writes {
            hardware.note_stores(memory);
        }
        Some(result)
    }

    /// The page that a jump to `at` would run, through an instruction cache that follows no store.
    pub fn fetch(&self, at: Place) -> Option<[u8; PAGE]> {
        // SAFETY: the pager keeps a mapped page's memory valid.
        let copy = |bytes: *mut u8| (bytes.addr(), unsafe { bytes.cast::<[u8; PAGE]>().read() });
        let (memory, bytes) = self.attempt(at, Rights::EXECUTE, copy)?;
        Some(**self.lock().frame(memory).fetched.get_or_insert(Box::new(bytes)))
    }

    fn change<T>(&self, at: Place, change: impl FnOnce(&mut Entry) -> T) -> T {
        let mut hardware = self.lock();
        let entry = hardware.tables.get_mut(&key(at)).expect("not mapped");
        let (memory, result) = (entry.memory, change(entry));
        hardware.check_stores(memory);
        result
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
        let (mut hardware, is_writable) = (self.lock(), rights.contains(Rights::WRITE));
        hardware.frame(memory).places.insert(key(at));
        hardware.check_stores(memory);
        if is_writable {
            assert_eq!(hardware.frame(memory).guards, 0, "{at:?} can write under a guard");
            hardware.note_stores(memory);
        }
        let Hardware { tables, faults_to_set_bits, .. } = &mut *hardware;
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
        hardware.frame(page.as_ptr().addr()).fetched = None;
    }

    unsafe fn unmap(&self, at: Place) -> Usage {
        let mut hardware = self.lock();
        let entry = hardware.tables.remove(&key(at)).expect("not mapped");
        hardware.check_stores(entry.memory);
        entry.usage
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
        hardware.revocations += usize::from(stale.revokes_access());
        let flushed: Vec<_> = match stale.entries() {
            Some(named) => named.iter().filter_map(|&at| hardware.tlbs.remove(&key(at))).collect(),
            None => std::mem::take(&mut hardware.tlbs).into_values().collect(),
        };
        flushed.iter().for_each(|entry| hardware.check_stores(entry.memory));
    }
}
