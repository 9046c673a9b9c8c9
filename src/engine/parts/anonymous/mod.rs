//! Anonymous pages, whose only store is swap: programs' private pages, and those of objects that live in
//! memory (rule 19).
//!
//! Each has a *slot*, which knows its place in swap, if it has one. An *entry* gives a slot to an address
//! of a space, or to a page of an object. There are as many slots as entries, so an address that shares a
//! page can always have a copy of its own.
//!
//! A private page's name is a page of [`SWAP`], made of its slot's number and generation. So a name that
//! outlives its page is refused, and never leads to the slot's next one.

mod swap;
#[cfg(test)]
mod tests;

pub(crate) use swap::Swap;

use crate::address_map::{AddressMap, Hashing, Mapping};
use crate::page::{GOLDEN_RATIO, SWAP};
use crate::ring::NONE;
use crate::{Arena, Footprint, ObjectId, PageId};

/// The page of zeros that stands for all untouched private memory. It has no slot.
pub(crate) const ZEROS: PageId = PageId::new(SWAP, u64::MAX);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner<S> {
    Space(S),
    /// Its "addresses" are the indices of its pages.
    Object(ObjectId),
}

#[derive(Clone, Copy)]
struct Slot {
    /// Its entries. In a free slot, the next that is free.
    sharers: u32,
    /// It is odd while the slot is in use.
    generation: u32,
    place: u32,
    /// The entry that was last used to reach it, whose neighbours are taken for its own.
    entry: u32,
}

/// Where a page's bytes are while it is not cached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Home {
    /// It has no slot: it is a hole in its object, `ZEROS`, or a name that is stale.
    None,
    /// It has never been in swap, or has changed since.
    Memory,
    Swap(u32),
}

pub struct Anonymous<'m, S> {
    /// Their values are slots.
    pub(crate) entries: AddressMap<'m, Owner<S>, u32>,
    slots: &'m mut [Slot],
    free: u32,
    page_size: usize,
    pub(crate) swap: Swap<'m>,
}

/// The key of a space's address.
pub(crate) fn key_of<S>(Mapping { space, address }: Mapping<S>) -> Mapping<Owner<S>> {
    Mapping { space: Owner::Space(space), address }
}

fn key_of_page<S>(page: PageId) -> Option<Mapping<Owner<S>>> {
    Some(Mapping { space: Owner::Object(page.object), address: page.index.try_into().ok()? })
}

impl<'m, S: Copy + Eq> Anonymous<'m, S> {
    pub(crate) const PER_PAGE: Footprint = AddressMap::<Owner<S>, u32>::PER_ENTRY
        .plus(Footprint::slice::<Slot>())
        .plus(Swap::PER_PLACE);

    #[inline(never)]
    pub(crate) fn new(
        (capacity, page_size): (usize, usize),
        hashing: Hashing<Owner<S>>,
        arena: &mut Arena<'m>,
    ) -> Self {
        let free =
            |slot| Slot { sharers: slot as u32 + 1, generation: 0, place: NONE, entry: NONE };
        Self {
            entries: AddressMap::new(capacity, hashing, arena),
            slots: arena.table(capacity, free),
            free: 0,
            page_size,
            swap: Swap::new(capacity, arena),
        }
    }

    pub(crate) fn name_of(&self, slot: u32) -> PageId {
        PageId::new(SWAP, u64::from(self.slots[slot as usize].generation) << 32 | u64::from(slot))
    }

    fn slot_of(&self, page: PageId) -> Option<usize> {
        if page.object != SWAP {
            return self.entries.get(key_of_page(page)?).map(|entry| self.entries[entry] as usize);
        }
        let (slot, generation) = (page.index as u32 as usize, (page.index >> 32) as u32);
        (generation % 2 == 1 && self.slots.get(slot)?.generation == generation).then_some(slot)
    }

    pub(crate) fn home(&self, page: PageId) -> Home {
        match self.slot_of(page).map(|slot| self.slots[slot].place) {
            None => Home::None,
            Some(NONE) => Home::Memory,
            Some(place) => Home::Swap(place),
        }
    }

    /// Records that the page is at this place in swap, or that it has changed and is at none. A place that
    /// no page has any more is released.
    pub(crate) fn set_place(&mut self, page: PageId, place: Option<u32>) {
        let mut place = place.unwrap_or(NONE);
        if let Some(slot) = self.slot_of(page) {
            core::mem::swap(&mut self.slots[slot].place, &mut place);
        }
        if place != NONE {
            self.swap.release(place);
        }
    }

    /// The private page at an address, and whether another address shares it.
    #[inline]
    pub(crate) fn find(&mut self, at: Mapping<S>) -> Option<(PageId, bool)> {
        let entry = self.entries.find(key_of(at))?;
        self.slots[self.entries[entry] as usize].entry = entry as u32;
        Some(self.page_at(entry))
    }

