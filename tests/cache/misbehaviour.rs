//! Rule 10: safe code that is wrong may stall the cache, but no guard's bytes may change.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::OnceLock;

use fastrand::Rng;
use pageclock::device::Device;
use pageclock::pager::Pager;
use pageclock::platform::Platform;
use pageclock::policy::{Frames, Policy, Replacer, Tracking};
use pageclock::{Arena, ConfigError, Footprint, Hints, ObjectId, PageCache, PageId, Request};

use crate::support::*;

const FRAMES: usize = 8;

/// Unwinds without printing.
fn crash() -> ! {
    resume_unwind(Box::new(()))
}

fn crashes<T>(work: impl FnOnce() -> T) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

type Interrupt = Box<dyn FnOnce()>;

thread_local! {
    /// The calls into the policy or the platform that remain before one of them panics.
    static FUSE: Cell<usize> = const { Cell::new(usize::MAX) };
    /// What the platform does to the cache just before it panics.
    static LAST_ACT: RefCell<Option<Interrupt>> = const { RefCell::new(None) };
}

fn burn(may_reenter: bool) {
    if FUSE.replace(FUSE.get().wrapping_sub(1)) == 0 {
        LAST_ACT.take().into_iter().filter(|_| may_reenter).for_each(|act| act());
        crash();
    }
}

/// Keeps no books, and does all that `Frames` allows to any number. As a platform, it invents CPU
/// numbers and never sleeps.
struct Rogue(Rng);

impl Rogue {
    fn meddle(&mut self, frames: &mut impl Frames) {
        burn(false);
        let frame = [self.0.usize(..FRAMES), self.0.usize(..)][self.0.usize(..9) / 8];
        match self.0.u8(..5) {
            0 => frames.write_back(frame),
            1 => frames.unmap(frame),
            2 => frames.set_references(frame, self.0.u8(..)),
            3 => drop((frames.references(frame), frames.page(frame), frames.is_dirty(frame))),
            _ => drop(frames.claim(frame)),
        }
    }
}

impl Policy for Rogue {
    type Replacer<'m> = Self;

    const FOOTPRINT: Footprint = Footprint::ZERO;

    fn start(&self, _: usize, _: &mut Arena<'_>) -> Result<Self, ConfigError> {
        Ok(Self(self.0.clone()))
    }
}

impl Replacer for Rogue {
    fn tracking(&self) -> Tracking {
        Tracking::Ordered
    }

    fn admit(&mut self, _: usize, _: &Request, frames: &mut impl Frames) {
        self.meddle(frames);
    }

    fn touch(&mut self, _: usize, _: u8, frames: &mut impl Frames) {
        self.meddle(frames);
    }

    fn evict(&mut self, _: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        self.meddle(frames);
        for frame in (0..FRAMES + 1).chain([usize::MAX]) {
            if frames.claim(frame) {
                frames.unmap(frame);
            }
        }
        self.0.bool().then(|| self.0.usize(..2 * FRAMES))
    }

    fn remove(&mut self, _: usize) {
        burn(false);
    }
}

impl Platform for Rogue {
    fn critical<R>(&self, section: impl FnOnce() -> R) -> R {
        burn(true);
        let result = section();
        burn(true);
        result
    }

    fn wait(&self, _: usize, _: impl Fn() -> bool) {}

    fn cpu(&self) -> usize {
        fastrand::usize(..)
    }
}

type RoguePager = Pager<'static, &'static Disk, &'static Machine, Rogue, Rogue>;

fn rogue_pager(seed: u64) -> &'static RoguePager {
    let rogue = || Rogue(Rng::with_seed(seed));
    let disk = leak(Disk::new());
    let builder = PageCache::builder(disk).policy(rogue()).platform(rogue());
    let builder = builder.layout(layout(FRAMES));
    leak(builder.build_pager(&*disk.machine, memory(1 << 14)).unwrap())
}

