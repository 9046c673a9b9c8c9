//! Taking a range of pages out of the cache: invalidation, discarding and truncation.

use super::place::Place;
use super::{Call, Config, Operation, Revoke, STRIDE, Step, Turn};
use crate::PageId;
use crate::frame::Flags;
use crate::page::Span;
use crate::policy::Frames;

/// How far it has got.
#[derive(Clone, Copy)]
enum Cursor {
    /// It is to begin at the first of the object's frames.
    Start,
    /// At this frame in the object's list, as long as that holds the page of this index.
    Listed(usize, u64),
    /// At this index.
    Index(u64),
    End,
}

/// Drops some pages of one object. It walks the object's frames, but if they prove to be more than
/// the indices in the range, it looks those up instead.
pub(crate) struct DropPages {
    span: Span,
    drops_changes: bool,
    cursor: Cursor,
    /// The frames that it may yet walk.
    walk_left: u64,
    /// The steps in one turn. It doubles when a walk must begin again, so that one ends.
    stride: usize,
    /// The pages that stayed, because they were dirty or in use.
    pub kept: usize,
}

impl DropPages {
    pub fn new(span: Span, drops_changes: bool) -> Self {
        let walk_left = span.last.index - span.first.index;
        Self { span, drops_changes, cursor: Cursor::Start, walk_left, stride: STRIDE, kept: 0 }
    }
}

impl<'c, 'm, C: Config> Operation<'c, 'm, C> for DropPages {
    fn advance(&mut self, turn: &mut Turn<'_, 'c, 'm, C>, call: &mut Call<'c, 'm, C>) -> Step {
        let (engine, Span { first, last }) = (turn.engine, self.span);
        let listed = |frame: Option<usize>| {
            frame.map_or(Cursor::End, |frame| {
                Cursor::Listed(frame, engine.frame(frame).page().index)
            })
        };
        for _ in 0..self.stride {
            let (frame, next) = match self.cursor {
                Cursor::End => {
                    if self.drops_changes {
                        turn.state.errors.forget(self.span);
                    }
                    return Step::Done;
                }
                Cursor::Start | Cursor::Listed(..) if self.walk_left == 0 => {
                    self.kept = 0;
                    (None, Cursor::Index(first.index))
                }
                Cursor::Start => {
                    (None, listed(turn.state.objects.first(&engine.table, first.object)))
                }
                Cursor::Listed(frame, index) => {
                    let page = PageId { index, ..first };
                    self.walk_left -= 1;
                    if turn.flags(frame).contains(Flags::HASHED) && turn.page_in(frame) == page {
                        (
                            self.span.contains(page).then_some(frame),
                            listed(turn.state.objects.next(frame)),
                        )
                    } else {
                        (self.kept, self.stride) = (0, self.stride.saturating_mul(2));
                        (None, Cursor::Start)
                    }
                }
                Cursor::Index(index) => {
                    let next =
                        if index == last.index { Cursor::End } else { Cursor::Index(index + 1) };
                    (engine.table.find(PageId { index, ..first }), next)
                }
            };
            let step = match frame {
                Some(frame) if self.drops_changes => turn.discard(frame, call),
                Some(frame) => turn.invalidate(frame, &mut self.kept),
                None => Step::Done,
            };
            if step != Step::Done {
                return step;
            }
            self.cursor = next;
        }
        Step::Again
    }
}

impl<'c, 'm, C: Config> Turn<'_, 'c, 'm, C> {
    /// Frees a frame if that loses nothing and disturbs no guard or pin.
    fn invalidate(&mut self, frame: usize, kept: &mut usize) -> Step {
        if self.is_mapped(frame) && !self.is_dirty(frame) && !self.engine.pins[frame].any() {
            self.revoke(frame, Revoke::Everything);
            return Step::Again;
        }
        if !self.is_dirty(frame) && self.try_seize(frame) {
            if !self.is_dirty(frame) && !self.is_mapped(frame) && self.try_record_risk(frame) {
                self.free(frame);
                return Step::Done;
            }
            // Waiters enrol under the lock, which we hold, so there are none.
            let _ = self.word(frame).give_up(Flags::EXCLUSIVE);
        }
        *kept += 1;
        Step::Done
    }

    /// Forgets a page and its changes. A frame that is in use loses its page at once, and is reused
    /// when its guards and pins are gone.
    fn discard(&mut self, frame: usize, call: &mut Call<'c, 'm, C>) -> Step {
        if self.flags(frame).contains(Flags::WRITING) {
            // The caller may be about to give the page's blocks to another file.
            return self.queue_for(&mut call.waiter, frame, Flags::WRITING);
        }
        if self.is_unsettled(frame) {
            return Step::Pause;
        }
        if self.is_mapped(frame) && !self.revoke(frame, Revoke::Everything) {
            return Step::Again;
        }
        self.dismiss_waiters(frame);
        if self.try_seize(frame) {
            self.free(frame);
        } else {
            self.unhash(frame);
            // `DIRTY` stays, because it keeps a writer from filing the frame a second time.
            self.word(frame).remove(Flags::HASHED | Flags::FAILED | Flags::UNADMITTED);
            self.move_to(frame, Place::Parked);
        }
        Step::Done
    }
}
