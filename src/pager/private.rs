//! Which addresses have private pages, and how many addresses share each.
//!
//! A private page is the page of [`SWAP`] whose index is its *slot*. There are as many slots as
//! addresses, so an address that shares a page can always have a copy of its own. A slot that is
//! neither free nor at an address is *in transit*: a fault is filling it, or its page is being discarded.

use super::address_map::{AddressMap, Hashing};
use super::{Mapping, NoRoom};
use crate::{Arena, Footprint, ObjectId, PageId};

/// The object whose pages are all the private pages. The `Device` keeps it on its swap space, which
/// need not outlive the pager, and need not start as zeros.
pub const SWAP: ObjectId = ObjectId(u64::MAX);

pub(super) fn page_in(slot: u32) -> PageId {
    PageId::new(SWAP, slot.into())
}

pub(super) struct PrivatePages<'m, S> {
    pub slots: AddressMap<'m, S, u32>,
    /// For a slot in use, the addresses that have it. For a free one, the next that is free.
    sharers: &'m mut [u32],
    free: u32,
}

impl<'m, S: Copy + Eq> PrivatePages<'m, S> {
    pub const PER_PAGE: Footprint = AddressMap::<S, u32>::PER_ENTRY.plus(Footprint::slice::<u32>());

    #[inline(never)]
    pub fn new(capacity: usize, hashing: Hashing<S>, arena: &mut Arena<'m>) -> Self {
        Self {
            slots: AddressMap::new(capacity, hashing, arena),
            sharers: arena.table(capacity, |slot| slot as u32 + 1),
            free: 0,
        }
    }

    /// The private page at an address, and whether another address shares it.
    pub fn find(&mut self, at: Mapping<S>) -> Option<(PageId, bool)> {
        let slot = self.slots.find(at).map(|entry| self.slots[entry])?;
        Some((page_in(slot), self.sharers[slot as usize] > 1))
    }

    pub fn has_room_for(&mut self, at: Mapping<S>) -> bool {
        !self.slots.is_full() || self.slots.find(at).is_some()
    }

    /// Takes one of the first `swap_pages` slots, to fill for `at`. With `None`, slots that are in
    /// transit must come back first.
    pub fn take_slot(&mut self, at: Mapping<S>, swap_pages: u64) -> Result<Option<u32>, NoRoom> {
        let slot = self.free;
        match self.sharers.get(slot as usize).copied() {
            _ if !self.has_room_for(at) => Err(NoRoom),
            Some(_) if u64::from(slot) >= swap_pages => Err(NoRoom),
            next => Ok(next.map(|next| core::mem::replace(&mut self.free, next))),
        }
    }

    /// Takes back a slot in transit, whose page has been discarded.
    pub fn free_slot(&mut self, slot: u32) {
        self.sharers[slot as usize] = core::mem::replace(&mut self.free, slot);
    }

    /// Gives a slot in transit to an address, for which there is room, and whose page is not its own.
    pub fn assign(&mut self, at: Mapping<S>, slot: u32) {
        match self.slots.find(at) {
            Some(entry) => {
                let shared = core::mem::replace(&mut self.slots[entry], slot);
                self.sharers[shared as usize] -= 1;
            }
            None => _ = self.slots.insert(at, slot),
        }
        self.sharers[slot as usize] = 1;
    }

    /// Lets `at` share an entry's page, unless it has one. `None` means that there is no room.
    pub fn share(&mut self, entry: usize, at: Mapping<S>) -> Option<()> {
        if self.slots.find(at).is_none() {
            let slot = self.slots[entry];
            self.slots.insert(at, slot)?;
            self.sharers[slot as usize] += 1;
        }
        Some(())
    }

    /// Removes an entry. If it was the last with its slot, that is returned, in transit.
    pub fn remove(&mut self, entry: usize) -> Option<u32> {
        let slot = self.slots.remove(entry);
        self.sharers[slot as usize] -= 1;
        (self.sharers[slot as usize] == 0).then_some(slot)
    }
}
