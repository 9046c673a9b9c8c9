//! Choosing one victim, and bringing back the frames that earlier searches found busy.

use super::moves;
use crate::PageId;
use crate::engine::parts::{Choice, Demand, Place};
use crate::engine::turn::{Config, Turn};
use crate::frame::Flags;

/// Dropping a shared guard tells nobody, so each miss looks again at this many parked frames. One search
/// parks about as many as it finds busy, so two is enough to bring them back.
const REVISITS: usize = 2;

/// What a look at parked frames has found of those that are still busy.
#[derive(Clone, Copy, Default)]
pub(super) struct Busy {
    /// One is so only until some I/O or shootdown ends.
    pub is_in_transit: bool,
    /// One can become free without a `Device` call that may re-enter the cache.
    pub is_independent: bool,
}

pub(super) fn is_independent(flags: Flags) -> bool {
    flags.contains(Flags::NESTED) || !flags.intersects(Flags::DIRTY | Flags::LOADING)
}

/// Seizes a victim for a miss that has `examined` this many frames so far, and adds to that. `Err` says
/// whether the search gave up among busy frames, and so may find a victim if it goes on.
// Inlined, the policy's locals would stay on the stack while a dirty victim is written.
#[cfg_attr(feature = "compact", inline(never))]
#[cfg_attr(not(feature = "compact"), inline)]
pub(super) fn choose<C: Config>(
    turn: &mut Turn<C>,
    demand: Demand,
    examined: &mut u32,
) -> Result<usize, bool> {
    let (residency, mut host) = turn.residency();
    let before = residency.examined();
    let choice = residency.choose_victim(&mut host, demand);
    take_in(turn, choice, before, examined)
}

/// `choose`, among the pages that go before any of the policy's.
pub(super) fn choose_queued<C: Config>(
    turn: &mut Turn<C>,
    examined: &mut u32,
) -> Result<usize, bool> {
    let (residency, host) = turn.residency();
    let before = residency.examined();
    let choice = residency.choose_queued(&host, Demand::default(), false);
    take_in(turn, choice, before, examined)
}

/// `choose`, among the policy's pages, for the usual miss.
#[inline(always)]
pub(super) fn pick<C: Config>(
    turn: &mut Turn<C>,
    incoming: PageId,
    examined: &mut u32,
) -> Option<usize> {
    let (residency, mut host) = turn.residency();
    let (victim, count) = residency.pick(&mut host, incoming);
    count_examined(turn, count, examined);
    victim
}

fn take_in<C: Config>(
    turn: &mut Turn<C>,
    choice: Choice,
    before: u64,
    examined: &mut u32,
) -> Result<usize, bool> {
    count_examined(turn, (turn.state.residency.examined() - before) as u32, examined);
    match choice {
        Choice::Victim(frame) => Ok(frame as usize),
        Choice::WastedGuess(frame) => {
            turn.state.stats.read_ahead_wasted += 1;
            turn.state.streams.note_wasted();
            Ok(frame as usize)
        }
        Choice::Crowded => Err(true),
        Choice::None => Err(false),
    }
}

/// Seizes any clean frame, for a miss that has passed over enough others.
pub(super) fn choose_any_clean<C: Config>(turn: &mut Turn<C>, examined: &mut u32) -> Option<usize> {
    let (residency, host) = turn.residency();
    let before = residency.examined();
    let victim = residency.seize_any_clean(&host);
    take_in(
        turn,
        victim.map_or(Choice::None, |frame| Choice::Victim(frame as u32)),
        before,
        examined,
    )
    .ok()
}

#[inline]
fn count_examined<C: Config>(turn: &mut Turn<C>, count: u32, examined: &mut u32) {
    *examined = examined.wrapping_add(count);
    let most = &mut turn.state.stats.examined_max;
    if u64::from(*examined) > *most {
        *most = (*examined).into();
    }
}

/// Every miss begins with this.
#[inline]
pub(super) fn revisit_some_parked<C: Config>(turn: &mut Turn<C>) {
    if turn.places().count(Place::Parked) != 0 {
        revisit_parked(turn, REVISITS, &mut Busy::default());
    }
}

/// Brings back those of the `count` oldest parked frames that are idle.
#[inline(never)]
pub(super) fn revisit_parked<C: Config>(turn: &mut Turn<C>, count: usize, busy: &mut Busy) {
    for _ in 0..count.min(turn.places().count(Place::Parked)) {
        let Some(frame) = turn.places().oldest(Place::Parked) else { break };
        let (flags, is_idle) = (turn.pool.flags(frame), moves::try_seize(turn, frame));
        if !is_idle {
            let is_awaited = flags.intersects(Flags::LOADING | Flags::WRITING | Flags::AWAITED);
            busy.is_in_transit |= is_awaited || turn.is_unsettled(frame);
            busy.is_independent |= is_independent(flags) && !turn.pool.is_pinned(frame);
            moves::park(turn, frame);
        } else if flags.contains(Flags::HASHED) {
            turn.pool.word(frame).undo_take(Flags::EXCLUSIVE);
            moves::put_back(turn, frame);
        } else {
            moves::free(turn, frame);
        }
    }
}
