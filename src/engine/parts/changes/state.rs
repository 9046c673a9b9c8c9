//! The dirty pages, by disk, class and id, so that a `sync` or a writer visits only its own.

use super::index::{Index, Nodes};
use super::losses::Losses;
use crate::cache_line::cold_path;
use crate::engine::tuning::STRIDE;
use crate::frame::{Flags, Pool};
use crate::page::Span;
use crate::ring::Ring;
use crate::{Arena, Footprint, PageId};

/// Epochs are kept within this many of the present, so that they compare rightly as it wraps.
const OLDEST_EPOCH: u32 = 1 << 30;

bitflags::bitflags! {
    /// What the device has of a frame's page. With none of these, it has all of it, for good.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(super) struct Status: u8 {
        /// It is in the tree that the next three name.
        const DIRTY = 1 << 0;
        /// Its last write failed.
        const FAILED = 1 << 1;
        const HELD_BACK = 1 << 2;
        const NESTED = 1 << 3;
        /// It is in the one of its disk's rings that the next names.
        const UNFLUSHED = 1 << 4;
        const SECOND_RING = 1 << 5;
        /// It is anonymous, and has no place in swap. It is only counted.
        const UNBACKED = 1 << 6;
    }
}

impl Status {
    fn class(self) -> usize {
        let trouble =
            if self.contains(Self::HELD_BACK) { 2 } else { self.contains(Self::FAILED).into() };
        trouble + 3 * usize::from(self.contains(Self::NESTED))
    }
}

/// Some of the six classes of dirty page: sound, failed or held back, each ordinary or `NESTED`.
#[derive(Clone, Copy)]
pub(crate) struct Classes(u8);

impl Classes {
    pub const ALL: Self = Self(0b111_111);
    pub const ORDINARY: Self = Self(0b000_111);
    pub const NESTED: Self = Self(0b111_000);
    pub const SOUND: Self = Self(0b001_001);
    pub const FAILED: Self = Self(0b010_010);
    pub const SOUND_NESTED: Self = Self(0b001_000);
    pub const UNHELD_NESTED: Self = Self(0b011_000);
}

/// How far one turn got through the dirty pages of a span.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Scan {
    Found(usize),
    /// It is to go on from this frame's page.
    Paused(usize),
    Ended,
}

/// The time, and the age at which a change is due, in ticks. The age is below 32 of them.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    pub now: u64,
    pub age: u64,
}

pub(super) struct Disk<'m> {
    trees: [Index<'m>; 6],
    dirty: usize,
    /// No page has been dirty since before this tick, except in `expiring`.
    pub oldest_dirty: Option<u64>,
    /// The first page that is still to be checked for its age, and what `oldest_dirty` was for those.
    pub expiring: Option<(PageId, u64)>,
    /// When the oldest change that has been written, and not flushed, was made.
    pub oldest_unflushed: Option<u64>,
    /// The pages that the next flush will cover, and those of the flush in flight. They swap.
    pub unflushed: [Ring; 2],
    /// The flushes that have begun, and those that have failed. Both wrap.
    pub flushes: u32,
    pub failed_flushes: u32,
    pub is_flushing: bool,
    pub has_new_writes: bool,
}

pub(crate) struct Changes<'m> {
    pub(super) nodes: &'m Nodes<'m>,
    pub(super) statuses: &'m mut [Status],
    /// The epoch in which each page became dirty, and the low bits of the tick.
    epochs: &'m mut [u32],
    pub(super) ticks: &'m mut [u8],
    pub(super) disks: &'m mut [Disk<'m>],
    pub(super) losses: Losses<'m>,
    dirty: usize,
    pub(super) unflushed: usize,
    unbacked: usize,
    /// Each `sync` begins a new one.
    epoch: u32,
    /// Goes round the frames, one for each epoch, to keep theirs recent.
    hand: usize,
}

// SAFETY: every reference to the cells of `nodes` is in here, so they all move between threads together.
unsafe impl Send for Changes<'_> {}

impl<'m> Changes<'m> {
    pub const fn footprint(frames: usize, disks: usize) -> Footprint {
        Nodes::FOOTPRINT
            .plus(Footprint::slice::<u32>())
            .plus(Footprint::slice::<(Status, u8)>())
            .plus(Footprint::array::<Disk>(disks))
            .plus(Losses::footprint(frames))
    }

