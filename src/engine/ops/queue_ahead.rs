//! Reading ahead through the device's queue, so that a stream's next pages arrive while it uses these.

use super::load::{self, Reason};
use super::reclaim::Reclaim;
use super::{pressure, queue, read_ahead};
use crate::engine::call::{Call, Step};
use crate::engine::parts::{Access, Ahead, Demand, Kind, Place, Window};
use crate::engine::turn::{Config, Turn};
use crate::{Hints, PageId, Request};

/// The turns that one call may spend on this, before it goes on to its own page.
const MOST_TURNS: u8 = 48;

/// The call that a stream is followed for.
pub(super) struct Reader<'r> {
    pub request: &'r mut Request,
    pub disk: u8,
    /// If its page is a miss: the pages after that which it will read itself.
    pub following: Option<u8>,
    /// The pages that its object has after its own, or very many.
    pub pages_after: u16,
}

/// One call's progress.
#[derive(Default)]
pub(super) struct QueueAhead {
    turns: u8,
    has_led: bool,
}

impl QueueAhead {
    /// For a disk whose queue has room. `None` means that there is no more to start.
    #[inline(never)]
    pub fn advance<C: Config>(
        &mut self,
        turn: &mut Turn<C>,
        call: &mut Call,
        reader: Reader,
    ) -> Option<Step> {
        if !self.has_led {
            let sighting = read_ahead::sight(turn, reader.request)?;
            if let Some(after) = reader.following {
                self.has_led = sighting.leads().then_some(true)?;
                let left = turn.state.streams.follow(sighting, Window { before: 0, after });
                read_ahead::leave(turn, left);
                // Its own read then brings only what it waits for.
                reader.request.hints = (reader.request.hints - Hints::SEQUENTIAL) | Hints::RANDOM;
            }
        }
        self.turns = Some(self.turns + 1).filter(|&turns| turns <= MOST_TURNS)?;
        let ahead = read_ahead::wanted_in_queue(turn, reader.request.page, reader.disk)?;
        let (passed, absent) = next_run(turn, call, &reader, ahead);
        if passed != 0 {
            turn.state.streams.note_queued(reader.request.page, passed);
            return Some(Step::Again);
        }
        match free_frames(turn, call, absent) {
            Step::Done => begin_read(turn, call, &reader, Ahead { len: absent, ..ahead }),
            Step::Again => Some(Step::Again),
            _ => {
                self.turns = MOST_TURNS;
                None
            }
        }
    }
}

/// One of the pages ahead, if its object has it.
fn nth(reader: &Reader, ahead: Ahead, n: usize) -> Option<PageId> {
    let (page, distance) = (reader.request.page, ahead.distance + ahead.step * n as i32);
    let index = page.index.checked_add_signed(distance.into())?;
    (distance <= reader.pages_after.into()).then_some(PageId { index, ..page })
}

/// The first of the pages ahead that need no read, and else those that can go in one request.
#[inline(never)]
fn next_run<C: Config>(
    turn: &Turn<C>,
    call: &Call,
    reader: &Reader,
    ahead: Ahead,
) -> (usize, usize) {
    let is_absent =
        |&n: &usize| nth(reader, ahead, n).is_some_and(|page| turn.pool.table.find(page).is_none());
    let room = read_ahead::room(turn).min(pressure::room_to_load(turn) / 2);
    let most = call.run_limits(turn, reader.disk).0.min(ahead.len).min(room);
    ((0..ahead.len).take_while(|n| !is_absent(n)).count(), (0..most).take_while(is_absent).count())
}

/// A guess is worth only clean victims.
fn free_frames<C: Config>(turn: &mut Turn<C>, call: &mut Call, wanted: usize) -> Step {
    if wanted == 0 {
        return Step::Fail;
    }
    let demand = Demand { ahead: wanted as u8, is_optional: true, ..Demand::default() };
    let max_run = core::mem::take(&mut call.max_run);
    let step = Reclaim::default().advance(turn, call, wanted, demand);
    call.max_run = max_run;
    step.unwrap_or(Step::Fail)
}

#[inline(never)]
fn begin_read<C: Config>(
    turn: &mut Turn<C>,
    call: &mut Call,
    reader: &Reader,
    ahead: Ahead,
) -> Option<Step> {
    let len = ahead.len.min(turn.places().count(Place::Free));
    let first = nth(reader, ahead, 0)?.min(nth(reader, ahead, len.checked_sub(1)?)?);
    let read = &mut call.transfer;
    read.begin(Kind::Read, reader.disk, first, 0);
    (read.access, read.demanded, read.is_counted) = (Access::Prefetch, 0, true);
    load::count(turn, Access::Prefetch, len, 0);
    while read.len() < len {
        let request = Request::new(read.page_at(read.len()));
        load::push(turn, read, &request, Reason::Guess)?;
    }
    turn.state.streams.note_queued(reader.request.page, len);
    queue::try_tag(turn, call);
    Some(Step::Transfer)
}
