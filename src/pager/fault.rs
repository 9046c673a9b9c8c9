//! Serving a fault: finding the page that an address should show, and mapping it.

use super::mapped::Mapped;
use super::refaults::MOST_PAGES;
use super::region::Kind;
use super::wanted::{Backing, Fault, Wanted};
use super::{Claimed, FaultError, Mapping, Mmu, Pager, Region, Rights, SWAP, Turn};
use crate::device::Device;
use crate::engine::ops::{commit, moves};
use crate::engine::{Access, Engine, MappingHooks};
use crate::frame::{Flags, PinKind};
use crate::platform::Platform;
use crate::policy::{Policy, Tracking};
use crate::ring::NONE;
use crate::{Error, Hints, PageId, Request};

/// The frames whose accessed bits each fault samples, for policies that want their hits in order.
const SAMPLES: usize = 16;

/// Pins on the frames that a stuck instruction seems to need, beside the one that it has faulted on.
struct Kept<'p, 'm, U: Mmu, P: Policy, L: Platform> {
    engine: &'p Engine<'m, (P, L, Mapped<U>)>,
    frames: KeptFrames,
}

type KeptFrames = heapless::Vec<u32, MOST_PAGES, u8>;

impl<'m, U: Mmu, P: Policy, L: Platform> Kept<'_, 'm, U, P, L> {
    #[cold]
    fn unpin_all(frames: &mut KeptFrames, turn: &mut Turn<'_, 'm, U, P, L>) {
        while let Some(frame) = frames.pop() {
            turn.pool.unpin(frame as usize, PinKind::Plain);
            moves::note_pins(turn, frame as usize);
            turn.state.spaces.brief_pins -= 1;
        }
    }
}

impl<U: Mmu, P: Policy, L: Platform> Drop for Kept<'_, '_, U, P, L> {
    #[inline]
    fn drop(&mut self) {
        if !self.frames.is_empty() {
            self.engine.locked(|turn| Self::unpin_all(&mut self.frames, turn));
        }
    }
}

pub(super) type Served<T, D, U> = Result<T, FaultError<<D as Device>::Error, <U as Mmu>::Error>>;

impl<'m, D: Device, U: Mmu, P: Policy, L: Platform> Pager<'m, D, U, P, L> {
    /// Serves a fault at `address` in one of the space's regions, reading, zeroing or copying the
    /// page if need be. It may sleep. `access` is what the program tried to do.
    ///
    /// Only a write gets the right to write, so that a page's first write faults too and is seen.
    /// The page may be unmapped again at any time, even before the access is retried.
    ///
    /// Faults may race with each other. Keep them from racing with [`unmap`](Self::unmap),
    /// [`protect`](Self::protect) and [`fork`](Self::fork) of their region, as a lock around the
    /// list of regions does: a late fault would map the page as the old region says.
    ///
    /// # Safety
    ///
    /// The region's addresses are used for it alone until [`unmap`](Self::unmap) covers them. That
    /// must happen before the space is destroyed or the pager's memory is reused. The kernel makes
    /// no Rust reference to memory through them.
    #[inline]
    pub unsafe fn handle_fault(
        &self,
        space: U::Space,
        region: &Region,
        address: usize,
        access: Rights,
    ) -> Result<Fault, FaultError<D::Error, U::Error>> {
        let mut wanted = Self::wanted_in(space, region, address, access)?;
        self.serve(&mut wanted)?;
        if region.around > 1 && !wanted.writes() {
            self.map_neighbours(region, &mut wanted);
            // Only now has a stream been seen to use the pages before this.
            if self.engine.has_queue()
                && self.engine.has_errands()
                && let Backing::Page(page) = self.backing_of(&wanted)
            {
                self.prefetch_after(&Request { page, ..wanted.request });
            }
        }
        Ok(wanted.fault)
    }

