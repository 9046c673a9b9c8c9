//! Shares one reference bit among the real cache and the shadows.
//!
//! Whoever wants to know whether a page was hit collects its bit for all. A shadow that holds the
//! page needs nothing more. For one that does not, the hit is a miss, which it must hear of soon. So
//! such a page is *disputed*, and waits in a queue to be polled.

use super::engine::Pages;
use super::tactic::{FOR_RECENCY, TACTICS};
use crate::policy::Frames;
use crate::policy::parts::Map;
use crate::{Arena, ConfigError, Footprint};

const NO_SEAT: u16 = u16::MAX;
/// The room for disputed pages. About one sampled page is resident for each seat.
const DISPUTES_PER_SEAT: usize = 2;

/// A set of shadows has a bit for each.
pub(super) const EVERY_SHADOW: u8 = (1 << TACTICS) - 1;
// A real frame's marks are the shadows without its page that have yet to hear of a hit, and these.
const SAMPLED: u8 = 1 << TACTICS;
const DISPUTED: u8 = SAMPLED << 1;
/// The real cache's own reference bit.
const REFERENCED: u8 = DISPUTED << 1;

/// A shadow's frame: the real frame if the page is resident, and the shadow's own reference bit.
#[derive(Clone, Copy)]
struct Seat(u32);

impl Seat {
    const REFERENCED: u32 = 1 << 31;
    /// The seat has a page, which the real cache has dropped.
    const NO_FRAME: u32 = !Self::REFERENCED;
    const EMPTY: Self = Self(Self::NO_FRAME - 1);

    fn frame(self) -> usize {
        (self.0 & Self::NO_FRAME) as usize
    }
}

pub(super) struct Sightings<'m> {
    marks: &'m mut [u8],
    /// Each real frame's seat in each shadow.
    places: &'m mut [[u16; TACTICS]],
    seats: &'m mut [[Seat; TACTICS]],
    /// A queue of `disputes` frames, from `next_dispute` round.
    disputed: &'m mut [u32],
    next_dispute: usize,
    disputes: usize,
    forgone: usize,
}

impl<'m> Sightings<'m> {
    pub const PER_FRAME: Footprint =
        Footprint::slice::<u8>().plus(Footprint::slice::<[u16; TACTICS]>());
    /// Its "frames" are the seats of one shadow.
    pub const PER_SEAT: Footprint =
        Footprint::slice::<[Seat; TACTICS]>().plus(Footprint::slice::<[u32; DISPUTES_PER_SEAT]>());

    pub fn new(frames: usize, seats: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        Ok(Self {
            seats: arena.slice(seats, |_| [Seat::EMPTY; TACTICS])?,
            disputed: arena.slice(DISPUTES_PER_SEAT * seats, |_| 0)?,
            places: arena.slice(frames, |_| [NO_SEAT; TACTICS])?,
            marks: arena.slice(frames, |_| 0)?,
            next_dispute: 0,
            disputes: 0,
            forgone: 0,
        })
    }

    /// The pages that the shadow of `recency` holds, and the real cache does not.
    #[inline]
    pub fn forgone(&self) -> usize {
        self.forgone
    }

    /// Records that `seat` of `shadow` holds the page in `frame`.
    #[inline]
    pub fn link(&mut self, shadow: usize, seat: usize, frame: usize, is_referenced: bool) {
        self.unlink(shadow, seat);
        let bit = if is_referenced { Seat::REFERENCED } else { 0 };
        self.seats[seat][shadow] = Seat(frame as u32 | bit);
        self.places[frame][shadow] = seat as u16;
        self.marks[frame] |= SAMPLED;
    }

    /// A shadow has dropped the page in `seat`.
    #[inline]
    pub fn unlink(&mut self, shadow: usize, seat: usize) {
        let frame = core::mem::replace(&mut self.seats[seat][shadow], Seat::EMPTY).frame();
        if let Some(places) = self.places.get_mut(frame) {
            places[shadow] = NO_SEAT;
            self.dispute(frame);
        } else if shadow == FOR_RECENCY && frame == Seat::NO_FRAME as usize {
            self.forgone -= 1;
        }
    }

    /// The real cache has dropped the page in `frame`. If that is queued, its poll will find out.
    #[inline(always)]
    pub fn vacate(&mut self, frame: usize) {
        if self.marks[frame] & SAMPLED != 0 {
            self.vacate_sampled(frame);
        }
    }

    fn vacate_sampled(&mut self, frame: usize) {
        self.marks[frame] &= DISPUTED;
        let places = core::mem::replace(&mut self.places[frame], [NO_SEAT; TACTICS]);
        self.forgone += usize::from(places[FOR_RECENCY] != NO_SEAT);
        for (shadow, seat) in places.into_iter().enumerate() {
            if let Some(row) = self.seats.get_mut(usize::from(seat)) {
                row[shadow].0 |= Seat::NO_FRAME;
            }
        }
    }

