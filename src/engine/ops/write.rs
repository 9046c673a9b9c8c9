//! Beginning the transfers that write: a run of dirty pages, the trim of a last page, and a flush.

use super::{moves, queue};
use crate::PageId;
use crate::engine::call::{Call, Step};
use crate::engine::parts::{Classes, Kind, MappingHooks, Revoke, Scan};
use crate::engine::turn::{Config, Turn};
use crate::frame::Flags;
use crate::page::Span;

/// Whether the page is dirty, and `start` is likely to succeed.
pub(super) fn is_writable<C: Config>(turn: &Turn<C>, frame: usize) -> bool {
    turn.pool.is_writable(frame) && !turn.is_unsettled(frame)
}

/// Looks a little way through some of a disk's dirty pages, for one that can be written now.
pub(super) fn scan<C: Config>(turn: &Turn<C>, pages: (u8, Classes), span: &Span) -> Scan {
    turn.state.changes.scan(turn.pool, pages, span, &mut |frame| is_writable(turn, frame))
}

/// The first of these pages that can be written now, unless very many cannot.
pub(super) fn first_writable<C: Config>(
    turn: &Turn<C>,
    pages: (u8, Classes),
    span: &Span,
) -> Option<usize> {
    if let Scan::Found(frame) = scan(turn, pages, span) { Some(frame) } else { None }
}

/// The oldest page in a disk's laundry that can be written now.
pub(super) fn next_laundry<C: Config>(turn: &mut Turn<C>, disk: u8) -> Option<usize> {
    loop {
        let frame = turn.places().laundry(disk).front()?;
        if is_writable(turn, frame) {
            return Some(frame);
        }
        moves::park(turn, frame);
    }
}

/// The oldest page that the policy wants written, and that can be.
pub(super) fn next_for_policy<C: Config>(turn: &mut Turn<C>) -> Option<usize> {
    loop {
        let frame = *turn.state.residency.policy_writes().front()? as usize;
        if is_writable(turn, frame) && !turn.state.changes.has_failed(frame) {
            return Some(frame);
        }
        turn.state.residency.policy_writes().pop_front();
    }
}

/// Moves a disk's sweep through its sound or its failed pages a little way, and round at the end. It goes
/// in order of ids, which suits a disk's head and gives each page as long as possible to be changed again.
pub(super) fn sweep<C: Config>(turn: &mut Turn<C>, disk: u8, of_failed_pages: bool) -> Scan {
    let classes = if of_failed_pages { Classes::FAILED } else { Classes::SOUND };
    let rest = Span { first: *turn.state.sweeps.cursor(disk, of_failed_pages), ..Span::ALL };
    let scan = scan(turn, (disk, classes), &rest);
    *turn.state.sweeps.cursor(disk, of_failed_pages) = match scan {
        Scan::Found(frame) | Scan::Paused(frame) => turn.pool.page(frame),
        Scan::Ended => PageId::default(),
    };
    scan
}

/// The next page of a sweep, which may first have to go round.
pub(super) fn next_in_sweep<C: Config>(
    turn: &mut Turn<C>,
    disk: u8,
    of_failed_pages: bool,
) -> Option<usize> {
    (0..2).find_map(|_| match sweep(turn, disk, of_failed_pages) {
        Scan::Found(frame) => Some(frame),
        Scan::Paused(_) | Scan::Ended => None,
    })
}

/// `start`, for the page that a sweep has found. The sweep goes on after the run.
pub(super) fn start_in_sweep<C: Config>(turn: &mut Turn<C>, call: &mut Call, frame: usize) -> Step {
    let (step, write) = (start(turn, call, frame, &Span::ALL, false), &call.transfer);
    if write.kind == Kind::Write {
        let cursor = turn.state.sweeps.cursor(write.disk, turn.state.changes.has_failed(frame));
        *cursor = write.page_at(write.len() - 1).successor().unwrap_or_default();
    }
    step
}

/// Begins to write a dirty page with its dirty neighbours within `bounds`, or asks for another turn. If it
/// `evicts`, the page is evicted once it is written, whoever wants it meanwhile.
#[inline(never)]
pub(super) fn start<C: Config>(
    turn: &mut Turn<C>,
    call: &mut Call,
    frame: usize,
    bounds: &Span,
    evicts: bool,
) -> Step {
    // Programs must not change a page under the device. One shootdown covers the whole run.
    let must_protect =
        C::Mappings::CAN_MAP && turn.pool.flags(frame).contains(Flags::MAPPED_WRITABLE);
    if must_protect {
        match end_mapped_writes(turn, call, frame) {
            Step::Again => {}
            step => return step,
        }
    } else if try_take(turn, frame, if evicts { Flags::EXCLUSIVE } else { Flags::empty() }) {
        begin(turn, call, Kind::Write, frame);
        call.transfer.evicts = evicts;
    } else {
        return Step::Again;
    }
    let (most, block) = call.run_limits(turn, turn.pool.disk(frame));
    let (in_block, mut len) = (remainder(turn.pool.page(frame).index, block), 1);
    for (step, to_edge) in [(-1, in_block), (1, block - 1 - in_block)] {
        let mut edge = frame;
        for _ in 0..to_edge.min(most - len) {
            let Some(next) = writable_neighbour(turn, edge, step, bounds) else { break };
            if must_protect {
                if turn.pool.flags(next).contains(Flags::MAPPED_WRITABLE) {
                    turn.revoke(next, Revoke::Writing);
                }
            } else if !try_take(turn, next, Flags::empty()) {
                break;
            } else if step < 0 {
                call.transfer.push_front(next);
            } else {
                call.transfer.push(next);
            }
            (edge, len) = (next, len + 1);
        }
    }
    if must_protect {
        return Step::Again;
    }
    // A page that has failed is tried where its error has somebody to go to.
    if !evicts && !turn.state.changes.has_failed(frame) {
        queue::try_tag(turn, call);
    }
    Step::Transfer
}