fn map(pager: &RoguePager, index: u64) {
    // SAFETY: `place` gives each page an address of its own, and nothing is ever freed.
    unsafe { pager.fault(place(0, index), page(index), false) }.unwrap();
}

#[test]
fn a_lying_policy_and_platform_corrupt_nothing() {
    let (pager, mut rng, mut versions) = (rogue_pager(0), Rng::with_seed(0), [0; 30]);
    let pinned = pager.read(page(100)).unwrap();
    for step in 1..5000 {
        let index = rng.u64(..30);
        map(pager, rng.u64(..30));
        let mut guard = pager.write(page(index)).unwrap();
        assert_eq!(version(page(index), &guard), versions[index as usize]);
        guard.copy_from_slice(&stamp(page(index), step));
        versions[index as usize] = step;
    }
    assert_eq!(version(page(100), &pinned), 0);
}

#[test]
fn a_victim_that_its_policy_unmaps_is_not_reused_before_the_shootdown() {
    let pager = rogue_pager(1);
    let _pinned: Vec<_> = (1..FRAMES as u64).map(|step| pager.read(page(step * 10))).collect();
    map(pager, 0);
    let (evictor, shootdown) = pager.mmu().shootdowns.stop(move || pager.read(page(5)).is_ok());
    assert_eq!(pager.frames().filter(|frame| frame.page == Some(page(0))).count(), 1);
    drop(shootdown);
    assert!(evictor.join());
}

#[test]
fn a_policy_or_platform_that_panics_at_any_call_corrupts_nothing() {
    for fuse in 0.. {
        let pager = rogue_pager(fuse as u64);
        let guards = std::rc::Rc::new(RefCell::new(Vec::new()));
        let kept = guards.clone();
        let grab = move |first: u64| {
            let more = (first..first + 20).map(|index| pager.read(hinted(index, Hints::NO_WAIT)));
            kept.borrow_mut().extend(more.flatten().map(|guard| (guard.to_vec(), guard)));
        };
        let early = grab.clone();
        LAST_ACT.set(Some(Box::new(move || early(200))));
        pager.device().fail(|io| io.reads(page(41)) || io.writes(page(1)));
        FUSE.set(fuse);
        let has_crashed = crashes(|| {
            for index in 0..12 {
                pager.write(page(index)).unwrap().copy_from_slice(&stamp(page(index), 1));
                drop(pager.read(page(index)));
            }
            drop(pager.overwrite(page(30)));
            let _ = pager.sync(FILE);
            (40..43).for_each(|index| drop(pager.read(hinted(index, Hints::SEQUENTIAL))));
            pager.discard(FILE, ..);
        });
        FUSE.set(usize::MAX);
        grab(300);
        assert!(guards.borrow().iter().all(|(before, guard)| **before == **guard), "fuse {fuse}");
        if !has_crashed {
            return assert!(fuse > 100);
        }
    }
}

#[test]
fn a_device_that_panics_leaves_the_cache_working() {
    for request in [Io::Read(page(5), 1), Io::Write(page(0), 1), Io::Flush] {
        let rig = fifo(2);
        rig.set(page(0), 1);
        rig.disk.fail(move |io| io == request && crash());
        assert!(crashes(|| (rig.get(page(5)), rig.sync(FILE))));
        rig.disk.heal();
        rig.sync(FILE).or_else(|_| rig.sync(FILE)).unwrap();
        assert_eq!((rig.disk.durable(page(0)), rig.invalidate(FILE, ..)), (1, 0));
    }
}

/// Changes its size at every asking, reads nothing, and tampers with the list of buffers.
struct Liar;

impl Device for Liar {
    type Error = ();

    fn size(&self, _: ObjectId) -> u64 {
        fastrand::u64(..) >> fastrand::u8(..64)
    }

    fn read(&self, _: PageId, pages: &mut [&mut [u8]]) -> Result<(), ()> {
        pages.fill_with(|| &mut []);
        Ok(())
    }

    fn write(&self, _: PageId, _: &[&[u8]]) -> Result<(), ()> {
        Ok(())
    }

