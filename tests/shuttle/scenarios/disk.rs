//! Two slow disks with write caches. The second may fail, and both may keep their metadata in the cache.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pageclock::device::Device;
use pageclock::pager::Mappings;
use pageclock::policy::Policy;
use pageclock::{Error, Hints, ObjectId, PageId, Request};

use crate::mmu::Machine;
use crate::oracle::{self, Oracle, PAGE, disk_of, metadata_of, stamp, version_in};
use crate::schedule::linger;
use crate::{Cache, Scenario, pick};

pub const FAILING_DISK: usize = 1;

#[derive(Debug)]
pub struct Broken;

/// The requests that a disk makes of its own cache.
pub trait Nested: Sync {
    /// Reads or changes a page of metadata, and returns the version of a change.
    fn visit(&self, page: PageId, changes: bool) -> Result<u64, Error<Broken>>;
}

impl<'m, P: Policy, M: Mappings> Nested for Cache<'m, P, M>
where
    Self: Sync,
{
    fn visit(&self, page: PageId, changes: bool) -> Result<u64, Error<Broken>> {
        let (oracle, request) = (&self.device().oracle, Request::new(page).hints(Hints::NESTED));
        let before = oracle.before(page);
        if !changes {
            return self.read(request).map(|guard| oracle.check(before, &guard)).map(|()| 0);
        }
        let mut guard = self.write(request)?;
        oracle.check(before, &guard);
        let version = oracle.change(page, &mut guard);
        drop(guard);
        oracle.end_change(page, version);
        Ok(version)
    }
}

pub struct Disk {
    pub scenario: Scenario,
    pub oracle: Oracle,
    /// The MMU for a pager over this disk. It checks each guard and each transfer.
    pub machine: Machine,
    is_failing: AtomicBool,
    /// One request in this many fails.
    odds: u8,
    max_transfer: usize,
    /// The objects that are shorter for now, in pages.
    truncated: Mutex<BTreeMap<ObjectId, u64>>,
    cache: Mutex<Option<&'static dyn Nested>>,
}

impl Disk {
    pub fn new(scenario: Scenario) -> Self {
        Self {
            scenario,
            oracle: Oracle::new(),
            machine: Machine::default(),
            is_failing: scenario.fails.into(),
            odds: pick(&[1, 2, 8]),
            max_transfer: pick(&[1, 4, 32]) * PAGE,
            truncated: Mutex::default(),
            cache: Mutex::default(),
        }
    }

    /// Has the disk use `cache` during `work`, if the scenario says so.
    pub fn mount(&self, cache: &dyn Nested, work: impl FnOnce()) {
        // SAFETY: only the cache calls the disk, so it is alive whenever the reference is used.
        let cache = unsafe { std::mem::transmute::<&dyn Nested, &'static dyn Nested>(cache) };
        if self.scenario.re_enters {
            *self.cache.lock().unwrap() = Some(cache);
            // A file system reads its superblock first, which tells the cache what to expect.
            let _ = cache.visit(PageId::default(), false);
        }
        work();
        *self.cache.lock().unwrap() = None;
    }

    pub fn heal(&self) {
        self.is_failing.store(false, Relaxed);
    }

    /// Shrinks an object to `len` pages, has `truncate` tell the cache, and lets it grow again.
    pub fn shrink_and_grow(&self, object: ObjectId, len: u64, truncate: impl FnOnce()) {
        let cut = len..oracle::len(object);
        self.oracle.discard(object, cut.clone(), || {
            self.truncated.lock().unwrap().insert(object, len);
            truncate();
            linger();
            oracle::pages_of(object, cut)
                .for_each(|page| self.oracle.with(page, |page| page.stored = 0));
            self.truncated.lock().unwrap().remove(&object);
        });
    }

    fn take_time(&self, disk: usize) -> Result<(), Broken> {
        linger();
        let fails =
            disk == FAILING_DISK && self.is_failing.load(Relaxed) && fastrand::u8(..self.odds) == 0;
        if fails { Err(Broken) } else { Ok(()) }
    }

    fn visit_metadata(&self, page: PageId, changes: bool) -> Result<u64, Broken> {
        let cache = *self.cache.lock().unwrap();
        let Some((cache, metadata)) = cache.zip(metadata_of(page)) else { return Ok(0) };
        cache.visit(metadata, changes).map_err(|error| {
            assert!(self.scenario.fails, "a nested request for {metadata} gave {error:?}");
            Broken
        })
    }
}

impl Device for Disk {
    type Error = Broken;

    fn size(&self, object: ObjectId) -> u64 {
        let len = self.truncated.lock().unwrap().get(&object).copied();
        len.unwrap_or(oracle::len(object)) * PAGE as u64
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Broken> {
        self.visit_metadata(first, false)?;
        for (page, bytes) in oracle::pages_of(first.object, first.index..u64::MAX).zip(pages) {
            self.machine.assert_unreachable(bytes);
            stamp(bytes, self.oracle.with(page, |page| page.stored));
        }
        self.take_time(disk_of(first.object))
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Broken> {
        let run = || oracle::pages_of(first.object, first.index..u64::MAX).zip(pages);
        let _stable: Vec<_> = pages.iter().map(|&bytes| self.machine.watch(bytes)).collect();
        let versions: Vec<_> = pages.iter().map(|bytes| version_in(bytes)).collect();
        for (id, _) in run() {
            self.oracle.with(id, |page| {
                assert!(!std::mem::replace(&mut page.is_being_written, true), "two writes of {id}");
                assert!(page.holds == 0 || page.is_written_out, "{id} is held back");
            });
        }
        let pointer = self.visit_metadata(first, true);
        let result = self.take_time(disk_of(first.object));
        for ((id, bytes), version) in run().zip(versions) {
            assert_eq!(version_in(bytes), version, "{id} changed under its write");
            self.oracle.with(id, |page| {
                assert!(page.may_be_stored(version), "version {version} of {id} is stale");
                page.is_being_written = false;
                if let (Ok(pointer), Ok(())) = (&pointer, &result) {
                    (page.stored, page.is_unflushed) = (version, true);
                    page.pointers.push((version, *pointer));
                }
            });
        }
        pointer.and(result)
    }

    fn flush(&self) -> Result<(), Broken> {
        unreachable!("each disk has a flush of its own")
    }

    /// A success covers the writes before it began. A failure loses all those before it ended.
    fn flush_disk(&self, disk: usize) -> Result<(), Broken> {
        let pages = || oracle::pages().filter(|page| disk_of(page.object) == disk);
        let take = |page| {
            self.oracle
                .with(page, |page| std::mem::take(&mut page.is_unflushed).then_some(page.stored))
        };
        let covered: Vec<_> = pages().filter_map(|page| Some((page, take(page)?))).collect();
        self.take_time(disk).inspect_err(|_| pages().for_each(|page| _ = take(page)))?;
        for (page, version) in covered {
            self.oracle.with(page, |page| page.durable = version);
        }
        Ok(())
    }

    fn max_transfer(&self) -> usize {
        self.max_transfer
    }

    fn disk_of(&self, object: ObjectId) -> usize {
        disk_of(object)
    }
}