/// `index % block`, a bit at a time where that spares a small core the code of a 64-bit division.
fn remainder(index: u64, block: usize) -> usize {
    if usize::BITS == u64::BITS {
        return index as usize % block;
    }
    let shifted_in = |rest: u64, bit| 2 * rest + (index >> bit & 1);
    let reduced = |rest: u64| rest.checked_sub(block as u64).unwrap_or(rest);
    (0..u64::BITS).rev().fold(0, |rest, bit| reduced(shifted_in(rest, bit))) as usize
}

/// The page one `step` from that in `frame`, if they can go in one request.
fn writable_neighbour<C: Config>(
    turn: &Turn<C>,
    frame: usize,
    step: i64,
    bounds: &Span,
) -> Option<usize> {
    let page = turn.pool.page(frame);
    let page = PageId { index: page.index.checked_add_signed(step)?, ..page };
    let next = turn.pool.table.find(page).filter(|_| bounds.contains(page))?;
    (turn.state.changes.are_alike(frame, next) && is_writable(turn, next)).then_some(next)
}

/// Marks a dirty page `WRITING`, and `also`.
fn try_take<C: Config>(turn: &mut Turn<C>, frame: usize, also: Flags) -> bool {
    let allows = |flags: Flags| {
        flags.is_hashed_without(Flags::MAPPED_WRITABLE) && flags.contains(Flags::DIRTY)
    };
    if turn.pool.word(frame).try_take(Flags::WRITING | also, allows).is_none() {
        return false;
    }
    // Asked only now, because a writer may have come and gone since the last look.
    let is_held_back = turn.pool.is_held_back(frame);
    if is_held_back {
        turn.pool.word(frame).undo_take(Flags::WRITING | also);
    }
    !is_held_back
}

/// Begins a write or a trim with a frame that the caller has marked `WRITING`.
pub(super) fn begin<C: Config>(turn: &mut Turn<C>, call: &mut Call, kind: Kind, frame: usize) {
    let disk = turn.pool.disk(frame);
    moves::note_change(turn, frame);
    call.transfer.begin(kind, disk, turn.pool.page(frame), 0);
    call.transfer.push(frame);
    call.transfer.failed_flushes = turn.state.changes.failed_flushes(disk..=disk);
    turn.state.transfers.begin_write(disk);
}

/// The next step towards letting guards and the device have a frame that is `MAPPED_WRITABLE`.
///
/// What programs stored past the object's end must be zeroed first. Only the device knows where
/// that is by now, and it cannot be asked under the lock.
pub(super) fn end_mapped_writes<C: Config>(
    turn: &mut Turn<C>,
    call: &mut Call,
    frame: usize,
) -> Step {
    let spaces = &turn.state.spaces;
    if !C::Mappings::has_tail(spaces, frame) || !C::Mappings::is_protected(spaces, frame) {
        turn.revoke(frame, Revoke::Writing);
        Step::Again
    } else if turn.pool.word(frame).try_take(Flags::WRITING, |_| true).is_some() {
        begin(turn, call, Kind::Trim, frame);
        Step::Transfer
    } else {
        Step::Pause
    }
}

/// Begins to flush a disk, unless somebody is flushing it.
pub(super) fn try_flush<C: Config>(turn: &mut Turn<C>, call: &mut Call, disk: u8) -> Option<Step> {
    turn.state.changes.try_begin_flush(disk).then(|| {
        call.transfer.begin(Kind::Flush, disk, PageId::default(), 0);
        Step::Transfer
    })
}

/// `try_flush`, for a victim in `Place::Unflushed`.
pub(super) fn try_flush_for<C: Config>(
    turn: &mut Turn<C>,
    call: &mut Call,
    frame: usize,
) -> Option<Step> {
    if turn.state.changes.is_unflushed(frame) {
        return try_flush(turn, call, turn.pool.disk(frame));
    }
    moves::put_back(turn, frame);
    Some(Step::Done)
}
