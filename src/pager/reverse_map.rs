//! From a frame to the page table entries that point at it.
//!
//! Every entry here was made by `Mmu::map` and is still in its page table. Its space is alive,
//! because `Pager::fault` has its caller unmap a space before destroying it. That is what each call
//! into the `Mmu` below relies on.

use core::ptr::NonNull;

use super::{Mapping, Mmu, Shootdown};
use crate::engine::{MAX_RUN, MappingHooks, Revoke, Usage};
use crate::{Arena, ConfigError, Footprint, Layout};

const END: u32 = u32::MAX;

struct Entry<S> {
    at: Option<Mapping<S>>,
    frame: u32,
    /// The frame's next entry, or the next unused one.
    next: u32,
    is_writable: bool,
}

#[derive(Clone, Copy)]
struct Head {
    first: u32,
    /// The shootdowns that the frame waits for.
    unsettled: u32,
}

pub struct ReverseMap<'m, S> {
    heads: &'m mut [Head],
    entries: &'m mut [Entry<S>],
    unused: u32,
    /// The entry that each CPU mapped last, whose accessed bit shows only the fault's own access.
    newest: &'m mut [u32],
    /// Goes round the entries, for when one must be dropped.
    theft_hand: usize,
    /// Goes round the frames, for policies that want their hits in order.
    pub(super) sampling_hand: usize,
}

/// Stale entries, and the frames that must wait until they are gone.
pub struct Batch<S> {
    stale: Shootdown<S>,
    frames: heapless::Vec<u32, { 2 * MAX_RUN }>,
}

impl<S> Default for Batch<S> {
    fn default() -> Self {
        Self { stale: Shootdown::new(), frames: heapless::Vec::new() }
    }
}

impl<S: Copy + Eq> ReverseMap<'_, S> {
    fn chain(&self, frame: usize) -> impl Iterator<Item = (usize, &Entry<S>)> {
        let entry = |link: u32| self.entries.get(link as usize).map(|entry| (link as usize, entry));
        core::iter::successors(entry(self.heads[frame].first), move |(_, current)| {
            entry(current.next)
        })
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    /// The frame and place of an entry that is in use.
    pub(super) fn get(&self, entry: usize) -> Option<(usize, Mapping<S>)> {
        let entry = self.entries.get(entry)?;
        Some((entry.frame as usize, entry.at?))
    }

    fn find(&self, frame: usize, at: Mapping<S>) -> Option<usize> {
        self.chain(frame).find(|(_, entry)| entry.at == Some(at)).map(|(number, _)| number)
    }

    /// An entry that must be removed before `frame` can be mapped at `at`, if there is no room.
    pub(super) fn entry_in_the_way(&mut self, frame: usize, at: Mapping<S>) -> Option<usize> {
        (self.unused == END && self.find(frame, at).is_none()).then(|| {
            self.theft_hand = (self.theft_hand + 1) % self.entries.len();
            self.theft_hand
        })
    }

    fn hold(&mut self, frame: usize, batch: &mut Batch<S>) -> Option<()> {
        batch.frames.push(frame as u32).ok()?;
        self.heads[frame].unsettled += 1;
        Some(())
    }

    fn unlink(&mut self, number: usize) {
        let (frame, next) = (self.entries[number].frame as usize, self.entries[number].next);
        let before = self.chain(frame).find(|(_, entry)| entry.next == number as u32);
        match before.map(|(before, _)| before) {
            Some(before) => self.entries[before].next = next,
            None => self.heads[frame].first = next,
        }
        self.entries[number] =
            Entry { at: None, frame: END, next: self.unused, is_writable: false };
        self.unused = number as u32;
    }
}

/// The [`Mappings`](super::Mappings) of the cache inside a [`Pager`](super::Pager) over `U`.
#[derive(Debug)]
pub struct Mapped<U>(pub(super) U);

impl<U: Mmu> Mapped<U> {
    /// Maps a settled frame, for which `entry_in_the_way` is `None`.
    ///
    /// # Safety
    ///
    /// As for `Pager::fault`. `memory` is the frame's.
    pub(super) unsafe fn map(
        &self,
        table: &mut ReverseMap<'_, U::Space>,
        (frame, memory): (usize, NonNull<u8>),
        at: Mapping<U::Space>,
        is_writable: bool,
        cpu: usize,
    ) -> Result<(), U::Error> {
        // SAFETY: the caller vouches for the place. The frame is not reused while it has an entry
        // here or is unsettled.
        unsafe { self.0.map(at, memory, is_writable) }?;
        let number = table.find(frame, at).unwrap_or_else(|| {
            let number = table.unused as usize;
            let next = core::mem::replace(&mut table.heads[frame].first, table.unused);
            table.unused = table.entries[number].next;
            table.entries[number] = Entry { at: Some(at), frame: frame as u32, next, is_writable };
            number
        });
        table.entries[number].is_writable |= is_writable;
        table.newest[cpu] = number as u32;
        Ok(())
    }

