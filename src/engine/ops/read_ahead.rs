//! Reading ahead of streams: sizing their windows, and following them.

use super::queue;
use crate::engine::parts::{Ahead, Place, Sighting, Window};
use crate::engine::turn::{Config, Errands, Turn};
use crate::frame::Flags;
use crate::page::SWAP;
use crate::{Hints, PageId, Request};

/// How a miss stands to the streams, unless it is to be left out of them.
#[inline]
pub(super) fn sight<C: Config>(
    turn: &Turn<C>,
    request: &Request,
    is_anonymous: bool,
) -> Option<Sighting> {
    (!is_random(request.hints)).then(|| {
        turn.state.streams.sight(position(turn, request.page, is_anonymous), request.hints)
    })
}

#[inline]
fn is_random(hints: Hints) -> bool {
    hints & (Hints::RANDOM | Hints::SEQUENTIAL) == Hints::RANDOM
}

/// Records a miss of a file's page, unless it leads a stream on. It says whether it did.
#[inline]
pub(super) fn note_stray<C: Config>(turn: &mut Turn<C>, request: &Request) -> bool {
    turn.state.streams.note_miss();
    is_random(request.hints)
        || turn
            .state
            .streams
            .follow_stray(request.page, request.hints)
            .map(|left| leave(turn, left))
            .is_some()
}

/// What streams know a page by. A private page's name says nothing of its neighbours, and its address does.
#[inline]
pub(super) fn position<C: Config>(turn: &Turn<C>, page: PageId, is_anonymous: bool) -> PageId {
    turn.anonymous().filter(|_| is_anonymous).map_or(page, |pages| pages.position(page))
}

fn position_in<C: Config>(turn: &Turn<C>, frame: usize) -> PageId {
    position(turn, turn.pool.page(frame), turn.is_anonymous(frame))
}

/// The page that is `distance` from this one, if the device has it, and what the device knows it by.
pub(super) fn neighbour<C: Config>(
    turn: &Turn<C>,
    (page, is_anonymous): (PageId, bool),
    distance: i32,
) -> Option<(PageId, PageId)> {
    if let Some(pages) = turn.anonymous().filter(|_| is_anonymous) {
        return pages
            .neighbour(page, distance)
            .map(|(name, place)| (name, PageId::new(SWAP, place.into())));
    }
    let neighbour = PageId { index: page.index.checked_add_signed(distance.into())?, ..page };
    Some((neighbour, neighbour))
}

/// How many of up to `most` pages, from the one at `distance` on in steps of 1 or -1, are absent and can come
/// in one request with the page at `anchor`.
pub(super) fn absent_run<C: Config>(
    turn: &Turn<C>,
    own: (PageId, bool),
    anchor: i32,
    ahead: Ahead,
) -> usize {
    let start_of = |distance: i32| {
        neighbour(turn, own, distance)
            .map(|(name, it)| (name, it.index.wrapping_sub(distance as u64)))
    };
    let Some((_, start)) = start_of(anchor) else { return 0 };
    let is_fit = |&n: &usize| {
        start_of(ahead.distance + ahead.step * n as i32)
            .is_some_and(|(name, it)| it == start && turn.pool.table.find(name).is_none())
    };
    (0..ahead.len).take_while(is_fit).count()
}

/// The pages that are likely to be wanted soon after a miss.
pub(super) fn guess<C: Config>(turn: &Turn<C>, sighting: Option<Sighting>) -> Window {
    let Some(sighting) = sighting.filter(|sighting| sighting.leads()) else {
        return Window::default();
    };
    sighting.window(room(turn).min(turn.shared.settings.read_ahead.into()) as u8)
}

/// The most pages for one window. It is half of what is left, so that there is always some for the next
/// stream, and no stream's pages are evicted for another's.
pub(super) fn room<C: Config>(turn: &Turn<C>) -> usize {
    let (room, places) = (turn.state.residency.room_ahead(), turn.places());
    room.saturating_sub(places.count(Place::ReadAhead)).max(places.count(Place::Free)).min(room) / 2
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
    if turn.tags().is_some()
        && wanted_in_queue(turn, position_in(turn, frame), turn.pool.disk(frame)).is_some()
    {
        turn.shared.set_errand(Errands::QUEUE_AHEAD, true);
    }
    move_stream_to(turn, frame, hints);
}

/// Takes in that a reader is on this page, and says what its stream would like queued.
#[inline(never)]
pub(super) fn wanted_in_queue<C: Config>(
    turn: &mut Turn<C>,
    page: PageId,
    disk: u8,
) -> Option<Ahead> {
    let left = turn.state.streams.catch_up(page);
    leave(turn, left);
    let limit = match turn.shared.settings.read_ahead {
        u8::MAX => usize::MAX,
        limit => limit.into(),
    };
    let most = (turn.state.residency.room_ahead() / 2).min(limit);
    turn.state.streams.wanted(page, most).filter(|_| queue::has_room_to_read(turn, disk))
}

/// Until the stream that is near moves on, hits on this page are not further uses.
fn move_stream_to<C: Config>(turn: &mut Turn<C>, frame: usize, hints: Hints) {
    let position = position_in(turn, frame);
    let Some(current) = turn.state.streams.frame_near(position) else { return };
    let left = core::mem::replace(current, frame as u32);
    leave(turn, left);
    if !hints.contains(Hints::USE_ONCE) {
        turn.pool.word(frame).insert(Flags::STREAMING);
    }
}

/// A stream is no longer on this frame, which may be none.
#[inline]
pub(super) fn leave<C: Config>(turn: &Turn<C>, frame: u32) {
    if let Some(frame) = turn.pool.table.frames.get(frame as usize) {
        frame.state.remove(Flags::STREAMING);
    }
}
