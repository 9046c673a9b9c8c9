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

pub(crate) struct Table<'m> {
    pub frames: &'m [Frame],
    buckets: &'m [AtomicU32],
    /// A *stretch* is an aligned run of `1 << stretch_bits` pages, no more than there are buckets.
    stretch_bits: u32,
}

impl<'m> Table<'m> {
    pub const FOOTPRINT: Footprint =
        Footprint::slice::<Frame>().plus(Footprint::slice::<AtomicU32>().times(BUCKETS_PER_FRAME));

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        Ok(Self {
            frames: arena.slice(frames, |_| Frame::new())?,
            buckets: arena.slice(frames * BUCKETS_PER_FRAME, |_| AtomicU32::new(NO_FRAME))?,
            stretch_bits: (frames * BUCKETS_PER_FRAME).ilog2(),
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

    /// Each stretch is laid over the buckets in order, from a random start. So pages of one stretch
    /// never collide, and others do no more often than under any good hash.
    #[inline]
    fn bucket(&self, page: PageId) -> &'m AtomicU32 {
        let stretch = PageId { index: page.index >> self.stretch_bits, ..page };
        let position = page.index << (u64::BITS - self.stretch_bits);
        &self.buckets[bucket_of(stretch.fingerprint().wrapping_add(position), self.buckets.len())]
    }
}
