//! Page id to frame: a chained hash table that hits read without a lock.
//!
//! A chain is changed by the holder of the cache's lock. While CPUs load pages into their stocks
//! without that lock, whoever changes a chain holds its bucket's lock too.
//!
//! Links are read and written `Relaxed`. Under a lock, the lock orders them. Without one, the answer
//! is only a guess, which the caller checks after it has taken the frame.

use super::Frame;
use crate::atomics::{Acquire, AtomicU32, Relaxed, Release};
use crate::cache_line::prefetch_to_write;
use crate::{Arena, Footprint, ObjectId, PageId};

/// Short chains matter more than these 4 bytes each: every extra link is a mispredicted branch.
const BUCKETS_PER_FRAME: usize = 2;
/// The bucket's lock, in its first link.
const LOCKED: u32 = 1 << 31;
const END: u32 = !LOCKED;

pub(crate) struct HashTable<'m> {
    pub frames: &'m [Frame],
    /// A power of two of them, which is the mask plus one.
    buckets: &'m [AtomicU32],
    mask: usize,
    bucket_bits: u32,
    /// Odd, so that no two objects have the same hash.
    key: u64,
}

/// The chain in which a page belongs.
#[derive(Clone, Copy)]
pub(crate) struct Bucket<'m> {
    first: &'m AtomicU32,
    frames: &'m [Frame],
}

/// A bucket in one register, for a hit that fails to pass on.
#[derive(Clone, Copy)]
pub(crate) struct BucketHead<'m>(&'m AtomicU32);

pub(crate) struct BucketLock<'m>(&'m AtomicU32);

/// Both halves of a product, so that every bit of the factors counts in every bit.
#[inline]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> u64::BITS) as u64
}

impl<'m> HashTable<'m> {
    pub const FOOTPRINT: Footprint =
        Footprint::slice::<Frame>().plus(Footprint::slice::<AtomicU32>().times(BUCKETS_PER_FRAME));

    pub fn new(frames: usize, seed: u64, arena: &mut Arena<'m>) -> Self {
        let bucket_bits = (frames * BUCKETS_PER_FRAME).ilog2();
        Self {
            frames: arena.table(frames, |_| Frame::new()),
            buckets: arena.table(1 << bucket_bits, |_| AtomicU32::new(END)),
            bucket_bits,
            mask: (1 << bucket_bits) - 1,
            key: PageId::new(ObjectId(1), seed).fingerprint() | 1,
        }
    }

    /// A part of the key, for other structures that must not be predictable.
    #[inline]
    pub fn seed(&self) -> u32 {
        (self.key >> u32::BITS) as u32
    }

    #[inline]
    pub fn hash_object(&self, object: ObjectId) -> u64 {
        (object.0 ^ self.key).wrapping_mul(self.key)
    }

    /// An object is cut into stretches as long as the table. Each starts at a bucket that depends on
    /// the key, and goes on in order. So a run of pages never collides, which spares hits their
    /// mispredicted branches, and no stride collides more than chance would have it.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub fn bucket(&self, page: PageId) -> Bucket<'m> {
        let stretch = self.hash_object(page.object) ^ page.index >> self.bucket_bits;
        // A square, since a constant factor would turn some strides into other strides.
        let position = fold(stretch, stretch ^ self.key).wrapping_add(page.index) as usize;
        // SAFETY: there is at least one bucket, so the masked position is that of one.
        let first = unsafe { self.buckets.get_unchecked(position & self.mask) };
        Bucket { first, frames: self.frames }
    }

    /// Without a lock this may miss a resident page, or find one that is leaving.
    #[inline]
    pub fn find(&self, page: PageId) -> Option<usize> {
        self.bucket(page).find(page).map(|(number, _)| number)
    }

    /// The bucket that starts at this link.
    #[inline]
    pub fn bucket_at(&self, head: BucketHead<'m>) -> Bucket<'m> {
        Bucket { first: head.0, frames: self.frames }
    }
}