    fn flush(&self) -> Result<(), ()> {
        Ok(())
    }

    fn max_transfer(&self) -> usize {
        fastrand::usize(..) >> fastrand::u32(..usize::BITS)
    }
}

#[test]
fn a_lying_device_exposes_no_uninitialised_byte() {
    fastrand::seed(0);
    let cache = PageCache::builder(Liar).layout(layout(64)).build(memory(1 << 16)).unwrap();
    for step in 0..5000 {
        if let Ok(guard) = cache.read(hinted(step % 200, Hints::SEQUENTIAL)) {
            assert_eq!(*guard, [0; PAGE]);
        }
        let _ = cache.write_at(FILE, fastrand::u64(..1 << 16), &[0; 700], Hints::empty());
        let _ = cache.truncate(FILE, fastrand::u64(..1 << 20));
    }
    assert!(cache.stats().pages_read > 1000);
}

#[test]
fn forgotten_guards_leak_their_frames_and_no_more() {
    let rig = fifo(3);
    std::mem::forget(rig.write(page(0)));
    // Enough to fill the slots and then the frame's count, which must not carry into its flags.
    let pins = std::iter::from_fn(|| rig.read(hinted(1, Hints::NO_WAIT)).ok());
    assert_eq!(pins.map(std::mem::forget).count(), 2 + (1 << 16) - 1);
    assert!((2..9).all(|index| rig.get(page(index)) == Ok(0)));
    assert_eq!(rig.resident(), [0, 1, 8]);
    for index in 0..2 {
        assert_eq!(rig.write(hinted(index, Hints::NO_WAIT)).unwrap_err(), Error::Busy);
    }
}

#[test]
fn a_shared_guard_can_be_dropped_on_another_thread() {
    let rig = fifo(1);
    rig.get(page(0)).unwrap();
    let guard = rig.read(page(0)).unwrap();
    let writer = blocked(move || rig.set(page(0), 1));
    assert_eq!((spawn(move || version(page(0), &guard)).join(), writer.join()), (0, ()));
}

#[test]
fn an_interrupt_under_the_lock_can_look_up_and_is_refused_a_frame() {
    let rig = Rig::plain("lru", 4);
    rig.set(page(0), 1);
    let interrupt = move |_: &_| {
        (0..100).for_each(|_| assert_eq!(version(page(0), &rig.lookup(page(0)).unwrap()), 1));
        rig.try_take_frame().is_none()
    };
    assert!(spawn(move || rig.with_replacer(interrupt)).join());
}

/// A file system: it finds `FILE`'s pages through an index that is in the same cache.
struct Files(Disk, OnceLock<&'static PageCache<'static, &'static Files>>);

impl Files {
    fn consult_index(&self, first: PageId) {
        let index = PageId::new(OTHER, first.index / 4);
        if first.object == FILE {
            version(index, &self.1.get().unwrap().read(index).unwrap());
        }
    }
}

impl Device for Files {
    type Error = Broken;

    fn size(&self, object: ObjectId) -> u64 {
        self.0.size(object)
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Broken> {
        self.consult_index(first);
        self.0.read(first, pages)
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Broken> {
        self.0.write(first, pages)
    }

    fn flush(&self) -> Result<(), Broken> {
        self.0.flush()
    }

    fn max_transfer(&self) -> usize {
        self.0.max_transfer()
    }
}

#[test]
fn a_device_may_read_other_pages_through_the_cache() {
    let files = leak(Files(Disk::new(), OnceLock::new()));
    let cache = leak(PageCache::builder(files).layout(layout(16)).build(memory(1 << 15)).unwrap());
    files.1.set(cache).unwrap();
    let work = spawn(move || {
        for index in 0..200 {
            cache.write(page(index)).unwrap().copy_from_slice(&stamp(page(index), 1));
        }
        cache.sync(FILE)
    });
    assert_eq!(work.join(), Ok(()));
    assert!((0..200).all(|index| files.0.durable(page(index)) == 1));
}
