//! Letting a call have an anonymous page, and change it (rule 19).

use super::reclaim::Reclaim;
use super::{commit, queue, swap_out};
use crate::PageId;
use crate::engine::call::{Call, Refusal, Step};
use crate::engine::parts::{Access, Home, Place, ZEROS};
use crate::engine::turn::{Config, Turn};
use crate::page::SWAP;

/// Refuses a stale name, and charges for a hole that may be filled. `None` means that the call may go on.
#[inline(never)]
pub(super) fn check<C: Config>(
    turn: &mut Turn<C>,
    call: &mut Call,
    page: PageId,
    access: Access,
) -> Option<Step> {
    let (home, room) = (commit::home(turn, page), commit::room(turn));
    if access == Access::Prefetch
        && !matches!(home, Home::Swap(_))
        && turn.pool.table.find(page).is_none()
    {
        Some(Step::Done)
    } else if home != Home::None || page == ZEROS && !access.is_exclusive() {
        None
    } else if page.object == SWAP {
        Some(call.refuse(Refusal::Stale))
    } else if !access.is_exclusive() && access != Access::Pin {
        None
    } else {
        turn.anonymous_mut()?.fill_hole(page, room).is_none().then(|| call.refuse(Refusal::NoRoom))
    }
}

/// What a call must do before one more page becomes unbacked: keep those within their limit, by swapping
/// some out. The limit is soft: if they are all pinned or guarded, it goes on.
#[inline(never)]
pub(super) fn make_room<C: Config>(
    turn: &mut Turn<C>,
    call: &mut Call,
    reclaim: &mut Reclaim,
    page: PageId,
) -> Step {
    let (disk, in_flight) = (turn.shared.swap_disk(), swap_out::in_flight(turn));
    let (unbacked, most) = (turn.state.changes.unbacked(), commit::most_unbacked(turn));
    let is_over = unbacked >= most;
    // Once swapping has begun, a queue's writes start early, so that the next faults need not wait.
    let is_near = queue::serves(turn, call, disk)
        && call.pages_started == 0
        && turn.anonymous().is_some_and(|pages| pages.swap.occupied() != 0)
        && commit::can_swap(turn)
        && unbacked.saturating_sub(in_flight) + lead(turn, most) >= most;
    if !is_over && !is_near || call.pages_written != 0 {
        return Step::Done;
    }
    // A failure of its own may have been on another disk, or a queued write may have succeeded since.
    let has_tried = call.failures != 0 || call.pages_started != 0;
    let has_failed = !call.may_do_io()
        || has_tried && turn.anonymous().is_some_and(|pages| pages.swap.is_failing);
    let must_write = is_near || in_flight == 0 || !queue::serves(turn, call, disk);
    if must_write && !has_failed && commit::has_place(turn) && !queue::is_full(turn, call, disk) {
        let step = match reclaim.gather_unbacked(turn, call) {
            Step::Done => {
                swap_out::start(turn, call).or(turn.has_pending_shootdown().then_some(Step::Again))
            }
            step => Some(step),
        };
        if let Some(step) = step {
            return step;
        }
    }
    if !is_over {
        Step::Done
    } else if queue::serves(turn, call, disk)
        && turn.tags().is_some_and(|tags| tags.is_writing(disk))
    {
        // Another call may take what this one has waited for, so it waits only so often (rule 12).
        if reclaim.note_wait() { call.await_queue(turn) } else { Step::Done }
    } else if !has_failed
        && (in_flight != 0 || commit::can_swap(turn) && turn.places().count(Place::Unbacked) != 0)
    {
        Step::Pause
    } else if commit::can_swap(turn)
        || !has_failed && matches!(commit::home(turn, page), Home::Swap(_))
    {
        Step::Done
    } else {
        call.refuse(Refusal::NoRoom)
    }
}

/// Whether `make_room` would have nothing to do.
pub(super) fn has_ample_room<C: Config>(turn: &Turn<C>) -> bool {
    let most = commit::most_unbacked(turn);
    turn.state.changes.unbacked() + lead(turn, most) < most
}

/// The pages that may be on their way to swap before the limit of `most` is reached: eight clusters.
fn lead<C: Config>(turn: &Turn<C>, most: usize) -> usize {
    8 * swap_out::cluster(turn).min(most / 32)
}
