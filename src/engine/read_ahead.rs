//! Reading ahead of streams: sizing their windows, and sharing the room for them.

use super::place::Place;
use super::streams::Heading;
use super::{Config, Engine, Turn};
use crate::atomics::Relaxed;
use crate::frame::Flags;
use crate::policy::Replacer;
use crate::ring::NONE;
use crate::{Hints, Request};

/// Pages read ahead may take one frame in this many from the policy.
const ROOM_DIVISOR: usize = 4;

/// The pages to read on either side of a miss.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Window {
    pub before: usize,
    pub after: usize,
}

impl Window {
    /// The pages in all, with the one that missed.
    pub fn len(self) -> usize {
        self.before + 1 + self.after
    }
}

/// Whether a request is to be left out of all streams.
#[inline]
fn is_random(request: &Request) -> bool {
    request.hints & (Hints::RANDOM | Hints::SEQUENTIAL) == Hints::RANDOM
}

impl<C: Config> Engine<'_, C> {
    /// The request, with hints that forbid guessing if the settings do or the object's end is unknown.
    #[inline]
    pub fn restrain(&self, request: Request, size: u64) -> Request {
        let may_guess = self.settings.read_ahead != 0 && size != u64::MAX;
        if may_guess {
            request
        } else {
            request.hints((request.hints - Hints::SEQUENTIAL) | Hints::RANDOM)
        }
    }

    /// How many pages can be read ahead at once without evicting each other.
    pub fn room_to_prefetch(&self) -> usize {
        self.locked(|turn| turn.count(Place::Free).max(turn.room_ahead()))
    }
}

impl<C: Config> Turn<'_, '_, '_, C> {
    /// The most pages read ahead that a full cache keeps.
    pub(super) fn room_ahead(&mut self) -> usize {
        match self.with_policy(|policy, _| policy.waiting_room()) {
            0 => self.capacity() / ROOM_DIVISOR,
            room => room,
        }
    }

    /// The pages that are likely to be wanted soon after this miss.
    #[inline(always)]
    pub(super) fn read_ahead_window(&mut self, request: &Request) -> Window {
        if is_random(request) { Window::default() } else { self.guess_window(request) }
    }

    #[inline(never)]
    fn guess_window(&mut self, request: &Request) -> Window {
        let Some((heading, gap, len)) = self.state.streams.lead(request) else {
            return Window::default();
        };
        // Half of what is left, so that there is always some for the next stream, and no stream's
        // pages are evicted for another's.
        let room = self.room_ahead();
        let left = room.saturating_sub(self.count(Place::ReadAhead)).max(self.count(Place::Free));
        let most = (left.min(room) / 2).min(self.engine.settings.read_ahead.into());
        let behind = gap.min(most);
        let ahead = (len - 1).min(most - behind);
        match heading {
            Heading::Backward => Window { before: ahead, after: behind },
            _ => Window { before: behind, after: ahead },
        }
    }

    /// Records a miss, which reads `window` too. Its own page is in `frame`.
    #[inline(always)]
    pub(super) fn note_read(&mut self, request: &Request, window: Window, frame: usize) {
        self.state.streams.note_miss();
        if !is_random(request) {
            self.follow_stream(request, window, frame);
        }
    }

    #[inline(never)]
    fn follow_stream(&mut self, request: &Request, window: Window, frame: usize) {
        let (has_led, left) = self.state.streams.follow(request, window);
        self.leave_streaming(left);
        if has_led {
            self.move_stream_to(frame, request);
        }
    }

    /// Fault-around maps pages that were read ahead, and a program then uses them with no fault.
    pub fn admit_if_accessed(&mut self, request: &Request) {
        if let Some(frame) = self.engine.table.find(request.page)
            && self.place(frame) == Place::ReadAhead
            && self.take_accessed(frame)
        {
            self.use_page(frame, request);
        }
    }

    pub(super) fn note_read_ahead_used(&mut self, frame: usize, request: &Request) {
        self.state.streams.note_used();
        self.move_stream_to(frame, request);
    }

    /// Until the stream that is near moves on, hits on this page are not further uses.
    #[inline(never)]
    fn move_stream_to(&mut self, frame: usize, request: &Request) {
        let Some(current) = self.state.streams.frame_near(request.page) else { return };
        let left = core::mem::replace(current, frame as u32);
        self.leave_streaming(left);
        if !request.hints.contains(Hints::USE_ONCE) {
            self.word(frame).insert(Flags::STREAMING);
        }
    }

    fn leave_streaming(&self, frame: u32) {
        if frame != NONE {
            self.word(frame as usize).remove(Flags::STREAMING);
        }
    }

    /// A page that its reader had asked for comes with a reference, and was no guess.
    pub(super) fn note_read_ahead_wasted(&mut self, frame: usize) {
        let was_guess = self.engine.references[frame].load(Relaxed) == 0;
        if was_guess && !self.flags(frame).contains(Flags::LOADING) {
            self.state.stats.read_ahead_wasted += 1;
            self.state.streams.note_wasted();
        }
    }

    /// Whether the oldest page that was read ahead should go: because `arriving` more need its room,
    /// or because it is still unused after as many evictions as there are frames.
    #[inline(always)]
    pub(super) fn read_ahead_must_yield(&mut self, arriving: usize) -> bool {
        self.oldest(Place::ReadAhead).is_some_and(|oldest| {
            let age = (self.state.stats.evictions as u32)
                .wrapping_sub(self.engine.stamps[oldest].load(Relaxed));
            // A policy's own waiting room is a plain queue.
            let is_stale = age as usize > self.capacity()
                && !self.engine.prefetches
                && !self.flags(oldest).contains(Flags::LOADING);
            is_stale || self.count(Place::ReadAhead) + arriving > self.room_ahead()
        })
    }
}
