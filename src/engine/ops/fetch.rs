//! Any request for a page that a hit could not serve.
//!
//! It takes over where `first_turn` has met an obstacle, removes that in further turns, and starts the load in the same way.

use super::load::{self, Grant, Hold, Reason};
use super::queue_ahead::{QueueAhead, Reader};
use super::reclaim::Reclaim;
use super::{charge, moves, pressure, queue, read_ahead, stock, throttle, victim, write};
use crate::engine::call::{Call, Operation, Refusal, Step};
use crate::engine::parts::{
    Access, Ahead, Demand, Kind, MappingHooks, Place, Pressure, Sighting, Source, Window,
};
use crate::engine::tuning::MAX_RUN;
use crate::engine::turn::{Config, Errands, Shared, Turn};
use crate::frame::Flags;
use crate::page::SWAP;
use crate::{Error, Hints, ObjectId, PageId, Request};

#[derive(Clone, Copy, Default)]
pub(crate) struct FetchOptions {
    /// The pages after its own that the caller is sure to want too.
    following: u8,
    /// Whether it may dirty its page without paying at the dirty limit.
    pub is_unthrottled: bool,
    /// Whether a first turn has begun the search, which then finds its victim first, and the frames that
    /// it examined.
    has_searched: bool,
    /// Whether a first turn has shown the miss to the streams.
    is_sighted: bool,
    /// Whether a first turn has yet to be tried, or found the lock taken.
    pub needs_first_turn: bool,
    examined: u32,
}

impl FetchOptions {
    pub(super) fn after_search(examined: u32) -> Self {
        Self { has_searched: true, examined, ..Self::after_sighting() }
    }

    pub(super) fn after_sighting() -> Self {
        Self { is_sighted: true, ..Self::default() }
    }

    pub fn before_first_turn() -> Self {
        Self { needs_first_turn: true, ..Self::default() }
    }

    pub fn following(pages: u64) -> Self {
        Self { following: pages.min(MAX_RUN as u64) as u8, ..Self::default() }
    }
}

/// It ends with a grant, or with a read to carry out. With neither, a peek found nothing, or a prefetch
/// found its page.
pub(crate) struct Fetch {
    request: Request,
    access: Access,
    disk: u8,
    /// The pages after it that the caller is sure to want too, and those that its object has. Both
    /// stop at more than it can use.
    following: u8,
    pages_after: u16,
    is_unthrottled: bool,
    reclaim: Reclaim,
    ahead: QueueAhead,
    /// The pages from its own on that it has left to the queue, as a prefetch.
    pub queued: u8,
    pub granted: Option<Grant>,
}

impl Fetch {
    /// It must be given its object's size and disk, by `locate`, before each run.
    #[inline]
    pub fn new(request: Request, access: Access, options: FetchOptions) -> Self {
        let FetchOptions { following, is_unthrottled, has_searched, is_sighted, examined, .. } =
            options;
        let request =
            if is_sighted { request.hints(request.hints | Hints::RANDOM) } else { request };
        let mut reclaim = Reclaim::default();
        reclaim.object = request.page.object;
        (reclaim.has_begun, reclaim.examined) = (has_searched, examined);
        reclaim.prefers_clean = request.hints.contains(Hints::NO_WAIT);
        Self {
            request,
            access,
            disk: 0,
            following,
            pages_after: 0,
            is_unthrottled,
            reclaim,
            ahead: QueueAhead::default(),
            queued: 0,
            granted: None,
        }
    }

    pub fn object(&self) -> ObjectId {
        self.request.page.object
    }

    #[inline]
    fn is_anonymous<C: Config>(&self) -> bool {
        C::Mappings::CAN_MAP && self.reclaim.is_anonymous
    }

    /// The error for a fetch that was refused.
    pub fn error<E>(&self, refusal: Refusal) -> Error<E> {
        if refusal == Refusal::Stale { Error::OutOfRange(self.request.page) } else { Error::NoRoom }
    }