impl<'m> Bucket<'m> {
    #[inline]
    pub fn head(self) -> BucketHead<'m> {
        BucketHead(self.first)
    }

    #[inline]
    pub fn find(self, page: PageId) -> Option<(usize, &'m Frame)> {
        self.find_from((self.first.load(Relaxed) & !LOCKED) as usize, page)
    }

    /// `find`, for a hit, which can do with a false miss: a bucket that is locked seems empty. Most pages are
    /// first in their chains, so that case comes before the loop.
    ///
    /// A caller that `will_write` the frame's state asks for its line so, and not twice.
    #[inline]
    pub fn guess(self, page: PageId, will_write: bool) -> Option<(usize, &'m Frame)> {
        let number = self.first.load(Relaxed) as usize;
        let frame = self.frames.get(number)?;
        if will_write {
            prefetch_to_write(frame);
        }
        if frame.holds(page) {
            return Some((number, frame));
        }
        self.find_from(frame.next.load(Relaxed) as usize, page)
    }

    #[inline]
    fn find_from(self, mut number: usize, page: PageId) -> Option<(usize, &'m Frame)> {
        // No chain is longer, but frames that are reused meanwhile can lead from chain to chain.
        let mut patience = self.frames.len();
        loop {
            let frame = self.frames.get(number)?;
            if frame.holds(page) {
                return Some((number, frame));
            }
            patience = patience.checked_sub(1)?;
            number = frame.next.load(Relaxed) as usize;
        }
    }

    /// Names a frame that is in no chain. It goes last, so that pages that stay long are found first.
    #[inline]
    pub fn insert(self, (number, frame): (usize, &Frame), page: PageId) {
        frame.set_page(page);
        frame.next.store(END, Relaxed);
        self.redirect(END, number as u32);
    }

    /// Unlinks a frame. Its own link stays, for the readers that are passing through it.
    #[inline]
    pub fn remove(self, number: usize, frame: &Frame) {
        self.redirect(number as u32, frame.next.load(Relaxed));
    }

    /// Points the link that leads to `old` at `new`.
    #[inline]
    fn redirect(self, old: u32, new: u32) {
        let mut link = self.first;
        loop {
            let next = link.load(Relaxed);
            if next & !LOCKED == old {
                return link.store(new | next & LOCKED, Relaxed);
            }
            link = &self.frames[(next & !LOCKED) as usize].next;
        }
    }

    #[inline]
    pub fn prefetch(self) {
        prefetch_to_write(self.first);
    }

    #[inline]
    pub fn try_lock(self) -> Option<BucketLock<'m>> {
        let locked = |first| (first & LOCKED == 0).then_some(first | LOCKED);
        // Pairs with the release in `drop`.
        self.first.fetch_update(Acquire, Relaxed, locked).ok().map(|_| BucketLock(self.first))
    }
}

impl Drop for BucketLock<'_> {
    #[inline]
    fn drop(&mut self) {
        // Pairs with the acquire in `try_lock`.
        self.0.store(self.0.load(Relaxed) & !LOCKED, Release);
    }
}

#[cfg(test)]
mod tests {
    use core::mem::MaybeUninit;
    use std::collections::BTreeMap;

    use super::*;

    const FRAMES: u64 = 4096;

    /// The longest chain, and the links that finding each page once follows.
    fn chains(seed: u64, page: impl Fn(u64) -> PageId) -> (u64, u64) {
        let mut memory =
            std::vec![MaybeUninit::uninit(); HashTable::FOOTPRINT.bytes(FRAMES as usize)];
        let table = HashTable::new(FRAMES as usize, seed, &mut Arena::from(&mut memory[..]));
        let mut lengths = BTreeMap::<_, u64>::new();
        for number in 0..FRAMES {
            *lengths.entry(core::ptr::from_ref(table.bucket(page(number)).first)).or_default() += 1;
        }
        let links = lengths.values().map(|len| len * (len + 1) / 2).sum();
        (lengths.into_values().max().unwrap(), links)
    }

    #[test]
    fn a_run_of_pages_never_collides() {
        assert_eq!(chains(0, |index| PageId::new(ObjectId(7), 99 + index)), (1, FRAMES));
    }

    #[test]
    fn no_stride_of_pages_or_objects_makes_long_chains() {
        let near_powers =
            (1..50).flat_map(|bits| [-1, 0, 1].map(|by| ((1_i64 << bits) + by) as u64));
        let fibonacci =
            core::iter::successors(Some((1, 2)), |&(a, b): &(u64, u64)| Some((b, a + b)));
        let fibonacci = fibonacci.take(50).flat_map(|(number, _)| [number, number << 13]);
        for (seed, stride) in (0..).zip(near_powers.chain(fibonacci)) {
            let of_pages = chains(seed, |step| PageId::new(ObjectId(7), step * stride));
            let of_objects = chains(seed, |step| PageId::new(ObjectId(step * stride), 0));
            for (longest, links) in [of_pages, of_objects] {
                assert!(longest <= 16 && links <= 3 * FRAMES, "{stride}: {longest}, {links}");
            }
        }
    }

    #[test]
    fn pages_chosen_to_collide_under_one_seed_do_not_under_another() {
        let mut memory =
            std::vec![MaybeUninit::uninit(); HashTable::FOOTPRINT.bytes(FRAMES as usize)];
        let known = HashTable::new(FRAMES as usize, 1, &mut Arena::from(&mut memory[..]));
        let chosen = |stretch: u64| {
            let start = PageId::new(ObjectId(0), stretch << known.bucket_bits);
            let to_end = known.buckets.as_ptr_range().end.addr()
                - core::ptr::from_ref(known.bucket(start).first).addr();
            start.after(to_end / size_of::<AtomicU32>() - 1).unwrap()
        };
        assert_eq!(chains(1, chosen).0, FRAMES);
        assert!(chains(2, chosen).0 <= 16);
    }
}
