//! The order in which a disk's requests are served, also after their server has died.
//!
//! A request that was in a dead server's hands is a *suspect*. Suspects go first, and one at a time,
//! so that the next death has only one. The others get through, and the guilty one is soon given up.

use heapless::Deque;
use pageclock_kernel_abi::requests::SLOTS;

/// An innocent request can meet two deaths: one among others, and one when it is retried alone.
pub const MAX_DEATHS: u8 = 4;

/// Requests go by the numbers of their slots.
pub struct Order {
    waiting: Deque<u16, SLOTS>,
    deaths: [u8; SLOTS],
    is_in_hand: [bool; SLOTS],
    in_hand: usize,
    /// Whether the latest to be taken was a suspect.
    is_on_trial: bool,
    pub most_in_hand: usize,
}

impl Order {
    pub const EMPTY: Self = Self {
        waiting: Deque::new(),
        deaths: [0; _],
        is_in_hand: [false; _],
        in_hand: 0,
        is_on_trial: false,
        most_in_hand: 0,
    };

    pub fn push(&mut self, slot: u16) {
        self.deaths[usize::from(slot)] = 0;
        self.waiting.push_back(slot).expect("a slot has one request at a time");
    }

    pub fn can_take(&self) -> bool {
        !self.waiting.is_empty() && (self.in_hand == 0 || !self.is_on_trial)
    }

    pub fn take(&mut self) -> Option<u16> {
        let slot = self.can_take().then(|| self.waiting.pop_front())??;
        self.is_on_trial = self.deaths[usize::from(slot)] != 0;
        self.is_in_hand[usize::from(slot)] = true;
        self.in_hand += 1;
        self.most_in_hand = self.most_in_hand.max(self.in_hand);
        Some(slot)
    }

    /// `None` means that the server does not have it. The number may be any.
    pub fn finish(&mut self, slot: u16) -> Option<()> {
        core::mem::take(self.is_in_hand.get_mut(usize::from(slot))?).then(|| self.in_hand -= 1)
    }

    /// Puts a dead server's requests back. It returns the one that has seen too many deaths, if any: that was alone.
    pub fn retry_all(&mut self) -> Option<u16> {
        let mut given_up = None;
        for slot in 0..SLOTS as u16 {
            if self.finish(slot).is_some() {
                self.deaths[usize::from(slot)] += 1;
                match self.deaths[usize::from(slot)] {
                    MAX_DEATHS => given_up = Some(slot),
                    _ => self.waiting.push_front(slot).expect("it came from there"),
                }
            }
        }
        given_up
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn order_of(requests: u16) -> Order {
        let mut order = Order::EMPTY;
        (0..requests).for_each(|slot| order.push(slot));
        order
    }

    #[test]
    fn requests_are_taken_in_order_and_several_at_a_time() {
        let mut order = order_of(2);
        assert_eq!([(); 3].map(|()| order.take()), [Some(0), Some(1), None]);
        assert_eq!((order.finish(1), order.most_in_hand), (Some(()), 2));
    }

    #[test]
    fn only_a_request_in_hand_can_be_answered_and_only_once() {
        let mut order = order_of(2);
        order.take();
        assert_eq!(
            [1, u16::MAX, 0, 0].map(|slot| order.finish(slot)),
            [None, None, Some(()), None]
        );
    }

    #[test]
    fn after_a_death_its_requests_go_first_and_one_at_a_time() {
        let mut order = order_of(4);
        assert_eq!([order.take(), order.take(), order.retry_all()], [Some(0), Some(1), None]);
        for suspect in [1, 0] {
            assert_eq!([order.take(), order.take()], [Some(suspect), None]);
            order.finish(suspect);
        }
        assert_eq!([order.take(), order.take()], [Some(2), Some(3)]);
    }

    #[test]
    fn a_request_that_kills_every_server_is_given_up() {
        let mut order = order_of(2);
        for deaths in 1..=MAX_DEATHS {
            assert_eq!(order.take(), Some(0));
            assert_eq!(order.retry_all(), (deaths == MAX_DEATHS).then_some(0));
        }
        assert_eq!(order.take(), Some(1));
    }
}
