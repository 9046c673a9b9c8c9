//! Instruments around the policy, the platform and the MMU: they measure what replacement costs,
//! and can hide the accessed bits.
//!
//! The figures are cycles, which under QEMU's `-icount` on one CPU are instructions. They are
//! statistics, so every access is `Relaxed` and has no partner.

use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU64};

use pageclock::pager::{Mapping, Mmu, Rights, Shootdown, Usage};
use pageclock::platform::Platform;
use pageclock::policy::{Frames, Policy, Replacer, Tracking};
use pageclock::{Arena, ConfigError, Footprint, PageId, Request};
use pageclock_kernel_abi::protocol::MAX_CPUS;

use crate::machine::cpu::{self, cycles};

pub static IS_ON: AtomicBool = AtomicBool::new(false);
/// Whether each CPU is being measured. Nothing that is measured sleeps, so it stays on its CPU.
static IS_RUNNING: [AtomicBool; MAX_CPUS] = [const { AtomicBool::new(false) }; MAX_CPUS];
/// Whether the MMU is to seem one that has no accessed bit.
pub static HIDES_ACCESSED_BITS: AtomicBool = AtomicBool::new(false);

pub static CHOICES: AtomicU64 = AtomicU64::new(0);
pub static CHOOSING: AtomicU64 = AtomicU64::new(0);
pub static LONGEST_CHOICE: AtomicU64 = AtomicU64::new(0);
/// The latest choice, until the page that it made room for is placed.
static UNPLACED_CHOICE: AtomicU64 = AtomicU64::new(0);
/// Placing pages in the frames of victims.
pub static PLACING: AtomicU64 = AtomicU64::new(0);
/// The most for a choice and its placing together.
pub static LONGEST_EVICTION: AtomicU64 = AtomicU64::new(0);
/// All time in the policy, in harvesting accessed bits, and in flushing TLBs.
pub static REPLACING: AtomicU64 = AtomicU64::new(0);
pub static AWAITING_LOCK: AtomicU64 = AtomicU64::new(0);

fn is_running() -> &'static AtomicBool {
    &IS_RUNNING[cpu::number() % MAX_CPUS]
}

/// Runs `work`, and counts its time as replacement's unless an outer call is already counting.
fn measure<T>(work: impl FnOnce() -> T) -> (T, u64) {
    let start = (IS_ON.load(Relaxed) && !is_running().swap(true, Relaxed)).then(cycles);
    let result = work();
    let Some(start) = start else { return (result, 0) };
    let time = cycles() - start;
    is_running().store(false, Relaxed);
    REPLACING.fetch_add(time, Relaxed);
    (result, time)
}

fn replacement<T>(work: impl FnOnce() -> T) -> T {
    measure(work).0
}

pub struct Metered<T>(pub T);

impl<P: Policy> Policy for Metered<P> {
    type Replacer<'m> = Metered<P::Replacer<'m>>;

    const FOOTPRINT: Footprint = P::FOOTPRINT;

    fn footprint(&self) -> Footprint {
        self.0.footprint()
    }

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<Self::Replacer<'m>, ConfigError> {
        self.0.start(frames, arena).map(Metered)
    }
}

impl<R: Replacer> Replacer for Metered<R> {
    fn tracking(&self) -> Tracking {
        self.0.tracking()
    }

    fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        let ((), time) = measure(|| self.0.admit(frame, request, frames));
        if time != 0
            && let choice @ 1.. = UNPLACED_CHOICE.swap(0, Relaxed)
        {
            PLACING.fetch_add(time, Relaxed);
            LONGEST_EVICTION.fetch_max(choice + time, Relaxed);
        }
    }

    fn touch(&mut self, frame: usize, priority: u8, frames: &mut impl Frames) {
        replacement(|| self.0.touch(frame, priority, frames));
    }

    fn evict(&mut self, incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        let (victim, time) = measure(|| self.0.evict(incoming, frames));
        CHOICES.fetch_add(1, Relaxed);
        CHOOSING.fetch_add(time, Relaxed);
        LONGEST_CHOICE.fetch_max(time, Relaxed);
        LONGEST_EVICTION.fetch_max(time, Relaxed);
        UNPLACED_CHOICE.store(time, Relaxed);
        victim
    }

    fn remove(&mut self, frame: usize) {
        self.0.remove(frame);
    }

    fn resize(&mut self, capacity: usize) {
        self.0.resize(capacity);
    }

    fn waiting_room(&self) -> usize {
        self.0.waiting_room()
    }

    fn hand(&self) -> Option<usize> {
        self.0.hand()
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        self.0.gauges(report);
    }
}

impl<T: Platform> Platform for Metered<T> {
    fn critical<R>(&self, section: impl FnOnce() -> R) -> R {
        self.0.critical(section)
    }

    fn relax(&self, attempt: u32) {
        let start = IS_ON.load(Relaxed).then(cycles);
        self.0.relax(attempt);
        if let Some(start) = start {
            AWAITING_LOCK.fetch_add(cycles() - start, Relaxed);
        }
    }

    fn pause(&self, attempt: u32) {
        self.0.pause(attempt);
    }

    fn wait(&self, channel: usize, is_over: impl Fn() -> bool) {
        self.0.wait(channel, is_over);
    }

    fn wake(&self, channel: usize) {
        self.0.wake(channel);
    }

    fn cpu(&self) -> usize {
        self.0.cpu()
    }

    fn virtual_time(&self, owner: u16) -> Option<u64> {
        self.0.virtual_time(owner)
    }

    fn now(&self) -> Option<u64> {
        self.0.now()
    }
}

// SAFETY: every call is passed on with its caller's promises. Accessed bits are only advice.
unsafe impl<U: Mmu> Mmu for Metered<U> {
    type Space = U::Space;
    type Error = U::Error;

    const PAGE_SIZE: usize = U::PAGE_SIZE;

    unsafe fn map(
        &self,
        at: Mapping<U::Space>,
        page: NonNull<u8>,
        is_writable: bool,
    ) -> Result<(), U::Error> {
        // SAFETY: passed on.
        unsafe { self.0.map(at, page, is_writable) }
    }

    unsafe fn map_with(
        &self,
        at: Mapping<U::Space>,
        page: NonNull<u8>,
        rights: Rights,
    ) -> Result<(), U::Error> {
        // SAFETY: passed on.
        unsafe { self.0.map_with(at, page, rights) }
    }

    fn sync_instructions(&self, page: NonNull<u8>) {
        self.0.sync_instructions(page);
    }

    unsafe fn unmap(&self, at: Mapping<U::Space>) -> Usage {
        // SAFETY: passed on.
        let mut usage = unsafe { self.0.unmap(at) };
        usage.accessed &= !HIDES_ACCESSED_BITS.load(Relaxed);
        usage
    }

    unsafe fn protect(&self, at: Mapping<U::Space>) -> bool {
        // SAFETY: passed on.
        unsafe { self.0.protect(at) }
    }

    unsafe fn take_accessed(&self, at: Mapping<U::Space>) -> bool {
        // SAFETY: passed on.
        let take = || !HIDES_ACCESSED_BITS.load(Relaxed) && unsafe { self.0.take_accessed(at) };
        if IS_ON.load(Relaxed) && !is_running().load(Relaxed) { replacement(take) } else { take() }
    }

    fn hash_space(space: U::Space) -> u64 {
        U::hash_space(space)
    }

    fn shoot_down(&self, stale: &Shootdown<U::Space>) {
        replacement(|| self.0.shoot_down(stale));
    }
}
