//! Stocks of free frames, for CPUs whose misses contend for the lock.
//!
//! Such a CPU takes many victims in one turn, and keeps their frames in its stock. It then names pages
//! in them under only the stock's lock and a bucket's, and the parts hear of those at its next turn.
//! A CPU that meets no contention has no stock, so one thread's choices stay exact.
//!
//! These locks are only ever tried, so their order does not matter.

use crate::atomics::{AtomicU8, IS_MODELLED, Lock, Padded, Relaxed};
use crate::cache_line::prefetch_to_write;
use crate::engine::tuning::IS_COMPACT;
use crate::frame::{Bucket, Flags, Pool};
use crate::request::RequestOptions;
use crate::{Arena, Footprint, Layout, PageId};

/// The most frames in a stock.
pub(crate) const BATCH: usize = match (IS_MODELLED, IS_COMPACT) {
    (true, _) => 2,
    (false, true) => 0,
    (false, false) => 32,
};
/// All stocks together hold at most one frame in this many.
const DIVISOR: usize = if IS_MODELLED { 1 } else { 8 };
/// Each time that a CPU finds the lock taken doubles the refills that its stock has left, up to this many.
const HEAT: u8 = if IS_MODELLED { 3 } else { 32 };
/// A refill takes this many frames for each that is left. Frames in stock cost hits, so a CPU that meets the
/// lock only now and then takes few.
const FRAMES_PER_HEAT: usize = 3;

/// What a stock's own lock guards.
#[derive(Default)]
pub(crate) struct Shelf {
    /// Only an open stock gives out frames.
    pub is_open: bool,
    /// Whether its free frames count as loading.
    pub is_counted: bool,
    pub free: heapless::Vec<u32, BATCH>,
    /// The frames whose pages are in the table, and that no part has heard of.
    pub named: heapless::Vec<(u32, RequestOptions), BATCH>,
}

pub(crate) enum FromStock {
    Frame {
        frame: u32,
        is_counted: bool,
    },
    Empty,
    /// The page is there, or somebody has a lock that we need.
    Blocked,
}

/// One CPU's stock. Its CPU uses it without the cache's lock.
pub(crate) struct Stock {
    pub shelf: Lock<Shelf>,
    /// The refills that are left. `Relaxed`: it is advice.
    heat: AtomicU8,
}

impl Stock {
    const fn count(layout: &Layout) -> usize {
        let cpus = layout.cpu_lines();
        let stocks = if cpus > u64::BITS as usize { u64::BITS as usize } else { cpus };
        let is_small = layout.total_frames() / (stocks * DIVISOR) < 2;
        if BATCH == 0 || cpus == 1 || is_small { 0 } else { stocks }
    }

    pub const fn footprint(layout: &Layout) -> Footprint {
        Footprint::array::<Padded<Self>>(Self::count(layout))
    }

    /// A power of two of them, or none.
    pub fn for_cpus<'m>(layout: &Layout, arena: &mut Arena<'m>) -> &'m [Padded<Self>] {
        // A model has too few preemptions to spend any on warming up.
        let heat = if IS_MODELLED { HEAT } else { 0 };
        let new =
            |_| Padded(Self { shelf: Lock::new(Shelf::default()), heat: AtomicU8::new(heat) });
        arena.table(Self::count(layout), new)
    }

    /// The frames that it may hold, as one of this many stocks.
    pub fn share(&self, capacity: usize, stocks: usize) -> usize {
        (capacity / (stocks * DIVISOR))
            .min(FRAMES_PER_HEAT * usize::from(self.heat.load(Relaxed)))
            .clamp(0, BATCH)
    }

    #[inline]
    pub fn is_in_use(&self) -> bool {
        self.heat.load(Relaxed) != 0
    }

    pub fn note_contention(&self) {
        self.heat.store((2 * self.heat.load(Relaxed) + 2).min(HEAT), Relaxed);
    }

    /// Counts a refill, and says whether there is to be one.
    pub fn cool(&self) -> bool {
        self.heat.store(self.heat.load(Relaxed).saturating_sub(1), Relaxed);
        self.is_in_use()
    }

    pub fn stop_using(&self) {
        self.heat.store(0, Relaxed);
    }

    /// Puts a page in the table, in one of the stock's frames, to be loaded.
    #[inline]
    pub fn try_name<'m>(
        &self,
        pool: &Pool<'m>,
        bucket: Bucket<'m>,
        (page, options): (PageId, RequestOptions),
        disk: u8,
    ) -> FromStock {
        let name = |shelf: &mut Shelf| {
            let Some(&frame) = shelf.free.last().filter(|_| shelf.is_open) else {
                return FromStock::Empty;
            };
            let Some(_lock) = bucket.try_lock().filter(|_| bucket.find(page).is_none()) else {
                return FromStock::Blocked;
            };
            shelf.free.pop();
            prefetch_to_write(pool.frame(frame as usize).memory());
            let _ = shelf.named.push((frame, options));
            pool.name(
                (frame as usize, pool.frame(frame as usize)),
                bucket,
                (page, disk),
                Flags::empty(),
            );
            FromStock::Frame { frame, is_counted: shelf.is_counted }
        };
        self.shelf.try_with(name).unwrap_or(FromStock::Blocked)
    }
}

