//! One expert at work inside ACME.

use super::pool::{Expert, ExpertReplacer, Experts, POOL};
use crate::policy::{Frames, Policy, Replacer, Tracking, VirtualCache};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

pub(super) struct Advisor<'m> {
    pub name: &'static str,
    pub weight: u32,
    /// What the expert would hold if it ruled alone.
    virtual_cache: VirtualCache<'m, Expert>,
    /// Its ordering of the pages that are really resident: the thesis's physical cache.
    ordering: ExpertReplacer<'m>,
    tracking: Tracking,
    references: &'m mut [u8],
}

impl Experts {
    /// The memory for an advisor for each.
    pub(super) const fn footprint(self) -> Footprint {
        let (mut total, mut bit) = (Footprint::ZERO, 0);
        while bit < POOL.len() {
            if self.bits() >> bit & 1 == 1 {
                total = total.plus(Advisor::footprint(POOL[bit].2));
            }
            bit += 1;
        }
        total
    }
}

impl<'m> Advisor<'m> {
    pub const fn footprint(policy: Footprint) -> Footprint {
        VirtualCache::<Expert>::OVERHEAD
            .plus(policy.times(2))
            .plus(Footprint::slice::<u8>())
            .plus(Footprint::array::<Self>(1))
    }

    pub fn new(
        (name, expert): (&'static str, Expert),
        weight: u32,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<Self, ConfigError> {
        let ordering = expert.start(frames, arena)?;
        Ok(Self {
            name,
            weight,
            virtual_cache: VirtualCache::new(&expert, frames, arena)?,
            tracking: ordering.tracking(),
            ordering,
            references: arena.slice(frames, |_| 0)?,
        })
    }

    /// Brings the virtual cache's entry for `page` into the CPU's caches. The experts' lookups wait
    /// for memory together if nothing comes between them, and otherwise one after another.
    #[inline]
    pub fn look_up(&self, page: PageId) {
        core::hint::black_box(self.virtual_cache.contains(page));
    }

    /// Shows the virtual cache a request, and says whether it missed. ACME does not prefetch, so a
    /// page that W2R has in its waiting room earns it nothing.
    pub fn misses(&mut self, page: PageId) -> bool {
        let was_prefetched = self.virtual_cache.is_waiting(page);
        !self.virtual_cache.read(page).hit || was_prefetched
    }

    pub fn admit(&mut self, frame: usize, request: &Request, real: &mut impl Frames) {
        self.references[frame] = 0;
        self.ordering.admit(frame, request, &mut View { references: self.references, real });
    }

    pub fn touch(&mut self, frame: usize, real: &mut impl Frames) {
        let touches;
        (self.references[frame], touches) = self.tracking.hit(self.references[frame], 0);
        if touches {
            self.ordering.touch(frame, 0, &mut View { references: self.references, real });
        }
    }

    pub fn evict(&mut self, incoming: Option<PageId>, real: &mut impl Frames) -> Option<usize> {
        self.ordering.evict(incoming, &mut View { references: self.references, real })
    }

    pub fn remove(&mut self, frame: usize) {
        self.ordering.remove(frame);
    }

    pub fn resize(&mut self, capacity: usize) {
        self.virtual_cache.resize(capacity);
        self.ordering.resize(capacity);
    }
}

/// The real frames as one expert sees them. Its references are its own, and all that it can do to
/// a page is claim it.
struct View<'v> {
    references: &'v mut [u8],
    real: &'v mut dyn Real,
}

/// As a trait object, it lets every cache share one copy of the experts' code.
trait Real {
    fn try_claim(&mut self, frame: usize) -> bool;
    fn page_in(&self, frame: usize) -> PageId;
}

impl<F: Frames> Real for F {
    fn try_claim(&mut self, frame: usize) -> bool {
        self.claim(frame)
    }

    fn page_in(&self, frame: usize) -> PageId {
        self.page(frame)
    }
}

impl Frames for View<'_> {
    fn references(&mut self, frame: usize) -> u8 {
        self.references[frame]
    }

    fn set_references(&mut self, frame: usize, references: u8) {
        self.references[frame] = references;
    }

    fn claim(&mut self, frame: usize) -> bool {
        self.real.try_claim(frame)
    }

    fn page(&self, frame: usize) -> PageId {
        self.real.page_in(frame)
    }

    fn is_dirty(&self, _frame: usize) -> bool {
        false
    }

    fn write_back(&mut self, _frame: usize) {}

    fn unmap(&mut self, _frame: usize) {}

    fn time(&mut self, _owner: u16) -> u64 {
        0
    }

    fn report_overcommit(&mut self) {}
}
