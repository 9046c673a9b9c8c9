use crate::policy::parts::{Links, Ring};
use crate::policy::{CounterMode, Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

policy! {
    /// Generalised CLOCK: hits raise a page's counter, the hand lowers it as it passes, and the first
    /// page found at zero is evicted (Effelsberg and Härder, 1984).
    ///
    /// A request's priority adds to the weight, and to a new page's counter. An eviction is O(1) on
    /// average, and `max` laps at worst.
    pub struct GClock {
        /// The counter's ceiling, which also limits `initial` and `weight`.
        max: u8 = 5, 1..=255;
        /// A new page's counter.
        initial: u8 = 0, 0..=255;
        /// What a hit adds to the counter, or with `mode=set` raises it to.
        weight: u8 = 1, 1..=255;
        /// Whether a hit adds the weight, or raises the counter to it.
        mode: CounterMode = (CounterMode::Add, "add"), "`add` or `set`";
    }
}

impl Policy for GClock {
    type Replacer<'m> = GClockReplacer<'m>;

    const FOOTPRINT: Footprint = Links::FOOTPRINT;

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<GClockReplacer<'m>, ConfigError> {
        self.check()?;
        Ok(GClockReplacer {
            policy: *self,
            links: Links::new(frames, arena)?,
            ring: Ring::default(),
        })
    }
}

pub struct GClockReplacer<'m> {
    policy: GClock,
    links: Links<'m>,
    ring: Ring,
}

impl Replacer for GClockReplacer<'_> {
    fn tracking(&self) -> Tracking {
        let GClock { mode, weight, max, .. } = self.policy;
        Tracking::Counted { mode, weight, max }
    }

    #[inline]
    fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        self.reuse(frame, request, frames);
        self.links.push_back(&mut self.ring, frame);
    }

    #[inline]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        self.links.sweep(&mut self.ring, self.policy.max, frames)
    }

    #[inline(always)]
    fn pick(&mut self, _incoming: PageId, frames: &mut impl Frames) -> Option<usize> {
        let frame = self.links.sweep_to_victim(&mut self.ring, self.policy.max, frames)?;
        frames.claim(frame).then_some(frame)
    }

    #[inline]
    fn reuse(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        if self.policy.initial | request.priority != 0 {
            let counter = self.policy.initial.saturating_add(request.priority);
            frames.set_references(frame, counter.min(self.policy.max));
        }
    }

    fn drop_pick(&mut self, frame: usize) {
        self.remove(frame);
    }

    fn remove(&mut self, frame: usize) {
        self.links.remove(&mut self.ring, frame);
    }

    fn hand(&self) -> Option<usize> {
        self.ring.front()
    }
}
