//! Ending a transfer, however far it got (rules 4 and 5). Pages that are not known to be written stay
//! dirty, a flush that was not answered counts as failed, and a read that gets here is given up.

use super::{load, moves};
use crate::engine::parts::{Kind, Place, Transfer};
use crate::engine::tuning::STRIDE;
use crate::engine::turn::{Config, Turn};
use crate::frame::Flags;

#[derive(Clone, Copy, Default)]
pub(crate) struct Outcome {
    pub pages_written: u8,
    /// Whether a page, or the flush, has failed.
    pub has_failed: bool,
}

/// `None` means that it needs another turn.
#[inline(never)]
pub(crate) fn retire<C: Config>(turn: &mut Turn<C>, transfer: &mut Transfer) -> Option<Outcome> {
    let outcome = match transfer.kind {
        Kind::None => Outcome::default(),
        Kind::Read => {
            transfer.cancel_read();
            load::drop_unread(turn, transfer);
            Outcome::default()
        }
        Kind::Write | Kind::Trim => end_write(turn, transfer),
        Kind::Flush => end_flush(turn, transfer.disk, transfer.outcome(0) == Some(true))?,
    };
    transfer.kind = Kind::None;
    Some(outcome)
}

fn end_write<C: Config>(turn: &mut Turn<C>, write: &mut Transfer) -> Outcome {
    let (pool, disk, mut pages_written) = (turn.pool, write.disk, 0);
    turn.state.stats.writes += u64::from(core::mem::take(&mut write.requests));
    // A flush that failed meanwhile may have taken these writes with it.
    let is_void = turn.state.changes.failed_flushes(disk..=disk) != write.failed_flushes;
    while let Some((position, frame)) = write.pop() {
        let (state, mut ended) = (&mut *turn.state, Flags::WRITING);
        match write.outcome(position) {
            Some(true) => {
                (state.stats.pages_written, pages_written) =
                    (state.stats.pages_written + 1, pages_written + 1);
                if !is_void {
                    if state.changes.has_failed(frame) {
                        state.sweeps.note_recovery(disk);
                    }
                    state.changes.note_written(pool, frame, turn.shared.clock());
                    ended |= Flags::DIRTY;
                }
            }
            Some(false) => {
                state.stats.write_errors += 1;
                state.changes.note_failed(pool, frame, true);
                state.residency.move_to(pool, frame, Place::Failed);
            }
            None => {}
        }
        state.waits.wake_later(frame, pool.word(frame).give_up(ended));
        state.residency.recount(pool, frame);
        if !(write.evicts && position == write.wanted() && try_evict_written(turn, frame)) {
            moves::end_cleaning(turn, frame);
        }
    }
    turn.state.transfers.end_write(disk);
    Outcome { pages_written, has_failed: write.failures != 0 }
}

/// Frees a victim that has been `EXCLUSIVE` throughout its write, or else lets go of it.
fn try_evict_written<C: Config>(turn: &mut Turn<C>, frame: usize) -> bool {
    let is_idle = !turn.pool.has_readers(frame) && !turn.pool.is_pinned(frame);
    turn.state.waits.dismiss(turn.pool, frame);
    let is_evicted = is_idle && moves::try_evict(turn, frame);
    if is_evicted {
        turn.move_to(frame, Place::Free);
    } else {
        turn.pool.word(frame).undo_take(Flags::EXCLUSIVE);
    }
    is_evicted
}

fn end_flush<C: Config>(turn: &mut Turn<C>, disk: u8, has_succeeded: bool) -> Option<Outcome> {
    let clock = if has_succeeded { None } else { turn.shared.clock() };
    for _ in 0..STRIDE {
        let state = &mut *turn.state;
        let Some(frame) = state.changes.end_flush_step(turn.pool, (disk, has_succeeded), clock)
        else {
            state.stats.flushes += 1;
            state.stats.flush_errors += u64::from(!has_succeeded);
            if core::mem::take(state.transfers.flush_waiters(disk)) {
                state.waits.wake_later(0, Flags::WAITERS);
            }
            return Some(Outcome { pages_written: 0, has_failed: !has_succeeded });
        };
        state.residency.recount(turn.pool, frame);
        moves::end_cleaning(turn, frame);
    }
    None
}
