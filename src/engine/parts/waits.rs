//! Waiting, and getting one's turn (rule 12).
//!
//! A call draws a ticket when it first waits. Each frame remembers only the oldest ticket that waits
//! for it, and no writer may get ahead of that. When its holder leaves, the others are woken and
//! the next oldest takes its place. So a call is passed only by those that waited before it, and no
//! list of waiters is needed.

use crate::atomics::{Acquire, Relaxed, Release};
use crate::engine::tuning::PATIENCE;
use crate::frame::{Flags, Pool};
use crate::platform::Platform;
use crate::{Arena, Footprint};

/// Frames share this many channels, so that the wakes that a turn owes fit in one word.
const CHANNELS: usize = u32::BITS as usize;

/// Those who wait for a queued transfer sleep on this frame's channel.
pub(crate) const QUEUE_CHANNEL: usize = 0;

/// The order in which calls began to wait. The default is that of one which has not.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Ticket(u16);

/// The oldest ticket that waits for something.
#[derive(Clone, Copy, Default)]
struct Line(Ticket);

impl Line {
    fn is_empty(self) -> bool {
        self.0 == Ticket::default()
    }

    fn has_older_than(self, ticket: Ticket) -> bool {
        !self.is_empty() && (ticket.0 == 0 || (self.0.0.wrapping_sub(ticket.0) as i16) < 0)
    }

    /// A call that has no ticket draws the one after `last`.
    fn join(&mut self, ticket: &mut Ticket, last: &mut Ticket) {
        if ticket.0 == 0 {
            last.0 = last.0.wrapping_add(1).max(1);
            *ticket = *last;
        }
        if !self.has_older_than(*ticket) {
            self.0 = *ticket;
        }
    }

    /// Says whether the ticket was first. The others must then join again.
    fn leave(&mut self, ticket: Ticket) -> bool {
        let was_first = !self.is_empty() && self.0 == ticket;
        if was_first {
            *self = Self::default();
        }
        was_first
    }
}

/// What one call waits for.
#[derive(Default)]
pub(crate) struct Waiter {
    ticket: Ticket,
    frame: Option<u32>,
    /// Whether it waits for any frame at all.
    is_starved: bool,
    /// While it gives way to a starved call: the searches by then, and its own pauses.
    giving_way: Option<(u8, u16)>,
    channel: u8,
    wakes_before: u32,
    pauses: u32,
}

impl Waiter {
    #[inline]
    pub fn is_queued(&self) -> bool {
        self.frame.is_some() || self.is_starved
    }

    /// Whether a wait that may be in vain should go on.
    pub fn is_patient(&self) -> bool {
        self.pauses < PATIENCE
    }

    /// Counts a pause, and returns those before it.
    pub fn count_pause(&mut self) -> u32 {
        self.pauses = self.pauses.saturating_add(1);
        self.pauses - 1
    }

    /// The call must then ask for its wake, and be sure that it is still to come.
    pub fn prepare_to_sleep(&mut self, pool: &Pool, frame: usize) {
        self.channel = (frame % CHANNELS) as u8;
        // Pairs with the release in `wake`, so that the count cannot include that wake.
        self.wakes_before = pool.signals.0.wakes.load(Acquire);
    }

    pub fn sleep<'c>(&self, pool: &'c Pool<'c>) -> Sleep<'c> {
        Sleep { pool, channel: self.channel, wakes_before: self.wakes_before }
    }
}

/// The arguments of [`Platform::wait`].
#[derive(Clone, Copy)]
pub(crate) struct Sleep<'c> {
    pool: &'c Pool<'c>,
    channel: u8,
    wakes_before: u32,
}

impl Sleep<'_> {
    pub fn channel(&self) -> usize {
        self.pool.word(self.channel.into()).channel()
    }

    pub fn may_be_for_queue(&self) -> bool {
        usize::from(self.channel) == QUEUE_CHANNEL
    }

    pub fn is_over(&self) -> bool {
        // `Relaxed`: `Platform::wake` orders this, and the waiter looks again under the lock.
        self.pool.signals.0.wakes.load(Relaxed) != self.wakes_before
    }
}

/// The set that has only the channel of a frame's waiters.
#[inline]
pub(crate) fn channel_of(frame: usize) -> u32 {
    1 << (frame % CHANNELS)
}

/// Wakes those who sleep on a set of channels. The caller does not hold the lock.
#[cold]
pub(crate) fn wake(pool: &Pool, platform: &impl Platform, mut channels: u32) {
    // Pairs with the acquire in `prepare_to_sleep`.
    pool.signals.0.wakes.fetch_add(1, Release);
    while channels != 0 {
        platform.wake(pool.word(channels.trailing_zeros() as usize).channel());
        channels &= channels - 1;
    }
}

pub(crate) struct Waits<'m> {
    for_frame: &'m mut [Line],
    starved: Line,
    /// Counts the searches of the oldest starved call.
    searches: u8,
    last_ticket: Ticket,
    /// The channels to wake when the turn ends.
    wakes_due: u32,
}