    /// [`handle_fault`](Self::handle_fault) for a kernel that needs no [`Region`]: maps the requested
    /// page at `at`, shared.
    ///
    /// # Safety
    ///
    /// The address is page-aligned and is used for this page alone until [`unmap`](Self::unmap)
    /// covers it. That must happen before the space is destroyed or the pager's memory is reused.
    /// The kernel makes no Rust reference to memory through the mapping.
    #[inline]
    pub unsafe fn fault(
        &self,
        at: Mapping<U::Space>,
        request: impl Into<Request>,
        writes: bool,
    ) -> Result<Fault, FaultError<D::Error, U::Error>> {
        let rights = if writes { Rights::READ | Rights::WRITE } else { Rights::READ };
        let mut wanted = Wanted::new(at, request.into(), Kind::Shared, rights);
        self.serve(&mut wanted).map(|()| wanted.fault)
    }

    #[inline]
    pub(super) fn wanted_in(
        space: U::Space,
        region: &Region,
        address: usize,
        access: Rights,
    ) -> Served<Wanted<U::Space>, D, U> {
        let at = Mapping { space, address: address & !(U::PAGE_SIZE - 1) };
        let allowed = region.rights().with_implied();
        if !region.is_aligned(U::PAGE_SIZE) {
            return Err(FaultError::Misaligned);
        }
        if !region.addresses().contains(&at.address) || !allowed.contains(access.or_read()) {
            return Err(FaultError::Forbidden);
        }
        let rights = (allowed - Rights::WRITE) | access;
        let request = region.request_at(at.address, U::PAGE_SIZE);
        Ok(Wanted::new(at, request, region.kind, rights))
    }

    #[inline]
    pub(super) fn serve(&self, wanted: &mut Wanted<U::Space>) -> Served<(), D, U> {
        let mut kept = Kept { engine: &self.engine, frames: heapless::Vec::new() };
        let Some(mut backing) = self.begin_fault(wanted, &mut kept.frames) else { return Ok(()) };
        loop {
            let served = match &backing {
                Backing::Page(page) => self.try_map(wanted, page),
                Backing::Copy(source) => self.try_copy(wanted, source),
            };
            match served {
                Ok(true) => return Ok(()),
                Ok(false) if !wanted.is_stuck => self.pause(&mut wanted.attempts),
                Ok(false)
                | Err(FaultError::Cache(Error::Busy | Error::Write(..)) | FaultError::NoRoom)
                    if wanted.is_stuck =>
                {
                    self.give_up_pins(wanted, &mut kept.frames)?
                }
                _ => {
                    self.engine.locked(|turn| Self::own_faults(turn).refaults.reset());
                    return served.map(drop);
                }
            }
            backing = self.backing_of(wanted);
        }
    }

    /// A fault's first turn. `None` means that it was the only one: the page was there to map.
    #[inline(never)]
    fn begin_fault(&self, wanted: &mut Wanted<U::Space>, kept: &mut KeptFrames) -> Option<Backing> {
        if wanted.kind != Kind::Shared && wanted.writes() {
            self.ask_about_swap();
        }
        let (backing, is_mapped) = self.engine.locked(|turn| {
            let entries = &mut turn.state.spaces.mappings.entries;
            wanted.is_for_a_bit = entries
                .find(wanted.at)
                .is_some_and(|it| entries[it].rights.contains(wanted.rights));
            wanted.is_stuck =
                !wanted.is_for_a_bit && Self::own_faults(turn).refaults.note(wanted.at);
            wanted.attempts = 0;
            if wanted.is_stuck {
                Self::keep_needed_pages(turn, wanted.at, kept);
            } else if !wanted.is_for_a_bit {
                Self::collect_references(turn);
            }
            let backing = wanted.backing(&mut turn.state.spaces.private);
            if let Backing::Copy(source) = backing {
                Self::begin_copy(turn, wanted, source);
            }
            (
                backing,
                matches!(backing, Backing::Page(page) if Self::map_resident(turn, wanted, page)),
            )
        });
        (!is_mapped || self.engine.has_errands() && !wanted.is_for_a_bit)
            .then_some(backing)
            .inspect(|_| wanted.is_mapped = is_mapped)
    }

