use crate::policy::parts::{History, Lists, Share};
use crate::policy::{CounterMode, Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

const SMALL: usize = 0;
const MAIN: usize = 1;
const GHOSTS: usize = 0;
const MAX_COUNT: u8 = 3;

policy! {
    /// S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, 2023).
    ///
    /// A new page passes through a small FIFO. It moves on to the main queue, a GCLOCK, if it was
    /// hit there often enough, or if it is wanted again soon after its eviction. An eviction is O(1)
    /// on average, and four laps at worst.
    ///
    /// An accessed bit shows one hit at most, so for mapped pages `promote=1` is the better choice.
    pub struct S3Fifo {
        /// The small queue's share of the frames.
        small: Share = 0.1, 0.0..=1.0;
        /// The history's length, as a share of the number of frames.
        history: Share = 0.9, 0.0..=4.0;
        /// The hits in the small queue that earn a place in the main one.
        promote: u8 = 2, 1..=3;
    }
}

impl S3Fifo {
    const fn memory(&self) -> Footprint {
        Lists::<2>::FOOTPRINT.plus(History::footprint(self.history, Footprint::ZERO))
    }
}

impl Policy for S3Fifo {
    type Replacer<'m> = S3FifoReplacer<'m>;

    const FOOTPRINT: Footprint = Self::new().memory();

    fn footprint(&self) -> Footprint {
        self.memory()
    }

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<S3FifoReplacer<'m>, ConfigError> {
        self.check()?;
        Ok(S3FifoReplacer {
            policy: *self,
            queues: Lists::new(frames, arena)?,
            history: History::new(frames, self.history, arena)?,
            small_limit: 0,
            main_limit: 0,
            history_limit: 0,
            has_evicted: false,
        })
    }
}

pub struct S3FifoReplacer<'m> {
    policy: S3Fifo,
    queues: Lists<'m, 2>,
    history: History<'m>,
    small_limit: usize,
    main_limit: usize,
    history_limit: usize,
    has_evicted: bool,
}

impl S3FifoReplacer<'_> {
    fn evict_small(&mut self, frames: &mut impl Frames) -> Option<usize> {
        for _ in 0..self.queues.len(SMALL) {
            let frame = self.queues.rotate(SMALL)?;
            if frames.references(frame) >= self.policy.promote {
                frames.set_references(frame, 0);
                self.queues.push_back(MAIN, frame);
            } else if frames.claim(frame) {
                self.queues.remove(frame);
                self.history.remember(GHOSTS, frames.page(frame));
                return Some(frame);
            }
        }
        None
    }
}

impl Replacer for S3FifoReplacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::Counted { mode: CounterMode::Add, weight: 1, max: MAX_COUNT }
    }

    #[inline]
    fn admit(&mut self, frame: usize, request: &Request, _frames: &mut impl Frames) {
        let returns = self.history.take(request.page).is_some();
        let fills = !self.has_evicted && self.queues.len(SMALL) >= self.small_limit;
        self.queues.push_back(if returns || fills { MAIN } else { SMALL }, frame);
        self.history.trim(GHOSTS, self.history_limit);
    }

    #[inline]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        self.has_evicted = true;
        if self.queues.len(MAIN) <= self.main_limit
            && let Some(victim) = self.evict_small(frames)
        {
            return Some(victim);
        }
        self.queues.sweep(MAIN, MAX_COUNT, frames).or_else(|| self.queues.evict(SMALL, frames))
    }

    fn remove(&mut self, frame: usize) {
        self.queues.remove(frame);
    }

    fn resize(&mut self, capacity: usize) {
        self.small_limit = self.policy.small.of(capacity).max(1);
        self.main_limit = capacity - self.small_limit;
        self.history_limit = self.policy.history.of(capacity);
    }
}
