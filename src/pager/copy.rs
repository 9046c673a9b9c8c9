//! Giving an address a private page of its own: copy-on-write, and anonymous memory's zeros.

use super::fault::{Backing, Served, Wanted};
use super::private::{SWAP, page_in};
use super::{Claimed, FaultError, Mmu, NoRoom, Pager};
use crate::device::Device;
use crate::engine::{Access, Claim, Revoke};
use crate::frame::Overwrite;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, Hints, PageId, Request};

/// A slot that a fault is filling. Dropping it gives the slot back.
struct Draft<'p, 'm, D: Device, U: Mmu, P: Policy, L: Platform> {
    pager: &'p Pager<'m, D, U, P, L>,
    slot: u32,
}

impl<D: Device, U: Mmu, P: Policy, L: Platform> Drop for Draft<'_, '_, D, U, P, L> {
    fn drop(&mut self) {
        self.pager.free_slot(self.slot);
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
        let mut request = wanted.request;
        if let Some(page) = *source {
            request.page = page;
            if !self.is_hit(&request) {
                self.claim_for(wanted, &request, Access::Read)?;
            }
        }
        let Some(slot) = self.take_slot(wanted, source)? else { return Ok(false) };
        let draft = Draft { pager: self, slot };
        request.hints = (request.hints - Hints::SEQUENTIAL) | Hints::RANDOM;
        request.page = page_in(slot);
        let target = self.claim_for(wanted, &request, Access::Overwrite)?.ok_or(Error::Busy)?;
        let mut original = None;
        if let Some(page) = *source {
            request.page = page;
            original = self.claim_for(wanted, &request, Access::Peek)?;
            if original.is_none() {
                request.hints |= Hints::NO_WAIT;
                original = match self.claim_for(wanted, &request, Access::Read) {
                    Err(Error::Busy) if !wanted.request.hints.contains(Hints::NO_WAIT) => None,
                    claim => claim?,
                };
            }
            if original.is_none() {
                return Ok(false);
            }
        }
        // SAFETY: the claims are for those accesses, and `claim_for` saw the target's readers leave.
        let is_mapped = unsafe { self.fill_and_map(slot, wanted, target, original) }?;
        if is_mapped {
            core::mem::forget(draft);
        }
        Ok(is_mapped)
    }

    #[inline(never)]
    fn is_hit(&self, request: &Request) -> bool {
        self.engine.try_read(request, true).is_some()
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
            if source.is_some() && turn.capacity() < 2 {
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
    #[inline(never)]
    pub(super) fn free_slot(&self, slot: u32) {
        self.discard(SWAP, u64::from(slot)..=u64::from(slot));
        self.engine.locked(|turn| turn.state.spaces.private.free_slot(slot));
    }

    /// # Safety
    ///
    /// `target` was claimed for `Access::Overwrite` and has no readers, and `original` for a read.
    #[inline(never)]
    unsafe fn fill_and_map(
        &self,
        slot: u32,
        wanted: &Wanted<U::Space>,
        target: Claimed<'_, 'm, U, P, L>,
        original: Option<Claimed<'_, 'm, U, P, L>>,
    ) -> Served<bool, D, U> {
        let (frame, original_frame) = (target.frame(), original.as_ref().map(Claim::frame));
        let is_zeroed = target.is_blank();
        // SAFETY: the caller vouches for the claims, and the lender is the engine itself.
        let (target, original) = unsafe {
            (target.into_write_guard(&self.engine), original.map(|claim| claim.into_read_guard()))
        };
        // Both guards last until the copy is mapped, so the original cannot change meanwhile.
        let _copy = Overwrite(target).into_guard(|bytes| match &original {
            Some(original) => bytes.copy_from_slice(original),
            None if is_zeroed => {}
            None => bytes.fill(0),
        });
        self.prepare_to_execute(wanted, frame);
        let source = original.as_ref().map(|original| original.page());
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
                turn.state.stats.pages_copied += u64::from(source.is_some());
            }
            Some(mapped.map_err(FaultError::Mmu))
        })
    }
}
