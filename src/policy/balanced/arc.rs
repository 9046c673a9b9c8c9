use core::cmp::Ordering;

use super::directory::{Directory, FREQUENT, RECENT};
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

policy! {
    /// Adaptive replacement cache (Megiddo and Modha, 2003).
    ///
    /// One LRU list holds the pages used once, and another the rest. Each remembers the names of the
    /// pages that it has lately evicted. A miss on such a page shows that its list was too short, so
    /// that list grows and the other shrinks. O(1).
    pub struct Arc {}
}

impl Policy for Arc {
    type Replacer<'m> = ArcReplacer<'m>;

    const FOOTPRINT: Footprint = Directory::FOOTPRINT;

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<ArcReplacer<'m>, ConfigError> {
        Ok(ArcReplacer { directory: Directory::new(frames, arena)?, learnt: None })
    }
}

pub struct ArcReplacer<'m> {
    directory: Directory<'m>,
    /// The page whose eviction has already moved the target, as the paper has it.
    learnt: Option<PageId>,
}

impl Replacer for ArcReplacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::Ordered
    }

    #[inline]
    fn admit(&mut self, frame: usize, request: &Request, _frames: &mut impl Frames) {
        if self.learnt.take() != Some(request.page) {
            self.directory.learn_from(request.page);
        }
        self.directory.admit(frame, request.page);
    }

    #[inline]
    fn touch(&mut self, frame: usize, _priority: u8, _frames: &mut impl Frames) {
        self.directory.pages.push_back(FREQUENT, frame);
    }

    #[inline]
    fn evict(&mut self, incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        self.learnt = incoming;
        let ghost = incoming.and_then(|page| self.directory.learn_from(page));
        let list = match self.directory.against_target(self.directory.pages.len(RECENT)) {
            Ordering::Greater => RECENT,
            Ordering::Equal if ghost == Some(FREQUENT) => RECENT,
            _ => FREQUENT,
        };
        self.directory.evict(list, frames)
    }

    fn remove(&mut self, frame: usize) {
        self.directory.pages.remove(frame);
    }

    fn resize(&mut self, capacity: usize) {
        self.directory.resize(capacity);
    }

    #[inline]
    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        self.directory.gauges(report);
    }
}
