//! What can happen to one frame, with every part kept in step.

use super::read_ahead;
use crate::engine::parts::Place;
use crate::engine::turn::{Config, Turn};
use crate::frame::{Flags, PinKind};
use crate::{Hints, Request};

/// Marks a frame that nobody uses, waits for or has in a TLB `EXCLUSIVE`.
pub(super) fn try_seize<C: Config>(turn: &Turn<C>, frame: usize) -> bool {
    !turn.is_unsettled(frame) && turn.pool.try_seize(frame)
}

/// Puts a page that the device lacks among the dirty ones. Whoever takes a frame that a writer may just
/// have had calls it, rather than wait for that writer's notice.
pub(crate) fn note_change<C: Config>(turn: &mut Turn<C>, frame: usize) {
    if turn.is_anonymous(frame) {
        return note_unbacked(turn, frame);
    }
    turn.state.changes.note_dirty(turn.pool, frame, turn.shared.clock());
    turn.state.residency.recount(turn.pool, frame);
}

/// An anonymous page that has changed, or may, gives up its place in swap.
fn note_unbacked<C: Config>(turn: &mut Turn<C>, frame: usize) {
    let (flags, page) = (turn.pool.flags(frame), turn.pool.page(frame));
    if flags.contains(Flags::HASHED)
        && flags.intersects(Flags::UNWRITTEN)
        && turn.state.changes.note_unbacked(frame)
    {
        turn.pool.word(frame).insert(Flags::DIRTY);
        turn.anonymous_mut().into_iter().for_each(|pages| pages.set_place(page, None));
        // With no swap it can never be evicted, so no search need pass over it.
        if turn.shared.swap_size() == 0
            && matches!(turn.places().of(frame), Place::Policy | Place::Arriving)
        {
            turn.move_to(frame, Place::Unbacked);
        }
    }
}

/// Tells the policy of a hit, if it has the page.
#[inline]
pub(crate) fn touch<C: Config>(turn: &mut Turn<C>, frame: usize, priority: u8) {
    let (residency, mut host) = turn.residency();
    residency.touch(&mut host, frame, priority);
}

/// Sets aside a frame that is busy.
pub(super) fn park<C: Config>(turn: &mut Turn<C>, frame: usize) {
    turn.move_to(frame, if turn.pool.is_pinned(frame) { Place::Pinned } else { Place::Parked });
}

/// Lets the search for victims see a page again, unless it has failed or is pinned.
pub(super) fn put_back<C: Config>(turn: &mut Turn<C>, frame: usize) {
    if turn.state.changes.has_failed(frame) {
        turn.move_to(frame, Place::Failed);
    } else if turn.pool.is_pinned(frame) {
        turn.move_to(frame, Place::Pinned);
    } else if turn.pool.flags(frame).contains(Flags::UNADMITTED) {
        turn.state.residency.put_first_to_go(turn.pool, frame);
    } else {
        turn.state.residency.admit_soon(turn.pool, frame, None);
    }
}

/// `put_back`, if a write or a shootdown was all that kept the page away.
pub(super) fn end_cleaning<C: Config>(turn: &mut Turn<C>, frame: usize) {
    let flags = turn.pool.flags(frame);
    let is_over = match turn.places().of(frame) {
        Place::Cleaning => !flags.contains(Flags::WRITING) && !turn.is_unsettled(frame),
        Place::Laundry | Place::Unbacked => !flags.intersects(Flags::UNWRITTEN),
        Place::Failed => !turn.state.changes.has_failed(frame),
        Place::Unflushed => !turn.state.changes.is_unflushed(frame),
        _ => false,
    };
    if is_over {
        put_back(turn, frame);
    }
}

