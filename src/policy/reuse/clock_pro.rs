use crate::policy::parts::{History, Lists, Share};
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

const RING: usize = 0;
const COLD: usize = 0;
const GHOSTS: usize = 0;

policy! {
    /// CLOCK-Pro (Jiang, Chen and Zhang, 2005).
    ///
    /// It approximates [`Lirs`](super::Lirs) from reference bits. Pages are *hot* or *cold*. One hand
    /// evicts unreferenced cold pages, and another turns unreferenced hot pages cold. A new page is
    /// cold, and is *on test* until that second hand passes it. A use during the test makes it hot,
    /// even if it was evicted meanwhile. An eviction is O(1) on average, and O(n) at worst.
    pub struct ClockPro {
        /// The cold pages' share of the frames. With 0 it adapts: a use during a test raises it, and a test that ends unused lowers it.
        cold: Share = 0.0, 0.0..=1.0;
    }
}

impl Policy for ClockPro {
    type Replacer<'m> = ClockProReplacer<'m>;

    const FOOTPRINT: Footprint =
        Lists::<1>::FOOTPRINT.times(2).plus(History::footprint(Share::ONE, Lists::<1>::FOOTPRINT));

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<ClockProReplacer<'m>, ConfigError> {
        self.check()?;
        let history = History::new(frames, Share::ONE, arena)?;
        Ok(ClockProReplacer {
            policy: *self,
            adapts: self.cold == Share::ZERO,
            ring: Lists::new(frames + history.slots(), arena)?,
            cold: Lists::new(frames, arena)?,
            history,
            first_ghost: frames,
            hot_pages: 0,
            cold_target: 1,
            capacity: frames,
            has_evicted: false,
        })
    }
}

/// Each hand is the front of a list of just the pages that it acts on, so none walks past others.
pub struct ClockProReplacer<'m> {
    policy: ClockPro,
    adapts: bool,
    /// For the hot hand: the hot pages, and the cold pages and ghosts on test.
    ring: Lists<'m, 1>,
    /// For the cold hand: the resident cold pages.
    cold: Lists<'m, 1>,
    /// For the test hand.
    history: History<'m>,
    /// The node of the ring that stands for the history's first slot.
    first_ghost: usize,
    hot_pages: usize,
    cold_target: usize,
    capacity: usize,
    /// From then on a page must earn its place among the hot ones, even if a batch of evictions
    /// has left room there.
    has_evicted: bool,
}

impl ClockProReplacer<'_> {
    fn is_hot(&self, node: usize) -> bool {
        node < self.first_ghost && self.cold.list_of(node).is_none()
    }

    fn adapt(&mut self, change: isize) {
        if self.adapts {
            self.cold_target =
                self.cold_target.saturating_add_signed(change).min(self.capacity - 1).max(1);
        }
    }

    fn start_test(&mut self, frame: usize) {
        self.cold.push_back(COLD, frame);
        self.ring.push_back(RING, frame);
    }

    fn fail_test(&mut self, node: usize) {
        self.ring.remove(node);
        if let Some(slot) = node.checked_sub(self.first_ghost) {
            self.history.forget(slot);
        }
        self.adapt(-1);
    }

    fn make_hot(&mut self, frame: usize) {
        self.cold.remove(frame);
        self.ring.push_back(RING, frame);
        self.hot_pages += 1;
    }

    /// Cools pages until the hot ones fit their share, and stops at a hot one.
    fn run_hot_hand(&mut self, frames: &mut impl Frames) {
        let mut second_chances = self.hot_pages;
        while let Some(node) = self.ring.front(RING) {
            if !self.is_hot(node) {
                self.fail_test(node);
            } else if self.hot_pages + self.cold_target <= self.capacity {
                break;
            } else if second_chances > 0 && frames.take_references(node) != 0 {
                second_chances -= 1;
                self.ring.rotate(RING);
            } else {
                self.ring.remove(node);
                self.cold.push_back(COLD, node);
                self.hot_pages -= 1;
            }
        }
    }

    /// For when every cold page is busy, or is referenced again as soon as the hand has passed.
    fn evict_any(&mut self, frames: &mut impl Frames) -> Option<usize> {
        if let Some(victim) = self.cold.evict(COLD, frames) {
            self.ring.remove(victim);
            return Some(victim);
        }
        let nodes =
            core::iter::successors(self.ring.front(RING), |&node| Some(self.ring.next(node)));
        let victim = nodes
            .take(self.ring.len(RING))
            .find(|&node| self.is_hot(node) && frames.claim(node))?;
        self.remove(victim);
        Some(victim)
    }
}

impl Replacer for ClockProReplacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::BIT
    }

    #[inline]
    fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        if let Some(slot) = self.history.take(request.page) {
            self.ring.remove(self.first_ghost + slot);
            self.adapt(1);
            self.make_hot(frame);
            self.run_hot_hand(frames);
        } else if !self.has_evicted
            && self.cold.len(COLD) == 0
            && self.hot_pages + self.cold_target < self.capacity
        {
            self.make_hot(frame);
        } else {
            self.start_test(frame);
        }
        while self.history.len(GHOSTS) > self.capacity
            && let Some(slot) = self.history.oldest(GHOSTS)
        {
            self.fail_test(self.first_ghost + slot);
        }
    }

    #[inline]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        self.has_evicted = true;
        // Left alone, a page is met twice at most: once referenced, and once not.
        for _ in 0..2 * (self.hot_pages + self.cold.len(COLD)) {
            let Some(frame) = self.cold.rotate(COLD) else { break };
            let is_on_test = self.ring.list_of(frame).is_some();
            if frames.take_references(frame) == 0 {
                if frames.claim(frame) {
                    self.cold.remove(frame);
                    if is_on_test {
                        let slot = self.history.remember(GHOSTS, frames.page(frame));
                        self.ring.replace(frame, self.first_ghost + slot);
                    }
                    return Some(frame);
                }
            } else if is_on_test {
                self.adapt(1);
                self.make_hot(frame);
                self.run_hot_hand(frames);
            } else {
                self.start_test(frame);
            }
        }
        self.evict_any(frames)
    }

    fn remove(&mut self, frame: usize) {
        self.hot_pages -= usize::from(self.cold.remove(frame).is_none());
        self.ring.remove(frame);
    }

    fn resize(&mut self, capacity: usize) {
        self.capacity = capacity;
        if self.adapts {
            self.adapt(0);
        } else {
            self.cold_target = self.policy.cold.of(capacity).max(1);
        }
    }

    fn hand(&self) -> Option<usize> {
        self.cold.front(COLD)
    }

    #[inline]
    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("cold", self.cold_target as f64 / self.capacity as f64);
    }
}
