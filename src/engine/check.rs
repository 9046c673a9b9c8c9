//! The invariants of the locked state, for tests to check at any moment.

use super::dirty::{Classes, Durability};
use super::place::Place;
use super::{Config, Engine, Turn};
use crate::frame::Flags;
use crate::page::Span;

const QUEUES: [Place; 8] = [
    Place::Vacant,
    Place::Free,
    Place::Inactive,
    Place::ReadAhead,
    Place::Cleaning,
    Place::Laundry,
    Place::Unflushed,
    Place::Parked,
];

impl<C: Config> Engine<'_, C> {
    /// Panics if an invariant is broken. It visits every frame under the lock.
    pub fn check_invariants(&self) {
        self.locked(|turn| {
            let frames = || 0..self.total_frames();
            frames().for_each(|frame| turn.check_frame(frame));
            for queue in QUEUES {
                let is_there = |&frame: &usize| turn.place(frame) == queue;
                assert_eq!(
                    turn.state.places.members(queue).filter(is_there).count(),
                    turn.count(queue)
                );
                assert_eq!(frames().filter(is_there).count(), turn.count(queue), "{queue:?}");
            }
            turn.check_objects();
            turn.check_changes();
        });
    }
}

impl<C: Config> Turn<'_, '_, '_, C> {
    fn check_frame(&self, frame: usize) {
        let (place, flags) = (self.place(frame), self.flags(frame));
        let durability = self.state.dirty.durability(frame);
        let is_hashed = flags.contains(Flags::HASHED);
        let is_dirty = matches!(durability, Durability::Dirty { .. });
        let fits_place = match place {
            Place::Vacant | Place::Free | Place::Reserved => {
                flags - Flags::RAW == Flags::EXCLUSIVE
                    && !self.is_mapped(frame)
                    && !self.engine.pins[frame].any()
            }
            Place::Policy => is_hashed && !flags.contains(Flags::UNADMITTED),
            Place::Inactive | Place::ReadAhead | Place::Unflushed => {
                is_hashed && flags.contains(Flags::UNADMITTED)
            }
            Place::Cleaning => flags.contains(Flags::WRITING) || self.is_unsettled(frame),
            Place::Laundry => is_dirty,
            Place::Failed => flags.contains(Flags::FAILED),
            Place::Parked => true,
            Place::Refused => false,
        };
        let holds = [
            fits_place,
            !flags.contains(Flags::FAILED)
                || is_dirty && matches!(place, Place::Failed | Place::Cleaning | Place::Parked),
            flags.contains(Flags::QUEUED) != self.state.queues.for_frame[frame].is_empty(),
            !is_hashed || self.engine.table.find(self.page_in(frame)) == Some(frame),
            is_hashed || durability == Durability::Flushed && !self.is_mapped(frame),
            !is_dirty || flags.intersects(Flags::UNWRITTEN),
            !is_hashed || !flags.intersects(Flags::MAPPED_WRITABLE | Flags::WRITING) || is_dirty,
        ];
        assert!(!holds.contains(&false), "frame {frame} is {place:?} with {flags:?}: {holds:?}");
    }

    /// Every page is in its object's list, and nothing else is.
    fn check_objects(&mut self) {
        let (mut hashed, mut listed) = (0, 0);
        for frame in 0..self.engine.total_frames() {
            let (object, table) = (self.page_in(frame).object, &self.engine.table);
            let is_hashed = self.flags(frame).contains(Flags::HASHED);
            hashed += usize::from(is_hashed);
            if is_hashed && self.state.objects.first(table, object) == Some(frame) {
                for member in
                    core::iter::successors(Some(frame), |&frame| self.state.objects.next(frame))
                {
                    assert!(
                        self.flags(member).contains(Flags::HASHED)
                            && self.page_in(member).object == object
                    );
                    listed += 1;
                }
            }
        }
        assert_eq!((listed, self.state.objects.pages), (hashed, hashed));
    }

    /// The trees hold the dirty pages, and the disks' rings the unflushed.
    fn check_changes(&self) {
        let dirty = &self.state.dirty;
        let count = |is_counted: &dyn Fn(Durability) -> bool| {
            (0..self.engine.total_frames())
                .filter(|&frame| is_counted(dirty.durability(frame)))
                .count()
        };
        let next = |&(page, _): &_| self.first_dirty(Classes::ALL, Span::ALL.after(page)?);
        let in_trees =
            core::iter::successors(self.first_dirty(Classes::ALL, Span::ALL), next).count();
        assert_eq!(
            [in_trees, count(&|durability| matches!(durability, Durability::Dirty { .. }))],
            [dirty.len(); 2]
        );
        for (disk, state) in (0..).zip(&*dirty.disks) {
            for (ring, frames) in (0..).zip(state.unflushed) {
                let expected = Durability::Unflushed { disk, ring };
                assert!(frames.iter(dirty.links).all(|frame| dirty.durability(frame) == expected));
                assert_eq!(count(&|durability| durability == expected), frames.len());
            }
        }
    }
}
