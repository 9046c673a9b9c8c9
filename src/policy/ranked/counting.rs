//! LFU, LFUDA and MFU, which count the uses of each resident page and break ties as LRU does.

use crate::policy::parts::Heap;
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

policy! {
    /// Least frequently used: the page with the fewest uses since it was loaded goes. A page that
    /// was once popular stays for good. O(log n).
    pub struct Lfu {}
}

policy! {
    /// LFU with dynamic aging (Arlitt, Cherkasova, Dilley, Friedrich and Jin, 2000).
    ///
    /// A use ranks a page at its count plus the rank of the last victim. That floor keeps rising,
    /// and so overtakes the pages that are no longer used. O(log n).
    pub struct Lfuda {}
}

policy! {
    /// Most frequently used: the page with the most uses since it was loaded goes. O(log n).
    pub struct Mfu {}
}

impl Policy for Lfu {
    type Replacer<'m> = Counting<'m>;

    const FOOTPRINT: Footprint = Heap::FOOTPRINT.plus(Footprint::slice::<u32>());

    fn start<'m>(&self, frames: usize, arena: &mut Arena<'m>) -> Result<Counting<'m>, ConfigError> {
        Ok(Counting {
            rule: Rule::Fewest,
            heap: Heap::new(frames, arena)?,
            counts: arena.slice(frames, |_| 0)?,
            floor: 0,
            now: 0,
        })
    }
}

impl Policy for Lfuda {
    type Replacer<'m> = Counting<'m>;

    const FOOTPRINT: Footprint = Lfu::FOOTPRINT;

    fn start<'m>(&self, frames: usize, arena: &mut Arena<'m>) -> Result<Counting<'m>, ConfigError> {
        Ok(Counting { rule: Rule::FewestWithAging, ..Lfu::new().start(frames, arena)? })
    }
}

impl Policy for Mfu {
    type Replacer<'m> = Counting<'m>;

    const FOOTPRINT: Footprint = Lfu::FOOTPRINT;

    fn start<'m>(&self, frames: usize, arena: &mut Arena<'m>) -> Result<Counting<'m>, ConfigError> {
        Ok(Counting { rule: Rule::Most, ..Lfu::new().start(frames, arena)? })
    }
}

enum Rule {
    Fewest,
    FewestWithAging,
    Most,
}

pub struct Counting<'m> {
    rule: Rule,
    heap: Heap<'m>,
    counts: &'m mut [u32],
    /// The highest rank that a victim has had.
    floor: u64,
    now: u64,
}

impl Replacer for Counting<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::Ordered
    }

    #[inline]
    fn admit(&mut self, frame: usize, _request: &Request, frames: &mut impl Frames) {
        self.counts[frame] = 0;
        self.touch(frame, 0, frames);
    }

    #[inline]
    fn touch(&mut self, frame: usize, _priority: u8, _frames: &mut impl Frames) {
        let count = self.counts[frame].saturating_add(1);
        self.counts[frame] = count;
        self.now += 1;
        let rank = match self.rule {
            Rule::Fewest => count.into(),
            Rule::FewestWithAging => self.floor.saturating_add(count.into()),
            Rule::Most => (u32::MAX - count).into(),
        };
        self.heap.set(frame, (rank, self.now));
    }

    #[inline]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        let (victim, (rank, _)) = self.heap.evict(frames)?;
        self.floor = self.floor.max(rank);
        Some(victim)
    }

    fn remove(&mut self, frame: usize) {
        self.heap.remove(frame);
    }
}
