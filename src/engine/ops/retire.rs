//! Ending a transfer, however far it got (rules 4 and 5). Pages that are not known to be written stay
//! dirty, a flush that was not answered counts as failed, and a read that gets here is given up,
//! unless nobody waited for it.

use super::{load, moves, pressure};
use crate::engine::parts::{Kind, MappingHooks, Place, QUEUE_CHANNEL, Record, Source, channel_of};
use crate::engine::tuning::STRIDE;
use crate::engine::turn::{Config, Turn};
use crate::frame::Flags;

/// A whole queue can end at once, and no one turn should pay for all of it (rule 11).
const COMPLETIONS_PER_TURN: usize = 4;

#[derive(Clone, Copy, Default)]
pub(crate) struct Outcome {
    pub pages_written: u8,
    /// Whether a page, or the flush, has failed.
    pub has_failed: bool,
}

/// `None` means that it needs another turn.
#[inline(never)]
pub(crate) fn retire<C: Config>(turn: &mut Turn<C>, transfer: &mut Record) -> Option<Outcome> {
    if turn.tags().is_some() && transfer.tag.is_some() {
        // The queue gave it back, so no completion has woken those who waited for it.
        turn.state.waits.wake_all_later(channel_of(QUEUE_CHANNEL));
        untag(turn, transfer);
    }
    let outcome = match transfer.kind {
        Kind::None => Outcome::default(),
        Kind::Read => {
            end_read(turn, transfer);
            Outcome::default()
        }
        Kind::Free => {
            turn.anonymous_mut()
                .into_iter()
                .for_each(|pages| pages.swap.end_freeing(transfer.places()));
            Outcome::default()
        }
        Kind::Write | Kind::Trim => end_write(turn, transfer),
        Kind::Flush => end_flush(turn, transfer.disk, transfer.outcome(0) == Some(true))?,
    };
    transfer.kind = Kind::None;
    Some(outcome)
}

/// Retires some of the queued transfers that have ended.
#[cold]
#[inline(never)]
pub(super) fn retire_completed<C: Config>(turn: &mut Turn<C>) {
    let Some(port) = turn.shared.port.get() else { return };
    for _ in 0..COMPLETIONS_PER_TURN {
        let (Some(tag), Some(tags)) = (port.inbox.completed.take(), &mut turn.state.tags) else {
            break;
        };
        let mut record = core::mem::take(tags.record(tag as u16));
        // SAFETY: the tag was posted, and taking it from the inbox has made it ours.
        let (has_succeeded, size) =
            unsafe { port.tags[tag].with_order(|order| (order.has_succeeded, order.size)) };
        record.answer_whole(has_succeeded);
        untag(turn, &mut record);
        if record.kind != Kind::Read {
            end_write(turn, &mut record);
            continue;
        }
        // The starter has checked the same size.
        let _ = record.zero_tail::<()>(turn.pool, size);
        end_read(turn, &mut record);
    }
    pressure::publish(turn);
}

fn untag<C: Config>(turn: &mut Turn<C>, record: &mut Record) {
    if let (Some(tag), Some(tags)) = (record.tag.take(), &mut turn.state.tags) {
        tags.give_back(tag, record.disk, record.pages_to_write());
        (0..record.len())
            .for_each(|at| _ = turn.pool.word(record.frame_at(at)).remove(Flags::QUEUED));
    }
}

fn end_read<C: Config>(turn: &mut Turn<C>, read: &mut Record) {
    let is_filled = turn.tags().is_some() && read.outcome(0) == Some(true);
    if !is_filled {
        read.cancel_read();
    }
    load::drop_unread(turn, read);
    if is_filled {
        let (_, wakes) = load::finish(turn.pool, read);
        turn.state.waits.wake_all_later(wakes);
    }
}

fn end_write<C: Config>(turn: &mut Turn<C>, write: &mut Record) -> Outcome {
    if C::Mappings::CAN_MAP && write.source == Source::Swap {
        return end_swap_out(turn, write);
    }
    // The queue failed a whole run. That is no error yet: the pages get a try of their own.
    let is_reported = write.len() == 1 || write.requests > 1;
    let (pool, disk, mut pages_written) = (turn.pool, write.disk, 0);
    turn.state.stats.writes += u64::from(core::mem::take(&mut write.requests));
    // A flush that failed meanwhile may have taken these writes with it.
    let is_void = turn.state.changes.failed_flushes(disk..=disk) != write.failed_flushes;
    while let Some((position, frame)) = write.pop() {
        let (state, mut ended) = (&mut *turn.state, Flags::WRITING);
        let was_written = pool.take_written(frame);
        match write.outcome(position) {
            Some(true) => {
                (state.stats.pages_written, pages_written) =
                    (state.stats.pages_written + 1, pages_written + 1);
                if !is_void && !was_written {
                    if state.changes.has_failed(frame) {
                        state.sweeps.note_recovery(disk);
                    }
                    state.changes.note_written(pool, frame, turn.shared.clock());
                    ended |= Flags::DIRTY;
                }
            }
            Some(false) => {
                state.stats.write_errors += 1;
                state.changes.note_failed(pool, frame, is_reported);
                state.residency.move_to(pool, frame, Place::Failed);
            }
            None => {}
        }
        state.waits.wake_later(frame, pool.word(frame).give_up(ended));
        state.residency.recount(pool, frame);
        if was_written {
            moves::note_pins(turn, frame);
        }
        if !(write.evicts && position == write.wanted() && try_evict_written(turn, frame)) {
            moves::end_cleaning(turn, frame);
        }
    }
    turn.state.transfers.end_write(disk);
    Outcome { pages_written, has_failed: write.failures != 0 }
}

/// A page that has been written takes its place, and is the next to go. One that has not waits for another try.
fn end_swap_out<C: Config>(turn: &mut Turn<C>, write: &mut Record) -> Outcome {
    let (pool, mut pages_written) = (turn.pool, 0);
    turn.state.stats.writes += u64::from(core::mem::take(&mut write.requests));
    while let Some((position, frame)) = write.pop() {
        let (outcome, was_written) = (write.outcome(position), pool.take_written(frame));
        let is_backed = outcome == Some(true) && !was_written;
        let Some(pages) = turn.anonymous_mut() else { break };
        let place = write.page_at(position).index as u32;
        if is_backed {
            pages.set_place(pool.page(frame), Some(place));
        } else {
            pages.swap.release(place);
        }
        pages.swap.writing -= 1;
        pages.swap.is_failing = write.failures != 0;
        let (state, mut ended) = (&mut *turn.state, Flags::WRITING);
        pages_written += u8::from(outcome == Some(true));
        state.stats.write_errors += u64::from(outcome == Some(false));
        if is_backed {
            state.changes.forget(pool, frame);
            ended |= Flags::DIRTY;
        }
        state.waits.wake_later(frame, pool.word(frame).give_up(ended));
        moves::note_pins(turn, frame);
        if !is_backed && turn.places().of(frame) == Place::Cleaning {
            turn.move_to(frame, Place::Unbacked);
        }
        moves::end_cleaning(turn, frame);
    }
    turn.state.stats.pages_written += u64::from(pages_written);
    turn.state.stats.pages_swapped_out += u64::from(pages_written);
    turn.state.transfers.end_write(write.disk);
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
