//! The frames as a policy sees them. Nothing that it says is trusted (rule 10).

use super::place::Place;
use super::{Config, Revoke, Turn};
use crate::PageId;
use crate::atomics::Relaxed;
use crate::frame::Flags;
use crate::platform::Platform;
use crate::policy::{Examined, Frames, Tracking};

/// One search for a victim.
#[derive(Default)]
pub(super) struct Search {
    /// Whether the policy may claim a frame.
    pub is_open: bool,
    /// Whether a claim is granted unseen, for the caller to seize the frame later.
    pub is_tentative: bool,
    /// The frame that `claim` made `EXCLUSIVE`.
    pub claimed: Option<u32>,
    pub examined: Examined,
    /// The hits so far, once this turn has added them up.
    hits: Option<u64>,
}

impl<C: Config> Turn<'_, '_, '_, C> {
    #[inline]
    fn exists(&self, frame: usize) -> bool {
        frame < self.engine.total_frames()
    }

    pub(super) fn hits(&self) -> u64 {
        self.state.stats.hits + self.engine.cpus.iter().map(|cpu| cpu.hits()).sum::<u64>()
    }

    /// The policy is in the middle of its search, so the frame is parked only after that.
    #[cold]
    fn refuse(&mut self, frame: usize) {
        self.state.places.set(frame, Place::Refused);
    }
}

impl<C: Config> Frames for Turn<'_, '_, '_, C> {
    #[inline]
    fn references(&mut self, frame: usize) -> u8 {
        let Some(references) = self.engine.references.get(frame) else { return 0 };
        self.search.examined.note(frame);
        if self.engine.tracking != Tracking::SoftFaults && self.take_accessed(frame) {
            self.engine.reference(frame, 0);
        }
        references.load(Relaxed)
    }

    #[inline]
    fn set_references(&mut self, frame: usize, value: u8) {
        if let Some(references) = self.engine.references.get(frame) {
            references.store(value, Relaxed);
        }
    }

    #[inline(always)]
    fn claim(&mut self, frame: usize) -> bool {
        if !self.search.is_open
            || !self.exists(frame)
            || !matches!(self.place(frame), Place::Policy | Place::Refused)
        {
            return false;
        }
        self.search.examined.note(frame);
        let is_seized = self.try_choose(frame);
        if is_seized {
            (self.search.claimed, self.search.is_open) = (Some(frame as u32), false);
        } else {
            self.refuse(frame);
        }
        is_seized
    }

    #[inline]
    fn page(&self, frame: usize) -> PageId {
        self.engine.table.frames.get(frame).map(|frame| frame.page()).unwrap_or_default()
    }

    #[inline]
    fn is_dirty(&self, frame: usize) -> bool {
        self.exists(frame) && self.flags(frame).intersects(Flags::UNWRITTEN)
    }

    fn write_back(&mut self, frame: usize) {
        if !self.exists(frame) || self.place(frame) != Place::Policy {
            return;
        }
        // A policy that never claims a dirty page would otherwise meet this one in every search.
        if self.search.is_open && !self.is_writable(frame) {
            self.refuse(frame);
        } else {
            let _ = self.state.write_queue.push_back(frame as u32);
        }
    }

    fn unmap(&mut self, frame: usize) {
        if self.exists(frame) && self.is_mapped(frame) {
            self.revoke(frame, Revoke::Everything);
        }
    }

    #[inline]
    fn time(&mut self, owner: u16) -> u64 {
        self.engine.platform.virtual_time(owner).unwrap_or_else(|| {
            let hits = self.search.hits.unwrap_or_else(|| self.hits());
            self.search.hits = Some(hits);
            hits + self.state.stats.misses
        })
    }

    fn report_overcommit(&mut self) {
        self.state.stats.overcommits += 1;
    }
}
