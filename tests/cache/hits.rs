//! Hits: that they take no lock, and that the policy hears of them as it does in a replay.

use fastrand::Rng;
use pageclock::policy::{AnyPolicy, Frames, Policy, Replacer, Tracking, VirtualCache};
use pageclock::{Arena, ConfigError, Footprint, Hints, PageCache, PageId, Request};

use crate::support::*;

#[test]
fn the_real_cache_and_a_virtual_one_count_the_same() {
    for (policy, frames) in every_policy().flat_map(|name| [2, 7, 100].map(|size| (name, size))) {
        let rig = Rig::plain(policy, frames);
        rig.disk.lock().max_transfer = PAGE;
        let parsed = AnyPolicy::parse(policy).unwrap();
        let mut arena = Arena::from(memory(VirtualCache::footprint(&parsed).bytes(frames)));
        let mut twin = VirtualCache::new(&parsed, frames, &mut arena).unwrap();
        let mut rng = Rng::with_seed(frames as u64);
        for step in 0..6000 {
            // Phases of hits alone overflow the hit buffer.
            let pages = if step / 300 % 4 == 3 { frames / 2 } else { rng.usize(1..=4 * frames) };
            let hints = if rng.u8(..20) == 0 { Hints::USE_ONCE } else { Hints::empty() };
            let request = hinted(rng.u64(..pages as u64), hints).priority(rng.u8(..40) / 38);
            if rng.u8(..4) == 0 {
                twin.write(request);
                drop(rig.write(request).unwrap());
            } else {
                twin.read(request);
                drop(rig.read(request).unwrap());
            }
        }
        let (real, tally) = (rig.stats(), twin.tally());
        assert_eq!(
            (real.hits, real.misses, real.evictions, real.pages_written, real.read_ahead),
            (tally.hits, tally.misses, tally.evictions, tally.write_backs, tally.prefetches),
            "{policy} with {frames} frames"
        );
        assert_eq!(real.dropped_hits, 0);
    }
}

#[test]
fn hits_complete_while_another_thread_holds_the_lock() {
    for policy in every_policy() {
        let (rig, gate) = (Rig::plain(policy, 64), leak(Gate::default()));
        (0..8).for_each(|index| assert_eq!(rig.get(page(index)), Ok(0)));
        let (holder, held) = gate.stop(move || rig.with_replacer(|_| gate.pass()));
        let hits = spawn(move || {
            for version in 1..=100 {
                (0..4).for_each(|index| rig.set(page(index), version));
                (0..4).for_each(|index| assert_eq!(rig.get(page(index)), Ok(version)));
                assert!(rig.lookup(page(4)).is_some() && rig.lookup(page(50)).is_none());
            }
            assert!(rig.try_take_frame().is_none());
        });
        hits.join();
        drop(held);
        holder.join();
        rig.sync(FILE).unwrap();
        (0..4).for_each(|index| assert_eq!(rig.disk.durable(page(index)), 100, "{policy}"));
    }
}

#[test]
fn hits_that_find_their_buffer_full_are_counted_as_dropped() {
    let rig = Rig::plain("lru", 2);
    rig.get(page(0)).unwrap();
    (0..100).for_each(|_| drop(rig.lookup(page(0))));
    assert_eq!((rig.stats().hits, rig.stats().dropped_hits), (100, 40));
}

#[test]
fn a_lookup_of_an_inactive_page_is_buffered_and_not_dropped() {
    let rig = Rig::plain("fifo-second-chance", 10);
    (0..11).for_each(|index| _ = rig.get(page(index)));
    assert!(rig.frames().any(|frame| frame.references == 0));
    (0..11).for_each(|index| drop(rig.lookup(page(index))));
    assert_eq!((rig.stats().hits, rig.stats().dropped_hits), (10, 0));
}

#[test]
fn more_guards_than_pin_slots_all_keep_their_pages() {
    let rig = fifo(12);
    (0..11).for_each(|index| _ = rig.get(page(index)));
    let guards: Vec<_> = (0..11).map(|index| rig.read(page(index)).unwrap()).collect();
    (100..130).for_each(|index| assert_eq!(rig.get(page(index)), Ok(0)));
    for (index, guard) in (0..).zip(&guards) {
        assert_eq!((guard.page(), version(page(index), guard)), (page(index), 0));
        assert_eq!(rig.write(hinted(index, Hints::NO_WAIT)).unwrap_err(), Error::Busy);
    }
    assert!(rig.lookup(page(10)).is_some(), "a counted pin needs no lock either");
    drop(guards);
    assert_eq!(rig.invalidate(FILE, ..), 0);
}

