//! The order in which a port's messages are served, also after their receiver has died.
//!
//! A message that was in a dead receiver's hands is a *suspect*. Suspects go first, and one at a time,
//! so that the next death has only one. The others get through, and the guilty one is soon given up.

use heapless::Deque;
use pageclock_kernel_abi::layout::THREADS_PER_TASK;

use crate::thread::THREADS;

/// An innocent message can meet two deaths: one among others, and one when it is retried alone.
pub const MAX_DEATHS: u8 = 4;

#[derive(Clone, Copy)]
struct Ticket {
    sender: u8,
    deaths: u8,
}

pub struct Queue {
    waiting: Deque<Ticket, THREADS>,
    /// What each of the receiver's threads has taken.
    in_hand: [Option<Ticket>; THREADS_PER_TASK],
    pub most_in_hand: usize,
}

impl Queue {
    pub const EMPTY: Self = Self { waiting: Deque::new(), in_hand: [None; _], most_in_hand: 0 };

    pub fn push(&mut self, sender: usize) {
        let pushed = self.waiting.push_back(Ticket { sender: sender as u8, deaths: 0 });
        assert!(pushed.is_ok(), "a thread sends one message at a time");
    }

    pub fn can_take(&self) -> bool {
        self.waiting.front().is_some_and(|next| {
            self.in_hand.iter().flatten().all(|taken| taken.deaths == 0 && next.deaths == 0)
        })
    }

    /// Hands the next message to a thread that has none, and returns its sender.
    pub fn take(&mut self, thread: usize) -> Option<usize> {
        let ticket = self.can_take().then(|| self.waiting.pop_front()).flatten()?;
        self.in_hand[thread] = Some(ticket);
        self.most_in_hand = self.most_in_hand.max(self.in_hand.iter().flatten().count());
        Some(ticket.sender.into())
    }

    /// The sender of the message that a thread has in hand.
    pub fn sender(&self, thread: usize) -> Option<usize> {
        self.in_hand[thread].map(|ticket| ticket.sender.into())
    }

    pub fn finish(&mut self, thread: usize) {
        self.in_hand[thread] = None;
    }

    /// Puts a dead thread's message back, unless it has seen too many deaths. Says whether it did.
    pub fn retry(&mut self, thread: usize) -> bool {
        self.in_hand[thread].take().is_some_and(|Ticket { sender, deaths }| {
            let deaths = deaths + 1;
            deaths < MAX_DEATHS && self.waiting.push_front(Ticket { sender, deaths }).is_ok()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn queue_of(senders: usize) -> Queue {
        let mut queue = Queue::EMPTY;
        (0..senders).for_each(|sender| queue.push(sender));
        queue
    }

    #[test]
    fn messages_are_taken_in_order_and_several_at_a_time() {
        let mut queue = queue_of(2);
        assert_eq!([5, 3, 4].map(|thread| queue.take(thread)), [Some(0), Some(1), None]);
        queue.finish(5);
        assert_eq!((queue.sender(5), queue.sender(3), queue.most_in_hand), (None, Some(1), 2));
    }

    #[test]
    fn after_a_death_its_messages_go_first_and_one_at_a_time() {
        let mut queue = queue_of(4);
        assert_eq!([0, 1].map(|thread| queue.take(thread)), [Some(0), Some(1)]);
        assert!(queue.retry(0) && queue.retry(1));
        for suspect in [1, 0] {
            assert_eq!([0, 1].map(|thread| queue.take(thread)), [Some(suspect), None]);
            queue.finish(0);
        }
        assert_eq!([0, 1].map(|thread| queue.take(thread)), [Some(2), Some(3)]);
    }

    #[test]
    fn a_message_that_kills_every_receiver_is_given_up() {
        let mut queue = queue_of(2);
        for deaths in 1..=MAX_DEATHS {
            assert_eq!(queue.take(0), Some(0));
            assert_eq!(queue.retry(0), deaths < MAX_DEATHS);
        }
        assert_eq!(queue.take(0), Some(1));
    }
}
