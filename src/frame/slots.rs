//! Reader slots: a reader announces its frame on its own CPU's cache line, not on the frame's.

use crate::atomics::{AtomicU8, AtomicU32, AtomicUsize, IS_MODELLED, Relaxed, Release, SeqCst};

/// A frame may take either slot of one pair, so an owner has only those two to look at, and a thread's
/// first two guards always get slots. loom explores each load, so it gets fewer.
const WAYS: usize = if IS_MODELLED { 1 } else { 2 };
/// With their counters, two pairs fill a 64-byte line.
const PAIRS: usize = if IS_MODELLED { 1 } else { 2 };
const EMPTY: u32 = u32::MAX;

pub(crate) struct Slot {
    frame: AtomicU32,
    /// Only the slot's owner writes this, so it is exact without a locked instruction. Its accesses
    /// are ordered by `frame`.
    hits: AtomicUsize,
    /// Takes the store of a hit that has no reference to record, which spares the hit a branch.
    pub sink: AtomicU8,
}

impl Slot {
    #[inline]
    pub fn count_hit(&self) {
        self.hits.store(self.hits.load(Relaxed).wrapping_add(1), Relaxed);
    }

    /// `Relaxed`: its owner sees its own store.
    #[inline]
    pub fn is_taken(&self) -> bool {
        self.frame.load(Relaxed) != EMPTY
    }

    #[inline]
    pub fn clear(&self) {
        // Pairs with the load in `holds`, so that our reads precede the next write of the page, and
        // with the exchange in `publish`, which hands `hits` to the next owner.
        self.frame.store(EMPTY, Release);
    }
}

pub(crate) struct Slots([[Slot; WAYS]; PAIRS]);

impl Slots {
    pub fn new() -> Self {
        let empty = |_| Slot {
            frame: AtomicU32::new(EMPTY),
            hits: AtomicUsize::new(0),
            sink: AtomicU8::new(0),
        };
        Self(core::array::from_fn(|_| core::array::from_fn(empty)))
    }

    #[inline]
    fn pair(&self, frame: usize) -> &[Slot; WAYS] {
        &self.0[frame % self.0.len()]
    }

    /// Takes a free slot for `frame`. It counts only if the frame's state then allows it.
    #[inline]
    pub fn publish(&self, frame: usize) -> Option<&Slot> {
        // Pairs with the load in `holds`: it sees this slot, or we go on to see the owner's mark.
        self.pair(frame)
            .iter()
            .find(|slot| slot.frame.compare_exchange(EMPTY, frame as u32, SeqCst, Relaxed).is_ok())
    }

    /// The owner's half of the handshake, after it has marked the frame.
    #[inline]
    pub fn holds(&self, frame: usize) -> bool {
        // Pairs with the exchange in `publish`, and as an acquire with the release in `clear`.
        self.pair(frame).iter().any(|slot| slot.frame.load(SeqCst) == frame as u32)
    }

    pub fn hits(&self) -> u64 {
        // No partner: a statistic.
        self.0.as_flattened().iter().map(|slot| slot.hits.load(Relaxed) as u64).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_gets_a_slot_until_its_pair_is_taken() {
        let slots = Slots::new();
        let taken = [1, 3].map(|frame| slots.publish(frame).unwrap());
        assert!(slots.publish(9).is_none() && slots.publish(8).is_some());
        taken[1].clear();
        assert!(slots.publish(9).is_some() && slots.holds(9) && !slots.holds(3));
    }
}