    pub fn locate<C: Config, E>(
        &mut self,
        shared: &Shared<C>,
        (size, disk): (u64, u8),
        is_anonymous: bool,
    ) -> Result<(), Error<E>> {
        // A private page's index is only a name, so no size bounds it.
        let is_private = is_anonymous && self.object() == SWAP;
        let (page, size) =
            if is_private { (PageId::default(), u64::MAX - 1) } else { (self.request.page, size) };
        let (fitted, pages_after) =
            shared.fit(&shared.pool, Request { page, ..self.request }, size)?;
        (self.request.hints, self.reclaim.is_anonymous) = (fitted.hints, is_anonymous);
        self.pages_after = pages_after.try_into().unwrap_or(u16::MAX);
        (self.disk, self.reclaim.disk) = (disk, Some(disk));
        Ok(())
    }

    /// The hints for its call. Reading ahead is not worth a wait.
    pub fn hints(&self) -> Hints {
        self.request.hints
            | if self.access == Access::Prefetch { Hints::NO_WAIT } else { Hints::empty() }
    }

    /// What comes first with a queue. `None` means that the fetch goes on to its own page.
    #[inline(never)]
    fn start_reads_ahead<C: Config>(
        &mut self,
        turn: &mut Turn<C>,
        call: &mut Call,
        is_cached: bool,
    ) -> Option<Step> {
        turn.shared.set_errand(Errands::QUEUE_AHEAD, false);
        if !queue::serves(turn, call, self.disk) {
            return None;
        } else if self.queued != 0 {
            return Some(Step::Done);
        } else if !queue::has_room_to_read(turn, self.disk) {
            return (self.access == Access::Prefetch && !is_cached).then_some(Step::Fail);
        } else if matches!(self.access, Access::Peek | Access::Overwrite) {
            return None;
        }
        let reader = Reader {
            is_anonymous: self.is_anonymous::<C>(),
            request: &mut self.request,
            disk: self.disk,
            following: if is_cached { None } else { Some(self.following) },
            pages_after: self.pages_after,
        };
        self.ahead.advance(turn, call, reader)
    }

    #[inline(never)]
    fn take_resident<C: Config>(
        &mut self,
        turn: &mut Turn<C>,
        call: &mut Call,
        frame: usize,
    ) -> Step {
        let word = turn.pool.word(frame);
        let is_mapping = matches!(self.access, Access::MapReadable | Access::MapWritable);
        let obstacles = if is_mapping { Flags::EXCLUSIVE } else { Flags::UNREADABLE };
        let hold = if self.access == Access::Pin {
            if word.peek().contains(Flags::LOADING) {
                return call.queue_for(turn, frame, Flags::LOADING);
            }
            Hold::Pinned
        } else if turn.is_unsettled(frame) {
            return Step::Pause;
        } else if C::Mappings::CAN_MAP
            && !is_mapping
            && word.peek().contains(Flags::MAPPED_WRITABLE)
        {
            // A slice must not change under its holder, so programs lose their right to write.
            return write::end_mapped_writes(turn, call, frame);
        } else if self.access.is_exclusive() {
            if turn.state.waits.is_behind(&call.waiter, frame)
                || word.try_take(Flags::EXCLUSIVE, |_| true).is_none()
            {
                return call.queue_for(turn, frame, Flags::BUSY);
            }
            if call.is_nested() {
                word.insert(Flags::NESTED);
                moves::note_change(turn, frame);
            }
            Hold::Exclusive
        } else if word.try_add_reader(obstacles, Flags::empty()).is_some() {
            Hold::Shared
        } else if word.peek().contains(Flags::READERS) {
            return Step::Pause;
        } else {
            return call.queue_for(turn, frame, Flags::EXCLUSIVE);
        };
        if self.access != Access::Peek {
            turn.state.stats.hits += u64::from(self.access != Access::ReadLoaded);
            moves::use_page(turn, frame, &self.request);
        }
        if hold == Hold::Pinned {
            moves::pin(turn, frame);
        }
        self.granted = Some(Grant { frame: frame as u32, hold });
        Step::Done
    }

