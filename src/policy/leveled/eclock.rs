use super::elru::{Elru, Ladder};
use crate::policy::parts::Lists;
use crate::policy::{CounterMode, Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

const RING: usize = 0;

policy! {
    /// Extended CLOCK: [`Elru`] driven by reference bits (Suonsivu, 1995).
    ///
    /// For each eviction the hand takes exactly `ticks` steps, and moves the referenced pages that
    /// it meets up the ladder. Then ELRU evicts, whatever the victim's bit. So the work does not
    /// depend on the size of the cache or on its load.
    pub struct EClock {
        /// The hand's steps for each eviction. More sees more hits, and costs more.
        ticks: u32 = 8, 2..=4096;
        /// The number of ELRU lists.
        lists: u8 = 8, 1..=32;
        /// The share of the pages kept in or above the insert list. Higher favours frequency.
        threshold: f64 = 0.5, 0.0..=1.0;
        /// The thesis's variant of a hit. With 2, a page alone in its list leaves no empty one.
        touch: u8 = 1, 1..=2;
    }
}

impl Policy for EClock {
    type Replacer<'m> = EClockReplacer<'m>;

    const FOOTPRINT: Footprint = Elru::FOOTPRINT.plus(Lists::<1>::FOOTPRINT);

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<EClockReplacer<'m>, ConfigError> {
        self.check()?;
        let elru = Elru::new().lists(self.lists).threshold(self.threshold).touch(self.touch);
        Ok(EClockReplacer {
            ticks: self.ticks,
            ladder: elru.start(frames, arena)?,
            ring: Lists::new(frames, arena)?,
        })
    }
}

pub struct EClockReplacer<'m> {
    ticks: u32,
    ladder: Ladder<'m>,
    ring: Lists<'m, 1>,
}

impl Replacer for EClockReplacer<'_> {
    /// The "bit" holds the levels to climb: 1, plus the highest priority since the hand passed.
    fn tracking(&self) -> Tracking {
        Tracking::Counted { mode: CounterMode::Set, weight: 1, max: u8::MAX }
    }

    #[inline]
    fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        self.ladder.admit(frame, request, frames);
        self.ring.push_back(RING, frame);
    }

    #[inline]
    fn evict(&mut self, incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        for _ in 0..self.ticks {
            let frame = self.ring.rotate(RING)?;
            match frames.take_references(frame) {
                0 => {}
                steps => self.ladder.raise(frame, steps.into()),
            }
        }
        let victim = self.ladder.evict(incoming, frames)?;
        self.ring.remove(victim);
        Some(victim)
    }

    fn remove(&mut self, frame: usize) {
        self.ladder.remove(frame);
        self.ring.remove(frame);
    }

    fn hand(&self) -> Option<usize> {
        self.ring.front(RING)
    }
}
