//! The dirty limit and its kin: a pure function from counts of frames to a verdict (rules 13, 14 and 18).

use crate::engine::tuning::MAX_RUN;

/// The most frames that are headroom for `Hints::NESTED` requests.
const MOST_HEADROOM: usize = 32;
/// The laundry may take one frame in this many, up to a run's worth, before writers must write it.
const LAUNDRY_DIVISOR: usize = 8;
/// The fewest frames that the limits can leave some of.
const FEWEST_TO_LIMIT: usize = 4;
/// The disks' own shares together are the dirty limit over this.
const SHARES_DIVISOR: usize = 4;
/// Writers begin to queue writes when the limit over this is left.
const BEHIND_DIVISOR: usize = 4;
/// With room for this many more loads, misses of one page go uncounted: it would take as many threads,
/// all in the device at its first nested request, to use up the headroom.
const PLENTY: usize = 256;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct Pressure: u8 {
        /// A writer writes other pages before it dirties one.
        const OVER_LIMIT = 1 << 0;
        /// It does so even if only another object's stuck pages are left.
        const AT_CEILING = 1 << 1;
        /// Another dirty page would take a frame that a read in flight may need for its nested requests.
        const CROWDS_HEADROOM = 1 << 2;
        /// A failed flush would leave so many pages dirty that a nested request found no frame. None of
        /// them could then ever be written.
        const AT_RISK = 1 << 3;
        const LONG_LAUNDRY = 1 << 4;
        /// A miss has found no frame, and newer calls give way to it.
        const STARVED = 1 << 5;
        /// Every load is counted, and must leave the headroom alone.
        const COUNTS_LOADS = 1 << 6;
        /// The limit is near, and a queue has room: a writer starts writes now, so that it need not wait later.
        const WRITE_BEHIND = 1 << 7;

        const WRITERS_PAY = 0b1001_1111;
    }
}

/// Counts of frames.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    /// Without those that guards and pins hold, which the limits leave out.
    pub dirty: usize,
    /// Those on the writer's disk.
    pub own_dirty: usize,
    pub laundry: usize,
    pub unflushed: usize,
    pub loading: usize,
    /// Whether any `Hints::NESTED` request has been seen.
    pub is_nesting: bool,
    /// If a write can be queued: the dirty pages that are in a queue already.
    pub queued: Option<usize>,
}

/// Counts of frames.
#[derive(Default)]
pub(crate) struct Limits {
    /// What they are shares of.
    usable: usize,
    dirty: usize,
    ceiling: usize,
    /// A disk with fewer dirty pages than this is under both, whatever the others have.
    own_share: usize,
    laundry: usize,
    /// Dirty pages and ordinary reads in flight together stay below this.
    below_headroom: usize,
}

impl Limits {
    /// Makes them shares of the frames that are not `held`.
    #[inline]
    pub fn fit(&mut self, (capacity, held): (usize, usize), percent: u8, disks: usize) {
        // A long transfer can park nearly every frame for a moment, which must not lift the limits.
        let usable = (capacity - held).max(capacity.min(FEWEST_TO_LIMIT));
        if usable != self.usable {
            *self = Self::new(usable, percent, disks);
        }
    }

    #[cold]
    fn new(usable: usize, percent: u8, disks: usize) -> Self {
        let laundry = (usable / LAUNDRY_DIVISOR).min(MAX_RUN);
        // One instruction of a program can write two pages.
        let dirty = percent_of(usable, percent).max(2);
        let Some(rest @ 1..) = usable.checked_sub(dirty) else {
            let none = usize::MAX;
            return Self {
                usable,
                dirty: none,
                ceiling: none,
                own_share: 0,
                laundry,
                below_headroom: none,
            };
        };
        let headroom = (rest * 2 / 3).min(MOST_HEADROOM);
        let own_share = if disks == 1 { 0 } else { dirty / (SHARES_DIVISOR * disks) };
        // The other disks may take their shares at any time, so one disk stops short by that much.
        let others = own_share * (disks - 1);
        let ceiling = usable - headroom.max(rest.div_ceil(2)) - others;
        Self {
            usable,
            dirty: dirty - others,
            ceiling,
            own_share,
            laundry,
            below_headroom: usable - headroom,
        }
    }

