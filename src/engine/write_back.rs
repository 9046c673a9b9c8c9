//! Choosing dirty pages to write, and recording how their writes ended (rule 4).

use core::ops::RangeInclusive;

use super::{Engine, Kit, Revoke, Run, Transaction, Wait};
use crate::frame::{Lender, State};
use crate::policy::{Frames, Place};
use crate::{PageId, Request};

/// Busy or failed pages that one cleaning step looks past before it gives up.
const CLEANING_PATIENCE: usize = 64;

/// The progress of one call through the dirty pages of a range.
pub(crate) struct WriteCursor {
    next: Option<PageId>,
    last: PageId,
    /// The flushes that had failed when the call began.
    pub(super) flush_errors: Option<u64>,
}

impl WriteCursor {
    pub fn new(pages: &RangeInclusive<PageId>) -> Self {
        Self { next: Some(*pages.start()), last: *pages.end(), flush_errors: None }
    }
}

pub(crate) enum WriteStep<'c> {
    Write,
    Wait(Wait<'c>),
    Done,
}

impl<'c, 'm, K: Kit> Transaction<'_, 'c, 'm, K> {
    /// Starts the next write of a range, in index order. A page that somebody else is writing is
    /// waited for. `None` asks for another turn after the shootdown.
    pub fn next_write(
        &mut self,
        cursor: &mut WriteCursor,
        max_run: usize,
        run: &mut Run<'c, 'm, K>,
    ) -> Option<WriteStep<'c>> {
        let books = &*self.view.books;
        if cursor.flush_errors.is_none() {
            cursor.flush_errors = Some(books.stats.flush_errors);
            // Stop at today's last dirty page, or a busy appender could keep us here for ever.
            match books.dirty.at_or_before(cursor.last) {
                Some(frame) => cursor.last = self.view.page(frame),
                None => cursor.next = None,
            }
        }
        let next = cursor.next.and_then(|next| books.dirty.at_or_after(next));
        let Some(frame) = next.filter(|&frame| self.view.page(frame) <= cursor.last) else {
            return Some(WriteStep::Done);
        };
        if self.start_write(frame, max_run, cursor.last, run)? {
            cursor.next = successor(run.first, run.len());
            return Some(WriteStep::Write);
        }
        Some(WriteStep::Wait(if self.view.is_unsettled(frame) {
            Wait::Pause
        } else {
            self.view.engine.await_word(&self.view.engine.frame(frame).state)
        }))
    }

    /// Starts a write that the policy asked for or, above the low watermark, the next of a sweep
    /// through the dirty set. It never waits. `None` asks for another turn after the shootdown.
    pub fn next_cleaning(&mut self, max_run: usize, run: &mut Run<'c, 'm, K>) -> Option<bool> {
        if self.start_queued_write(max_run, run)? {
            return Some(true);
        }
        if !self.is_dirtier_than(self.view.books.settings.dirty_low) {
            return Some(false);
        }
        for _ in 0..CLEANING_PATIENCE {
            let books = &*self.view.books;
            let next = books.dirty.at_or_after(books.cleaned_to);
            let Some(frame) = next.or_else(|| books.dirty.at_or_after(PageId::default())) else {
                break;
            };
            let is_started = self.start_background_write(frame, max_run, run)?;
            let next = successor(self.view.page(frame), run.len().max(1));
            self.view.books.cleaned_to = next.unwrap_or_default();
            if is_started {
                return Some(true);
            }
        }
        Some(false)
    }

    pub fn needs_cleaning(&self) -> bool {
        let books = &*self.view.books;
        !books.write_queue.is_empty() || self.is_dirtier_than(books.settings.dirty_high)
    }

    fn is_dirtier_than(&self, percent: u8) -> bool {
        self.view.books.dirty.len() as u64 * 100
            > self.residents.capacity() as u64 * u64::from(percent)
    }

    #[inline(never)]
    pub(super) fn start_queued_write(
        &mut self,
        max_run: usize,
        run: &mut Run<'c, 'm, K>,
    ) -> Option<bool> {
        while let Some(&frame) = self.view.books.write_queue.front() {
            let is_started = self.start_background_write(frame as usize, max_run, run)?;
            self.view.books.write_queue.pop_front();
            if is_started {
                return Some(true);
            }
        }
        Some(false)
    }

    fn start_background_write(
        &mut self,
        frame: usize,
        max_run: usize,
        run: &mut Run<'c, 'm, K>,
    ) -> Option<bool> {
        if self.view.state(frame).contains(State::FAILED) {
            return Some(false);
        }
        let last = PageId { index: u64::MAX, ..self.view.page(frame) };
        self.start_write(frame, max_run, last, run)
    }

    /// Starts to write a frame and its dirty neighbours up to `last`, unless it is busy.
    fn start_write(
        &mut self,
        frame: usize,
        max_run: usize,
        last: PageId,
        run: &mut Run<'c, 'm, K>,
    ) -> Option<bool> {
        let state = self.view.state(frame);
        if !state.is_named_without(State::BUSY) || self.view.is_unsettled(frame) {
            return Some(false);
        }
        // Programs must not change a page under the device. One shootdown covers the whole run.
        if state.contains(State::MAPPED_WRITABLE) {
            let first = self.view.page(frame);
            for distance in 0..max_run {
                let Some(neighbour) = self.dirty_neighbour(first, distance, Some(last)) else {
                    break;
                };
                if self.view.state(neighbour).contains(State::MAPPED_WRITABLE) {
                    self.view.revoke(neighbour, Revoke::Writing);
                }
            }
            return None;
        }
        let is_taken = self.try_take_for_write(frame, State::empty());
        if is_taken {
            self.gather_write(frame, max_run, Some(last), run);
        }
        Some(is_taken)
    }

    /// Fills `run` with a frame that is `WRITING`, and the dirty pages that follow it. A page that
    /// has failed goes alone, so that it does not take others down again.
    #[inline(never)]
    pub(super) fn gather_write(
        &mut self,
        frame: usize,
        max_run: usize,
        last: Option<PageId>,
        run: &mut Run<'c, 'm, K>,
    ) {
        let first = self.view.page(frame);
        run.begin_write(first, self.view.books.stats.flush_errors);
        run.push(frame);
        let max_run = if self.view.state(frame).contains(State::FAILED) { 1 } else { max_run };
        while run.len() < max_run
            && let Some(neighbour) = self.dirty_neighbour(first, run.len(), last)
            && self.try_take_for_write(neighbour, State::FAILED)
        {
            run.push(neighbour);
        }
        self.view.file_unfiled();
    }

    fn dirty_neighbour(
        &self,
        first: PageId,
        distance: usize,
        last: Option<PageId>,
    ) -> Option<usize> {
        let page = first.after(distance).filter(|&page| last.is_none_or(|last| page <= last))?;
        self.view.engine.table.find(page).filter(|&frame| self.view.is_dirty(frame))
    }

    fn try_take_for_write(&self, frame: usize, refused: State) -> bool {
        let allows = |state: State| {
            state.is_named_without(refused | State::MAPPED_WRITABLE) && state.contains(State::DIRTY)
        };
        self.view.engine.frame(frame).state.try_take(State::WRITING, allows).is_ok()
    }

    /// Ends one page's write, and returns its state before, whose waiters are due a wake.
    pub(super) fn end_write(&mut self, frame: usize, is_written: bool, has_failed: bool) -> State {
        let (word, page) = (&self.view.engine.frame(frame).state, self.view.page(frame));
        let mut ended = State::WRITING;
        if is_written {
            ended |= State::DIRTY | State::FAILED;
            self.view.books.dirty.remove(frame);
            self.view.books.durability.note_write(frame);
        } else if has_failed {
            word.insert(State::FAILED);
            self.view.books.durability.ledger.note_failure(page);
        }
        let before = word.give_up(ended);
        // A victim stays if it cannot leave, or if somebody has come for it meanwhile.
        if (has_failed || before.contains(State::WAITERS)) && self.residents.is(frame, Place::Spent)
        {
            self.admit(frame, &Request::new(page));
        }
        before
    }
}

impl<'m, K: Kit> Engine<'m, K> {
    /// Takes a frame back from its exclusive guard, straight into a write unless its page was
    /// discarded. Were it let go first, the write could have to wait for the next guard.
    pub fn take_back_to_write(&self, frame: usize) -> Option<Run<'_, 'm, K>> {
        let mut run = Run::new(self);
        self.locked(|transaction| {
            if transaction.view.state(frame).contains(State::NAMED) {
                self.frame(frame).state.insert(State::WRITING);
                transaction.gather_write(frame, 1, None, &mut run);
            }
        });
        self.take_back(frame);
        (run.len() != 0).then_some(run)
    }
}

/// The id `count` after `page` in sort order, where `page` starts a run of that many.
fn successor(page: PageId, count: usize) -> Option<PageId> {
    page.after(count)
        .or_else(|| Some(PageId::new(crate::ObjectId(page.object.0.checked_add(1)?), 0)))
}
