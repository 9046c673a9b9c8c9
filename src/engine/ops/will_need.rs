//! The progress of one `will_need`.

use super::FetchOptions;
use crate::engine::parts::Place;
use crate::engine::turn::{Config, Turn};
use crate::page::Span;
use crate::{Error, Hints, PageId, Request};

pub(crate) struct WillNeed {
    first: PageId,
    /// The pages that there is room for, and those that are in.
    count: u64,
    pub done: u64,
}

impl WillNeed {
    pub fn new<C: Config>(turn: &Turn<C>, span: Option<Span>) -> Self {
        let len = span.map_or(0, |span| (span.last.index - span.first.index).saturating_add(1));
        let first = span.map(|span| span.first).unwrap_or_default();
        // More would evict each other.
        let room = turn.places().count(Place::Free).max(turn.state.residency.room_ahead());
        Self { first, count: len.min(room as u64), done: 0 }
    }

    pub fn next_request(&self) -> Option<(Request, FetchOptions)> {
        let following = FetchOptions::following(self.count.checked_sub(self.done + 1)?);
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
