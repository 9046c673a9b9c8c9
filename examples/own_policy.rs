//! A policy written outside the crate, checked by the conformance suite and compared with CLOCK.
//!
//! `cargo run --example own_policy --features std`

use pageclock::policy::parts::Lists;
use pageclock::policy::{Clock, Frames, Policy, Replacer, Tracking, VirtualCache, conformance};
use pageclock::{Arena, ConfigError, Footprint, ObjectId, PageId, Request};

const RING: usize = 0;

/// CLOCK that would rather evict a clean page: a dirty one is spared for a lap.
struct CleanFirst;

struct CleanFirstReplacer<'m> {
    ring: Lists<'m, 1>,
    was_spared: &'m mut [bool],
}

impl Policy for CleanFirst {
    type Replacer<'m> = CleanFirstReplacer<'m>;

    const FOOTPRINT: Footprint = Lists::<1>::FOOTPRINT.plus(Footprint::slice::<bool>());

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<Self::Replacer<'m>, ConfigError> {
        let ring = Lists::new(frames, arena)?;
        Ok(CleanFirstReplacer { ring, was_spared: arena.slice(frames, |_| false)? })
    }
}

impl Replacer for CleanFirstReplacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::BIT
    }

    fn admit(&mut self, frame: usize, _request: &Request, _frames: &mut impl Frames) {
        self.was_spared[frame] = false;
        self.ring.push_back(RING, frame);
    }

    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        // Other CPUs may set bits as fast as the hand clears them, so it gets two laps.
        for _ in 0..2 * self.ring.len(RING) {
            let frame = self.ring.front(RING)?;
            if frames.take_references(frame) != 0 {
                self.was_spared[frame] = false;
            } else if frames.is_dirty(frame) && !self.was_spared[frame] {
                self.was_spared[frame] = true;
            } else {
                break;
            }
            self.ring.rotate(RING);
        }
        self.ring.evict(RING, frames)
    }

    fn remove(&mut self, frame: usize) {
        self.ring.remove(frame);
    }
}

/// Writes to 60 pages in turn, with a read of a new page after each.
fn report(name: &str, policy: &impl Policy) -> Result<(), ConfigError> {
    const FRAMES: usize = 100;
    let mut memory = Box::new_uninit_slice(VirtualCache::footprint(policy).bytes(FRAMES));
    let mut cache = VirtualCache::new(policy, FRAMES, &mut Arena::from(&mut *memory))?;
    for time in 0..10_000 {
        cache.write(PageId::new(ObjectId(1), time % 60));
        cache.read(PageId::new(ObjectId(2), time));
    }
    let tally = cache.tally();
    println!("{name:>11}: {} misses, {} pages written", tally.misses, tally.write_backs);
    Ok(())
}

fn main() -> Result<(), ConfigError> {
    conformance::check(&CleanFirst);
    println!("clean-first conforms");
    report("clock", &Clock::default())?;
    report("clean-first", &CleanFirst)
}

#[test]
fn runs() -> Result<(), ConfigError> {
    main()
}
