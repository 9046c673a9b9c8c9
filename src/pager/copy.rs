//! Giving an address a private page of its own: copy-on-write, and anonymous memory's zeros.

use super::fault::{Backing, Served, Wanted};
use super::private::{SWAP, page_in};
use super::{Fault, FaultError, Mmu, Pager};
use crate::device::Device;
use crate::engine::{Access, Claim, Revoke, Unusual};
use crate::frame::Overwrite;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, Hints, PageId, Request};

type Claimed<'c, 'm, U, P, L> = Claim<'c, 'm, (P, L, super::Mapped<U>)>;

impl<'m, D: Device, U: Mmu, P: Policy, L: Platform> Pager<'m, D, U, P, L> {
    /// Maps a new private page, made from `source`. `false` means that the fault must start again.
    #[inline(always)]
    pub(super) fn try_copy(
        &self,
        wanted: &mut Wanted<U::Space>,
        source: Option<PageId>,
    ) -> Served<bool, D, U> {
        let Some(slot) = self.take_slot(wanted)? else { return Ok(false) };
        let result = self.copy_into(slot, wanted, &source);
        if !matches!(result, Ok(true)) {
            self.free_slot(slot);
        }
        result
    }

    /// `None` means that other copies must end first. Each holds one frame while it waits for a
    /// second, so they are kept too few to hold them all (rule 12).
    #[inline(never)]
    fn take_slot(&self, wanted: &Wanted<U::Space>) -> Served<Option<u32>, D, U> {
        let slot = self.engine.locked(|turn| {
            let most = (turn.usable_frames() / 2).max(1);
            let private = &mut turn.state.spaces.private;
            private.has_room_for(wanted.at).then(|| private.take_slot(most))
        });
        match slot.ok_or(FaultError::NoRoom)? {
            None if wanted.request.hints.contains(Hints::NO_WAIT) => Err(Error::Busy.into()),
            Some(slot) if u64::from(slot) >= self.device.size(SWAP) / U::PAGE_SIZE as u64 => {
                self.free_slot(slot);
                Err(FaultError::NoRoom)
            }
            slot => Ok(slot),
        }
    }

    /// Discards the page in a slot that no address has, and lets the slot be used again.
    #[inline(never)]
    pub(super) fn free_slot(&self, slot: u32) {
        self.discard(SWAP, u64::from(slot)..=u64::from(slot));
        self.engine.locked(|turn| turn.state.spaces.private.free_slot(slot));
    }

    /// The new page is claimed first, since making room for it may take a write to swap, and nobody
    /// else waits for it meanwhile.
    #[inline(never)]
    fn copy_into(
        &self,
        slot: u32,
        wanted: &mut Wanted<U::Space>,
        source: &Option<PageId>,
    ) -> Served<bool, D, U> {
        let hints = (wanted.request.hints - Hints::SEQUENTIAL) | Hints::RANDOM;
        let mut request = Request { page: page_in(slot), hints, ..wanted.request };
        let fetched = self.fetch(&request, Access::Overwrite, 0, Unusual::Request)?;
        let target = fetched.claim.ok_or(Error::Busy)?;
        self.outlast_readers(&target, hints)?;
        let mut original = None;
        if let Some(page) = *source {
            request = Request { page, ..wanted.request };
            let fetched = self.fetch(&request, Access::Read, 0, Unusual::Request)?;
            if fetched.loaded != 0 {
                wanted.fault = Fault::Major;
            }
            original = Some(fetched.claim.ok_or(Error::Busy)?);
        }
        // SAFETY: the claims are for those accesses, and the target's last reader has left.
        unsafe { self.fill_and_map(slot, wanted, target, original) }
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
            if original_frame.is_some_and(|frame| turn.is_unsettled(frame)) {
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