    /// Forgets the access that caused this CPU's last fault: it is not a second reference.
    pub(super) fn discount_last_fault(
        &self,
        table: &mut ReverseMap<'_, U::Space>,
        cpu: usize,
        batch: &mut Batch<U::Space>,
    ) {
        let newest = core::mem::replace(&mut table.newest[cpu], END);
        if let Some((_, at)) = table.get(newest as usize) {
            self.take_accessed_at(at, batch);
        }
    }

    /// Removes one entry. `None` means that the shootdown is full, and nothing was done.
    pub(super) fn remove(
        &self,
        table: &mut ReverseMap<'_, U::Space>,
        number: usize,
        batch: &mut Batch<U::Space>,
    ) -> Option<(usize, Usage)> {
        let (frame, at) = table.get(number)?;
        table.hold(frame, batch)?;
        Some((frame, self.unmap(table, number, at, batch)))
    }

    fn unmap(
        &self,
        table: &mut ReverseMap<'_, U::Space>,
        number: usize,
        at: Mapping<U::Space>,
        batch: &mut Batch<U::Space>,
    ) -> Usage {
        // SAFETY: `at` is one of our entries.
        let usage = unsafe { self.0.unmap(at) };
        table.unlink(number);
        batch.stale.push(at, true);
        usage
    }

    fn take_accessed_at(&self, at: Mapping<U::Space>, batch: &mut Batch<U::Space>) -> bool {
        // SAFETY: `at` is one of our entries.
        let is_accessed = unsafe { self.0.take_accessed(at) };
        // While a TLB keeps the entry, hardware does not set the bit again.
        if is_accessed {
            batch.stale.push(at, false);
        }
        is_accessed
    }
}

impl<U: Mmu> MappingHooks for Mapped<U> {
    type Table<'m> = ReverseMap<'m, U::Space>;
    type Shootdown = Batch<U::Space>;

    const PER_FRAME: Footprint = Footprint::slice::<Head>();
    const PER_MAPPING: Footprint = Footprint::slice::<Entry<U::Space>>();
    const PER_CPU: Footprint = Footprint::array::<u32>(1);

    fn table<'m>(layout: &Layout, arena: &mut Arena<'m>) -> Result<Self::Table<'m>, ConfigError> {
        if layout.page_size != U::PAGE_SIZE {
            return Err(ConfigError::range("page_size", "the MMU's page size"));
        }
        let len = layout.total_frames() * layout.mappings_per_frame;
        let unused = |number: usize| {
            let next = if number + 1 < len { number as u32 + 1 } else { END };
            Entry { at: None, frame: END, next, is_writable: false }
        };
        Ok(ReverseMap {
            heads: arena.slice(layout.total_frames(), |_| Head { first: END, unsettled: 0 })?,
            entries: arena.slice(len, unused)?,
            unused: 0,
            newest: arena.slice(layout.cpu_lines(), |_| END)?,
            theft_hand: 0,
            sampling_hand: 0,
        })
    }

    fn is_mapped(table: &Self::Table<'_>, frame: usize) -> bool {
        table.heads[frame].first != END
    }

    fn is_unsettled(table: &Self::Table<'_>, frame: usize) -> bool {
        table.heads[frame].unsettled != 0
    }

    fn take_accessed(
        &self,
        table: &Self::Table<'_>,
        frame: usize,
        batch: &mut Self::Shootdown,
    ) -> bool {
        let mappings = table.chain(frame).filter_map(|(_, entry)| entry.at);
        mappings.fold(false, |any, at| self.take_accessed_at(at, batch) | any)
    }

    fn revoke(
        &self,
        table: &mut Self::Table<'_>,
        frame: usize,
        what: Revoke,
        batch: &mut Self::Shootdown,
    ) -> Option<Usage> {
        table.hold(frame, batch)?;
        let mut total = Usage::default();
        let mut number = table.heads[frame].first as usize;
        while let Some((_, at)) = table.get(number) {
            let next = table.entries[number].next as usize;
            if what == Revoke::Everything {
                let usage = self.unmap(table, number, at, batch);
                total.accessed |= usage.accessed;
                total.dirty |= usage.dirty;
            } else if core::mem::take(&mut table.entries[number].is_writable) {
                // SAFETY: `at` is one of our entries.
                total.dirty |= unsafe { self.0.protect(at) };
                batch.stale.push(at, true);
            }
            number = next;
        }
        Some(total)
    }

    fn shoot_down(&self, batch: &mut Self::Shootdown) {
        if !batch.stale.is_empty() {
            self.0.shoot_down(&batch.stale);
            batch.stale.clear();
        }
    }

    fn holds_frames(batch: &Self::Shootdown) -> bool {
        !batch.frames.is_empty()
    }

    fn settle_one(
        table: &mut Self::Table<'_>,
        batch: &mut Self::Shootdown,
    ) -> Option<(usize, bool)> {
        let frame = batch.frames.pop()? as usize;
        table.heads[frame].unsettled -= 1;
        let is_protected = !Self::is_unsettled(table, frame)
            && table.chain(frame).all(|(_, entry)| !entry.is_writable);
        Some((frame, is_protected))
    }
}
