//! A bounded memory of evicted pages.

use super::{Lists, Map, Share};
use crate::{Arena, ConfigError, Footprint, PageId};

const SPARE: usize = 2;
/// The most ghosts a frame that any policy accepts.
const MAX_SHARE: Share = Share::from_float(4.0);

/// *Ghosts*, the names of evicted pages, in two queues: 0 and 1.
///
/// A ghost is known by the number of its slot. There is one slot more than was asked for, so that a
/// policy can leave trimming to `admit`, and a miss's eviction never pushes out that page's ghost.
/// Only hashes are kept: at worst, a page inherits the past of another object's.
pub(crate) struct History<'m> {
    names: Map<'m, u64>,
    queues: Lists<'m, 3>,
}

impl<'m> History<'m> {
    /// The memory for `share` ghosts a frame, each with `extra` in the policy's own tables.
    pub(crate) const fn footprint(share: Share, extra: Footprint) -> Footprint {
        let slot = Map::<u64>::FOOTPRINT.plus(Lists::<3>::FOOTPRINT).plus(extra);
        // Memory is measured before the parameters are checked.
        Footprint::new(share.at_most(MAX_SHARE).covering(slot.per_frame()), slot.bytes(2))
    }

    pub(crate) fn new(
        frames: usize,
        share: Share,
        arena: &mut Arena<'m>,
    ) -> Result<Self, ConfigError> {
        let slots = share.of(frames) + 1;
        let mut queues = Lists::new(slots, arena)?;
        (0..slots).for_each(|slot| queues.push_back(SPARE, slot));
        Ok(Self { names: Map::new(slots, arena)?, queues })
    }

    pub(crate) fn slots(&self) -> usize {
        self.len(0) + self.len(1) + self.len(SPARE)
    }

    #[inline]
    pub(crate) fn len(&self, queue: usize) -> usize {
        self.queues.len(queue)
    }

    #[inline]
    pub(crate) fn oldest(&self, queue: usize) -> Option<usize> {
        self.queues.front(queue)
    }

    /// The queue that holds the ghost of `page`.
    #[inline]
    pub(crate) fn queue_of(&self, page: PageId) -> Option<usize> {
        self.queues.list_of(self.names.find(self.names.name_of(page))?)
    }

    /// Adds a ghost. With no slot to spare, it takes that of the longer queue's oldest.
    #[inline]
    pub(crate) fn remember(&mut self, queue: usize, page: PageId) -> usize {
        if self.len(SPARE) == 0 {
            self.forget_oldest(usize::from(self.len(1) > self.len(0)));
        }
        let slot = self.oldest(SPARE).unwrap_or_default();
        self.names.insert(slot, self.names.name_of(page));
        self.queues.push_back(queue, slot);
        slot
    }

    /// Forgets the ghost of `page`, and says which slot it had.
    #[inline]
    pub(crate) fn take(&mut self, page: PageId) -> Option<usize> {
        let slot = self.names.find(self.names.name_of(page))?;
        self.forget(slot);
        Some(slot)
    }

    #[inline]
    pub(crate) fn forget(&mut self, slot: usize) {
        self.names.remove(slot);
        self.queues.push_front(SPARE, slot);
    }

    #[inline]
    pub(crate) fn forget_oldest(&mut self, queue: usize) {
        if let Some(slot) = self.oldest(queue) {
            self.forget(slot);
        }
    }

    /// Forgets the oldest ghosts of `queue` until at most `limit` are left.
    #[inline]
    pub(crate) fn trim(&mut self, queue: usize, limit: usize) {
        while self.len(queue) > limit {
            self.forget_oldest(queue);
        }
    }
}
