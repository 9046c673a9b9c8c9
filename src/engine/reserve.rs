//! Batches, for CPUs whose misses contend for the lock.
//!
//! Such a CPU takes many victims in one turn, and keeps their frames in its *reserve*. It then loads
//! pages into them under only the reserve's lock and a bucket's, and tells the policy at its next
//! turn. A CPU that meets no contention has no reserve, so one thread's choices stay exact.
//!
//! Any turn that uses the table first *closes* every reserve, and takes in the pages loaded so far.
//! So no other part of the engine ever meets a page that is in the table and nowhere else.
//!
//! These locks are only ever tried, so their order does not matter.

use super::place::Place;
use super::read_ahead::Window;
use super::turn::Table;
use super::victim::Demand;
use super::{Access, Config, Engine, IS_COMPACT, Turn};
use crate::atomics::{AtomicU8, IS_MODELLED, Lock, Padded, Relaxed};
use crate::cache_line::prefetch_to_write;
use crate::frame::Flags;
use crate::platform::Platform;
use crate::request::RequestOptions;
use crate::{Arena, ConfigError, Hints, Request};

/// The most victims in one turn.
const BATCH: usize = if IS_MODELLED {
    2
} else if IS_COMPACT {
    0
} else {
    32
};
/// All reserves together hold at most one frame in this many.
const DIVISOR: usize = if IS_MODELLED { 1 } else { 8 };
/// A CPU goes on batching for this many turns after it last found the lock taken.
const HEAT: u8 = if IS_MODELLED { 3 } else { 16 };

/// The reserves of a cache with this many CPUs and frames.
pub(super) const fn count(cpus: usize, frames: usize) -> usize {
    let reserves = if cpus > u64::BITS as usize { u64::BITS as usize } else { cpus };
    if BATCH == 0 || cpus == 1 || frames / (reserves * DIVISOR) < 2 { 0 } else { reserves }
}

#[derive(Default)]
struct Stock {
    is_open: bool,
    free: heapless::Vec<u32, BATCH>,
    /// The frames whose pages are in the table, and that nothing else has heard of.
    loaded: heapless::Vec<(u32, RequestOptions), BATCH>,
}

pub(super) struct Reserve {
    stock: Lock<Stock>,
    /// The turns for which its CPU goes on batching. It is advice, so `Relaxed` with no partner.
    heat: AtomicU8,
}

impl Reserve {
    #[inline(never)]
    pub fn table<'m>(
        len: usize,
        arena: &mut Arena<'m>,
    ) -> Result<&'m mut [Padded<Self>], ConfigError> {
        // A model has too few preemptions to spend any on warming up.
        let heat = if IS_MODELLED { HEAT } else { 0 };
        arena.slice(len, |_| {
            Padded(Self { stock: Lock::new(Stock::default()), heat: AtomicU8::new(heat) })
        })
    }
}

/// What the cache's lock guards of them. Each set has a bit for each reserve.
#[derive(Default)]
pub(super) struct Reserves {
    open: u64,
    /// Those that may have free frames.
    stocked: u64,
    /// Whether a turn has failed to close them all. None opens until one succeeds.
    is_closing: bool,
}

pub(super) enum FromReserve {
    Frame(usize),
    Empty,
    /// The page is there, or somebody has a lock that we need.
    Blocked,
}

fn members(set: u64) -> impl Iterator<Item = usize> {
    let without_lowest = |&set: &u64| Some(set & set.checked_sub(1)?);
    let sets = core::iter::successors(Some(set), without_lowest).take_while(|&set| set != 0);
    sets.map(|set| set.trailing_zeros() as usize)
}

impl<C: Config> Engine<'_, C> {
    /// The reserve that may serve this miss.
    #[inline(always)]
    pub(super) fn reserve_for(&self, request: &Request, access: Access) -> Option<usize> {
        let is_plain =
            access == Access::Read && (request.hints - Hints::RANDOM - Hints::NO_WAIT).is_empty();
        (BATCH != 0 && is_plain && !self.reserves.is_empty())
            .then(|| self.cpu_line() & (self.reserves.len() - 1))
    }

    #[inline(always)]
    pub(super) fn is_batching(&self, line: usize) -> bool {
        self.reserves[line].0.heat.load(Relaxed) != 0
    }

    pub(super) fn note_contention(&self, line: usize) {
        self.reserves[line].0.heat.store(HEAT, Relaxed);
    }

    /// Waits until a closing that failed may succeed.
    pub(super) fn await_reserves(&self, mut relax: impl FnMut()) {
        for reserve in self.reserves.iter().filter(|_| BATCH != 0) {
            reserve.0.stock.await_release(&mut relax);
        }
    }

    #[inline]
    pub(super) fn load_from_reserve(&self, line: usize, request: &Request) -> FromReserve {
        let (page, bucket) = (request.page, self.table.bucket(request.page));
        let load = |stock: &mut Stock| {
            let Some(&frame) = stock.free.last().filter(|_| stock.is_open) else {
                return FromReserve::Empty;
            };
            let Some(_lock) = bucket.try_lock().filter(|_| bucket.find(page).is_none()) else {
                return FromReserve::Blocked;
            };
            stock.free.pop();
            prefetch_to_write(self.frame(frame as usize).memory());
            let _ = stock.loaded.push((frame, request.options()));
            self.references[frame as usize].store(0, Relaxed);
            self.name(frame as usize, bucket, page, Flags::empty());
            FromReserve::Frame(frame as usize)
        };
        self.platform
            .critical(|| self.reserves[line].0.stock.try_with(load))
            .unwrap_or(FromReserve::Blocked)
    }

    /// `false` means that the cache's lock was taken.
    #[inline(never)]
    pub(super) fn try_refill(&self, line: usize) -> bool {
        let stock = &self.reserves[line].0.stock;
        self.try_locked(Table::NotNeeded, |turn| stock.try_with(|stock| turn.refill(line, stock)))
            .is_some()
    }
}

