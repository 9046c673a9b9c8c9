//! The cached pages of each object, so that dropping them costs what the object holds (rule 11).
//!
//! An object's frames form a doubly linked list. The first has nothing before it, so that link
//! chains it instead to the first frames of the other objects with the same hash. There is thus no
//! record for an object, to open or to run out of.

use crate::frame::HashTable;
use crate::page::bucket_of;
use crate::ring::{Links, NONE};
use crate::{Arena, ConfigError, Footprint, ObjectId};

const BACK: usize = 0;
const NEXT: usize = 1;
/// Marks a link to another object's first frame. `NONE` has it too.
const CHAINED: u32 = 1 << 31;
const FRAMES_PER_BUCKET: usize = 4;

pub(super) struct Objects<'m> {
    buckets: &'m mut [u32],
    links: &'m mut [Links],
    /// The frames that hold a page.
    pub pages: usize,
}

impl<'m> Objects<'m> {
    pub const FOOTPRINT: Footprint = Footprint::slice::<Links>()
        .plus(Footprint::new(size_of::<u32>() / FRAMES_PER_BUCKET, 0))
        .plus(Footprint::array::<u32>(1));

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        Ok(Self {
            buckets: arena.slice(frames.div_ceil(FRAMES_PER_BUCKET), |_| NONE)?,
            links: arena.slice(frames, |_| Links::default())?,
            pages: 0,
        })
    }

    /// The link that leads to the object's first frame, or that ends its bucket's chain.
    #[inline]
    fn link_to(&mut self, table: &HashTable, object: ObjectId) -> &mut u32 {
        let bucket = bucket_of(table.hash_object(object), self.buckets.len());
        let (mut before, mut first) = (None, self.buckets[bucket]);
        while let Some(frame) = table.frames.get((first & !CHAINED) as usize)
            && frame.page().object != object
        {
            let number = (first & !CHAINED) as usize;
            (before, first) = (Some(number), self.links[number][BACK]);
        }
        match before {
            Some(before) => &mut self.links[before][BACK],
            None => &mut self.buckets[bucket],
        }
    }

    pub fn first(&mut self, table: &HashTable, object: ObjectId) -> Option<usize> {
        let first = *self.link_to(table, object);
        (first != NONE).then_some((first & !CHAINED) as usize)
    }

    #[inline]
    pub fn prefetch(&self, frame: usize) {
        crate::cache_line::prefetch_to_write(&self.links[frame]);
    }

    pub fn next(&self, frame: usize) -> Option<usize> {
        let next = self.links[frame][NEXT];
        (next != NONE).then_some(next as usize)
    }

    /// Adds a frame that has its page. It goes second, so a walk that has begun never meets it.
    #[inline]
    pub fn insert(&mut self, table: &HashTable, frame: usize) {
        self.pages += 1;
        let link = self.link_to(table, table.frames[frame].page().object);
        if *link == NONE {
            *link = frame as u32 | CHAINED;
            self.links[frame] = [NONE; 2];
            return;
        }
        let first = *link & !CHAINED;
        let second = core::mem::replace(&mut self.links[first as usize][NEXT], frame as u32);
        self.links[frame] = [first, second];
        if let Some(second) = self.links.get_mut(second as usize) {
            second[BACK] = frame as u32;
        }
    }

    #[inline]
    pub fn remove(&mut self, table: &HashTable, frame: usize) {
        self.pages -= 1;
        let [back, next] = self.links[frame];
        if let Some(next) = self.links.get_mut(next as usize) {
            next[BACK] = back;
        }
        match self.links.get_mut(back as usize) {
            Some(before) => before[NEXT] = next,
            None => {
                self.replace_first(table, frame, if next == NONE { back } else { next | CHAINED })
            }
        }
    }

    #[cold]
    fn replace_first(&mut self, table: &HashTable, frame: usize, successor: u32) {
        *self.link_to(table, table.frames[frame].page().object) = successor;
    }
}
