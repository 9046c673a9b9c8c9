//! A map of fixed size from a space and an address to a value, in order of address.
//!
//! A space's entries form a tree, whose root is chained to those of the other spaces with the same
//! hash. There is thus no record for a space, to open or to run out of. An entry keeps its number
//! while it is in use.

use crate::page::{GOLDEN_RATIO, bucket_of};
use crate::ring::{Link, NONE};
use crate::tree::Tree;
use crate::{Arena, Footprint};

/// A place where a page can be mapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mapping<S> {
    /// The address space.
    pub space: S,
    /// The virtual address, a multiple of the page size.
    pub address: usize,
}

struct Entry<S, T> {
    at: Option<Mapping<S>>,
    value: T,
    /// In the root of a space's tree, the next space's root. In an unused entry, the next of those.
    next: u32,
}

/// How a map tells spaces apart, and the seed of its trees.
#[derive(Clone, Copy)]
pub(crate) struct Hashing<S> {
    pub space: fn(S) -> u64,
    pub seed: u32,
}

pub(crate) struct AddressMap<'m, S, T> {
    entries: &'m mut [Entry<S, T>],
    links: &'m mut [Link],
    buckets: &'m mut [u32],
    hashing: Hashing<S>,
    unused: u32,
    len: u32,
    last_find: Option<Finding<S>>,
}

/// What `find` last learnt. A fault asks several times, and the next one is often for the next page.
#[derive(Clone, Copy)]
struct Finding<S> {
    at: Mapping<S>,
    /// Its entry, or `NONE`.
    entry: u32,
    /// The space has no entry after `at` and before this address.
    gap_end: usize,
}

impl<'m, S: Copy + Eq, T: Default> AddressMap<'m, S, T> {
    pub const PER_ENTRY: Footprint = Footprint::slice::<Entry<S, T>>()
        .plus(Footprint::slice::<Link>())
        .plus(Footprint::slice::<u32>());

