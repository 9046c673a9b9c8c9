//! What is known of a page's past, and a compact table of it for evicted pages.

use crate::page::bucket_of;
use crate::{Arena, ConfigError, Footprint};

/// Time is counted in misses, scaled so that one for each frame, a *turn*, is this many ticks.
/// It wraps after 64 turns, and an idle page in the main clock is given up before that.
pub(super) const TICKS_PER_TURN: u16 = 1024;
/// About twice as long as a ghost lasts.
const EPOCH: u16 = 16 * TICKS_PER_TURN;
const USES_BITS: u32 = 4;
const MAX_USES: u8 = (1 << USES_BITS) - 1;

/// When a page was last seen in use, and how often it has been.
#[derive(Clone, Copy, Default)]
pub(super) struct Past {
    last_use: u16,
    uses: u8,
    /// The visits of the main clock's hand that it has paid for. A ghost has none.
    credit: u8,
}

impl Past {
    /// Whether the page has been seen before.
    #[inline]
    pub fn is_known(self) -> bool {
        self.uses != 0
    }

    #[inline]
    pub fn credit(self) -> u8 {
        self.credit
    }

    #[inline]
    pub fn with_credit(self, credit: u8) -> Self {
        Self { credit, ..self }
    }

    #[inline]
    pub fn age(self, now: u16) -> u16 {
        now.wrapping_sub(self.last_use)
    }

    /// Counts halve at the start of each epoch. That is worked out here, so no pass visits them all.
    #[inline]
    pub fn uses(self, now: u16) -> u8 {
        self.uses >> (now.wrapping_sub(self.last_use / EPOCH * EPOCH) / EPOCH)
    }

    #[inline]
    pub fn used(self, now: u16) -> Self {
        Self { last_use: now, uses: (self.uses(now) + 1).min(MAX_USES), ..self }
    }
}

const SETS_PER_FRAME: usize = 2;
const LANE: u32 = u16::BITS;
/// A 1 in each lane.
const LANES: u64 = u64::MAX / u16::MAX as u64;

/// Four ghosts, each a lane of both words, with the newest lowest. One without uses is empty.
#[derive(Clone, Copy, Default)]
#[repr(align(16))]
struct Set {
    /// Part of the page's fingerprint, above its uses.
    tags_and_uses: u64,
    last_uses: u64,
}

/// The past of eight evicted pages for each frame, in four bytes each. A look-up reads one set, and
/// one in 1,000 finds another page's ghost.
pub(super) struct Ghosts<'m>(&'m mut [Set]);

impl<'m> Ghosts<'m> {
    pub const FOOTPRINT: Footprint = Footprint::slice::<[Set; SETS_PER_FRAME]>();

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        arena.slice(SETS_PER_FRAME * frames, |_| Set::default()).map(Self)
    }

    /// Keeps `past`, and pushes out the oldest ghost of its set.
    #[inline]
    pub fn remember(&mut self, name: u64, past: Past) {
        let set = self.set_of(name);
        set.tags_and_uses = set.tags_and_uses << LANE | tag(name) | u64::from(past.uses);
        set.last_uses = set.last_uses << LANE | u64::from(past.last_use);
    }

    /// Forgets the ghost of a page, and gives its past. A page without one has no uses.
    #[inline]
    pub fn take(&mut self, name: u64) -> Past {
        let set = self.set_of(name);
        // Only a lane that is 0 borrows from its top bit, and the lowest such lane is a true match.
        let differences = (set.tags_and_uses ^ (tag(name) * LANES)) & (tag(u64::MAX) * LANES);
        let matches = differences.wrapping_sub(LANES) & !differences & (LANES << (LANE - 1));
        // With no match this is 64, and nothing below changes or finds anything.
        let shift = (matches >> (LANE - 1)).trailing_zeros();
        let older = u64::MAX.unbounded_shl(shift);
        let take = |word: &mut u64| {
            let lane = word.unbounded_shr(shift) as u16;
            *word = (*word & !older) | ((*word >> LANE) & older);
            lane
        };
        let uses = take(&mut set.tags_and_uses) as u8 & MAX_USES;
        Past { last_use: take(&mut set.last_uses), uses, credit: 0 }
    }

    #[inline]
    fn set_of(&mut self, name: u64) -> &mut Set {
        &mut self.0[bucket_of(name, self.0.len())]
    }
}

#[inline]
fn tag(name: u64) -> u64 {
    u64::from((name as u16) << USES_BITS)
}