    /// Whether an ordinary read must wait, so that a `Device` still finds frames for its own
    /// requests (rule 14). Until it has made one, the wait is brief.
    fn must_leave_headroom<C: Config>(&self, turn: &mut Turn<C>, call: &Call) -> bool {
        if call.is_nested() || self.access == Access::Overwrite || pressure::room_to_load(turn) > 0
        {
            return false;
        }
        stock::empty_all(turn);
        let is_patient = call.waiter.is_patient() && !call.hints.contains(Hints::NO_WAIT);
        (turn.state.transfers.is_nesting() || is_patient)
            && pressure::room_to_load(turn) == 0
            && turn.state.transfers.loading(turn.pool) > 0
    }

    /// The pages to read beside the one requested, in the same request.
    #[inline(never)]
    fn window<C: Config>(&self, turn: &Turn<C>, call: &Call, sighting: Option<Sighting>) -> Window {
        let (guess, (max_run, _)) =
            (read_ahead::guess(turn, sighting), call.run_limits(turn, self.disk));
        // Others take the frames that it frees while it writes, so it does not go on for ever.
        let is_delayed = call.failures > 0 || usize::from(self.reclaim.detours) > 2 * max_run;
        if self.access == Access::Overwrite || is_delayed {
            return Window::default();
        }
        // Half of the room, so that other reads need not wait for this one.
        let most = (max_run - 1).min(pressure::room_to_load(turn) / 2) as u8;
        let absent = |len: u8, step: i32| {
            let own = (self.request.page, self.is_anonymous::<C>());
            read_ahead::absent_run(turn, own, 0, Ahead { distance: step, step, len: len.into() })
                as u8
        };
        let (following, pages_after) =
            (self.following.min(most), self.pages_after.min(most.into()) as u8);
        let before = absent(guess.before.min(most - following), -1);
        Window {
            before,
            after: absent(guess.after.max(following).min(most - before).min(pages_after), 1),
        }
    }