    /// Looks at the next disputed page. If it was hit, gives its frame and the shadows that missed it.
    #[cfg_attr(not(feature = "compact"), inline)]
    #[cfg_attr(feature = "compact", inline(never))]
    pub fn poll(&mut self, real: &mut impl Frames) -> Option<(usize, u8)> {
        self.disputes = self.disputes.checked_sub(1)?;
        let frame = self.disputed[self.next_dispute] as usize;
        self.next_dispute = self.wrapped(self.next_dispute + 1);
        self.marks[frame] &= !DISPUTED;
        if self.marks[frame] & SAMPLED == 0 {
            return None;
        }
        self.collect(frame, real);
        let missers = self.marks[frame] & EVERY_SHADOW;
        self.marks[frame] &= !EVERY_SHADOW;
        // The missers are about to take the page in. A shadow that dropped it after the hit is not.
        if self.shadows_without(frame) & !missers != 0 {
            self.dispute(frame);
        }
        (missers != 0).then_some((frame, missers))
    }

    #[inline]
    fn dispute(&mut self, frame: usize) {
        if self.marks[frame] & DISPUTED == 0 && self.disputes < self.disputed.len() {
            self.marks[frame] |= DISPUTED;
            self.disputed[self.wrapped(self.next_dispute + self.disputes)] = frame as u32;
            self.disputes += 1;
        }
    }

    #[inline]
    fn wrapped(&self, position: usize) -> usize {
        position.checked_sub(self.disputed.len()).unwrap_or(position)
    }

    #[inline]
    fn shadows_without(&self, frame: usize) -> u8 {
        let places = self.places[frame].iter().enumerate();
        places.fold(0, |set, (shadow, &seat)| set | u8::from(seat == NO_SEAT) << shadow)
    }

    /// Shares out the reference bit of a sampled page.
    #[inline(always)]
    fn collect(&mut self, frame: usize, real: &mut impl Frames) {
        if real.take_references(frame) != 0 {
            self.share_hit(frame);
        }
    }

    #[inline(never)]
    fn share_hit(&mut self, frame: usize) {
        self.marks[frame] |= REFERENCED | self.shadows_without(frame);
        for (shadow, &seat) in self.places[frame].iter().enumerate() {
            if let Some(row) = self.seats.get_mut(usize::from(seat)) {
                row[shadow].0 |= Seat::REFERENCED;
            }
        }
    }

    pub fn of_real_cache<'a, F>(&'a mut self, real: &'a mut F) -> RealPages<'a, 'm, F> {
        RealPages { sightings: self, real }
    }

    pub fn of_shadow<'a, F>(
        &'a mut self,
        shadow: usize,
        names: &'a Map<u64>,
        real: &'a mut F,
    ) -> ShadowPages<'a, 'm, F> {
        ShadowPages { sightings: self, real, shadow, names }
    }
}

pub(super) struct RealPages<'a, 'm, F> {
    sightings: &'a mut Sightings<'m>,
    real: &'a mut F,
}

impl<F: Frames> Pages for RealPages<'_, '_, F> {
    #[inline(always)]
    fn take_reference(&mut self, frame: usize) -> bool {
        if self.sightings.marks[frame] & SAMPLED == 0 {
            return self.real.take_references(frame) != 0;
        }
        self.sightings.collect(frame, self.real);
        let marks = self.sightings.marks[frame];
        self.sightings.marks[frame] = marks & !REFERENCED;
        marks & REFERENCED != 0
    }

    #[inline(always)]
    fn claim(&mut self, frame: usize) -> bool {
        self.real.claim(frame)
    }

    #[inline]
    fn name(&self, frame: usize) -> u64 {
        self.real.page(frame).fingerprint()
    }

    #[inline(never)]
    fn aside(&mut self, work: impl FnOnce(&mut Self)) {
        work(self);
    }
}

pub(super) struct ShadowPages<'a, 'm, F> {
    sightings: &'a mut Sightings<'m>,
    real: &'a mut F,
    shadow: usize,
    names: &'a Map<'a, u64>,
}

impl<F: Frames> Pages for ShadowPages<'_, '_, F> {
    #[cfg_attr(not(feature = "compact"), inline(always))]
    fn take_reference(&mut self, seat: usize) -> bool {
        let frame = self.sightings.seats[seat][self.shadow].frame();
        if frame < self.sightings.marks.len() {
            self.sightings.collect(frame, self.real);
        }
        let Seat(bits) = &mut self.sightings.seats[seat][self.shadow];
        core::mem::replace(bits, *bits & Seat::NO_FRAME) & Seat::REFERENCED != 0
    }

    fn claim(&mut self, _seat: usize) -> bool {
        true
    }

    #[inline]
    fn name(&self, seat: usize) -> u64 {
        self.names.key(seat)
    }

    #[inline(always)]
    fn aside(&mut self, work: impl FnOnce(&mut Self)) {
        work(self);
    }
}