    /// Maps a page for loads, if it is cached and nothing stands in the way.
    #[inline]
    fn map_resident(
        turn: &mut Turn<'_, 'm, U, P, L>,
        wanted: &Wanted<U::Space>,
        page: PageId,
    ) -> bool {
        let is_plain =
            wanted.rights == Rights::READ && !turn.state.spaces.mappings.entries.is_full();
        let found = if is_plain { turn.pool.table.find(page) } else { None };
        let Some(frame) = found.filter(|&frame| !turn.pool.flags(frame).contains(Flags::EXCLUSIVE))
        else {
            return false;
        };
        // SAFETY: the lock stands in for a claim: the frame is loaded, and cannot lose its page. It is not a write.
        let is_mapped =
            matches!(unsafe { Self::map_for_fault(turn, wanted, frame, false) }, Some(Ok(true)));
        if is_mapped {
            turn.state.stats.hits += 1;
            moves::use_page(turn, frame, &Request { page, ..wanted.request });
        }
        is_mapped
    }

    #[cold]
    fn keep_needed_pages(
        turn: &mut Turn<'_, 'm, U, P, L>,
        own: Mapping<U::Space>,
        kept: &mut KeptFrames,
    ) {
        for at in
            Self::own_faults(turn).refaults.needed().into_iter().flatten().filter(|&at| at != own)
        {
            let mappings = &mut turn.state.spaces.mappings;
            if let Some((frame, _)) =
                mappings.entries.find(at).and_then(|entry| mappings.get(entry))
                && kept.push(frame as u32).is_ok()
            {
                moves::pin(turn, frame);
                turn.state.spaces.brief_pins += 1;
            }
        }
    }

    /// For a stuck fault that found no frame beside the pages that it keeps. It may be a loop's, and not
    /// one instruction's, so it goes on without them, unless that has long failed for want of the frames
    /// that are locked, lent or failed.
    #[cold]
    #[inline(never)]
    fn give_up_pins(
        &self,
        wanted: &mut Wanted<U::Space>,
        kept: &mut KeptFrames,
    ) -> Served<(), D, U> {
        wanted.is_stuck = false;
        self.engine.locked(|turn| {
            let has_no_room = commit::usable_frames(turn) == 0;
            Kept::unpin_all(kept, turn);
            let is_short = has_no_room && commit::usable_frames(turn) < turn.pool.len();
            let refaults = &mut Self::own_faults(turn).refaults;
            if is_short && refaults.is_hopeless() {
                refaults.reset();
                return Err(FaultError::NoRoom);
            }
            Ok(())
        })
    }

    #[inline(never)]
    pub(super) fn backing_of(&self, wanted: &Wanted<U::Space>) -> Backing {
        if wanted.kind == Kind::Shared {
            return Backing::Page(wanted.request.page);
        }
        self.engine.locked(|turn| wanted.backing(&mut turn.state.spaces.private))
    }

    /// Brings the policy up to date with what hardware has seen, before it chooses a victim.
    fn collect_references(turn: &mut Turn<'_, 'm, U, P, L>) {
        let (pool, mmu) = (turn.pool, &turn.shared.mappings);
        if matches!(pool.tracking, Tracking::Counted { .. } | Tracking::Ordered) {
            // The access that caused this CPU's last fault is no second reference.
            let newest = core::mem::replace(&mut Self::own_faults(turn).newest, NONE);
            mmu.ignore_access(&mut turn.state.spaces, newest as usize);
        }
        for _ in 0..if pool.tracking == Tracking::Ordered { SAMPLES.min(pool.len()) } else { 0 } {
            let hand = &mut turn.state.spaces.mappings.sampling_hand;
            *hand = (*hand + 1) % pool.len();
            let frame = *hand;
            // On some hardware a clear bit means a fault, which a locked page must not have.
            if !pool.is_pinned(frame) && mmu.take_accessed(&mut turn.state.spaces, frame) {
                moves::touch(turn, frame, 0);
            }
        }
    }

