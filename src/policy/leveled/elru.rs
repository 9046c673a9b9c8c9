use crate::policy::parts::{Lists, share_of};
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

const MAX_LISTS: usize = 32;
/// The threshold is kept in fixed point, so that no hit needs floating point.
const THRESHOLD_ONE: usize = 1 << 16;

policy! {
    /// Extended LRU: a ladder of LRU lists (Suonsivu, 1995).
    ///
    /// A hit moves a page one list up, and the oldest page of the bottom list goes. New pages join
    /// the insert list, which climbs once enough pages are above it, so that those left below age
    /// out. A request's priority moves or inserts the page that many lists higher. No operation
    /// takes more steps than there are lists.
    pub struct Elru {
        /// The number of lists. With one, this is LRU.
        lists: u8 = 8, 1..=32;
        /// The share of the pages kept in or above the insert list. Higher favours frequency.
        threshold: f64 = 0.5, 0.0..=1.0;
        /// The thesis's variant of a hit. With 2, a page alone in its list leaves no empty one.
        touch: u8 = 1, 1..=2;
    }
}

impl Policy for Elru {
    type Replacer<'m> = Ladder<'m>;

    const FOOTPRINT: Footprint = Lists::<MAX_LISTS>::FOOTPRINT;

    fn start<'m>(&self, frames: usize, arena: &mut Arena<'m>) -> Result<Ladder<'m>, ConfigError> {
        self.check()?;
        Ok(Ladder {
            lists: Lists::new(frames, arena)?,
            top: usize::from(self.lists) - 1,
            threshold: share_of(THRESHOLD_ONE, self.threshold) as u64,
            avoids_gaps: self.touch == 2,
            bottom_list: 0,
            insert: 0,
            pages: 0,
            pages_from_insert: 0,
        })
    }
}

/// A *level* counts up from the bottom, which is 0. The table of lists rotates under the levels.
pub struct Ladder<'m> {
    lists: Lists<'m, MAX_LISTS>,
    top: usize,
    threshold: u64,
    avoids_gaps: bool,
    bottom_list: usize,
    insert: usize,
    pages: usize,
    /// The pages in or above the insert list.
    pages_from_insert: usize,
}

impl Ladder<'_> {
    #[inline]
    fn list_at(&self, level: usize) -> usize {
        (self.bottom_list + level) % MAX_LISTS
    }

    #[inline]
    fn len_at(&self, level: usize) -> usize {
        self.lists.len(self.list_at(level))
    }

    #[inline]
    fn level_of(&self, frame: usize) -> Option<usize> {
        Some((self.lists.list_of(frame)? + MAX_LISTS - self.bottom_list) % MAX_LISTS)
    }

    /// Moves a page `steps` levels up, or to the new end of the top list.
    #[inline]
    pub(super) fn raise(&mut self, frame: usize, steps: usize) {
        let Some(from) = self.level_of(frame) else { return };
        let to = (from + steps).min(self.top);
        let is_lone = self.avoids_gaps && to == from + 1 && self.len_at(from) == 1;
        if is_lone && from != self.insert && to != self.insert {
            match self.lists.front(self.list_at(to)) {
                // The page already outranks all below it.
                None => return self.trim(),
                Some(rival) if self.len_at(to) == 1 => {
                    self.lists.push_back(self.list_at(from), rival);
                }
                Some(_) => {}
            }
        }
        self.lists.push_back(self.list_at(to), frame);
        self.pages_from_insert += usize::from(from < self.insert && to >= self.insert);
        self.trim();
    }

    /// Drops empty lists from below the insert list, and lifts that if enough pages are above it.
    #[inline]
    fn trim(&mut self) {
        while self.insert > 0 && self.len_at(0) == 0 {
            self.bottom_list = self.list_at(1);
            self.insert -= 1;
        }
        let above = self.pages_from_insert - self.len_at(self.insert);
        if self.insert < self.top
            && above as u64 * THRESHOLD_ONE as u64 >= self.pages as u64 * self.threshold
        {
            self.pages_from_insert = above;
            self.insert += 1;
        }
    }

    #[inline]
    fn count_departure(&mut self, level: usize) {
        self.pages -= 1;
        self.pages_from_insert -= usize::from(level >= self.insert);
    }
}

impl Replacer for Ladder<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::Ordered
    }

    #[inline]
    fn admit(&mut self, frame: usize, request: &Request, _frames: &mut impl Frames) {
        let level = (self.insert + usize::from(request.priority)).min(self.top);
        self.lists.push_back(self.list_at(level), frame);
        self.pages += 1;
        self.pages_from_insert += 1;
    }

    #[inline]
    fn touch(&mut self, frame: usize, priority: u8, _frames: &mut impl Frames) {
        self.raise(frame, 1 + usize::from(priority));
    }

    #[inline]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        for level in 0..=self.top {
            if let Some(frame) = self.lists.evict(self.list_at(level), frames) {
                self.count_departure(level);
                return Some(frame);
            }
        }
        None
    }

    fn remove(&mut self, frame: usize) {
        if let Some(level) = self.level_of(frame) {
            self.lists.remove(frame);
            self.count_departure(level);
        }
    }
}
