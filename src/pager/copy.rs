//! Giving an address a private page of its own: copy-on-write, and anonymous memory's zeros.

use super::fault::{Backing, Served, Wanted};
use super::private::{SWAP, page_in};
use super::{Claimed, FaultError, Mmu, NoRoom, Pager};
use crate::device::Device;
use crate::engine::ops::RetryFailed;
use crate::engine::{Access, Claim, Revoke};
use crate::frame::{Flags, Overwrite};
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, Hints, PageId, Request};

/// What a copy holds until it is mapped. Dropping it gives all of that back.
struct Draft<'p, 'm, D: Device, U: Mmu, P: Policy, L: Platform> {
    pager: &'p Pager<'m, D, U, P, L>,
    slot: Option<u32>,
    /// The slot's page, claimed for `Access::Overwrite`, with no readers.
    target: Option<Claimed<'p, 'm, U, P, L>>,
    /// Claimed for a read or a peek.
    original: Option<Claimed<'p, 'm, U, P, L>>,
}

impl<D: Device, U: Mmu, P: Policy, L: Platform> Drop for Draft<'_, '_, D, U, P, L> {
    #[inline(never)]
    fn drop(&mut self) {
        (self.target, self.original) = (None, None);
        self.slot.inspect(|&slot| self.pager.free_slot(slot));
    }
}

impl<'m, D: Device, U: Mmu, P: Policy, L: Platform> Pager<'m, D, U, P, L> {
    /// Maps a new private page, made from `source`. `false` means that the fault must start again.
    ///
    /// A copy needs two frames. It never holds one while it waits for another, or a few copies could
    /// hold them all (rule 12). So it reads the original and lets go, claims the new page, and then
    /// takes the original again only if there is a frame at hand.
    #[inline(never)]
    pub(super) fn try_copy(
        &self,
        wanted: &mut Wanted<U::Space>,
        source: &Option<PageId>,
    ) -> Served<bool, D, U> {
        if source.is_some() && wanted.attempts > 0 {
            self.make_room_for_two()?;
        }
        if let Some(page) = source
            && !self.is_hit(wanted, page)
        {
            self.claim_for(wanted, page, (Access::Read, Hints::empty()), &mut None)?;
        }
        let Some(slot) = self.take_slot(wanted, source)? else { return Ok(false) };
        let mut draft = Draft { pager: self, slot: Some(slot), target: None, original: None };
        let Draft { target, original, .. } = &mut draft;
        self.claim_for(wanted, &page_in(slot), (Access::Overwrite, Hints::RANDOM), target)?;
        if let Some(page) = source {
            *original = self.engine.try_share(*page, Flags::UNREADABLE);
            if original.is_none() {
                self.claim_for(wanted, page, (Access::Peek, Hints::empty()), original)?;
            }
            if original.is_none() {
                let may_wait = !wanted.request.hints.contains(Hints::NO_WAIT);
                match self.claim_for(wanted, page, (Access::Read, Hints::NO_WAIT), original) {
                    Err(FaultError::Cache(Error::Busy)) if may_wait => return Ok(false),
                    claimed => claimed?,
                }
            }
        }
        self.fill_and_map(&mut draft, wanted, source)
    }

    /// Fails if locks, pins and failed pages leave no two frames, for which a copy would try for ever.
    #[cold]
    fn make_room_for_two(&self) -> Served<(), D, U> {
        while self.engine.locked(|turn| Self::usable_frames(turn)) < 2 {
            self.run(&mut RetryFailed).map_err(|error| match error {
                Error::Busy => FaultError::NoRoom,
                error => FaultError::Cache(error),
            })?;
        }
        Ok(())
    }

    #[inline(never)]
    fn is_hit(&self, wanted: &Wanted<U::Space>, &page: &PageId) -> bool {
        self.engine.try_read(&Request { page, ..wanted.request }, true).is_some()
    }

    /// `None` means that the fault must start again.
    #[inline(never)]
    fn take_slot(
        &self,
        wanted: &Wanted<U::Space>,
        &source: &Option<PageId>,
    ) -> Result<Option<u32>, NoRoom> {
        let swap_pages = self.device.size(SWAP) / U::PAGE_SIZE as u64;
        self.engine.locked(|turn| {
            if source.is_some() && turn.places().capacity() < 2 {
                return Err(NoRoom);
            }
            // If the source has been freed meanwhile, it may be the very slot that comes next.
            let private = &mut turn.state.spaces.private;
            if wanted.backing(private) != Backing::Copy(source) {
                return Ok(None);
            }
            private.take_slot(wanted.at, swap_pages)
        })
    }

    /// Discards the page in a slot that no address has, and lets the slot be used again.
    pub(super) fn free_slot(&self, slot: u32) {
        self.discard(SWAP, u64::from(slot)..=u64::from(slot));
        self.engine.locked(|turn| turn.state.spaces.private.free_slot(slot));
    }

    #[inline(never)]
    fn fill_and_map(
        &self,
        draft: &mut Draft<'_, 'm, D, U, P, L>,
        wanted: &Wanted<U::Space>,
        &source: &Option<PageId>,
    ) -> Served<bool, D, U> {
        let (Some(slot), Some(target)) = (draft.slot, draft.target.take()) else {
            return Ok(false);
        };
        let original = draft.original.take();
        if original.is_some() != source.is_some() {
            return Ok(false);
        }
        let (frame, original_frame) = (target.frame(), original.as_ref().map(Claim::frame));
        // SAFETY: `Draft` says what the claims are for, and the cache is the engine itself.
        let (target, original) = unsafe {
            (
                target.into_write_guard(&self.engine, false),
                original.map(|claim| claim.into_read_guard()),
            )
        };
        // Both guards last until the copy is mapped, so the original cannot change meanwhile.
        let _copy = Overwrite(target).replace(original.as_deref());
        self.prepare_to_execute(wanted, frame);
        self.engine.take_turns(|turn| {
            if wanted.backing(&mut turn.state.spaces.private) != Backing::Copy(source) {
                return Some(Ok(false));
            }
            if !turn.state.spaces.private.has_room_for(wanted.at) {
                return Some(Err(FaultError::NoRoom));
            }
            // No thread may still see the original here once another can write the copy.
            if let Some(entry) = turn.state.spaces.mappings.entries.find(wanted.at) {
                Self::revoke(turn, entry, Revoke::Everything);
                return None;
            }
            // A slot that was freed and came back to this address has another frame.
            if original_frame.is_some_and(|frame| !Self::is_current(turn, frame)) {
                return Some(Ok(false));
            }
            // SAFETY: the guard is exclusive, and lends no slice from here on.
            let mapped = unsafe { Self::map_for_fault(turn, wanted, frame, false) }?;
            if matches!(mapped, Ok(true)) {
                turn.state.spaces.private.assign(wanted.at, slot);
                draft.slot = None;
                turn.state.stats.pages_copied += u64::from(source.is_some());
            }
            Some(mapped.map_err(FaultError::Mmu))
        })
    }
}
