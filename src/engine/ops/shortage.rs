//! What a search does when only the frames that it has set aside are left (rules 7 and 14).

use super::victim::{self, Busy};
use super::{catch_up, commit, stock, write};
use crate::engine::call::{Call, Refusal, Step};
use crate::engine::parts::{Classes, MappingHooks, Place, Scan};
use crate::engine::tuning::STRIDE;
use crate::engine::turn::{Config, Turn};
use crate::frame::Flags;
use crate::page::Span;

/// One look at every parked frame.
#[derive(Clone, Copy)]
pub(super) struct Lap {
    left: u32,
    busy: Busy,
}

/// Why no frame can be had for now.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shortage {
    /// Frames are under I/O.
    Transit,
    /// Frames are under guards or pins.
    Held,
}

pub(super) enum Resort {
    /// `Step::Done` means that the search may find a frame now.
    Take(Step),
    /// Write the page in this frame. The caller does, which spares the stack.
    Write(u32),
    /// Write the unbacked victims, however few.
    Swap,
}

/// The places that the search leaves alone while it has any other choice, in order. `own` is the disk of
/// the page that needs a frame, if one does.
#[cold]
#[inline(never)]
pub(super) fn last_resort<C: Config>(
    turn: &mut Turn<C>,
    call: &mut Call,
    own: Option<u8>,
    lap: &mut Option<Lap>,
) -> Result<Resort, Shortage> {
    let has_notices = catch_up::take_unpinned(turn, STRIDE);
    if stock::empty_all(turn) || has_new_victim(turn) {
        return Ok(Resort::Take(Step::Done));
    }
    let (is_nested, mut is_disk_busy) = (call.is_nested(), false);
    let dirty = on_any_disk(turn, own, &mut |turn, disk| {
        if is_nested {
            return write::first_writable(turn, (disk, Classes::SOUND_NESTED), &Span::ALL);
        }
        // Another disk that has a write in flight may be hung (rule 18).
        let is_safe =
            Some(disk) == own || turn.shared.disks() == 1 || !turn.state.transfers.is_writing(disk);
        let frame = write::next_laundry(turn, disk)?;
        is_disk_busy |= !is_safe;
        is_safe.then_some(frame)
    });
    let Lap { left, mut busy } = lap
        .take()
        .unwrap_or(Lap { left: turn.places().count(Place::Parked) as u32, busy: Busy::default() });
    let count = left.min(STRIDE as u32);
    victim::revisit_parked(turn, count as usize, &mut busy);
    if has_new_victim(turn) {
        return Ok(Resort::Take(Step::Done));
    } else if left > count || has_notices {
        *lap = Some(Lap { left: left - count, busy });
        return Ok(Resort::Take(Step::Again));
    }
    let has_unbacked = C::Mappings::CAN_MAP && turn.places().count(Place::Unbacked) != 0;
    if call.may_do_io() {
        if let Some(victim) = dirty {
            return Ok(Resort::Write(victim as u32));
        }
        if has_unbacked && commit::has_place(turn) && !is_nested && call.failures == 0 {
            let disk = turn.shared.swap_disk();
            if Some(disk) == own
                || turn.shared.disks() == 1
                || !turn.state.transfers.is_writing(disk)
            {
                return Ok(Resort::Swap);
            }
            is_disk_busy = true;
        }
        if let Some(frame) = turn.places().oldest(Place::Unflushed) {
            return write::try_flush_for(turn, call, frame)
                .map(Resort::Take)
                .ok_or(Shortage::Transit);
        }
    }
    let is_hopeless = is_nested && !busy.is_independent && !has_independent_io(turn);
    let is_retrying =
        |disk| turn.state.changes.has_failed_pages(disk) && turn.state.transfers.is_writing(disk);
    let is_in_transit = busy.is_in_transit
        || is_disk_busy
        || turn.places().count(Place::Cleaning) > 0
        || (0..turn.shared.disks()).any(is_retrying);
    if !is_nested && is_in_transit {
        return Err(Shortage::Transit);
    }
    // A request does not fail for another page's sake while a guard may be about to go.
    let (parked, pinned) = (turn.places().count(Place::Parked), turn.places().count(Place::Pinned));
    if !is_hopeless && parked + pinned > 0 && call.waiter.is_patient() && own.is_some() {
        return Err(Shortage::Held);
    }
    let failed = if is_nested { Classes::UNHELD_NESTED } else { Classes::FAILED };
    match on_any_disk(turn, own, &mut |turn, disk| {
        write::first_writable(turn, (disk, failed), &Span::ALL)
    }) {
        Some(victim) if call.may_do_io() && call.failures == 0 => Ok(Resort::Write(victim as u32)),
        _ if has_unbacked && parked == 0 && !commit::can_swap(turn) => {
            Ok(Resort::Take(call.refuse(Refusal::NoRoom)))
        }
        _ if is_hopeless || call.failures > 0 => Ok(Resort::Take(Step::Fail)),
        _ => Err(Shortage::Held),
    }
}

/// Whether a frame has come back since the search. The policy has no other, so one that is on its way there
/// goes at once.
fn has_new_victim<C: Config>(turn: &mut Turn<C>) -> bool {
    if let Some(frame) = turn.places().oldest(Place::Arriving) {
        turn.state.residency.put_first_to_go(turn.pool, frame);
    }
    turn.places().count(Place::Free) + turn.places().count(Place::Inactive) != 0
}

/// The first frame that `find` gives for a disk, beginning with one's `own`.
pub(super) fn on_any_disk<C: Config>(
    turn: &mut Turn<C>,
    own: Option<u8>,
    find: &mut dyn FnMut(&mut Turn<C>, u8) -> Option<usize>,
) -> Option<usize> {
    let first = own.unwrap_or(0);
    (first..turn.shared.disks()).chain(0..first).find_map(|disk| find(turn, disk))
}

/// Whether a frame that is not parked is busy in a way that a nested request can outwait.
fn has_independent_io<C: Config>(turn: &Turn<C>) -> bool {
    let (pool, changes) = (turn.pool, &turn.state.changes);
    // A guard may have come and gone since the search, so a page that can be written now counts.
    let is_busy = &mut |frame| {
        let is_stuck = changes.has_failed(frame) || pool.is_pinned(frame);
        pool.flags(frame).intersects(Flags::BUSY) || !is_stuck
    };
    turn.places().members(Place::Cleaning).any(|frame| victim::is_independent(pool.flags(frame)))
        || (0..turn.shared.disks()).any(|disk| {
            changes.scan(pool, (disk, Classes::UNHELD_NESTED), &Span::ALL, is_busy) != Scan::Ended
        })
}
