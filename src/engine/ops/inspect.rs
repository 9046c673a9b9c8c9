//! Looking at the cache: its counts, one frame, and the invariants between the parts.

use super::commit;
use crate::engine::parts::{Home, Host, Place};
use crate::engine::stats::{FrameInfo, Stats};
use crate::engine::turn::{Config, Turn};
use crate::frame::Flags;

pub(crate) fn stats<C: Config>(turn: &mut Turn<C>) -> Stats {
    Stats {
        hits: turn.state.stats.hits + turn.pool.hits(),
        dropped_hits: turn.pool.dropped_hits(),
        examined: turn.state.residency.examined(),
        capacity: turn.places().capacity(),
        resident: turn.state.objects.pages(),
        dirty: turn.state.changes.dirty(),
        unbacked: turn.state.changes.unbacked(),
        ..turn.state.stats
    }
}

pub(crate) fn frame_info<C: Config>(turn: &mut Turn<C>, frame: usize) -> FrameInfo {
    turn.residency().1.collect_references(frame);
    let flags = turn.pool.flags(frame);
    let is_hashed = flags.contains(Flags::HASHED);
    FrameInfo {
        page: is_hashed.then(|| turn.pool.page(frame)),
        references: if is_hashed { turn.pool.references(frame) } else { 0 },
        is_dirty: is_hashed && flags.intersects(Flags::UNWRITTEN),
        is_mapped: turn.is_mapped(frame),
    }
}

/// Panics if an invariant is broken. It visits every frame, and holds between any two turns.
pub(crate) fn check_invariants<C: Config>(turn: &mut Turn<C>) {
    (0..turn.pool.len()).for_each(|frame| check_frame(turn, frame));
    turn.places().check();
    turn.state.objects.check(&turn.pool.table);
    turn.state.changes.check(turn.pool);
}

fn check_frame<C: Config>(turn: &Turn<C>, frame: usize) {
    let (pool, changes) = (turn.pool, &turn.state.changes);
    let (place, flags) = (turn.places().of(frame), pool.flags(frame));
    let (is_hashed, is_dirty) = (flags.contains(Flags::HASHED), changes.is_dirty(frame));
    let is_unbacked = turn.is_anonymous(frame) && !changes.is_durable(frame);
    let fits_place = match place {
        Place::Vacant | Place::Free | Place::Taken => {
            flags - Flags::RAW == Flags::EXCLUSIVE
                && !turn.is_mapped(frame)
                && !pool.is_pinned(frame)
        }
        Place::Policy | Place::Arriving => is_hashed && !flags.contains(Flags::UNADMITTED),
        Place::Inactive | Place::ReadAhead | Place::Unflushed => {
            is_hashed && flags.contains(Flags::UNADMITTED)
        }
        Place::Cleaning => flags.contains(Flags::WRITING) || turn.is_unsettled(frame),
        Place::Laundry => is_dirty,
        Place::Unbacked => is_unbacked,
        Place::Failed => changes.has_failed(frame),
        Place::Parked | Place::Pinned => true,
        Place::Refused => false,
    };
    let holds = [
        fits_place,
        !changes.has_failed(frame)
            || matches!(place, Place::Failed | Place::Cleaning | Place::Parked | Place::Pinned),
        flags.contains(Flags::AWAITED) == turn.state.waits.is_awaited(frame),
        !is_hashed || pool.table.find(pool.page(frame)) == Some(frame),
        is_hashed || changes.is_durable(frame) && !turn.is_mapped(frame),
        !is_dirty || flags.intersects(Flags::UNWRITTEN),
        !is_hashed
            || !flags.intersects(Flags::MAPPED_WRITABLE | Flags::WRITING)
            || is_dirty
            || is_unbacked,
        !is_unbacked
            || flags.contains(Flags::DIRTY)
                && !matches!(commit::home(turn, pool.page(frame)), Home::Swap(_)),
    ];
    assert!(!holds.contains(&false), "frame {frame} is {place:?} with {flags:?}: {holds:?}");
}
