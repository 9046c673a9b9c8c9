//! Taking a range of pages out of the cache: invalidation, discarding and truncation.

use super::moves;
use crate::PageId;
use crate::engine::call::{Call, Operation, Step};
use crate::engine::parts::{MappingHooks, Place, Revoke};
use crate::engine::tuning::STRIDE;
use crate::engine::turn::{Config, Turn};
use crate::frame::Flags;
use crate::page::{SWAP, Span};

/// How far a pass has got.
#[derive(Clone, Copy)]
enum Cursor {
    Start,
    /// At this frame in the object's list, as long as that holds the page of this index.
    Listed(usize, u64),
    /// At this index.
    Index(u64),
    End,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    /// Comes before `Invalidate`, so that one shootdown covers many pages.
    Unmap,
    Invalidate,
    Discard,
}

/// Drops some pages of one object. It walks the object's frames, but if they prove to be more than
/// the indices that it may have in the range, it looks those up instead.
pub(crate) struct DropPages {
    span: Span,
    pass: Pass,
    cursor: Cursor,
    /// The highest index that it need look at, and the frames that it may yet walk.
    last: u64,
    walk_left: u64,
    /// The steps in one turn. It doubles when a walk must begin again, so that one ends.
    stride: usize,
    /// `Objects::arrivals` when the pass began.
    arrivals: u64,
    /// The pages that stayed, because they were dirty or in use.
    pub kept: usize,
}

impl DropPages {
    pub fn new(span: Span, drops_changes: bool) -> Self {
        let pass = if drops_changes { Pass::Discard } else { Pass::Unmap };
        Self {
            span,
            pass,
            cursor: Cursor::Start,
            last: 0,
            walk_left: 0,
            stride: STRIDE,
            arrivals: 0,
            kept: 0,
        }
    }

    /// The frame at the cursor, if its page is in the range, and where the cursor goes next.
    fn look<C: Config>(&mut self, turn: &mut Turn<C>) -> (Option<usize>, Cursor) {
        let (pool, objects, first) = (turn.pool, &mut turn.state.objects, self.span.first);
        let listed = |frame: Option<usize>| {
            frame.map_or(Cursor::End, |it| Cursor::Listed(it, pool.page(it).index))
        };
        match self.cursor {
            Cursor::Start => {
                self.last = self.span.last.index.min(objects.top(&pool.table, first.object));
                let head =
                    objects.first(&pool.table, first.object).filter(|_| first.index <= self.last);
                (self.walk_left, self.arrivals, self.kept) =
                    (self.last.wrapping_sub(first.index), objects.arrivals(), 0);
                (None, listed(head))
            }
            Cursor::Listed(..) if self.walk_left == 0 => {
                self.kept = 0;
                (None, Cursor::Index(first.index))
            }
            Cursor::Listed(frame, index) => {
                let page = PageId { index, ..first };
                if !pool.flags(frame).contains(Flags::HASHED) || pool.page(frame) != page {
                    (self.kept, self.stride) = (0, self.stride.saturating_mul(2));
                    return (None, listed(objects.first(&pool.table, first.object)));
                }
                self.walk_left -= 1;
                (self.span.contains(page).then_some(frame), listed(objects.next(frame)))
            }
            Cursor::Index(index) => {
                let next = if index == self.last { Cursor::End } else { Cursor::Index(index + 1) };
                (pool.table.find(PageId { index, ..first }), next)
            }
            Cursor::End => (None, Cursor::End),
        }
    }

    fn end_discard<C: Config>(&self, turn: &mut Turn<C>) {
        let Span { first, last } = self.span;
        turn.state.changes.forget_errors(self.span);
        // A page that came in meanwhile may lie in the range.
        if last.index == u64::MAX && self.arrivals == turn.state.objects.arrivals() {
            turn.state.objects.lower_top(&turn.pool.table, first.before(1).unwrap_or(first));
        }
    }
}

impl<C: Config> Operation<'_, C> for DropPages {
    fn advance(&mut self, turn: &mut Turn<C>, call: &mut Call) -> Step {
        if self.pass == Pass::Unmap && !C::Mappings::CAN_MAP {
            self.pass = Pass::Invalidate;
        }
        for _ in 0..self.stride {
            if self.pass == Pass::Discard && matches!(self.cursor, Cursor::Start) {
                match punch_first(turn, call, self.span) {
                    Some(Step::Done) => continue,
                    Some(step) => return step,
                    None => {}
                }
            }
            let (frame, next) = self.look(turn);
            let step = frame.map_or(Step::Done, |frame| match self.pass {
                Pass::Discard => discard(turn, call, frame),
                _ => invalidate(turn, frame, self.pass, &mut self.kept),
            });
            if step != Step::Done {
                return step;
            }
            self.cursor = next;
            match (next, self.pass) {
                (Cursor::End, Pass::Unmap) => {
                    (self.pass, self.cursor) = (Pass::Invalidate, Cursor::Start);
                    return Step::Again;
                }
                (Cursor::End, Pass::Invalidate) => return Step::Done,
                (Cursor::End, Pass::Discard) => {
                    self.end_discard(turn);
                    return Step::Done;
                }
                _ => {}
            }
        }
        Step::Again
    }
}

