//! A device that logs, pauses and fails requests, and has a volatile write cache.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pageclock::device::Device;
use pageclock::pager::SWAP;
use pageclock::{ObjectId, PageId};

use super::{Gate, Machine, PAGE, stamp, version};

/// The object that cannot be written.
pub const ROM: ObjectId = ObjectId(99);
/// The object that a pager keeps in memory and swap.
pub const IN_MEMORY: ObjectId = ObjectId(98);

/// A request: its first page, and how many.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Io {
    Read(PageId, usize),
    Write(PageId, usize),
    Flush,
    /// Of the object with that number.
    FlushDisk(usize),
}

impl Io {
    pub fn pages(self) -> impl Iterator<Item = PageId> {
        let (first, count) = match self {
            Self::Read(first, count) | Self::Write(first, count) => (first, count as u64),
            Self::Flush | Self::FlushDisk(_) => (PageId::default(), 0),
        };
        (0..count).map(move |distance| PageId::new(first.object, first.index + distance))
    }

    pub fn reads(self, page: PageId) -> bool {
        matches!(self, Self::Read(..)) && self.pages().any(|read| read == page)
    }

    pub fn writes(self, page: PageId) -> bool {
        self.is_write() && self.pages().any(|written| written == page)
    }

    pub fn is_write(self) -> bool {
        matches!(self, Self::Write(..))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Broken;

/// What the disk holds. A page that was never written is at version 0.
#[derive(Default)]
pub struct Store {
    durable: BTreeMap<PageId, Vec<u8>>,
    /// Every write since the last flush, oldest first.
    volatile: BTreeMap<PageId, Vec<Vec<u8>>>,
    /// The pages whose writes a failed flush threw away.
    pub dropped: BTreeSet<PageId>,
}

impl Store {
    pub fn durable(&self, page: PageId) -> Vec<u8> {
        self.durable.get(&page).cloned().unwrap_or_else(|| stamp(page, 0))
    }

    pub fn latest(&self, page: PageId) -> Vec<u8> {
        let cached = self.volatile.get(&page).and_then(|writes| writes.last());
        cached.cloned().unwrap_or_else(|| self.durable(page))
    }

    /// All that has been written to the page since the last flush.
    pub fn writes_of(&self, page: PageId) -> impl Iterator<Item = &Vec<u8>> {
        self.volatile.get(&page).into_iter().flatten()
    }

    /// The oldest version that a loss of power could leave: any cached write may land, or none.
    pub fn worst_after_power_loss(&self, page: PageId) -> u64 {
        self.writes_of(page)
            .map(|bytes| version(page, bytes))
            .fold(version(page, &self.durable(page)), u64::min)
    }

    /// Replaces a page behind the cache's back.
    pub fn put(&mut self, page: PageId, bytes: Vec<u8>) {
        self.volatile.remove(&page);
        self.durable.insert(page, bytes);
    }
}

type Rule = Box<dyn FnMut(Io, &Store) -> bool + Send>;

#[derive(Default)]
pub struct Inner {
    pub store: Store,
    pub sizes: BTreeMap<ObjectId, u64>,
    pub max_transfer: usize,
    /// A disk, and its own smaller `max_transfer`.
    pub short_disk: Option<(usize, usize)>,
    /// `None` keeps no log.
    pub log: Option<Vec<Io>>,
    /// The places in swap that it has been told are free.
    pub freed: Vec<u64>,
    fails: Option<Rule>,
    being_written: BTreeSet<PageId>,
}

impl Inner {
    fn size(&self, object: ObjectId) -> u64 {
        self.sizes.get(&object).copied().unwrap_or(u64::MAX - 1)
    }
}

#[derive(Default)]
pub struct Disk {
    inner: Mutex<Inner>,
    /// A request stops at its gate before it has any effect.
    pub reads: Gate,
    pub writes: Gate,
    pub flushes: Gate,
    /// Shows loom that asking for a size races with changing it.
    pub sizing: Gate,
    /// The MMU for a pager over this disk. It checks the frames of each transfer.
    pub machine: Arc<Machine>,
}

impl Disk {
    /// Every object is as long as a known length can be, and a request may carry 16 pages.
    pub fn new() -> Self {
        let inner = Inner { max_transfer: 16 * PAGE, log: Some(Vec::new()), ..Inner::default() };
        Self { inner: Mutex::new(inner), ..Self::default() }
    }

    pub fn lock(&self) -> MutexGuard<'_, Inner> {
        self.inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn fail(&self, mut rule: impl FnMut(Io) -> bool + Send + 'static) {
        self.fail_seeing(move |io, _| rule(io));
    }

    pub fn fail_seeing(&self, rule: impl FnMut(Io, &Store) -> bool + Send + 'static) {
        self.lock().fails = Some(Box::new(rule));
    }

    pub fn fail_once(&self, request: Io) {
        let mut is_armed = true;
        self.fail(move |io| io == request && std::mem::take(&mut is_armed));
    }

    pub fn heal(&self) {
        self.lock().fails = None;
    }

    pub fn resize(&self, object: ObjectId, bytes: usize) {
        self.sizing.pass();
        self.lock().sizes.insert(object, bytes as u64);
    }

    /// The requests since the last call.
    pub fn take_log(&self) -> Vec<Io> {
        self.lock().log.replace(Vec::new()).unwrap()
    }

    pub fn latest(&self, page: PageId) -> u64 {
        version(page, &self.lock().store.latest(page))
    }

    pub fn durable(&self, page: PageId) -> u64 {
        version(page, &self.lock().store.durable(page))
    }

    fn flush_where(&self, io: Io, concerns: impl Fn(&PageId) -> bool) -> Result<(), Broken> {
        // A good flush covers only the writes that had finished when it began.
        let covered: Vec<_> =
            self.lock().store.volatile.iter().map(|(&page, writes)| (page, writes.len())).collect();
        let (mut inner, result) = self.begin(io, &self.flushes);
        let Store { durable, volatile, dropped } = &mut inner.store;
        if result.is_err() {
            dropped.extend(volatile.keys().copied().filter(&concerns));
            volatile.retain(|page, _| !concerns(page));
            return result;
        }
        for (page, count) in covered.into_iter().filter(|(page, _)| concerns(page)) {
            let writes = volatile.get_mut(&page).unwrap();
            durable.insert(page, writes.drain(..count).next_back().unwrap());
        }
        volatile.retain(|_, writes| !writes.is_empty());
        result
    }

    /// Holds the cache to `Device`'s contract, stops at the gate, and says whether to fail.
    fn begin(&self, io: Io, gate: &Gate) -> (MutexGuard<'_, Inner>, Result<(), Broken>) {
        let mut inner = self.lock();
        assert!(io.pages().count() <= (inner.max_transfer / PAGE).max(1), "{io:?} is too long");
        let is_past_swap = |page: PageId| {
            page.object == SWAP && page.index >= inner.size(SWAP).div_ceil(PAGE as u64)
        };
        assert!(!io.pages().any(is_past_swap), "{io:?} is past the end of swap");
        if io.is_write() {
            assert!(io.pages().all(|page| inner.being_written.insert(page)), "{io:?} overlaps");
        }
        inner.log.iter_mut().for_each(|log| log.push(io));
        drop(inner);
        gate.pass();
        let mut inner = self.lock();
        if io.is_write() {
            io.pages().for_each(|page| _ = inner.being_written.remove(&page));
        }
        let Inner { fails, store, .. } = &mut *inner;
        let has_failed = fails.as_mut().is_some_and(|rule| rule(io, store));
        (inner, if has_failed { Err(Broken) } else { Ok(()) })
    }
}

impl Device for Disk {
    type Error = Broken;

    fn size(&self, object: ObjectId) -> u64 {
        self.sizing.pass();
        self.lock().size(object)
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Broken> {
        let io = Io::Read(first, pages.len());
        pages.iter().for_each(|page| self.machine.assert_unreachable(page));
        let (inner, result) = self.begin(io, &self.reads);
        for (id, page) in io.pages().zip(pages) {
            assert!(page.as_ptr().addr().is_multiple_of(page.len()));
            // As `Device` allows, what lies past the object's end is left as it was.
            let left = inner.size(id.object).saturating_sub(id.index * PAGE as u64);
            let len = left.min(PAGE as u64) as usize;
            match result {
                Ok(()) => page[..len].copy_from_slice(&inner.store.latest(id)[..len]),
                Err(Broken) => page.fill(0xee),
            }
        }
        result
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Broken> {
        let io = Io::Write(first, pages.len());
        let assert_stable = || pages.iter().for_each(|page| self.machine.assert_stable(page));
        assert_stable();
        let (mut inner, result) = self.begin(io, &self.writes);
        assert_stable();
        // A request that fails gets halfway.
        let stored = if result.is_ok() { pages.len() } else { pages.len() / 2 };
        for (id, page) in io.pages().zip(&pages[..stored]) {
            inner.store.volatile.entry(id).or_default().push(page.to_vec());
        }
        result
    }

    fn flush(&self) -> Result<(), Broken> {
        self.flush_where(Io::Flush, |_| true)
    }

    fn disk_of(&self, object: ObjectId) -> usize {
        object.0 as usize
    }

    fn flush_disk(&self, disk: usize) -> Result<(), Broken> {
        self.flush_where(Io::FlushDisk(disk), |page| self.disk_of(page.object) == disk)
    }

    fn max_transfer(&self) -> usize {
        self.lock().max_transfer
    }

    fn max_transfer_of(&self, disk: usize) -> usize {
        let inner = self.lock();
        inner.short_disk.filter(|short| short.0 == disk).map_or(inner.max_transfer, |short| short.1)
    }

    fn is_read_only(&self, object: ObjectId) -> bool {
        object == ROM
    }

    fn is_in_memory(&self, object: ObjectId) -> bool {
        object == IN_MEMORY
    }

    /// It scribbles on them, as zram may.
    fn free_swap(&self, indices: Range<u64>) {
        let mut inner = self.lock();
        for index in indices {
            assert!(!inner.being_written.contains(&PageId::new(SWAP, index)));
            inner
                .store
                .volatile
                .entry(PageId::new(SWAP, index))
                .or_default()
                .push(vec![0xfe; PAGE]);
            inner.freed.push(index);
        }
    }
}
