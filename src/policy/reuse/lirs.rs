use crate::policy::parts::{History, Lists, Share};
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

/// The paper's LIR pages, resident HIR pages and non-resident HIR pages.
const HOT: usize = 0;
const COLD: usize = 1;
const GHOSTS: usize = 0;

policy! {
    /// Low inter-reference recency set (Jiang and Zhang, 2002).
    ///
    /// Most frames hold *hot* pages, in LRU order. The rest are a queue of *cold* pages, whose oldest
    /// is the victim. A cold or evicted page becomes hot once it has been used twice since the last
    /// use of the oldest hot page, which then turns cold. So a scan, or a loop that is larger than
    /// the cache, displaces no hot page.
    ///
    /// Times of use stand in for the paper's stack, which leaves nothing to prune: O(1) at worst.
    pub struct Lirs {
        /// The cold pages' share of the frames. They have at least one.
        cold: Share = 0.01, 0.0..=1.0;
        /// The history's length, as a share of the number of frames.
        history: Share = 1.0, 0.0..=4.0;
    }
}

impl Lirs {
    const fn memory(&self) -> Footprint {
        Lists::<2>::FOOTPRINT
            .plus(Footprint::slice::<u64>())
            .plus(History::footprint(self.history, Footprint::slice::<u64>()))
    }
}

impl Policy for Lirs {
    type Replacer<'m> = LirsReplacer<'m>;

    const FOOTPRINT: Footprint = Self::new().memory();

    fn footprint(&self) -> Footprint {
        self.memory()
    }

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<LirsReplacer<'m>, ConfigError> {
        self.check()?;
        let history = History::new(frames, self.history, arena)?;
        Ok(LirsReplacer {
            policy: *self,
            queues: Lists::new(frames, arena)?,
            last_uses: arena.slice(frames, |_| 0)?,
            ghost_uses: arena.slice(history.slots(), |_| 0)?,
            history,
            hot_limit: 0,
            history_limit: 0,
            now: 0,
            vacancies: 0,
        })
    }
}

pub struct LirsReplacer<'m> {
    policy: Lirs,
    queues: Lists<'m, 2>,
    last_uses: &'m mut [u64],
    history: History<'m>,
    ghost_uses: &'m mut [u64],
    hot_limit: usize,
    history_limit: usize,
    now: u64,
    /// The evictions that no admission has followed yet.
    vacancies: usize,
}

impl LirsReplacer<'_> {
    /// Whether the paper's stack would hold a page that was last used at `time`.
    #[inline]
    fn is_in_stack(&self, time: u64) -> bool {
        self.queues.front(HOT).is_some_and(|bottom| time >= self.last_uses[bottom])
    }

    #[inline]
    fn has_hot_room(&self) -> bool {
        self.queues.len(HOT) < self.hot_limit
    }

    #[inline]
    fn place(&mut self, frame: usize, is_hot: bool) {
        self.queues.push_back(if is_hot { HOT } else { COLD }, frame);
        self.now += 1;
        self.last_uses[frame] = self.now;
        // Two keeps up with the one that enters, and works off what a shrink has left.
        for _ in 0..2 {
            if let Some(bottom) = self.queues.overflow(HOT, self.hot_limit) {
                self.queues.push_back(COLD, bottom);
            }
        }
    }
}

impl Replacer for LirsReplacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::Ordered
    }

    #[inline]
    fn admit(&mut self, frame: usize, request: &Request, _frames: &mut impl Frames) {
        let ghost = self.history.take(request.page);
        let was_in_stack = ghost.is_some_and(|slot| self.is_in_stack(self.ghost_uses[slot]));
        // A batch of evictions can outnumber the cold pages. The hot room that it leaves must be
        // earned, or a scan would flow through it.
        let fills = self.vacancies == 0 && self.has_hot_room();
        self.vacancies = self.vacancies.saturating_sub(1);
        self.place(frame, was_in_stack || fills);
        self.history.trim(GHOSTS, self.history_limit);
    }

    #[inline]
    fn touch(&mut self, frame: usize, _priority: u8, _frames: &mut impl Frames) {
        self.place(frame, self.is_in_stack(self.last_uses[frame]) || self.has_hot_room());
    }

    #[inline]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        let (victim, _) = self.queues.evict_from([COLD, HOT], frames)?;
        self.vacancies = self.vacancies.saturating_add(1);
        if self.is_in_stack(self.last_uses[victim]) {
            let slot = self.history.remember(GHOSTS, frames.page(victim));
            self.ghost_uses[slot] = self.last_uses[victim];
        }
        Some(victim)
    }

    fn remove(&mut self, frame: usize) {
        self.queues.remove(frame);
    }

    fn resize(&mut self, capacity: usize) {
        self.vacancies = 0;
        self.hot_limit = capacity - self.policy.cold.of(capacity).max(1);
        self.history_limit = self.policy.history.of(capacity);
    }
}
