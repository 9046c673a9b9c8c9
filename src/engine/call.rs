//! One call's way through the engine: the steps that it is told to take, and what it holds meanwhile.

use super::wait::{Sleep, Waiter};
use super::write::WriteRun;
use super::{Config, Engine, MAX_RUN, Turn};
use crate::Hints;

/// After this many failed requests, a call stops trying the device.
const MAX_FAILURES: u8 = 4;

/// What the caller must do before its operation can go on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    /// Nothing: the operation, or this part of it, is over.
    Done,
    /// Return the device's first error, or else `Error::Busy`.
    Fail,
    /// Let go of the lock, which also shoots down the mappings that were revoked.
    Again,
    /// Write the call's run of pages.
    Write,
    /// Zero what lies past the end of the object in the call's one page. Only a pager is told so.
    Trim,
    /// Flush this disk.
    Flush(u8),
    /// Sleep until a frame or a flush changes hands.
    Sleep,
    /// Wait a little for something that wakes nobody: a shared guard or a pin to be dropped, any
    /// frame to become evictable, or another CPU's shootdown.
    Pause,
}

/// Work that takes any number of turns of the lock. It keeps its own progress and its result.
pub(crate) trait Operation<'c, 'm, C: Config> {
    fn advance(&mut self, turn: &mut Turn<'_, 'c, 'm, C>, call: &mut Call<'c, 'm, C>) -> Step;
}

/// Dropping it rolls back: pages that were not written stay dirty, a flush counts as failed, and its
/// place in any queue passes on.
pub(crate) struct Call<'c, 'm, C: Config> {
    pub engine: &'c Engine<'m, C>,
    pub(super) hints: Hints,
    /// The pages in the device's largest transfer. With 0, the call does no I/O.
    pub(super) max_transfer: usize,
    /// The most pages in its next transfer.
    pub(super) max_run: usize,
    pub(super) run: WriteRun,
    pub(super) flushing: Option<u8>,
    pub(super) waiter: Waiter,
    /// The pages that it has written.
    pub(super) pages_written: usize,
    /// Its writes and flushes that failed.
    pub(super) failures: u8,
}

impl<'c, 'm, C: Config> Call<'c, 'm, C> {
    #[cfg_attr(not(feature = "compact"), inline)]
    #[cfg_attr(feature = "compact", inline(never))]
    pub fn new(engine: &'c Engine<'m, C>, hints: Hints, max_transfer: usize) -> Self {
        Self {
            engine,
            hints,
            max_transfer,
            max_run: max_transfer.min(MAX_RUN),
            run: WriteRun::default(),
            flushing: None,
            waiter: Waiter::default(),
            pages_written: 0,
            failures: 0,
        }
    }

    /// Takes turns of the lock until the caller has something to do. It is never `Step::Again`.
    pub fn advance(&mut self, operation: &mut dyn Operation<'c, 'm, C>) -> Step {
        let mut step = Step::Again;
        self.engine.take_turns_until(&mut |turn| {
            step = self.take_turn(turn, operation);
            step != Step::Again
        });
        step
    }

    #[inline]
    pub(super) fn take_turn(
        &mut self,
        turn: &mut Turn<'_, 'c, 'm, C>,
        operation: &mut dyn Operation<'c, 'm, C>,
    ) -> Step {
        // In the same turn, so that nobody else gets a frame that this call has cleaned.
        turn.end_write(self);
        let step = match operation.advance(turn, self) {
            Step::Sleep | Step::Pause if self.hints.contains(Hints::NO_WAIT) => Step::Fail,
            step => step,
        };
        turn.leave_queues(&mut self.waiter, step);
        turn.publish_pressure();
        step
    }

    /// What to sleep on, after `Step::Sleep`.
    pub fn sleep(&self) -> Sleep<'c> {
        self.engine.sleep(&self.waiter)
    }

    /// The pauses before this one, after `Step::Pause`.
    pub fn count_pause(&mut self) -> u32 {
        self.waiter.pauses = self.waiter.pauses.saturating_add(1);
        self.waiter.pauses - 1
    }

    pub(super) fn is_nested(&self) -> bool {
        self.hints.contains(Hints::NESTED)
    }

    pub(super) fn may_do_io(&self) -> bool {
        self.max_transfer != 0 && self.failures < MAX_FAILURES
    }

    #[cold]
    #[inline(never)]
    fn roll_back(&mut self) {
        self.end_flush(false);
        self.engine.locked(|turn| {
            turn.end_write(self);
            turn.leave_queues(&mut self.waiter, Step::Fail);
            turn.publish_pressure();
        });
    }
}

impl<C: Config> Drop for Call<'_, '_, C> {
    #[inline]
    fn drop(&mut self) {
        if !self.run.is_empty() || self.flushing.is_some() || self.waiter.is_queued() {
            self.roll_back();
        }
    }
}
