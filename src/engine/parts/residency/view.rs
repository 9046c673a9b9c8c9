//! The frames as a policy sees them. Nothing that it says is trusted (rule 10).

use super::places::{Place, Places};
use crate::PageId;
use crate::cache_line::cold_path;
use crate::frame::{Flags, Pool};
use crate::policy::{Examined, Frames, WriteQueue};

/// A search passes over this many frames that it cannot use. It then takes any clean one (rule 11).
pub(crate) const FEW: usize = 32;

/// What a policy may ask of the cache beyond the places. It can make mappings stale, but can neither
/// settle them nor admit a page.
pub(crate) trait Host {
    fn pool(&self) -> &Pool<'_>;

    /// Adds what hardware has seen of the frame to its references.
    fn collect_references(&mut self, _frame: usize) {}

    fn unmap(&mut self, _frame: usize) {}

    /// Whether the frame may still be in a TLB that it should not be in.
    fn is_unsettled(&self, _frame: usize) -> bool {
        false
    }

    /// The evictions so far.
    fn evictions(&self) -> u64;

    fn time(&mut self, owner: u16) -> u64;

    fn report_overcommit(&mut self) {}

    /// Marks a frame that nobody uses, waits for or has in a TLB `EXCLUSIVE`.
    #[inline]
    fn try_seize(&self, frame: usize) -> bool {
        !self.is_unsettled(frame) && self.pool().try_seize(frame)
    }
}

/// What became of the policy's offers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Claims {
    /// It may make none.
    Closed,
    /// The first frame that can be seized is accepted.
    Open,
    /// The first is accepted unseen.
    Tentative,
    Accepted(usize),
    /// This one was accepted though it is busy, to end a search that had met `FEW` such.
    GivenUp(usize),
}

pub(super) struct View<'v, 'm, H> {
    pub places: &'v mut Places<'m>,
    pub writes: &'v mut WriteQueue,
    pub host: &'v mut H,
    pub claims: Claims,
    pub examined: Examined,
}

impl<H: Host> Frames for View<'_, '_, H> {
    #[inline]
    fn references(&mut self, frame: usize) -> u8 {
        self.examined.note(frame);
        self.host.collect_references(frame);
        self.host.pool().references(frame)
    }

    #[inline]
    fn set_references(&mut self, frame: usize, value: u8) {
        self.host.pool().set_references(frame, value);
    }

    #[inline(always)]
    fn claim(&mut self, frame: usize) -> bool {
        let is_the_policys = match self.places.get(frame) {
            Some(Place::Policy) => true,
            place => self.places.take_back_refused(self.host.pool(), frame, place),
        };
        if !matches!(self.claims, Claims::Open | Claims::Tentative) || !is_the_policys {
            cold_path();
            return false;
        }
        self.examined.note(frame);
        if self.claims == Claims::Tentative || self.host.try_seize(frame) {
            self.claims = Claims::Accepted(frame);
            return true;
        }
        cold_path();
        let gives_up = self.places.count(Place::Refused) >= FEW;
        if gives_up {
            self.claims = Claims::GivenUp(frame);
        } else {
            // The policy is in the middle of its search, so the frame is parked only after that.
            self.places.set(self.host.pool(), frame, Place::Refused);
        }
        gives_up
    }

    #[inline]
    fn page(&self, frame: usize) -> PageId {
        self.host.pool().table.frames.get(frame).map(|frame| frame.page()).unwrap_or_default()
    }

    #[inline]
    fn is_dirty(&self, frame: usize) -> bool {
        let frame = self.host.pool().table.frames.get(frame);
        // An anonymous page is written only once it is a victim, so a policy must not wait for that.
        let flags = frame.map_or(Flags::empty(), |frame| frame.state.peek());
        flags.intersects(Flags::UNWRITTEN) && !flags.contains(Flags::ANONYMOUS)
    }

    fn write_back(&mut self, frame: usize) {
        let pool = self.host.pool();
        if self.places.get(frame) != Some(Place::Policy) {
            return;
        }
        // A policy that never claims a dirty page would otherwise meet this one in every search.
        let is_searching = matches!(self.claims, Claims::Open | Claims::Tentative);
        if is_searching && (!pool.is_writable(frame) || self.host.is_unsettled(frame)) {
            self.places.set(pool, frame, Place::Refused);
        } else {
            let _ = self.writes.push_back(frame as u32);
        }
    }

    fn unmap(&mut self, frame: usize) {
        // A locked page must not fault.
        if self.places.get(frame).is_some_and(|place| place != Place::Pinned) {
            self.host.unmap(frame);
        }
    }

    #[inline]
    fn time(&mut self, owner: u16) -> u64 {
        self.host.time(owner)
    }

    fn report_overcommit(&mut self) {
        self.host.report_overcommit();
    }
}
