//! Shares one reference bit among the real cache and the shadows.
//!
//! Whoever wants to know whether a page was hit collects its bit for all. A shadow that holds the
//! page needs nothing more. For one that does not, the hit is a miss, which it must hear of soon. So
//! such a page is *disputed*, and a hand of its own polls it.

use super::engine::Pages;
use super::tactic::TACTICS;
use crate::policy::Frames;
use crate::policy::parts::{Lists, Map};
use crate::{Arena, ConfigError, Footprint};

const DISPUTED: usize = 0;
const NO_SEAT: u16 = u16::MAX;
const NO_FRAME: u32 = u32::MAX;

/// Who shares the page in a real frame.
#[derive(Clone, Copy)]
struct Sighting {
    /// Its seat in each shadow.
    seats: [u16; TACTICS],
    /// The shadows without it that have yet to hear of a hit, a bit each.
    unheard: u8,
    /// The real cache's reference bit.
    is_referenced: bool,
}

const UNSEEN: Sighting = Sighting { seats: [NO_SEAT; TACTICS], unheard: 0, is_referenced: false };

/// A shadow's frame.
#[derive(Clone, Copy)]
struct Seat {
    /// The real frame, if the page is resident.
    frame: u32,
    is_referenced: bool,
}

const EMPTY: Seat = Seat { frame: NO_FRAME, is_referenced: false };

pub(super) struct Sightings<'m> {
    frames: &'m mut [Sighting],
    seats: &'m mut [[Seat; TACTICS]],
    disputed: Lists<'m, 1>,
}

impl<'m> Sightings<'m> {
    pub const fn footprint(seats: usize) -> Footprint {
        Footprint::slice::<Sighting>()
            .plus(Footprint::array::<[Seat; TACTICS]>(seats))
            .plus(Lists::<1>::FOOTPRINT)
    }

    pub fn new(frames: usize, seats: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        Ok(Self {
            frames: arena.slice(frames, |_| UNSEEN)?,
            seats: arena.slice(seats, |_| [EMPTY; TACTICS])?,
            disputed: Lists::new(frames, arena)?,
        })
    }

    /// Records that `seat` of `shadow` holds the page in `frame`.
    pub fn link(&mut self, shadow: usize, seat: usize, frame: usize, is_referenced: bool) {
        self.unlink(shadow, seat);
        self.seats[seat][shadow] = Seat { frame: frame as u32, is_referenced };
        self.frames[frame].seats[shadow] = seat as u16;
    }

    /// A shadow has dropped the page in `seat`.
    pub fn unlink(&mut self, shadow: usize, seat: usize) {
        let frame = core::mem::replace(&mut self.seats[seat][shadow], EMPTY).frame as usize;
        if let Some(sighting) = self.frames.get_mut(frame) {
            sighting.seats[shadow] = NO_SEAT;
            if self.disputed.list_of(frame).is_none() {
                self.disputed.push_back(DISPUTED, frame);
            }
        }
    }

    /// The real cache has dropped the page in `frame`.
    #[inline]
    pub fn vacate(&mut self, frame: usize) {
        let sighting = core::mem::replace(&mut self.frames[frame], UNSEEN);
        for (shadow, seat) in sighting.seats.into_iter().enumerate() {
            if let Some(row) = self.seats.get_mut(usize::from(seat)) {
                row[shadow].frame = NO_FRAME;
            }
        }
        self.disputed.remove(frame);
    }

    /// Looks at the next disputed page. If it was hit, gives its frame and the shadows that missed it.
    #[inline]
    pub fn poll(&mut self, real: &mut impl Frames) -> Option<(usize, u8)> {
        let frame = self.disputed.rotate(DISPUTED)?;
        self.collect(frame, real);
        let sighting = &mut self.frames[frame];
        let missers = core::mem::take(&mut sighting.unheard);
        // The missers are about to take the page in. A shadow that dropped it after the hit is not.
        let will_hold =
            |shadow: usize| sighting.seats[shadow] != NO_SEAT || missers >> shadow & 1 == 1;
        if (0..TACTICS).all(will_hold) {
            self.disputed.remove(frame);
        }
        (missers != 0).then_some((frame, missers))
    }

    #[inline]
    fn collect(&mut self, frame: usize, real: &mut impl Frames) {
        if real.take_references(frame) == 0 {
            return;
        }
        let sighting = &mut self.frames[frame];
        sighting.is_referenced = true;
        for (shadow, seat) in sighting.seats.into_iter().enumerate() {
            match self.seats.get_mut(usize::from(seat)) {
                Some(row) => row[shadow].is_referenced = true,
                None => sighting.unheard |= 1 << shadow,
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
    #[inline]
    fn take_reference(&mut self, frame: usize) -> bool {
        self.sightings.collect(frame, self.real);
        core::mem::take(&mut self.sightings.frames[frame].is_referenced)
    }

    #[inline]
    fn claim(&mut self, frame: usize) -> bool {
        self.real.claim(frame)
    }

    #[inline]
    fn name(&self, frame: usize) -> u64 {
        self.real.page(frame).fingerprint()
    }
}

pub(super) struct ShadowPages<'a, 'm, F> {
    sightings: &'a mut Sightings<'m>,
    real: &'a mut F,
    shadow: usize,
    names: &'a Map<'a, u64>,
}

impl<F: Frames> Pages for ShadowPages<'_, '_, F> {
    #[inline]
    fn take_reference(&mut self, seat: usize) -> bool {
        let frame = self.sightings.seats[seat][self.shadow].frame;
        if frame != NO_FRAME {
            self.sightings.collect(frame as usize, self.real);
        }
        core::mem::take(&mut self.sightings.seats[seat][self.shadow].is_referenced)
    }

    fn claim(&mut self, _seat: usize) -> bool {
        true
    }

    #[inline]
    fn name(&self, seat: usize) -> u64 {
        self.names.key(seat)
    }
}
