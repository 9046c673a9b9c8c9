//! One thread's random calls, each checked against the oracle.

use std::ops::Range;

use pageclock::pager::Mappings;
use pageclock::policy::Policy;
use pageclock::{Error, Hints, ObjectId, PageId, PagePin, ReadGuard, Request};

use crate::Cache;
use crate::disk::{Broken, Disk, FAILING_DISK};
use crate::oracle::{self, Before, DISKS, Oracle, PAGE, THREADS, pages_of, stamp, version_in};
use crate::schedule::linger;

pub type Outcome = Result<(), Error<Broken>>;

/// A pin that lasts over the thread's next calls.
struct Pinned<'c> {
    oracle: &'c Oracle,
    before: Before,
    holds_back: bool,
    _pin: PagePin<'c>,
}

impl Drop for Pinned<'_> {
    fn drop(&mut self) {
        self.oracle.with(self.before.page, |page| page.holds -= u32::from(self.holds_back));
    }
}

pub struct Caller<'c, 'm, P: Policy, M: Mappings> {
    cache: &'c Cache<'m, P, M>,
    disk: &'c Disk,
    pub oracle: &'c Oracle,
    pub thread: u64,
    /// Pins leave at least half of the frames, or a miss could wait for ever.
    may_pin: bool,
    pinned: Option<Pinned<'c>>,
    last: PageId,
}

pub fn some_indices(object: ObjectId) -> Range<u64> {
    let first = fastrand::u64(..oracle::len(object));
    first..fastrand::u64(first + 1..=oracle::len(object))
}

pub fn some_hints() -> Hints {
    let hints = [Hints::SEQUENTIAL, Hints::RANDOM, Hints::USE_ONCE, Hints::NO_WAIT];
    hints.into_iter().filter(|_| fastrand::u8(..8) == 0).collect()
}

impl<'c, 'm, P: Policy, M: Mappings> Caller<'c, 'm, P, M> {
    pub fn new(cache: &'c Cache<'m, P, M>, thread: u64) -> Self {
        let (disk, last) = (*cache.device(), PageId::new(oracle::own_file(thread), 0));
        let may_pin = (thread as usize) < cache.frames().count() / 2;
        Self { cache, disk, oracle: &disk.oracle, thread, may_pin, pinned: None, last }
    }

    /// A request for a page that all threads want, for any page, or for the next page of a stream.
    pub fn request(&mut self, writes: bool) -> Request {
        let owner = if writes { self.thread } else { fastrand::u64(..THREADS) };
        let shared = oracle::shared_file(fastrand::usize(..DISKS));
        let (object, index) = match fastrand::u8(..8) {
            0..3 => (shared, fastrand::u64(..2)),
            3 | 4 => (shared, fastrand::u64(..)),
            5 | 6 if !oracle::is_owned(self.last.object) => (self.last.object, self.last.index + 1),
            _ => (oracle::own_file(owner), fastrand::u64(..)),
        };
        self.last = PageId::new(object, index % oracle::len(object));
        Request::new(self.last).hints(some_hints())
    }

    /// Panics unless the request or the scenario accounts for an error.
    pub fn excuse(&self, request: Request, outcome: Outcome) {
        let is_excused = match outcome {
            Ok(()) | Err(Error::HeldBack(_)) => true,
            Err(Error::Busy) => request.hints.contains(Hints::NO_WAIT),
            Err(Error::OutOfRange(page)) => oracle::is_owned(page.object),
            Err(_) => self.disk.scenario.fails,
        };
        assert!(is_excused, "{request:?} gave {outcome:?}");
    }

    pub fn step(&mut self) {
        if fastrand::u8(..4) == 0 {
            self.unpin();
        }
        let writes = fastrand::u8(..5) < 2;
        let request = self.request(writes);
        let outcome = match (writes, fastrand::u8(..16)) {
            (true, 0..9) => self.write(request),
            (true, 9..12) => self.overwrite(request),
            (true, 12..15) => self.write_at(request.hints),
            (true, _) => self.discard(),
            (false, 0..7) => self.read(request),
            (false, 7) => self.look(request.page),
            (false, 8 | 9) => self.read_at(request),
            (false, 10) => self.pin(request),
            (false, 11 | 12) => self.sync(request.page.object),
            (false, _) => self.manage(request.page.object),
        };
        self.excuse(request, outcome);
    }

    fn keep(&self, before: Before, guard: ReadGuard) {
        let guard = self.disk.machine.watch(guard);
        self.oracle.check(before, &guard);
        let version = version_in(&guard);
        linger();
        assert_eq!((guard.page(), version_in(&guard)), (before.page, version), "under a guard");
    }

    pub fn read(&self, request: Request) -> Outcome {
        let before = self.oracle.before(request.page);
        self.cache.read(request).map(|guard| self.keep(before, guard))
    }

    fn look(&self, page: PageId) -> Outcome {
        let before = self.oracle.before(page);
        let guard = if fastrand::bool() { self.cache.lookup(page) } else { self.cache.peek(page) };
        guard.into_iter().for_each(|guard| self.keep(before, guard));
        Ok(())
    }

    fn read_at(&self, Request { page: PageId { object, .. }, hints, .. }: Request) -> Outcome {
        let indices = some_indices(object);
        let before: Vec<_> =
            pages_of(object, indices.clone()).map(|page| self.oracle.before(page)).collect();
        let mut buffer = vec![0; before.len() * PAGE];
        let len = self.cache.read_at(object, indices.start * PAGE as u64, &mut buffer, hints)?;
        assert!(len == buffer.len() || oracle::is_owned(object));
        before
            .into_iter()
            .zip(buffer[..len].chunks(PAGE))
            .for_each(|(before, bytes)| self.oracle.check(before, bytes));
        Ok(())
    }

