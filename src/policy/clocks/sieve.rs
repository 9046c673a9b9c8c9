use crate::policy::parts::Lists;
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

const QUEUE: usize = 0;

policy! {
    /// SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, 2024).
    ///
    /// The hand works as CLOCK's does, from the oldest page to the newest. But new pages join the
    /// queue's end rather than the place behind the hand, so they are judged sooner than those that
    /// have survived. An eviction is O(1) on average, and a lap at worst.
    pub struct Sieve {}
}

impl Policy for Sieve {
    type Replacer<'m> = SieveReplacer<'m>;

    const FOOTPRINT: Footprint = Lists::<1>::FOOTPRINT;

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<SieveReplacer<'m>, ConfigError> {
        Ok(SieveReplacer { queue: Lists::new(frames, arena)?, hand: None })
    }
}

pub struct SieveReplacer<'m> {
    queue: Lists<'m, 1>,
    /// `None` once it has passed the newest page.
    hand: Option<usize>,
}

impl SieveReplacer<'_> {
    #[inline]
    fn step_past(&mut self, frame: usize) {
        self.hand =
            Some(self.queue.next(frame)).filter(|&next| Some(next) != self.queue.front(QUEUE));
    }
}

impl Replacer for SieveReplacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::BIT
    }

    #[inline]
    fn admit(&mut self, frame: usize, _request: &Request, _frames: &mut impl Frames) {
        self.queue.push_back(QUEUE, frame);
    }

    #[inline]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        // Hits may set bits as fast as the first lap clears them, so the second ignores them.
        let lap = self.queue.len(QUEUE);
        for step in 0..2 * lap {
            let frame = self.hand()?;
            self.step_past(frame);
            if (step >= lap || frames.take_references(frame) == 0) && frames.claim(frame) {
                self.queue.remove(frame);
                return Some(frame);
            }
        }
        None
    }

    fn remove(&mut self, frame: usize) {
        if self.hand == Some(frame) {
            self.step_past(frame);
        }
        self.queue.remove(frame);
    }

    #[inline]
    fn hand(&self) -> Option<usize> {
        self.hand.or(self.queue.front(QUEUE))
    }
}
