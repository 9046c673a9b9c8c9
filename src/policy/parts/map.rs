//! A hash index over numbered slots.

use crate::page::bucket_of;
use crate::{Arena, ConfigError, Footprint, ObjectId, PageId};

const END: u32 = u32::MAX;

/// Something that a [`Map`] can look up.
pub(crate) trait Key: Copy + Default + Eq {
    /// A well-mixed hash. Without the `secret`, nobody can choose keys that share one.
    fn hash(self, secret: u64) -> u64;
}

impl Key for PageId {
    /// Pages of two objects can be chosen to share a plain fingerprint.
    #[inline]
    fn hash(self, secret: u64) -> u64 {
        PageId::new(ObjectId(self.object.0.wrapping_mul(secret)), self.index).fingerprint()
    }
}

/// A page's fingerprint.
impl Key for u64 {
    #[inline]
    fn hash(self, _secret: u64) -> u64 {
        self
    }
}

/// Finds the slot, out of `0..slots`, that holds a key. The caller chooses the slots.
///
/// Which keys share a bucket depends on the arena's seed, so no program can choose pages that make
/// a long chain. Nothing else depends on it, so a policy's choices repeat under any seed.
pub(crate) struct Map<'m, K> {
    buckets: &'m mut [u32],
    chain: &'m mut [u32],
    keys: &'m mut [K],
    /// It is odd, so a product with it loses nothing.
    secret: u64,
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
            secret: PageId::new(ObjectId(2), arena.seed()).fingerprint() | 1,
        })
    }

    /// A short name for `page`, which another object's page shares only by chance.
    #[inline]
    pub(crate) fn name_of(&self, page: PageId) -> u64 {
        page.hash(self.secret)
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
        bucket_of(key.hash(self.secret).wrapping_mul(self.secret), self.buckets.len())
    }
}

#[cfg(test)]
mod tests {
    use core::cell::Cell;
    use std::boxed::Box;
    use std::vec::Vec;

    use super::*;
    use crate::device::RamDisk;
    use crate::policy::{Clock, Policy};
    use crate::{Layout, PageCache};

    const SLOTS: usize = 256;

    fn with_map<K: Key, T>(seed: u64, run: impl FnOnce(Map<K>) -> T) -> T {
        let mut memory = Box::new_uninit_slice(Map::<K>::FOOTPRINT.bytes(SLOTS));
        let mut arena = Arena::from(&mut *memory);
        arena.set_seed(seed);
        run(Map::new(SLOTS, &mut arena).unwrap())
    }

    fn longest_chain<K: Key>(map: &Map<K>, keys: impl Iterator<Item = K>) -> usize {
        let mut lengths = [0; 2 * SLOTS];
        keys.for_each(|key| lengths[map.bucket(key)] += 1);
        lengths.into_iter().max().unwrap()
    }

    /// The longest chain under a few seeds: of the pages, and of their names in a history.
    fn longest_chain_of(pages: &[PageId]) -> usize {
        let lengths = (1..8).flat_map(|seed| {
            let of_pages = with_map(seed, |map| longest_chain(&map, pages.iter().copied()));
            let names =
                |map: Map<u64>| longest_chain(&map, pages.iter().map(|&page| map.name_of(page)));
            [of_pages, with_map(seed, names)]
        });
        lengths.max().unwrap()
    }

    #[test]
    #[cfg_attr(miri, ignore = "it searches 100,000 pages")]
    fn pages_chosen_to_collide_under_one_seed_do_not_under_another() {
        let pages = (0..).map(|index| PageId::new(ObjectId(0), index));
        let chosen = with_map(0, |map: Map<PageId>| {
            Vec::from_iter(pages.filter(|&page| map.bucket(page) == 0).take(SLOTS))
        });
        assert!(longest_chain_of(&chosen) <= 8);
    }

    #[test]
    fn pages_chosen_to_share_a_fingerprint_do_not_collide() {
        let page =
            |object: u64| PageId::new(ObjectId(object), object.wrapping_mul(0xd6e8_feb8_6659_fd93));
        let chosen = Vec::from_iter((0..SLOTS as u64).map(page));
        assert!(chosen.iter().all(|page| page.fingerprint() == chosen[0].fingerprint()));
        assert!(longest_chain_of(&chosen) <= 8);
    }

    #[test]
    fn a_cache_gives_its_seed_to_its_policy() {
        struct Spy<'s>(&'s Cell<u64>);

        impl Policy for Spy<'_> {
            type Replacer<'m> = <Clock as Policy>::Replacer<'m>;

            const FOOTPRINT: Footprint = Clock::FOOTPRINT;

            fn start<'m>(
                &self,
                frames: usize,
                arena: &mut Arena<'m>,
            ) -> Result<Self::Replacer<'m>, ConfigError> {
                self.0.set(arena.seed());
                Clock::new().start(frames, arena)
            }
        }

        let (seen, layout) = (Cell::new(0), Layout::new(4));
        let mut memory = Box::new_uninit_slice(layout.bytes::<Spy>());
        let builder = PageCache::builder(RamDisk::new([0; 0])).policy(Spy(&seen)).layout(layout);
        builder.seed(42).build(&mut *memory).unwrap();
        assert_eq!(seen.get(), 42);
    }
}
