//! The page daemon's work. Asking whether there is any makes the same choice as doing it.

use super::{catch_up, commit, queue, shortage, swap_out, write};
use crate::engine::call::{Call, Operation, Step};
use crate::engine::parts::{Expired, MappingHooks, Place, Scan, percent_of};
use crate::engine::tuning::STRIDE;
use crate::engine::turn::{Config, Turn};
use crate::page::Span;

enum Work {
    Write(usize),
    /// A write after which a sweep goes on.
    Sweep(usize),
    Flush,
    Swap,
    /// It takes another turn to tell.
    Unknown,
    None,
}

/// One call's progress on one disk.
#[derive(Clone, Copy)]
struct Visit {
    disk: u8,
    may_retry: bool,
    may_begin_pass: bool,
    may_swap: bool,
    /// The times that the sweep has come to its end since the last write.
    laps: u8,
}

/// Writes up to `budget` pages that nobody waits for yet. It stops at the first failure.
///
/// It goes round the disks twice. Those that have failed of late wait for the second round, so that
/// their errors do not cut the others short, and it keeps off one that may be hung (rule 18).
pub(crate) struct Clean {
    /// With 0, it only asks.
    budget: usize,
    only_disk: Option<u8>,
    /// The disk that it began with, and its steps round them since.
    first_disk: Option<u8>,
    steps: u8,
    visit: Option<Visit>,
    /// The pages written, or queued.
    pub count: usize,
}

impl Clean {
    pub fn new(budget: usize, only_disk: Option<u8>) -> Self {
        Self { budget, only_disk, first_disk: only_disk, steps: 0, visit: None, count: 0 }
    }

    /// For a `Clean` with no budget: whether there is work, once that is known.
    pub fn ask<C: Config>(&mut self, turn: &mut Turn<C>) -> Option<bool> {
        match self.next_work(turn) {
            Work::None => Some(false),
            Work::Unknown => None,
            Work::Write(_) | Work::Sweep(_) | Work::Flush | Work::Swap => Some(true),
        }
    }

    fn has_choice<C: Config>(&self, turn: &Turn<C>) -> bool {
        self.only_disk.is_none() && turn.shared.disks() > 1
    }

    fn next_visit<C: Config>(&mut self, turn: &mut Turn<C>) -> Option<Visit> {
        let (sweeps, all) = (&mut turn.state.sweeps, turn.shared.disks());
        let (first, disks) = (
            *self.first_disk.get_or_insert(sweeps.first_disk()),
            if self.only_disk.is_some() { 1 } else { all },
        );
        while self.steps < 2 * disks {
            let (disk, is_first_round) = ((first + self.steps % disks) % all, self.steps < disks);
            self.steps += 1;
            if if is_first_round {
                !sweeps.is_backing_off(disk)
            } else {
                sweeps.has_had_failure(disk)
            } {
                return Some(Visit {
                    disk,
                    may_retry: is_first_round,
                    may_begin_pass: true,
                    may_swap: true,
                    laps: 0,
                });
            }
        }
        None
    }

    fn next_work<C: Config>(&mut self, turn: &mut Turn<C>) -> Work {
        // Pages that a journal has let go must be among the sound ones before there is said to be no work.
        let may_move_on = !catch_up::take_unpinned(turn, STRIDE);
        let has_choice = self.has_choice(turn);
        while let Some(mut visit) = self.visit.or_else(|| self.next_visit(turn)) {
            let is_unsafe = has_choice && turn.state.transfers.may_be_hung(visit.disk);
            // To start a write on a hung disk holds nobody up. To wait for room there would.
            let has_room = queue::has_room_to_write(turn, visit.disk);
            let is_full = !has_room && turn.tags().is_some_and(|tags| tags.depth(visit.disk) != 0);
            let is_left_out = has_choice && is_full || is_unsafe && !has_room;
            visit.may_retry &= !is_unsafe;
            let work = match if is_left_out { Work::None } else { self.work_on(turn, &mut visit) } {
                Work::Flush if is_unsafe => Work::None,
                work => work,
            };
            self.visit = Some(visit);
            match work {
                Work::None if may_move_on || is_left_out => self.visit = None,
                Work::None => return Work::Unknown,
                work => return work,
            }
        }
        Work::None
    }

