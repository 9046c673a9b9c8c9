//! The page table entries that the pager has made: by frame, and by space and address.

use super::address_map::{AddressMap, Hashing};
use super::batch::Buffer;
use super::{Mapping, Rights};
use crate::ring::{Links, NONE, Ring};
use crate::{Arena, ConfigError, Footprint, Layout};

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
    /// The shootdowns that the frame waits for.
    unsettled: u32,
    /// Whether its object ended inside the page, at the last write fault.
    has_tail: bool,
}

pub struct ReverseMap<'m, S> {
    heads: &'m mut [Head],
    pub(super) entries: AddressMap<'m, S, Entry>,
    by_frame: &'m mut [Links],
    /// The unsettled frames of this generation of shootdowns, and of the one before.
    unsettled: [u32; 2],
    generation: u32,
    /// One for each CPU.
    pub(super) buffers: &'m [Buffer<S>],
    /// The entry that each CPU mapped last, whose accessed bit shows only the fault's own access.
    pub(super) newest: &'m mut [u32],
    /// Goes round the entries, for when one must be dropped.
    theft_hand: usize,
    /// Goes round the frames, for policies that want their hits in order.
    pub(super) sampling_hand: usize,
}

impl<'m, S: Copy + Eq> ReverseMap<'m, S> {
    pub(super) const PER_FRAME: Footprint = Footprint::slice::<Head>();
    pub(super) const PER_MAPPING: Footprint =
        AddressMap::<S, Entry>::PER_ENTRY.plus(Footprint::slice::<Links>());

    #[inline(never)]
    pub(super) fn new(
        layout: &Layout,
        hashing: Hashing<S>,
        arena: &mut Arena<'m>,
    ) -> Result<Self, ConfigError> {
        let len = layout.total_frames() * layout.mappings_per_frame;
        Ok(Self {
            heads: arena.slice(layout.total_frames(), |_| Head::default())?,
            entries: AddressMap::new(len, hashing, arena)?,
            by_frame: arena.slice(len, |_| Links::default())?,
            unsettled: [0; 2],
            generation: 0,
            buffers: Buffer::table(layout.cpu_lines(), arena)?,
            newest: arena.slice(layout.cpu_lines(), |_| NONE)?,
            theft_hand: 0,
            sampling_hand: 0,
        })
    }

    /// The frame and place of an entry that is in use.
    pub(super) fn get(&self, entry: usize) -> Option<(usize, Mapping<S>)> {
        self.entries.place(entry).map(|at| (self.entries[entry].frame as usize, at))
    }

    pub(super) fn mappings_of(&self, frame: usize) -> impl Iterator<Item = Mapping<S>> {
        self.heads[frame].entries.iter(self.by_frame).filter_map(|entry| self.entries.place(entry))
    }

    pub(super) fn count_of(&self, frame: usize) -> usize {
        self.heads[frame].entries.len()
    }

    /// One of the frame's entries. Each call gives the next, round and round.
    pub(super) fn next_of(&mut self, frame: usize) -> Option<(usize, Mapping<S>)> {
        let entry = self.heads[frame].entries.rotate(self.by_frame)?;
        Some((entry, self.entries.place(entry)?))
    }

    /// The entry that maps `frame` at `at`, or `None` if there is room for one. An error is an entry
    /// that must be removed first.
    pub(super) fn entry_for(
        &mut self,
        frame: usize,
        at: Mapping<S>,
    ) -> Result<Option<usize>, usize> {
        match self.entries.find(at) {
            Some(entry) if self.entries[entry].frame as usize != frame => Err(entry),
            None if self.entries.is_full() => {
                self.theft_hand = (self.theft_hand + 1) % self.entries.capacity();
                Err(self.theft_hand)
            }
            entry => Ok(entry),
        }
    }

    /// Records a mapping with no rights yet, for which there is room, and returns its entry.
    pub(super) fn insert(&mut self, frame: usize, at: Mapping<S>) -> usize {
        let new = Entry { frame: frame as u32, rights: Rights::empty() };
        let Some(entry) = self.entries.insert(at, new) else { unreachable!() };
        self.heads[frame].entries.push_back(self.by_frame, entry);
        entry
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, entry: usize) {
        self.set_rights(entry, Rights::empty());
        let frame = self.entries.remove(entry).frame as usize;
        self.heads[frame].entries.remove(self.by_frame, entry);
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

    /// Whether no program can write the frame, through a page table or a TLB.
    pub(super) fn is_protected(&self, frame: usize) -> bool {
        self.heads[frame].unsettled == 0 && self.heads[frame].writable == 0
    }

    pub(super) fn is_unsettled(&self, frame: usize) -> bool {
        self.heads[frame].unsettled != 0
    }

    pub(super) fn generation(&self) -> u32 {
        self.generation
    }

    /// Makes the frame wait for a shootdown of this generation.
    pub(super) fn unsettle(&mut self, frame: usize) {
        self.heads[frame].unsettled += 1;
        self.unsettled[self.generation as usize % 2] += 1;
    }

    pub(super) fn settle(&mut self, frame: usize, generation: u32) {
        self.unsettled[generation as usize % 2] -= 1;
        self.heads[frame].unsettled -= 1;
    }

    /// Whether every shootdown up to that generation is over. New ones cannot put it off, because
    /// they join a later generation.
    pub(super) fn has_settled(&mut self, generation: u32) -> bool {
        while self.generation.wrapping_sub(generation) < 2 {
            if self.unsettled[(self.generation as usize + 1) % 2] != 0 {
                return false;
            }
            self.generation = self.generation.wrapping_add(1);
        }
        true
    }
}
