use super::gclock::{GClock, GClockReplacer};
use crate::policy::{CounterMode, Policy};
use crate::{Arena, ConfigError, Footprint};

policy! {
    /// CLOCK: a hand sweeps the pages, clears the reference bits that are set, and evicts the first
    /// page whose bit is clear (Corbató, 1968).
    ///
    /// It is [`GClock`] with a counter of one bit. An eviction is O(1) on average, but takes a whole
    /// lap when every page is referenced.
    pub struct Clock {
        /// A new page's reference bit.
        initial: u8 = 0, 0..=1;
    }
}

impl Policy for Clock {
    type Replacer<'m> = GClockReplacer<'m>;

    const FOOTPRINT: Footprint = GClock::FOOTPRINT;

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<GClockReplacer<'m>, ConfigError> {
        self.check()?;
        GClock::new().max(1).mode(CounterMode::Set).initial(self.initial).start(frames, arena)
    }
}
