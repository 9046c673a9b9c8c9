//! Reading ahead through the device's queue, so that a stream's next pages arrive while it uses these.

use super::load::{self, Reason};
use super::reclaim::Reclaim;
use super::{pressure, queue, read_ahead};
use crate::engine::call::{Call, Step};
use crate::engine::parts::{Access, Ahead, Demand, Kind, Place, Source, Window};
use crate::engine::turn::{Config, Turn};
use crate::{Hints, PageId, Request};

/// The turns that one call may spend on this, before it goes on to its own page.
const MOST_TURNS: u8 = 48;

/// The call that a stream is followed for.
pub(super) struct Reader<'r> {
    pub request: &'r mut Request,
    pub is_anonymous: bool,
    pub disk: u8,
    /// If its page is a miss: the pages after that which it will read itself.
    pub following: Option<u8>,
    /// The pages that its object has after its own, or very many.
    pub pages_after: u16,
}

impl Reader<'_> {
    fn own(&self) -> (PageId, bool) {
        (self.request.page, self.is_anonymous)
    }

    fn position<C: Config>(&self, turn: &Turn<C>) -> PageId {
        read_ahead::position(turn, self.request.page, self.is_anonymous)
    }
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
        mut reader: Reader,
    ) -> Option<Step> {
        let Some(run) = self.plan(turn, call, &mut reader)? else { return Some(Step::Again) };
        match free_frames(turn, call, run.len) {
            Step::Done => begin_read(turn, call, &reader, run),
            Step::Again => Some(Step::Again),
            _ => {
                self.turns = MOST_TURNS;
                None
            }
        }
    }

    /// The next run to read. The inner `None` means that it has passed over some pages, and must look again.
    #[inline(never)]
    fn plan<C: Config>(
        &mut self,
        turn: &mut Turn<C>,
        call: &Call,
        reader: &mut Reader,
    ) -> Option<Option<Ahead>> {
        if !self.has_led {
            let sighting = read_ahead::sight(turn, reader.request, reader.is_anonymous)?;
            if let Some(after) = reader.following {
                self.has_led = sighting.leads().then_some(true)?;
                let left = turn.state.streams.follow(sighting, Window { before: 0, after });
                read_ahead::leave(turn, left);
                // Its own read then brings only what it waits for.
                reader.request.hints = (reader.request.hints - Hints::SEQUENTIAL) | Hints::RANDOM;
            }
        }
        self.turns = Some(self.turns + 1).filter(|&turns| turns <= MOST_TURNS)?;
        let ahead = read_ahead::wanted_in_queue(turn, reader.position(turn), reader.disk)?;
        let (passed, absent) = next_run(turn, call, reader, ahead);
        if passed != 0 {
            let position = reader.position(turn);
            turn.state.streams.note_queued(position, passed);
        }
        Some((passed == 0).then_some(Ahead { len: absent, ..ahead }))
    }
}

/// The first of the pages ahead that need no read, and else those that can go in one request.
fn next_run<C: Config>(
    turn: &Turn<C>,
    call: &Call,
    reader: &Reader,
    ahead: Ahead,
) -> (usize, usize) {
    let left =
        if ahead.step < 0 { i32::MAX } else { i32::from(reader.pages_after) + 1 - ahead.distance };
    if left <= 0 {
        return (ahead.len, 0);
    }
    let needs_no_read = |&n: &usize| {
        let page =
            read_ahead::neighbour(turn, reader.own(), ahead.distance + ahead.step * n as i32);
        page.is_none_or(|(name, _)| turn.pool.table.find(name).is_some())
    };
    let room = read_ahead::room(turn).min(pressure::room_to_load(turn) / 2).min(left as usize);
    let len = call.run_limits(turn, reader.disk).0.min(ahead.len).min(room);
    let absent = read_ahead::absent_run(turn, reader.own(), ahead.distance, Ahead { len, ..ahead });
    ((0..ahead.len).take_while(needs_no_read).count(), absent)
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
    let lowest = ahead.distance.min(ahead.distance + ahead.step * len.checked_sub(1)? as i32);
    let read = &mut call.transfer;
    read.begin(Kind::Read, reader.disk, read_ahead::neighbour(turn, reader.own(), lowest)?.1, 0);
    (read.access, read.demanded, read.is_counted) = (Access::Prefetch, 0, true);
    read.source = if reader.is_anonymous { Source::Swap } else { Source::Object };
    load::count(turn, true, len, 0);
    for distance in lowest..lowest + len as i32 {
        let request = Request::new(read_ahead::neighbour(turn, reader.own(), distance)?.0);
        load::push(turn, read, &request, Reason::Guess)?;
    }
    let position = reader.position(turn);
    turn.state.streams.note_queued(position, len);
    queue::try_tag(turn, call);
    Some(Step::Transfer)
}
