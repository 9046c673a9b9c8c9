//! The frames that the search for a victim has set aside: bringing parked ones back, and what a miss
//! does when only those are left.

use super::dirty::{Classes, Scan};
use super::place::Place;
use super::victim::Reclaim;
use super::wait::PATIENCE;
use super::{Call, Config, STRIDE, Step, Turn};
use crate::frame::Flags;
use crate::page::Span;

/// Dropping a shared guard or a pin tells nobody, so each search looks again at this many parked
/// frames. One search parks about as many as it finds busy, so two is enough to bring them back.
const REVISITS: usize = 2;

/// One look at every parked frame.
#[derive(Clone, Copy, Default)]
pub(super) struct Lap {
    left: u32,
    /// Whether a frame was busy only until some I/O or shootdown ends.
    met_transit: bool,
    met_independent: bool,
}

/// Why no frame can be had for now.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shortage {
    /// Frames are under I/O.
    Transit,
    /// Frames are under guards or pins.
    Held,
}

/// What is left to do when the search has no victim.
pub(super) enum Resort {
    /// `Step::Done` means that it may find a frame now.
    Take(Step),
    /// Write the page in this frame. The caller does, which spares the stack.
    Write(u32),
}

/// Whether a busy frame can become free without a `Device` call that may re-enter the cache.
fn is_independent(flags: Flags) -> bool {
    flags.contains(Flags::NESTED) || !flags.intersects(Flags::DIRTY | Flags::LOADING)
}

impl<'c, 'm, C: Config> Turn<'_, 'c, 'm, C> {
    #[inline(always)]
    pub(super) fn revisit_some_parked(&mut self) {
        if self.count(Place::Parked) != 0 {
            self.revisit_oldest_parked();
        }
    }

    #[inline(never)]
    fn revisit_oldest_parked(&mut self) {
        self.revisit_parked(REVISITS, &mut Lap::default());
    }

    /// Brings back those of the `count` oldest parked frames that are idle, and says whether any was.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    fn revisit_parked(&mut self, count: usize, lap: &mut Lap) -> bool {
        let parked = self.count(Place::Parked);
        for _ in 0..count.min(parked) {
            let Some(frame) = self.oldest(Place::Parked) else { break };
            let flags = self.flags(frame);
            if !self.try_seize(frame) {
                let is_io = flags.intersects(Flags::LOADING | Flags::WRITING);
                lap.met_transit |=
                    is_io || flags.contains(Flags::QUEUED) || self.is_unsettled(frame);
                lap.met_independent |= is_independent(flags) && !self.engine.pins[frame].any();
                self.move_to(frame, Place::Parked);
            } else if flags.contains(Flags::HASHED) {
                let _ = self.word(frame).give_up(Flags::EXCLUSIVE);
                self.put_back(frame);
            } else {
                self.free(frame);
            }
        }
        self.count(Place::Parked) < parked
    }

    /// The oldest page in the laundry that can be written now.
    pub(super) fn next_laundry(&mut self) -> Option<usize> {
        loop {
            let frame = self.oldest(Place::Laundry)?;
            if self.is_writable(frame) {
                return Some(frame);
            }
            self.move_to(frame, Place::Parked);
        }
    }

    /// The places that the search leaves alone while it has any other choice, in order.
    #[cold]
    #[inline(never)]
    pub(super) fn last_resort(
        &mut self,
        call: &mut Call<'c, 'm, C>,
        reclaim: &mut Reclaim,
    ) -> Result<Resort, Shortage> {
        if self.empty_reserves() {
            return Ok(Resort::Take(Step::Done));
        }
        let dirty = match call.is_nested() {
            true => self.first_writable(Classes::SOUND_NESTED, Span::ALL),
            false => self.next_laundry(),
        };
        let mut lap = reclaim
            .lap
            .take()
            .unwrap_or(Lap { left: self.count(Place::Parked) as u32, ..Lap::default() });
        let count = lap.left.min(STRIDE as u32);
        lap.left -= count;
        if self.revisit_parked(count as usize, &mut lap) {
            return Ok(Resort::Take(Step::Done));
        } else if lap.left > 0 {
            reclaim.lap = Some(lap);
            return Ok(Resort::Take(Step::Again));
        }
        if call.may_do_io() {
            if let Some(victim) = dirty {
                return Ok(Resort::Write(victim as u32));
            }
            if let Some(frame) = self.oldest(Place::Unflushed) {
                return self.try_flush_for(frame, call).map(Resort::Take).ok_or(Shortage::Transit);
            }
        }
        let is_hopeless = call.is_nested() && !lap.met_independent && !self.has_independent_io();
        let may_be_retrying =
            self.state.dirty.has_failed_pages() && self.state.writes_in_flight > 0;
        if !call.is_nested()
            && (lap.met_transit || self.count(Place::Cleaning) > 0 || may_be_retrying)
        {
            return Err(Shortage::Transit);
        }
        // A request does not fail for another page's sake while a guard may be about to go.
        let may_be_brief = self.count(Place::Parked) > 0 && call.waiter.pauses < PATIENCE;
        if !is_hopeless && may_be_brief && reclaim.object.is_some() {
            return Err(Shortage::Held);
        }
        let failed = if call.is_nested() { Classes::NESTED } else { Classes::FAILED };
        match self.first_writable(failed, Span::ALL) {
            Some(victim) if call.may_do_io() && call.failures == 0 => {
                Ok(Resort::Write(victim as u32))
            }
            _ if is_hopeless || call.failures > 0 => Ok(Resort::Take(Step::Fail)),
            _ => Err(Shortage::Held),
        }
    }

    /// Whether a frame that is not parked is busy in a way that a nested request can outwait.
    fn has_independent_io(&self) -> bool {
        // A guard may have come and gone since the search, so a page that can be written now counts.
        let is_busy = &mut |frame| {
            let flags = self.flags(frame);
            flags.intersects(Flags::BUSY)
                || !flags.contains(Flags::FAILED) && !self.engine.pins[frame].hold_back()
        };
        self.state.places.members(Place::Cleaning).any(|frame| is_independent(self.flags(frame)))
            || !matches!(self.scan(Classes::NESTED, Span::ALL, is_busy), Scan::Ended)
    }
}
