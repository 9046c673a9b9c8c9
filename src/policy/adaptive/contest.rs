//! Which tactic the real cache follows, given the misses of the shadows and its own.
//!
//! The *leader* is the tactic whose shadow has lately missed least. But that shadow may lead thanks to
//! pages that the real cache lost long ago, or for a reason that has passed. Any tactic but `recency`
//! drops pages that LRU would keep, and each of those can cost a miss that LRU would not have. So a new
//! leader is on *probation*: the real cache follows it only as far as its *savings* on `recency` would
//! cover that loss.

use super::tactic::{self, FOR_LOOPS, FOR_RECENCY, TACTICS};

/// One sampled miss, in a loss, a margin or the savings.
const MISS: i64 = 1 << 16;
/// A loss covers about this many turns of the real cache.
const SPAN: u32 = 8;
/// The least lead that a tactic needs to take over. A smaller one may be the sample's chance.
const MIN_MARGIN: i64 = 8 * MISS;
/// A raised margin lasts this many times as long as a loss.
const MARGIN_SPANS: i64 = 4;
/// The savings needed for each forgone page. It can cost more than one miss, since loading it again
/// evicts another.
const COVER: i64 = 3 * MISS;
/// What each real miss adds to the savings, so that a debt is forgiven in the end.
const ALLOWANCE: i64 = MISS / 32;
/// The turns that probation lasts. A lead that outlasts them is no accident, and a tactic that is
/// followed only by fits and starts never collects the pages that it needs.
const PROBATION: u32 = 3;

pub(super) struct Contest {
    /// Each shadow's misses beyond those of the best, with the older ones fading.
    losses: [i64; TACTICS],
    /// Each change of leader doubles it, up to a miss for each seat. Two tactics that win by turns
    /// would otherwise each be followed just as its turn ends, which is worse than keeping to either.
    margin: i64,
    /// The misses of the shadow of `recency` beyond the real cache's, since that tactic last led.
    /// A debt is kept even then, so that many small losses cannot add up to a large one.
    savings: i64,
    seats: u32,
    /// The sampled misses since the leader took over.
    tenure: u32,
    /// The part of a loss that fades with each sampled miss, out of 2³².
    fading: u32,
    leader: u8,
    in_force: u8,
}

impl Contest {
    /// It must be given its seats before any miss.
    pub const fn new() -> Self {
        let first = FOR_LOOPS as u8;
        Self {
            losses: [0; TACTICS],
            margin: MIN_MARGIN,
            savings: 0,
            seats: 0,
            tenure: 0,
            fading: 0,
            leader: first,
            in_force: first,
        }
    }

    pub fn resize(&mut self, seats: usize) {
        self.seats = seats as u32;
        self.fading = u32::MAX / (SPAN * self.seats);
    }

    /// The place in [`tactic::ALL`] of the tactic to follow.
    #[inline]
    pub fn in_force(&self) -> usize {
        self.in_force.into()
    }

    /// Starts the contest. `loops` is lent the cover for a whole cache, since it gains nothing on a
    /// loop's second pass unless it was followed throughout the first.
    pub fn start(&mut self, leader: usize) {
        (self.leader, self.in_force) = (leader as u8, leader as u8);
        self.tenure = 0;
        self.savings = if leader == FOR_LOOPS { i64::from(self.seats) * COVER } else { 0 };
    }

    /// Counts a request that a set of shadows missed.
    #[inline]
    pub fn count(&mut self, missers: u8) {
        let missed = |shadow: usize| i64::from(missers >> shadow & 1) * MISS;
        for (shadow, loss) in self.losses.iter_mut().enumerate() {
            *loss += missed(shadow);
        }
        // Half of what the leader's shadow saves counts too, or a new leader could never begin.
        let promise = (missed(FOR_RECENCY) - missed(self.leader.into())) / 2;
        self.savings += missed(FOR_RECENCY) + promise;
    }

    /// Counts a real miss, and chooses the tactic. The real cache lacks `forgone` pages of those that
    /// the shadow of `recency` holds.
    #[cfg_attr(not(feature = "compact"), inline)]
    #[cfg_attr(feature = "compact", inline(never))]
    pub fn judge(&mut self, forgone: usize) {
        // The limits let the distant past be forgotten.
        self.savings = (self.savings - MISS + ALLOWANCE).clamp(-self.turn() / 2, 4 * self.turn());
        self.elect();
        self.tenure = self.tenure.saturating_add(1);
        let is_covered = forgone as i64 * COVER <= self.savings + MIN_MARGIN;
        let is_trusted = is_covered || self.tenure > PROBATION * self.seats;
        self.in_force = if is_trusted { self.leader } else { FOR_RECENCY as u8 };
    }

    /// One miss for each seat.
    #[inline]
    fn turn(&self) -> i64 {
        i64::from(self.seats) * MISS
    }

    /// Lets the losses fade, and changes the leader if another is ahead by the margin.
    #[inline]
    fn elect(&mut self) {
        let (turn, fading) = (self.turn(), i64::from(self.fading));
        let fade = |amount: i64| (amount * fading) >> 32;
        let least = self.losses.into_iter().min().unwrap_or(0);
        // A loss is capped, so that a tactic which was far behind can soon catch up.
        let most = self.margin + self.margin / 8 + turn / 4;
        for loss in &mut self.losses {
            *loss = (*loss - least - fade(*loss - least)).min(most);
        }
        self.margin -= fade(self.margin - MIN_MARGIN) / MARGIN_SPANS;
        let leader = usize::from(self.leader);
        if self.losses[leader] > self.margin * i64::from(tactic::ALL[leader].inertia) / 4
            && let Some(best) = self.losses.iter().position(|&loss| loss == 0)
        {
            (self.leader, self.tenure) = (best as u8, 0);
            self.margin = (2 * self.margin).min(MIN_MARGIN + turn);
            if best == FOR_RECENCY {
                self.savings = self.savings.min(0);
            }
        }
    }
}
