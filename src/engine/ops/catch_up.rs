//! Taking in what happened without the lock: changes, dropped pins, hits, and transfers and shootdowns that have ended.

use super::{moves, pressure, retire, stock};
use crate::engine::parts::{MappingHooks, Place};
use crate::engine::turn::{Config, Turn};
use crate::frame::{Flags, Hit, Notice};

/// The dropped pins that any turn takes in. A journal can drop a great many at once, and no one call
/// should pay for all of them (rule 11).
const UNPINNED_PER_TURN: usize = 4;

/// Begins a turn.
#[inline]
pub(crate) fn begin_turn<C: Config>(turn: &mut Turn<C>) {
    if turn.pool.has_notice(Notice::Changed) | turn.pool.has_notice(Notice::Unpinned) {
        take_notices(&mut turn.reborrow());
    }
    // A failed read takes its pages out of the table, which no open stock may be changing meanwhile.
    if turn.shared.port.get().is_some_and(|port| !port.inbox.completed.is_empty())
        && stock::close_all(turn)
    {
        retire::retire_completed(&mut turn.reborrow());
    }
    if turn.pool.buffers_hits {
        drain_hits(&mut turn.reborrow());
    }
}

/// Ends a turn.
#[inline(never)]
pub(crate) fn admit_arrivals<C: Config>(turn: &mut Turn<C>) {
    let (residency, mut host) = turn.residency();
    residency.admit_arrivals(&mut host);
}

#[cold]
fn take_notices<C: Config>(turn: &mut Turn<C>) {
    // A `sync` must see every one.
    while let Some(frame) = turn.pool.take_notice(Notice::Changed) {
        note_change(turn, frame);
    }
    take_unpinned(turn, UNPINNED_PER_TURN);
    pressure::publish(turn);
}

/// Takes in that a frame's exclusive guard has dirtied it, or held it back.
pub(crate) fn note_change<C: Config>(turn: &mut Turn<C>, frame: usize) {
    moves::note_change(turn, frame);
    if turn.pool.is_pinned(frame) {
        moves::note_pins(turn, frame);
    }
}

/// Takes in up to `count` frames that have lost pins, and says whether there are more.
pub(super) fn take_unpinned<C: Config>(turn: &mut Turn<C>, count: usize) -> bool {
    for _ in 0..count {
        let Some(frame) = turn.pool.take_notice(Notice::Unpinned) else { return false };
        moves::note_pins(turn, frame);
    }
    turn.pool.has_notice(Notice::Unpinned)
}

#[inline(never)]
fn drain_hits<C: Config>(turn: &mut Turn<C>) {
    turn.pool.drain_hits(|hit| deliver(turn, hit));
}

#[inline]
pub(crate) fn deliver<C: Config>(turn: &mut Turn<C>, hit: Hit) {
    if turn.pool.page(hit.frame as usize).index as u16 == hit.tag {
        moves::touch(turn, hit.frame as usize, hit.priority);
    }
}

/// Lets go of the frames that waited for a shootdown.
#[inline(never)]
pub(crate) fn settle<'m, C: Config>(
    turn: &mut Turn<'_, 'm, C>,
    flushed: &mut <C::Mappings as MappingHooks>::Flushed<'m>,
) {
    while let Some(frame) = C::Mappings::settle_one(&mut turn.state.spaces, flushed) {
        let (flags, spaces) = (turn.pool.flags(frame), &turn.state.spaces);
        let needs_trim = flags.contains(Flags::DIRTY) && C::Mappings::has_tail(spaces, frame);
        if flags.contains(Flags::MAPPED_WRITABLE)
            && C::Mappings::is_protected(spaces, frame)
            && !needs_trim
        {
            if !flags.contains(Flags::DIRTY) {
                turn.state.changes.forget(turn.pool, frame);
            }
            turn.pool.word(frame).end_mapped_writes();
            turn.state.residency.recount(turn.pool, frame);
        }
        if flags.contains(Flags::HASHED) {
            moves::end_cleaning(turn, frame);
        } else if turn.places().of(frame) == Place::Parked && moves::try_seize(turn, frame) {
            moves::free(turn, frame);
        }
    }
}
