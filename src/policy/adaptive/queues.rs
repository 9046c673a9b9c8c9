//! The three queues of an [`Engine`](super::engine::Engine).

use crate::policy::parts::{Links, Ring};
use crate::{Arena, ConfigError, Footprint};

/// The window is `Fresh` and then `Trial`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Queue {
    Fresh,
    Trial,
    Main,
}

/// Unlike `Lists`, it is told where a frame comes from, so a move needs no look-up.
pub(super) struct Queues<'m> {
    rings: [Ring; 3],
    links: Links<'m>,
    homes: &'m mut [Option<Queue>],
}

impl<'m> Queues<'m> {
    pub const FOOTPRINT: Footprint = Links::FOOTPRINT.plus(Footprint::slice::<Option<Queue>>());

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        let links = Links::new(frames, arena)?;
        Ok(Self { rings: Default::default(), links, homes: arena.slice(frames, |_| None)? })
    }

    /// Each frame's queue.
    #[inline]
    pub fn homes(&self) -> &[Option<Queue>] {
        self.homes
    }

    #[inline]
    pub fn len(&self, queue: Queue) -> usize {
        self.rings[queue as usize].len()
    }

    #[inline]
    pub fn front(&self, queue: Queue) -> Option<usize> {
        self.rings[queue as usize].front()
    }

    /// Sends the oldest frame of a queue that is not empty to its back.
    #[inline]
    pub fn rotate(&mut self, queue: Queue) {
        self.links.rotate(&mut self.rings[queue as usize]);
    }

    #[inline(always)]
    pub fn push(&mut self, queue: Queue, frame: usize) {
        self.homes[frame] = Some(queue);
        self.links.push_back(&mut self.rings[queue as usize], frame);
    }

    #[inline(always)]
    pub fn shift(&mut self, frame: usize, from: Queue, to: Queue) {
        self.links.remove(&mut self.rings[from as usize], frame);
        self.push(to, frame);
    }

    #[inline(always)]
    pub fn take(&mut self, queue: Queue, frame: usize) {
        self.links.remove(&mut self.rings[queue as usize], frame);
        self.homes[frame] = None;
    }

    pub fn take_first(&mut self, queue: Queue, accept: impl FnMut(usize) -> bool) -> Option<usize> {
        let frame = self.links.take_first(&mut self.rings[queue as usize], accept)?;
        self.homes[frame] = None;
        Some(frame)
    }

    pub fn remove(&mut self, frame: usize) {
        if let Some(queue) = self.homes[frame].take() {
            self.links.remove(&mut self.rings[queue as usize], frame);
        }
    }
}
