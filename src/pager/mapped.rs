//! Changing page tables for the engine, and keeping the reverse map in step.
//!
//! Every entry of the reverse map was made by `Mmu::map_with` and is still in its page table. Its
//! space is alive, because a fault has its caller unmap a space before destroying it. That is what
//! each call into the `Mmu` below relies on.

use core::mem::MaybeUninit;
use core::ptr::NonNull;

use super::address_map::{AddressMap, Hashing};
use super::batch::{Batch, Buffer};
use super::private::PrivatePages;
use super::reverse_map::ReverseMap;
use super::{Mapping, Mmu, Rights};
use crate::engine::{MappingHooks, Revoke, Usage};
use crate::memory::init_in_place;
use crate::ring::NONE;
use crate::{Arena, ConfigError, Footprint, Layout};

/// The [`Mappings`](super::Mappings) of the cache inside a [`Pager`](super::Pager) over `U`.
#[derive(Debug)]
pub struct Mapped<U>(pub(super) U);

/// The frame that a locked address has pinned, once it has been mapped.
pub(super) type Lock = Option<u32>;

/// All that the pager knows of address spaces.
pub struct Spaces<'m, S> {
    pub(super) mappings: ReverseMap<'m, S>,
    pub(super) private: PrivatePages<'m, S>,
    /// They are apart from the mappings, which come and go while a page stays locked.
    pub(super) locks: AddressMap<'m, S, Lock>,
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
    pub(super) fn discount<'m>(
        &self,
        table: &ReverseMap<'m, U::Space>,
        entry: usize,
        batch: &mut Batch<'m, U::Space>,
    ) {
        if let Some((_, at)) = table.get(entry) {
            self.take_accessed_at(table, at, batch);
        }
    }

    /// Forgets the access that caused this CPU's last fault: it is not a second reference.
    pub(super) fn discount_last_fault<'m>(
        &self,
        table: &mut ReverseMap<'m, U::Space>,
        cpu: usize,
        batch: &mut Batch<'m, U::Space>,
    ) {
        let newest = core::mem::replace(&mut table.newest[cpu], NONE);
        self.discount(table, newest as usize, batch);
    }

    /// Takes one entry away, or its right to write. `None` means that the shootdown is full, and
    /// nothing was done.
    pub(super) fn revoke_one<'m>(
        &self,
        table: &mut ReverseMap<'m, U::Space>,
        entry: usize,
        what: Revoke,
        batch: &mut Batch<'m, U::Space>,
    ) -> Option<(usize, Usage)> {
        let (frame, at) = table.get(entry)?;
        batch.hold(table, frame)?;
        Some((frame, self.revoke_held(table, (entry, at), what, batch)))
    }

    #[inline(always)]
    fn revoke_held<'m>(
        &self,
        table: &mut ReverseMap<'m, U::Space>,
        (entry, at): (usize, Mapping<U::Space>),
        what: Revoke,
        batch: &mut Batch<'m, U::Space>,
    ) -> Usage {
        let rights = table.entries[entry].rights;
        let usage = match what {
            Revoke::Writing if !rights.contains(Rights::WRITE) => return Usage::default(),
            Revoke::Writing => {
                // SAFETY: `at` is one of our entries.
                let dirty = unsafe { self.0.protect(at) };
                table.set_rights(entry, rights - Rights::WRITE);
                Usage { accessed: false, dirty }
            }
            Revoke::Everything => {
                // SAFETY: `at` is one of our entries.
                let usage = unsafe { self.0.unmap(at) };
                table.remove(entry);
                usage
            }
        };
        batch.push(table, at, true);
        usage
    }

    #[inline(always)]
    fn take_accessed_at<'m>(
        &self,
        table: &ReverseMap<'m, U::Space>,
        at: Mapping<U::Space>,
        batch: &mut Batch<'m, U::Space>,
    ) -> bool {
        // SAFETY: `at` is one of our entries.
        let is_accessed = unsafe { self.0.take_accessed(at) };
        // While a TLB keeps the entry, hardware does not set the bit again.
        if is_accessed {
            batch.push(table, at, false);
        }
        is_accessed
    }
}

impl<U: Mmu> MappingHooks for Mapped<U> {
    type Table<'m> = Spaces<'m, U::Space>;
    type Shootdown<'m> = Batch<'m, U::Space>;

    const CAN_MAP: bool = true;
    const PER_FRAME: Footprint = ReverseMap::<U::Space>::PER_FRAME;
    const PER_MAPPING: Footprint = ReverseMap::<U::Space>::PER_MAPPING;
    const PER_CPU: Footprint =
        Footprint::array::<u32>(1).plus(Footprint::array::<Buffer<U::Space>>(1));
    const PER_PRIVATE_PAGE: Footprint = PrivatePages::<U::Space>::PER_PAGE;
    const PER_LOCKED_PAGE: Footprint = AddressMap::<U::Space, Lock>::PER_ENTRY;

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
            mappings: ReverseMap::new(layout, hashing, arena)?,
            private: PrivatePages::new(layout.private_pages as usize, hashing, arena)?,
            locks: AddressMap::new(layout.locked_pages as usize, hashing, arena)?,
        }))
    }

    fn has_swap(spaces: &Self::Table<'_>) -> bool {
        spaces.private.slots.capacity() != 0
    }

    fn is_mapped(spaces: &Self::Table<'_>, frame: usize) -> bool {
        spaces.mappings.count_of(frame) != 0
    }

    fn is_unsettled(spaces: &Self::Table<'_>, frame: usize) -> bool {
        spaces.mappings.is_unsettled(frame)
    }

    fn is_protected(spaces: &Self::Table<'_>, frame: usize) -> bool {
        spaces.mappings.is_protected(frame)
    }

    fn has_tail(spaces: &Self::Table<'_>, frame: usize) -> bool {
        spaces.mappings.has_tail(frame)
    }

    fn take_accessed<'m>(
        &self,
        Spaces { mappings, .. }: &Self::Table<'m>,
        frame: usize,
        batch: &mut Self::Shootdown<'m>,
    ) -> bool {
        mappings
            .mappings_of(frame)
            .fold(false, |any, at| self.take_accessed_at(mappings, at, batch) | any)
    }

    fn revoke<'m>(
        &self,
        Spaces { mappings, .. }: &mut Self::Table<'m>,
        frame: usize,
        what: Revoke,
        batch: &mut Self::Shootdown<'m>,
    ) -> Option<Usage> {
        batch.hold(mappings, frame)?;
        let mut total = Usage::default();
        for _ in 0..mappings.count_of(frame) {
            let Some(entry) = mappings.next_of(frame) else { break };
            let usage = self.revoke_held(mappings, entry, what, batch);
            total.accessed |= usage.accessed;
            total.dirty |= usage.dirty;
        }
        Some(total)
    }

    fn shoot_down(&self, batch: &mut Self::Shootdown<'_>) {
        batch.shoot_down(&self.0);
    }

    fn holds_frames(batch: &Self::Shootdown<'_>) -> bool {
        batch.holds_frames()
    }

    fn settle_one(spaces: &mut Self::Table<'_>, batch: &mut Self::Shootdown<'_>) -> Option<usize> {
        batch.settle_one(&mut spaces.mappings)
    }
}