impl<'m> Waits<'m> {
    pub const FOOTPRINT: Footprint = Footprint::slice::<Line>();

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Self {
        Self {
            for_frame: arena.table(frames, |_| Line::default()),
            starved: Line::default(),
            searches: 0,
            last_ticket: Ticket::default(),
            wakes_due: 0,
        }
    }

    #[inline]
    pub fn take_wakes(&mut self) -> u32 {
        core::mem::take(&mut self.wakes_due)
    }

    /// Wakes those who sleep on the frame once the turn is over, if its flags `before` say that any do.
    pub fn wake_later(&mut self, frame: usize, before: Flags) {
        if before.contains(Flags::WAITERS) {
            self.wakes_due |= channel_of(frame);
        }
    }

    /// Wakes a set of channels once the turn is over.
    pub fn wake_all_later(&mut self, channels: u32) {
        self.wakes_due |= channels;
    }

    pub fn is_awaited(&self, frame: usize) -> bool {
        !self.for_frame[frame].is_empty()
    }

    pub fn has_starved_call(&self) -> bool {
        !self.starved.is_empty()
    }

    /// Whether another call has waited longer for the frame.
    pub fn is_behind(&self, waiter: &Waiter, frame: usize) -> bool {
        self.for_frame[frame].has_older_than(waiter.ticket)
    }

    /// Queues a call until the frame has none of `obstacles`, and the calls in front have had their turns.
    /// It says whether the call must sleep.
    pub fn queue_for(
        &mut self,
        pool: &Pool,
        waiter: &mut Waiter,
        frame: usize,
        obstacles: Flags,
    ) -> bool {
        if waiter.frame != Some(frame as u32) {
            self.leave_frame(pool, waiter);
        }
        waiter.frame = Some(frame as u32);
        self.for_frame[frame].join(&mut waiter.ticket, &mut self.last_ticket);
        waiter.prepare_to_sleep(pool, frame);
        pool.word(frame).insert(Flags::AWAITED | Flags::WAITERS).intersects(obstacles)
            || self.is_behind(waiter, frame)
    }

    #[inline]
    pub fn leave_frame(&mut self, pool: &Pool, waiter: &mut Waiter) {
        if let Some(frame) = waiter.frame.take()
            && self.for_frame[frame as usize].leave(waiter.ticket)
        {
            self.dismiss(pool, frame as usize);
        }
    }

    /// Has all who wait for the frame look again.
    pub fn dismiss(&mut self, pool: &Pool, frame: usize) {
        self.for_frame[frame] = Line::default();
        self.wake_later(frame, pool.word(frame).remove(Flags::AWAITED | Flags::WAITERS));
    }

    /// Queues a call for any frame. Sleeping on one would be wrong: its holder may go on to keep it.
    pub fn starve(&mut self, waiter: &mut Waiter) {
        waiter.is_starved = true;
        self.starved.join(&mut waiter.ticket, &mut self.last_ticket);
        if !self.starved.has_older_than(waiter.ticket) {
            self.searches = self.searches.wrapping_add(1);
        }
    }

    #[inline]
    pub fn leave_starved(&mut self, waiter: &mut Waiter) {
        if core::mem::take(&mut waiter.is_starved) {
            self.starved.leave(waiter.ticket);
        }
    }

    /// Whether to pause before taking a frame, so that a starved call can search once while it is
    /// free. That call may have no use for it, or may not be running, so this soon ends.
    pub fn gives_way(&self, waiter: &mut Waiter) -> bool {
        let gives_way = self.starved.has_older_than(waiter.ticket) && {
            let (searches, pauses) =
                *waiter.giving_way.get_or_insert((self.searches, waiter.pauses as u16));
            searches == self.searches
                && u32::from((waiter.pauses as u16).wrapping_sub(pauses)) < PATIENCE
        };
        if !gives_way {
            waiter.giving_way = None;
        }
        gives_way
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_get_a_frame_in_the_order_in_which_they_first_waited() {
        let (pool, mut arena) = Pool::for_test(2);
        let mut waits = Waits::new(2, &mut arena);
        let [mut first, mut second, newcomer] = <[Waiter; 3]>::default();
        waits.starve(&mut first);
        assert!(!waits.queue_for(pool, &mut second, 1, Flags::BUSY));
        assert!(!waits.queue_for(pool, &mut first, 1, Flags::BUSY));
        assert!(waits.is_behind(&second, 1) && waits.is_behind(&newcomer, 1) && !pool.try_seize(1));
        waits.leave_frame(pool, &mut first);
        assert_eq!((waits.take_wakes(), waits.is_awaited(1)), (channel_of(1), false));
    }

    #[test]
    fn a_call_gives_way_until_the_starved_one_has_searched_again() {
        let mut waits = Waits::new(1, &mut Pool::for_test(1).1);
        let [mut starved, mut other] = <[Waiter; 2]>::default();
        waits.starve(&mut starved);
        assert!(waits.gives_way(&mut other) && !waits.gives_way(&mut starved));
        waits.starve(&mut starved);
        assert!(!waits.gives_way(&mut other));
    }
}
