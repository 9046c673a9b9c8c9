//! A frame's state word. `docs/design.md` has the diagram.

use crate::atomics::{Acquire, AtomicU32, Relaxed, Release, SeqCst, store_load_order};

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) struct Flags: u32 {
        /// The shared guards that did not get a slot.
        const READERS = (1 << 16) - 1;
        /// The page's only store is swap. `DIRTY` then means that it has no place there, and is owed to nobody.
        const ANONYMOUS = 1 << 16;
        /// The frame's transfer has a tag of the device's queue, so its waiters sleep until any such ends.
        const QUEUED = 1 << 17;
        /// Reader slots may name the frame. Without it a reader is counted instead, so an owner need
        /// not look at every CPU's slots.
        const SLOTTED = 1 << 18;
        /// The table knows the frame by its page.
        const HASHED = 1 << 19;
        /// One party owns the frame: a writer, a loader, an evictor, or the free list.
        const EXCLUSIVE = 1 << 20;
        /// The owner is reading the page from the device.
        const LOADING = 1 << 21;
        /// The device is reading the frame. Readers may join it, and writers may not.
        const WRITING = 1 << 22;
        /// The device lacks the page's latest bytes.
        const DIRTY = 1 << 23;
        /// The page has been mapped for execution, so instruction caches must hear of changes to it.
        const EXECUTABLE = 1 << 24;
        /// A `Device` is loading the page under `Hints::NESTED`, or has taken it so to change it. Its
        /// I/O does not re-enter the cache.
        const NESTED = 1 << 25;
        /// A page table or a TLB may let a program write the frame, so no guard may exist.
        const MAPPED_WRITABLE = 1 << 26;
        /// The page is kept from the policy until an ordinary hit admits it.
        const UNADMITTED = 1 << 27;
        /// A sequential stream is on the page, and its hits are all one use.
        const STREAMING = 1 << 28;
        /// The memory has not been initialised.
        const RAW = 1 << 29;
        /// A caller has waited for the frame, and no writer or evictor may get ahead of it.
        const AWAITED = 1 << 30;
        /// Someone sleeps until the frame changes hands. Set only under the lock.
        const WAITERS = 1 << 31;
    }
}

impl Flags {
    /// What keeps a second owner, or a write, from starting.
    pub const BUSY: Self = Self::EXCLUSIVE.union(Self::WRITING);
    /// What keeps a reader out.
    pub const UNREADABLE: Self = Self::EXCLUSIVE.union(Self::MAPPED_WRITABLE);
    /// What puts a page among the dirty ones.
    pub const UNWRITTEN: Self = Self::DIRTY.union(Self::MAPPED_WRITABLE);

    /// Whether the frame holds a page, and has none of `obstacles`.
    #[inline]
    pub fn is_hashed_without(self, obstacles: Self) -> bool {
        self & (Self::HASHED | obstacles) == Self::HASHED
    }
}

pub(crate) struct StateWord(AtomicU32);

impl StateWord {
    pub fn new(state: Flags) -> Self {
        Self(AtomicU32::new(state.bits()))
    }

    /// The flags, with no claim on the page's bytes. The cache's lock, or holding the frame, keeps
    /// still those that the caller goes on to rely on.
    #[inline]
    pub fn peek(&self) -> Flags {
        Flags::from_bits_retain(self.0.load(Relaxed))
    }

    /// The reader's half of the handshake, after it has published its slot.
    #[inline]
    pub fn after_publishing(&self) -> Flags {
        store_load_order();
        // Pairs with the exchange in `try_take`: it sees our slot, or we see its mark.
        // As an acquire, it pairs with the release in `give_up` and `downgrade`.
        Flags::from_bits_retain(self.0.load(SeqCst))
    }

    /// Counts a reader, and sets `also`, if the frame holds a page and has none of `obstacles`.
    #[inline]
    pub fn try_add_reader(&self, obstacles: Flags, also: Flags) -> Option<Flags> {
        let counted = |bits: u32| {
            let state = Flags::from_bits_retain(bits);
            (state.is_hashed_without(obstacles) && !state.contains(Flags::READERS))
                .then(|| (bits | also.bits()) + 1)
        };
        // Pairs with the release in `give_up` and `downgrade`.
        self.0.fetch_update(Acquire, Relaxed, counted).ok().map(Flags::from_bits_retain)
    }

    #[inline]
    pub fn remove_reader(&self) {
        // Pairs with the acquires in `after_readers` and `try_take`: our reads precede the next write.
        self.0.fetch_sub(1, Release);
    }

