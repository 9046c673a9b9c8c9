//! Any request for a page, whatever stands in its way.

use super::claim::Kind;
use super::hit::UNREADABLE;
use super::place::Place;
use super::read_ahead::Window;
use super::victim::{Demand, Reclaim};
use super::wait::PATIENCE;
use super::{Call, Claim, Config, Engine, Load, MAX_RUN, Operation, Step, Turn};
use crate::frame::Flags;
use crate::policy::Frames;
use crate::{Hints, PageId, Request};

/// What a page is wanted for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    /// A read of a page that an earlier load of the same call counted as a miss.
    ReadLoaded,
    /// A read that loads nothing, and is no use.
    Peek,
    Write,
    /// A write of the whole page, so it need not be read.
    Overwrite,
    /// To map it. The caller never looks at the bytes, so other mappings may stay writable.
    MapReadable,
    MapWritable,
    Pin,
    /// To have it read ahead.
    Prefetch,
}

impl Access {
    #[inline]
    pub fn is_exclusive(self) -> bool {
        matches!(self, Self::Write | Self::Overwrite | Self::MapWritable)
    }
}

/// It is done once it has a claim, or a load to carry out. With neither, a peek found nothing, or a
/// prefetch found its page.
pub(crate) struct Fetch<'c, 'm, C: Config> {
    request: Request,
    access: Access,
    /// The pages after it that the caller is sure to want too, and those that its object has. Both
    /// stop at the longest run.
    following: u8,
    pages_after: u8,
    reclaim: Reclaim,
    pub claim: Option<Claim<'c, 'm, C>>,
    pub load: Load<'c, 'm, C, MAX_RUN>,
}

impl<'c, 'm, C: Config> Fetch<'c, 'm, C> {
    #[inline]
    pub fn new(
        engine: &'c Engine<'m, C>,
        request: &Request,
        access: Access,
        following: usize,
    ) -> Self {
        Self {
            request: *request,
            access,
            following: following.min(MAX_RUN) as u8,
            pages_after: 0,
            reclaim: Reclaim::for_request(request),
            claim: None,
            load: Load::new(engine, request.page, access),
        }
    }

    /// Takes in the object's size, before each run, and says whether it has the page.
    #[inline]
    pub fn fit(&mut self, size: u64) -> bool {
        let (engine, page) = (self.load.engine, self.request.page);
        self.request = engine.restrain(self.request, size);
        engine
            .pages_after(page, size)
            .map(|pages| self.pages_after = pages.min(MAX_RUN as u64) as u8)
            .is_some()
    }

    /// Ends its load, if it has one, and says how many pages that brought from the one requested on,
    /// without those that were only guessed at. `None` means that the page was discarded meanwhile,
    /// and that it must be run again.
    #[inline(never)]
    pub fn finish(&mut self) -> Option<u8> {
        let (len, is_prefetch) = (self.load.len() as u8, self.access == Access::Prefetch);
        if len == 0 {
            return Some(0);
        }
        self.claim = self.load.finish();
        if is_prefetch { Some(len) } else { self.claim.as_ref().map(|_| self.load.demanded) }
    }

    /// The hints for its call. Reading ahead is not worth a wait.
    pub fn hints(&self) -> Hints {
        if self.access == Access::Prefetch {
            self.request.hints | Hints::NO_WAIT
        } else {
            self.request.hints
        }
    }

    /// Goes on from a search that `start_usual_load` began.
    pub fn resume_search(&mut self) {
        self.reclaim.has_begun = true;
    }

