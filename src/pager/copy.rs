//! Giving an address a private page of its own: copy-on-write, and anonymous memory's zeros.

use core::num::NonZeroU64;

use super::fault::Served;
use super::region::Kind;
use super::wanted::{Backing, Wanted};
use super::{Claimed, FaultError, Mapping, Mmu, NoRoom, Pager, Rights, SWAP, Turn};
use crate::device::Device;
use crate::engine::ops::{RetryFailed, commit, start_blank};
use crate::engine::{Access, Claim, Place, Revoke, UsualLoad, ZEROS, key_of};
use crate::frame::{Flags, Overwrite, PagePin};
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, Hints, PageId, Request};

/// What a copy holds until it is mapped. Dropping it gives all of that back.
struct Draft<'p, 'm, D: Device, U: Mmu, P: Policy, L: Platform> {
    pager: &'p Pager<'m, D, U, P, L>,
    /// That of its slot.
    name: Option<PageId>,
    /// The slot's page, claimed for `Access::Overwrite`, with no readers.
    target: Option<Claimed<'p, 'm, U, P, L>>,
    /// Claimed for a read or a peek.
    original: Option<Claimed<'p, 'm, U, P, L>>,
}

impl<D: Device, U: Mmu, P: Policy, L: Platform> Drop for Draft<'_, '_, D, U, P, L> {
    #[inline(never)]
    fn drop(&mut self) {
        (self.target, self.original) = (None, None);
        self.name.inspect(|&name| self.pager.free_slot(name));
    }
}

