//! One stack, which LIFO and MRU share: they differ only in whether they hear of hits.

use crate::policy::parts::Lists;
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

const STACK: usize = 0;

policy! {
    /// Last in, first out: the page that was loaded last goes. O(1).
    pub struct Lifo {}
}

policy! {
    /// Most recently used: the page that was used last goes. It suits one long loop. O(1).
    pub struct Mru {}
}

impl Policy for Lifo {
    type Replacer<'m> = Stack<'m>;

    const FOOTPRINT: Footprint = Lists::<1>::FOOTPRINT;

    fn start<'m>(&self, frames: usize, arena: &mut Arena<'m>) -> Result<Stack<'m>, ConfigError> {
        Ok(Stack { tracking: Tracking::Ignored, pages: Lists::new(frames, arena)? })
    }
}

impl Policy for Mru {
    type Replacer<'m> = Stack<'m>;

    const FOOTPRINT: Footprint = Lifo::FOOTPRINT;

    fn start<'m>(&self, frames: usize, arena: &mut Arena<'m>) -> Result<Stack<'m>, ConfigError> {
        Ok(Stack { tracking: Tracking::Ordered, ..Lifo::new().start(frames, arena)? })
    }
}

pub struct Stack<'m> {
    tracking: Tracking,
    pages: Lists<'m, 1>,
}

impl Replacer for Stack<'_> {
    fn tracking(&self) -> Tracking {
        self.tracking
    }

    #[inline]
    fn admit(&mut self, frame: usize, _request: &Request, _frames: &mut impl Frames) {
        self.pages.push_back(STACK, frame);
    }

    #[inline]
    fn touch(&mut self, frame: usize, _priority: u8, _frames: &mut impl Frames) {
        self.pages.push_back(STACK, frame);
    }

    #[inline]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        // A busy frame keeps its place: at the bottom it would stay for good.
        let downwards = core::iter::successors(self.pages.back(STACK), |&above| {
            Some(self.pages.previous(above))
        });
        let victim = downwards.take(self.pages.len(STACK)).find(|&frame| frames.claim(frame))?;
        self.pages.remove(victim);
        Some(victim)
    }

    fn remove(&mut self, frame: usize) {
        self.pages.remove(frame);
    }
}
