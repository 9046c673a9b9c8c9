//! The progress of one `will_need`.

use crate::engine::{Config, Engine};
use crate::page::Span;
use crate::{Error, Hints, PageId, Request};

pub(super) struct Prefetch {
    first: PageId,
    /// The pages that there is room for, and those that are in.
    count: u64,
    pub done: u64,
}

impl Prefetch {
    pub fn new<C: Config>(engine: &Engine<'_, C>, span: Option<Span>) -> Self {
        let len = span.map_or(0, |span| (span.last.index - span.first.index).saturating_add(1));
        let first = span.map(|span| span.first).unwrap_or_default();
        Self { first, count: len.min(engine.room_to_prefetch() as u64), done: 0 }
    }

    /// The next page, and how many follow it.
    pub fn next_request(&self) -> Option<(Request, usize)> {
        let following = self.count.checked_sub(self.done + 1)? as usize;
        Some((Request::prefetch(self.first.after(self.done as usize)?, Hints::empty()), following))
    }

    /// Takes in how many pages that request loaded.
    pub fn note<E>(&mut self, loaded: Result<u8, Error<E>>) -> Result<(), Error<E>> {
        match loaded {
            Ok(pages) => self.done += u64::from(pages.max(1)),
            Err(Error::OutOfRange(_) | Error::Busy) => self.count = self.done,
            Err(error) => return Err(error),
        }
        Ok(())
    }
}