impl<'m, D: Device, U: Mmu, P: Policy, L: Platform> Pager<'m, D, U, P, L> {
    /// Maps a new private page, made from `source`. `false` means that the fault must start again.
    ///
    /// A copy needs two frames. It never holds one while it waits for another, or a few copies could
    /// hold them all (rule 12). So it reads the original and lets go, claims the new page, and then
    /// takes the original again only if there is a frame at hand.
    #[inline(always)]
    pub(super) fn try_copy(
        &self,
        wanted: &mut Wanted<U::Space>,
        source: &Option<PageId>,
    ) -> Served<bool, D, U> {
        let name = wanted.slot.take().map(|index| PageId::new(SWAP, index.get()));
        let target =
            wanted.blank.take().and_then(|blank| UsualLoad::claim_blank(&self.engine, blank));
        let mut draft = Draft { pager: self, name, target, original: None };
        if source.is_some() && wanted.attempts > 0 {
            self.make_room_for_two(wanted)?;
        }
        if let Some(page) = source
            && !self.is_hit(wanted, page)
        {
            draft.target = None;
            self.claim_for(wanted, page, (Access::Read, Hints::empty()), &mut None)?;
        }
        if draft.name.is_none() {
            draft.name = self.take_slot(wanted, source)?;
        }
        let Some(name) = &draft.name else { return Ok(false) };
        let (target, original) = (&mut draft.target, &mut draft.original);
        if target.is_none() {
            self.claim_for(wanted, name, (Access::Overwrite, Hints::RANDOM), target)?;
        }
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
    #[inline(never)]
    fn make_room_for_two(&self, wanted: &mut Wanted<U::Space>) -> Served<(), D, U> {
        while let (..2, brief_pins) =
            self.engine.locked(|turn| (commit::usable_frames(turn), turn.state.spaces.brief_pins))
        {
            if brief_pins != 0 && wanted.may_wait() {
                self.pause(&mut wanted.attempts);
                continue;
            }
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

    /// Takes a slot and a frame in a fault's first turn, as far as they are at hand and the original is cached.
    pub(super) fn begin_copy(
        turn: &mut Turn<'_, 'm, U, P, L>,
        wanted: &mut Wanted<U::Space>,
        source: Option<PageId>,
    ) {
        let is_ready = source.is_none_or(|page| {
            turn.pool.table.find(page).is_some() && turn.places().capacity() >= 2
        });
        let (room, private) = (commit::room(turn), &mut turn.state.spaces.private);
        if is_ready
            && private.has_room_for(key_of(wanted.at), room)
            && let Some(slot) = private.take_slot()
        {
            let (page, hints) = (private.name_of(slot), wanted.request.hints | Hints::RANDOM);
            wanted.slot = NonZeroU64::new(page.index);
            // The original is used before the policy chooses a victim, so a copy takes only a free frame now.
            if source.is_none() || turn.places().count(Place::Free) != 0 {
                wanted.blank = start_blank(
                    turn,
                    &Request { page, hints, ..wanted.request },
                    &mut wanted.options,
                );
            }
        }
    }

    /// `None` means that the fault must start again.
    #[inline(never)]
    fn take_slot(
        &self,
        wanted: &Wanted<U::Space>,
        &source: &Option<PageId>,
    ) -> Result<Option<PageId>, NoRoom> {
        self.ask_device();
        self.engine.locked(|turn| {
            if source.is_some() && turn.places().capacity() < 2 {
                return Err(NoRoom);
            }
            let (room, private) = (commit::room(turn), &mut turn.state.spaces.private);
            if wanted.backing(private) != Backing::Copy(source) {
                return Ok(None);
            } else if !private.has_room_for(key_of(wanted.at), room) {
                return Err(NoRoom);
            }
            Ok(private.take_slot().map(|slot| private.name_of(slot)))
        })
    }

    /// Frees a slot that no address has, by its name, and discards its page.
    fn free_slot(&self, name: PageId) {
        self.engine.locked(|turn| turn.state.spaces.private.free_slot(name.index as u32));
        self.discard(name.object, name.index..=name.index);
    }

    /// Gives an address that has no page a copy of one that others may be changing.
    #[inline(never)]
    pub(super) fn copy_pinned(
        &self,
        original: &PagePin,
        at: Mapping<U::Space>,
    ) -> Result<(), NoRoom> {
        let wanted = &mut Wanted::new(at, original.page().into(), Kind::Anonymous, Rights::WRITE);
        let mut draft = Draft { pager: self, name: None, target: None, original: None };
        while draft.name.is_none() && self.backing_of(wanted) == Backing::Copy(None) {
            draft.name = self.take_slot(wanted, &None)?;
            draft.name.is_none().then(|| self.pause(&mut wanted.attempts));
        }
        let Some(name) = &draft.name else { return Ok(()) };
        // A fork must not wait for the very guards and pins that it copies around.
        if self.engine.locked(|turn| commit::usable_frames(turn)) == 0 {
            return Err(NoRoom);
        }
        self.claim_for(wanted, name, (Access::Overwrite, Hints::RANDOM), &mut draft.target)
            .map_err(|_| NoRoom)?;
        self.fill_from_pin(&mut draft, original, at)
    }

    #[inline(never)]
    fn fill_from_pin(
        &self,
        draft: &mut Draft<'_, 'm, D, U, P, L>,
        original: &PagePin,
        at: Mapping<U::Space>,
    ) -> Result<(), NoRoom> {
        let name = draft.name.ok_or(NoRoom)?;
        // SAFETY: `Draft` says what the claim is for, and the cache is the engine itself.
        let target =
            unsafe { draft.target.take().ok_or(NoRoom)?.into_write_guard(&self.engine, false) };
        Overwrite(target).commit(|bytes| {
            let words = original.memory().cast::<usize>();
            for (number, word) in bytes.chunks_exact_mut(size_of::<usize>()).enumerate() {
                // SAFETY: the pin keeps an initialised page there. A device or a guard's holder may be storing
                // to it, so it is read as a program would read it, and never through a reference.
                word.copy_from_slice(&unsafe { words.add(number).read_volatile() }.to_ne_bytes());
            }
        });
        self.engine.locked(|turn| {
            let private = &mut turn.state.spaces.private;
            if private.entries.is_full() || private.find(at).is_some() {
                return Err(NoRoom);
            }
            private.assign(key_of(at), name.index as u32);
            (draft.name, turn.state.stats.pages_copied) = (None, turn.state.stats.pages_copied + 1);
            Ok(())
        })
    }

    #[inline(never)]
    fn fill_and_map(
        &self,
        draft: &mut Draft<'_, 'm, D, U, P, L>,
        wanted: &Wanted<U::Space>,
        &source: &Option<PageId>,
    ) -> Served<bool, D, U> {
        let (Some(name), Some(target)) = (draft.name, draft.target.take()) else {
            return Ok(false);
        };
        let original = draft.original.take();
        if original.is_some() != source.is_some() {
            return Ok(false);
        }
        let (frame, original_frame) = (target.frame(), original.as_ref().map(Claim::frame));
        // The turn that maps it takes that in, so the guard need not take one to say so.
        self.engine.pool.word(frame).insert(Flags::DIRTY);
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
            let room = commit::room(turn);
            if !turn.state.spaces.private.has_room_for(key_of(wanted.at), room) {
                return Some(Err(FaultError::NoRoom));
            }
            // No thread may still see the original here once another can write the copy.
            if let Some(entry) = turn.state.spaces.mappings.entries.find(wanted.at) {
                Self::revoke(turn, entry, Revoke::Everything);
                return None;
            }
            // Another fault's shootdown of it may be under way, or it may have been truncated.
            let shown = original_frame.or_else(|| turn.pool.table.find(ZEROS));
            if shown.is_some_and(|frame| !Self::is_current(turn, frame)) {
                return Some(Ok(false));
            }
            // SAFETY: the guard is exclusive, and lends no slice from here on.
            let mapped = unsafe { Self::map_for_fault(turn, wanted, frame, false) }?;
            if matches!(mapped, Ok(true)) {
                turn.state.spaces.private.assign(key_of(wanted.at), name.index as u32);
                draft.name = None;
                turn.state.stats.pages_copied += u64::from(source.is_some());
            }
            Some(mapped.map_err(FaultError::Mmu))
        })
    }
}
