use super::Experts;
use super::advisor::Advisor;
use crate::policy::parts::{Dice, Share};
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

/// The weights add up to this, less rounding.
const WHOLE: usize = 1 << 30;

policy! {
    /// Adaptive caching with multiple experts (Ari, Amer, Gramacy, Miller, Brandt and Long, 2002),
    /// with the pool of its adaptation to databases.
    ///
    /// The *experts* are other policies. Each is simulated in a [`VirtualCache`](crate::policy::VirtualCache),
    /// and loses weight when that misses. Each also ranks the real pages, and for each eviction a
    /// random draw by weight picks the expert that names the victim.
    ///
    /// A little weight is always shared out, so that a loser can recover (Herbster and Warmuth,
    /// 1998). The weights are the replacer's [`gauges`](Replacer::gauges). A request runs every
    /// expert twice.
    pub struct Acme {
        /// The pool.
        experts: Experts = (Experts::all(), "all"), "`all`, or names joined by `+` out of random, fifo, lifo, lru, lfu, lfuda, mfu, mru, lirs, lrfu, lru-2, sfifo, 2q and w2r";
        /// The part of its weight that an expert loses by a miss.
        penalty: Share = 0.1, 0.0..=0.5;
        /// The part of all weight that is shared out evenly whenever the experts disagree.
        share: Share = 0.0000001, 0.0..=1.0;
        /// The same seed makes the same draws.
        seed: u32 = 1, 0..=4294967295;
    }
}

impl Acme {
    const fn memory(&self) -> Footprint {
        self.experts.footprint()
    }
}

impl Policy for Acme {
    type Replacer<'m> = AcmeReplacer<'m>;

    const FOOTPRINT: Footprint = Self::new().memory();

    fn footprint(&self) -> Footprint {
        self.memory()
    }

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<AcmeReplacer<'m>, ConfigError> {
        self.check()?;
        let no_expert = ConfigError::range("experts", "at least one expert");
        let mut members = self.experts.members();
        let count = members.clone().count();
        let even = WHOLE.checked_div(count).ok_or(no_expert)?;
        let floor = self.share.of(even).max(1);
        Ok(AcmeReplacer {
            advisors: arena.try_slice(count, |_, arena| {
                Advisor::new(members.next().ok_or(no_expert)?, even as u32, frames, arena)
            })?,
            dice: Dice(self.seed.into()),
            kept: self.penalty.rest().of(WHOLE) as u64,
            floor: floor as u32,
            earned: (WHOLE - floor * count) as u64,
        })
    }
}

pub struct AcmeReplacer<'m> {
    advisors: &'m mut [Advisor<'m>],
    dice: Dice,
    /// What a miss leaves of a weight of `WHOLE`.
    kept: u64,
    /// The weight that each expert is given, and the total that they compete for.
    floor: u32,
    earned: u64,
}

impl AcmeReplacer<'_> {
    fn vote(&mut self, page: PageId) {
        self.advisors.iter().for_each(|advisor| advisor.look_up(page));
        let mut losers = 0u32;
        for (position, advisor) in self.advisors.iter_mut().enumerate() {
            losers |= u32::from(advisor.misses(page)) << position;
        }
        if losers == 0 || losers.count_ones() as usize == self.advisors.len() {
            return;
        }
        for (position, advisor) in self.advisors.iter_mut().enumerate() {
            if losers >> position & 1 == 1 {
                advisor.weight = (u64::from(advisor.weight) * self.kept / WHOLE as u64) as u32;
            }
        }
        let scale = self.earned * WHOLE as u64 / self.total_weight() as u64;
        for advisor in &mut *self.advisors {
            advisor.weight = (u64::from(advisor.weight) * scale / WHOLE as u64) as u32 + self.floor;
        }
    }

    fn total_weight(&self) -> usize {
        self.advisors.iter().map(|advisor| advisor.weight as usize).sum()
    }

    fn draw(&mut self) -> Option<usize> {
        let ticket = self.dice.roll(self.total_weight());
        let mut tickets = 0;
        self.advisors.iter().position(|advisor| {
            tickets += advisor.weight as usize;
            ticket < tickets
        })
    }
}

impl Replacer for AcmeReplacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::Ordered
    }

    #[inline]
    fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        self.vote(request.page);
        self.advisors.iter_mut().for_each(|advisor| advisor.admit(frame, request, frames));
    }

    #[inline]
    fn touch(&mut self, frame: usize, _priority: u8, frames: &mut impl Frames) {
        self.vote(frames.page(frame));
        self.advisors.iter_mut().for_each(|advisor| advisor.touch(frame, frames));
    }

    #[inline]
    fn evict(&mut self, incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        let chosen = self.draw()?;
        let victim = self.advisors[chosen].evict(incoming, frames)?;
        for (position, advisor) in self.advisors.iter_mut().enumerate() {
            if position != chosen {
                advisor.remove(victim);
            }
        }
        Some(victim)
    }

    fn remove(&mut self, frame: usize) {
        self.advisors.iter_mut().for_each(|advisor| advisor.remove(frame));
    }

    fn resize(&mut self, capacity: usize) {
        self.advisors.iter_mut().for_each(|advisor| advisor.resize(capacity));
    }

    #[inline]
    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        let total = self.total_weight() as f64;
        for advisor in &*self.advisors {
            report(advisor.name, f64::from(advisor.weight) / total);
        }
    }
}
