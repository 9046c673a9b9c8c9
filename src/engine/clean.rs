//! The page daemon's work. Asking whether there is any makes the same choice as doing it.

use super::dirty::{Classes, Durability, Scan, TICKS};
use super::throttle::percent_of;
use super::{Call, Config, Engine, Operation, Step, Turn};
use crate::PageId;
use crate::frame::Flags;
use crate::page::Span;
use crate::platform::Platform;

/// The most calls that pass between two tries of a page that keeps failing.
const LONGEST_BACK_OFF: u8 = 64;
/// A tick of the daemon's clock is a power of two, such that the age is at least 2 to this of them.
const AGE_BITS: u32 = 4;

#[derive(Default)]
pub(super) struct Daemon {
    /// Where the sweep through the dirty pages goes on, and that through the failed ones.
    swept_to: PageId,
    retried_to: PageId,
    /// The calls until failed pages are tried again, and what that count began at.
    retry_in: u8,
    back_off: u8,
    /// No page has been dirty since before this tick, except in `expiring`.
    oldest: Option<u64>,
    /// The pages that are still to be checked for their age, and what `oldest` was for them.
    expiring: Option<(PageId, u64)>,
}

impl Daemon {
    pub fn note_recovery(&mut self) {
        (self.retry_in, self.back_off) = (0, 0);
    }
}

enum Work {
    Write(usize),
    /// A write after which the sweep goes on.
    Sweep(usize),
    Flush(u8),
    /// It takes another turn to tell.
    Unknown,
    None,
}

/// Writes up to `budget` pages that nobody waits for yet. It stops at the first failure.
pub(crate) struct Clean {
    /// With 0, it only asks.
    budget: usize,
    /// The times that the sweep has come to its end since the last write.
    laps: u8,
    has_considered_retry: bool,
    /// One call makes one pass for old pages: a busy one is due again as soon as the clock ticks.
    has_begun_pass: bool,
    /// The pages written.
    pub count: usize,
}

impl Clean {
    pub fn new(budget: usize) -> Self {
        Self { budget, laps: 0, has_considered_retry: false, has_begun_pass: false, count: 0 }
    }

    /// The sources of work, in order.
    fn next_work<C: Config>(&mut self, turn: &mut Turn<'_, '_, '_, C>) -> Work {
        if turn.state.dirty.has_failed_pages() && !self.has_considered_retry {
            if turn.state.daemon.retry_in == 0
                && let Some(frame) = turn.next_retry()
            {
                return Work::Write(frame);
            }
            self.has_considered_retry = true;
            turn.state.daemon.retry_in = turn.state.daemon.retry_in.saturating_sub(1);
        }
        if let Some(frame) = turn.next_for_policy().or_else(|| turn.next_laundry()) {
            return Work::Write(frame);
        }
        let work = turn.next_expired(&mut self.has_begun_pass);
        if !matches!(work, Work::None) {
            return work;
        }
        let settings = &turn.engine.settings;
        let watermark = if self.budget != 0 { settings.dirty_low } else { settings.dirty_high };
        if turn.state.dirty.len() <= percent_of(turn.capacity(), watermark) || self.laps == 2 {
            return Work::None;
        }
        let frame = turn.sweep();
        self.laps += u8::from(frame.is_none() && turn.state.daemon.swept_to == PageId::default());
        frame.map_or(Work::Unknown, Work::Sweep)
    }
}

impl<'c, 'm, C: Config> Operation<'c, 'm, C> for Clean {
    fn advance(&mut self, turn: &mut Turn<'_, 'c, 'm, C>, call: &mut Call<'c, 'm, C>) -> Step {
        if call.failures > 0 {
            let daemon = &mut turn.state.daemon;
            daemon.back_off = (2 * daemon.back_off).clamp(1, LONGEST_BACK_OFF);
            daemon.retry_in = daemon.back_off;
            return Step::Fail;
        }
        self.count = call.pages_written;
        let left = self.budget - call.pages_written;
        call.max_run = call.max_run.min(left);
        let step = match if left == 0 { Work::None } else { self.next_work(turn) } {
            Work::None => Step::Done,
            Work::Unknown => Step::Again,
            Work::Write(frame) => turn.start_write(frame, Span::ALL, false, call),
            Work::Sweep(frame) => turn.write_in_sweep(frame, call),
            Work::Flush(disk) => turn.try_flush(disk, call).unwrap_or(Step::Done),
        };
        if step == Step::Write {
            self.laps = 0;
            let (daemon, last) = (&mut turn.state.daemon, call.run.last());
            if !self.has_considered_retry {
                daemon.retried_to = last.successor().unwrap_or_default();
            }
        }
        step
    }
}

impl<C: Config> Engine<'_, C> {
    pub fn needs_cleaning(&self) -> bool {
        let mut ask = Clean::new(0);
        self.take_turns(|turn| match ask.next_work(turn) {
            Work::None => Some(false),
            Work::Unknown => None,
            Work::Write(_) | Work::Sweep(_) | Work::Flush(_) => Some(true),
        })
    }
}

