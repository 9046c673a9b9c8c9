//! The page table entries that the pager has made: by frame, and by space and address.

use super::{Mapping, Rights};
use crate::address_map::{AddressMap, Hashing};
use crate::ring::{Links, Ring};
use crate::{Arena, Footprint, Layout, PageId};

#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    frame: u32,
    pub rights: Rights,
}

#[derive(Clone, Copy, Default)]
struct Head {
    entries: Ring,
    /// Those of them that allow writes.
    writable: u32,
    /// Whether its object ended inside the page, at the last write fault.
    has_tail: bool,
    /// Part of the fingerprint of the last page here that `write_mapped` has given out.
    lent: u16,
}

pub(super) struct ReverseMap<'m, S> {
    heads: &'m mut [Head],
    pub(super) entries: AddressMap<'m, S, Entry>,
    by_frame: Links<'m>,
    /// Goes round the entries, for when one must be dropped.
    theft_hand: usize,
    /// Goes round the frames, for policies that want their hits in order.
    pub(super) sampling_hand: usize,
}

impl<'m, S: Copy + Eq> ReverseMap<'m, S> {
    pub(super) const PER_FRAME: Footprint = Footprint::slice::<Head>();
    pub(super) const PER_MAPPING: Footprint =
        AddressMap::<S, Entry>::PER_ENTRY.plus(Links::FOOTPRINT);

    #[inline(never)]
    pub(super) fn new(layout: &Layout, hashing: Hashing<S>, arena: &mut Arena<'m>) -> Self {
        let len = layout.total_frames() * layout.mappings_per_frame;
        Self {
            heads: arena.table(layout.total_frames(), |_| Head::default()),
            entries: AddressMap::new(len, hashing, arena),
            by_frame: Links::table(len, arena),
            theft_hand: 0,
            sampling_hand: 0,
        }
    }

    /// The frame and place of an entry that is in use.
    pub(super) fn get(&self, entry: usize) -> Option<(usize, Mapping<S>)> {
        self.entries.place(entry).map(|at| (self.entries[entry].frame as usize, at))
    }

    pub(super) fn mappings_of(&self, frame: usize) -> impl Iterator<Item = Mapping<S>> {
        self.by_frame.iter(self.heads[frame].entries).filter_map(|entry| self.entries.place(entry))
    }

    pub(super) fn count_of(&self, frame: usize) -> usize {
        self.heads[frame].entries.len()
    }

    /// One of the frame's entries. Each call gives the next, round and round.
    pub(super) fn next_of(&mut self, frame: usize) -> Option<(usize, Mapping<S>)> {
        let entry = Some(&mut self.heads[frame].entries)
            .filter(|ring| ring.len() != 0)
            .map(|ring| self.by_frame.rotate(ring))?;
        Some((entry, self.entries.place(entry)?))
    }

    /// The entry that maps `frame` at `at`, or `None` if there is room for one. An error is an entry
    /// that must be removed first. If that is only for room, it is one that `may_go`, which is
    /// also told whether it has refused them all once.
    pub(super) fn entry_for(
        &mut self,
        frame: usize,
        at: Mapping<S>,
        mut may_go: impl FnMut(usize, Mapping<S>, bool) -> bool,
    ) -> Result<Option<usize>, usize> {
        match self.entries.find(at) {
            Some(entry) if self.entries[entry].frame as usize != frame => Err(entry),
            None if self.entries.is_full() => {
                for tries in 0..2 * self.entries.capacity() {
                    self.theft_hand = (self.theft_hand + 1) % self.entries.capacity();
                    if self.get(self.theft_hand).is_some_and(|(frame, at)| {
                        may_go(frame, at, tries >= self.entries.capacity())
                    }) {
                        break;
                    }
                }
                Err(self.theft_hand)
            }
            entry => Ok(entry),
        }
    }

    /// Records a mapping with no rights yet, for which there is room, and returns its entry.
    pub(super) fn insert(&mut self, frame: usize, at: Mapping<S>) -> usize {
        let new = Entry { frame: frame as u32, rights: Rights::empty() };
        let Some(entry) = self.entries.insert(at, new) else { unreachable!() };
        self.by_frame.push_back(&mut self.heads[frame].entries, entry);
        entry
    }

    pub(super) fn remove(&mut self, entry: usize) {
        self.set_rights(entry, Rights::empty());
        let frame = self.entries.remove(entry).frame as usize;
        self.by_frame.remove(&mut self.heads[frame].entries, entry);
    }

    pub(super) fn set_rights(&mut self, entry: usize, rights: Rights) {
        let entry = &mut self.entries[entry];
        let before = core::mem::replace(&mut entry.rights, rights);
        let writable = &mut self.heads[entry.frame as usize].writable;
        *writable += u32::from(rights.contains(Rights::WRITE));
        *writable -= u32::from(before.contains(Rights::WRITE));
    }

    pub(super) fn has_tail(&self, frame: usize) -> bool {
        self.heads[frame].has_tail
    }

    pub(super) fn set_has_tail(&mut self, frame: usize, has_tail: bool) {
        self.heads[frame].has_tail = has_tail;
    }

    pub(super) fn note_lent(&mut self, frame: usize, page: PageId) {
        self.heads[frame].lent = (page.fingerprint() >> 48) as u16 | 1;
    }

    /// It may be wrong only by saying yes.
    pub(super) fn was_lent(&self, frame: usize, page: PageId) -> bool {
        self.heads[frame].lent == (page.fingerprint() >> 48) as u16 | 1
    }

    /// Whether any entry lets a program write the frame.
    pub(super) fn is_writable(&self, frame: usize) -> bool {
        self.heads[frame].writable != 0
    }
}
