//! Where each frame is: with the policy, or in one of the queues that keep it out of the policy's way.

use crate::frame::{Flags, Pool};
use crate::ring::{Links, Ring};
use crate::{Arena, Footprint, Layout};

const HELD_FILE: u8 = 1;
const HELD_DIRTY: u8 = 2;

/// Every frame is in exactly one. Those up to `Laundry` are queues, oldest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    /// It has no memory.
    Vacant,
    /// It has memory and no page.
    Free,
    /// It is next to go: used once, or a victim that has been cleaned.
    Inactive,
    /// It was read ahead, and not yet used.
    ReadAhead,
    /// A victim whose write or shootdown is under way.
    Cleaning,
    /// A clean victim, which cannot go before a flush because there is no room to record its risk.
    Unflushed,
    /// Its last write failed, so it stays until one succeeds.
    Failed,
    /// An anonymous victim, which waits for a cluster to go to swap with, or for a place there.
    Unbacked,
    /// The policy is to have it when the turn ends. Its `admit` may need much stack, so that runs where
    /// little else is on it.
    Arriving,
    /// The policy's search, which is under way, has found it busy.
    Refused,
    /// It was busy when it was wanted as a victim, or was discarded under a guard. Dropping a guard
    /// tells nobody, so misses look at these again.
    Parked,
    /// It has a pin. Dropping the last leaves a notice.
    Pinned,
    /// A dirty victim, left for a writer or the daemon to write. Each disk has a queue of these.
    Laundry,
    /// The policy has it.
    Policy,
    /// One CPU has it: as a victim, in its stock, or for a page that the policy has yet to hear of.
    Taken,
}

impl Place {
    fn is_held(self) -> bool {
        matches!(self, Self::Parked | Self::Pinned)
    }
}

pub(crate) struct Places<'m> {
    places: &'m mut [Place],
    /// What a queue remembers of its frame: `ReadAhead` when it came, `Arriving` whether a request
    /// brought it, and those of held frames how it counts: `HELD_FILE`, and `HELD_DIRTY`.
    notes: &'m mut [u8],
    links: Links<'m>,
    queues: [Ring; Place::Laundry as usize],
    laundries: &'m mut [Ring],
    in_laundries: usize,
    held_files: usize,
    held_dirty: usize,
}

impl<'m> Places<'m> {
    pub const fn footprint(disks: usize) -> Footprint {
        Links::FOOTPRINT.plus(Footprint::slice::<[u8; 2]>()).plus(Footprint::array::<Ring>(disks))
    }

    /// The layout's spare frames are vacant, and the others free.
    pub(super) fn new(pool: &Pool, layout: &Layout, arena: &mut Arena<'m>) -> Self {
        let mut places = Self {
            links: Links::table(pool.len(), arena),
            laundries: arena.table(layout.total_disks(), |_| Ring::default()),
            places: arena.table(pool.len(), |_| Place::Taken),
            notes: arena.table(pool.len(), |_| 0),
            queues: Default::default(),
            in_laundries: 0,
            held_files: 0,
            held_dirty: 0,
        };
        for frame in 0..pool.len() {
            places.set(
                pool,
                frame,
                if frame < layout.frames { Place::Free } else { Place::Vacant },
            );
        }
        places
    }

    #[inline]
    pub fn of(&self, frame: usize) -> Place {
        self.places[frame]
    }

    /// `of`, for a number that a policy has given.
    #[inline]
    pub(super) fn get(&self, frame: usize) -> Option<Place> {
        self.places.get(frame).copied()
    }

    /// A policy may offer a frame again in the same search. Says whether this is such a one.
    #[cold]
    pub(super) fn take_back_refused(
        &mut self,
        pool: &Pool,
        frame: usize,
        place: Option<Place>,
    ) -> bool {
        (place == Some(Place::Refused)).then(|| self.set(pool, frame, Place::Policy)).is_some()
    }

    #[inline]
    pub fn count(&self, queue: Place) -> usize {
        self.queues.get(queue as usize).map_or(self.in_laundries, |queue| queue.len())
    }

