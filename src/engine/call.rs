//! One call's way through the engine: the steps that it is told to take, and what it holds meanwhile.

use super::parts::{QUEUE_CHANNEL, Record, Waiter};
use super::tuning::MAX_RUN;
use super::turn::{Config, Turn};
use crate::Hints;
use crate::frame::Flags;

/// After this many failed transfers, a call stops trying the device.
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
    /// Carry out the call's transfer.
    Transfer,
    /// Sleep until a frame or a flush changes hands.
    Sleep,
    /// Wait a little for something that wakes nobody: a shared guard or a pin to be dropped, any
    /// frame to become evictable, or another CPU's shootdown.
    Pause,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// The page was a private one, and is gone.
    Stale,
    NoRoom,
}

/// Work that takes any number of turns of the lock. It keeps its own progress and its result.
pub(crate) trait Operation<'m, C: Config> {
    fn advance(&mut self, turn: &mut Turn<'_, 'm, C>, call: &mut Call) -> Step;
}

/// What every operation has.
#[derive(Default)]
pub(crate) struct Call {
    pub transfer: Record,
    pub(super) hints: Hints,
    /// The most pages in its next transfer, whatever the disk allows. With 0, it does no I/O.
    pub(super) max_run: u8,
    pub(super) waiter: Waiter,
    /// The pages that it has written.
    pub(super) pages_written: usize,
    /// Its writes and flushes that failed.
    pub(super) failures: u8,
    /// Whether it carries out its transfers itself, even on a disk that has a queue.
    pub(super) stays_inline: bool,
    /// Why it has failed, if that is not the device's error or `Error::Busy`.
    pub refusal: Option<Refusal>,
    /// The pages of the writes that it has left to the queue.
    pub(super) pages_started: usize,
}

impl Call {
    pub(super) fn is_nested(&self) -> bool {
        self.hints.contains(Hints::NESTED)
    }

    pub(super) fn refuse(&mut self, refusal: Refusal) -> Step {
        self.refusal = Some(refusal);
        Step::Fail
    }

    pub(super) fn may_do_io(&self) -> bool {
        self.max_run != 0 && self.failures < MAX_FAILURES
    }

    /// The most pages in its next transfer on a disk, and those in that disk's largest.
    pub(super) fn run_limits<C: Config>(&self, turn: &Turn<C>, disk: u8) -> (usize, usize) {
        let largest = turn.shared.largest_transfer(disk);
        (largest.min(MAX_RUN).min(self.max_run.into()), largest)
    }

    /// Waits until the frame has none of `obstacles`, and the calls in front have had their turns.
    pub(super) fn queue_for<C: Config>(
        &mut self,
        turn: &mut Turn<C>,
        frame: usize,
        obstacles: Flags,
    ) -> Step {
        let must_sleep = turn.state.waits.queue_for(turn.pool, &mut self.waiter, frame, obstacles);
        if !must_sleep {
            Step::Again
        } else if turn.tags().is_some() && turn.pool.flags(frame).contains(Flags::QUEUED) {
            self.await_queue(turn)
        } else {
            Step::Sleep
        }
    }

    /// Sleeps until a queued transfer ends, unless one has since this turn began.
    pub(super) fn await_queue<C: Config>(&mut self, turn: &Turn<C>) -> Step {
        self.waiter.prepare_to_sleep(turn.pool, QUEUE_CHANNEL);
        // A completion wakes after it has posted. So if its wake has been counted, its post is seen here.
        let has_news = turn.shared.port.get().is_some_and(|port| !port.inbox.completed.is_empty());
        if has_news { Step::Again } else { Step::Sleep }
    }

    /// Waits for any frame.
    pub(super) fn starve<C: Config>(&mut self, turn: &mut Turn<C>) -> Step {
        turn.state.waits.starve(&mut self.waiter);
        Step::Pause
    }
}
