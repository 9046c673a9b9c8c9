//! Notices: how a thread that does not hold the lock has the next holder look at a frame.

use crate::atomics::{Acquire, AtomicU32, Relaxed, Release};
use crate::{Arena, Footprint};

const FAN_OUT: usize = u32::BITS as usize;

/// Why the engine should look at a frame.
#[derive(Clone, Copy)]
pub(crate) enum Notice {
    /// Its exclusive guard dirtied it, or held it back, while the lock was taken.
    Changed,
    /// It has lost its last pin of some kind.
    Unpinned,
}

/// A set of frames, or of other small numbers. Anybody may add to it, without waiting, and the holder of the lock takes from it.
///
/// It is a tree of bitmaps. Node `n` has the children `32n + 1` to `32n + 32`, and a bit for each that
/// may have a member. The frames are the children of the last words.
pub(crate) struct FrameSet<'m> {
    root: AtomicU32,
    others: &'m [AtomicU32],
    /// The node of frame 0.
    first_frame: usize,
}

impl<'m> FrameSet<'m> {
    /// The words whose children are words, and all the words.
    const fn words(frames: usize) -> (usize, usize) {
        let last = frames.div_ceil(FAN_OUT);
        let inner = last.saturating_sub(1).div_ceil(FAN_OUT - 1);
        (inner, inner + last)
    }

    pub const fn footprint(frames: usize) -> Footprint {
        Footprint::array::<AtomicU32>(Self::words(frames).1.saturating_sub(1))
    }

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Self {
        let (inner, words) = Self::words(frames);
        let others = arena.table(words - 1, |_| AtomicU32::new(0));
        Self { root: AtomicU32::new(0), others, first_frame: FAN_OUT * inner + 1 }
    }

    fn word(&self, node: usize) -> &AtomicU32 {
        self.others.get(node.wrapping_sub(1)).unwrap_or(&self.root)
    }

    /// `Relaxed`: an insertion that matters precedes the release of its frame, which the caller has seen.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.root.load(Relaxed) == 0
    }

    pub fn insert(&self, frame: usize) {
        self.mark(self.first_frame + frame);
    }

    fn mark(&self, mut node: usize) {
        while let Some(before) = node.checked_sub(1) {
            node = before / FAN_OUT;
            // Pairs with the acquire in `take`.
            self.word(node).fetch_or(1 << (before % FAN_OUT), Release);
        }
    }

    pub fn take(&self) -> Option<usize> {
        loop {
            let mut node = 0;
            while node < self.first_frame {
                match self.word(node).load(Relaxed) {
                    0 => break,
                    bits => node = FAN_OUT * node + 1 + bits.trailing_zeros() as usize,
                }
            }
            // The way down has ended at a frame, or at a word that looks empty.
            let before = node.checked_sub(1)?;
            // Pairs with the release in `mark`, so that all which was done before that is seen.
            self.word(before / FAN_OUT).fetch_and(!(1 << (before % FAN_OUT)), Acquire);
            if node >= self.first_frame {
                return Some(node - self.first_frame);
            } else if self.word(node).load(Relaxed) != 0 {
                self.mark(node);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::frame::Pool;

    #[test]
    fn each_member_is_taken_once_at_any_size() {
        let mut rng = fastrand::Rng::with_seed(1);
        for frames in [1, 32, 33, 1024, 1025, 1057, 40_000] {
            let set = FrameSet::new(frames, &mut Pool::for_test(1).1);
            let mut model = BTreeSet::from([0, frames - 1]);
            model.extend((0..100).map(|_| rng.usize(..frames)));
            model.iter().chain(&model).for_each(|&frame| set.insert(frame));
            while let Some(frame) = set.take() {
                assert!(model.remove(&frame), "{frame} of {frames}");
            }
            assert!(model.is_empty() && set.is_empty(), "{frames}");
        }
    }
}
