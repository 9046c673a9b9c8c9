//! A priority queue of frames.

use crate::policy::Frames;
use crate::{Arena, ConfigError, Footprint};

const ABSENT: u32 = u32::MAX;

/// What a [`Heap`] orders by: the first number, then the second.
pub(crate) type Rank = (u64, u64);

#[derive(Clone, Copy, Default)]
struct Entry {
    rank: Rank,
    frame: u32,
}

/// A binary heap with the lowest rank on top. Any frame is moved or removed in O(log n).
pub(crate) struct Heap<'m> {
    entries: &'m mut [Entry],
    positions: &'m mut [u32],
    len: usize,
}

impl<'m> Heap<'m> {
    pub(crate) const FOOTPRINT: Footprint =
        Footprint::slice::<Entry>().plus(Footprint::slice::<u32>());

    pub(crate) fn new(frames: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        Ok(Self {
            entries: arena.slice(frames, |_| Entry::default())?,
            positions: arena.slice(frames, |_| ABSENT)?,
            len: 0,
        })
    }

    /// Inserts `frame`, or changes its rank.
    pub(crate) fn set(&mut self, frame: usize, rank: Rank) {
        let mut hole = self.positions[frame] as usize;
        if hole >= self.len {
            hole = self.len;
            self.len += 1;
        }
        self.settle(hole, Entry { rank, frame: frame as u32 });
    }

    /// Takes `frame` out, and says which rank it had.
    pub(crate) fn remove(&mut self, frame: usize) -> Option<Rank> {
        let hole = core::mem::replace(&mut self.positions[frame], ABSENT) as usize;
        let rank = self.entries.get(hole)?.rank;
        self.len -= 1;
        if hole < self.len {
            self.settle(hole, self.entries[self.len]);
        }
        Some(rank)
    }

    /// Claims and takes out the lowest frame. If that is busy it goes on level by level, which is
    /// roughly in order of rank.
    pub(crate) fn evict(&mut self, frames: &mut impl Frames) -> Option<(usize, Rank)> {
        let mut candidates = self.entries[..self.len].iter().map(|entry| entry.frame as usize);
        let frame = candidates.find(|&frame| frames.claim(frame))?;
        Some((frame, self.remove(frame)?))
    }

    /// Moves a hole up or down to where `entry` belongs, and fills it.
    fn settle(&mut self, mut hole: usize, entry: Entry) {
        while hole > 0 && entry.rank < self.entries[(hole - 1) / 2].rank {
            self.put(hole, self.entries[(hole - 1) / 2]);
            hole = (hole - 1) / 2;
        }
        while let Some(child) = self.lower_child(hole)
            && self.entries[child].rank < entry.rank
        {
            self.put(hole, self.entries[child]);
            hole = child;
        }
        self.put(hole, entry);
    }

    #[inline]
    fn lower_child(&self, parent: usize) -> Option<usize> {
        let left = 2 * parent + 1;
        match self.entries.get(left..self.len)? {
            [first, second, ..] => Some(left + usize::from(second.rank < first.rank)),
            [_] => Some(left),
            [] => None,
        }
    }

    #[inline]
    fn put(&mut self, position: usize, entry: Entry) {
        self.entries[position] = entry;
        self.positions[entry.frame as usize] = position as u32;
    }
}
