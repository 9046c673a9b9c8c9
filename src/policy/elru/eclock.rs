use super::{Elru, ElruReplacer};
use crate::policy::parts::{Links, Ring, Share};
use crate::policy::{CounterMode, Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

policy! {
    /// Extended CLOCK: [`Elru`] driven by reference bits (Suonsivu, 1995).
    ///
    /// A hit only sets the page's reference bit. For each eviction a clock hand passes at most
    /// `ticks` pages, and moves those whose bit is set up one of ELRU's lists. Then the oldest page
    /// of the bottom list is evicted, whatever its bit. So, unlike CLOCK's, the work is bounded,
    /// whatever the size of the cache and however many pages are in use.
    ///
    /// With `soft`, it needs no accessed bit in hardware. The hand always takes `ticks` steps, and
    /// unmaps the pages that it passes. The fault that maps one again moves it up.
    pub struct EClock {
        /// The hand's most steps for each eviction. More sees more hits, and costs more.
        ticks: u32 = 8, 2..=4096;
        /// From this step on, a clear bit stops the hand. With `ticks` or more, it is the thesis's.
        min_ticks: u32 = 2, 1..=4096;
        /// The number of ELRU lists.
        lists: u8 = 8, 1..=32;
        /// The share of the pages that may be above the insert list. Higher favours frequency.
        threshold: Share = 0.5, 0.0..=1.0;
        /// With 2, a hit on a page that is alone in its list avoids leaving that list empty.
        touch: u8 = 1, 1..=2;
        /// Whether a new working set can displace an old one without hits. 0 is the thesis's ELRU.
        aging: u8 = 1, 0..=1;
        /// Whether the threshold adjusts itself, starting from `threshold`.
        tuning: u8 = 0, 0..=1;
        /// Whether soft faults stand in for the accessed bit, for an MMU that has none.
        soft: u8 = 0, 0..=1;
    }
}

impl EClock {
    fn elru(&self) -> Elru {
        let Self { lists, threshold, touch, aging, tuning, .. } = *self;
        Elru { lists, threshold, touch, aging, tuning }
    }
}

impl Policy for EClock {
    type Replacer<'m> = EClockReplacer<'m>;

    const FOOTPRINT: Footprint = Elru::FOOTPRINT.plus(Links::FOOTPRINT);

    fn footprint(&self) -> Footprint {
        self.elru().footprint().plus(Links::FOOTPRINT)
    }

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<EClockReplacer<'m>, ConfigError> {
        self.check()?;
        Ok(EClockReplacer {
            links: Links::new(frames, arena)?,
            elru: self.elru().start(frames, arena)?,
            ring: Ring::default(),
            ticks: self.ticks,
            min_ticks: self.min_ticks,
            uses_soft_faults: self.soft == 1,
        })
    }
}

pub struct EClockReplacer<'m> {
    pub(super) elru: ElruReplacer<'m>,
    links: Links<'m>,
    ring: Ring,
    ticks: u32,
    min_ticks: u32,
    uses_soft_faults: bool,
}

impl EClockReplacer<'_> {
    /// Moves the hand, and raises the pages that it finds referenced. The ring is not empty.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    fn tick(&mut self, frames: &mut impl Frames) {
        let mut tick = 0;
        loop {
            tick += 1;
            let frame = self.links.rotate(&mut self.ring);
            match frames.take_references(frame) {
                0 if tick >= self.min_ticks => break,
                0 => {}
                steps => self.elru.ladder.raise(frame, steps.into()),
            }
            if tick == self.ticks {
                break;
            }
        }
    }

    /// The hand moves last, since a page that it has just unmapped cannot be claimed yet.
    #[cold]
    #[inline(never)]
    fn evict_and_unmap(&mut self, frames: &mut impl Frames) -> Option<usize> {
        let victim = self.elru.evict(None, frames)?;
        self.links.remove(&mut self.ring, victim);
        for _ in 0..self.ring.len().min(self.ticks as usize) {
            let frame = self.links.rotate(&mut self.ring);
            frames.take_references(frame);
            frames.unmap(frame);
        }
        Some(victim)
    }
}

impl Replacer for EClockReplacer<'_> {
    /// The "bit" holds the levels to climb: 1, plus the highest priority since the hand passed.
    fn tracking(&self) -> Tracking {
        match self.uses_soft_faults {
            true => Tracking::SoftFaults,
            false => Tracking::Counted { mode: CounterMode::Set, weight: 1, max: u8::MAX },
        }
    }

    #[cfg_attr(not(feature = "compact"), inline(always))]
    fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        self.elru.admit(frame, request, frames);
        self.links.push_back(&mut self.ring, frame);
        if self.uses_soft_faults {
            // A new page is mapped, so its hits go unreported until the hand has passed.
            frames.set_references(frame, 1);
        }
    }

    fn touch(&mut self, frame: usize, priority: u8, frames: &mut impl Frames) {
        self.elru.touch(frame, priority, frames);
    }

    fn evict(&mut self, incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        if self.uses_soft_faults {
            return self.evict_and_unmap(frames);
        }
        self.ring.front()?;
        self.tick(frames);
        let victim = self.elru.evict(incoming, frames)?;
        self.links.remove(&mut self.ring, victim);
        Some(victim)
    }

    #[inline(always)]
    fn pick(&mut self, incoming: PageId, frames: &mut impl Frames) -> Option<usize> {
        self.ring.front().filter(|_| !self.uses_soft_faults)?;
        self.tick(frames);
        self.elru.pick(incoming, frames)
    }

    #[inline(always)]
    fn reuse(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        self.elru.admit(frame, request, frames);
        self.links.move_to_back(&mut self.ring, frame);
    }

    fn drop_pick(&mut self, frame: usize) {
        self.links.remove(&mut self.ring, frame);
    }

    fn remove(&mut self, frame: usize) {
        self.elru.remove(frame);
        self.links.remove(&mut self.ring, frame);
    }

    fn resize(&mut self, capacity: usize) {
        self.elru.resize(capacity);
    }

    fn hand(&self) -> Option<usize> {
        self.ring.front()
    }

    #[inline]
    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        self.elru.gauges(report);
    }
}
