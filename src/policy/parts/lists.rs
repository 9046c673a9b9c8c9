//! Doubly linked lists of small numbers.

use crate::policy::Frames;
use crate::{Arena, ConfigError, Footprint};

const UNLISTED: u8 = u8::MAX;

#[derive(Clone, Copy, Default)]
struct Link {
    previous: u32,
    next: u32,
}

#[derive(Clone, Copy, Default)]
struct Head {
    front: u32,
    len: u32,
}

/// `N` queues that share the nodes `0..nodes`, each node being in at most one.
///
/// The front of a list is its oldest node. Lists are rings, so a clock's hand is a front, and
/// moving it is a [`rotate`](Self::rotate). Everything is O(1) unless it says otherwise, and a list
/// or node out of range panics.
pub struct Lists<'m, const N: usize> {
    heads: [Head; N],
    links: &'m mut [Link],
    homes: &'m mut [u8],
}

impl<'m, const N: usize> Lists<'m, N> {
    /// The memory for one node a frame.
    pub const FOOTPRINT: Footprint = Footprint::slice::<Link>().plus(Footprint::slice::<u8>());

    /// Makes empty lists.
    pub fn new(nodes: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        const { assert!(N <= UNLISTED as usize) };
        Ok(Self {
            heads: [Head::default(); N],
            links: arena.slice(nodes, |_| Link::default())?,
            homes: arena.slice(nodes, |_| UNLISTED)?,
        })
    }

    /// The number of nodes in `list`.
    #[inline]
    pub fn len(&self, list: usize) -> usize {
        self.heads[list].len as usize
    }

    /// The list that holds `node`.
    #[inline]
    pub fn list_of(&self, node: usize) -> Option<usize> {
        let home = usize::from(self.homes[node]);
        (home < N).then_some(home)
    }

    /// The oldest node of `list`.
    #[inline]
    pub fn front(&self, list: usize) -> Option<usize> {
        let head = self.heads[list];
        (head.len != 0).then_some(head.front as usize)
    }

    /// The newest node of `list`.
    #[inline]
    pub fn back(&self, list: usize) -> Option<usize> {
        self.front(list).map(|front| self.previous(front))
    }

    /// The next newer node after a listed one. After the back comes the front.
    #[inline]
    pub fn next(&self, node: usize) -> usize {
        self.links[node].next as usize
    }

    /// The next older node before a listed one. Before the front comes the back.
    #[inline]
    pub fn previous(&self, node: usize) -> usize {
        self.links[node].previous as usize
    }

    /// Makes `node` the newest of `list`, taking it from any list that held it.
    #[inline]
    pub fn push_back(&mut self, list: usize, node: usize) {
        self.remove(node);
        let head = &mut self.heads[list];
        let this = node as u32;
        if head.len == 0 {
            head.front = this;
            self.links[node] = Link { previous: this, next: this };
        } else {
            let next = head.front;
            let previous = core::mem::replace(&mut self.links[next as usize].previous, this);
            self.links[previous as usize].next = this;
            self.links[node] = Link { previous, next };
        }
        head.len += 1;
        self.homes[node] = list as u8;
    }

    /// Makes `node` the oldest of `list`, taking it from any list that held it.
    #[inline]
    pub fn push_front(&mut self, list: usize, node: usize) {
        self.push_back(list, node);
        self.heads[list].front = node as u32;
    }

    /// Takes `node` out, and says which list held it.
    #[inline]
    pub fn remove(&mut self, node: usize) -> Option<usize> {
        let list = self.list_of(node)?;
        let Link { previous, next } = self.links[node];
        self.links[previous as usize].next = next;
        self.links[next as usize].previous = previous;
        self.homes[node] = UNLISTED;
        let head = &mut self.heads[list];
        head.len -= 1;
        if head.front == node as u32 {
            head.front = next;
        }
        Some(list)
    }

    /// Puts `new` in the place of `old`, if that is listed.
    #[inline]
    pub(crate) fn replace(&mut self, old: usize, new: usize) {
        self.remove(new);
        if let Some(list) = self.list_of(old) {
            let front = core::mem::replace(&mut self.heads[list].front, old as u32);
            self.push_back(list, new);
            self.heads[list].front = if front == old as u32 { new as u32 } else { front };
            self.remove(old);
        }
    }

    /// The oldest node of `list`, if that holds more than `limit`.
    #[inline]
    pub(crate) fn overflow(&self, list: usize, limit: usize) -> Option<usize> {
        (self.len(list) > limit).then_some(self.heads[list].front as usize)
    }

    /// Takes out the oldest node of `list`.
    #[inline]
    pub fn pop_front(&mut self, list: usize) -> Option<usize> {
        let node = self.front(list)?;
        self.remove(node);
        Some(node)
    }

    /// Makes the oldest node of `list` its newest, and returns it.
    #[inline]
    pub fn rotate(&mut self, list: usize) -> Option<usize> {
        let node = self.front(list)?;
        self.heads[list].front = self.links[node].next;
        Some(node)
    }

    /// Claims and takes out the oldest frame of `list` that is not busy.
    ///
    /// Busy frames are in use, so they go to the back, and the next search does not meet them again.
    #[inline]
    pub fn evict(&mut self, list: usize, frames: &mut impl Frames) -> Option<usize> {
        self.take_first(list, |frame| frames.claim(frame))
    }

    /// Takes out the oldest node of `list` that `accept` takes. Those before it go to the back.
    #[inline]
    pub(crate) fn take_first(
        &mut self,
        list: usize,
        mut accept: impl FnMut(usize) -> bool,
    ) -> Option<usize> {
        for _ in 0..self.len(list) {
            let node = self.rotate(list)?;
            if accept(node) {
                self.remove(node);
                return Some(node);
            }
        }
        None
    }

    /// Turns `list` as a clock: lowers the counters, which are at most `max`, and evicts the first
    /// frame found at zero.
    #[inline]
    pub(crate) fn sweep(
        &mut self,
        list: usize,
        max: u8,
        frames: &mut impl Frames,
    ) -> Option<usize> {
        // `max` laps empty every counter that is left alone. Hits may refill them as fast, so the
        // lap after that ignores them.
        for _ in 0..=max {
            for _ in 0..self.len(list) {
                let frame = self.rotate(list)?;
                match frames.references(frame) {
                    0 if frames.claim(frame) => {
                        self.remove(frame);
                        return Some(frame);
                    }
                    0 => {}
                    counter => frames.set_references(frame, counter - 1),
                }
            }
        }
        self.evict(list, frames)
    }

    /// Evicts from the first of `lists` that has a frame to give, and says which that was.
    #[inline]
    pub(crate) fn evict_from<const M: usize>(
        &mut self,
        lists: [usize; M],
        frames: &mut impl Frames,
    ) -> Option<(usize, usize)> {
        lists.into_iter().find_map(|list| Some((self.evict(list, frames)?, list)))
    }
}
