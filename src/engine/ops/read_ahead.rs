//! Reading ahead of streams: sizing their windows, and following them.

use crate::engine::parts::{Place, Sighting, Window};
use crate::engine::turn::{Config, Turn};
use crate::frame::Flags;
use crate::{Hints, Request};

/// How a miss stands to the streams, unless it is to be left out of them.
#[inline]
pub(super) fn sight<C: Config>(turn: &Turn<C>, request: &Request) -> Option<Sighting> {
    let is_random = request.hints & (Hints::RANDOM | Hints::SEQUENTIAL) == Hints::RANDOM;
    (!is_random).then(|| turn.state.streams.sight(request.page, request.hints))
}

/// The pages that are likely to be wanted soon after a miss.
pub(super) fn guess<C: Config>(turn: &Turn<C>, sighting: Option<Sighting>) -> Window {
    let Some(sighting) = sighting.filter(|sighting| sighting.leads()) else {
        return Window::default();
    };
    // Half of what is left, so that there is always some for the next stream, and no stream's pages are
    // evicted for another's.
    let (room, places) = (turn.state.residency.room_ahead(), turn.places());
    let left = room.saturating_sub(places.count(Place::ReadAhead)).max(places.count(Place::Free));
    sighting.window((left.min(room) / 2).min(turn.shared.settings.read_ahead.into()) as u8)
}

/// Records a miss, which reads `window` too. Its own page is in `frame`.
#[inline]
pub(super) fn note_miss<C: Config>(
    turn: &mut Turn<C>,
    (sighting, window): (Option<Sighting>, Window),
    frame: usize,
    hints: Hints,
) {
    turn.state.streams.note_miss();
    if let Some(sighting) = sighting {
        let left = turn.state.streams.follow(sighting, window);
        leave(turn, left);
        if sighting.leads() {
            move_stream_to(turn, frame, hints);
        }
    }
}

/// Records the first use of a page that was read ahead.
pub(super) fn note_used<C: Config>(turn: &mut Turn<C>, frame: usize, hints: Hints) {
    turn.state.streams.note_used();
    move_stream_to(turn, frame, hints);
}

/// Until the stream that is near moves on, hits on this page are not further uses.
fn move_stream_to<C: Config>(turn: &mut Turn<C>, frame: usize, hints: Hints) {
    let Some(current) = turn.state.streams.frame_near(turn.pool.page(frame)) else { return };
    let left = core::mem::replace(current, frame as u32);
    leave(turn, left);
    if !hints.contains(Hints::USE_ONCE) {
        turn.pool.word(frame).insert(Flags::STREAMING);
    }
}

/// A stream is no longer on this frame, which may be none.
#[inline]
fn leave<C: Config>(turn: &Turn<C>, frame: u32) {
    if let Some(frame) = turn.pool.table.frames.get(frame as usize) {
        frame.state.remove(Flags::STREAMING);
    }
}
