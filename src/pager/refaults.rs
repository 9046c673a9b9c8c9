//! Spotting an instruction that cannot finish, because each of its faults undoes another (rule 16).
//!
//! An instruction can need several pages at once. Nothing tells the pager which, but such an instruction
//! faults on the same few addresses again and again, with no other fault of its CPU between.

use super::Mapping;

/// The most pages that one instruction needs: on x86, two each for its code, its source and its target.
pub(super) const MOST_PAGES: usize = 6;
/// After this many faults in a row on recent addresses, a fault keeps the other ones' pages in place. A loop
/// over a few pages looks the same, and its counts should be the policy's own, so this is not at once.
const STUCK: u8 = 16;
/// After this many, a fault that cannot do so fails.
const HOPELESS: u8 = 64;

/// One CPU's latest faults.
pub(super) struct Refaults<S> {
    recent: [Option<Mapping<S>>; MOST_PAGES],
    /// The oldest of those.
    hand: u8,
    /// The faults in a row that were on one of them, and which, a bit each.
    streak: u8,
    refaulted: u8,
}

impl<S: Copy + Eq> Refaults<S> {
    pub fn new() -> Self {
        Self { recent: [None; MOST_PAGES], hand: 0, streak: 0, refaulted: 0 }
    }

    /// Records a fault, and says whether its instruction seems stuck.
    pub fn note(&mut self, at: Mapping<S>) -> bool {
        if let Some(position) = self.recent.iter().position(|&recent| recent == Some(at)) {
            (self.streak, self.refaulted) =
                (self.streak.saturating_add(1), self.refaulted | 1 << position);
        } else {
            self.recent[usize::from(self.hand)] = Some(at);
            self.hand = if usize::from(self.hand) + 1 == MOST_PAGES { 0 } else { self.hand + 1 };
            self.reset();
        }
        self.streak >= STUCK && self.refaulted.count_ones() > 1
    }

    /// The faults from here on have another cause: an error, or a change that the kernel has made.
    pub fn reset(&mut self) {
        (self.streak, self.refaulted) = (0, 0);
    }

    pub fn is_hopeless(&self) -> bool {
        self.streak >= HOPELESS
    }

    /// The addresses that a stuck instruction seems to need.
    pub fn needed(&self) -> [Option<Mapping<S>>; MOST_PAGES] {
        core::array::from_fn(|position| {
            self.recent[position].filter(|_| self.refaulted >> position & 1 != 0)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_long_streak_on_a_few_addresses_is_stuck() {
        let (mut refaults, at) = (Refaults::new(), |address| Mapping { space: 0, address });
        assert!((0..100).all(|step| !refaults.note(at(100 + step % (MOST_PAGES + 1)))));
        assert!((0..100).all(|_| !refaults.note(at(7))));
        assert_eq!(
            (0..100).position(|step| refaults.note(at(step % 2))),
            Some(usize::from(STUCK) + 1)
        );
        assert_eq!(refaults.needed().iter().flatten().map(|at| at.address + 1).sum::<usize>(), 3);
    }
}
