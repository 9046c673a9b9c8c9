use super::queue::Queue;
use crate::policy::{Policy, Tracking};
use crate::{Arena, ConfigError, Footprint};

policy! {
    /// First in, first out: the page that was loaded longest ago goes. O(1).
    pub struct Fifo {}
}

impl Policy for Fifo {
    type Replacer<'m> = Queue<'m>;

    const FOOTPRINT: Footprint = Queue::FOOTPRINT;

    fn start<'m>(&self, frames: usize, arena: &mut Arena<'m>) -> Result<Queue<'m>, ConfigError> {
        Queue::new(Tracking::Ignored, frames, arena)
    }
}