    fn write(&mut self, request: Request) -> Outcome {
        let (cache, oracle, page) = (self.cache, self.oracle, request.page);
        let guard = if fastrand::bool() { cache.write(request)? } else { cache.lock(request)? };
        let mut guard = self.disk.machine.watch(guard);
        oracle.check(oracle.before(page), &guard);
        let version = oracle.change(page, &mut guard);
        linger();
        let mut outcome = Ok(());
        match fastrand::u8(..8) {
            0 => {
                oracle.with(page, |page| page.is_written_out = true);
                outcome = cache.write_out(&mut guard);
                oracle.with(page, |page| {
                    assert!(outcome.is_err() || page.stored == version);
                    page.is_written_out = false;
                });
            }
            1 if self.may_pin => {
                let (_pin, before) = (guard.hold_back(), oracle.before(page));
                oracle.with(page, |page| page.holds += 1);
                self.pinned = Some(Pinned { oracle, before, holds_back: true, _pin });
            }
            _ => {}
        }
        assert_eq!(version_in(&guard), version, "{page} changed under its guard");
        drop(guard);
        oracle.end_change(page, version);
        outcome
    }

    fn overwrite(&self, request: Request) -> Outcome {
        let (overwrite, mut version) = (self.cache.overwrite(request)?, 0);
        linger();
        if fastrand::u8(..4) != 0 {
            overwrite.commit(|bytes| version = self.oracle.change(request.page, bytes));
            self.oracle.end_change(request.page, version);
        } else {
            self.oracle.with(request.page, |page| page.abandoning += 1);
            drop(overwrite);
            self.oracle.with(request.page, |page| page.abandoned += 1);
        }
        Ok(())
    }

    fn write_at(&self, hints: Hints) -> Outcome {
        let object = oracle::own_file(self.thread);
        let indices = some_indices(object);
        let changes: Vec<_> = pages_of(object, indices.clone())
            .map(|page| (page, self.oracle.begin_change(page)))
            .collect();
        let mut buffer = vec![0; changes.len() * PAGE];
        buffer
            .chunks_mut(PAGE)
            .zip(&changes)
            .for_each(|(bytes, &(_, version))| stamp(bytes, version));
        self.cache.write_at(object, indices.start * PAGE as u64, &buffer, hints)?;
        changes.into_iter().for_each(|(page, version)| self.oracle.end_change(page, version));
        Ok(())
    }

    fn discard(&mut self) -> Outcome {
        self.unpin();
        let (cache, object) = (self.cache, oracle::own_file(self.thread));
        let indices = some_indices(object);
        if fastrand::bool() {
            self.oracle.discard(object, indices.clone(), || cache.discard(object, indices));
        } else {
            let truncate = || cache.truncate(object, indices.start * PAGE as u64).unwrap();
            self.disk.shrink_and_grow(object, indices.start, truncate);
        }
        Ok(())
    }

    fn pin(&mut self, request: Request) -> Outcome {
        self.unpin();
        if self.may_pin {
            let (oracle, before) = (self.oracle, self.oracle.before(request.page));
            self.pinned =
                Some(Pinned { oracle, before, holds_back: false, _pin: self.cache.pin(request)? });
        }
        Ok(())
    }

    fn unpin(&mut self) {
        if let Some(Pinned { before, .. }) = &self.pinned.take() {
            let is_kept = self.cache.contains(before.page) || self.oracle.may_have_left(*before);
            assert!(is_kept, "{} left under a pin", before.page);
        }
    }

    fn sync(&self, object: ObjectId) -> Outcome {
        let (cache, oracle, indices) = (self.cache, self.oracle, some_indices(object));
        let (all, some) =
            (pages_of(object, 0..oracle::len(object)), pages_of(object, indices.clone()));
        let outcome = match fastrand::u8(..4) {
            0 => return oracle.sync(oracle::pages(), || cache.sync_all()),
            1 => oracle.sync(all, || cache.sync(object)),
            2 => oracle.sync(some, || cache.sync_range(object, indices)),
            _ => {
                let before: Vec<_> = some.map(|page| oracle.before(page)).collect();
                cache.write_back(object, indices).inspect(|()| {
                    for before in before.into_iter().filter(|&before| !oracle.was_discarded(before))
                    {
                        assert!(oracle.with(before.page, |page| page.stored >= before.owed));
                    }
                })
            }
        };
        // Rule 13. A re-entrant device may need a frame that the failing disk's metadata has.
        if oracle::disk_of(object) != FAILING_DISK && !self.disk.scenario.re_enters {
            assert!(matches!(outcome, Ok(()) | Err(Error::HeldBack(_))), "{object}: {outcome:?}");
        }
        outcome
    }

    /// The calls of a daemon, a memory manager and a monitor.
    fn manage(&self, object: ObjectId) -> Outcome {
        let cache = self.cache;
        match fastrand::u8(..8) {
            0 => _ = cache.will_need(object, some_indices(object))?,
            1 => _ = cache.invalidate(object, some_indices(object)),
            2 | 3 if cache.needs_cleaning() => assert!(cache.clean(4)? <= 4),
            // The frames that a re-entrant device needs must not be lent.
            4 if !self.disk.scenario.re_enters => {
                let taken =
                    if fastrand::bool() { cache.take_frame().ok() } else { cache.try_take_frame() };
                if let Some(memory) = taken {
                    self.disk.machine.assert_unreachable(memory);
                    memory.fill(std::mem::MaybeUninit::new(0xee));
                    linger();
                    assert!(cache.give_frame(memory).is_ok());
                }
            }
            5 => assert!(cache.stats().dirty <= cache.frames().count()),
            _ => cache.check_invariants(),
        }
        Ok(())
    }
}
