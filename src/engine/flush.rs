//! Between written and durable (rule 5).
//!
//! A disk may lose, in a failed flush, every write since its last good one. So each disk keeps a ring
//! of the cached pages written since, which become dirty again after a failure. `errors` remembers
//! those that were evicted.

use super::dirty::Durability;
use super::errors::Risk;
use super::place::Place;
use super::{Call, Config, Engine, Operation, STRIDE, Step, Turn, WriteSpan};
use crate::Error;
use crate::frame::Flags;
use crate::page::Span;
use crate::platform::Platform;
use crate::ring::Ring;

/// As many as a `Durability` can tell apart, roughly.
pub(super) const MAX_DISKS: usize = 60;

#[derive(Default)]
pub(super) struct Disk {
    /// The pages that the next flush will cover, and those of the flush in flight. They swap.
    pub unflushed: [Ring; 2],
    /// The flushes that have begun. It wraps.
    flushes: u32,
    is_flushing: bool,
    is_awaited: bool,
    has_new_writes: bool,
    /// When the oldest change among the new writes was made, by the daemon's clock.
    pub oldest_change: Option<u64>,
    /// `Stats::flush_errors` just after its last failure.
    last_failure: u64,
}

impl Disk {
    fn open_ring(&self) -> u8 {
        (self.flushes % 2) as u8
    }

    pub fn has_failed_since(&self, flush_errors: u64) -> bool {
        self.last_failure > flush_errors
    }

    pub fn is_flushing(&self) -> bool {
        self.is_flushing
    }
}

/// Makes every write that a disk has finished durable. It waits for two flushes at most.
pub(crate) struct Flush {
    disk: u8,
    /// The number of the flush that covers those writes.
    needed: Option<u32>,
}

impl Flush {
    pub fn new(disk: u8) -> Self {
        Self { disk, needed: None }
    }
}

impl<'c, 'm, C: Config> Operation<'c, 'm, C> for Flush {
    fn advance(&mut self, turn: &mut Turn<'_, 'c, 'm, C>, call: &mut Call<'c, 'm, C>) -> Step {
        let disk = &mut turn.state.dirty.disks[usize::from(self.disk)];
        let needed =
            *self.needed.get_or_insert(disk.flushes.wrapping_add(disk.has_new_writes.into()));
        let ended = disk.flushes.wrapping_sub(disk.is_flushing.into());
        if ended.wrapping_sub(needed) as i32 >= 0 {
            return if call.failures == 0 { Step::Done } else { Step::Fail };
        }
        disk.is_awaited |= disk.is_flushing;
        turn.try_flush(self.disk, call).unwrap_or_else(|| {
            turn.prepare_to_sleep(&mut call.waiter, 0);
            Step::Sleep
        })
    }
}

impl<C: Config> Call<'_, '_, C> {
    /// Ends a `Step::Flush`.
    pub fn end_flush(&mut self, has_succeeded: bool) {
        if let Some(disk) = self.flushing.take() {
            self.failures = self.failures.saturating_add((!has_succeeded).into());
            let mut attempt = 0_u32;
            while !self.engine.locked(|turn| turn.end_flush(disk, has_succeeded)) {
                self.engine.platform.relax(attempt);
                attempt = attempt.saturating_add(1);
            }
        }
    }
}

impl<C: Config> Engine<'_, C> {
    /// What a `sync` of one disk or all must return, given the `result` of its `write` and its flush.
    pub fn verdict<E>(
        &self,
        result: Result<(), Error<E>>,
        write: &WriteSpan,
        disk: Option<u8>,
    ) -> Result<(), Error<E>> {
        let flush_errors = write.flush_errors.unwrap_or_default();
        let (loss, failure, has_flush_failed) = self.locked(|turn| {
            let (loss, failure) = turn.state.errors.report(write.span, disk);
            let has_flush_failed = match disk {
                Some(disk) => {
                    turn.state.dirty.disks[usize::from(disk)].has_failed_since(flush_errors)
                }
                None => turn.state.stats.flush_errors != flush_errors,
            };
            (loss, failure, has_flush_failed)
        });
        if let Some(Span { first, last }) = loss {
            return Err(Error::Lost { object: first.object, first: first.index, last: last.index });
        }
        result?;
        // A flush that failed made pages dirty again, perhaps where the sync had already been.
        if failure.is_some() || has_flush_failed {
            Err(Error::Earlier(failure))
        } else {
            write.verdict()
        }
    }
}

