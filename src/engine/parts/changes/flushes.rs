//! Between written and durable (rule 5).
//!
//! A disk may lose, in a failed flush, every write since its last good one. So each disk keeps a ring
//! of the cached pages written since, which become dirty again after a failure. `losses` remembers
//! those that were evicted.

use core::ops::RangeInclusive;

use super::losses::Risk;
use super::state::{Changes, Clock, Disk, Status};
use crate::PageId;
use crate::frame::{Flags, Pool};
use crate::page::Span;

impl Disk<'_> {
    /// The ring that the next flush will cover.
    fn open_ring(&self) -> usize {
        self.flushes as usize % 2
    }
}

impl<'m> Changes<'m> {
    #[inline]
    pub fn unflushed(&self) -> usize {
        self.unflushed
    }

    pub fn is_unflushed(&self, frame: usize) -> bool {
        self.statuses[frame].contains(Status::UNFLUSHED)
    }

    /// Moves a page that the device has taken from the dirty pages to the unflushed.
    pub fn note_written(&mut self, pool: &Pool<'m>, frame: usize, clock: Option<Clock>) {
        let disk = &mut self.disks[usize::from(pool.disk(frame))];
        let changed = clock.map(|clock| disk.dirty_since(self.ticks[frame], clock.now));
        disk.has_new_writes = true;
        disk.oldest_unflushed = disk.oldest_unflushed.min(changed).or(changed);
        let ring = if disk.open_ring() == 1 { Status::SECOND_RING } else { Status::empty() };
        self.set_status(pool, frame, Status::UNFLUSHED | ring);
    }

    /// Forgets a clean page that is leaving, and records its risk. `false` means that it must be flushed first.
    pub fn try_record_risk(&mut self, pool: &Pool<'m>, frame: usize) -> bool {
        let (disk, ring) = (pool.disk(frame), self.statuses[frame].contains(Status::SECOND_RING));
        let needs_next_flush = usize::from(ring) == self.disks[usize::from(disk)].open_ring();
        let is_nested = pool.flags(frame).contains(Flags::NESTED);
        let may_go = !self.is_unflushed(frame)
            || self.losses.expose(pool.page(frame), Risk { disk, needs_next_flush, is_nested });
        if may_go {
            self.forget(pool, frame);
        }
        may_go
    }

    /// A page that was written long ago and is not flushed. Each call gives another.
    pub fn next_unflushed(&mut self) -> Option<usize> {
        let rings = self.disks.iter_mut().flat_map(|disk| &mut disk.unflushed);
        let longest = rings.max_by_key(|ring| ring.len()).filter(|ring| ring.len() != 0)?;
        Some(self.nodes.with_rings(|links| links.rotate(longest)))
    }

    /// The flushes of these disks that have failed. It wraps.
    pub fn failed_flushes(&self, disks: RangeInclusive<u8>) -> u32 {
        disks.fold(0, |sum, disk| sum.wrapping_add(self.disks[usize::from(disk)].failed_flushes))
    }

    /// The number of the flush that covers all that the disk has finished writing.
    pub fn needed_flush(&self, disk: u8) -> u32 {
        let disk = &self.disks[usize::from(disk)];
        disk.flushes.wrapping_add(disk.has_new_writes.into())
    }

    pub fn has_flush_ended(&self, disk: u8, number: u32) -> bool {
        let disk = &self.disks[usize::from(disk)];
        disk.flushes.wrapping_sub(disk.is_flushing.into()).wrapping_sub(number) as i32 >= 0
    }

    /// `false` means that somebody is flushing the disk.
    pub fn try_begin_flush(&mut self, number: u8) -> bool {
        let disk = &mut self.disks[usize::from(number)];
        if core::mem::replace(&mut disk.is_flushing, true) {
            return false;
        }
        disk.flushes = disk.flushes.wrapping_add(1);
        (disk.has_new_writes, disk.oldest_unflushed) = (false, None);
        self.losses.begin_flush(number);
        true
    }

    /// Takes in how a flush ended for one of its pages, and returns that. After the last, it ends the
    /// flush. A failure also concerns the pages that were written meanwhile.
    pub fn end_flush_step(
        &mut self,
        pool: &Pool<'m>,
        (number, has_succeeded): (u8, bool),
        clock: Option<Clock>,
    ) -> Option<usize> {
        let disk = &mut self.disks[usize::from(number)];
        let written_since = disk.unflushed[disk.open_ring()].front().filter(|_| !has_succeeded);
        let Some(frame) = disk.unflushed[1 - disk.open_ring()].front().or(written_since) else {
            disk.failed_flushes = disk.failed_flushes.wrapping_add((!has_succeeded).into());
            disk.is_flushing = false;
            self.losses.end_flush(number, has_succeeded);
            return None;
        };
        if has_succeeded {
            self.forget(pool, frame);
        } else {
            self.losses.note_failure(pool.page(frame));
            pool.word(frame).insert(Flags::DIRTY);
            self.note_dirty(pool, frame, clock);
        }
        Some(frame)
    }

    /// A loss and a failure that concern `span`, which is on `disk`. A failure is reported once, and a
    /// loss every time.
    pub fn report(
        &mut self,
        span: Option<Span>,
        disk: Option<u8>,
    ) -> (Option<Span>, Option<PageId>) {
        self.losses.report(span, disk)
    }

    /// Drops the losses and failures that concern only discarded pages.
    pub fn forget_errors(&mut self, discarded: Span) {
        self.losses.forget(discarded);
    }
}
