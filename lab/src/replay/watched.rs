//! A policy whose frames can be looked at between requests.

use pageclock::policy::{CounterMode, Frames, Policy, Replacer, Tracking};
use pageclock::{Arena, ConfigError, Footprint, PageId, Request};

pub struct Watched<P>(pub P);

impl<P: Policy> Policy for Watched<P> {
    type Replacer<'m> = Watcher<P::Replacer<'m>>;

    const FOOTPRINT: Footprint = P::FOOTPRINT;

    fn footprint(&self) -> Footprint {
        self.0.footprint()
    }

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<Self::Replacer<'m>, ConfigError> {
        Ok(Watcher { inner: self.0.start(frames, arena)?, slots: vec![None; frames] })
    }
}

/// A frame's page, and its reference bit or counter.
pub type Slot = Option<(PageId, u8)>;

pub struct Watcher<R> {
    inner: R,
    pub slots: Vec<Slot>,
}

impl<R: Replacer> Watcher<R> {
    /// Whether the policy looks at references at all.
    pub fn has_bits(&self) -> bool {
        !matches!(self.inner.tracking(), Tracking::Ignored | Tracking::Ordered)
    }

    fn look(&mut self, frames: &mut impl Frames) {
        for (frame, slot) in self.slots.iter_mut().enumerate() {
            if let Some((_, references)) = slot {
                *references = frames.references(frame);
            }
        }
    }
}

impl<R: Replacer> Replacer for Watcher<R> {
    /// References can be seen only during a call, so every hit must make one.
    fn tracking(&self) -> Tracking {
        Tracking::Ordered
    }

    fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        self.inner.admit(frame, request, frames);
        self.slots[frame] = Some((request.page, 0));
        self.look(frames);
    }

    /// Does what the cache would have done with the hit.
    fn touch(&mut self, frame: usize, priority: u8, frames: &mut impl Frames) {
        let references = frames.references(frame);
        match self.inner.tracking() {
            Tracking::Counted { mode, weight, max } => {
                let weight = weight.saturating_add(priority);
                let raised = match mode {
                    CounterMode::Add => references.saturating_add(weight),
                    _ => references.max(weight),
                };
                frames.set_references(frame, raised.min(max));
            }
            Tracking::SoftFaults if references == 0 => {
                frames.set_references(frame, 1);
                self.inner.touch(frame, priority, frames);
            }
            Tracking::Ordered => self.inner.touch(frame, priority, frames),
            _ => {}
        }
        self.look(frames);
    }

    fn evict(&mut self, incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        self.inner.evict(incoming, frames).inspect(|&frame| self.slots[frame] = None)
    }

    fn remove(&mut self, frame: usize) {
        self.slots[frame] = None;
        self.inner.remove(frame);
    }

    fn resize(&mut self, capacity: usize) {
        self.inner.resize(capacity);
    }

    fn waiting_room(&self) -> usize {
        self.inner.waiting_room()
    }

    fn hand(&self) -> Option<usize> {
        self.inner.hand()
    }
}
