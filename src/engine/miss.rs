//! The path under the lock: what the lock-free path could not serve.

use super::hit::UNREADABLE;
use super::reclaim::Reclaimed;
use super::{Hold, Kit, Obstacle, Revoke, Run, Search, Transaction, Wait};
use crate::frame::State;
use crate::policy::{Demand, Place};
use crate::{Hints, PageId, Request};

/// What a page is wanted for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
    /// A write of the whole page, so it need not be read.
    Overwrite,
    /// To map it. The caller never looks at the bytes, so other mappings may stay writable.
    MapReadable,
    MapWritable,
    /// To have it, and up to this many pages in all, read ahead.
    Prefetch(usize),
}

impl Access {
    pub fn is_exclusive(self) -> bool {
        matches!(self, Self::Write | Self::Overwrite | Self::MapWritable)
    }
}

/// One request on its way through the slow path.
pub(crate) struct Miss {
    pub request: Request,
    pub access: Access,
    /// The object's pages after the one requested.
    pub pages_after: u64,
    pub search: Search,
    /// Turns that ended in a write or a shootdown. They bound the effort spent on reading ahead.
    detours: usize,
}

impl Miss {
    pub fn new(request: Request, access: Access, pages_after: u64, max_run: usize) -> Self {
        Self { request, access, pages_after, search: Search::new(max_run), detours: 0 }
    }
}

pub(crate) enum MissStep<'c, 'm, K: Kit> {
    Found(Hold<'c, 'm, K>),
    /// The run's frames are named and must be filled. The first is for the page requested.
    Load,
    /// A prefetch found its first page resident.
    Needless,
    Blocked(Obstacle<'c>),
}

impl<'c, 'm, K: Kit> Transaction<'_, 'c, 'm, K> {
    /// Takes a request one step further. `None` asks for another turn after the shootdown.
    #[inline]
    pub fn serve(
        &mut self,
        miss: &mut Miss,
        run: &mut Run<'c, 'm, K>,
    ) -> Option<MissStep<'c, 'm, K>> {
        match self.view.engine.table.find(miss.request.page) {
            Some(frame) => self.hold_resident(frame, miss),
            None => self.start_load(miss, run),
        }
    }

    #[inline(never)]
    fn hold_resident(&mut self, frame: usize, miss: &Miss) -> Option<MissStep<'c, 'm, K>> {
        let engine = self.view.engine;
        let word = &engine.frame(frame).state;
        let blocked = |wait| Some(MissStep::Blocked(Obstacle::Wait(wait)));
        match miss.access {
            Access::Prefetch(_) => return Some(MissStep::Needless),
            _ if self.view.is_unsettled(frame) => return blocked(Wait::Pause),
            Access::MapReadable | Access::MapWritable => {}
            // A slice must not change under its holder, so programs lose their right to write.
            _ if word.peek().contains(State::MAPPED_WRITABLE) => {
                self.view.revoke(frame, Revoke::Writing);
                return None;
            }
            _ => {}
        }
        let hold = if miss.access.is_exclusive() {
            word.try_take(State::EXCLUSIVE, |_| true).ok().map(|_| Hold::exclusive(engine, frame))
        } else {
            let obstacles = if miss.access == Access::Read { UNREADABLE } else { State::EXCLUSIVE };
            word.try_pin(obstacles).map(|_| Hold::shared(engine, frame))
        };
        let Some(hold) = hold else {
            let has_too_many_pins = word.peek().contains(State::PINS);
            return blocked(if has_too_many_pins { Wait::Pause } else { engine.await_word(word) });
        };
        // If the policy panics, the hold must not be dropped under the lock: it may wake or lock.
        let hold = core::mem::ManuallyDrop::new(hold);
        self.view.books.stats.hits += 1;
        self.use_page(frame, &miss.request);
        Some(MissStep::Found(core::mem::ManuallyDrop::into_inner(hold)))
    }