    /// For any queue but `Laundry`.
    #[inline]
    pub fn oldest(&self, queue: Place) -> Option<usize> {
        self.queues[queue as usize].front()
    }

    /// For any queue but `Laundry`.
    pub fn members(&self, queue: Place) -> impl Iterator<Item = usize> {
        self.links.iter(self.queues[queue as usize])
    }

    /// The next in a frame's queue, round and round.
    pub fn after(&self, frame: usize) -> usize {
        self.links.next(frame)
    }

    pub fn laundry(&self, disk: u8) -> Ring {
        self.laundries[usize::from(disk)]
    }

    /// The frames that have memory.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.places.len() - self.count(Place::Vacant)
    }

    /// The frames that guards and pins are known to hold, but for anonymous ones, and how many of those are dirty.
    pub fn held(&self) -> (usize, usize) {
        (self.held_files, self.held_dirty)
    }

    /// The one function that changes a frame's place. In a queue, it goes last.
    #[inline]
    pub(super) fn set(&mut self, pool: &Pool, frame: usize, place: Place) {
        let before = core::mem::replace(&mut self.places[frame], place);
        if (before as u8).min(place as u8) <= Place::Laundry as u8 {
            self.requeue(pool, frame, before, place);
        }
    }

    #[inline(never)]
    fn requeue(&mut self, pool: &Pool, frame: usize, from: Place, to: Place) {
        for (place, is_joining) in [(from, false), (to, true)] {
            let queue = if place == Place::Laundry {
                self.in_laundries = self.in_laundries + 2 * usize::from(is_joining) - 1;
                self.laundries.get_mut(usize::from(pool.disk(frame)))
            } else {
                self.queues.get_mut(place as usize)
            };
            match queue {
                Some(queue) if is_joining => self.links.push_back(queue, frame),
                Some(queue) => self.links.remove(queue, frame),
                None => {}
            }
        }
        if from.is_held() || to.is_held() {
            self.count_held(pool, frame, from);
        }
    }

    /// Keeps `held` true after the frame's page has become dirty or clean.
    #[inline]
    pub(super) fn recount(&mut self, pool: &Pool, frame: usize) {
        if self.of(frame).is_held() {
            self.count_held(pool, frame, self.of(frame));
        }
    }

    #[cold]
    fn count_held(&mut self, pool: &Pool, frame: usize, before: Place) {
        if before.is_held() {
            self.held_files -= usize::from(self.notes[frame] >= HELD_FILE);
            self.held_dirty -= usize::from(self.notes[frame] == HELD_DIRTY);
        }
        if self.of(frame).is_held() {
            let flags = pool.flags(frame);
            let is_file = !flags.contains(Flags::HASHED | Flags::ANONYMOUS);
            let is_dirty =
                is_file && flags.contains(Flags::HASHED) && flags.intersects(Flags::UNWRITTEN);
            self.notes[frame] = if is_dirty { HELD_DIRTY } else { is_file.into() };
            self.held_files += usize::from(is_file);
            self.held_dirty += usize::from(is_dirty);
        }
    }

    /// Panics unless each queue has just the frames of its place.
    pub fn check(&self) {
        let laundries = self.laundries.iter().map(|&ring| (Place::Laundry as usize, ring));
        let mut queued = 0;
        for (place, ring) in self.queues.into_iter().enumerate().chain(laundries) {
            assert!(self.links.iter(ring).all(|frame| self.of(frame) as usize == place));
            queued += ring.len();
        }
        assert_eq!(
            queued,
            self.places.iter().filter(|&&it| it as u8 <= Place::Laundry as u8).count()
        );
        let held = self.places.iter().zip(&*self.notes).filter(|(place, _)| place.is_held());
        assert_eq!(self.held_dirty, held.filter(|&(_, &note)| note == HELD_DIRTY).count());
    }

    /// For a frame in `ReadAhead` or `Arriving`.
    pub(super) fn note(&mut self, frame: usize) -> &mut u8 {
        &mut self.notes[frame]
    }

    /// For a frame in `Inactive`.
    pub(super) fn put_first(&mut self, frame: usize) {
        self.queues[Place::Inactive as usize].turn_to(frame);
    }
}
