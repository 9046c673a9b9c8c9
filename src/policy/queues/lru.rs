use super::queue::Queue;
use crate::policy::{Policy, Tracking};
use crate::{Arena, ConfigError, Footprint};

policy! {
    /// Least recently used: the page that has gone longest without a hit goes. O(1).
    pub struct Lru {}
}

impl Policy for Lru {
    type Replacer<'m> = Queue<'m>;

    const FOOTPRINT: Footprint = Queue::FOOTPRINT;

    fn start<'m>(&self, frames: usize, arena: &mut Arena<'m>) -> Result<Queue<'m>, ConfigError> {
        Queue::new(Tracking::Ordered, frames, arena)
    }
}
