//! Writing the pages that a caller names: a span of them, or the one under its guard.

use super::dirty::{Classes, Scan};
use super::{Call, Config, Engine, Operation, Step, Turn};
use crate::frame::{Flags, WriteGuard};
use crate::page::Span;
use crate::{Error, ObjectId, PageId};

/// Writes, in order, the pages of a span that were dirty when it began: all of them, even if some
/// fail. It waits for those that are under a guard, or that somebody else is writing.
pub(crate) struct WriteSpan {
    /// The pages that the caller named.
    pub(super) span: Option<Span>,
    classes: Classes,
    rest: Option<Span>,
    epoch: Option<u32>,
    /// The flushes that had failed when it began.
    pub(super) flush_errors: Option<u64>,
    /// The first page of `span` that it had to leave to a journal.
    held_back: Option<PageId>,
}

impl WriteSpan {
    pub fn new(classes: Classes, span: Option<Span>) -> Self {
        Self { span, classes, rest: span, epoch: None, flush_errors: None, held_back: None }
    }

    /// Has it write these pages next, as they are by then.
    pub fn go_on_to(&mut self, classes: Classes, span: Span) {
        (self.classes, self.rest, self.epoch) = (classes, Some(span), None);
    }

    /// Whether it has left none of the caller's pages to a journal.
    pub fn verdict<E>(&self) -> Result<(), Error<E>> {
        self.held_back.map_or(Ok(()), |page| Err(Error::HeldBack(page)))
    }
}

impl<'c, 'm, C: Config> Operation<'c, 'm, C> for WriteSpan {
    fn advance(&mut self, turn: &mut Turn<'_, 'c, 'm, C>, call: &mut Call<'c, 'm, C>) -> Step {
        self.flush_errors.get_or_insert(turn.state.stats.flush_errors);
        let epoch = *self.epoch.get_or_insert_with(|| turn.end_epoch());
        let mut is_owed = |frame| {
            let is_owed = turn.was_dirty_in(frame, epoch);
            if is_owed && turn.engine.pins[frame].hold_back() {
                let page = Some(turn.page_in(frame))
                    .filter(|&page| self.span.is_some_and(|span| span.contains(page)));
                self.held_back = self.held_back.or(page);
                return false;
            }
            is_owed
        };
        let ended = if call.failures == 0 { Step::Done } else { Step::Fail };
        let Some(rest) = &mut self.rest else { return ended };
        let frame = match turn.scan(self.classes, *rest, &mut is_owed) {
            Scan::Found(frame) => frame,
            Scan::Paused(left) => {
                *rest = left;
                return Step::Again;
            }
            Scan::Ended => return ended,
        };
        rest.first = turn.page_in(frame);
        if turn.is_unsettled(frame) {
            return Step::Pause;
        }
        if turn.flags(frame).intersects(Flags::BUSY) || turn.is_behind(&call.waiter, frame) {
            return turn.queue_for(&mut call.waiter, frame, Flags::BUSY);
        }
        let step = turn.start_write(frame, *rest, false, call);
        if step == Step::Write {
            self.rest = rest.after(call.run.last());
        }
        step
    }
}

/// Writes the page under an exclusive guard, if it is dirty.
pub(crate) struct WriteGuarded<'g> {
    frame: usize,
    /// The guard's holder must not change the bytes under the device.
    guard: core::marker::PhantomData<&'g mut ()>,
}

impl<'g> WriteGuarded<'g> {
    /// `None` means that the guard is another cache's.
    pub fn new<C: Config>(engine: &Engine<'_, C>, guard: &'g mut WriteGuard<'_>) -> Option<Self> {
        let ours = engine.table.frames.get(guard.number)?;
        // SAFETY: the guard holds the frame, and is borrowed for as long as we live.
        core::ptr::eq(ours, guard.frame).then(|| unsafe { Self::of_frame(guard.number) })
    }

    /// # Safety
    ///
    /// The caller holds the frame's `EXCLUSIVE` through a guard, and leaves its bytes alone until the
    /// call that runs this is dropped.
    pub unsafe fn of_frame(frame: usize) -> Self {
        Self { frame, guard: core::marker::PhantomData }
    }
}

impl<'c, 'm, C: Config> Operation<'c, 'm, C> for WriteGuarded<'_> {
    fn advance(&mut self, turn: &mut Turn<'_, 'c, 'm, C>, call: &mut Call<'c, 'm, C>) -> Step {
        // A future that was forgotten may have left it `WRITING`.
        let flags = turn.flags(self.frame);
        if call.failures > 0 || flags.contains(Flags::HASHED | Flags::WRITING) {
            Step::Fail
        } else if flags.contains(Flags::HASHED | Flags::DIRTY) {
            turn.word(self.frame).insert(Flags::WRITING);
            turn.begin_run(self.frame, call);
            Step::Write
        } else {
            Step::Done
        }
    }
}

impl<C: Config> Engine<'_, C> {
    /// The first object of `span` in which a `Device` has left changes of its own.
    pub fn first_nested_object(&self, span: Span) -> Option<ObjectId> {
        self.locked(|turn| turn.first_dirty(Classes::NESTED, span)).map(|(page, _)| page.object)
    }
}
