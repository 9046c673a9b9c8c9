//! The lists of §3.2 of the thesis.

use crate::cache_line::cold_path;
use crate::policy::Frames;
use crate::policy::parts::{Links, Ring, Share};
use crate::{Arena, ConfigError, Footprint};

/// Set above the rung of a page that has moved since it was inserted.
const RAISED: u8 = 1 << 7;

/// A *level* counts up from the bottom list, which is 0. Dropping that list lowers every level, so
/// a page records its *rung*: its level plus the lists dropped so far, modulo 128.
pub(super) struct Ladder<'m> {
    /// Indexed by the low bits of a rung, so its length is a power of two, and `mask` one less.
    lists: &'m mut [Ring],
    mask: usize,
    links: Links<'m>,
    rungs: &'m mut [u8],
    pub threshold: Share,
    pages: usize,
    /// The pages above the insert list.
    above: usize,
    bottom_rung: usize,
    insert: usize,
    top: usize,
    avoids_gaps: bool,
}

impl<'m> Ladder<'m> {
    pub const fn footprint(lists: u8) -> Footprint {
        Footprint::array::<Ring>((lists as usize).next_power_of_two())
            .plus(Links::FOOTPRINT)
            .plus(Footprint::slice::<u8>())
    }

    pub fn new(
        (lists, threshold, avoids_gaps): (u8, Share, bool),
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<Self, ConfigError> {
        let lists = usize::from(lists);
        Ok(Self {
            lists: arena.slice(lists.next_power_of_two(), |_| Ring::default())?,
            mask: lists.next_power_of_two() - 1,
            links: Links::new(frames, arena)?,
            rungs: arena.slice(frames, |_| 0)?,
            threshold,
            pages: 0,
            above: 0,
            bottom_rung: 0,
            insert: 0,
            top: lists - 1,
            avoids_gaps,
        })
    }

    pub fn len(&self) -> usize {
        self.pages
    }

    /// Whether the page in `frame`, or the last one there, has been hit.
    pub fn was_raised(&self, frame: usize) -> bool {
        self.rungs[frame] & RAISED != 0
    }

    /// The pages above the insert list, which no new page can displace.
    #[inline]
    pub fn above(&self) -> usize {
        self.above
    }

    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub fn insert(&mut self, frame: usize, priority: u8) {
        self.link(frame, (self.insert + usize::from(priority)).min(self.top), 0);
        self.pages += 1;
    }

    /// Moves a page `steps` levels up, or to the new end of the top list.
    #[inline(always)]
    pub fn raise(&mut self, frame: usize, steps: usize) {
        let from = self.level_of(frame);
        let to = (from + steps).min(self.top);
        if !(self.avoids_gaps && self.rises_without_a_gap(frame, from, to)) {
            self.unlink(frame, from);
            self.link(frame, to, RAISED);
        }
        self.drop_empty_lists();
        if self.threshold.is_reached(self.above, self.pages) {
            self.lift();
        }
    }

    /// Lifts the insert list until `pages` fewer are above it, or none.
    pub fn age(&mut self, pages: usize) {
        self.drop_empty_lists();
        let goal = self.above.saturating_sub(pages);
        while self.above > goal {
            self.lift();
        }
    }

    /// Makes the next list up the insert list, if there is one.
    #[inline]
    fn lift(&mut self) {
        if self.insert < self.top {
            self.insert += 1;
            self.above -= self.list(self.insert).len();
        }
    }

    /// Drops empty lists from below the insert list, which makes room for as many at the top.
    #[inline]
    fn drop_empty_lists(&mut self) {
        while self.list(0).len() == 0 {
            cold_path();
            if self.insert == 0 {
                break;
            }
            self.bottom_rung = self.bottom_rung.wrapping_add(1);
            self.insert -= 1;
        }
    }

    // A frame of its own would make this a miss's deepest path.
    #[cfg_attr(feature = "compact", inline(always))]
    #[cfg_attr(not(feature = "compact"), inline)]
    pub fn evict(&mut self, frames: &mut impl Frames) -> Option<usize> {
        for level in 0..self.top + 1 {
            let list = &mut self.lists[self.position(level)];
            if let Some(frame) = self.links.take_first(list, |frame| frames.claim(frame)) {
                self.above -= usize::from(level > self.insert);
                self.pages -= 1;
                return Some(frame);
            }
        }
        None
    }

    /// `evict`, which offers only one frame. Outside a loop, a claim keeps less in registers.
    #[inline(always)]
    pub fn evict_first(&mut self, frames: &mut impl Frames) -> Option<usize> {
        let mut level = 0;
        while self.list(level).len() == 0 {
            cold_path();
            level = Some(level + 1).filter(|&next| next <= self.top)?;
        }
        let list = &mut self.lists[self.position(level)];
        let frame = list.front()?;
        if !frames.claim(frame) {
            self.links.rotate(list);
            return None;
        }
        self.links.remove(list, frame);
        self.above -= usize::from(level > self.insert);
        self.pages -= 1;
        Some(frame)
    }

    pub fn remove(&mut self, frame: usize) {
        self.unlink(frame, self.level_of(frame));
        self.pages -= 1;
    }

    /// The thesis's second variant of a hit, for a page alone in its list. Says whether it applied.
    #[inline(never)]
    fn rises_without_a_gap(&mut self, frame: usize, from: usize, to: usize) -> bool {
        let applies = to == from + 1
            && ![from, to].contains(&self.insert)
            && self.list(from).len() == 1
            && self.list(to).len() <= 1;
        // With no rival, the page already outranks all below it.
        if applies && let Some(rival) = self.list(to).front() {
            self.unlink(rival, to);
            self.link(rival, from, RAISED);
            self.unlink(frame, from);
            self.link(frame, to, RAISED);
        }
        applies
    }

    #[inline]
    fn position(&self, level: usize) -> usize {
        self.bottom_rung.wrapping_add(level) & self.mask
    }

    #[inline]
    fn list(&self, level: usize) -> Ring {
        self.lists[self.position(level)]
    }

    #[inline]
    fn level_of(&self, frame: usize) -> usize {
        usize::from(self.rungs[frame]).wrapping_sub(self.bottom_rung) % usize::from(RAISED)
    }

    #[inline(always)]
    fn link(&mut self, frame: usize, level: usize, mark: u8) {
        self.rungs[frame] = self.bottom_rung.wrapping_add(level) as u8 & !RAISED | mark;
        self.above += usize::from(level > self.insert);
        self.links.push_back(&mut self.lists[self.position(level)], frame);
    }

    #[inline(always)]
    fn unlink(&mut self, frame: usize, level: usize) {
        self.above -= usize::from(level > self.insert);
        self.links.remove(&mut self.lists[self.position(level)], frame);
    }
}

#[cfg(test)]
impl Ladder<'_> {
    /// From the bottom up: whether each list is the insert list, and its frames, oldest first.
    pub fn lists(&self) -> std::vec::Vec<(bool, std::vec::Vec<usize>)> {
        let frames =
            |mut ring: Ring| (0..ring.len()).map(|_| self.links.rotate(&mut ring)).collect();
        (0..=self.top).map(|level| (level == self.insert, frames(self.list(level)))).collect()
    }
}