    #[inline(never)]
    pub fn new(capacity: usize, hashing: Hashing<S>, arena: &mut Arena<'m>) -> Self {
        let unused = |entry| Entry { at: None, value: T::default(), next: entry as u32 + 1 };
        Self {
            entries: arena.table(capacity, unused),
            links: arena.table(capacity, |_| Link::default()),
            buckets: arena.table(capacity, |_| NONE),
            hashing,
            unused: 0,
            len: 0,
            last_find: None,
        }
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn capacity(&self) -> usize {
        self.entries.len()
    }

    pub fn is_full(&self) -> bool {
        self.len() == self.capacity()
    }

    /// The place of an entry, if it is in use.
    pub fn place(&self, entry: usize) -> Option<Mapping<S>> {
        self.entries.get(entry)?.at
    }

    /// The space's first entry at or after the address.
    pub fn first_from(&mut self, at: Mapping<S>) -> Option<(usize, Mapping<S>)> {
        if self.len == 0 {
            return None;
        }
        let entry = self.with_tree(at.space, |tree, links, entries| {
            tree.first_from(links, |entry| entries[entry].address() < at.address)
        })?;
        Some((entry, self.place(entry)?))
    }

    #[inline]
    pub fn find(&mut self, at: Mapping<S>) -> Option<usize> {
        let entry = match &mut self.last_find {
            _ if self.len == 0 => NONE,
            Some(last) if last.at == at => last.entry,
            Some(last)
                if last.at.space == at.space
                    && (last.at.address..last.gap_end).contains(&at.address) =>
            {
                (last.at, last.entry) = (at, NONE);
                NONE
            }
            _ => self.search(at),
        };
        (entry != NONE).then_some(entry as usize)
    }

    /// `find`, for a caller that cannot let it reorder the chains.
    pub fn get(&self, at: Mapping<S>) -> Option<usize> {
        let mut root = *self.buckets.get(self.bucket_of(at.space))?;
        while self.entries.get(root as usize)?.at?.space != at.space {
            root = self.entries[root as usize].next;
        }
        let entry = Tree { root }
            .first_from(self.links, |entry| self.entries[entry].address() < at.address)?;
        (self.entries[entry].address() == at.address).then_some(entry)
    }

    pub fn hash_of(&self, space: S) -> u64 {
        (self.hashing.space)(space)
    }

    fn bucket_of(&self, space: S) -> usize {
        bucket_of(self.hash_of(space).wrapping_mul(GOLDEN_RATIO), self.buckets.len())
    }

    fn search(&mut self, at: Mapping<S>) -> u32 {
        let next = self.first_from(at);
        let entry = next
            .filter(|(_, next)| next.address == at.address)
            .map_or(NONE, |(entry, _)| entry as u32);
        self.last_find =
            Some(Finding { at, entry, gap_end: next.map_or(usize::MAX, |(_, next)| next.address) });
        entry
    }

    /// Adds an entry for a place that has none, unless the map is full.
    pub fn insert(&mut self, at: Mapping<S>, value: T) -> Option<usize> {
        let entry = self.unused as usize;
        let new = Entry { at: Some(at), value, next: NONE };
        self.unused = core::mem::replace(self.entries.get_mut(entry)?, new).next;
        let gap_end = self.last_find.filter(|last| last.at == at).map_or(0, |last| last.gap_end);
        (self.len, self.last_find) =
            (self.len + 1, Some(Finding { at, entry: entry as u32, gap_end }));
        let seed = self.hashing.seed;
        self.with_tree(at.space, |tree, links, entries| {
            tree.insert(links, entry, seed, |entry| entries[entry].address());
        });
        Some(entry)
    }

    /// Takes out an entry that is in use.
    pub fn remove(&mut self, entry: usize) -> T {
        let Some(at) = self.place(entry) else { unreachable!() };
        let seed = self.hashing.seed;
        self.with_tree(at.space, |tree, links, entries| {
            tree.remove(links, entry, seed, |entry| entries[entry].address());
        });
        let unused = Entry { at: None, value: T::default(), next: self.unused };
        (self.unused, self.len, self.last_find) = (entry as u32, self.len - 1, None);
        core::mem::replace(&mut self.entries[entry], unused).value
    }

    /// Lends out a space's tree. It then goes first in its chain, where the next fault finds it.
    fn with_tree<R>(
        &mut self,
        space: S,
        f: impl FnOnce(&mut Tree, &mut [Link], &[Entry<S, T>]) -> R,
    ) -> R {
        let bucket = self.bucket_of(space);
        let (mut before, mut tree) = (None::<usize>, Tree { root: self.buckets[bucket] });
        while let Some(root) = self.entries.get(tree.root as usize) {
            let next = root.next;
            if root.at.is_some_and(|at| at.space == space) {
                match before {
                    Some(before) => self.entries[before].next = next,
                    None => self.buckets[bucket] = next,
                }
                break;
            }
            (before, tree.root) = (Some(tree.root as usize), next);
        }
        let result = f(&mut tree, self.links, self.entries);
        if let Some(root) = self.entries.get_mut(tree.root as usize) {
            root.next = core::mem::replace(&mut self.buckets[bucket], tree.root);
        }
        result
    }
}

impl<S: Copy, T> Entry<S, T> {
    fn address(&self) -> usize {
        self.at.map_or(0, |at| at.address)
    }
}

impl<S, T> core::ops::Index<usize> for AddressMap<'_, S, T> {
    type Output = T;

    fn index(&self, entry: usize) -> &T {
        &self.entries[entry].value
    }
}

impl<S, T> core::ops::IndexMut<usize> for AddressMap<'_, S, T> {
    fn index_mut(&mut self, entry: usize) -> &mut T {
        &mut self.entries[entry].value
    }
}

#[cfg(test)]
mod tests {
    use std::boxed::Box;
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn finds_agree_with_an_ordered_map_whatever_was_asked_before() {
        let mut memory = Box::new_uninit_slice(AddressMap::<u8, ()>::PER_ENTRY.bytes(64));
        let hashing = Hashing { space: u64::from, seed: 1 };
        let mut map = AddressMap::<u8, ()>::new(64, hashing, &mut Arena::from(&mut memory[..]));
        let (mut model, mut rng) = (BTreeMap::new(), fastrand::Rng::with_seed(1));
        for _ in 0..50_000 {
            let (space, address) = (u8::from(rng.u8(..8) == 0), rng.usize(..24));
            let (at, known) = (Mapping { space, address }, model.get(&(space, address)).copied());
            match (rng.u8(..4), known) {
                (0, None) => _ = model.insert((space, address), map.insert(at, ()).unwrap()),
                (1, Some(_)) => map.remove(model.remove(&(space, address)).unwrap()),
                _ => assert_eq!(map.find(at), known),
            }
        }
    }
}
