//! Page id to frame. It is changed under the cache's lock, and read with or without it.
//!
//! Every access is `Relaxed`. Under the lock, the lock orders them. Without it, the answer is only
//! a guess, which the caller checks after it has pinned the frame.

use crate::frame::{Frame, NO_FRAME};
use crate::page::bucket_of;
use crate::sync::{AtomicU32, Relaxed};
use crate::{Arena, ConfigError, Footprint, PageId};

/// Short chains matter more than these 4 bytes each: every extra link is a mispredicted branch.
const BUCKETS_PER_FRAME: usize = 2;

/// A lock-free walk can be led from chain to chain as frames are reused, so it gives up here.
const GUESS_STEPS: usize = 16;

pub(crate) struct Table<'m> {
    pub frames: &'m [Frame],
    buckets: &'m [AtomicU32],
}

impl<'m> Table<'m> {
    pub const FOOTPRINT: Footprint =
        Footprint::slice::<Frame>().plus(Footprint::slice::<AtomicU32>().times(BUCKETS_PER_FRAME));

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        Ok(Self {
            frames: arena.slice(frames, |_| Frame::new())?,
            buckets: arena.slice(frames * BUCKETS_PER_FRAME, |_| AtomicU32::new(NO_FRAME))?,
        })
    }

    /// Looks without the lock. It may miss a resident page, or find one that is leaving.
    #[inline]
    pub fn guess(&self, page: PageId) -> Option<(usize, &'m Frame)> {
        self.walk(page, GUESS_STEPS)
    }

    /// Looks under the lock.
    #[inline]
    pub fn find(&self, page: PageId) -> Option<usize> {
        self.walk(page, usize::MAX).map(|(number, _)| number)
    }

    #[inline]
    fn walk(&self, page: PageId, steps: usize) -> Option<(usize, &'m Frame)> {
        let mut link = self.bucket(page);
        for _ in 0..steps {
            let number = link.load(Relaxed) as usize;
            let frame = self.frames.get(number)?;
            if frame.holds(page) {
                return Some((number, frame));
            }
            link = &frame.next;
        }
        None
    }

    /// Names a frame that is in no chain.
    #[inline]
    pub fn insert(&self, number: usize, page: PageId) {
        let (frame, bucket) = (&self.frames[number], self.bucket(page));
        frame.set_page(page);
        frame.next.store(bucket.load(Relaxed), Relaxed);
        bucket.store(number as u32, Relaxed);
    }

    /// Unlinks a frame. Its own link stays, for the readers that are passing through it.
    #[inline]
    pub fn remove(&self, number: usize) {
        let frame = &self.frames[number];
        let mut link = self.bucket(frame.page());
        loop {
            match link.load(Relaxed) as usize {
                next if next == number => return link.store(frame.next.load(Relaxed), Relaxed),
                next => link = &self.frames[next].next,
            }
        }
    }

    #[inline]
    fn bucket(&self, page: PageId) -> &'m AtomicU32 {
        &self.buckets[bucket_of(page.fingerprint(), self.buckets.len())]
    }
}
