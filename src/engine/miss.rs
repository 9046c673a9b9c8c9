//! The first turn of a miss, and the end of any read.

use super::claim::Claim;
use super::lock::{Batch, Engine};
use super::ops::{FetchOptions, fetch, load, stock};
use super::parts::{Access, BATCH, FromStock, Kind, Record, Stock};
use super::turn::Config;
use crate::frame::{Bucket, Flags};
use crate::platform::Platform;
use crate::{Hints, Request};

/// The read of one page that a first turn has begun. Dropping it forgets the page.
pub(crate) struct UsualLoad<'c, 'm, C: Config> {
    engine: &'c Engine<'m, C>,
    pub read: Record<1>,
}

impl<'c, 'm, C: Config> UsualLoad<'c, 'm, C> {
    /// It takes one turn of the lock, or none if the CPU has a stock.
    #[inline(always)]
    pub fn start(
        engine: &'c Engine<'m, C>,
        bucket: Bucket<'m>,
        (request, disk): (&Request, u8),
        access: Access,
    ) -> Result<Self, FetchOptions> {
        let is_plain =
            access == Access::Read && (request.hints - Hints::RANDOM - Hints::NO_WAIT).is_empty();
        let (mut attempt, mut batch) = (0, Batch::None);
        let started = loop {
            let stock = own_stock(engine).filter(|_| is_plain);
            if let Some((number, _)) = stock.filter(|(_, stock)| stock.is_in_use())
                && let Some(started) = from_stock(engine, number, bucket, (*request, disk))
            {
                break Ok(started);
            }
            let started = engine.try_turn(&mut batch, |turn| {
                stock::close_all(turn)
                    .then(|| fetch::first_turn(turn, bucket, (request, disk), access))
            });
            if let Some(Some(started)) = started {
                break started;
            }
            stock.inspect(|(_, stock)| stock.note_contention());
            engine.await_lock(&mut attempt);
        };
        while batch.is_flushed() {
            if engine.try_turn(&mut batch, |_| ()).is_none() {
                engine.await_lock(&mut attempt);
            }
        }
        let (frame, is_counted) = started?;
        let mut read = Record::default();
        read.begin(Kind::Read, disk, request.page, 0);
        read.push(frame);
        (read.access, read.demanded, read.is_counted) = (access, 1, is_counted);
        Ok(Self { engine, read })
    }

    /// Ends it, once its page is filled. `None` means that the page was discarded meanwhile.
    #[inline(always)]
    pub fn finish(mut self) -> Option<Claim<'c, 'm, C>> {
        finish_read(self.engine, &mut self.read)
    }
}

impl<C: Config> Drop for UsualLoad<'_, '_, C> {
    #[inline]
    fn drop(&mut self) {
        if self.read.kind != Kind::None {
            // A copy, so that the record itself can stay in registers.
            cancel(self.engine, self.read.clone());
        }
    }
}

#[cold]
fn cancel<C: Config>(engine: &Engine<'_, C>, mut read: Record<1>) {
    read.cancel_read();
    engine.locked(|turn| load::drop_unread(turn, &mut read));
}

/// Ends a read whose pages are filled, and claims the one that was asked for. `None` means that it was a
/// prefetch, or that the page was discarded meanwhile.
#[inline(always)]
pub(super) fn finish_read<'c, 'm, C: Config, const N: usize>(
    engine: &'c Engine<'m, C>,
    read: &mut Record<N>,
) -> Option<Claim<'c, 'm, C>> {
    if N > 1 && read.next().len() != read.len() {
        engine.locked(|turn| load::drop_unread(turn, read));
    }
    let (granted, wakes) = load::finish(&engine.pool, read);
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

/// Names the page in a frame from a stock, which it refills once if it must.
#[inline(never)]
fn from_stock<'m, C: Config>(
    engine: &Engine<'m, C>,
    number: usize,
    bucket: Bucket<'m>,
    (request, disk): (Request, u8),
) -> Option<(usize, bool)> {
    let (stock, mut has_refilled, mut attempt) = (&engine.stocks[number].0, false, 0);
    loop {
        match engine.platform.critical(|| stock.try_name(&engine.pool, bucket, &request, disk)) {
            FromStock::Frame { frame, is_counted } => return Some((frame as usize, is_counted)),
            FromStock::Empty if !has_refilled => {}
            FromStock::Empty | FromStock::Blocked => return None,
        }
        has_refilled = engine.try_locked(|turn| stock::refill(turn, number));
        if !has_refilled {
            stock.note_contention();
            engine.await_lock(&mut attempt);
        }
    }
}
