//! One queue, which FIFO and LRU share: they differ only in whether they hear of hits.

use crate::policy::parts::Lists;
use crate::policy::{Frames, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

const QUEUE: usize = 0;

pub struct Queue<'m> {
    tracking: Tracking,
    pages: Lists<'m, 1>,
}

impl<'m> Queue<'m> {
    pub(super) const FOOTPRINT: Footprint = Lists::<1>::FOOTPRINT;

    pub(super) fn new(
        tracking: Tracking,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<Self, ConfigError> {
        Ok(Self { tracking, pages: Lists::new(frames, arena)? })
    }
}

impl Replacer for Queue<'_> {
    fn tracking(&self) -> Tracking {
        self.tracking
    }

    #[inline]
    fn admit(&mut self, frame: usize, _request: &Request, _frames: &mut impl Frames) {
        self.pages.push_back(QUEUE, frame);
    }

    #[inline]
    fn touch(&mut self, frame: usize, _priority: u8, _frames: &mut impl Frames) {
        self.pages.push_back(QUEUE, frame);
    }

    #[inline]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        self.pages.evict(QUEUE, frames)
    }

    fn remove(&mut self, frame: usize) {
        self.pages.remove(frame);
    }
}
