//! A frame's state word. `docs/design.md` has the diagram.

use crate::sync::{Acquire, AtomicU32, Relaxed, Release, SeqCst, store_load_order};

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) struct State: u32 {
        /// The pins that did not get a slot.
        const PINS = (1 << 22) - 1;
        /// The table knows the frame by its page.
        const NAMED = 1 << 22;
        /// One party owns the frame: a writer, a loader, an evictor, or the free list.
        const EXCLUSIVE = 1 << 23;
        /// The owner is reading the page from the device.
        const LOADING = 1 << 24;
        /// The device is reading the frame. Readers may join it, and writers may not.
        const WRITING = 1 << 25;
        /// The device lacks the page's latest bytes.
        const DIRTY = 1 << 26;
        /// The last write of the page failed.
        const FAILED = 1 << 27;
        /// A page table or a TLB may let a program write the frame, so no guard may exist.
        const MAPPED_WRITABLE = 1 << 28;
        /// The page is held apart from the policy until an ordinary hit admits it.
        const APART = 1 << 29;
        /// The memory has not been initialised.
        const RAW = 1 << 30;
        /// Someone sleeps until `EXCLUSIVE` or `WRITING` is cleared. Set only under the lock.
        const WAITERS = 1 << 31;
    }
}

impl State {
    /// What keeps a second owner, or a write, from starting.
    pub const BUSY: Self = Self::EXCLUSIVE.union(Self::WRITING);
    /// What puts a page in the dirty set.
    pub const UNWRITTEN: Self = Self::DIRTY.union(Self::MAPPED_WRITABLE);

    /// Whether the frame holds a page, and has none of `obstacles`.
    #[inline]
    pub fn is_named_without(self, obstacles: Self) -> bool {
        self & (Self::NAMED | obstacles) == Self::NAMED
    }
}

pub(crate) struct StateWord(AtomicU32);

impl StateWord {
    pub fn new(state: State) -> Self {
        Self(AtomicU32::new(state.bits()))
    }

    /// The flags, with no claim on the page's bytes. The cache's lock, or holding the frame, keeps
    /// still those that the caller goes on to rely on.
    #[inline]
    pub fn peek(&self) -> State {
        State::from_bits_retain(self.0.load(Relaxed))
    }

    /// The reader's half of the handshake, after it has published its slot.
    #[inline]
    pub fn after_publishing(&self) -> State {
        store_load_order();
        // Pairs with the exchange in `try_take`: it sees our slot, or we see its mark.
        // As an acquire, it pairs with the release in `give_up` and `downgrade`.
        State::from_bits_retain(self.0.load(SeqCst))
    }

    /// Adds a counted pin if the frame holds a page and has none of `obstacles`.
    #[inline]
    pub fn try_pin(&self, obstacles: State) -> Option<State> {
        let pinned = |bits: u32| {
            let state = State::from_bits_retain(bits);
            (state.is_named_without(obstacles) && !state.contains(State::PINS)).then(|| bits + 1)
        };
        // Pairs with the release in `give_up` and `downgrade`.
        self.0.fetch_update(Acquire, Relaxed, pinned).ok().map(State::from_bits_retain)
    }

    #[inline]
    pub fn unpin(&self) {
        // Pairs with the acquires in `has_pins` and `try_take`: our reads precede the next write.
        self.0.fetch_sub(1, Release);
    }

    #[inline]
    pub fn has_pins(&self) -> bool {
        // Pairs with the release in `unpin`.
        self.0.load(Acquire) & State::PINS.bits() != 0
    }

    /// Sets `flag`, which is `EXCLUSIVE` or `WRITING`, if `allows` the state. An owner must then
    /// see the pin slots empty before it touches the bytes.
    #[inline]
    pub fn try_take(&self, flag: State, allows: impl Fn(State) -> bool) -> Result<State, State> {
        let taken = |bits: u32| {
            let state = State::from_bits_retain(bits);
            (!state.intersects(State::BUSY) && allows(state)).then_some(bits | flag.bits())
        };
        // Pairs with the load in `after_publishing`. As an acquire, it pairs with the release in
        // `give_up`, `downgrade` and `unpin`.
        let before = self.0.fetch_update(SeqCst, Relaxed, taken);
        before.map(State::from_bits_retain).map_err(State::from_bits_retain)
    }

    /// Clears `flags`, among them the one that was taken. If the state returned has `WAITERS`,
    /// the caller must wake them.
    #[inline]
    #[must_use]
    pub fn give_up(&self, flags: State) -> State {
        // Pairs with the acquires in `after_publishing`, `try_pin` and `try_take`.
        State::from_bits_retain(self.0.fetch_and(!(flags | State::WAITERS).bits(), Release))
    }

    /// Turns a loader's ownership into a counted pin. Waiters are due a wake as for `give_up`.
    #[inline]
    #[must_use]
    pub fn downgrade(&self) -> State {
        let cleared = State::EXCLUSIVE | State::LOADING | State::WAITERS;
        let pinned = |bits: u32| Some((bits & !cleared.bits()) + 1);
        // Pairs with the acquires in `after_publishing`, `try_pin` and `try_take`.
        let (Ok(before) | Err(before)) = self.0.fetch_update(Release, Relaxed, pinned);
        State::from_bits_retain(before)
    }

    /// Overwrites the state of a frame that the caller owns, unpinned, under the cache's lock:
    /// then nobody else can be changing it.
    #[inline]
    pub fn reset(&self, state: State) {
        // Pairs with the acquires in `after_publishing`, `try_pin` and `try_take`. A plain store
        // would otherwise cut them off from the last writer's release.
        self.0.store(state.bits(), Release);
    }

    /// Lets guards in again after a shootdown, and returns the state before.
    pub fn end_mapped_writes(&self) -> State {
        // Pairs with the acquires in `after_publishing`, `try_pin` and `try_take`, and passes on the
        // programs' writes, which the shootdown ordered before us.
        State::from_bits_retain(self.0.fetch_and(!State::MAPPED_WRITABLE.bits(), Release))
    }

    /// Sets flags that publish no bytes, and returns the state before.
    #[inline]
    pub fn insert(&self, flags: State) -> State {
        State::from_bits_retain(self.0.fetch_or(flags.bits(), Relaxed))
    }

    /// Clears flags that publish no bytes, and returns the state before.
    #[inline]
    pub fn remove(&self, flags: State) -> State {
        State::from_bits_retain(self.0.fetch_and(!flags.bits(), Relaxed))
    }

    /// Asks to be woken when the frame stops being busy, unless it already has.
    pub fn request_wake(&self) {
        let flagged = |bits: u32| {
            State::from_bits_retain(bits)
                .intersects(State::BUSY)
                .then_some(bits | State::WAITERS.bits())
        };
        // No partner: the waiter looks again under the lock.
        let _ = self.0.fetch_update(Relaxed, Relaxed, flagged);
    }

    /// What its waiters sleep on.
    pub fn channel(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_downgrade_leaves_one_pin_and_nobody_to_wake_again() {
        let word = StateWord::new(State::NAMED | State::EXCLUSIVE | State::LOADING);
        word.request_wake();
        assert!(word.downgrade().contains(State::WAITERS));
        word.unpin();
        assert_eq!(word.peek(), State::NAMED);
    }
}
