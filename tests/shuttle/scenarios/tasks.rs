//! Tasks on the async cache, each on a thread of its own, which drop their futures at random.
//!
//! A task that is not woken never runs again, so a lost wake is a deadlock. The async cache has one
//! object, in which the oracle's files lie end to end.

use std::ops::Range;
use std::pin::pin;
use std::task::Poll;

use aligned::{A4, Aligned};
use block_device_driver::BlockDevice;
use pageclock::device::Device;
use pageclock::policy::{EClock, Policy, W2r};
use pageclock::{
    AsyncCache, AsyncDisk, Error, Hints, Layout, ObjectId, PageCache, PageId, Request,
};
use shuttle::future::{block_on, yield_now};

use crate::calls::{some_hints, some_indices};
use crate::disk::{Broken, Disk};
use crate::oracle::{self, DISKS, Oracle, PAGE, THREADS, pages_of, stamp, version_in};
use crate::schedule::{Threads, linger};
use crate::{CALLS, Scenario, pick};

const CARD: ObjectId = ObjectId(0);

type Block = Aligned<A4, [u8; PAGE]>;

/// Where the card has one of the oracle's pages.
fn on_card(page: PageId) -> PageId {
    PageId::new(CARD, oracle::pages().position(|other| other == page).unwrap() as u64)
}

fn indices_on_card(object: ObjectId, indices: &Range<u64>) -> Range<u64> {
    let start = on_card(PageId::new(object, 0)).index;
    start + indices.start..start + indices.end
}

/// A driver whose transfers can be cancelled before, between and after their blocks.
struct Card<'d>(&'d Disk);

async fn take_time() {
    for _ in 0..pick(&[0, 1, 1, 3]) {
        yield_now().await;
    }
}

impl BlockDevice<PAGE> for Card<'_> {
    type Error = Broken;
    type Align = A4;

    async fn read(&mut self, first: u32, blocks: &mut [Block]) -> Result<(), Broken> {
        for (page, block) in oracle::pages().skip(first as usize).zip(blocks) {
            // A transfer that stops here leaves a torn page.
            block[0] = !block[PAGE - 8];
            take_time().await;
            self.0.read(page, &mut [&mut block[..]])?;
        }
        take_time().await;
        Ok(())
    }

    async fn write(&mut self, first: u32, blocks: &[Block]) -> Result<(), Broken> {
        for (page, block) in oracle::pages().skip(first as usize).zip(blocks) {
            let version = version_in(&block[..]);
            take_time().await;
            assert_eq!(version_in(&block[..]), version, "{page} changed under its write");
            self.0.write(page, &[&block[..]])?;
            self.0.oracle.with(page, |page| page.durable = version);
        }
        take_time().await;
        Ok(())
    }

    async fn size(&mut self) -> Result<u64, Broken> {
        Ok((oracle::pages().count() * PAGE) as u64)
    }
}

/// Why a call did not succeed.
#[derive(Debug)]
enum Stop {
    Cancelled,
    Failed(Error<Broken>),
}

impl From<Error<Broken>> for Stop {
    fn from(error: Error<Broken>) -> Self {
        Self::Failed(error)
    }
}

type Outcome = Result<(), Stop>;

struct Task<'c, 'm, P: Policy> {
    cache: &'c AsyncCache<'m, Card<'c>, PAGE, P, Threads>,
    oracle: &'c Oracle,
    number: u64,
    /// It gives up at one in this many of its chances, or with `None` never.
    patience: Option<u8>,
}

impl<P: Policy> Task<'_, '_, P> {
    /// Awaits a call. It may give up as soon as that is pending, or after it has been woken.
    fn call<T>(&self, future: impl Future<Output = T>) -> Result<T, Stop> {
        let (mut future, mut has_waited) = (pin!(future), false);
        let gives_up = || {
            linger();
            self.patience.is_some_and(|odds| fastrand::u8(..odds) == 0)
        };
        block_on(std::future::poll_fn(|context| {
            if std::mem::replace(&mut has_waited, true) && gives_up() {
                return Poll::Ready(Err(Stop::Cancelled));
            }
            match future.as_mut().poll(context) {
                Poll::Pending if gives_up() => Poll::Ready(Err(Stop::Cancelled)),
                poll => poll.map(Ok),
            }
        }))
    }

    /// One of a few pages that all tasks want, any shared page, or a page of `owner`'s file.
    fn some_page(owner: u64) -> PageId {
        let shared = oracle::shared_file(fastrand::usize(..DISKS));
        let object = pick(&[shared, shared, oracle::own_file(owner)]);
        PageId::new(object, fastrand::u64(..pick(&[2, oracle::len(object)])))
    }

