use crate::policy::parts::{Lists, Share};
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

const NEW: usize = 0;
const MIDDLE: usize = 1;
const OLD: usize = 2;
/// The paper's Cmax: higher counts are not told apart.
const CHAINS: usize = 8;

policy! {
    /// Frequency-based replacement (Robinson and Devarakonda, 1990).
    ///
    /// An LRU list is divided into a new, a middle and an old section. A hit raises the page's count,
    /// except in the new section, so that a burst of uses counts once. The victim is the page of the
    /// old section with the lowest count.
    ///
    /// An eviction is O(1). When the mean count passes `average`, one pass over the cache halves
    /// them all.
    pub struct Fbr {
        /// The new section's share of the frames.
        young: Share = 0.25, 0.0..=1.0;
        /// The old section's share of the frames, as far as the new one leaves room.
        old: Share = 0.6, 0.0..=1.0;
        /// The mean count at which all are halved, the paper's Amax.
        average: u32 = 100, 2..=65535;
    }
}

impl Policy for Fbr {
    type Replacer<'m> = FbrReplacer<'m>;

    const FOOTPRINT: Footprint =
        Lists::<3>::FOOTPRINT.plus(Lists::<CHAINS>::FOOTPRINT).plus(Footprint::slice::<u32>());

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<FbrReplacer<'m>, ConfigError> {
        self.check()?;
        Ok(FbrReplacer {
            policy: *self,
            sections: Lists::new(frames, arena)?,
            chains: Lists::new(frames, arena)?,
            counts: arena.slice(frames, |_| 0)?,
            total: 0,
            total_limit: 0,
            new_limit: 0,
            middle_limit: 0,
        })
    }
}

pub struct FbrReplacer<'m> {
    policy: Fbr,
    sections: Lists<'m, 3>,
    /// The old pages of each count from 1, in order of use.
    chains: Lists<'m, CHAINS>,
    counts: &'m mut [u32],
    total: u64,
    total_limit: u64,
    new_limit: usize,
    middle_limit: usize,
}

impl FbrReplacer<'_> {
    fn chain(&mut self, frame: usize) {
        if let count @ 1..=CHAINS = self.counts[frame] as usize {
            self.chains.push_back(count - 1, frame);
        }
    }

    fn halve_counts(&mut self) {
        for section in [NEW, MIDDLE, OLD] {
            for _ in 0..self.sections.len(section) {
                let Some(frame) = self.sections.rotate(section) else { break };
                let lost = self.counts[frame] / 2;
                self.counts[frame] -= lost;
                self.total -= u64::from(lost);
                if section == OLD {
                    self.chain(frame);
                }
            }
        }
    }
}

impl Replacer for FbrReplacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::Ordered
    }

    #[inline]
    fn admit(&mut self, frame: usize, _request: &Request, frames: &mut impl Frames) {
        self.touch(frame, 0, frames);
    }

    #[inline]
    fn touch(&mut self, frame: usize, _priority: u8, _frames: &mut impl Frames) {
        if self.sections.list_of(frame) != Some(NEW) && self.counts[frame] < u32::MAX {
            self.counts[frame] += 1;
            self.total += 1;
        }
        self.chains.remove(frame);
        self.sections.push_back(NEW, frame);
        while let Some(oldest) = self.sections.overflow(NEW, self.new_limit) {
            self.sections.push_back(MIDDLE, oldest);
        }
        while let Some(oldest) = self.sections.overflow(MIDDLE, self.middle_limit) {
            self.sections.push_back(OLD, oldest);
            self.chain(oldest);
        }
        if self.total > self.total_limit {
            self.halve_counts();
        }
    }

    #[inline]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        let victim = match (0..CHAINS).find_map(|chain| self.chains.evict(chain, frames)) {
            Some(victim) => victim,
            None => self.sections.evict_from([OLD, MIDDLE, NEW], frames)?.0,
        };
        self.remove(victim);
        Some(victim)
    }

    fn remove(&mut self, frame: usize) {
        self.sections.remove(frame);
        self.chains.remove(frame);
        self.total -= u64::from(core::mem::take(&mut self.counts[frame]));
    }

    fn resize(&mut self, capacity: usize) {
        self.new_limit = self.policy.young.of(capacity);
        self.middle_limit = capacity.saturating_sub(self.new_limit + self.policy.old.of(capacity));
        self.total_limit = capacity as u64 * u64::from(self.policy.average);
    }
}