/// Takes in that a frame has gained or lost pins.
pub(crate) fn note_pins<C: Config>(turn: &mut Turn<C>, frame: usize) {
    // A write in flight would make the page clean, so `retire` looks for itself.
    let flags = turn.pool.flags(frame);
    let is_changed = !flags.contains(Flags::WRITING)
        && turn.pool.take_written(frame)
        && flags.contains(Flags::HASHED);
    if is_changed {
        turn.pool.word(frame).insert(Flags::DIRTY);
    }
    if is_changed || turn.state.changes.is_dirty(frame) {
        note_change(turn, frame);
    }
    match (turn.places().of(frame), turn.pool.is_pinned(frame)) {
        (
            Place::Policy
            | Place::Arriving
            | Place::Inactive
            | Place::Laundry
            | Place::Unbacked
            | Place::Parked,
            true,
        ) => park(turn, frame),
        (Place::Pinned, false) if turn.pool.flags(frame).contains(Flags::HASHED) => {
            put_back(turn, frame)
        }
        (Place::Pinned, false) if try_seize(turn, frame) => free(turn, frame),
        (Place::Pinned, false) => park(turn, frame),
        _ => {}
    }
}

/// Adds a plain pin, and takes the page out of the search and out of what the limits are shares of.
pub(crate) fn pin<C: Config>(turn: &mut Turn<C>, frame: usize) {
    turn.pool.pin(frame, PinKind::Plain);
    note_pins(turn, frame);
}

/// Does the bookkeeping of a hit.
pub(crate) fn use_page<C: Config>(turn: &mut Turn<C>, frame: usize, request: &Request) {
    let (flags, place) = (turn.pool.flags(frame), turn.places().of(frame));
    let is_used_once = request.hints.contains(Hints::USE_ONCE);
    if !flags.is_hashed_without(Flags::STREAMING) {
        return;
    }
    if !flags.contains(Flags::UNADMITTED) {
        if !is_used_once && turn.pool.reference(frame, request.priority) {
            touch(turn, frame, request.priority);
        }
        return;
    }
    if place == Place::ReadAhead {
        read_ahead::note_used(turn, frame, request.hints);
    }
    if !is_used_once {
        turn.pool.word(frame).remove(Flags::UNADMITTED);
        if place != Place::Pinned && !turn.state.changes.has_failed(frame) {
            turn.state.residency.admit_soon(turn.pool, frame, Some(request));
        }
    } else if matches!(place, Place::ReadAhead | Place::Inactive) {
        turn.move_to(frame, Place::Inactive);
    }
}

/// Whether the page of a seized frame may leave now. If so, it must.
#[inline]
pub(super) fn try_let_go<C: Config>(turn: &mut Turn<C>, frame: usize) -> bool {
    // The policy may have unmapped its victim after claiming it.
    !turn.pool.flags(frame).intersects(Flags::UNWRITTEN)
        && !turn.is_mapped(frame)
        && !turn.is_unsettled(frame)
        && (turn.state.changes.is_durable(frame)
            || turn.state.changes.try_record_risk(turn.pool, frame))
}

/// Evicts a seized victim if nothing must be done first. The caller then owns an empty frame.
pub(super) fn try_evict<C: Config>(turn: &mut Turn<C>, victim: usize) -> bool {
    let may_go = try_let_go(turn, victim);
    if may_go {
        turn.state.stats.evictions += 1;
        unname(turn, victim);
        turn.pool.word(victim).reset(Flags::EXCLUSIVE);
    }
    may_go
}

/// Lets go of a seized victim, which the next search will find first.
#[cold]
pub(super) fn postpone_eviction<C: Config>(turn: &mut Turn<C>, victim: usize) {
    turn.state.residency.put_first_to_go(turn.pool, victim);
    turn.pool.word(victim).undo_take(Flags::EXCLUSIVE);
}

/// Makes a frame's page unknown, and forgets its changes.
pub(super) fn unname<C: Config>(turn: &mut Turn<C>, frame: usize) {
    turn.pool.unname(frame);
    turn.state.objects.remove(&turn.pool.table, frame);
    turn.state.changes.forget(turn.pool, frame);
}

/// Frees a frame that the caller owns, with no reader and no mapping. A pin keeps it from reuse.
pub(crate) fn free<C: Config>(turn: &mut Turn<C>, frame: usize) {
    let (flags, is_pinned) = (turn.pool.flags(frame), turn.pool.is_pinned(frame));
    if flags.contains(Flags::HASHED) {
        unname(turn, frame);
    }
    turn.state.waits.dismiss(turn.pool, frame);
    let owner = if is_pinned { Flags::empty() } else { Flags::EXCLUSIVE };
    turn.pool.word(frame).reset(flags & Flags::RAW | owner);
    turn.move_to(frame, if is_pinned { Place::Pinned } else { Place::Free });
}
