//! Reader slots: a reader announces its frame on its own CPU's cache line, not on the frame's.

use crate::atomics::{AtomicU32, AtomicUsize, IS_MODELLED, Relaxed, Release, SeqCst};

/// With their counters, four slots fill a 64-byte line. loom explores each load, so it gets fewer.
const SLOTS: usize = if IS_MODELLED { 1 } else { 4 };
const EMPTY: u32 = u32::MAX;

pub(crate) struct Slot {
    frame: AtomicU32,
    /// Only the slot's owner writes this, so it is exact without a locked instruction. Its accesses
    /// are ordered by `frame`.
    hits: AtomicUsize,
}

impl Slot {
    #[inline]
    pub fn count_hit(&self) {
        self.hits.store(self.hits.load(Relaxed).wrapping_add(1), Relaxed);
    }

    #[inline]
    pub fn clear(&self) {
        // Pairs with the load in `holds`, so that our reads precede the next write of the page, and
        // with the exchange in `publish`, which hands `hits` to the next owner.
        self.frame.store(EMPTY, Release);
    }
}

pub(crate) struct Slots([Slot; SLOTS]);

impl Slots {
    pub fn new() -> Self {
        Self(core::array::from_fn(|_| Slot {
            frame: AtomicU32::new(EMPTY),
            hits: AtomicUsize::new(0),
        }))
    }

    /// Takes a free slot for `frame`. It counts only if the frame's state then allows it.
    #[inline]
    pub fn publish(&self, frame: usize) -> Option<&Slot> {
        // Pairs with the load in `holds`: it sees this slot, or we go on to see the owner's mark.
        self.0
            .iter()
            .find(|slot| slot.frame.compare_exchange(EMPTY, frame as u32, SeqCst, Relaxed).is_ok())
    }

    /// The owner's half of the handshake, after it has marked the frame.
    #[inline]
    pub fn holds(&self, frame: usize) -> bool {
        // Pairs with the exchange in `publish`, and as an acquire with the release in `clear`.
        self.0.iter().any(|slot| slot.frame.load(SeqCst) == frame as u32)
    }

    pub fn hits(&self) -> u64 {
        // No partner: a statistic.
        self.0.iter().map(|slot| slot.hits.load(Relaxed) as u64).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn readers_get_slots_until_all_are_taken() {
        let slots = Slots::new();
        let taken: [_; SLOTS] = core::array::from_fn(|frame| slots.publish(frame).unwrap());
        assert!(slots.publish(9).is_none());
        taken[2].clear();
        assert!(slots.publish(9).is_some() && slots.holds(9) && !slots.holds(2));
    }
}
