use crate::policy::parts::{Links, Ring};
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

policy! {
    /// WSCLOCK: CLOCK that spares each task's working set (Carr and Hennessy, 1981).
    ///
    /// A task's *working set* is the pages that it has used in the last `tau` units of its *virtual
    /// time*, a clock that runs only while the task does. The hand notes that time on each referenced
    /// page. A page outside its owner's working set is evicted if it is clean, and queued for writing
    /// if it is dirty. If a whole lap finds no victim, the oldest page is evicted, and if that was in
    /// a working set the cache is reported as overcommitted. So every eviction takes a whole lap for
    /// as long as the working sets fill the cache.
    pub struct WsClock {
        /// The working set's window in virtual time, or 0 for a quarter of the number of frames.
        tau: u32 = 0, 0..=2147483647;
    }
}

impl Policy for WsClock {
    type Replacer<'m> = WsClockReplacer<'m>;

    const FOOTPRINT: Footprint =
        Links::FOOTPRINT.plus(Footprint::slice::<u64>()).plus(Footprint::slice::<u16>());

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<WsClockReplacer<'m>, ConfigError> {
        self.check()?;
        Ok(WsClockReplacer {
            policy: *self,
            tau: self.tau.into(),
            links: Links::new(frames, arena)?,
            ring: Ring::default(),
            last_uses: arena.slice(frames, |_| 0)?,
            owners: arena.slice(frames, |_| 0)?,
        })
    }
}

pub struct WsClockReplacer<'m> {
    policy: WsClock,
    tau: u64,
    links: Links<'m>,
    ring: Ring,
    /// In full, since a clock in nanoseconds passes 32 bits in four seconds.
    last_uses: &'m mut [u64],
    owners: &'m mut [u16],
}

impl Replacer for WsClockReplacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::BIT
    }

    fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        self.owners[frame] = request.owner;
        self.last_uses[frame] = frames.time(request.owner);
        self.links.push_back(&mut self.ring, frame);
    }

    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        let mut oldest: Option<(usize, u64)> = None;
        for _ in 0..self.ring.len() {
            let frame = self.links.rotate(&mut self.ring);
            let now = frames.time(self.owners[frame]);
            if frames.take_references(frame) != 0 {
                self.last_uses[frame] = now;
            }
            let age = now.wrapping_sub(self.last_uses[frame]);
            if age > self.tau {
                if frames.is_dirty(frame) {
                    frames.write_back(frame);
                } else if frames.claim(frame) {
                    self.remove(frame);
                    return Some(frame);
                }
            }
            if oldest.is_none_or(|(_, greatest)| age > greatest) {
                oldest = Some((frame, age));
            }
        }
        let (frame, age) = oldest?;
        if age <= self.tau {
            frames.report_overcommit();
        }
        if frames.claim(frame) {
            self.remove(frame);
            return Some(frame);
        }
        self.links.take_first(&mut self.ring, |frame| frames.claim(frame))
    }

    fn remove(&mut self, frame: usize) {
        self.links.remove(&mut self.ring, frame);
    }

    fn resize(&mut self, capacity: usize) {
        if self.policy.tau == 0 {
            self.tau = (capacity / 4) as u64;
        }
    }

    fn hand(&self) -> Option<usize> {
        self.ring.front()
    }
}