    #[inline(never)]
    fn claim_resident(
        &mut self,
        turn: &mut Turn<'_, 'c, 'm, C>,
        call: &mut Call<'c, 'm, C>,
        frame: usize,
    ) -> Step {
        let (engine, word) = (turn.engine, turn.word(frame));
        let is_mapping = matches!(self.access, Access::MapReadable | Access::MapWritable);
        if self.access == Access::Pin {
            if word.peek().contains(Flags::LOADING) {
                return turn.queue_for(&mut call.waiter, frame, Flags::LOADING);
            }
            engine.pins[frame].add_plain();
            self.claim = Some(Claim::new(engine, frame, Kind::Pinned));
        } else if turn.is_unsettled(frame) {
            return Step::Pause;
        } else if !is_mapping && word.peek().contains(Flags::MAPPED_WRITABLE) {
            // A slice must not change under its holder, so programs lose their right to write.
            return turn.end_mapped_writes(frame, call);
        } else if self.access.is_exclusive() {
            if turn.is_behind(&call.waiter, frame)
                || word.try_take(Flags::EXCLUSIVE, |_| true).is_err()
            {
                return turn.queue_for(&mut call.waiter, frame, Flags::BUSY);
            }
            self.claim = Some(Claim::new(engine, frame, Kind::Exclusive));
            if call.is_nested() && !word.peek().contains(Flags::NESTED) {
                turn.reclassify(frame, Flags::NESTED);
            }
        } else if word
            .try_add_reader(if is_mapping { Flags::EXCLUSIVE } else { UNREADABLE })
            .is_some()
        {
            self.claim = Some(Claim::new(engine, frame, Kind::Shared));
        } else if word.peek().contains(Flags::READERS) {
            return Step::Pause;
        } else {
            return turn.queue_for(&mut call.waiter, frame, Flags::EXCLUSIVE);
        }
        if self.access != Access::Peek {
            turn.state.stats.hits += u64::from(self.access != Access::ReadLoaded);
            turn.use_page(frame, &self.request);
        }
        Step::Done
    }

    /// Frees frames for the page and its window, which it returns too.
    #[inline(never)]
    fn find_frames(
        &mut self,
        turn: &mut Turn<'_, 'c, 'm, C>,
        call: &mut Call<'c, 'm, C>,
    ) -> (Step, Window) {
        if self.must_leave_frames_alone(turn, call) {
            return (turn.starve(&mut call.waiter), Window::default());
        }
        let (window, is_prefetch) = (self.window(turn, call), self.access == Access::Prefetch);
        let wanted = window.len();
        let is_streaming_out =
            self.request.hints.contains(Hints::USE_ONCE) && self.access.is_exclusive();
        let demand = Demand {
            incoming: (!is_prefetch).then_some(&self.request.page),
            ahead: if is_prefetch { wanted as u8 } else { 0 },
            is_optional: is_prefetch,
            // A stream of use-once writes keeps a run's worth of pages, to write them together.
            spared: if is_streaming_out && self.reclaim.detours == 0 {
                (call.max_run - 1).min(turn.room_ahead()) as u8
            } else {
                0
            },
        };
        let step = turn.reclaim(call, &mut self.reclaim, wanted, demand);
        (step.unwrap_or_else(|_| turn.starve(&mut call.waiter)), window)
    }

    /// Whether an ordinary read must wait, so that a `Device` still finds frames for its own
    /// requests (rule 14). Until it has made one, the wait is brief.
    fn must_leave_frames_alone(
        &self,
        turn: &mut Turn<'_, 'c, 'm, C>,
        call: &Call<'c, 'm, C>,
    ) -> bool {
        let is_patient = call.waiter.pauses < PATIENCE && !call.hints.contains(Hints::NO_WAIT);
        if call.is_nested() || self.access == Access::Overwrite || turn.room_to_load(1) > 0 {
            return false;
        }
        turn.empty_reserves();
        (turn.state.loads.is_nesting || is_patient)
            && turn.room_to_load(1) == 0
            && turn.loading() > 0
    }

