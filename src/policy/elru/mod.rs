//! ELRU and ECLOCK, from Suonsivu's thesis, *The ELRU Page Replacement Algorithm* (1995).

mod aging;
mod eclock;
#[cfg(test)]
mod examples;
mod ghosts;
mod ladder;
mod tuning;

pub use eclock::EClock;

use crate::policy::parts::Share;
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};
use aging::Aging;
use ghosts::{Ghosts, Return};
use ladder::Ladder;
use tuning::Tuning;

policy! {
    /// Extended LRU: a ladder of LRU lists (Suonsivu, 1995).
    ///
    /// A hit moves a page one list up, and the victim is the oldest page of the lowest list that has
    /// any. So a page that is used often outlasts a scan.
    ///
    /// New pages join one of the lists, the *insert list*. Once `threshold` of the pages are above
    /// it, the next list up takes that role, so a page must keep being hit to stay ahead of new ones.
    /// The same happens when evicted pages keep coming back, which lets a new working set displace
    /// an old one. A request's priority moves or inserts the page that many lists higher. No
    /// operation takes more steps than there are lists.
    pub struct Elru {
        /// The number of lists. With one, this is LRU.
        lists: u8 = 8, 1..=32;
        /// The share of the pages that may be above the insert list. Higher favours frequency.
        threshold: Share = 0.5, 0.0..=1.0;
        /// With 2, a hit on a page that is alone in its list avoids leaving that list empty.
        touch: u8 = 1, 1..=2;
        /// Whether a new working set can displace an old one without hits. 0 is the thesis's ELRU.
        aging: u8 = 1, 0..=1;
        /// Whether the threshold adjusts itself, starting from `threshold`.
        tuning: u8 = 0, 0..=1;
    }
}

impl Elru {
    const fn memory(&self) -> Footprint {
        Ladder::footprint(self.lists).plus(Ghosts::FOOTPRINT)
    }
}

impl Policy for Elru {
    type Replacer<'m> = ElruReplacer<'m>;

    const FOOTPRINT: Footprint = Self::new().memory();

    fn footprint(&self) -> Footprint {
        self.memory()
    }

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<ElruReplacer<'m>, ConfigError> {
        self.check()?;
        Ok(ElruReplacer {
            ladder: Ladder::new((self.lists, self.threshold, self.touch == 2), frames, arena)?,
            ghosts: Ghosts::new(frames, arena)?,
            aging: (self.aging == 1).then(Aging::default),
            tuning: (self.tuning == 1).then(Tuning::default),
        })
    }
}

pub struct ElruReplacer<'m> {
    ladder: Ladder<'m>,
    ghosts: Ghosts<'m>,
    aging: Option<Aging>,
    tuning: Option<Tuning>,
}

impl ElruReplacer<'_> {
    #[inline]
    fn note_eviction(&mut self, victim: usize, frames: &impl Frames) {
        if self.ghosts.samples_eviction() {
            self.note_sample(victim, frames.page(victim));
        }
    }

    #[cold]
    fn note_sample(&mut self, victim: usize, page: PageId) {
        let was_raised = self.ladder.was_raised(victim);
        self.ghosts.remember(page, was_raised);
        if let Some(aging) = &mut self.aging {
            aging.note_sample();
        }
        if let Some(tuning) = &mut self.tuning {
            tuning.note_sample(was_raised);
        }
    }

    #[cold]
    fn note_return(&mut self, ghost: Return) {
        if let Some(aging) = &mut self.aging {
            aging.note_return(ghost, &self.ghosts, &mut self.ladder);
        }
        if let Some(tuning) = &self.tuning {
            tuning.note_return(ghost, &mut self.ladder);
        }
    }
}

impl Replacer for ElruReplacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::Ordered
    }

    #[inline(always)]
    fn admit(&mut self, frame: usize, request: &Request, _frames: &mut impl Frames) {
        if let Some(ghost) = self.ghosts.take(request.page) {
            self.note_return(ghost);
        }
        self.ladder.insert(frame, request.priority);
    }

    #[inline]
    fn touch(&mut self, frame: usize, priority: u8, _frames: &mut impl Frames) {
        self.ladder.raise(frame, 1 + usize::from(priority));
    }

    #[inline(always)]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        self.ladder.evict(frames).inspect(|&victim| self.note_eviction(victim, frames))
    }

    #[inline(always)]
    fn pick(&mut self, _incoming: PageId, frames: &mut impl Frames) -> Option<usize> {
        self.ladder.evict_first(frames).inspect(|&victim| self.note_eviction(victim, frames))
    }

    fn remove(&mut self, frame: usize) {
        self.ladder.remove(frame);
    }

    fn resize(&mut self, capacity: usize) {
        self.ghosts.resize(capacity);
    }

    #[inline]
    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        if self.tuning.is_some() {
            report("threshold", self.ladder.threshold.to_float());
        }
    }
}