    fn demand<'p, C: Config>(
        &self,
        turn: &Turn<C>,
        call: &Call,
        page: &'p PageId,
        wanted: usize,
    ) -> Demand<'p> {
        let is_prefetch = self.access == Access::Prefetch;
        // A stream of use-once writes keeps a run's worth of pages, to write them together.
        let is_streaming_out = self.request.hints.contains(Hints::USE_ONCE)
            && self.access.is_exclusive()
            && self.reclaim.detours == 0;
        let spared =
            || (call.run_limits(turn, self.disk).0 - 1).min(turn.state.residency.room_ahead());
        Demand {
            incoming: (!is_prefetch).then_some(page),
            ahead: if is_prefetch { wanted as u8 } else { 0 },
            is_optional: is_prefetch,
            is_tentative: false,
            spared: if is_streaming_out { spared() as u8 } else { 0 },
        }
    }

    /// Begins the read of the page, and of as much of its window as there are free frames for.
    #[inline(never)]
    fn begin_read<C: Config>(
        &self,
        turn: &mut Turn<C>,
        call: &mut Call,
        sighting: Option<Sighting>,
        window: Window,
    ) {
        let spare = (turn.places().count(Place::Free) - 1).min(MAX_RUN) as u8;
        let after = window.after.min(spare);
        let window = Window { before: window.before.min(spare - after), after };
        let (read, mut request) = (&mut call.transfer, self.request);
        let demanded =
            if self.access == Access::Prefetch { 0 } else { 1 + self.following.min(after) };
        let own = (self.request.page, self.is_anonymous::<C>());
        let first = read_ahead::neighbour(turn, own, -i32::from(window.before));
        read.begin(Kind::Read, self.disk, first.map_or(own.0, |first| first.1), window.before);
        if own.1 {
            read.source = if first.is_some() { Source::Swap } else { Source::Zeros };
        }
        (read.access, read.demanded, read.is_counted) = (self.access, demanded, true);
        load::count(turn, read.uses_device(), window.len(), demanded.into());
        while read.len() < window.len() {
            let distance = read.len() as i32 - i32::from(window.before);
            request.page = read_ahead::neighbour(turn, own, distance).map_or(own.0, |page| page.0);
            let reason = match read.len().wrapping_sub(read.wanted()) {
                distance if distance >= demanded.into() => Reason::Guess,
                0 => Reason::Miss,
                _ => Reason::Following,
            };
            let Some(frame) = load::push(turn, read, &request, reason) else { break };
            if reason == Reason::Miss {
                read_ahead::note_miss(turn, (sighting, window), frame, request.hints);
            }
        }
    }

    /// The call's own page, whose frame may have been `found`. Its stack is apart from that of reading ahead.
    #[inline(never)]
    fn get_page<C: Config>(
        &mut self,
        turn: &mut Turn<C>,
        call: &mut Call,
        found: Option<usize>,
    ) -> Step {
        let (page, is_exclusive) = (self.request.page, self.access.is_exclusive());
        if self.access == if found.is_some() { Access::Prefetch } else { Access::Peek } {
            return Step::Done;
        }
        if (is_exclusive || found.is_none())
            && !call.hints.intersects(Hints::NO_WAIT | Hints::NESTED)
            && turn.state.waits.gives_way(&mut call.waiter)
        {
            return Step::Pause;
        }
        let dirties = is_exclusive
            && found.is_none_or(|frame| !turn.pool.flags(frame).intersects(Flags::UNWRITTEN));
        // With `COUNTS_LOADS`, loads may have raised the pressure since it was published.
        let may_pay = dirties
            && !call.is_nested()
            && !self.is_unthrottled
            && (self.is_anonymous::<C>()
                || turn
                    .shared
                    .pressure()
                    .intersects(Pressure::WRITERS_PAY | Pressure::COUNTS_LOADS));
        if may_pay || found.is_none() {
            victim::revisit_some_parked(turn);
        }
        if may_pay && self.is_anonymous::<C>() {
            match charge::make_room(turn, call, &mut self.reclaim, page) {
                // That may have evicted the page.
                Step::Done if found == turn.pool.table.find(page) => {}
                Step::Done => return Step::Again,
                step => return step,
            }
        } else if may_pay {
            match throttle::throttle(turn, call, (page.object, self.disk), found) {
                Step::Done => {}
                step => return step,
            }
        }
        if let Some(frame) = found {
            return self.take_resident(turn, call, frame);
        } else if self.must_leave_headroom(turn, call) {
            return call.starve(turn);
        }
        let sighting = read_ahead::sight(turn, &self.request, self.is_anonymous::<C>());
        let has_window = self.following != 0 || sighting.is_some_and(Sighting::leads);
        let window = if has_window { self.window(turn, call, sighting) } else { Window::default() };
        let demand = self.demand(turn, call, &page, window.len());
        match self.reclaim.advance(turn, call, window.len(), demand) {
            Ok(Step::Done) => {
                self.begin_read(turn, call, sighting, window);
                if self.access == Access::Prefetch {
                    queue::try_tag(turn, call);
                    self.queued = call.transfer.tag.map_or(0, |_| call.transfer.len() as u8);
                }
                Step::Transfer
            }
            Ok(step) => step,
            Err(_) => call.starve(turn),
        }
    }
}

impl<C: Config> Operation<'_, C> for Fetch {
    fn advance(&mut self, turn: &mut Turn<C>, call: &mut Call) -> Step {
        let page = self.request.page;
        let found = turn.pool.table.find(page);
        if call.is_nested() {
            turn.state.transfers.note_nesting();
        }
        if self.is_anonymous::<C>()
            && let Some(step) = charge::check(turn, call, page, self.access)
        {
            return step;
        }
        if turn.tags().is_some()
            && let Some(step) = self.start_reads_ahead(turn, call, found.is_some())
        {
            return step;
        }
        self.get_page(turn, call, found)
    }
}
