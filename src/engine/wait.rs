//! Waiting for a busy frame or the flush, and being woken.

use super::{Engine, Kit};
use crate::frame::{State, StateWord};
use crate::platform::Platform;
use crate::sync::{Acquire, AtomicU32, Relaxed, Release};

/// Something to wait for, outside the lock.
#[derive(Clone, Copy)]
pub(crate) enum Wait<'c> {
    /// A frame, or the flush, to stop being busy. Whoever ends that wakes us.
    Release(Sleep<'c>),
    /// Something that wakes nobody: a guard to be dropped, any frame to become evictable, or another
    /// CPU's shootdown.
    Pause,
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

    /// The flag alone would not do. Before we look, the frame may be busy and awaited again, for
    /// another page whose holder waits for us.
    pub fn is_over(&self) -> bool {
        // No partner: `Platform::wake` orders these, and the waiter looks again under the lock.
        !self.word.peek().contains(State::WAITERS) || self.wakes.load(Relaxed) != self.wakes_before
    }
}

impl<K: Kit> Engine<'_, K> {
    /// Must be called under the lock.
    pub(super) fn await_word<'c>(&'c self, word: &'c StateWord) -> Wait<'c> {
        // Pairs with the release in `wake`, so that the count cannot include the wake we ask for.
        let wakes_before = self.wakes.0.load(Acquire);
        word.request_wake();
        Wait::Release(Sleep { word, wakes: &self.wakes.0, wakes_before })
    }

    /// Clears `flags`, among them the one that made `word` busy, and wakes its waiters.
    #[inline]
    pub(super) fn release(&self, word: &StateWord, flags: State) {
        self.wake_if_awaited(word, word.give_up(flags));
    }

    #[inline]
    pub(super) fn wake_if_awaited(&self, word: &StateWord, before: State) {
        if before.contains(State::WAITERS) {
            self.wake(word);
        }
    }

    #[cold]
    fn wake(&self, word: &StateWord) {
        // Pairs with the acquire in `await_word`.
        self.wakes.0.fetch_add(1, Release);
        self.platform.wake(word.channel());
    }
}
