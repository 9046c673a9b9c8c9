//! The dirty limit: writers pay for write-back, so that reads find clean frames (rule 13).

use super::dirty::{Classes, Scan};
use super::place::Place;
use super::{Call, Config, Engine, MAX_RUN, Settings, State, Step, Turn};
use crate::ObjectId;
use crate::atomics::Relaxed;
use crate::frame::Flags;
use crate::page::Span;

/// The most frames that are left alone for `Hints::NESTED` requests.
const MOST_FOR_NESTED: usize = 32;
/// The laundry may take one frame in this many, up to a run's worth, before writers must wash it.
const LAUNDRY_DIVISOR: usize = 8;
/// The fewest frames that the limits can leave some of.
const FEWEST_TO_LIMIT: usize = 4;
/// A writer that has written this many pages may dirty one, so an excess shrinks.
const TOLL: usize = 2;

/// Why an exclusive hit must take the lock.
#[repr(u8)]
pub(super) enum Pressure {
    None,
    /// It must, if its page is clean.
    DirtyLimit,
    /// It must, because a miss is starved of frames.
    Starvation,
}

/// Counts of frames.
pub(super) struct Limits {
    /// What they are shares of.
    usable: usize,
    /// From this many dirty pages on, a writer writes before it dirties another.
    dirty: usize,
    /// From this many on, it does so even if only another object's stuck pages are left.
    ceiling: usize,
    laundry: usize,
    /// Dirty pages and ordinary reads in flight together stay below this.
    pub dirty_or_loading: usize,
}

impl Limits {
    /// `usable` frames are not parked.
    pub fn new(usable: usize, settings: &Settings) -> Self {
        let laundry = (usable / LAUNDRY_DIVISOR).min(MAX_RUN);
        // One instruction of a program can write two pages.
        let dirty = percent_of(usable, settings.dirty_limit).max(2);
        let Some(rest @ 1..) = usable.checked_sub(dirty) else {
            let none = usize::MAX;
            return Self { usable, dirty: none, ceiling: none, laundry, dirty_or_loading: none };
        };
        let for_nested = (rest * 2 / 3).min(MOST_FOR_NESTED);
        let ceiling = usable - for_nested.max(rest.div_ceil(2));
        Self { usable, dirty, ceiling, laundry, dirty_or_loading: usable - for_nested }
    }
}

/// Rounded down, and without overflow.
pub(super) fn percent_of(count: usize, percent: u8) -> usize {
    count / 100 * usize::from(percent) + count % 100 * usize::from(percent) / 100
}

impl<C: Config> Engine<'_, C> {
    /// The flags that a frame must have to be taken exclusively without the lock, if any may be.
    #[inline]
    pub(super) fn needed_to_write(&self) -> Option<Flags> {
        const NONE: u8 = Pressure::None as u8;
        const DIRTY_LIMIT: u8 = Pressure::DirtyLimit as u8;
        // No partner: a writer that sees it late only makes the limit a little softer.
        match self.pressure.load(Relaxed) {
            NONE => Some(Flags::empty()),
            DIRTY_LIMIT => Some(Flags::DIRTY),
            _ => None,
        }
    }
}

