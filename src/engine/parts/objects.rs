//! The cached pages of each object, so that dropping them costs what the object holds (rule 11).
//!
//! An object's frames form a doubly linked list. The first has nothing before it, so that link
//! chains it instead to the first frames of the other objects with the same hash. There is thus no
//! record for an object, to open or to run out of.

use crate::frame::{Flags, HashTable};
use crate::page::bucket_of;
use crate::ring::{Link, NONE};
use crate::{Arena, Footprint, ObjectId, PageId};

const BACK: usize = 0;
const NEXT: usize = 1;
/// Marks a link to another object's first frame. `NONE` has it too.
const CHAINED: u32 = 1 << 31;
const FRAMES_PER_BUCKET: usize = 4;

/// The other objects' frames that `lower_top` will look at.
const MOST_NEIGHBOURS: usize = 64;

#[derive(Clone, Copy)]
struct Bucket {
    first: u32,
    /// No cached page of its objects has a higher index. `u32::MAX` stands for any.
    top: u32,
}

pub(crate) struct Objects<'m> {
    buckets: &'m mut [Bucket],
    links: &'m mut [Link],
    pages: usize,
    arrivals: u64,
    /// A page whose object's top is known to be at least its index, which spares most misses the look-up.
    known_top: PageId,
}

fn saturate(index: u64) -> u32 {
    index.try_into().unwrap_or(u32::MAX)
}

impl<'m> Objects<'m> {
    pub const FOOTPRINT: Footprint = Footprint::slice::<Link>()
        .plus(Footprint::new(size_of::<Bucket>() / FRAMES_PER_BUCKET, 0))
        .plus(Footprint::array::<Bucket>(1));

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Self {
        let empty = Bucket { first: NONE, top: 0 };
        Self {
            buckets: arena.table(frames.div_ceil(FRAMES_PER_BUCKET), |_| empty),
            links: arena.table(frames, |_| Link::default()),
            pages: 0,
            arrivals: 0,
            known_top: PageId::default(),
        }
    }

    /// The frames that hold a page.
    pub fn pages(&self) -> usize {
        self.pages
    }

    /// The pages that have come in so far.
    pub fn arrivals(&self) -> u64 {
        self.arrivals
    }

    #[inline]
    fn bucket_of(&self, table: &HashTable, object: ObjectId) -> usize {
        bucket_of(table.hash_object(object), self.buckets.len())
    }

    /// An index above which the object has no cached page, so that a truncation need look no further.
    pub fn top(&self, table: &HashTable, object: ObjectId) -> u64 {
        match self.buckets[self.bucket_of(table, object)].top {
            u32::MAX => u64::MAX,
            top => top.into(),
        }
    }

    /// Takes in that the object has no page after `last`, unless many other pages share its bucket.
    pub fn lower_top(&mut self, table: &HashTable, last: PageId) {
        let (bucket, mut top, mut left) =
            (self.bucket_of(table, last.object), last.index, MOST_NEIGHBOURS);
        let mut first = (self.buckets[bucket].first & !CHAINED) as usize;
        while let Some(head) = table.frames.get(first) {
            let mut neighbour = (head.page().object != last.object).then_some(first);
            while let Some(frame) = neighbour {
                if left == 0 {
                    return;
                }
                (top, left) = (top.max(table.frames[frame].page().index), left - 1);
                neighbour = self.next(frame);
            }
            first = (self.links[first][BACK] & !CHAINED) as usize;
        }
        self.buckets[bucket].top = self.buckets[bucket].top.min(saturate(top));
        self.known_top = PageId::default();
    }

    /// Notes a page whose frame is in its object's list already, or is about to be.
    #[inline]
    pub fn raise_top(&mut self, table: &HashTable, page: PageId) {
        if page.object != self.known_top.object || page.index > self.known_top.index {
            let top = &mut self.buckets[self.bucket_of(table, page.object)].top;
            *top = saturate(page.index).max(*top);
            self.known_top = PageId { index: (*top).into(), ..page };
        }
        self.arrivals += 1;
    }

    /// The link that leads to the object's first frame, or that ends its bucket's chain.
    #[inline]
    fn link_to(&mut self, table: &HashTable, object: ObjectId) -> &mut u32 {
        let bucket = self.bucket_of(table, object);
        let (mut before, mut first) = (None, self.buckets[bucket].first);
        while let Some(frame) = table.frames.get((first & !CHAINED) as usize)
            && frame.page().object != object
        {
            let number = (first & !CHAINED) as usize;
            (before, first) = (Some(number), self.links[number][BACK]);
        }
        match before {
            Some(before) => &mut self.links[before][BACK],
            None => &mut self.buckets[bucket].first,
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

    /// Adds a frame that has its page. It goes second, so a walk that has begun does not meet it.
    #[inline]
    pub fn insert(&mut self, table: &HashTable, frame: usize) {
        self.pages += 1;
        let page = table.frames[frame].page();
        self.raise_top(table, page);
        let link = self.link_to(table, page.object);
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

    /// Panics unless every page is in its object's list and under its top, and nothing else is listed.
    pub fn check(&mut self, table: &HashTable) {
        let page_in = |frame: usize| {
            table.frames[frame]
                .state
                .peek()
                .contains(Flags::HASHED)
                .then(|| table.frames[frame].page())
        };
        let (mut hashed, mut listed) = (0, 0);
        for (frame, page) in
            (0..table.frames.len()).filter_map(|frame| Some((frame, page_in(frame)?)))
        {
            assert!(page.index <= self.top(table, page.object));
            hashed += 1;
            let first = self.first(table, page.object).filter(|&first| first == frame);
            for member in core::iter::successors(first, |&frame| self.next(frame)) {
                assert_eq!(page_in(member).map(|page| page.object), Some(page.object));
                listed += 1;
            }
        }
        assert_eq!((listed, self.pages), (hashed, hashed));
    }

    #[cold]
    fn replace_first(&mut self, table: &HashTable, frame: usize, successor: u32) {
        let object = table.frames[frame].page().object;
        *self.link_to(table, object) = successor;
        if self.links[frame][NEXT] == NONE {
            self.lower_top(table, PageId::new(object, 0));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::Pool;

    #[test]
    fn each_object_lists_its_own_frames_and_bounds_their_indices() {
        let (pool, mut arena) = Pool::for_test(8);
        // One bucket, so that the two objects share it.
        let (mut objects, table) = (Objects::new(8, &mut arena), &pool.table);
        objects.buckets = &mut core::mem::take(&mut objects.buckets)[..1];
        let frames_of = |objects: &mut Objects, object| {
            let first = objects.first(table, ObjectId(object));
            core::iter::successors(first, |&frame| objects.next(frame))
                .fold(0, |set, n| set | 1 << n)
        };
        (0..8).for_each(|frame| objects.insert(table, frame));
        assert_eq!([0, 1].map(|object| frames_of(&mut objects, object)), [0x55, 0xaa]);

        [7, 5, 0].into_iter().for_each(|frame| objects.remove(table, frame));
        assert_eq!([0, 1].map(|object| frames_of(&mut objects, object)), [0x54, 0x0a]);
        assert_eq!((objects.pages(), objects.top(table, ObjectId(1))), (5, 14));
        objects.lower_top(table, PageId::new(ObjectId(1), 6));
        assert_eq!(objects.top(table, ObjectId(0)), 12);
        [2, 4, 6].into_iter().for_each(|frame| objects.remove(table, frame));
        assert_eq!(objects.top(table, ObjectId(1)), 6);
    }
}
