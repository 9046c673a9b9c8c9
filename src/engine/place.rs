//! Where each frame is, and the moves between those places.

use super::{Config, Turn};
use crate::atomics::Relaxed;
use crate::frame::Bucket;
use crate::frame::Flags;
use crate::policy::Replacer;
use crate::ring::{Links, Ring};
use crate::{Arena, ConfigError, Footprint, Hints, PageId, Request};

/// Every frame is in exactly one. Those up to `Refused` are queues, oldest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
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
    /// A dirty victim, which its evictor left for a writer or the daemon to write.
    Laundry,
    /// A clean victim, which cannot go before a flush because there is no room to record its risk.
    Unflushed,
    /// It was pinned, was busy when it was wanted as a victim, or was discarded under a guard.
    Parked,
    /// The policy's search, which is under way, has found it busy.
    Refused,
    /// The policy has it.
    Policy,
    /// One CPU has it: as a victim, in its reserve, or for a page that the policy has yet to hear of.
    Reserved,
    /// Its last write failed, so it stays until one succeeds.
    Failed,
}

const QUEUES: usize = Place::Refused as usize + 1;

pub(super) struct Places<'m> {
    places: &'m mut [Place],
    links: &'m mut [Links],
    queues: [Ring; QUEUES],
}

impl<'m> Places<'m> {
    pub const FOOTPRINT: Footprint = Footprint::slice::<Links>().plus(Footprint::slice::<Place>());

    /// Starts with `capacity` of `frames` frames free, and the rest vacant.
    pub fn new(frames: usize, capacity: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        let mut places = Self {
            links: arena.slice(frames, |_| Links::default())?,
            places: arena.slice(frames, |_| Place::Reserved)?,
            queues: Default::default(),
        };
        for frame in 0..frames {
            places.set(frame, if frame < capacity { Place::Free } else { Place::Vacant });
        }
        Ok(places)
    }

    /// The one function that changes a frame's place. In a queue, it goes last.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub fn set(&mut self, frame: usize, place: Place) {
        let before = core::mem::replace(&mut self.places[frame], place);
        if (before as usize) < QUEUES || (place as usize) < QUEUES {
            self.requeue(frame, before, place);
        }
    }

    #[inline(never)]
    fn requeue(&mut self, frame: usize, from: Place, to: Place) {
        if let Some(queue) = self.queues.get_mut(from as usize) {
            queue.remove(self.links, frame);
        }
        if let Some(queue) = self.queues.get_mut(to as usize) {
            queue.push_back(self.links, frame);
        }
    }

    pub fn members(&self, queue: Place) -> impl Iterator<Item = usize> {
        self.queues[queue as usize].iter(self.links)
    }
}

impl<'m, C: Config> Turn<'_, '_, 'm, C> {
    #[inline]
    pub(super) fn place(&self, frame: usize) -> Place {
        self.state.places.places[frame]
    }

    #[inline]
    pub(super) fn count(&self, queue: Place) -> usize {
        self.state.places.queues[queue as usize].len()
    }

    #[inline]
    pub(super) fn oldest(&self, queue: Place) -> Option<usize> {
        self.state.places.queues[queue as usize].front()
    }

    /// The frames that have memory.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.engine.total_frames() - self.count(Place::Vacant)
    }

    /// Moves a frame from wherever it is, the policy included. Only `admit` leads to the policy.
    pub(super) fn move_to(&mut self, frame: usize, place: Place) {
        let before = self.place(frame);
        self.state.places.set(frame, place);
        if matches!(before, Place::Policy | Place::Refused) {
            self.with_policy(|policy, _| policy.remove(frame));
        }
    }

    /// Makes a page the next victim.
    pub(super) fn put_first_to_go(&mut self, frame: usize) {
        self.word(frame).insert(Flags::UNADMITTED);
        self.move_to(frame, Place::Inactive);
        self.state.places.queues[Place::Inactive as usize].turn_to(frame);
    }

    /// Gives the policy a page that it does not have.
    #[inline(always)]
    pub(super) fn admit(&mut self, frame: usize, request: &Request) {
        self.engine.references[frame].store(0, Relaxed);
        self.state.places.set(frame, Place::Policy);
        self.with_policy(|policy, frames| policy.admit(frame, request, frames));
    }

    /// `admit`, for a page that may have been hit while the policy did not have it.
    #[inline]
    pub(super) fn admit_late(&mut self, frame: usize, request: &Request) {
        let references = &self.engine.references[frame];
        let earned = references.load(Relaxed);
        self.admit(frame, request);
        if earned > references.load(Relaxed) {
            references.store(earned, Relaxed);
        }
    }

    /// Takes a page that is being pinned out of the search, and out of what the limits are shares of.
    pub(super) fn park_pinned(&mut self, frame: usize) {
        if matches!(self.place(frame), Place::Policy | Place::Inactive) {
            self.move_to(frame, Place::Parked);
            self.publish_pressure();
        }
    }

    /// Lets the search for victims see a page again.
    #[inline(never)]
    pub(super) fn put_back(&mut self, frame: usize) {
        if self.flags(frame).contains(Flags::FAILED) {
            self.move_to(frame, Place::Failed);
        } else if self.flags(frame).contains(Flags::UNADMITTED) {
            self.put_first_to_go(frame);
        } else {
            self.admit_late(frame, &Request::new(self.page_in(frame)));
        }
    }

    /// Does the bookkeeping of a hit.
    #[inline(never)]
    pub(super) fn use_page(&mut self, frame: usize, request: &Request) {
        let (flags, place) = (self.flags(frame), self.place(frame));
        let is_used_once = request.hints.contains(Hints::USE_ONCE);
        if !flags.is_hashed_without(Flags::STREAMING) {
            return;
        }
        if !flags.contains(Flags::UNADMITTED) {
            if !is_used_once && self.engine.reference(frame, request.priority) {
                self.touch(frame, request.priority);
            }
            return;
        }
        if place == Place::ReadAhead {
            self.note_read_ahead_used(frame, request);
        }
        if !is_used_once {
            self.word(frame).remove(Flags::UNADMITTED);
            if !flags.contains(Flags::FAILED) {
                self.admit(frame, request);
            }
        } else if matches!(place, Place::ReadAhead | Place::Inactive) {
            self.move_to(frame, Place::Inactive);
        }
    }

    /// Gives a page that is about to be read to a free frame, which the caller then owns.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub(super) fn hash(&mut self, frame: usize, bucket: Bucket<'m>, page: PageId, flags: Flags) {
        self.engine.name(frame, bucket, page, flags);
        self.state.objects.insert(&self.engine.table, frame);
    }

    /// Makes a frame's page unknown, and forgets its changes.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub(super) fn unhash(&mut self, frame: usize) {
        self.engine.table.bucket(self.page_in(frame)).remove(frame);
        self.state.objects.remove(&self.engine.table, frame);
        self.forget_changes(frame);
    }

    /// Frees a frame that the caller owns, with no reader and no mapping. A pin keeps it from reuse.
    #[inline(never)]
    pub(super) fn free(&mut self, frame: usize) {
        self.file_unfiled();
        let flags = self.flags(frame);
        if flags.contains(Flags::HASHED) {
            self.unhash(frame);
        }
        self.dismiss_waiters(frame);
        let is_pinned = self.engine.pins[frame].any();
        self.word(frame)
            .reset(flags & Flags::RAW | if is_pinned { Flags::empty() } else { Flags::EXCLUSIVE });
        self.move_to(frame, if is_pinned { Place::Parked } else { Place::Free });
    }
}
