//! The straight path for the usual miss: one page, and a victim that is clean and unmapped.
//!
//! It takes one turn of the lock, or none if the CPU has a reserve. It leaves any other miss to
//! [`Fetch`](super::Fetch).

use super::fetch::loading_flags;
use super::place::Place;
use super::read_ahead::Window;
use super::reserve::FromReserve;
use super::turn::Table;
use super::victim::Demand;
use super::{Access, Config, Engine, Load, Turn};
use crate::cache_line::prefetch_to_write;
use crate::frame::Bucket;
use crate::frame::Flags;
use crate::{Hints, Request};

/// Why the straight path did not serve.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unusual {
    Request,
    /// The search has begun, and will find its victim first when it goes on.
    Victim,
}

impl<'m, C: Config> Engine<'m, C> {
    #[inline(always)]
    pub fn start_usual_load(
        &self,
        request: &Request,
        access: Access,
    ) -> Result<Load<'_, 'm, C, 1>, Unusual> {
        let mut reserve = self.reserve_for(request, access);
        let (mut has_refilled, mut attempt) = (false, 0);
        let frame = loop {
            if let Some(line) = reserve.filter(|&line| self.is_batching(line)) {
                match self.load_from_reserve(line, request) {
                    FromReserve::Frame(frame) => break frame,
                    FromReserve::Empty if !has_refilled => has_refilled = self.try_refill(line),
                    FromReserve::Empty | FromReserve::Blocked => reserve = None,
                }
                if has_refilled || reserve.is_none() {
                    continue;
                }
            } else if let Some(started) =
                self.try_locked(Table::Needed, |turn| turn.start_usual_load(request, access))
            {
                break started?;
            }
            reserve.inspect(|&line| self.note_contention(line));
            self.await_lock(&mut attempt);
        };
        let mut load = Load::new(self, request.page, access);
        load.push(None, frame);
        Ok(load)
    }
}

impl<'m, C: Config> Turn<'_, '_, 'm, C> {
    /// Whether no write that the policy asked for, and no starved call, comes before a new miss.
    #[inline(always)]
    pub(super) fn is_calm(&self) -> bool {
        self.state.write_queue.is_empty() && self.state.queues.starved.is_empty()
    }

    #[inline(always)]
    fn start_usual_load(&mut self, request: &Request, access: Access) -> Result<usize, Unusual> {
        let bucket = self.engine.table.bucket(request.page);
        let is_usual = self.is_calm()
            && !request.hints.intersects(Hints::NESTED | Hints::USE_ONCE)
            && !(access.is_exclusive() && self.writers_must_pay())
            && bucket.find(request.page).is_none()
            && self.room_to_load(1) > 0
            && self.read_ahead_window(request) == Window::default();
        if !is_usual {
            return Err(Unusual::Request);
        }
        let demand = Demand { incoming: Some(&request.page), ..Demand::default() };
        let frame = self.take_clean_frame(demand).ok_or(Unusual::Victim)?;
        self.count_load(access, 1, 1);
        self.begin_loading(frame, bucket, request);
        self.note_read(request, Window::default(), frame);
        Ok(frame)
    }

    /// A free frame or an evicted victim, which is then `Place::Reserved`.
    #[inline(always)]
    fn take_clean_frame(&mut self, demand: Demand) -> Option<usize> {
        self.revisit_some_parked();
        if let Some(frame) = self.oldest(Place::Free) {
            self.move_to(frame, Place::Reserved);
            return Some(frame);
        }
        let victim = self.choose_victim(demand)?;
        prefetch_to_write(self.engine.frame(victim).memory());
        let is_evicted = self.try_evict_inline(victim);
        if !is_evicted {
            self.postpone_eviction(victim);
        }
        is_evicted.then_some(victim)
    }

    /// Counts a load of `len` pages, of which `demanded` are misses.
    #[inline(always)]
    pub(super) fn count_load(&mut self, access: Access, len: usize, demanded: usize) {
        self.state.loads.begun = self.state.loads.begun.wrapping_add(len);
        let stats = &mut self.state.stats;
        stats.misses += demanded as u64;
        stats.read_ahead += (len - demanded) as u64;
        if access != Access::Overwrite {
            stats.reads += 1;
            stats.pages_read += len as u64;
        }
    }

    /// Gives the page that was asked for an empty frame, and its place.
    #[inline(always)]
    pub(super) fn begin_loading(&mut self, frame: usize, bucket: Bucket<'m>, request: &Request) {
        if request.hints.contains(Hints::USE_ONCE) {
            self.hash(frame, bucket, request.page, loading_flags(request) | Flags::UNADMITTED);
            self.move_to(frame, Place::Inactive);
        } else {
            self.hash(frame, bucket, request.page, loading_flags(request));
            self.admit(frame, request);
        }
    }
}