    fn step(&self, scenario: Scenario) {
        let (writes, hints) = (fastrand::u8(..5) < 2, some_hints());
        let page = Self::some_page(if writes { self.number } else { fastrand::u64(..THREADS) });
        let outcome = match (writes, fastrand::u8(..16)) {
            (true, 0..9) => self.write(page, hints),
            (true, 9..12) => self.overwrite(page, hints),
            (true, 12..15) => self.write_at(hints),
            (true, _) => self.discard(),
            (false, 0..8) => self.read(page, hints),
            (false, 8 | 9) => self.read_at(page.object, hints),
            (false, 10) => self.pin(page, hints),
            (false, 11..14) => self.sync(page.object),
            (false, _) => self.manage(page.object),
        };
        let is_excused = match outcome {
            Ok(()) | Err(Stop::Cancelled | Stop::Failed(Error::HeldBack(_))) => true,
            Err(Stop::Failed(Error::Busy)) => hints.contains(Hints::NO_WAIT),
            Err(Stop::Failed(Error::Read(..) | Error::Write(..) | Error::Earlier(_))) => {
                scenario.fails
            }
            Err(Stop::Failed(_)) => false,
        };
        assert!(is_excused, "{page} with {hints:?} gave {outcome:?}");
    }

    fn read(&self, page: PageId, hints: Hints) -> Outcome {
        let (before, request) =
            (self.oracle.before(page), Request::new(on_card(page)).hints(hints));
        let guard = match fastrand::u8(..8) {
            0 => self.cache.lookup(request),
            1 => self.call(self.cache.peek(request.page))?,
            _ => Some(self.call(self.cache.read(request))??),
        };
        let Some(guard) = guard else { return Ok(()) };
        self.oracle.check(before, &guard);
        let version = version_in(&guard);
        linger();
        assert_eq!((guard.page(), version_in(&guard)), (request.page, version), "under a guard");
        Ok(())
    }

    fn read_at(&self, object: ObjectId, hints: Hints) -> Outcome {
        let indices = some_indices(object);
        let offset = indices_on_card(object, &indices).start * PAGE as u64;
        let before: Vec<_> =
            pages_of(object, indices).map(|page| self.oracle.before(page)).collect();
        let mut buffer = vec![0; before.len() * PAGE];
        let len = self.call(self.cache.read_at(CARD, offset, &mut buffer, hints))??;
        assert_eq!(len, buffer.len());
        for (before, bytes) in before.into_iter().zip(buffer.chunks(PAGE)) {
            self.oracle.check(before, bytes);
        }
        Ok(())
    }

    fn write(&self, page: PageId, hints: Hints) -> Outcome {
        let (cache, oracle) = (self.cache, self.oracle);
        let request = Request::new(on_card(page)).hints(hints);
        let mut guard = match fastrand::bool() {
            true => self.call(cache.write(request))??,
            false => self.call(cache.lock(request))??,
        };
        oracle.check(oracle.before(page), &guard);
        let version = oracle.change(page, &mut guard);
        linger();
        let (mut outcome, mut held_back) = (Ok(()), None);
        match fastrand::u8(..8) {
            0 => {
                oracle.with(page, |page| page.is_written_out = true);
                outcome = self.call(cache.write_out(&mut guard)).and_then(|result| Ok(result?));
                oracle.with(page, |page| {
                    assert!(outcome.is_err() || page.durable == version);
                    page.is_written_out = false;
                });
            }
            1 => {
                held_back = Some(guard.hold_back());
                oracle.with(page, |page| page.holds += 1);
            }
            _ => {}
        }
        assert_eq!(version_in(&guard), version, "{page} changed under its guard");
        drop(guard);
        oracle.end_change(page, version);
        if let Some(_pin) = held_back {
            linger();
            oracle.with(page, |page| page.holds -= 1);
        }
        outcome
    }

    /// Runs a call that, if it is cancelled or abandoned, takes even pinned pages away.
    fn overwriting(&self, pages: &[PageId], call: impl FnOnce() -> Outcome) -> Outcome {
        pages.iter().for_each(|&page| self.oracle.with(page, |page| page.abandoning += 1));
        let outcome = call();
        pages.iter().for_each(|&page| self.oracle.with(page, |page| page.abandoned += 1));
        outcome
    }

    fn overwrite(&self, page: PageId, hints: Hints) -> Outcome {
        self.overwriting(&[page], || {
            let request = Request::new(on_card(page)).hints(hints);
            let (overwrite, mut version) = (self.call(self.cache.overwrite(request))??, 0);
            linger();
            if fastrand::u8(..4) != 0 {
                overwrite.commit(|bytes| version = self.oracle.change(page, bytes));
                self.oracle.end_change(page, version);
            }
            Ok(())
        })
    }

