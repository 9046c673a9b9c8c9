use crate::policy::parts::{Heap, History, Lists, Share};
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

const RECENT: usize = 0;
const GHOSTS: usize = 0;
const NEVER: u64 = 0;

policy! {
    /// LRU-K with K = 2 (O'Neil, O'Neil and Weikum, 1993).
    ///
    /// The victim is the page whose second most recent use is oldest, and pages used only once go
    /// first. Uses in quick succession, such as a read and then a write, say little about the
    /// future. So those within the *correlated period* of each other count as one, and the page is
    /// not evicted during that period. O(log n).
    pub struct Lru2 {
        /// The correlated period in requests, as a share of the number of frames.
        correlated: Share = 0.25, 0.0..=1.0;
        /// The evicted pages whose times are kept, as a share of the number of frames.
        history: Share = 0.5, 0.0..=4.0;
    }
}

impl Lru2 {
    const fn memory(&self) -> Footprint {
        Heap::FOOTPRINT
            .plus(Lists::<1>::FOOTPRINT)
            .plus(Footprint::slice::<Uses>())
            .plus(History::footprint(self.history, Footprint::slice::<u64>()))
    }
}

impl Policy for Lru2 {
    type Replacer<'m> = Lru2Replacer<'m>;

    const FOOTPRINT: Footprint = Self::new().memory();

    fn footprint(&self) -> Footprint {
        self.memory()
    }

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<Lru2Replacer<'m>, ConfigError> {
        self.check()?;
        let history = History::new(frames, self.history, arena)?;
        Ok(Lru2Replacer {
            policy: *self,
            eligible: Heap::new(frames, arena)?,
            recent: Lists::new(frames, arena)?,
            uses: arena.slice(frames, |_| Uses::default())?,
            ghost_bursts: arena.slice(history.slots(), |_| NEVER)?,
            history,
            period: 0,
            history_limit: 0,
            now: NEVER + 1,
        })
    }
}

/// A *burst* is a run of correlated uses.
#[derive(Clone, Copy, Default)]
struct Uses {
    previous_burst: u64,
    burst: u64,
    last: u64,
}

pub struct Lru2Replacer<'m> {
    policy: Lru2,
    eligible: Heap<'m>,
    /// The pages within their correlated period, in order of use.
    recent: Lists<'m, 1>,
    uses: &'m mut [Uses],
    history: History<'m>,
    ghost_bursts: &'m mut [u64],
    period: u64,
    history_limit: usize,
    /// The time of the request being served, or else of the next.
    now: u64,
}

impl Lru2Replacer<'_> {
    fn finish_request(&mut self, frame: usize) {
        self.uses[frame].last = self.now;
        self.recent.push_back(RECENT, frame);
        self.now += 1;
        while let Some(oldest) = self.recent.front(RECENT)
            && let Uses { previous_burst, last, .. } = self.uses[oldest]
            && self.now - last > self.period
        {
            self.recent.remove(oldest);
            self.eligible.set(oldest, (previous_burst, last));
        }
    }
}

impl Replacer for Lru2Replacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::Ordered
    }

    #[inline]
    fn admit(&mut self, frame: usize, request: &Request, _frames: &mut impl Frames) {
        let ghost = self.history.take(request.page);
        self.uses[frame].previous_burst = ghost.map_or(NEVER, |slot| self.ghost_bursts[slot]);
        self.uses[frame].burst = self.now;
        self.history.trim(GHOSTS, self.history_limit);
        self.finish_request(frame);
    }

    #[inline]
    fn touch(&mut self, frame: usize, _priority: u8, _frames: &mut impl Frames) {
        if self.eligible.remove(frame).is_some() {
            // The burst that has ended shrinks to the instant of its last use.
            let uses = &mut self.uses[frame];
            (uses.previous_burst, uses.burst) = (uses.last, self.now);
        }
        self.finish_request(frame);
    }

    #[inline]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        let victim = match self.eligible.evict(frames) {
            Some((victim, _)) => victim,
            None => self.recent.evict(RECENT, frames)?,
        };
        let slot = self.history.remember(GHOSTS, frames.page(victim));
        self.ghost_bursts[slot] = self.uses[victim].burst;
        Some(victim)
    }

    fn remove(&mut self, frame: usize) {
        self.eligible.remove(frame);
        self.recent.remove(frame);
    }

    fn resize(&mut self, capacity: usize) {
        self.period = self.policy.correlated.of(capacity) as u64;
        self.history_limit = self.policy.history.of(capacity);
    }
}
