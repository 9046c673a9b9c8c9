//! The pages that the device lacks, in order of their ids, so that a `sync` visits only its own.

use super::flush::Disk;
use super::{Config, Engine, Layout, STRIDE, Turn};
use crate::atomics::{Acquire, Relaxed, Release};
use crate::frame::Flags;
use crate::page::Span;
use crate::ring::{Links, NONE};
use crate::tree::Tree;
use crate::{Arena, ConfigError, Footprint, PageId};

/// Stamps are kept within this many epochs of the present, so that they compare rightly as it wraps.
const OLDEST_STAMP: u32 = 1 << 30;

/// What the device has of a frame's page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Durability {
    /// All of it, for good.
    Flushed,
    /// All of it, until a flush fails. It is in this one of its disk's two rings.
    Unflushed { disk: u8, ring: u8 },
    /// It is in a tree, since this tick of the daemon's clock, modulo [`TICKS`].
    Dirty { since: u8 },
}

pub(super) const TICKS: u8 = 128;

/// A set of the four trees. There is one for each value of the flags `FAILED` and `NESTED`.
#[derive(Clone, Copy)]
pub(crate) struct Classes(u8);

impl Classes {
    pub const ALL: Self = Self(0b1111);
    pub const ORDINARY: Self = Self(0b0011);
    pub const NESTED: Self = Self(0b1100);
    pub(super) const SOUND: Self = Self(0b0101);
    pub(super) const FAILED: Self = Self(0b1010);
    pub(super) const SOUND_NESTED: Self = Self(0b0100);
}

pub(super) fn class_of(flags: Flags) -> usize {
    usize::from(flags.contains(Flags::FAILED)) + 2 * usize::from(flags.contains(Flags::NESTED))
}

/// How far one turn got through the dirty pages of a span.
pub(super) enum Scan {
    Found(usize),
    /// This much is left.
    Paused(Span),
    Ended,
}

pub(super) struct DirtyPages<'m> {
    /// A dirty frame's are those of a tree, and an unflushed one's those of a ring.
    pub links: &'m mut [Links],
    /// Each frame's `Durability`, in one byte.
    packed: &'m mut [u8],
    trees: [Tree; 4],
    len: usize,
    /// The pages in the disks' rings.
    pub unflushed: usize,
    /// What a page that becomes dirty is stamped with. Each `sync` begins a new one.
    epoch: u32,
    /// Goes round the frames, one for each epoch, to keep their stamps recent.
    hand: usize,
    pub disks: &'m mut [Disk],
}

impl<'m> DirtyPages<'m> {
    pub const FOOTPRINT: Footprint = Footprint::slice::<Links>().plus(Footprint::slice::<u8>());

    pub fn new(layout: &Layout, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        Ok(Self {
            links: arena.slice(layout.total_frames(), |_| Links::default())?,
            packed: arena.slice(layout.total_frames(), |_| 0)?,
            trees: [Tree::EMPTY; 4],
            len: 0,
            unflushed: 0,
            epoch: 0,
            hand: 0,
            disks: arena.slice(layout.disks + 1, |_| Disk::default())?,
        })
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn has_failed_pages(&self) -> bool {
        !self.trees[1].is_empty() || !self.trees[3].is_empty()
    }

    #[inline]
    pub fn durability(&self, frame: usize) -> Durability {
        match self.packed[frame] {
            0 => Durability::Flushed,
            packed @ ..TICKS => Durability::Unflushed { disk: packed / 2 - 1, ring: packed % 2 },
            packed => Durability::Dirty { since: packed - TICKS },
        }
    }

    pub fn set_durability(&mut self, frame: usize, durability: Durability) {
        self.packed[frame] = match durability {
            Durability::Flushed => 0,
            Durability::Unflushed { disk, ring } => (disk + 1) * 2 + ring,
            Durability::Dirty { since } => TICKS + since,
        };
    }
}

impl<C: Config> Engine<'_, C> {
    /// Marks a frame that the caller holds exclusively as dirty. It never waits for the lock.
    pub(super) fn dirty_without_lock(&self, frame: usize) {
        if self.frame(frame).state.insert(Flags::DIRTY).contains(Flags::DIRTY) {
            return;
        }
        // The next holder of the lock files it. Whoever takes the frame after us does so first, so
        // it is never on this stack twice.
        let pushed = |top| {
            self.stamps[frame].store(top, Relaxed);
            Some(frame as u32)
        };
        // Pairs with the acquire in `file_stack`, and publishes the link.
        let _ = self.contended.unfiled.fetch_update(Release, Relaxed, pushed);
        // That is usually us, which keeps the stack short.
        self.try_tidy(&mut |_| ());
    }
}