impl<C: Config> Turn<'_, '_, '_, C> {
    /// Opens a reserve with frames in it, or else ends its CPU's batching.
    fn refill(&mut self, line: usize, stock: &mut Stock) {
        let reserve = &self.engine.reserves[line].0;
        self.admit_loaded(stock);
        let heat = reserve.heat.load(Relaxed).saturating_sub(stock.free.is_empty().into());
        let may_open = heat != 0
            && self.is_calm()
            && !self.state.reserves.is_closing
            && self.state.streams.is_quiet();
        if !may_open {
            self.give_back(stock);
        } else if stock.free.is_empty() {
            let share = self.capacity() / (self.engine.reserves.len() * DIVISOR);
            let batch = self.room_to_load(2 * share.min(stock.free.capacity())) / 2;
            self.stock_up(&mut stock.free, batch);
            self.state.loads.begun = self.state.loads.begun.wrapping_add(stock.free.len());
        }
        stock.is_open = !stock.free.is_empty();
        reserve.heat.store(if stock.is_open { heat } else { 0 }, Relaxed);
        let reserves = &mut self.state.reserves;
        for set in [&mut reserves.open, &mut reserves.stocked] {
            *set = *set & !(1 << line) | u64::from(stock.is_open) << line;
        }
    }

    /// Takes up to `batch` frames that need no I/O. Other CPUs' caches hold their lines, so it chooses
    /// all the victims before it seizes any, and the lines travel together.
    fn stock_up(&mut self, frames: &mut heapless::Vec<u32, BATCH>, batch: usize) {
        self.revisit_some_parked();
        while frames.len() < batch
            && let Some(frame) = self.oldest(Place::Free)
        {
            self.move_to(frame, Place::Reserved);
            let _ = frames.push(frame as u32);
        }
        let (engine, mut victims) = (self.engine, heapless::Vec::<u32, BATCH>::new());
        self.search.is_tentative = true;
        while frames.len() + victims.len() < batch
            && let Some(victim) =
                self.choose_victim(Demand { is_optional: true, ..Demand::default() })
        {
            prefetch_to_write(engine.frame(victim));
            self.state.objects.prefetch(victim);
            let _ = victims.push(victim as u32);
        }
        self.search.is_tentative = false;
        let bucket_of = |victim: u32| engine.table.bucket(engine.frame(victim as usize).page());
        victims.iter().for_each(|&victim| bucket_of(victim).prefetch());
        for &number in &victims {
            let victim = number as usize;
            if !self.try_seize(victim) {
                self.move_to(victim, Place::Parked);
            } else if bucket_of(number)
                .try_lock()
                .is_some_and(|_lock| self.try_evict_inline(victim))
            {
                let _ = frames.push(number);
            } else {
                self.postpone_eviction(victim);
            }
        }
    }

    #[inline(never)]
    fn admit_loaded(&mut self, stock: &mut Stock) {
        for (frame, options) in stock.loaded.drain(..) {
            let frame = frame as usize;
            let request = options.request(self.page_in(frame));
            let stats = &mut self.state.stats;
            stats.misses += 1;
            stats.reads += 1;
            stats.pages_read += 1;
            self.state.objects.insert(&self.engine.table, frame);
            self.admit_late(frame, &request);
            self.note_read(&request, Window::default(), frame);
        }
    }

    fn give_back(&mut self, stock: &mut Stock) {
        while let Some(frame) = stock.free.pop() {
            self.state.loads.begun = self.state.loads.begun.wrapping_sub(1);
            self.move_to(frame as usize, Place::Free);
        }
    }

    /// Gives this turn the table to itself. `false` means that a CPU is at work in its reserve.
    #[inline(always)]
    pub(super) fn close_reserves(&mut self) -> bool {
        BATCH == 0
            || self.state.reserves.open == 0 && !self.state.reserves.is_closing
            || self.close_open_reserves()
    }

    #[cold]
    fn close_open_reserves(&mut self) -> bool {
        for line in members(self.state.reserves.open) {
            self.engine.reserves[line].0.stock.try_with(|stock| {
                stock.is_open = false;
                self.state.reserves.open &= !(1 << line);
                self.admit_loaded(stock);
            });
        }
        self.state.reserves.is_closing = self.state.reserves.open != 0;
        !self.state.reserves.is_closing
    }

    /// Frees the frames that CPUs have reserved, and says whether there may have been any.
    pub(super) fn empty_reserves(&mut self) -> bool {
        if BATCH == 0 {
            return false;
        }
        let stocked = self.state.reserves.stocked;
        for line in members(stocked) {
            self.engine.reserves[line].0.stock.try_with(|stock| {
                self.state.reserves.stocked &= !(1 << line);
                self.give_back(stock);
            });
        }
        stocked != 0
    }
}