/// What the cache's lock guards of the stocks. Each set has a bit for each.
#[derive(Default)]
pub(crate) struct Stocks {
    open: u64,
    /// Those that may have free frames.
    stocked: u64,
    /// Whether a turn has failed to close them all. None opens until one succeeds.
    is_closing: bool,
}

fn members(set: u64) -> impl Iterator<Item = usize> {
    let without_lowest = |&set: &u64| Some(set & set.checked_sub(1)?);
    let sets = core::iter::successors(Some(set), without_lowest).take_while(|&set| set != 0);
    sets.map(|set| set.trailing_zeros() as usize)
}

impl Stocks {
    #[inline]
    pub fn are_closed(&self) -> bool {
        BATCH == 0 || self.open == 0
    }

    pub fn may_open(&self) -> bool {
        !self.is_closing
    }

    pub fn open(&self) -> impl Iterator<Item = usize> + use<> {
        members(if BATCH == 0 { 0 } else { self.open })
    }

    pub fn stocked(&self) -> impl Iterator<Item = usize> + use<> {
        members(if BATCH == 0 { 0 } else { self.stocked })
    }

    /// Takes in how a stock stands, after a turn has had it.
    pub fn note(&mut self, stock: usize, shelf: &Shelf) {
        self.open = self.open & !(1 << stock) | u64::from(shelf.is_open) << stock;
        self.stocked = self.stocked & !(1 << stock) | u64::from(!shelf.free.is_empty()) << stock;
        self.is_closing &= self.open != 0;
    }

    /// Ends an attempt to close them all, and says whether it succeeded.
    pub fn end_closing(&mut self) -> bool {
        self.is_closing = self.open != 0;
        !self.is_closing
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ObjectId;

    #[test]
    fn an_open_stock_names_each_absent_page_once() {
        let (pool, mut arena) = Pool::for_test(2);
        let stock = &Stock::for_cpus(&Layout::new(64).cpus(2), &mut arena)[1].0;
        let page = PageId::new(ObjectId(9), 0);
        let name =
            || stock.try_name(pool, pool.table.bucket(page), (page, RequestOptions::default()), 1);
        (0..2).for_each(|frame| pool.unname(frame));
        stock.shelf.try_with(|shelf| shelf.free.extend([0, 1]));
        assert!(matches!(name(), FromStock::Empty));
        stock.shelf.try_with(|shelf| shelf.is_open = true);
        assert!(matches!(
            [name(), name()],
            [FromStock::Frame { frame: 1, .. }, FromStock::Blocked]
        ));

        let mut stocks = Stocks::default();
        stock.shelf.try_with(|shelf| stocks.note(1, shelf));
        assert!(stocks.open().eq([1]) && !stocks.end_closing() && !stocks.may_open());
        stocks.note(1, &Shelf::default());
        assert!(stocks.are_closed() && stocks.may_open() && stocks.stocked().next().is_none());
    }
}
