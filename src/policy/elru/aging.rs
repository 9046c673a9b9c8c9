//! Lets a new working set displace an old one.
//!
//! In the thesis only hits lift the insert list. If the old set is above that list, and the new one
//! does not fit in the rest of the cache, each new page is evicted before its next use. Nothing
//! hits, so the old set stays for ever.
//!
//! Say `n` pages are above the insert list. A victim that is wanted again within `n` evictions would
//! have hit if it could have used their frames: it is a *lost hit*. Enough of these lift the list by
//! one. If many victims are lost hits, it is lifted far enough to free all the frames that they lacked.

use super::ghosts::{Ghosts, Return};
use super::ladder::Ladder;

/// The insert list is lifted at one lost hit for this many pages.
const PAGES_PER_LOST_HIT: usize = 4;
/// The cache is thrashing once more than one victim in this many has been a lost hit for a while.
const THRASH_DIVISOR: usize = 3;
/// A larger sample has to show it for longer: one more lost hit, or so, for this many ghosts.
const GHOSTS_PER_PROOF: usize = 12;

#[derive(Default)]
pub(super) struct Aging {
    lost_hits: usize,
    /// It rises while many victims are lost hits, and otherwise stays near 0.
    thrash: usize,
}

impl Aging {
    pub fn note_sample(&mut self) {
        self.thrash = self.thrash.saturating_sub(1);
    }

    pub fn note_return(
        &mut self,
        Return { shortfall, .. }: Return,
        ghosts: &Ghosts,
        ladder: &mut Ladder,
    ) {
        if shortfall > ladder.above() {
            return;
        }
        let proof = THRASH_DIVISOR + ghosts.len() / GHOSTS_PER_PROOF;
        self.thrash = (self.thrash + THRASH_DIVISOR).min(2 * proof);
        self.lost_hits += ghosts.weight();
        if self.lost_hits >= ladder.len() / PAGES_PER_LOST_HIT {
            self.lost_hits = 0;
            ladder.age(if self.thrash >= proof { shortfall.max(1) } else { 1 });
        }
    }
}