    /// The flags, for an owner that waits for the counted readers to leave.
    #[inline]
    pub fn after_readers(&self) -> Flags {
        // Pairs with the release in `remove_reader`.
        Flags::from_bits_retain(self.0.load(Acquire))
    }

    /// Sets `flag`, which is `EXCLUSIVE` or `WRITING`, if `allows` the state. An owner must then
    /// see the reader slots empty before it touches the bytes.
    #[inline]
    pub fn try_take(&self, flag: Flags, allows: impl Fn(Flags) -> bool) -> Option<Flags> {
        let taken = |bits: u32| {
            let state = Flags::from_bits_retain(bits);
            (!state.intersects(Flags::BUSY) && allows(state)).then_some(bits | flag.bits())
        };
        // Pairs with the load in `after_publishing`. As an acquire, it pairs with the release in
        // `give_up`, `downgrade` and `remove_reader`.
        self.0.fetch_update(SeqCst, Relaxed, taken).ok().map(Flags::from_bits_retain)
    }

    /// Undoes a `try_take` in the same turn of the lock. Waiters enrol under that, so there are none.
    #[inline]
    pub fn undo_take(&self, flags: Flags) {
        let _ = self.give_up(flags);
    }

    /// Clears `flags`, among them the one that was taken. If the state returned has `WAITERS`,
    /// the caller must wake them.
    #[inline]
    #[must_use]
    pub fn give_up(&self, flags: Flags) -> Flags {
        // Pairs with the acquires in `after_publishing`, `try_add_reader` and `try_take`.
        Flags::from_bits_retain(self.0.fetch_and(!(flags | Flags::WAITERS).bits(), Release))
    }

    /// `give_up` of `EXCLUSIVE` alone, in one instruction. It leaves `WAITERS` for the caller to clear.
    #[inline]
    #[must_use]
    pub fn unlock(&self) -> Flags {
        // Pairs with the acquires in `after_publishing`, `try_add_reader` and `try_take`.
        Flags::from_bits_retain(self.0.fetch_sub(Flags::EXCLUSIVE.bits(), Release))
    }

    /// Turns a loader's ownership into a counted reader. Waiters are due a wake as for `give_up`.
    #[inline]
    #[must_use]
    pub fn downgrade(&self) -> Flags {
        let cleared = Flags::EXCLUSIVE | Flags::LOADING | Flags::NESTED | Flags::WAITERS;
        let counted = |bits: u32| Some((bits & !cleared.bits()) + 1);
        // Pairs with the acquires in `after_publishing`, `try_add_reader` and `try_take`.
        let (Ok(before) | Err(before)) = self.0.fetch_update(Release, Relaxed, counted);
        Flags::from_bits_retain(before)
    }

    /// Overwrites the state of a frame that the caller owns, with no reader, and that nobody waits for:
    /// then nobody else can be changing it.
    #[inline]
    pub fn reset(&self, state: Flags) {
        // Pairs with the acquires in `after_publishing`, `try_add_reader` and `try_take`. A plain store
        // would otherwise cut them off from the last writer's release.
        self.0.store(state.bits(), Release);
    }

    /// Lets guards in again after a shootdown.
    pub fn end_mapped_writes(&self) {
        // Pairs with the acquires in `after_publishing`, `try_add_reader` and `try_take`, and passes on the
        // programs' writes, which the shootdown ordered before us.
        self.0.fetch_and(!Flags::MAPPED_WRITABLE.bits(), Release);
    }

    /// Sets flags that publish no bytes, and returns the state before.
    #[inline]
    pub fn insert(&self, flags: Flags) -> Flags {
        Flags::from_bits_retain(self.0.fetch_or(flags.bits(), Relaxed))
    }

    /// Clears flags that publish no bytes, and returns the state before.
    #[inline]
    pub fn remove(&self, flags: Flags) -> Flags {
        Flags::from_bits_retain(self.0.fetch_and(!flags.bits(), Relaxed))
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
    fn a_downgrade_leaves_one_reader_and_nobody_to_wake_again() {
        let word = StateWord::new(Flags::HASHED | Flags::EXCLUSIVE | Flags::LOADING);
        word.insert(Flags::WAITERS);
        assert!(word.downgrade().contains(Flags::WAITERS));
        word.remove_reader();
        assert_eq!(word.peek(), Flags::HASHED);
    }
}
