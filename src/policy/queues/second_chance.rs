use crate::policy::parts::{Lists, Share};
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

const ACTIVE: usize = 0;
const INACTIVE: usize = 1;
const FREE: usize = 2;

/// The most pages that one call moves out of a queue. Two keeps up with the one that enters, and
/// works off any backlog.
const MOVES: usize = 2;

policy! {
    /// FIFO with second chance, as in Mach 3.0 (Draves, 1991). It is not CLOCK.
    ///
    /// Pages drift from the active queue through the inactive one to the free one. On leaving the
    /// first they are unmapped, and on leaving the second they are queued for writing. They keep
    /// their bytes until their frame is reused, so using one causes only a *soft fault*, which
    /// reads nothing and makes it active again. It needs no accessed bit in hardware, and is O(1).
    pub struct FifoSecondChance {
        /// The share of the frames that the inactive queue aims at.
        inactive: Share = 0.3, 0.0..=1.0;
        /// The share of the frames that the free queue aims at.
        free: Share = 0.05, 0.0..=1.0;
    }
}

impl FifoSecondChance {
    pub(super) fn without_free_queue(inactive: Share) -> Self {
        Self { inactive, free: Share::ZERO }
    }
}

impl Policy for FifoSecondChance {
    type Replacer<'m> = SecondChanceReplacer<'m>;

    const FOOTPRINT: Footprint = Lists::<3>::FOOTPRINT;

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<SecondChanceReplacer<'m>, ConfigError> {
        self.check()?;
        let queues = Lists::new(frames, arena)?;
        Ok(SecondChanceReplacer { policy: *self, queues, active_target: 0, inactive_target: 0 })
    }
}

pub struct SecondChanceReplacer<'m> {
    policy: FifoSecondChance,
    queues: Lists<'m, 3>,
    active_target: usize,
    inactive_target: usize,
}

impl SecondChanceReplacer<'_> {
    /// An active page has its bit set, so that its hits are not reported.
    fn activate(&mut self, frame: usize, frames: &mut impl Frames) {
        frames.set_references(frame, 1);
        self.queues.push_back(ACTIVE, frame);
        for _ in 0..MOVES {
            if let Some(oldest) = self.queues.overflow(ACTIVE, self.active_target) {
                frames.set_references(oldest, 0);
                frames.unmap(oldest);
                self.queues.push_back(INACTIVE, oldest);
            }
            if let Some(oldest) = self.queues.overflow(INACTIVE, self.inactive_target) {
                if frames.is_dirty(oldest) {
                    frames.write_back(oldest);
                }
                self.queues.push_back(FREE, oldest);
            }
        }
    }
}

impl Replacer for SecondChanceReplacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::SoftFaults
    }

    fn admit(&mut self, frame: usize, _request: &Request, frames: &mut impl Frames) {
        self.activate(frame, frames);
    }

    fn touch(&mut self, frame: usize, _priority: u8, frames: &mut impl Frames) {
        if self.queues.list_of(frame) != Some(ACTIVE) {
            self.activate(frame, frames);
        }
    }

    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        Some(self.queues.evict_from([FREE, INACTIVE, ACTIVE], frames)?.0)
    }

    fn remove(&mut self, frame: usize) {
        self.queues.remove(frame);
    }

    fn resize(&mut self, capacity: usize) {
        self.inactive_target = self.policy.inactive.of(capacity);
        let unmapped = self.inactive_target + self.policy.free.of(capacity);
        self.active_target = capacity.saturating_sub(unmapped).max(1);
    }
}