impl<'c, 'm, C: Config> Turn<'_, 'c, 'm, C> {
    #[inline(never)]
    pub(super) fn publish_pressure(&mut self) {
        // A long transfer can park nearly every frame for a moment, which must not lift the limits.
        let usable = self.capacity() - self.count(Place::Parked);
        let usable = usable.max(self.capacity().min(FEWEST_TO_LIMIT));
        if self.state.limits.usable != usable {
            self.state.limits = Limits::new(usable, &self.engine.settings);
        }
        let pressure = if !self.state.queues.starved.is_empty() {
            Pressure::Starvation
        } else if self.writers_must_pay() {
            Pressure::DirtyLimit
        } else {
            Pressure::None
        } as u8;
        // Hits read its cache line, so it is written only to change it.
        if self.engine.pressure.load(Relaxed) != pressure {
            self.engine.pressure.store(pressure, Relaxed);
        }
    }

    #[inline]
    pub(super) fn writers_must_pay(&self) -> bool {
        let limits = &self.state.limits;
        self.state.dirty.len() >= limits.dirty
            || self.count(Place::Laundry) > limits.laundry
            || self.is_too_much_at_risk()
            || self.is_crowding_nested()
    }

    /// Whether another dirty page would take a frame that a read in flight may need for its nested
    /// requests. It errs towards yes until `loading` has counted the reads that ended.
    #[inline]
    fn is_crowding_nested(&self) -> bool {
        let State { loads, dirty, limits, .. } = &*self.state;
        loads.is_nesting && dirty.len() + loads.at_most() >= limits.dirty_or_loading
    }

    /// Whether a failed flush would leave so many pages dirty that a nested request found no frame.
    /// None of them could then ever be written.
    #[inline]
    fn is_too_much_at_risk(&self) -> bool {
        let State { loads, dirty, limits, .. } = &*self.state;
        loads.is_nesting
            && dirty.unflushed > 0
            && dirty.len() + dirty.unflushed >= limits.dirty_or_loading
    }

    /// Evicts a page that was written long ago and is not flushed, unless it is busy or is `spared`.
    fn evict_unflushed(&mut self, spared: Option<usize>) -> bool {
        let dirty = &mut self.state.dirty;
        let longest = dirty
            .disks
            .iter_mut()
            .flat_map(|disk| &mut disk.unflushed)
            .max_by_key(|ring| ring.len());
        let oldest = longest.and_then(|ring| ring.rotate(dirty.links));
        let Some(frame) = oldest.filter(|&frame| Some(frame) != spared && self.try_seize(frame))
        else {
            return false;
        };
        let is_evicted = self.try_evict(frame);
        if is_evicted {
            self.move_to(frame, Place::Free);
        } else {
            let _ = self.word(frame).give_up(Flags::EXCLUSIVE);
        }
        is_evicted
    }

    /// What a writer must do before it dirties a page of `object`, which may be in `frame` already.
    ///
    /// The limit is soft: if the dirty pages are under guards or held back, it goes on.
    #[inline(never)]
    pub(super) fn throttle(
        &mut self,
        call: &mut Call<'c, 'm, C>,
        object: ObjectId,
        frame: Option<usize>,
    ) -> Step {
        self.loading();
        if self.is_too_much_at_risk() && !self.evict_unflushed(frame) {
            self.evict_unflushed(frame);
        }
        if call.pages_written >= TOLL || !self.writers_must_pay() {
            return Step::Done;
        }
        let (limits, own) = (&self.state.limits, object.all_pages());
        let is_full = self.state.dirty.len() >= limits.ceiling;
        let is_at_ceiling = is_full || self.is_crowding_nested();
        let is_over_limit = is_at_ceiling || self.state.dirty.len() >= limits.dirty;
        // A write in flight may be hung, and then so would the next one of its object.
        let is_idle = self.state.writes_in_flight == 0;
        if call.may_do_io() {
            let must_write =
                is_over_limit || self.count(Place::Laundry) > self.state.limits.laundry;
            let laundry = if must_write { self.next_laundry() } else { None };
            let own_page = || self.first_writable(Classes::SOUND, own).filter(|_| is_over_limit);
            let first = laundry.filter(|&frame| is_idle || own.contains(self.page_in(frame)));
            let first = first.or_else(|| if is_idle { None } else { own_page() });
            if let Some(frame) = first.or(laundry.filter(|_| is_at_ceiling)) {
                return self.start_write(frame, Span::ALL, false, call);
            }
            if is_over_limit && (is_idle || is_at_ceiling) {
                // The second try is for a sweep that had come to its end.
                if let Some(frame) = self.sweep().or_else(|| self.sweep()) {
                    return self.write_in_sweep(frame, call);
                }
            }
        }
        if !is_over_limit || call.pages_written > 0 {
            return Step::Done;
        }
        let is_writing = &mut |frame| self.flags(frame).contains(Flags::WRITING);
        if !is_idle
            && (is_at_ceiling || matches!(self.scan(Classes::ALL, own, is_writing), Scan::Found(_)))
        {
            return Step::Pause;
        }
        match self.first_writable(Classes::FAILED, if is_full { Span::ALL } else { own }) {
            Some(frame) if call.failures == 0 => self.start_write(frame, Span::ALL, false, call),
            Some(_) => Step::Fail,
            None => Step::Done,
        }
    }
}