    /// The sources of work, in order.
    fn work_on<C: Config>(&self, turn: &mut Turn<C>, visit: &mut Visit) -> Work {
        let (pool, disk) = (turn.pool, visit.disk);
        if visit.may_retry
            && turn.state.changes.has_failed_pages(disk)
            && let Some(frame) = write::next_in_sweep(turn, disk, true)
        {
            return Work::Sweep(frame);
        }
        visit.may_retry = false;
        let for_policy = write::next_for_policy(turn).filter(|&frame| pool.disk(frame) == disk);
        if let Some(frame) = for_policy.or_else(|| write::next_laundry(turn, disk)) {
            return Work::Write(frame);
        }
        let (places, frames) = (turn.places(), turn.places().capacity());
        let is_short =
            places.count(Place::Free) + places.count(Place::Inactive) < commit::floor(frames);
        if C::Mappings::CAN_MAP
            && disk == turn.shared.swap_disk()
            && is_short
            && swap_out::has_cluster(turn)
            && visit.may_swap
        {
            return Work::Swap;
        }
        if let Some(clock) = turn.shared.clock() {
            let (changes, spaces) = (&mut turn.state.changes, &turn.state.spaces);
            let is_writable =
                |frame| pool.is_writable(frame) && !C::Mappings::is_unsettled(spaces, frame);
            match changes.next_expired((pool, disk), clock, &mut visit.may_begin_pass, is_writable)
            {
                Expired::Page(frame) => return Work::Write(frame),
                Expired::Flush => return Work::Flush,
                Expired::Unknown => return Work::Unknown,
                Expired::None => {}
            }
        }
        let (settings, changes) = (&turn.shared.settings, &turn.state.changes);
        let percent = if self.budget != 0 { settings.dirty_low } else { settings.dirty_high };
        let watermark = percent_of(turn.places().capacity(), percent);
        // A stuck disk can keep the total high for good, so each disk may keep its part of the watermark.
        let queued = turn.tags().map_or(0, |tags| tags.pages_being_written());
        let is_high = changes.dirty().saturating_sub(queued) > watermark
            && changes.dirty_on(disk) * usize::from(turn.shared.disks()) > watermark;
        if !is_high || visit.laps == 2 {
            return Work::None;
        }
        match write::sweep(turn, disk, false) {
            Scan::Found(frame) => return Work::Sweep(frame),
            Scan::Paused(_) => {}
            Scan::Ended => visit.laps += 1,
        }
        Work::Unknown
    }
}

impl<C: Config> Operation<'_, C> for Clean {
    fn advance(&mut self, turn: &mut Turn<C>, call: &mut Call) -> Step {
        if let Some(visit) = self.visit.filter(|_| call.failures > 0) {
            turn.state.sweeps.note_failure(visit.disk);
            return Step::Fail;
        }
        self.count = call.pages_written + call.pages_started;
        let left = self.budget - self.count;
        if let Some(Visit { disk, .. }) = self.visit.filter(|_| left != 0 && !self.has_choice(turn))
            && queue::is_full(turn, call, disk)
        {
            return call.await_queue(turn);
        }
        call.max_run = left.min(call.max_run.into()) as u8;
        let work = if left == 0 { Work::None } else { self.next_work(turn) };
        let Some(visit) = &mut self.visit else { return Step::Done };
        let step = match work {
            Work::None => Step::Done,
            Work::Unknown => Step::Again,
            Work::Write(_) | Work::Sweep(_) | Work::Swap
                if queue::is_full(turn, call, visit.disk) =>
            {
                Step::Again
            }
            Work::Write(frame) => write::start(turn, call, frame, &Span::ALL, false),
            Work::Sweep(frame) => write::start_in_sweep(turn, call, frame),
            Work::Swap => swap_out::start(turn, call).unwrap_or_else(|| {
                visit.may_swap = false;
                Step::Again
            }),
            Work::Flush => write::try_flush(turn, call, visit.disk).unwrap_or(Step::Done),
        };
        if step == Step::Transfer {
            visit.laps = 0;
            turn.state.sweeps.note_served(visit.disk);
            turn.state.transfers.note_daemon_at_work(visit.disk);
        }
        step
    }
}

/// Tries one failed page again, for a fault that can get no frame while those stay (rule 16).
pub(crate) struct RetryFailed;

impl<C: Config> Operation<'_, C> for RetryFailed {
    fn advance(&mut self, turn: &mut Turn<C>, call: &mut Call) -> Step {
        if call.failures > 0 || call.pages_written > 0 {
            return if call.pages_written > 0 { Step::Done } else { Step::Fail };
        }
        let frame = shortage::on_any_disk(turn, None, &mut |turn, disk| {
            write::next_in_sweep(turn, disk, true)
        });
        frame.map_or(Step::Fail, |frame| write::start_in_sweep(turn, call, frame))
    }
}