impl<'c, 'm, C: Config> Turn<'_, 'c, 'm, C> {
    /// The oldest page that the policy wants written, and that can be.
    pub(super) fn next_for_policy(&mut self) -> Option<usize> {
        loop {
            let frame = *self.state.write_queue.front()? as usize;
            if self.is_writable(frame) && !self.flags(frame).contains(Flags::FAILED) {
                return Some(frame);
            }
            self.state.write_queue.pop_front();
        }
    }

    /// Moves a sweep a little way towards the next page that can be written, and round at the end.
    fn move_sweep(&self, classes: Classes, cursor: &mut PageId) -> Option<usize> {
        let scan = self.scan(classes, Span { first: *cursor, ..Span::ALL }, &mut |frame| {
            self.is_writable(frame)
        });
        let (first, frame) = match scan {
            Scan::Found(frame) => (self.page_in(frame), Some(frame)),
            Scan::Paused(rest) => (rest.first, None),
            Scan::Ended => (PageId::default(), None),
        };
        *cursor = first;
        frame
    }

    /// The next page of the sweep that the daemon and throttled writers share. It goes in order of
    /// ids, which suits a disk's head and gives each page as long as possible to be changed again.
    pub(super) fn sweep(&mut self) -> Option<usize> {
        let mut cursor = self.state.daemon.swept_to;
        let frame = self.move_sweep(Classes::SOUND, &mut cursor);
        self.state.daemon.swept_to = cursor;
        frame
    }

    pub(super) fn write_in_sweep(&mut self, frame: usize, call: &mut Call<'c, 'm, C>) -> Step {
        let step = self.start_write(frame, Span::ALL, false, call);
        if step == Step::Write {
            self.state.daemon.swept_to = call.run.last().successor().unwrap_or_default();
        }
        step
    }

    fn next_retry(&mut self) -> Option<usize> {
        let mut cursor = self.state.daemon.retried_to;
        let frame = (0..2).find_map(|_| self.move_sweep(Classes::FAILED, &mut cursor));
        self.state.daemon.retried_to = cursor;
        frame
    }

    /// The time and the greatest age, in ticks, if pages grow old.
    fn clock(&self) -> Option<(u64, u64)> {
        let (age, now) = (self.engine.settings.dirty_age?, self.engine.platform.now()?);
        let shift = age.max(1).ilog2().saturating_sub(AGE_BITS);
        Some((now >> shift, age.max(1) >> shift))
    }

    /// Notes that a page is becoming dirty, and returns what to remember of the time.
    pub(super) fn note_dirty_now(&mut self) -> u8 {
        let Some((now, _)) = self.clock() else { return 0 };
        self.state.daemon.oldest.get_or_insert(now);
        now as u8 % TICKS
    }

    /// The tick at which a page became dirty. For a very old one, it may be too late.
    pub(super) fn dirty_since(&self, frame: usize) -> Option<u64> {
        let (now, _) = self.clock()?;
        let Durability::Dirty { since } = self.state.dirty.durability(frame) else { return None };
        Some(match self.state.daemon.expiring {
            Some((_, oldest)) if now.saturating_sub(oldest) >= TICKS.into() => oldest,
            _ => now.saturating_sub(((now as u8).wrapping_sub(since) % TICKS).into()),
        })
    }

    /// Goes once through the dirty pages whenever the oldest may have reached the age, and then
    /// flushes the disks that have taken changes so old.
    fn next_expired(&mut self, has_begun_pass: &mut bool) -> Work {
        let Some((now, age)) = self.clock() else { return Work::None };
        let is_due = |since: u64| now.checked_sub(since).is_some_and(|waited| waited >= age);
        let daemon = &mut self.state.daemon;
        if daemon.expiring.is_none() {
            daemon.expiring = daemon
                .oldest
                .take_if(|oldest| is_due(*oldest) && !core::mem::replace(has_begun_pass, true))
                .map(|oldest| (PageId::default(), oldest));
        }
        let Some((first, began)) = daemon.expiring else {
            let mut disks = self.state.dirty.disks.iter();
            let due = disks
                .position(|disk| !disk.is_flushing() && disk.oldest_change.is_some_and(is_due));
            return due.map_or(Work::None, |disk| Work::Flush(disk as u8));
        };
        let mut oldest = daemon.oldest;
        let mut note_left =
            |since: u64| oldest = Some(oldest.map_or(since, |oldest| oldest.min(since)));
        let scan = self.scan(Classes::SOUND, Span { first, ..Span::ALL }, &mut |frame| {
            let since = self.dirty_since(frame).unwrap_or(now);
            is_due(since) || {
                note_left(since);
                false
            }
        });
        let (first, work) = match scan {
            Scan::Found(frame) if self.is_writable(frame) => {
                (Some(self.page_in(frame)), Work::Write(frame))
            }
            Scan::Found(busy) => {
                // It is due again at the next tick.
                let since = now.saturating_add(1).saturating_sub(age);
                self.state
                    .dirty
                    .set_durability(busy, Durability::Dirty { since: since as u8 % TICKS });
                note_left(since);
                (self.page_in(busy).successor(), Work::Unknown)
            }
            Scan::Paused(rest) => (Some(rest.first), Work::Unknown),
            Scan::Ended => (None, Work::Unknown),
        };
        let daemon = &mut self.state.daemon;
        (daemon.oldest, daemon.expiring) = (oldest, first.map(|first| (first, began)));
        work
    }
}