    /// The pages to read beside the one requested, in the same request.
    #[inline(never)]
    fn window(&self, turn: &mut Turn<'_, 'c, 'm, C>, call: &Call<'c, 'm, C>) -> Window {
        // Others take the frames that it frees while it writes, so it does not go on for ever.
        if self.access == Access::Overwrite
            || call.failures > 0
            || usize::from(self.reclaim.detours) > 2 * call.max_run
        {
            return Window::default();
        }
        let guess = turn.read_ahead_window(&self.request);
        if self.following == 0 && guess == Window::default() {
            return guess;
        }
        // Half of the room, so that other reads need not wait for this one.
        let most = (call.max_run - 1).min(turn.room_to_load(2 * MAX_RUN) / 2);
        let (page, table) = (self.request.page, &turn.engine.table);
        let absent = |most: usize, neighbour: fn(PageId, usize) -> Option<PageId>| {
            let is_absent = |&distance: &usize| {
                neighbour(page, distance).is_some_and(|page| table.find(page).is_none())
            };
            (1..=most).take_while(is_absent).count()
        };
        let following = usize::from(self.following).min(most);
        let before = absent(guess.before.min(most - following), PageId::before);
        let after = guess.after.max(following).min(most - before).min(self.pages_after.into());
        Window { before, after: absent(after, PageId::after) }
    }

    /// Gives the page, and as much of its window as there are free frames for, their frames.
    #[inline(never)]
    fn start_load(&mut self, turn: &mut Turn<'_, 'c, 'm, C>, window: Window) {
        let spare = turn.count(Place::Free) - 1;
        let after = window.after.min(spare);
        let window = Window { before: window.before.min(spare - after), after };
        let (request, load) = (&self.request, &mut self.load);
        let (len, is_prefetch) = (window.len(), self.access == Access::Prefetch);
        load.before = window.before as u8;
        load.demanded = if is_prefetch { 0 } else { 1 + self.following.min(after as u8) };
        load.arrival = turn.state.stats.evictions as u32;
        turn.count_load(self.access, len, load.demanded.into());
        let mut last = None;
        while load.len() < len
            && let Some(frame) = turn.oldest(Place::Free)
        {
            let page = PageId { index: load.first().index + load.len() as u64, ..request.page };
            let bucket = turn.engine.table.bucket(page);
            if page == request.page && !is_prefetch {
                turn.begin_loading(frame, bucket, request);
                turn.note_read(request, window, frame);
            } else {
                turn.hash(frame, bucket, page, Flags::UNADMITTED | loading_flags(request));
                turn.move_to(frame, Place::ReadAhead);
                let distance = page.index.wrapping_sub(request.page.index);
                turn.set_references(frame, (distance < load.demanded.into()).into());
            }
            load.push(last.replace(frame), frame);
        }
    }
}

/// While it loads, a nested page is marked so even if it is only to be read.
#[inline]
pub(super) fn loading_flags(request: &Request) -> Flags {
    if request.hints.contains(Hints::NESTED) { Flags::NESTED } else { Flags::empty() }
}

impl<'c, 'm, C: Config> Operation<'c, 'm, C> for Fetch<'c, 'm, C> {
    fn advance(&mut self, turn: &mut Turn<'_, 'c, 'm, C>, call: &mut Call<'c, 'm, C>) -> Step {
        let (page, is_exclusive) = (self.request.page, self.access.is_exclusive());
        let found = turn.engine.table.find(page);
        turn.state.loads.is_nesting |= call.is_nested();
        if self.access == if found.is_some() { Access::Prefetch } else { Access::Peek } {
            return Step::Done;
        }
        let takes_frame = is_exclusive || found.is_none();
        if takes_frame
            && !call.hints.intersects(Hints::NO_WAIT | Hints::NESTED)
            && turn.gives_way(&mut call.waiter)
        {
            return Step::Pause;
        }
        let dirties = is_exclusive && !found.is_some_and(|frame| turn.is_dirty(frame));
        if dirties && !call.is_nested() && turn.writers_must_pay() {
            // Not in `throttle`, whose stack frame would lie under the policy's.
            turn.revisit_some_parked();
            match turn.throttle(call, page.object, found) {
                Step::Done => {}
                step => return step,
            }
        }
        if let Some(frame) = found {
            return self.claim_resident(turn, call, frame);
        }
        turn.revisit_some_parked();
        let (step, window) = self.find_frames(turn, call);
        if step == Step::Done {
            self.start_load(turn, window);
        }
        step
    }
}
