//! Waiting, and getting one's turn (rule 12).
//!
//! A call draws a ticket when it first waits. Each frame remembers only the oldest ticket that waits
//! for it, and no writer may get ahead of that. When its holder leaves, the others are woken and
//! the next oldest takes its place. So a call is passed only by those that waited before it, and no
//! list of waiters is needed.

use super::{Config, Engine, Step, Turn};
use crate::atomics::{Acquire, AtomicU32, IS_MODELLED, Relaxed, Release};
use crate::frame::{Flags, StateWord};
use crate::platform::Platform;
use crate::{Arena, ConfigError, Footprint};

/// Frames share this many channels, so that the wakes that a turn owes fit in one word.
const CHANNELS: usize = u32::BITS as usize;
/// A wait that is only a courtesy, or may be in vain, ends after this many pauses.
pub(super) const PATIENCE: u32 = if IS_MODELLED { 2 } else { 256 };

/// The order in which calls began to wait. The default is that of one which has not.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Ticket(u16);

impl Ticket {
    /// Takes the ticket after `last`, unless it has one.
    pub fn draw(&mut self, last: &mut Self) {
        if self.0 == 0 {
            last.0 = last.0.wrapping_add(1).max(1);
            *self = *last;
        }
    }
}

/// The oldest ticket that waits for something.
#[derive(Clone, Copy, Default)]
pub(crate) struct Queue(Ticket);

impl Queue {
    pub fn is_empty(self) -> bool {
        self.0 == Ticket::default()
    }

    pub fn has_older_than(self, ticket: Ticket) -> bool {
        !self.is_empty() && (ticket.0 == 0 || (self.0.0.wrapping_sub(ticket.0) as i16) < 0)
    }

    pub fn join(&mut self, ticket: Ticket) {
        if !self.has_older_than(ticket) {
            self.0 = ticket;
        }
    }

    /// Says whether the ticket was first. The others must then join again.
    pub fn leave(&mut self, ticket: Ticket) -> bool {
        let was_first = !self.is_empty() && self.0 == ticket;
        if was_first {
            *self = Self::default();
        }
        was_first
    }
}

/// What one call waits for.
#[derive(Default)]
pub(super) struct Waiter {
    ticket: Ticket,
    frame: Option<u32>,
    /// Whether it waits for any frame at all.
    is_starved: bool,
    /// While it gives way to a starved call: the searches by then, and its own pauses.
    giving_way: Option<(u8, u16)>,
    channel: u8,
    wakes_before: u32,
    pub pauses: u32,
}

impl Waiter {
    pub fn is_queued(&self) -> bool {
        self.frame.is_some() || self.is_starved
    }
}

pub(super) struct Queues<'m> {
    pub for_frame: &'m mut [Queue],
    pub starved: Queue,
    /// Counts the searches of the oldest starved call.
    searches: u8,
    last_ticket: Ticket,
    /// The channels to wake when the turn ends, a bit each.
    wakes_due: u32,
}

impl<'m> Queues<'m> {
    pub const FOOTPRINT: Footprint = Footprint::slice::<Queue>();

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        Ok(Self {
            for_frame: arena.slice(frames, |_| Queue::default())?,
            starved: Queue::default(),
            searches: 0,
            last_ticket: Ticket::default(),
            wakes_due: 0,
        })
    }

    #[inline]
    pub fn take_wakes(&mut self) -> u32 {
        core::mem::take(&mut self.wakes_due)
    }
}

/// The arguments of [`Platform::wait`].
#[derive(Clone, Copy)]
pub(crate) struct Sleep<'c> {
    word: &'c StateWord,
    wakes: &'c AtomicU32,
    wakes_before: u32,
}

impl Sleep<'_> {
    pub fn channel(&self) -> usize {
        self.word.channel()
    }

    pub fn is_over(&self) -> bool {
        // No partner: `Platform::wake` orders this, and the waiter looks again under the lock.
        self.wakes.load(Relaxed) != self.wakes_before
    }
}

impl<C: Config> Engine<'_, C> {
    pub(super) fn sleep(&self, waiter: &Waiter) -> Sleep<'_> {
        let word = &self.frame(waiter.channel.into()).state;
        Sleep { word, wakes: &self.wakes.0, wakes_before: waiter.wakes_before }
    }

    /// Clears `flags`, among them the one that made the frame busy, and wakes its waiters.
    #[inline]
    pub(super) fn release(&self, frame: usize, flags: Flags) -> Flags {
        let before = self.frame(frame).state.give_up(flags);
        self.wake_if_awaited(frame, before);
        before
    }

    #[inline]
    pub(super) fn wake_if_awaited(&self, frame: usize, before: Flags) {
        if before.contains(Flags::WAITERS) {
            self.wake_channels(1 << (frame % CHANNELS));
        }
    }

    #[inline]
    pub(super) fn wake(&self, channels: u32) {
        if channels != 0 {
            self.wake_channels(channels);
        }
    }

    #[cold]
    fn wake_channels(&self, mut channels: u32) {
        // Pairs with the acquire in `prepare_to_sleep`.
        self.wakes.0.fetch_add(1, Release);
        while channels != 0 {
            self.platform.wake(self.frame(channels.trailing_zeros() as usize).state.channel());
            channels &= channels - 1;
        }
    }
}