    /// Maps a page that exists. `false` means that the fault must start again.
    #[inline(always)]
    fn try_map(&self, wanted: &mut Wanted<U::Space>, page: &PageId) -> Served<bool, D, U> {
        let mut claim = self.claim_quickly(wanted, page)?;
        if claim.is_none() {
            self.claim_for(wanted, page, (wanted.access(), Hints::empty()), &mut claim)?;
        }
        let Some(claim) = &claim else { return Ok(false) };
        let is_mapped = core::mem::take(&mut wanted.is_mapped)
            || self.map_claimed(wanted, page, claim.frame()).map_err(FaultError::Mmu)?;
        if is_mapped
            && !wanted.is_for_a_bit
            && !wanted.is_stuck
            && (page.object != SWAP || self.engine.has_queue())
        {
            self.prefetch_after(&Request { page: *page, ..wanted.request });
        }
        Ok(is_mapped)
    }

    /// Claims a page by a miss's first turn, or without the lock: for a first store to it, or for the errands of a fault that has mapped it.
    #[inline(never)]
    fn claim_quickly(
        &self,
        wanted: &mut Wanted<U::Space>,
        &page: &PageId,
    ) -> Served<Option<Claimed<'_, 'm, U, P, L>>, D, U> {
        let request = Request { page, ..wanted.request };
        if wanted.is_mapped {
            let claim = self.engine.try_share(page, Flags::EXCLUSIVE);
            wanted.is_mapped = claim.is_some();
            return Ok(claim);
        } else if wanted.writes() {
            self.check_writable(page)?;
        }
        if !wanted.is_stuck && self.engine.pool.table.find(page).is_none() {
            let claim = self.first_turn_of(
                &self.engine.pool,
                &request,
                wanted.access(),
                &mut wanted.options,
            )?;
            wanted.fault = if claim.is_some() { Fault::Major } else { wanted.fault };
            return Ok(claim);
        } else if !wanted.writes() {
            return Ok(None);
        }
        Ok(self
            .engine
            .try_exclude(&request)
            .map(|(claim, _)| claim)
            .filter(|claim| !claim.has_readers()))
    }

    /// Claims a page for a fault, with more hints than the fault's own. If the claim is exclusive, it
    /// sees the last reader leave. The caller's frame stays small, since the claim is made in place.
    #[inline(never)]
    pub(super) fn claim_for<'c>(
        &'c self,
        wanted: &mut Wanted<U::Space>,
        page: &PageId,
        (access, hints): (Access, Hints),
        claim: &mut Option<Claimed<'c, 'm, U, P, L>>,
    ) -> Served<(), D, U> {
        let (mut fetch, mut error) = (wanted.fetch(page, access, hints), Error::Busy);
        if access.is_exclusive() && self.device.is_read_only(page.object) {
            error = Error::ReadOnly(page.object);
        } else if let Some(loaded) = self.run_fetch(&mut fetch, &mut error, claim) {
            if loaded != 0 && access != Access::Overwrite {
                wanted.fault = Fault::Major;
            }
            if claim.as_ref().is_none_or(|claim| self.try_outlast_readers(claim, fetch.hints())) {
                return Ok(());
            }
            error = Error::Busy;
        }
        wanted.failure(page, &mut error)
    }

    /// Waits a little, for something that wakes nobody.
    pub(super) fn pause(&self, attempt: &mut u32) {
        self.engine.platform.pause(*attempt);
        *attempt = attempt.saturating_add(1);
    }

    #[inline(never)]
    fn map_claimed(
        &self,
        wanted: &Wanted<U::Space>,
        &page: &PageId,
        frame: usize,
    ) -> Result<bool, U::Error> {
        // Asked under the claim: a truncation is either seen here, or takes the mapping away.
        let has_tail = wanted.writes()
            && (page.object != SWAP || !self.engine.has_anonymous)
            && self.engine.pool.tail_of(page, self.device.size(page.object)).is_some();
        self.prepare_to_execute(wanted, frame);
        self.engine.take_turns(|turn| {
            if wanted.backing(&mut turn.state.spaces.private) != Backing::Page(page) {
                return Some(Ok(false));
            }
            // SAFETY: for a write, the claim has kept out every guard.
            unsafe { Self::map_for_fault(turn, wanted, frame, has_tail) }
        })
    }
}
