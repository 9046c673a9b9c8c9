//! Doubly linked rings of small numbers: the lists of the engine, the pager and the policies.
//!
//! They are intrusive. A node's links live in a table at its number, so a ring needs no memory of its
//! own, and a node leaves it in O(1). Numbers take half the room of pointers, and need no `unsafe`.

use core::hint::select_unpredictable;

use crate::{Arena, ConfigError, Footprint};

/// No node.
pub(crate) const NONE: u32 = u32::MAX;

/// A node's two neighbours: in a ring, or in a tree.
pub(crate) type Link = [u32; 2];

const PREVIOUS: usize = 0;
const NEXT: usize = 1;

/// One ring of some [`Links`]. Its front is its oldest node.
#[derive(Clone, Copy, Default)]
pub(crate) struct Ring {
    front: u32,
    len: u32,
}

impl Ring {
    #[inline]
    pub fn len(self) -> usize {
        self.len as usize
    }

    #[inline]
    pub fn front(self) -> Option<usize> {
        (self.len != 0).then_some(self.front as usize)
    }

    /// Turns the ring until `node`, which is in it, is the oldest.
    #[inline]
    pub fn turn_to(&mut self, node: usize) {
        self.front = node as u32;
    }
}

/// Links the nodes `0..nodes` into rings. Each is in one ring at most, and the caller knows which.
pub(crate) struct Links<'m>(&'m mut [Link]);

impl<'m> Links<'m> {
    /// The memory for one node a frame.
    pub const FOOTPRINT: Footprint = Footprint::slice::<Link>();

    pub fn new(nodes: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        arena.slice(nodes, |_| Link::default()).map(Self)
    }

    /// `new`, for the cache's own.
    pub fn table(nodes: usize, arena: &mut Arena<'m>) -> Self {
        Self(arena.table(nodes, |_| Link::default()))
    }

    /// Over a table that is shared with a tree.
    pub fn over(links: &'m mut [Link]) -> Self {
        Self(links)
    }

    #[inline]
    pub fn next(&self, node: usize) -> usize {
        self.0[node][NEXT] as usize
    }

    #[inline]
    pub fn previous(&self, node: usize) -> usize {
        self.0[node][PREVIOUS] as usize
    }

    /// The nodes of `ring`, oldest first.
    pub fn iter(&self, mut ring: Ring) -> impl Iterator<Item = usize> {
        (0..ring.len).map(move |_| self.rotate(&mut ring))
    }

    /// Makes `node`, which is in no ring, the newest of `ring`.
    #[inline]
    pub fn push_back(&mut self, ring: &mut Ring, node: usize) {
        let (links, this) = (&mut *self.0, node as u32);
        if ring.len == 0 {
            ring.front = this;
            links[node] = [this; 2];
        } else {
            let next = ring.front;
            let previous = core::mem::replace(&mut links[next as usize][PREVIOUS], this);
            links[previous as usize][NEXT] = this;
            links[node] = [previous, next];
        }
        ring.len += 1;
    }

    /// Takes `node` out of `ring`, which has it.
    #[inline]
    pub fn remove(&mut self, ring: &mut Ring, node: usize) {
        let links = &mut *self.0;
        let [previous, next] = links[node];
        links[previous as usize][NEXT] = next;
        links[next as usize][PREVIOUS] = previous;
        // A branch here would be a guess, so the front is always stored.
        let front = select_unpredictable(ring.front == node as u32, next, ring.front);
        *ring = Ring { front, len: ring.len - 1 };
    }

    /// Makes `node`, which is in `ring`, its newest.
    #[inline]
    pub fn move_to_back(&mut self, ring: &mut Ring, node: usize) {
        let (links, this) = (&mut *self.0, node as u32);
        let [previous, next] = links[node];
        if ring.front == this {
            ring.front = next;
            return;
        }
        links[previous as usize][NEXT] = next;
        links[next as usize][PREVIOUS] = previous;
        let last = core::mem::replace(&mut links[ring.front as usize][PREVIOUS], this);
        links[last as usize][NEXT] = this;
        links[node] = [last, ring.front];
    }

    /// Makes the oldest node of `ring`, which is not empty, its newest, and returns it.
    #[inline]
    pub fn rotate(&self, ring: &mut Ring) -> usize {
        let node = ring.front as usize;
        ring.front = self.0[node][NEXT];
        node
    }

    /// Takes out the oldest node of `ring` that `accept` takes. Those before it go to the back.
    #[inline]
    pub fn take_first(
        &mut self,
        ring: &mut Ring,
        mut accept: impl FnMut(usize) -> bool,
    ) -> Option<usize> {
        for _ in 0..ring.len {
            let node = self.rotate(ring);
            if accept(node) {
                self.remove(ring, node);
                return Some(node);
            }
        }
        None
    }
}
