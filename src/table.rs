//! Page id to frame. It is changed under the cache's lock, and read with or without it.
//!
//! Every access is `Relaxed`. Under the lock, the lock orders them. Without it, the answer is only
//! a guess, which the caller checks after it has pinned the frame.

use crate::frame::{Frame, NO_FRAME};
use crate::page::GOLDEN_RATIO;
use crate::sync::{AtomicU32, Relaxed};
use crate::{Arena, ConfigError, Footprint, PageId};

/// Short chains matter more than these 4 bytes each: every extra link is a mispredicted branch.
const BUCKETS_PER_FRAME: usize = 2;

pub(crate) struct Table<'m> {
    pub frames: &'m [Frame],
    /// A prime number of them.
    buckets: &'m [AtomicU32],
    /// 2^64 over that number, rounded up.
    one_bucket: u64,
}

impl<'m> Table<'m> {
    pub const FOOTPRINT: Footprint =
        Footprint::slice::<Frame>().plus(Footprint::slice::<AtomicU32>().times(BUCKETS_PER_FRAME));

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        let buckets = prime_up_to(frames * BUCKETS_PER_FRAME);
        Ok(Self {
            frames: arena.slice(frames, |_| Frame::new())?,
            buckets: arena.slice(buckets, |_| AtomicU32::new(NO_FRAME))?,
            one_bucket: u64::MAX / buckets as u64 + 1,
        })
    }

    /// Without the lock this may miss a resident page, or find one that is leaving.
    #[inline]
    pub fn find(&self, page: PageId) -> Option<usize> {
        let mut link = self.bucket(page);
        // No chain is longer, but frames that are reused meanwhile can lead from chain to chain.
        for _ in 0..self.frames.len() {
            let number = link.load(Relaxed) as usize;
            let frame = self.frames.get(number)?;
            if frame.holds(page) {
                return Some(number);
            }
            link = &frame.next;
        }
        None
    }

    /// Names a frame that is in no chain. It goes last, so that pages that stay long are found first.
    #[inline]
    pub fn insert(&self, number: usize, page: PageId) {
        let frame = &self.frames[number];
        frame.set_page(page);
        frame.next.store(NO_FRAME, Relaxed);
        self.link_to(NO_FRAME, page).store(number as u32, Relaxed);
    }

    /// Unlinks a frame. Its own link stays, for the readers that are passing through it.
    #[inline]
    pub fn remove(&self, number: usize) {
        let frame = &self.frames[number];
        self.link_to(number as u32, frame.page()).store(frame.next.load(Relaxed), Relaxed);
    }

    /// The link that holds `target` in the chain of `page`.
    #[inline]
    fn link_to(&self, target: u32, page: PageId) -> &'m AtomicU32 {
        let mut link = self.bucket(page);
        loop {
            match link.load(Relaxed) {
                next if next == target => return link,
                next => link = &self.frames[next as usize].next,
            }
        }
    }

    /// The index modulo the number of buckets, from a start that depends on the object. The pages of
    /// a run then never collide, at any stride but a multiple of that prime.
    #[inline]
    fn bucket(&self, page: PageId) -> &'m AtomicU32 {
        // These are fractions of the table, in 64-bit fixed point, so no division is needed.
        let start = page.object.0.wrapping_mul(GOLDEN_RATIO);
        let place = page.index.wrapping_mul(self.one_bucket).wrapping_add(start);
        &self.buckets[((u128::from(place) * self.buckets.len() as u128) >> u64::BITS) as usize]
    }
}

/// The largest prime up to `limit`, which is at least 2.
fn prime_up_to(limit: usize) -> usize {
    let is_prime = |&number: &usize| {
        let mut divisors = (2..).take_while(|divisor| divisor * divisor <= number);
        divisors.all(|divisor| !number.is_multiple_of(divisor))
    };
    (2..limit + 1).rfind(is_prime).unwrap_or(limit)
}

#[cfg(test)]
mod tests {
    use core::mem::MaybeUninit;
    use std::collections::BTreeSet;

    use super::*;
    use crate::ObjectId;

    /// The buckets that a full cache's pages fall in.
    fn buckets_used(frames: usize, page: impl Fn(u64) -> PageId) -> usize {
        let mut memory = std::vec![MaybeUninit::uninit(); Table::FOOTPRINT.bytes(frames)];
        let table = Table::new(frames, &mut Arena::from(&mut memory[..])).unwrap();
        let bucket = |number| core::ptr::from_ref(table.bucket(page(number)));
        (0..frames as u64).map(bucket).collect::<BTreeSet<_>>().len()
    }

    #[test]
    fn a_run_of_pages_never_collides_at_any_stride() {
        for frames in [8, 1000, 4096] {
            for stride in (0..32).map(|bits| 1 << bits).chain([3, 5, 7, 10, 1000]) {
                let page = |number| PageId::new(ObjectId(7), 99 + number * stride);
                assert_eq!(buckets_used(frames, page), frames, "stride {stride}");
            }
        }
    }

    #[test]
    fn the_buckets_are_as_many_as_the_largest_prime_that_fits() {
        assert_eq!([2, 4, 10, 26, 50, 8192].map(prime_up_to), [2, 3, 7, 23, 47, 8191]);
    }

    #[test]
    fn the_first_pages_of_many_objects_spread_out() {
        assert!(buckets_used(4096, |object| PageId::new(ObjectId(object), 0)) > 4000);
    }
}
