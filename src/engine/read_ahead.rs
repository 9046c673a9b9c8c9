//! Spotting sequential streams among the misses, and sizing their windows.

use super::MAX_RUN;
use crate::{Hints, PageId, Request};

/// Streams that can be followed at once.
const STREAMS: usize = if usize::BITS == 64 { 8 } else { 2 };
/// Misses in a row before a stream is believed. Two would happen too often by chance.
const PROOF: u8 = 3;
const FIRST_WINDOW: usize = 4;
/// A page read in vain costs a transfer and a frame, so it outweighs a page that was used.
const WASTE_PENALTY: u8 = 4;
/// Each this much doubt demands one more miss of proof, and halves the largest window.
const DOUBT_PER_STEP: u8 = 16;

#[derive(Clone, Copy, Default)]
struct Stream {
    /// The page after the last one read.
    next: PageId,
    /// Its misses so far.
    streak: u8,
    /// The pages in its last read. With 0 the entry is unused.
    window: u8,
}

#[derive(Default)]
pub(super) struct ReadAhead {
    streams: [Stream; STREAMS],
    /// The entry that the next new stream is offered.
    hand: usize,
    doubt: u8,
}

impl ReadAhead {
    /// The pages to read for this miss, its own included.
    #[inline]
    pub fn window(&self, request: &Request) -> usize {
        if request.hints.contains(Hints::SEQUENTIAL) {
            return MAX_RUN;
        }
        let caution = self.doubt / DOUBT_PER_STEP;
        match self.find(request).map(|stream| self.streams[stream]) {
            Some(stream) if stream.streak >= PROOF - 1 + caution => {
                let largest = (MAX_RUN >> caution).max(FIRST_WINDOW);
                (usize::from(stream.window) * 2).clamp(FIRST_WINDOW, largest)
            }
            _ => 1,
        }
    }

    /// Records a miss that read `pages` pages.
    #[inline]
    pub fn note_read(&mut self, request: &Request, pages: usize) {
        if request.hints.contains(Hints::RANDOM) {
            return;
        }
        let (entry, streak) = match self.find(request) {
            Some(entry) => (entry, self.streams[entry].streak.saturating_add(1)),
            None => {
                self.hand = (self.hand + 1) % STREAMS;
                // A proven stream outlasts some laps of stray misses.
                let rival = &mut self.streams[self.hand];
                if rival.window > 1 {
                    rival.window /= 2;
                    return;
                }
                (self.hand, 1)
            }
        };
        let next = request.page.after(pages).unwrap_or(request.page);
        self.streams[entry] = Stream { next, streak, window: pages as u8 };
    }

    pub fn note_used(&mut self) {
        self.doubt = self.doubt.saturating_sub(1);
    }

    pub fn note_wasted(&mut self) {
        self.doubt = self.doubt.saturating_add(WASTE_PENALTY);
    }

    /// The stream that the request continues. A proven one may have stepped over cached pages.
    #[inline]
    fn find(&self, request: &Request) -> Option<usize> {
        if request.hints.contains(Hints::RANDOM) {
            return None;
        }
        self.streams.iter().position(|stream| {
            let gap = request.page.index.wrapping_sub(stream.next.index);
            gap < u64::from(stream.window) && stream.next.object == request.page.object
        })
    }
}