impl<'c, 'm, C: Config> Turn<'_, 'c, 'm, C> {
    /// Moves a page that the device has taken from the dirty pages to the unflushed.
    pub(super) fn note_written(&mut self, frame: usize, disk: u8) {
        let changed = self.dirty_since(frame);
        if self.flags(frame).contains(Flags::FAILED) {
            self.state.daemon.note_recovery();
        }
        self.forget_changes(frame);
        let dirty = &mut self.state.dirty;
        let state = &mut dirty.disks[usize::from(disk)];
        let ring = state.open_ring();
        state.has_new_writes = true;
        state.oldest_change = state.oldest_change.min(changed).or(changed);
        state.unflushed[usize::from(ring)].push_back(dirty.links, frame);
        dirty.unflushed += 1;
        dirty.set_durability(frame, Durability::Unflushed { disk, ring });
    }

    /// Records that a clean page is leaving. `false` means that it must be flushed first.
    #[inline]
    pub(super) fn try_record_risk(&mut self, frame: usize) -> bool {
        let Durability::Unflushed { disk, ring } = self.state.dirty.durability(frame) else {
            return true;
        };
        let needs_next_flush = ring == self.state.dirty.disks[usize::from(disk)].open_ring();
        let is_nested = self.flags(frame).contains(Flags::NESTED);
        self.state.errors.expose(self.page_in(frame), Risk { disk, needs_next_flush, is_nested })
    }

    /// Starts to flush a disk, unless somebody is flushing it.
    pub(super) fn try_flush(&mut self, disk: u8, call: &mut Call<'c, 'm, C>) -> Option<Step> {
        let state = &mut self.state.dirty.disks[usize::from(disk)];
        if core::mem::replace(&mut state.is_flushing, true) {
            return None;
        }
        state.flushes = state.flushes.wrapping_add(1);
        (state.has_new_writes, state.oldest_change) = (false, None);
        self.state.errors.begin_flush(disk);
        call.flushing = Some(disk);
        Some(Step::Flush(disk))
    }

    /// `try_flush`, for a victim in `Place::Unflushed`.
    pub(super) fn try_flush_for(
        &mut self,
        frame: usize,
        call: &mut Call<'c, 'm, C>,
    ) -> Option<Step> {
        let Durability::Unflushed { disk, .. } = self.state.dirty.durability(frame) else {
            self.put_back(frame);
            return Some(Step::Done);
        };
        self.try_flush(disk, call)
    }

    /// Deals with some of the pages that a flush concerned, and says whether that was all.
    fn end_flush(&mut self, disk: u8, has_succeeded: bool) -> bool {
        for _ in 0..STRIDE {
            let state = &self.state.dirty.disks[usize::from(disk)];
            let open = usize::from(state.open_ring());
            let lost_since = || state.unflushed[open].front().filter(|_| !has_succeeded);
            let Some(frame) = state.unflushed[1 - open].front().or_else(lost_since) else {
                self.close_flush(disk, has_succeeded);
                return true;
            };
            if has_succeeded {
                self.forget_changes(frame);
            } else {
                self.state.errors.note_failure(self.page_in(frame));
                // A writer that has just made it dirty is about to have it filed. The flush stays open
                // until then, or a `sync` would find the page nowhere and succeed.
                if self.word(frame).insert(Flags::DIRTY).contains(Flags::DIRTY) {
                    return false;
                }
                self.file_dirty(frame);
            }
            if self.place(frame) == Place::Unflushed {
                self.put_back(frame);
            }
        }
        false
    }

    fn close_flush(&mut self, disk: u8, has_succeeded: bool) {
        let (state, stats) =
            (&mut self.state.dirty.disks[usize::from(disk)], &mut self.state.stats);
        stats.flushes += 1;
        if !has_succeeded {
            stats.flush_errors += 1;
            state.last_failure = stats.flush_errors;
        }
        state.is_flushing = false;
        self.state.errors.end_flush(disk, has_succeeded);
        if core::mem::take(&mut state.is_awaited) {
            self.wake_later(0);
        }
    }
}