#[test]
fn a_lookup_does_no_io_and_never_sees_a_page_being_written() {
    let rig = fifo(2);
    assert!(rig.lookup(page(0)).is_none());
    assert_eq!(rig.disk.take_log(), []);
    let guard = rig.write(page(0)).unwrap();
    assert!(rig.lookup(page(0)).is_none());
    assert_eq!(format!("{guard:?}"), format!("WriteGuard({:?})", page(0)));
    drop(guard);
    let guard = rig.lookup(page(0)).unwrap();
    assert_eq!(format!("{guard:?}"), format!("ReadGuard({:?})", page(0)));
}

#[test]
fn a_hit_under_the_lock_touches_the_policy_only_if_a_lock_free_one_would() {
    // A mapping is always made under the lock.
    let rig = Rig::paging("lru", layout(2), 0);
    [0, 1].into_iter().for_each(|index| _ = rig.read(page(index)).unwrap());
    // SAFETY: the address is this page's alone, and nothing is ever freed.
    unsafe { rig.fault(place(0, 0), hinted(0, Hints::USE_ONCE), false) }.unwrap();
    drop(rig.read(page(2)));
    assert!(rig.lookup(page(0)).is_none() && rig.lookup(page(1)).is_some());
}

#[test]
fn a_priority_counts_even_on_a_page_that_is_already_referenced() {
    let rig = Rig::plain("gclock:mode=set:weight=1:max=7", 1);
    for request in [Request::new(page(0)), Request::new(page(0)), Request::new(page(0)).priority(3)]
    {
        rig.get(request).unwrap();
    }
    assert_eq!(rig.frames().next().unwrap().references, 4);
}

#[test]
fn working_sets_that_do_not_fit_are_counted() {
    for (policy, overcommits) in [("wsclock:tau=100", 3), ("wsclock:tau=1", 0)] {
        let rig = Rig::plain(policy, 4);
        (0..7).for_each(|index| _ = rig.get(page(index)));
        assert_eq!(rig.stats().overcommits, overcommits, "{policy}");
    }
}

/// Has one frame, counts its touches, and stops at a gate before each eviction.
#[derive(Clone, Copy)]
struct Hesitant {
    gate: &'static Gate,
    touches: usize,
}

impl Policy for Hesitant {
    type Replacer<'m> = Self;

    const FOOTPRINT: Footprint = Footprint::ZERO;

    fn start(&self, _: usize, _: &mut Arena<'_>) -> Result<Self, ConfigError> {
        Ok(*self)
    }
}

impl Replacer for Hesitant {
    fn tracking(&self) -> Tracking {
        Tracking::Ordered
    }

    fn admit(&mut self, _: usize, _: &Request, _: &mut impl Frames) {}

    fn touch(&mut self, _: usize, _: u8, _: &mut impl Frames) {
        self.touches += 1;
    }

    fn evict(&mut self, _: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        self.gate.pass();
        frames.claim(0).then_some(0)
    }

    fn remove(&mut self, _: usize) {}
}

#[test]
fn a_buffered_hit_on_a_victim_is_not_credited_to_the_next_page() {
    let gate = leak(Gate::default());
    let builder = PageCache::builder(Disk::new()).policy(Hesitant { gate, touches: 0 });
    let cache = leak(builder.layout(layout(1)).build(memory(1 << 14)).unwrap());
    drop(cache.read(page(0)));
    let (miss, eviction) = gate.stop(move || cache.read(page(1)).is_ok());
    assert!(cache.lookup(page(0)).is_some());
    drop(eviction);
    assert!(miss.join() && cache.lookup(page(1)).is_some());
    assert_eq!(cache.with_replacer(|policy| policy.touches), 1);
}

#[test]
fn strided_and_huge_page_numbers_are_found() {
    let last = u64::MAX / PAGE as u64;
    for stride in [1, 1 << 8, 1 << 16, 1 << 32, 1 << 43] {
        let rig = fifo(2048);
        let pages = || (0..2048).map(|step| page(last - 1 - step * stride));
        pages().for_each(|page| assert_eq!(rig.get(page), Ok(0)));
        assert!(pages().all(|page| rig.lookup(page).is_some()), "stride {stride}");
    }
}

#[test]
fn statistics_print_what_happened() {
    let rig = fifo(2);
    [0, 1, 1, 2].into_iter().for_each(|index| rig.set(page(index), 1));
    rig.sync(OTHER).unwrap();
    assert_eq!((rig.page_size(), rig.stats().examined), (PAGE, 3));
    assert_eq!(
        rig.stats().to_string(),
        "frames: 2, 2 resident, 1 dirty\n\
         hits: 1, misses: 3, evictions: 1 (at most 3 frames examined)\n\
         reads: 3 of 3 pages, 0 ahead (0 wasted), 0 failed\n\
         writes: 1 of 2 pages, 0 failed; flushes: 1, 0 failed"
    );
    let frames: Vec<_> = rig.frames().map(|frame| (frame.page, frame.is_dirty)).collect();
    assert_eq!(frames, [(Some(page(2)), true), (Some(page(1)), false)]);
}
