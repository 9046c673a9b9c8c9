//! The dirty limit: writers pay for write-back, so that reads find clean frames (rule 13). Each pays
//! only on its own disk (rule 18).

use super::{moves, pressure, queue, write};
use crate::ObjectId;
use crate::engine::call::{Call, Step};
use crate::engine::parts::{Classes, Place, Pressure, Scan};
use crate::engine::tuning::MAX_RUN;
use crate::engine::turn::{Config, Turn};
use crate::frame::Flags;
use crate::page::Span;

/// A writer that has written this many pages may dirty one, so an excess shrinks.
const WRITES_PER_CHANGE: usize = 2;

/// What a writer owes. The write is begun apart from the decision, which keeps the stack shallow.
enum Debt {
    Step(Step),
    Write(usize),
    /// A write that moves the disk's sweep on.
    Sweep(usize),
}

/// What a writer must do before it dirties a page of an object on a disk, which may be in `frame` already.
///
/// The limit is soft: if the dirty pages are under guards or held back, it goes on.
#[inline]
pub(super) fn throttle<C: Config>(
    turn: &mut Turn<C>,
    call: &mut Call,
    owner: (ObjectId, u8),
    frame: Option<usize>,
) -> Step {
    match assess(turn, call, owner, frame) {
        Debt::Step(step) => step,
        Debt::Write(frame) => write::start(turn, call, frame, &Span::ALL, false),
        Debt::Sweep(frame) => write::start_in_sweep(turn, call, frame),
    }
}

#[inline(never)]
fn assess<C: Config>(
    turn: &mut Turn<C>,
    call: &mut Call,
    (object, disk): (ObjectId, u8),
    frame: Option<usize>,
) -> Debt {
    let mut pressure = pressure::on(turn, Some(disk));
    if pressure.contains(Pressure::AT_RISK) && (0..2).any(|_| evict_unflushed(turn, frame)) {
        pressure = pressure::on(turn, Some(disk));
    }
    if call.pages_written >= WRITES_PER_CHANGE || !pressure.intersects(Pressure::WRITERS_PAY) {
        return Debt::Step(Step::Done);
    }
    let is_at_ceiling = pressure.intersects(Pressure::AT_CEILING | Pressure::CROWDS_HEADROOM);
    let is_over_limit = is_at_ceiling || pressure.contains(Pressure::OVER_LIMIT);
    if queue::serves(turn, call, disk)
        && let Some(debt) = assess_with_queue(turn, call, disk, pressure)
    {
        return debt;
    }
    // A write in flight may be hung, and then so would the next one of its object.
    let (own, is_idle) = (object.all_pages(), !turn.state.transfers.is_writing(disk));
    if call.may_do_io() {
        let must_write = is_over_limit || pressure.contains(Pressure::LONG_LAUNDRY);
        let laundry = if must_write { write::next_laundry(turn, disk) } else { None };
        let mut first = laundry.filter(|&frame| is_idle || turn.pool.page(frame).object == object);
        if first.is_none() && !is_idle && is_over_limit {
            first = write::first_writable(turn, (disk, Classes::SOUND), &own);
        }
        if let Some(frame) = first.or(laundry.filter(|_| is_at_ceiling)) {
            return Debt::Write(frame);
        }
        if is_over_limit
            && (is_idle || is_at_ceiling)
            && let Some(frame) = write::next_in_sweep(turn, disk, false)
        {
            return Debt::Sweep(frame);
        }
    }
    if !is_over_limit || call.pages_written > 0 {
        return Debt::Step(Step::Done);
    }
    let is_writing = &mut |frame| turn.pool.flags(frame).contains(Flags::WRITING);
    if !is_idle
        && (is_at_ceiling
            || matches!(
                turn.state.changes.scan(turn.pool, (disk, Classes::ALL), &own, is_writing),
                Scan::Found(_)
            ))
    {
        return Debt::Step(Step::Pause);
    }
    let failing = if pressure.contains(Pressure::AT_CEILING) { &Span::ALL } else { &own };
    match write::first_writable(turn, (disk, Classes::FAILED), failing) {
        Some(frame) if call.failures == 0 => Debt::Write(frame),
        Some(_) => Debt::Step(Step::Fail),
        None => Debt::Step(Step::Done),
    }
}

/// Keeps the disk's queue full, and at the limit waits for any of its writes. `None` means that it has none,
/// and that none can be started.
#[inline]
fn assess_with_queue<C: Config>(
    turn: &mut Turn<C>,
    call: &mut Call,
    disk: u8,
    pressure: Pressure,
) -> Option<Debt> {
    let is_at_ceiling = pressure.intersects(Pressure::AT_CEILING | Pressure::CROWDS_HEADROOM);
    let is_over_limit = is_at_ceiling || pressure.contains(Pressure::OVER_LIMIT);
    let is_writing = turn.tags()?.is_writing(disk);
    // Other writers may take what its writes have freed, so one that has started many has paid (rule 12).
    let has_paid = call.pages_started >= turn.tags()?.depth(disk) * MAX_RUN;
    if call.may_do_io() && !has_paid && queue::has_room_to_write(turn, disk) {
        if let Some(frame) = write::next_laundry(turn, disk) {
            return Some(Debt::Write(frame));
        }
        let is_due = pressure.contains(Pressure::WRITE_BEHIND) || is_over_limit && !is_writing;
        if is_due && let Some(frame) = write::next_in_sweep(turn, disk, false) {
            return Some(Debt::Sweep(frame));
        }
    }
    if !is_over_limit || has_paid && !is_at_ceiling {
        return Some(Debt::Step(Step::Done));
    }
    (is_writing || queue::is_full(turn, call, disk)).then(|| Debt::Step(call.await_queue(turn)))
}

/// Evicts a page that was written long ago and is not flushed, unless it is busy or is `spared`.
fn evict_unflushed<C: Config>(turn: &mut Turn<C>, spared: Option<usize>) -> bool {
    let oldest = turn.state.changes.next_unflushed();
    let Some(frame) =
        oldest.filter(|&frame| Some(frame) != spared && moves::try_seize(turn, frame))
    else {
        return false;
    };
    let is_evicted = moves::try_evict(turn, frame);
    if is_evicted {
        turn.move_to(frame, Place::Free);
    } else {
        turn.pool.word(frame).undo_take(Flags::EXCLUSIVE);
    }
    is_evicted
}