impl<C: Config> Turn<'_, '_, '_, C> {
    /// Must follow the taking of any frame whose place among the dirty pages is about to change.
    #[inline]
    pub(super) fn file_unfiled(&mut self) {
        // No partner: a push that matters precedes the release of its frame, which we have seen.
        if self.engine.contended.unfiled.load(Relaxed) != NONE {
            self.file_stack();
        }
    }

    #[inline(never)]
    fn file_stack(&mut self) {
        // Pairs with the release in `dirty_without_lock`.
        let mut frame = self.engine.contended.unfiled.swap(NONE, Acquire) as usize;
        while let Some(link) = self.engine.stamps.get(frame) {
            let next = link.load(Relaxed) as usize;
            self.file_dirty(frame);
            frame = next;
        }
    }

    /// Puts a frame among the dirty pages, unless it is there or its page has been discarded.
    pub(super) fn file_dirty(&mut self, frame: usize) {
        let durability = self.state.dirty.durability(frame);
        if matches!(durability, Durability::Dirty { .. })
            || !self.flags(frame).contains(Flags::HASHED)
        {
            return;
        }
        if durability != Durability::Flushed {
            // Its last write is no longer watched, so it must be written even if a program that may
            // change it does not.
            self.word(frame).insert(Flags::DIRTY);
            self.forget_changes(frame);
        }
        let since = self.note_dirty_now();
        self.state.dirty.set_durability(frame, Durability::Dirty { since });
        self.engine.stamps[frame].store(self.state.dirty.epoch, Relaxed);
        self.state.dirty.len += 1;
        self.insert_in_tree(frame);
        self.publish_pressure();
    }

    /// Takes a frame from among the dirty or the unflushed pages.
    #[inline]
    pub(super) fn forget_changes(&mut self, frame: usize) {
        if self.state.dirty.packed[frame] != 0 {
            self.unlink_changes(frame);
        }
    }

    #[inline(never)]
    fn unlink_changes(&mut self, frame: usize) {
        let dirty = &mut self.state.dirty;
        if let Durability::Unflushed { disk, ring } = dirty.durability(frame) {
            dirty.disks[usize::from(disk)].unflushed[usize::from(ring)].remove(dirty.links, frame);
            dirty.unflushed -= 1;
        } else {
            dirty.len -= 1;
            self.remove_from_tree(frame);
        }
        self.state.dirty.set_durability(frame, Durability::Flushed);
    }

    /// Sets `FAILED` or `NESTED` on a frame that the caller holds.
    pub(super) fn reclassify(&mut self, frame: usize, flag: Flags) {
        self.file_unfiled();
        let is_filed = matches!(self.state.dirty.durability(frame), Durability::Dirty { .. });
        if is_filed {
            self.remove_from_tree(frame);
        }
        self.word(frame).insert(flag);
        if is_filed {
            self.insert_in_tree(frame);
        }
    }

    #[inline(never)]
    fn insert_in_tree(&mut self, frame: usize) {
        let (engine, class) = (self.engine, class_of(self.flags(frame)));
        let DirtyPages { trees, links, .. } = &mut self.state.dirty;
        trees[class].insert(links, frame, engine.table.seed(), |frame| engine.frame(frame).page());
    }

    #[inline(never)]
    fn remove_from_tree(&mut self, frame: usize) {
        let (engine, class) = (self.engine, class_of(self.flags(frame)));
        let DirtyPages { trees, links, .. } = &mut self.state.dirty;
        trees[class].remove(links, frame, engine.table.seed(), |frame| engine.frame(frame).page());
    }

    /// Ends the epoch of the pages that are dirty now, and returns it.
    pub(super) fn end_epoch(&mut self) -> u32 {
        let dirty = &mut self.state.dirty;
        let epoch = dirty.epoch;
        dirty.epoch = epoch.wrapping_add(1);
        dirty.hand = dirty.hand.checked_sub(1).unwrap_or(dirty.packed.len() - 1);
        let stamp = &self.engine.stamps[dirty.hand];
        if matches!(dirty.durability(dirty.hand), Durability::Dirty { .. })
            && epoch.wrapping_sub(stamp.load(Relaxed)) > OLDEST_STAMP
        {
            stamp.store(epoch.wrapping_sub(OLDEST_STAMP), Relaxed);
        }
        epoch
    }

    /// Whether a dirty page has been so since `epoch`, or longer.
    pub(super) fn was_dirty_in(&self, frame: usize, epoch: u32) -> bool {
        epoch.wrapping_sub(self.engine.stamps[frame].load(Relaxed)) as i32 >= 0
    }

    #[inline(never)]
    pub(super) fn first_dirty(&self, classes: Classes, span: Span) -> Option<(PageId, usize)> {
        let DirtyPages { trees, links, .. } = &self.state.dirty;
        let (mut last, mut found) = (span.last, None);
        for (class, tree) in trees.iter().enumerate() {
            if classes.0 >> class & 1 != 0
                && let Some(frame) =
                    tree.first_from(links, |frame| self.page_in(frame) < span.first)
                && self.page_in(frame) <= last
            {
                (last, found) = (self.page_in(frame), Some(frame));
            }
        }
        Some((last, found?))
    }

    /// Looks a little way through the dirty pages of a span, in order, for one that `is_wanted`.
    pub(super) fn scan(
        &self,
        classes: Classes,
        mut span: Span,
        is_wanted: &mut dyn FnMut(usize) -> bool,
    ) -> Scan {
        for _ in 0..STRIDE {
            let Some((page, frame)) = self.first_dirty(classes, span) else { return Scan::Ended };
            if is_wanted(frame) {
                return Scan::Found(frame);
            }
            let Some(rest) = span.after(page) else { return Scan::Ended };
            span = rest;
        }
        Scan::Paused(span)
    }

    /// The first of these pages that can be written now, unless very many cannot.
    pub(super) fn first_writable(&self, classes: Classes, span: Span) -> Option<usize> {
        match self.scan(classes, span, &mut |frame| self.is_writable(frame)) {
            Scan::Found(frame) => Some(frame),
            Scan::Paused(_) | Scan::Ended => None,
        }
    }
}
