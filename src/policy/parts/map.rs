//! A hash index over numbered slots.

use crate::page::bucket_of;
use crate::{Arena, ConfigError, Footprint, PageId};

const END: u32 = u32::MAX;

/// Something that a [`Map`] can look up.
pub(crate) trait Key: Copy + Default + Eq {
    /// A hash whose high bits are well mixed.
    fn hash(self) -> u64;
}

impl Key for PageId {
    #[inline]
    fn hash(self) -> u64 {
        self.fingerprint()
    }
}

/// A page's fingerprint.
impl Key for u64 {
    #[inline]
    fn hash(self) -> u64 {
        self
    }
}

/// Finds the slot, out of `0..slots`, that holds a key. The caller chooses the slots.
pub(crate) struct Map<'m, K> {
    buckets: &'m mut [u32],
    chain: &'m mut [u32],
    keys: &'m mut [K],
}

impl<'m, K: Key> Map<'m, K> {
    const BUCKETS_PER_SLOT: usize = 2;

    /// The memory for one slot a frame.
    pub(crate) const FOOTPRINT: Footprint =
        Footprint::slice::<u32>().times(Self::BUCKETS_PER_SLOT + 1).plus(Footprint::slice::<K>());

    pub(crate) fn new(slots: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        Ok(Self {
            buckets: arena.slice(slots * Self::BUCKETS_PER_SLOT, |_| END)?,
            chain: arena.slice(slots, |_| END)?,
            keys: arena.slice(slots, |_| K::default())?,
        })
    }

    /// The key that `slot` holds, or last held.
    #[inline]
    pub(crate) fn key(&self, slot: usize) -> K {
        self.keys[slot]
    }

    #[inline]
    pub(crate) fn find(&self, key: K) -> Option<usize> {
        let mut slot = *self.buckets.get(self.bucket(key))? as usize;
        while *self.keys.get(slot)? != key {
            slot = self.chain[slot] as usize;
        }
        Some(slot)
    }

    /// Puts an absent key into an empty slot.
    #[inline]
    pub(crate) fn insert(&mut self, slot: usize, key: K) {
        let bucket = self.bucket(key);
        self.keys[slot] = key;
        self.chain[slot] = core::mem::replace(&mut self.buckets[bucket], slot as u32);
    }

    /// Empties a slot that holds a key.
    #[inline]
    pub(crate) fn remove(&mut self, slot: usize) {
        let bucket = self.bucket(self.keys[slot]);
        let next = self.chain[slot];
        let mut link = &mut self.buckets[bucket];
        while *link != slot as u32 {
            let current = *link as usize;
            link = &mut self.chain[current];
        }
        *link = next;
    }

    #[inline]
    fn bucket(&self, key: K) -> usize {
        bucket_of(key.hash(), self.buckets.len())
    }
}
