//! Writing the pages that a caller names: a span of them, or the one under its guard (rule 5).

use core::marker::PhantomData;

use super::{queue, write};
use crate::engine::call::{Call, Operation, Step};
use crate::engine::parts::{Classes, Kind, Scan};
use crate::engine::turn::{Config, Turn};
use crate::frame::{Flags, Pool, WriteGuard};
use crate::page::Span;
use crate::{Error, PageId};

/// Each goes through all the disks that are concerned.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// The caller's pages, with nothing after.
    WriteBack,
    /// The caller's pages, but for those that the device has changed.
    Ordinary,
    /// All that the device has changed. The writes so far, and earlier ones, may have changed the pages
    /// that lead to their blocks.
    Nested,
    Flush,
}

/// Writes, in order, the pages of a span that were dirty when it began: all of them, even if some fail. It
/// waits for those that are under a guard, or that somebody else is writing. A `sync` then flushes.
pub(crate) struct Fsync {
    /// The pages that the caller named, and their disk, unless they are on all.
    span: Option<Span>,
    only_disk: Option<u8>,
    phase: Phase,
    disk: u8,
    /// Where it goes on in this phase and disk.
    next: Option<PageId>,
    /// The epoch that this phase owes, or the number of this disk's flush that it needs.
    goal: Option<u32>,
    /// The flushes of its disks that had failed when it began.
    failed_flushes: Option<u32>,
    /// Whether this phase has queued writes. It then goes through its pages again, to wait for those.
    has_queued: bool,
    /// The worst that it has found beside its own errors.
    finding: Option<Error<()>>,
}

impl Fsync {
    /// For some pages on one disk. Without a disk it is for all pages.
    pub fn new(span: Option<Span>, only_disk: Option<u8>) -> Self {
        Self {
            span,
            only_disk,
            phase: Phase::Ordinary,
            disk: only_disk.unwrap_or(0),
            next: span.map(|_| PageId::default()),
            goal: None,
            failed_flushes: None,
            has_queued: false,
            finding: None,
        }
    }

    pub fn without_flush(span: Option<Span>, disk: u8) -> Self {
        Self { phase: Phase::WriteBack, ..Self::new(span, Some(disk)) }
    }

    /// What the caller must return, given the `result` of running this.
    pub fn verdict<E>(&self, result: Result<(), Error<E>>) -> Result<(), Error<E>> {
        match self.finding {
            Some(Error::Lost { object, first, last }) => Err(Error::Lost { object, first, last }),
            Some(Error::Earlier(page)) => result.and(Err(Error::Earlier(page))),
            Some(Error::HeldBack(page)) => result.and(Err(Error::HeldBack(page))),
            _ => result,
        }
    }

    fn write<C: Config>(&mut self, turn: &mut Turn<C>, call: &mut Call) -> Step {
        let epoch = *self.goal.get_or_insert_with(|| turn.state.changes.end_epoch());
        let (classes, span) = match self.phase {
            Phase::Nested => (Classes::NESTED, Some(Span::ALL)),
            Phase::Ordinary => (Classes::ORDINARY, self.span),
            _ => (Classes::ALL, self.span),
        };
        let (Some(first), Some(span)) = (self.next, span) else { return Step::Done };
        let rest = Span { first: first.max(span.first), ..span };
        let (pool, changes) = (turn.pool, &turn.state.changes);
        let is_starting = queue::serves(turn, call, self.disk);
        let scan = changes.scan(pool, (self.disk, classes), &rest, &mut |frame| {
            let (is_owed, is_held_back) =
                (changes.was_dirty_in(frame, epoch), pool.is_held_back(frame));
            if is_owed
                && is_held_back
                && self.span.is_some_and(|span| span.contains(pool.page(frame)))
            {
                self.finding.get_or_insert(Error::HeldBack(pool.page(frame)));
            }
            let is_started = is_starting && is_owed && pool.flags(frame).contains(Flags::QUEUED);
            self.has_queued |= is_started;
            is_owed && !is_held_back && !is_started
        });
        let (Scan::Found(frame) | Scan::Paused(frame)) = scan else { return Step::Done };
        let rest = Span { first: pool.page(frame), ..rest };
        self.next = Some(rest.first);
        if scan == Scan::Paused(frame) {
            return Step::Again;
        } else if turn.is_unsettled(frame) {
            return Step::Pause;
        } else if pool.flags(frame).intersects(Flags::BUSY)
            || turn.state.waits.is_behind(&call.waiter, frame)
        {
            return call.queue_for(turn, frame, Flags::BUSY);
        } else if queue::is_full(turn, call, self.disk) {
            return call.await_queue(turn);
        }
        let (step, run) = (write::start(turn, call, frame, &rest, false), &call.transfer);
        self.has_queued |= run.tag.is_some();
        if run.kind == Kind::Write {
            self.next = run.page_at(run.len() - 1).successor();
        }
        step
    }