    /// How many more frames ordinary reads may take.
    #[inline]
    pub fn room_to_load(&self, dirty: usize, loading: usize) -> usize {
        self.below_headroom.saturating_sub(dirty + loading)
    }

    #[inline]
    pub fn pressure(&self, counts: &Counts) -> Pressure {
        let Counts { dirty, own_dirty, laundry, unflushed, loading, is_nesting, queued } = *counts;
        let (has_its_share, room) =
            (own_dirty >= self.own_share, self.room_to_load(dirty, loading));
        let mut pressure = Pressure::empty();
        pressure.set(Pressure::OVER_LIMIT, has_its_share && dirty >= self.dirty);
        pressure.set(Pressure::AT_CEILING, has_its_share && dirty >= self.ceiling);
        pressure.set(Pressure::LONG_LAUNDRY, laundry > self.laundry);
        pressure.set(Pressure::COUNTS_LOADS, is_nesting || room < PLENTY);
        if let Some(queued) = queued {
            let is_near = dirty.saturating_sub(queued) >= self.dirty - self.dirty / BEHIND_DIVISOR;
            pressure.set(Pressure::WRITE_BEHIND, has_its_share && is_near);
        }
        if is_nesting {
            pressure.set(Pressure::CROWDS_HEADROOM, room == 0);
            pressure
                .set(Pressure::AT_RISK, unflushed > 0 && self.room_to_load(dirty, unflushed) == 0);
        }
        pressure
    }
}

/// Rounded down, and without overflow.
pub(crate) fn percent_of(count: usize, percent: u8) -> usize {
    count / 100 * usize::from(percent) + count % 100 * usize::from(percent) / 100
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_verdict_begins_at_its_count() {
        let dirty = |dirty, own_dirty| Counts { dirty, own_dirty, ..Counts::default() };
        let nesting =
            |loading, unflushed| Counts { loading, unflushed, is_nesting: true, ..dirty(100, 100) };
        let (over, full) = (Pressure::OVER_LIMIT, Pressure::OVER_LIMIT | Pressure::AT_CEILING);
        // The held frames of 1,000, the limit in percent, the disks, the counts, and the verdict.
        let table = [
            (0, 70, 1, dirty(699, 699), Pressure::empty()),
            (0, 70, 1, dirty(700, 0), over),
            (0, 70, 1, dirty(850, 850), full),
            (500, 70, 1, dirty(350, 350), over),
            (0, 100, 1, dirty(1000, 1000), Pressure::empty()),
            (0, 70, 2, dirty(612, 612), Pressure::empty()),
            (0, 70, 2, dirty(613, 87), over),
            (0, 70, 2, dirty(763, 763), full),
            (0, 70, 2, dirty(849, 86), Pressure::empty()),
            (
                0,
                70,
                1,
                Counts { laundry: MAX_RUN + 1, ..Counts::default() },
                Pressure::LONG_LAUNDRY,
            ),
            (0, 70, 1, Counts { queued: Some(0), ..dirty(525, 525) }, Pressure::WRITE_BEHIND),
            (0, 70, 1, Counts { queued: Some(76), ..dirty(600, 600) }, Pressure::empty()),
            (0, 70, 1, nesting(867, 867), Pressure::empty()),
            (0, 70, 1, nesting(868, 0), Pressure::CROWDS_HEADROOM),
            (0, 70, 1, nesting(0, 868), Pressure::AT_RISK),
        ];
        for (row, (held, percent, disks, counts, verdict)) in table.into_iter().enumerate() {
            let mut limits = Limits::default();
            limits.fit((1000, held), percent, disks);
            assert_eq!(limits.pressure(&counts) & Pressure::WRITERS_PAY, verdict, "row {row}");
        }
    }
}