    pub fn new(pool: &Pool<'m>, disks: usize, arena: &mut Arena<'m>) -> Self {
        let nodes = Nodes::new(pool.table.frames, arena);
        let idle = |_| Disk {
            trees: core::array::from_fn(|_| Index::new(nodes)),
            dirty: 0,
            oldest_dirty: None,
            expiring: None,
            oldest_unflushed: None,
            unflushed: Default::default(),
            flushes: 0,
            failed_flushes: 0,
            is_flushing: false,
            has_new_writes: false,
        };
        Self {
            nodes,
            disks: arena.table(disks, idle),
            losses: Losses::new(pool.len(), arena),
            epochs: arena.table(pool.len(), |_| 0),
            statuses: arena.table(pool.len(), |_| Status::empty()),
            ticks: arena.table(pool.len(), |_| 0),
            dirty: 0,
            unflushed: 0,
            unbacked: 0,
            epoch: 0,
            hand: 0,
        }
    }

    #[inline]
    pub fn dirty(&self) -> usize {
        self.dirty
    }

    #[inline]
    pub fn unbacked(&self) -> usize {
        self.unbacked
    }

    /// Counts an anonymous page as unbacked, and says whether it was not yet.
    pub fn note_unbacked(&mut self, frame: usize) -> bool {
        // Not `+= usize::from(is_new)`: with optimisation, Rust 1.95 drops that where the caller branches on it.
        if !core::mem::replace(&mut self.statuses[frame], Status::UNBACKED).is_empty() {
            return false;
        }
        self.unbacked += 1;
        true
    }

    pub fn dirty_on(&self, disk: u8) -> usize {
        self.disks[usize::from(disk)].dirty
    }

    pub fn is_dirty(&self, frame: usize) -> bool {
        self.statuses[frame].contains(Status::DIRTY)
    }

    /// Whether the device has all of the frame's page, for good.
    #[inline]
    pub fn is_durable(&self, frame: usize) -> bool {
        self.statuses[frame].is_empty()
    }

    pub fn has_failed(&self, frame: usize) -> bool {
        self.statuses[frame].contains(Status::FAILED)
    }

    pub fn has_failed_pages(&self, disk: u8) -> bool {
        let trees = &self.disks[usize::from(disk)].trees;
        !trees[Status::FAILED.class()].is_empty()
            || !trees[(Status::FAILED | Status::NESTED).class()].is_empty()
    }

    /// Whether two dirty pages may go in one request. One that has failed must not take sound ones down.
    pub fn are_alike(&self, frame: usize, other: usize) -> bool {
        (self.statuses[frame] ^ self.statuses[other]) - Status::HELD_BACK == Status::empty()
    }

    /// Puts a page that the device lacks in the class that its flags and pins now call for. It does
    /// nothing for any other, so whoever takes a frame can call it without waiting for its notice.
    pub fn note_dirty(&mut self, pool: &Pool<'m>, frame: usize, clock: Option<Clock>) {
        let (flags, before) = (pool.flags(frame), self.statuses[frame]);
        if !flags.contains(Flags::HASHED) || !flags.intersects(Flags::UNWRITTEN) {
            return;
        }
        if before.contains(Status::UNFLUSHED) {
            // Its last write is no longer watched, so it must be written even if a program that may
            // change it does not.
            pool.word(frame).insert(Flags::DIRTY);
        }
        if !before.contains(Status::DIRTY) {
            self.epochs[frame] = self.epoch;
            if let Some(Clock { now, .. }) = clock {
                self.disks[usize::from(pool.disk(frame))].oldest_dirty.get_or_insert(now);
                self.ticks[frame] = now as u8;
            }
        }
        if let Some(Clock { now, age }) = clock
            && before.contains(Status::HELD_BACK)
            && !pool.is_held_back(frame)
        {
            // No pass for old pages has seen it meanwhile, so it may be overdue.
            let disk = &mut self.disks[usize::from(pool.disk(frame))];
            let since = now.saturating_sub(age);
            disk.oldest_dirty = Some(disk.oldest_dirty.map_or(since, |oldest| oldest.min(since)));
        }
        let mut status = Status::DIRTY | before & Status::FAILED;
        status.set(Status::NESTED, flags.contains(Flags::NESTED));
        status.set(Status::HELD_BACK, pool.is_held_back(frame));
        self.set_status(pool, frame, status);
    }

    /// Records that a dirty page could not be written. With `is_reported`, the next `sync` hears of it.
    pub fn note_failed(&mut self, pool: &Pool<'m>, frame: usize, is_reported: bool) {
        if is_reported {
            self.losses.note_failure(pool.page(frame));
        }
        self.set_status(pool, frame, self.statuses[frame] | Status::FAILED);
    }