/// Makes a hole of the first page that an object in memory has in `span`. `None` means that it has none.
///
/// The page's frame goes in the same turn as its place in swap. Otherwise a read in flight could bring it
/// the bytes of that place's next owner.
fn punch_first<C: Config>(turn: &mut Turn<C>, call: &mut Call, span: Span) -> Option<Step> {
    let pages = turn.anonymous_mut().filter(|_| span.first.object != SWAP)?;
    let (page, entry) = pages.first_filled(span.first, span.last.index)?;
    let step = turn.pool.table.find(page).map_or(Step::Done, |frame| discard(turn, call, frame));
    if step == Step::Done {
        turn.anonymous_mut()?.remove(entry);
    }
    Some(step)
}

/// Frees a frame if that loses nothing and disturbs no guard or pin.
fn invalidate<C: Config>(turn: &mut Turn<C>, frame: usize, pass: Pass, kept: &mut usize) -> Step {
    let is_dirty = turn.pool.flags(frame).intersects(Flags::UNWRITTEN);
    if turn.is_mapped(frame) && !is_dirty && !turn.pool.is_pinned(frame) {
        let may_go_on = turn.revoke(frame, Revoke::Everything) && pass == Pass::Unmap;
        return if may_go_on { Step::Done } else { Step::Again };
    }
    if pass == Pass::Invalidate && !is_dirty && moves::try_seize(turn, frame) {
        if moves::try_let_go(turn, frame) {
            moves::free(turn, frame);
            return Step::Done;
        }
        turn.pool.word(frame).undo_take(Flags::EXCLUSIVE);
    }
    *kept += 1;
    Step::Done
}

/// Makes a page that no program has mapped the next to go, or evicts it now if it is anonymous and in swap.
pub(crate) fn push_out<C: Config>(turn: &mut Turn<C>, frame: usize) {
    let is_free_to_go = matches!(
        turn.places().of(frame),
        Place::Policy | Place::Arriving | Place::Inactive | Place::ReadAhead
    );
    if !is_free_to_go || turn.is_mapped(frame) {
        return;
    }
    turn.state.residency.put_first_to_go(turn.pool, frame);
    if turn.is_anonymous(frame) && turn.pool.flags(frame).intersects(Flags::UNWRITTEN) {
        moves::note_change(turn, frame);
        turn.move_to(frame, Place::Unbacked);
    } else if turn.is_anonymous(frame) {
        invalidate(turn, frame, Pass::Invalidate, &mut 0);
    }
}

/// Discards a page, unless that would have to wait.
pub(crate) fn try_discard<C: Config>(turn: &mut Turn<C>, page: PageId) -> bool {
    let Some(frame) = turn.pool.table.find(page) else { return true };
    let is_busy = turn.pool.flags(frame).intersects(Flags::WRITING | Flags::QUEUED);
    !is_busy && !turn.is_unsettled(frame) && forget(turn, frame) == Step::Done
}

/// Forgets a page and its changes. A frame that is in use loses its page at once, and is reused
/// when its guards and pins are gone.
fn discard<C: Config>(turn: &mut Turn<C>, call: &mut Call, frame: usize) -> Step {
    if turn.pool.flags(frame).intersects(Flags::WRITING | Flags::QUEUED) {
        // The caller may be about to give the page's blocks to another file, or to free its inode.
        return call.queue_for(turn, frame, Flags::WRITING | Flags::QUEUED);
    } else if turn.is_unsettled(frame) {
        return Step::Pause;
    }
    forget(turn, frame)
}

fn forget<C: Config>(turn: &mut Turn<C>, frame: usize) -> Step {
    if turn.is_mapped(frame) && !turn.revoke(frame, Revoke::Everything) {
        return Step::Again;
    }
    turn.state.waits.dismiss(turn.pool, frame);
    if moves::try_seize(turn, frame) {
        moves::free(turn, frame);
    } else {
        moves::unname(turn, frame);
        turn.pool.word(frame).remove(Flags::HASHED | Flags::UNADMITTED);
        moves::park(turn, frame);
    }
    Step::Done
}
