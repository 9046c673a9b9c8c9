//! The first turn of a miss, and the end of any read.

use core::mem::ManuallyDrop;

use super::claim::Claim;
use super::lock::{Batch, Engine};
use super::ops::{Blank, FetchOptions, first_turn, load, stock};
use super::parts::{Access, BATCH, FromStock, Kind, Record, Stock};
use super::turn::{Config, Turn};
use crate::atomics::Relaxed;
use crate::cache_line::cold_path;
use crate::frame::{Bucket, BucketHead, Flags, Pool};
use crate::platform::Platform;
use crate::request::RequestOptions;
use crate::{Hints, PageId, Request};

/// The read of one page that a first turn has begun. Dropping it forgets the page.
pub(crate) struct UsualLoad<'c, 'm, C: Config> {
    engine: &'c Engine<'m, C>,
    frame: usize,
    access: Access,
    is_counted: bool,
    /// Whether the device has failed it.
    pub has_failed: bool,
}

impl<'c, 'm, C: Config> UsualLoad<'c, 'm, C> {
    /// It takes one turn of the lock, or none if the CPU has a stock. If the lock is taken, it waits for that and asks
    /// to be called again: a loop here would cost the usual miss a tenth of its instructions in spills.
    #[inline(always)]
    pub fn start(
        engine: &'c Engine<'m, C>,
        (pool, bucket): (&Pool<'m>, Bucket<'m>),
        (request, disk): (&Request, u8),
        access: Access,
        rest: &mut FetchOptions,
    ) -> Option<Self> {
        let may_use_stock =
            access == Access::Read && (request.hints - Hints::RANDOM - Hints::NO_WAIT).is_empty();
        if may_use_stock && engine.is_contended.load(Relaxed) {
            cold_path();
            if let Some((frame, is_counted)) =
                from_stock(engine, bucket.head(), request.page, request.options(), disk)
            {
                return Some(Self { engine, frame, access, is_counted, has_failed: false });
            }
        }
        let mut batch = Batch::None;
        let started = engine.try_turn(
            &mut batch,
            #[inline(always)]
            |turn| {
                let turn = &mut Turn { pool, ..turn.reborrow() };
                if stock::close_all(turn) {
                    Some(first_turn(turn, bucket, (request, disk), access, rest))
                } else {
                    None
                }
            },
        );
        if batch.is_flushed() {
            settle(engine, &mut batch);
        }
        let Some(Some(started)) = started else {
            await_lock(engine, may_use_stock, 0);
            *rest = FetchOptions::before_first_turn();
            return None;
        };
        let (frame, is_counted) = started?;
        Some(Self { engine, frame, access, is_counted, has_failed: false })
    }

    /// Ends the load of a new page. `None` means that it was discarded meanwhile.
    #[inline(never)]
    pub fn claim_blank(
        engine: &'c Engine<'m, C>,
        Blank { frame, is_counted }: Blank,
    ) -> Option<Claim<'c, 'm, C>> {
        let load = Self {
            engine,
            frame: frame as usize,
            access: Access::Overwrite,
            is_counted,
            has_failed: false,
        };
        // This initialises a frame that has never been used.
        load.record(PageId::default()).targets(&engine.pool).for_each(drop);
        load.finish(&engine.pool)
    }

    /// Its record, for the executor to carry out. Nothing else sees that, so it can stay in registers.
    #[inline(always)]
    pub fn record(&self, page: PageId) -> Record<1> {
        let mut read = Record::default();
        read.begin(Kind::Read, 0, page, 0);
        read.push(self.frame);
        (read.access, read.demanded, read.is_counted) = (self.access, 1, self.is_counted);
        read
    }

    /// Ends it, once its page is filled. `None` means that the page was discarded meanwhile.
    #[inline(always)]
    pub fn finish(self, pool: &Pool) -> Option<Claim<'c, 'm, C>> {
        let load = ManuallyDrop::new(self);
        finish_read((load.engine, pool), &mut load.record(PageId::default()))
    }
}

impl<C: Config> Drop for UsualLoad<'_, '_, C> {
    #[inline]
    fn drop(&mut self) {
        cancel(self.engine, self.frame, self.access, self.is_counted, self.has_failed);
    }
}

#[cold]
#[inline(never)]
fn cancel<C: Config>(
    engine: &Engine<'_, C>,
    frame: usize,
    access: Access,
    is_counted: bool,
    has_failed: bool,
) {
    let mut read = ManuallyDrop::new(UsualLoad { engine, frame, access, is_counted, has_failed })
        .record(PageId::default());
    read.failures = has_failed.into();
    read.cancel_read();
    engine.locked(|turn| load::drop_unread(turn, &mut read));
}

/// Ends a read whose pages are filled, and claims the one that was asked for. `None` means that it was a
/// prefetch, or that the page was discarded meanwhile.
#[inline(always)]
pub(super) fn finish_read<'c, 'm, C: Config, const N: usize>(
    (engine, pool): (&'c Engine<'m, C>, &Pool),
    read: &mut Record<N>,
) -> Option<Claim<'c, 'm, C>> {
    if N > 1 && read.next().len() != read.len() {
        engine.locked(|turn| load::drop_unread(turn, read));
    }
    let (granted, wakes) = load::finish(pool, read);
    let claim = granted.map(|(grant, before)| (Claim::new(engine, grant), before));
    engine.wake(wakes);
    claim.and_then(|(claim, before)| before.contains(Flags::HASHED).then_some(claim))
}

#[inline]
fn own_stock<'m, C: Config>(engine: &Engine<'m, C>) -> Option<(usize, &'m Stock)> {
    let number = (BATCH != 0 && !engine.stocks.is_empty())
        .then(|| engine.platform.cpu() & (engine.stocks.len() - 1))?;
    Some((number, &engine.stocks.get(number)?.0))
}

#[inline(never)]
fn settle<'m, C: Config>(engine: &Engine<'m, C>, batch: &mut Batch<'m, C>) {
    let mut attempt = 0;
    while batch.is_flushed() {
        if engine.try_turn(batch, |_| ()).is_none() {
            engine.await_lock(false, &mut attempt);
        }
    }
}

/// Returns the attempts so far.
#[cold]
fn await_lock<C: Config>(engine: &Engine<'_, C>, may_use_stock: bool, mut attempt: u32) -> u32 {
    if let Some((_, stock)) = own_stock(engine).filter(|_| may_use_stock) {
        stock.note_contention();
        if !engine.is_contended.load(Relaxed) {
            engine.is_contended.store(true, Relaxed);
        }
    }
    engine.await_lock(true, &mut attempt);
    attempt
}

/// Names the page in a frame from the CPU's stock, which it refills once if it must.
#[inline(never)]
fn from_stock<'m, C: Config>(
    engine: &Engine<'m, C>,
    bucket: BucketHead<'m>,
    page: PageId,
    options: RequestOptions,
    disk: u8,
) -> Option<(usize, bool)> {
    let bucket = engine.pool.table.bucket_at(bucket);
    let (number, stock) = own_stock(engine).filter(|(_, stock)| stock.is_in_use())?;
    let (mut has_refilled, mut attempt) = (false, 0);
    loop {
        match engine
            .platform
            .critical(|| stock.try_name(&engine.pool, bucket, (page, options), disk))
        {
            FromStock::Frame { frame, is_counted } => return Some((frame as usize, is_counted)),
            FromStock::Empty if !has_refilled => {}
            FromStock::Empty | FromStock::Blocked => return None,
        }
        has_refilled = engine.try_locked(|turn| stock::refill(turn, number));
        if !has_refilled {
            attempt = await_lock(engine, true, attempt);
        }
    }
}
