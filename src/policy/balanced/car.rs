use super::directory::{Directory, FREQUENT, RECENT};
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

policy! {
    /// CLOCK with adaptive replacement (Bansal and Modha, 2004).
    ///
    /// It is [`Arc`](super::Arc) with a clock in place of each LRU list, so a hit only sets a bit. A
    /// page that either hand finds referenced moves to the clock of pages used more than once.
    /// An eviction is O(1) on average, and a lap at worst.
    pub struct Car {}
}

impl Policy for Car {
    type Replacer<'m> = CarReplacer<'m>;

    const FOOTPRINT: Footprint = Directory::FOOTPRINT;

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<CarReplacer<'m>, ConfigError> {
        Directory::for_clocks(frames, arena).map(CarReplacer)
    }
}

pub struct CarReplacer<'m>(Directory<'m>);

impl Replacer for CarReplacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::BIT
    }

    #[inline]
    fn admit(&mut self, frame: usize, request: &Request, _frames: &mut impl Frames) {
        self.0.learn_from(request.page);
        self.0.admit(frame, request.page);
    }

    #[inline]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        let directory = &mut self.0;
        // Left alone, each page is referenced once at most.
        for _ in 0..directory.pages.len(RECENT) + directory.pages.len(FREQUENT) {
            let frame = directory.pages.front(directory.list_over_target())?;
            if frames.take_references(frame) == 0 {
                break;
            }
            directory.pages.push_back(FREQUENT, frame);
        }
        directory.evict(directory.list_over_target(), frames)
    }

    fn remove(&mut self, frame: usize) {
        self.0.pages.remove(frame);
    }

    fn resize(&mut self, capacity: usize) {
        self.0.resize(capacity);
    }

    fn hand(&self) -> Option<usize> {
        self.0.pages.front(self.0.list_over_target())
    }

    #[inline]
    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        self.0.gauges(report);
    }
}