    /// Forgets that the device lacks the frame's page, or may lose it.
    #[inline]
    pub fn forget(&mut self, pool: &Pool<'m>, frame: usize) {
        if !self.is_durable(frame) {
            cold_path();
            self.set_status(pool, frame, Status::empty());
        }
    }

    /// The one function that moves a frame between the trees and the rings.
    #[inline(never)]
    pub(super) fn set_status(&mut self, pool: &Pool<'m>, frame: usize, status: Status) {
        let before = core::mem::replace(&mut self.statuses[frame], status);
        if before == status {
            return;
        }
        let disk = &mut self.disks[usize::from(pool.disk(frame))];
        self.unbacked -= usize::from(before == Status::UNBACKED);
        let ring = |status: Status| usize::from(status.contains(Status::SECOND_RING));
        if before.contains(Status::DIRTY) {
            // SAFETY: that status put it in that tree, and a frame keeps its disk while it has a status.
            unsafe { disk.trees[before.class()].remove(pool.frame(frame)) };
            (self.dirty, disk.dirty) = (self.dirty - 1, disk.dirty - 1);
        } else if before.contains(Status::UNFLUSHED) {
            self.nodes.with_rings(|links| links.remove(&mut disk.unflushed[ring(before)], frame));
            self.unflushed -= 1;
        }
        if status.contains(Status::DIRTY) {
            disk.trees[status.class()].insert(pool.frame(frame));
            (self.dirty, disk.dirty) = (self.dirty + 1, disk.dirty + 1);
        } else if status.contains(Status::UNFLUSHED) {
            self.nodes
                .with_rings(|links| links.push_back(&mut disk.unflushed[ring(status)], frame));
            self.unflushed += 1;
        }
    }

    /// Ends the epoch of the pages that are dirty now, and returns it.
    pub fn end_epoch(&mut self) -> u32 {
        let epoch = self.epoch;
        self.epoch = epoch.wrapping_add(1);
        self.hand = self.hand.checked_sub(1).unwrap_or(self.epochs.len() - 1);
        if epoch.wrapping_sub(self.epochs[self.hand]) > OLDEST_EPOCH {
            self.epochs[self.hand] = epoch.wrapping_sub(OLDEST_EPOCH);
        }
        epoch
    }

    /// Whether a dirty page has been so since `epoch`, or longer.
    pub fn was_dirty_in(&self, frame: usize, epoch: u32) -> bool {
        epoch.wrapping_sub(self.epochs[frame]) as i32 >= 0
    }

    /// Panics unless the trees hold just the dirty pages, and the rings the unflushed.
    pub fn check(&self, pool: &Pool) {
        let (mut dirty, mut unflushed) = (0, 0);
        for (number, disk) in (0..).zip(&*self.disks) {
            let status = |frame| {
                if pool.disk(frame) == number { self.statuses[frame] } else { Status::empty() }
            };
            for (class, tree) in disk.trees.iter().enumerate() {
                let statuses =
                    tree.from(PageId::default()).map(|frame| status(pool.number_of(frame)));
                dirty +=
                    statuses.filter(|it| it.contains(Status::DIRTY) && it.class() == class).count();
            }
            for (ring, bit) in
                disk.unflushed.into_iter().zip([Status::empty(), Status::SECOND_RING])
            {
                let is_there = |&frame: &usize| status(frame) == Status::UNFLUSHED | bit;
                unflushed +=
                    self.nodes.with_rings(|links| links.iter(ring).filter(is_there).count());
            }
        }
        assert_eq!((dirty, unflushed), (self.dirty, self.unflushed));
        assert_eq!(
            self.statuses.iter().filter(|status| !status.is_empty()).count(),
            dirty + unflushed + self.unbacked
        );
    }

    /// Looks a little way through a disk's dirty pages in a span, for the first that `is_wanted`.
    pub fn scan(
        &self,
        pool: &Pool,
        (disk, classes): (u8, Classes),
        span: &Span,
        is_wanted: &mut dyn FnMut(usize) -> bool,
    ) -> Scan {
        let (mut outcome, mut last) = (Scan::Ended, span.last);
        for (class, tree) in self.disks[usize::from(disk)].trees.iter().enumerate() {
            if classes.0 >> class & 1 == 0 || tree.is_empty() {
                continue;
            }
            for (seen, frame) in tree.from(span.first).enumerate() {
                let (page, frame) = (frame.page(), pool.number_of(frame));
                if page > last {
                    break;
                } else if seen == STRIDE || is_wanted(frame) {
                    // Another class matters only up to here.
                    outcome = if seen == STRIDE { Scan::Paused(frame) } else { Scan::Found(frame) };
                    last = page;
                    break;
                }
            }
        }
        outcome
    }
}
