//! Changing page tables for the engine, and keeping the reverse map in step.
//!
//! Every entry of the reverse map was made by `Mmu::map_with` and is still in its page table. Its
//! space is alive, because a fault has its caller unmap a space before destroying it. That is what
//! each call into the `Mmu` below relies on.

use core::mem::MaybeUninit;
use core::ptr::NonNull;

use super::batch::{Flushed, Pending, Shootdowns};
use super::refaults::Refaults;
use super::reverse_map::ReverseMap;
use super::{Mapping, Mmu, Rights};
use crate::address_map::{AddressMap, Hashing};
use crate::engine::{Anonymous, MappingHooks, Owner, Revoke, Usage};
use crate::memory::init_in_place;
use crate::ring::NONE;
use crate::{Arena, ConfigError, Footprint, Layout, PageId};

/// The frames that locks must leave, so that a page can still be copied.
pub(super) const UNLOCKED_FRAMES: usize = 2;

/// The [`Mappings`](super::Mappings) of the cache inside a [`Pager`](super::Pager) over `U`.
#[derive(Debug)]
pub struct Mapped<U>(pub(super) U);

/// The frame that a locked address has pinned, once it has been mapped.
pub(super) type LockedFrame = Option<u32>;

/// What the pager remembers of one CPU's faults.
pub(super) struct Faults<S> {
    /// The entry that it mapped last, whose accessed bit shows only the fault's own access.
    pub newest: u32,
    pub refaults: Refaults<S>,
}

/// All that the pager knows of address spaces.
pub struct Spaces<'m, S> {
    pub(super) mappings: ReverseMap<'m, S>,
    pub(super) shootdowns: Shootdowns<'m, S>,
    pub(super) private: Anonymous<'m, S>,
    /// They are apart from the mappings, which come and go while a page stays locked.
    pub(super) locks: AddressMap<'m, S, LockedFrame>,
    pub(super) cpus: &'m mut [Faults<S>],
    /// The pins that stuck faults and forks hold, each for one call. They are worth waiting for.
    pub(super) brief_pins: usize,
}

fn hash_owner<U: Mmu>(owner: Owner<U::Space>) -> u64 {
    match owner {
        Owner::Space(space) => U::hash_space(space),
        Owner::Object(object) => !object.0,
    }
}

impl<U: Mmu> Mapped<U> {
    /// Maps a settled frame, and returns its entry. `entry` is what `ReverseMap::entry_for` gave.
    ///
    /// # Safety
    ///
    /// As for `Pager::fault`. `memory` is the frame's.
    pub(super) unsafe fn map(
        &self,
        table: &mut ReverseMap<'_, U::Space>,
        (frame, memory): (usize, NonNull<u8>),
        (entry, at): (Option<usize>, Mapping<U::Space>),
        rights: Rights,
    ) -> Result<usize, U::Error> {
        // SAFETY: the caller vouches for the place. The frame is not reused while it has an entry
        // here or is unsettled.
        unsafe { self.0.map_with(at, memory, rights) }?;
        let entry = entry.unwrap_or_else(|| table.insert(frame, at));
        table.set_rights(entry, table.entries[entry].rights | rights);
        Ok(entry)
    }

    /// Clears an entry's accessed bit, if it is in use, because no reference of note set it.
    #[inline]
    pub(super) fn ignore_access(&self, spaces: &mut Spaces<'_, U::Space>, entry: usize) {
        if let Some((_, at)) = spaces.mappings.get(entry) {
            self.take_accessed_at(&mut spaces.shootdowns, at);
        }
    }

    /// Takes one entry away, or its right to write. `None` means that the batch is full, and nothing
    /// was done.
    pub(super) fn revoke_one(
        &self,
        spaces: &mut Spaces<'_, U::Space>,
        entry: usize,
        what: Revoke,
    ) -> Option<(usize, Usage)> {
        let (frame, at) = spaces.mappings.get(entry)?;
        spaces.shootdowns.hold(frame)?;
        Some((frame, self.revoke_held(spaces, (entry, at), what)))
    }

    #[cfg_attr(not(feature = "compact"), inline(always))]
    fn revoke_held(
        &self,
        Spaces { mappings, shootdowns, .. }: &mut Spaces<'_, U::Space>,
        (entry, at): (usize, Mapping<U::Space>),
        what: Revoke,
    ) -> Usage {
        let rights = mappings.entries[entry].rights;
        if what == Revoke::Writing && !rights.contains(Rights::WRITE) {
            return Usage::default();
        }
        // First, so that the entry is shot down even if the `Mmu` panics after changing it.
        shootdowns.push(at, true);
        if what == Revoke::Writing {
            // SAFETY: `at` is one of our entries.
            let dirty = unsafe { self.0.protect(at) };
            mappings.set_rights(entry, rights - Rights::WRITE);
            return Usage { accessed: false, dirty };
        }
        // SAFETY: `at` is one of our entries.
        let usage = unsafe { self.0.unmap(at) };
        mappings.remove(entry);
        usage
    }

    #[inline]
    fn take_accessed_at(
        &self,
        shootdowns: &mut Shootdowns<'_, U::Space>,
        at: Mapping<U::Space>,
    ) -> bool {
        // SAFETY: `at` is one of our entries.
        let is_accessed = unsafe { self.0.take_accessed(at) };
        // While a TLB keeps the entry, hardware does not set the bit again.
        if is_accessed {
            shootdowns.push(at, false);
        }
        is_accessed
    }
}

