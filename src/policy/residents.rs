//! Where each frame is: free, with the policy, or held apart from it.
//!
//! A page that was read ahead or used once has no claim on the policy's attention, so it waits here
//! and is admitted by its first ordinary use. That makes the hints work alike under every policy.

use super::parts::Lists;
use super::{Frames, Policy, Replacer};
use crate::{Arena, ConfigError, Footprint, Hints, PageId, Request};

/// Frame numbers, and the nodes of histories a few times as long, fit in 32 bits.
pub(crate) const MAX_FRAMES: usize = 1 << 28;

/// Pages read ahead may take one frame in this many from the policy.
const AHEAD_DIVISOR: usize = 4;
/// A generation lasts for the eviction of one frame in this many.
const GENERATION_DIVISOR: usize = 8;
/// A page read ahead is given up after this many generations: half a turn of the cache.
const STALE_GENERATIONS: u8 = 4;

/// The frames that a policy wants written before its next eviction.
pub(crate) type WriteQueue = heapless::Deque<u32, 8>;

/// Where a frame is while the policy does not have it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    /// It has no memory.
    Vacant,
    /// It has memory and no page.
    Free,
    /// It is next to go: used once, truncated under a guard, or a victim on its way out.
    Spent,
    /// It was read ahead, and not yet used.
    Ahead,
}

/// What a victim is wanted for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Demand {
    /// The page that a caller waits for.
    pub incoming: Option<PageId>,
    /// The pages about to be read ahead.
    pub ahead: usize,
    /// Whether the victim is for one of those, and so may be done without.
    pub optional: bool,
    /// Spent frames are passed over unless there are more than this, or nothing else.
    pub spare_spent: usize,
}

pub(crate) struct Residents<'m, R> {
    pub policy: R,
    places: Lists<'m, 4>,
    /// The generation in which each page was read ahead.
    arrivals: &'m mut [u8],
    generation: u8,
    evictions_in_generation: usize,
}

impl<'m, R: Replacer> Residents<'m, R> {
    /// The memory beside the policy's.
    pub const FOOTPRINT: Footprint = Lists::<4>::FOOTPRINT.plus(Footprint::slice::<u8>());

    /// Starts with `capacity` of `frames` frames free, and the rest vacant.
    pub fn new(
        policy: &impl Policy<Replacer<'m> = R>,
        frames: usize,
        capacity: usize,
        arena: &mut Arena<'m>,
    ) -> Result<Self, ConfigError> {
        let mut residents = Self {
            policy: policy.start(frames, arena)?,
            places: Lists::new(frames, arena)?,
            arrivals: arena.slice(frames, |_| 0)?,
            generation: 0,
            evictions_in_generation: 0,
        };
        for frame in 0..frames {
            residents.put(frame, if frame < capacity { Place::Free } else { Place::Vacant });
        }
        residents.policy.resize(capacity);
        Ok(residents)
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.arrivals.len() - self.count(Place::Vacant)
    }

    #[inline]
    pub fn count(&self, place: Place) -> usize {
        self.places.len(place as usize)
    }

    #[inline]
    pub fn is(&self, frame: usize, place: Place) -> bool {
        self.places.list_of(frame) == Some(place as usize)
    }

    #[inline]
    pub fn is_with_policy(&self, frame: usize) -> bool {
        self.places.list_of(frame).is_none()
    }

    /// The most pages read ahead that a full cache keeps.
    #[inline]
    pub fn room_ahead(&self) -> usize {
        match self.policy.waiting_room() {
            0 => self.capacity() / AHEAD_DIVISOR,
            room => room,
        }
    }

    /// Moves a frame that the policy does not have.
    #[inline]
    pub fn put(&mut self, frame: usize, place: Place) {
        self.places.push_back(place as usize, frame);
        if place == Place::Ahead {
            self.arrivals[frame] = self.generation;
        }
    }

    /// Takes a frame out of `place`. The caller must put or admit it.
    #[inline]
    pub fn take(&mut self, place: Place) -> Option<usize> {
        self.places.pop_front(place as usize)
    }

    /// Places a page that `request` has just loaded, or found held apart. Says whether the policy
    /// now has it.
    #[inline]
    pub fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) -> bool {
        if request.hints.contains(Hints::USE_ONCE) {
            self.put(frame, Place::Spent);
            return false;
        }
        self.places.remove(frame);
        frames.set_references(frame, 0);
        self.policy.admit(frame, request, frames);
        true
    }

    /// Moves a frame from wherever it is, the policy included.
    pub fn withdraw(&mut self, frame: usize, place: Place) {
        if self.is_with_policy(frame) {
            self.policy.remove(frame);
        }
        self.put(frame, place);
    }

    /// Claims a victim, and says whether it was read ahead in vain. The caller must put or admit it.
    #[inline]
    pub fn evict(&mut self, demand: Demand, frames: &mut impl Frames) -> Option<(usize, bool)> {
        const SPENT: usize = Place::Spent as usize;
        const AHEAD: usize = Place::Ahead as usize;
        let spent_first = self.count(Place::Spent) > demand.spare_spent;
        if spent_first && let Some(frame) = self.places.evict(SPENT, frames) {
            return Some((frame, false));
        }
        if self.ahead_must_yield(demand.ahead)
            && let Some(frame) = self.places.evict(AHEAD, frames)
        {
            return Some((frame, true));
        }
        if let Some(frame) = self.policy.evict(demand.incoming, frames) {
            return Some((frame, false));
        }
        if !spent_first && let Some(frame) = self.places.evict(SPENT, frames) {
            return Some((frame, false));
        }
        if demand.optional {
            return None;
        }
        self.places.evict(AHEAD, frames).map(|frame| (frame, true))
    }

    /// Ages the pages read ahead by one eviction, and says whether the oldest should go.
    #[inline]
    fn ahead_must_yield(&mut self, arriving: usize) -> bool {
        let Some(oldest) = self.places.front(Place::Ahead as usize) else {
            return false;
        };
        self.evictions_in_generation += 1;
        if self.evictions_in_generation > self.capacity() / GENERATION_DIVISOR {
            self.evictions_in_generation = 0;
            self.generation = self.generation.wrapping_add(1);
        }
        let is_stale = self.generation.wrapping_sub(self.arrivals[oldest]) > STALE_GENERATIONS;
        // A policy's own waiting room is a plain queue.
        self.count(Place::Ahead) + arriving > self.room_ahead()
            || (is_stale && self.policy.waiting_room() == 0)
    }
}

/// Counts the frames that one search looks at. Looking twice in a row at one counts once.
#[derive(Default)]
pub(crate) struct Examined {
    last: Option<usize>,
    pub count: usize,
}

impl Examined {
    #[inline]
    pub fn note(&mut self, frame: usize) {
        self.count += usize::from(self.last.replace(frame) != Some(frame));
    }
}
