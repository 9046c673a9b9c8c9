//! Writing unbacked victims to swap, in clusters, and telling the device of free places (rule 19).

use core::ops::Range;

use super::{commit, moves, queue, write};
use crate::PageId;
use crate::engine::call::{Call, Operation, Step};
use crate::engine::parts::{Kind, Place, Revoke, Source};
use crate::engine::tuning::MAX_RUN;
use crate::engine::turn::{Config, Turn};
use crate::frame::Flags;
use crate::page::SWAP;

/// One cluster takes at most one frame in this many.
const CLUSTER_DIVISOR: usize = 8;

/// The victims that are worth gathering for one write.
pub(super) fn cluster<C: Config>(turn: &Turn<C>) -> usize {
    let largest = turn.shared.largest_transfer(turn.shared.swap_disk());
    (turn.places().capacity() / CLUSTER_DIVISOR).min(largest).clamp(1, MAX_RUN)
}

pub(super) fn has_cluster<C: Config>(turn: &Turn<C>) -> bool {
    turn.places().count(Place::Unbacked) >= cluster(turn) && commit::can_swap(turn)
}

/// The pages that are on their way to swap.
pub(super) fn in_flight<C: Config>(turn: &Turn<C>) -> usize {
    turn.anonymous().map_or(0, |pages| pages.swap.writing)
}

/// Begins to tell the device of some places that are free.
pub(super) fn try_free_places<C: Config>(turn: &mut Turn<C>, call: &mut Call) -> Option<Step> {
    let places = turn.anonymous_mut()?.swap.begin_freeing()?;
    call.transfer.begin_free(PageId::new(SWAP, places.start.into()), places.len() as u8);
    Some(Step::Transfer)
}

/// The next step towards writing the oldest unbacked victims. `None` means that it must wait for others'
/// shootdowns or transfers, or that there is no victim or no place.
#[inline(never)]
pub(super) fn start<C: Config>(turn: &mut Turn<C>, call: &mut Call) -> Option<Step> {
    let (disk, size) = (turn.shared.swap_disk(), turn.shared.swap_size());
    let (most, block) = call.run_limits(turn, disk);
    if turn.anonymous()?.swap.released() >= cluster(turn) {
        return try_free_places(turn, call);
    }
    let ready = match unmap_oldest(turn, call, most.min(cluster(turn))) {
        Ok(0) => return None,
        Ok(ready) => ready,
        Err(step) => return Some(step),
    };
    match turn.anonymous_mut()?.swap.take(ready, block, size) {
        Some(places) => begin_cluster(turn, call, places),
        None => try_free_places(turn, call),
    }
}

/// Begins to write the oldest victims to these places. Its stack is apart from that of unmapping them.
#[inline(never)]
fn begin_cluster<C: Config>(
    turn: &mut Turn<C>,
    call: &mut Call,
    places: Range<u32>,
) -> Option<Step> {
    let (disk, write) = (turn.shared.swap_disk(), &mut call.transfer);
    write.begin(Kind::Write, disk, PageId::new(SWAP, places.start.into()), 0);
    write.source = Source::Swap;
    let is_ready = |flags: Flags| {
        flags.is_hashed_without(Flags::MAPPED_WRITABLE) && flags.contains(Flags::DIRTY)
    };
    for _ in places.clone() {
        let frame = turn.places().oldest(Place::Unbacked)?;
        if turn.pool.word(frame).try_take(Flags::WRITING, is_ready).is_some() {
            turn.pool.word(frame).insert(Flags::UNADMITTED);
            turn.move_to(frame, Place::Cleaning);
            write.push(frame);
        } else {
            moves::park(turn, frame);
        }
    }
    let (pool, pages) = (turn.pool, turn.anonymous_mut()?);
    write.sort_by(|frame| pages.position(pool.page(frame)));
    pages.swap.free(places.start + write.len() as u32..places.end);
    pages.swap.writing += write.len();
    if write.len() == 0 {
        write.kind = Kind::None;
        return Some(Step::Again);
    }
    let is_failing = pages.swap.is_failing;
    turn.state.transfers.begin_write(disk);
    if !is_failing {
        queue::try_tag(turn, call);
    }
    Some(Step::Transfer)
}

/// How many of the `most` oldest victims, from the first, no program can reach. `Err` is a step that must come first.
fn unmap_oldest<C: Config>(
    turn: &mut Turn<C>,
    call: &mut Call,
    most: usize,
) -> Result<usize, Step> {
    let (mut ready, mut has_revoked, mut next) = (0, false, turn.places().oldest(Place::Unbacked));
    for seen in 0..most.min(turn.places().count(Place::Unbacked)) {
        let Some(frame) = next else { break };
        next = Some(turn.places().after(frame));
        if turn.pool.is_pinned(frame) {
            moves::park(turn, frame);
            return Err(Step::Again);
        } else if turn.is_mapped(frame) {
            has_revoked = true;
            turn.revoke(frame, Revoke::Everything);
        } else if turn.is_unsettled(frame) {
            // Its shootdown is this turn's, or another CPU's.
        } else if turn.pool.flags(frame).contains(Flags::MAPPED_WRITABLE) {
            return Err(write::end_mapped_writes(turn, call, frame));
        } else if ready == seen {
            ready += 1;
        }
    }
    if has_revoked { Err(Step::Again) } else { Ok(ready) }
}

/// Writes up to this many of the unbacked victims, and tells the device of all the places that are free.
pub(crate) struct SwapOut(pub usize);

impl<C: Config> Operation<'_, C> for SwapOut {
    fn advance(&mut self, turn: &mut Turn<C>, call: &mut Call) -> Step {
        call.stays_inline = true;
        if call.failures > 0 {
            return Step::Fail;
        }
        let step = if call.pages_written < self.0 { start(turn, call) } else { None };
        step.or_else(|| try_free_places(turn, call)).unwrap_or(Step::Done)
    }
}