    fn write_at(&self, hints: Hints) -> Outcome {
        let object = oracle::own_file(self.number);
        let pages: Vec<_> = pages_of(object, some_indices(object)).collect();
        let versions: Vec<_> = pages.iter().map(|&page| self.oracle.begin_change(page)).collect();
        let mut buffer = vec![0; pages.len() * PAGE];
        buffer.chunks_mut(PAGE).zip(&versions).for_each(|(bytes, &version)| stamp(bytes, version));
        let offset = on_card(pages[0]).index * PAGE as u64;
        self.overwriting(&pages, || {
            Ok(self.call(self.cache.write_at(CARD, offset, &buffer, hints))??)
        })?;
        pages
            .into_iter()
            .zip(versions)
            .for_each(|(page, version)| self.oracle.end_change(page, version));
        Ok(())
    }

    /// One that is cancelled may leave some of the pages, so it is called until it ends.
    fn discard(&self) -> Outcome {
        let object = oracle::own_file(self.number);
        let indices = some_indices(object);
        let on_card = indices_on_card(object, &indices);
        self.oracle.discard(object, indices, || {
            while self.call(self.cache.discard(CARD, on_card.clone())).is_err() {}
        });
        Ok(())
    }

    fn pin(&self, page: PageId, hints: Hints) -> Outcome {
        let (before, request) =
            (self.oracle.before(page), Request::new(on_card(page)).hints(hints));
        let _pin = self.call(self.cache.pin(request))??;
        linger();
        let is_kept = self.cache.contains(request.page) || self.oracle.may_have_left(before);
        assert!(is_kept, "{page} left under a pin");
        Ok(())
    }

    fn sync(&self, object: ObjectId) -> Outcome {
        if fastrand::u8(..4) == 0 {
            return self.sync_all();
        }
        let indices = some_indices(object);
        let sync = self.cache.sync_range(CARD, indices_on_card(object, &indices));
        self.oracle.sync(pages_of(object, indices), || Ok(self.call(sync)??))
    }

    fn sync_all(&self) -> Outcome {
        self.oracle.sync(oracle::pages(), || Ok(self.call(self.cache.sync(CARD))??))
    }

    fn manage(&self, object: ObjectId) -> Outcome {
        if fastrand::bool() {
            self.call(self.cache.will_need(CARD, indices_on_card(object, &some_indices(object))))??;
        } else if self.cache.needs_cleaning() {
            assert!(self.call(self.cache.clean(4))?? <= 4);
        }
        Ok(())
    }

    /// Once the disk works, nothing is lost, and no dropped future has kept a frame or the driver.
    fn check_recovery(&self, scenario: Scenario, frames: usize) {
        while let Err(stop) = self.sync_all() {
            let is_old = matches!(stop, Stop::Failed(Error::Earlier(Some(_))));
            assert!(scenario.fails && is_old, "the disk works, but `sync` gives {stop:?}");
        }
        assert_eq!(self.cache.stats().dirty, 0);
        oracle::pages().for_each(|page| self.read(page, Hints::empty()).unwrap());
        let hold =
            |page| block_on(self.cache.read(Request::new(on_card(page)).hints(Hints::NO_WAIT)));
        let guards: Result<Vec<_>, _> = oracle::pages().take(frames).map(hold).collect();
        guards.expect("a frame has leaked");
    }
}

fn run_under<P: Policy>(policy: P, scenario: Scenario)
where
    for<'c, 'm> AsyncCache<'m, Card<'c>, PAGE, P, Threads>: Sync,
{
    let (disk, frames) = (Disk::new(scenario), fastrand::usize(2..=16));
    let layout = Layout::new(frames).page_size(PAGE).cpus(pick(&[1, 2, 4]));
    let mut memory = Box::<[u8]>::new_uninit_slice(layout.bytes::<P>());
    let cache = PageCache::builder(block_on(AsyncDisk::new(Card(&disk))).unwrap())
        .policy(policy)
        .platform(Threads::default())
        .layout(layout)
        .seed(fastrand::u64(..))
        .dirty_limit(pick(&[30, 70, 100]))
        .dirty_age(pick(&[16, 1 << 20]))
        .build_async(&mut memory[..])
        .unwrap();
    let task = |number, patience| Task { cache: &cache, oracle: &disk.oracle, number, patience };
    shuttle::thread::scope(|scope| {
        for number in 0..fastrand::u64(3..=THREADS) {
            let task = task(number, pick(&[None, Some(4), Some(16)]));
            scope.spawn(move || (0..CALLS).for_each(|_| task.step(scenario)));
        }
    });
    disk.heal();
    task(0, None).check_recovery(scenario, frames);
}

/// W2R prefetches, which is a path of its own.
pub fn run(scenario: Scenario) {
    match fastrand::u8(..4) {
        0 => run_under(W2r::default(), scenario),
        _ => run_under(EClock::default(), scenario),
    }
}