impl<U: Mmu> MappingHooks for Mapped<U> {
    type Table<'m> = Spaces<'m, U::Space>;
    type Space = U::Space;
    type Pending<'m> = Pending<'m, U::Space>;
    type Flushed<'m> = Flushed<'m, U::Space>;

    const CAN_MAP: bool = true;
    const PER_FRAME: Footprint =
        ReverseMap::<U::Space>::PER_FRAME.plus(Shootdowns::<U::Space>::PER_FRAME);
    const PER_MAPPING: Footprint = ReverseMap::<U::Space>::PER_MAPPING;
    const PER_CPU: Footprint =
        Footprint::array::<Faults<U::Space>>(1).plus(Shootdowns::<U::Space>::PER_CPU);
    const PER_PRIVATE_PAGE: Footprint = Anonymous::<U::Space>::PER_PAGE;
    const PER_LOCKED_PAGE: Footprint = AddressMap::<U::Space, LockedFrame>::PER_ENTRY;

    #[inline(never)]
    fn table_in<'s, 'm>(
        slot: &'s mut MaybeUninit<Self::Table<'m>>,
        layout: &Layout,
        seed: u32,
        arena: &mut Arena<'m>,
    ) -> Result<&'s mut Self::Table<'m>, ConfigError> {
        if layout.page_size != U::PAGE_SIZE {
            return Err(ConfigError::range("page_size", "the MMU's page size"));
        }
        let hashing = Hashing { space: U::hash_space, seed };
        Ok(init_in_place!(slot => Spaces {
            mappings: ReverseMap::new(layout, hashing, arena),
            shootdowns: Shootdowns::new(layout.total_frames(), layout.cpu_lines(), arena),
            private: Anonymous::new((layout.private_pages as usize, U::PAGE_SIZE), Hashing { space: hash_owner::<U>, seed }, arena),
            brief_pins: 0,
            locks: AddressMap::new(layout.locked_pages as usize, hashing, arena),
            cpus: arena.table(layout.cpu_lines(), |_| Faults { newest: NONE, refaults: Refaults::new() }),
        }))
    }

    #[inline]
    fn anonymous<'t, 'm>(spaces: &'t Self::Table<'m>) -> Option<&'t Anonymous<'m, U::Space>> {
        Some(&spaces.private)
    }

    #[inline]
    fn anonymous_mut<'t, 'm>(
        spaces: &'t mut Self::Table<'m>,
    ) -> Option<&'t mut Anonymous<'m, U::Space>> {
        Some(&mut spaces.private)
    }

    fn was_lent(spaces: &Self::Table<'_>, frame: usize, page: PageId) -> bool {
        spaces.mappings.was_lent(frame, page)
    }

    fn has_pending(spaces: &Self::Table<'_>) -> bool {
        spaces.shootdowns.has_pending()
    }

    fn is_mapped(spaces: &Self::Table<'_>, frame: usize) -> bool {
        spaces.mappings.count_of(frame) != 0
    }

    fn is_unsettled(spaces: &Self::Table<'_>, frame: usize) -> bool {
        spaces.shootdowns.is_unsettled(frame)
    }

    fn is_protected(spaces: &Self::Table<'_>, frame: usize) -> bool {
        !spaces.shootdowns.is_unsettled(frame) && !spaces.mappings.is_writable(frame)
    }

    fn has_tail(spaces: &Self::Table<'_>, frame: usize) -> bool {
        spaces.mappings.has_tail(frame)
    }

    #[inline]
    fn take_accessed(
        &self,
        Spaces { mappings, shootdowns, .. }: &mut Self::Table<'_>,
        frame: usize,
    ) -> bool {
        mappings
            .mappings_of(frame)
            .fold(false, |any, at| self.take_accessed_at(shootdowns, at) | any)
    }

    fn revoke(&self, spaces: &mut Self::Table<'_>, frame: usize, what: Revoke) -> Option<Usage> {
        spaces.shootdowns.hold(frame)?;
        let mut total = Usage::default();
        for _ in 0..spaces.mappings.count_of(frame) {
            let Some(entry) = spaces.mappings.next_of(frame) else { break };
            let usage = self.revoke_held(spaces, entry, what);
            total.accessed |= usage.accessed;
            total.dirty |= usage.dirty;
        }
        Some(total)
    }

    fn frames_for_locks(spaces: &Self::Table<'_>) -> usize {
        if spaces.locks.len() == 0 { 0 } else { spaces.locks.len() + UNLOCKED_FRAMES }
    }

    fn sync_instructions(&self, page: NonNull<u8>) {
        self.0.sync_instructions(page);
    }

    #[inline]
    fn take_pending<'m>(spaces: &mut Self::Table<'m>) -> Option<Self::Pending<'m>> {
        spaces.shootdowns.take_pending()
    }

    fn shoot_down<'m>(&self, pending: Self::Pending<'m>) -> Option<Self::Flushed<'m>> {
        pending.shoot_down(&self.0)
    }

    fn settle_one(spaces: &mut Self::Table<'_>, flushed: &mut Self::Flushed<'_>) -> Option<usize> {
        spaces.shootdowns.settle_one(flushed)
    }
}
