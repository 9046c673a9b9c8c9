//! An ordered set of small numbers, whose links and keys the caller keeps.
//!
//! It is a treap: a search tree by key, and a heap by a seeded hash of the node's number, which keeps it
//! about 2 ln n deep whatever the order of the keys. It needs no recursion, and no parent or colour,
//! so a node takes 8 bytes.

use core::cell::Cell;

use crate::ring::{Link, NONE};

const LEFT: usize = 0;
const RIGHT: usize = 1;

/// No two nodes have the same key, and a node keeps its key while it is in. The seed never changes.
#[derive(Clone, Copy)]
pub(crate) struct Tree {
    pub root: u32,
}

/// No two nodes have the same. Without the seed, a program could choose an order that makes a chain.
fn priority(node: u32, seed: u32) -> u32 {
    let mixed = node.wrapping_add(1).wrapping_mul(0x9e37_79b1) ^ seed;
    (mixed ^ mixed >> 15).wrapping_mul(0x85eb_ca6b)
}

fn child(links: &[Cell<u32>], node: u32, side: usize) -> &Cell<u32> {
    &links[2 * node as usize + side]
}

fn cells(links: &mut [Link]) -> &[Cell<u32>] {
    Cell::from_mut(links.as_flattened_mut()).as_slice_of_cells()
}

impl Tree {
    pub fn insert<K: Ord>(
        &mut self,
        links: &mut [Link],
        node: usize,
        seed: u32,
        key: impl Fn(usize) -> K,
    ) {
        let (links, wanted, node) = (cells(links), key(node), node as u32);
        let mut link = Cell::from_mut(&mut self.root);
        while link.get() != NONE && priority(link.get(), seed) > priority(node, seed) {
            link = child(links, link.get(), usize::from(key(link.get() as usize) < wanted));
        }
        // What hung here is split into the node's two subtrees.
        let mut rest = link.replace(node);
        let mut ends = [child(links, node, LEFT), child(links, node, RIGHT)];
        while rest != NONE {
            let side = usize::from(key(rest as usize) > wanted);
            ends[side].set(rest);
            ends[side] = child(links, rest, 1 - side);
            rest = ends[side].get();
        }
        ends.iter().for_each(|end| end.set(NONE));
    }

    /// Takes out a node that is in.
    pub fn remove<K: Ord>(
        &mut self,
        links: &mut [Link],
        node: usize,
        seed: u32,
        key: impl Fn(usize) -> K,
    ) {
        let (wanted, mut halves, links) = (key(node), links[node], cells(links));
        let mut link = Cell::from_mut(&mut self.root);
        while link.get() != node as u32 {
            link = child(links, link.get(), usize::from(key(link.get() as usize) < wanted));
        }
        // Its subtrees are merged in its place.
        while !halves.contains(&NONE) {
            let side = usize::from(priority(halves[RIGHT], seed) > priority(halves[LEFT], seed));
            link.set(halves[side]);
            link = child(links, halves[side], 1 - side);
            halves[side] = link.get();
        }
        link.set(halves[LEFT].min(halves[RIGHT]));
    }

    /// The first node that is not `is_before`, which must hold for a first part of the order.
    pub fn first_from(self, links: &[Link], is_before: impl Fn(usize) -> bool) -> Option<usize> {
        let (mut node, mut found) = (self.root as usize, None);
        while let Some(children) = links.get(node) {
            let goes_right = is_before(node);
            if !goes_right {
                found = Some(node);
            }
            node = children[usize::from(goes_right)] as usize;
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::vec;

    use super::*;

    fn depth(links: &[Link], node: u32) -> usize {
        let deepest = |children: &Link| children.map(|child| depth(links, child)).into_iter().max();
        links.get(node as usize).and_then(deepest).map_or(0, |below| below + 1)
    }

    #[test]
    fn it_agrees_with_an_ordered_map() {
        let (mut rng, mut model) = (fastrand::Rng::with_seed(1), BTreeMap::new());
        let (mut tree, mut links, mut keys) = (Tree { root: NONE }, [[0; 2]; 64], [None; 64]);
        for _ in 0..20_000 {
            let (node, key) = (rng.usize(..64), rng.u8(..));
            if let Some(old) = keys[node] {
                tree.remove(&mut links, node, 7, |node| keys[node]);
                (keys[node], _) = (None, model.remove(&old));
            } else if *model.entry(key).or_insert(node) == node {
                keys[node] = Some(key);
                tree.insert(&mut links, node, 7, |node| keys[node]);
            }
            let expected = model.range(key..).next().map(|(_, &node)| node);
            assert_eq!(tree.first_from(&links, |node| keys[node] < Some(key)), expected);
        }
    }

    #[test]
    fn keys_in_order_leave_it_shallow() {
        for stride in [1, 2, 16, 1000] {
            let (mut tree, mut links) = (Tree { root: NONE }, vec![[0; 2]; 1 << 17]);
            (0..1 << 17)
                .step_by(stride)
                .for_each(|node| tree.insert(&mut links, node, stride as u32, |node| node));
            assert!(depth(&links, tree.root) <= 3 * 17, "stride {stride}");
        }
    }
}