    /// Makes every write that the disk has finished durable. It waits for two flushes at most.
    fn flush<C: Config>(&mut self, turn: &mut Turn<C>, call: &mut Call) -> Step {
        let needed = *self.goal.get_or_insert(turn.state.changes.needed_flush(self.disk));
        if turn.state.changes.has_flush_ended(self.disk, needed) {
            self.goal = None;
            return Step::Done;
        }
        write::try_flush(turn, call, self.disk).unwrap_or_else(|| {
            *turn.state.transfers.flush_waiters(self.disk) = true;
            call.waiter.prepare_to_sleep(turn.pool, 0);
            Step::Sleep
        })
    }

    /// Takes in what has gone wrong for others. A flush that failed has made pages dirty again, perhaps
    /// where this had already been.
    fn conclude<C: Config>(&mut self, turn: &mut Turn<C>, has_flush_failed: bool) {
        match turn.state.changes.report(self.span, self.only_disk) {
            (Some(Span { first, last }), _) => {
                self.finding = Some(Error::Lost {
                    object: first.object,
                    first: first.index,
                    last: last.index,
                });
            }
            (None, failure) if failure.is_some() || has_flush_failed => {
                self.finding = Some(Error::Earlier(failure))
            }
            _ => {}
        }
    }
}

impl<C: Config> Operation<'_, C> for Fsync {
    fn advance(&mut self, turn: &mut Turn<C>, call: &mut Call) -> Step {
        let (first, last) =
            self.only_disk.map_or((0, turn.shared.disks() - 1), |disk| (disk, disk));
        let failed_flushes = turn.state.changes.failed_flushes(first..=last);
        let has_flush_failed = *self.failed_flushes.get_or_insert(failed_flushes) != failed_flushes;
        loop {
            match if self.phase == Phase::Flush {
                self.flush(turn, call)
            } else {
                self.write(turn, call)
            } {
                Step::Done => self.next = Some(PageId::default()),
                step => return step,
            }
            if self.disk != last {
                self.disk += 1;
                continue;
            }
            self.disk = first;
            // After a pass that used the queue, another writes through the `Device` what that has failed to,
            // and so gets the device's own error.
            call.stays_inline = core::mem::take(&mut self.has_queued);
            if call.stays_inline {
                continue;
            }
            self.goal = None;
            self.phase = match self.phase {
                Phase::Ordinary => Phase::Nested,
                Phase::Nested => Phase::Flush,
                Phase::Flush => break self.conclude(turn, has_flush_failed),
                Phase::WriteBack => break,
            };
        }
        if call.failures == 0 { Step::Done } else { Step::Fail }
    }
}

/// Writes the page under an exclusive guard, if it is dirty.
pub(crate) struct WriteGuarded<'g> {
    frame: usize,
    /// The guard's holder must not change the bytes under the device.
    guard: PhantomData<&'g mut ()>,
}

impl<'g> WriteGuarded<'g> {
    /// Another cache's guard is refused.
    pub fn new<E>(pool: &Pool, guard: &'g mut WriteGuard<'_>) -> Result<Self, Error<E>> {
        let is_ours = pool
            .table
            .frames
            .get(guard.number)
            .is_some_and(|ours| core::ptr::eq(ours, guard.frame));
        // SAFETY: the guard holds the frame, and is borrowed for as long as we live.
        is_ours
            .then(|| unsafe { Self::of_frame(guard.number) })
            .ok_or(Error::OutOfRange(guard.page()))
    }

    /// # Safety
    ///
    /// The caller holds the frame's `EXCLUSIVE` through a guard, and leaves its bytes alone until the
    /// call that runs this is dropped.
    pub unsafe fn of_frame(frame: usize) -> Self {
        Self { frame, guard: PhantomData }
    }
}

impl<C: Config> Operation<'_, C> for WriteGuarded<'_> {
    fn advance(&mut self, turn: &mut Turn<C>, call: &mut Call) -> Step {
        // A future that was forgotten may have left it `WRITING`.
        let flags = turn.pool.flags(self.frame);
        if call.failures > 0 || flags.contains(Flags::HASHED | Flags::WRITING) {
            Step::Fail
        } else if flags.contains(Flags::HASHED | Flags::DIRTY) && !turn.is_anonymous(self.frame) {
            turn.pool.word(self.frame).insert(Flags::WRITING);
            write::begin(turn, call, Kind::Write, self.frame);
            Step::Transfer
        } else {
            Step::Done
        }
    }
}