    /// An entry's private page, and whether another shares it.
    pub(crate) fn page_at(&self, entry: usize) -> (PageId, bool) {
        let slot = self.entries[entry];
        (self.name_of(slot), self.slots[slot as usize].sharers > 1)
    }

    /// Whether a key has an entry, or can have one without their passing `room`.
    pub(crate) fn has_room_for(&mut self, key: Mapping<Owner<S>>, room: usize) -> bool {
        self.entries.len() < room.min(self.entries.capacity()) || self.entries.find(key).is_some()
    }

    /// Takes a slot to fill, which is then `assign`ed or freed. `None` means that all the free ones are so taken.
    pub(crate) fn take_slot(&mut self) -> Option<u32> {
        let slot = self.slots.get_mut(self.free as usize)?;
        slot.generation = slot.generation.wrapping_add(1);
        Some(core::mem::replace(&mut self.free, core::mem::take(&mut slot.sharers)))
    }

    /// Frees a slot that has no entry, and returns its name, which is now stale and may still be cached.
    pub(crate) fn free_slot(&mut self, number: u32) -> PageId {
        let name = self.name_of(number);
        self.set_place(name, None);
        let slot = &mut self.slots[number as usize];
        (slot.generation, slot.entry) = (slot.generation.wrapping_add(1), NONE);
        slot.sharers = core::mem::replace(&mut self.free, number);
        name
    }

    /// Gives a slot to a key, for which there is room, and whose page, if it has one, is shared.
    pub(crate) fn assign(&mut self, key: Mapping<Owner<S>>, slot: u32) {
        let Some(entry) = self.entries.find(key).or_else(|| self.entries.insert(key, NONE)) else {
            unreachable!()
        };
        if let Some(shared) = self.slots.get_mut(self.entries[entry] as usize) {
            shared.sharers -= 1;
        }
        self.entries[entry] = slot;
        let slot = &mut self.slots[slot as usize];
        (slot.sharers, slot.entry) = (slot.sharers + 1, entry as u32);
    }

    /// Gives a slot to a hole in an object, unless there is no `room`.
    pub(crate) fn fill_hole(&mut self, page: PageId, room: usize) -> Option<()> {
        let key = key_of_page(page).filter(|&key| self.has_room_for(key, room))?;
        self.take_slot().map(|slot| self.assign(key, slot))
    }

    /// Moves an entry to a key that has none.
    pub(crate) fn rekey(&mut self, entry: usize, key: Mapping<Owner<S>>) {
        let slot = self.entries.remove(entry);
        self.slots[slot as usize].sharers -= 1;
        self.assign(key, slot);
    }

    /// Removes an entry. If it was its slot's last, that is freed, and its name returned.
    pub(crate) fn remove(&mut self, entry: usize) -> Option<PageId> {
        let slot = self.entries.remove(entry);
        self.slots[slot as usize].sharers -= 1;
        (self.slots[slot as usize].sharers == 0).then(|| self.free_slot(slot))
    }

    /// An object's first page from `first` to `last` that is no hole, and its entry.
    pub(crate) fn first_filled(&mut self, first: PageId, last: u64) -> Option<(PageId, usize)> {
        let (entry, key) = self.entries.first_from(key_of_page(first)?)?;
        let index = key.address as u64;
        (index <= last).then_some((PageId { index, ..first }, entry))
    }

    fn key_of_name(&self, name: PageId) -> Option<Mapping<Owner<S>>> {
        let slot = self.slot_of(name)?;
        let entry = self.slots[slot].entry as usize;
        self.entries.place(entry).filter(|_| self.entries[entry] as usize == slot)
    }

    /// An id that sorts, and counts up, as the page's address does. Spaces may share an object's number.
    pub(crate) fn position(&self, page: PageId) -> PageId {
        match Some(page).filter(|page| page.object == SWAP).and_then(|name| self.key_of_name(name))
        {
            Some(Mapping { space, address }) => PageId::new(
                ObjectId(!self.entries.hash_of(space).wrapping_mul(GOLDEN_RATIO)),
                (address >> self.page_size.trailing_zeros()) as u64,
            ),
            None => page,
        }
    }

    /// The page that is `distance` pages further on in its space or object, and its place, if it is in swap.
    pub(crate) fn neighbour(&self, page: PageId, distance: i32) -> Option<(PageId, u32)> {
        // A page that has lost track of its address has no neighbours, but still has its own place.
        let neighbour = if page.object == SWAP && distance != 0 {
            let Mapping { space, address } = self.key_of_name(page)?;
            let address = address
                .checked_add_signed((distance as isize).checked_mul(self.page_size as isize)?)?;
            self.page_at(self.entries.get(Mapping { space, address })?).0
        } else {
            PageId { index: page.index.checked_add_signed(distance.into())?, ..page }
        };
        if let Home::Swap(place) = self.home(neighbour) { Some((neighbour, place)) } else { None }
    }
}