    #[inline]
    fn start_load(
        &mut self,
        miss: &mut Miss,
        run: &mut Run<'c, 'm, K>,
    ) -> Option<MissStep<'c, 'm, K>> {
        let request = miss.request;
        let is_prefetch = matches!(miss.access, Access::Prefetch(_));
        let wanted = 1 + self.followers(miss);
        let demand = Demand {
            incoming: (!is_prefetch).then_some(request.page),
            ahead: wanted - usize::from(!is_prefetch),
            optional: is_prefetch,
            spare_spent: self.spent_to_spare(miss),
        };
        match self.reclaim(wanted, demand, &mut miss.search, run) {
            Reclaimed::Enough => {}
            Reclaimed::AfterShootdown => {
                miss.detours += 1;
                return None;
            }
            // Reading ahead is not worth a wait.
            Reclaimed::Blocked(Obstacle::Wait(_) | Obstacle::Exhausted)
                if self.residents.count(Place::Free) > 0 => {}
            Reclaimed::Blocked(obstacle) => {
                miss.detours += 1;
                return Some(MissStep::Blocked(obstacle));
            }
        }
        run.begin_load(request.page);
        while run.len() < wanted
            && let Some(frame) = self.residents.take(Place::Free)
        {
            let page = PageId { index: request.page.index + run.len() as u64, ..request.page };
            let is_ahead = is_prefetch || run.len() > 0;
            self.name(frame, page, is_ahead || request.hints.contains(Hints::USE_ONCE));
            if is_ahead {
                self.view.books.stats.read_ahead += 1;
                self.residents.put(frame, Place::Ahead);
            } else {
                self.view.count_miss();
                self.residents.admit(frame, &request, &mut self.view);
            }
            run.push(frame);
        }
        if miss.access != Access::Overwrite {
            let books = &mut *self.view.books;
            books.stats.reads += 1;
            books.stats.pages_read += run.len() as u64;
            if !is_prefetch && books.settings.read_ahead != 0 {
                books.read_ahead.note_read(&request, run.len());
            }
        }
        Some(MissStep::Load)
    }

    /// How many pages can be read ahead at once without evicting each other.
    pub fn room_to_prefetch(&self) -> usize {
        self.residents.count(Place::Free).max(self.residents.room_ahead())
    }

    #[inline]
    fn name(&mut self, frame: usize, page: PageId, is_apart: bool) {
        let mut state = self.view.state(frame) | State::NAMED | State::LOADING;
        state.set(State::APART, is_apart);
        self.view.engine.frame(frame).state.reset(state);
        self.view.engine.table.insert(frame, page);
    }

    /// How many pages to read after the one requested, in the same request.
    #[inline]
    fn followers(&self, miss: &Miss) -> usize {
        let books = &*self.view.books;
        let wished = match miss.access {
            Access::Prefetch(pages) => pages - 1,
            Access::Overwrite => 0,
            _ if books.settings.read_ahead == 0 => 0,
            // Half the room, so that two streams do not evict each other's windows.
            _ => (books.read_ahead.window(&miss.request) - 1)
                .min(books.settings.read_ahead)
                .min(self.residents.room_ahead() / 2),
        };
        if wished == 0 || miss.search.failures > 0 || miss.detours > 2 * wished {
            return 0;
        }
        let most = (wished.min(miss.search.max_run - 1) as u64).min(miss.pages_after) as usize;
        let is_absent = |distance: &usize| {
            let page = miss.request.page.after(*distance);
            page.is_some_and(|page| self.view.engine.table.find(page).is_none())
        };
        (1..=most).take_while(is_absent).count()
    }

    /// A stream of use-once writes keeps a run's worth of pages, so that they are written together.
    fn spent_to_spare(&self, miss: &Miss) -> usize {
        let is_streaming =
            miss.request.hints.contains(Hints::USE_ONCE) && miss.access.is_exclusive();
        if is_streaming && miss.detours == 0 {
            (miss.search.max_run - 1).min(self.residents.room_ahead())
        } else {
            0
        }
    }
}