impl<C: Config> Turn<'_, '_, '_, C> {
    /// The call must then ask for its wake, and be sure that it is still to come.
    pub(super) fn prepare_to_sleep(&self, waiter: &mut Waiter, frame: usize) {
        waiter.channel = (frame % CHANNELS) as u8;
        // Pairs with the release in `wake_channels`, so that the count cannot include that wake.
        waiter.wakes_before = self.engine.wakes.0.load(Acquire);
    }

    /// Wakes those who sleep on the frame, once the turn is over.
    pub(super) fn wake_later(&mut self, frame: usize) {
        self.state.queues.wakes_due |= 1 << (frame % CHANNELS);
    }

    pub(super) fn wake_later_if_awaited(&mut self, frame: usize, before: Flags) {
        if before.contains(Flags::WAITERS) {
            self.wake_later(frame);
        }
    }

    /// Whether another call has waited longer for the frame.
    pub(super) fn is_behind(&self, waiter: &Waiter, frame: usize) -> bool {
        self.state.queues.for_frame[frame].has_older_than(waiter.ticket)
    }

    /// Waits until the frame has none of `obstacles`, or the call in front has had its turn.
    #[inline(never)]
    pub(super) fn queue_for(
        &mut self,
        waiter: &mut Waiter,
        frame: usize,
        obstacles: Flags,
    ) -> Step {
        if waiter.frame != Some(frame as u32) {
            self.leave_frame_queue(waiter);
        }
        waiter.frame = Some(frame as u32);
        waiter.ticket.draw(&mut self.state.queues.last_ticket);
        self.state.queues.for_frame[frame].join(waiter.ticket);
        self.prepare_to_sleep(waiter, frame);
        let is_blocked =
            self.word(frame).insert(Flags::QUEUED | Flags::WAITERS).intersects(obstacles);
        if is_blocked || self.is_behind(waiter, frame) { Step::Sleep } else { Step::Again }
    }

    fn leave_frame_queue(&mut self, waiter: &mut Waiter) {
        if let Some(frame) = waiter.frame.take()
            && self.state.queues.for_frame[frame as usize].leave(waiter.ticket)
        {
            self.dismiss_waiters(frame as usize);
        }
    }

    /// Has all who wait for the frame look again.
    pub(super) fn dismiss_waiters(&mut self, frame: usize) {
        self.state.queues.for_frame[frame] = Queue::default();
        let before = self.word(frame).remove(Flags::QUEUED | Flags::WAITERS);
        self.wake_later_if_awaited(frame, before);
    }

    /// Gives up the places that a call has no use for during `step`.
    pub(super) fn leave_queues(&mut self, waiter: &mut Waiter, step: Step) {
        if !matches!(step, Step::Again | Step::Sleep) {
            self.leave_frame_queue(waiter);
        }
        if !matches!(step, Step::Again | Step::Pause) && core::mem::take(&mut waiter.is_starved) {
            self.state.queues.starved.leave(waiter.ticket);
        }
    }

    /// Waits for any frame. Sleeping on one would be wrong: its holder may go on to keep it.
    pub(super) fn starve(&mut self, waiter: &mut Waiter) -> Step {
        let queues = &mut self.state.queues;
        waiter.ticket.draw(&mut queues.last_ticket);
        waiter.is_starved = true;
        queues.starved.join(waiter.ticket);
        if !queues.starved.has_older_than(waiter.ticket) {
            queues.searches = queues.searches.wrapping_add(1);
        }
        Step::Pause
    }

    /// Whether to pause before taking a frame, so that a starved call can search once while it is
    /// free. That call may have no use for it, or may not be running, so this soon ends.
    pub(super) fn gives_way(&self, waiter: &mut Waiter) -> bool {
        let queues = &self.state.queues;
        let gives_way = queues.starved.has_older_than(waiter.ticket) && {
            let (searches, pauses) =
                *waiter.giving_way.get_or_insert((queues.searches, waiter.pauses as u16));
            searches == queues.searches
                && u32::from((waiter.pauses as u16).wrapping_sub(pauses)) < PATIENCE
        };
        if !gives_way {
            waiter.giving_way = None;
        }
        gives_way
    }
}
