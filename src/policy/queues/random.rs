use crate::policy::parts::Dice;
use crate::policy::{Frames, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

policy! {
    /// Random replacement: every page is as likely to go as any other. O(1).
    pub struct Random {
        /// The same seed makes the same choices.
        seed: u32 = 1, 0..=4294967295;
    }
}

impl Policy for Random {
    type Replacer<'m> = RandomReplacer<'m>;

    const FOOTPRINT: Footprint = Footprint::slice::<u32>().times(2);

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<RandomReplacer<'m>, ConfigError> {
        Ok(RandomReplacer {
            dice: Dice(self.seed.into()),
            pages: arena.slice(frames, |_| 0)?,
            positions: arena.slice(frames, |_| 0)?,
            len: 0,
        })
    }
}

pub struct RandomReplacer<'m> {
    dice: Dice,
    /// The first `len` are the frames held, in no order.
    pages: &'m mut [u32],
    positions: &'m mut [u32],
    len: usize,
}

impl Replacer for RandomReplacer<'_> {
    fn tracking(&self) -> Tracking {
        Tracking::Ignored
    }

    #[inline]
    fn admit(&mut self, frame: usize, _request: &Request, _frames: &mut impl Frames) {
        self.pages[self.len] = frame as u32;
        self.positions[frame] = self.len as u32;
        self.len += 1;
    }

    #[inline]
    fn evict(&mut self, _incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        let (before, after) = self.pages[..self.len].split_at(self.dice.roll(self.len));
        let victim = *after.iter().chain(before).find(|&&frame| frames.claim(frame as usize))?;
        self.remove(victim as usize);
        Some(victim as usize)
    }

    fn remove(&mut self, frame: usize) {
        self.len -= 1;
        let (hole, last) = (self.positions[frame], self.pages[self.len]);
        self.pages[hole as usize] = last;
        self.positions[last as usize] = hole;
    }
}
