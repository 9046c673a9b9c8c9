//! Running an operation: its turns of the lock, up to each step that only an executor can take.

use super::call::{Call, Operation, Step};
use super::claim::Claim;
use super::lock::{Engine, Need};
use super::miss;
use super::ops::{Fetch, retire};
use super::parts::{Access, Kind, Sleep, Source};
use super::tuning::MAX_RUN;
use super::turn::{Config, Turn};
use crate::Hints;

/// Enough spins to outlast another CPU's turn of the lock.
const LOCK_ATTEMPTS: usize = 256;

/// Dropping it rolls back: its transfer is retired as it stands, and its place in any queue passes on.
pub(crate) struct Runner<'c, 'm, C: Config> {
    engine: &'c Engine<'m, C>,
    pub call: Call,
    /// Whether it has started a transfer that the hardware has yet to hear of.
    owes_kick: bool,
}

impl<'c, 'm, C: Config> Runner<'c, 'm, C> {
    #[inline]
    pub fn new(engine: &'c Engine<'m, C>, hints: Hints) -> Self {
        let stays_inline = hints.contains(Hints::NESTED);
        let call = Call { hints, max_run: MAX_RUN as u8, stays_inline, ..Call::default() };
        Self { engine, call, owes_kick: false }
    }

    /// Takes turns of the lock until the caller has something to do. It is never `Step::Again`.
    pub fn advance(&mut self, operation: &mut dyn Operation<'m, C>) -> Step {
        let mut step = Step::Again;
        self.engine.run_turns(Need::Table, &mut |turn| {
            step = take_turn(turn, &mut self.call, operation);
            step != Step::Again
        });
        step
    }

    /// Runs an operation that is to do no I/O. It spins for the lock only briefly, since the caller may
    /// have interrupted the holder.
    pub fn try_briefly(engine: &'c Engine<'m, C>, operation: &mut dyn Operation<'m, C>) {
        let (mut call, mut step) = (Call { hints: Hints::NO_WAIT, ..Call::default() }, Step::Again);
        // Turns count too: the caller may have interrupted a CPU that is at work in its stock.
        for _ in 0..LOCK_ATTEMPTS {
            engine.run_turns(Need::TableNow, &mut |turn| {
                step = take_turn(turn, &mut call, operation);
                true
            });
            if step != Step::Again {
                return;
            }
            crate::atomics::spin_loop();
        }
    }

    /// Whether the step is a transfer to offer to the queue. If not, the hardware hears of those before.
    #[inline]
    pub fn is_for_queue(&mut self, step: Step) -> bool {
        let Some(port) = self.engine.port.get() else { return false };
        let is_for_queue = step == Step::Transfer && self.call.transfer.tag.is_some();
        // Another call may have started what this one waits for, and have called us.
        if !is_for_queue && (core::mem::take(&mut self.owes_kick) || step == Step::Sleep) {
            port.queue.kick();
        }
        is_for_queue
    }

    /// Offers the call's transfer to the queue. `size` is its object's. With `false` the caller carries it out.
    #[inline(never)]
    pub fn try_start(&mut self, size: u64) -> bool {
        let (pool, record) = (&self.engine.pool, &mut self.call.transfer);
        let (Some(port), Some(tag)) = (self.engine.port.get(), record.tag) else { return false };
        let (tag, kind) = (&port.tags[usize::from(tag)], record.kind);
        if kind == Kind::Read && record.fit::<()>(pool, size).is_err() {
            return false;
        }
        // SAFETY: the turn that tagged the record gave us the tag. The record has the right to each frame that
        // `lend` asks for, and its copy under the lock keeps that until the tag is posted.
        let transfer = unsafe {
            tag.with_order(|order| {
                (order.first, order.disk) = (record.page_at(0), record.disk);
                (order.is_write, order.size) = (kind != Kind::Read, size);
                order.pages.clear();
                order.pages.extend(record.memory(pool));
            });
            tag.lend()
        };
        // First, so that nothing is rolled back if the queue keeps the transfer and then panics.
        record.kind = Kind::None;
        self.owes_kick = true;
        let offered = transfer.identity();
        match port.queue.start(transfer) {
            Err(declined) if declined.identity() == offered => {
                record.kind = kind;
                self.is_for_queue(Step::Done);
                return false;
            }
            Err(another) => another.complete(Err(())),
            Ok(()) => {}
        }
        self.call.pages_started += if kind == Kind::Read { 0 } else { record.len() };
        record.tag = None;
        true
    }

    /// Whether to pause where `Step::Sleep` was asked for, because only polling ends queued transfers.
    #[inline]
    pub fn must_poll(&self, step: Step) -> bool {
        (step == Step::Pause || self.sleep().may_be_for_queue()) && self.engine.poll_queue()
    }

    /// What to sleep on, after `Step::Sleep`.
    pub fn sleep(&self) -> Sleep<'c> {
        self.call.waiter.sleep(&self.engine.pool)
    }

    /// The pauses before this one, after `Step::Pause`.
    pub fn count_pause(&mut self) -> u32 {
        self.call.waiter.count_pause()
    }

    /// Ends a fetch, whose read has been carried out if it has one, and sets the `claim`. It returns how many pages
    /// that brought from the one requested on, without those that were only guessed at. `None` means that
    /// the page was discarded meanwhile, and must be fetched again.
    #[inline(never)]
    pub fn end_fetch(
        &mut self,
        fetch: &mut Fetch,
        claim: &mut Option<Claim<'c, 'm, C>>,
    ) -> Option<u8> {
        let read = &mut self.call.transfer;
        if read.kind != Kind::Read {
            *claim = fetch.granted.take().map(|grant| Claim::new(self.engine, grant));
            return Some(fetch.queued);
        }
        let loaded = if read.source == Source::Zeros { 0 } else { read.next().end - read.wanted() };
        *claim = miss::finish_read((self.engine, &self.engine.pool), read);
        match read.access {
            Access::Prefetch => Some(loaded as u8),
            _ => claim.is_some().then_some(read.demanded.min(loaded as u8)),
        }
    }
}

#[inline]
fn take_turn<'m, C: Config>(
    turn: &mut Turn<'_, 'm, C>,
    call: &mut Call,
    operation: &mut dyn Operation<'m, C>,
) -> Step {
    // In the same turn, so that nobody else gets a frame that this call has cleaned.
    if call.transfer.kind != Kind::None {
        let Some(outcome) = retire::retire(turn, &mut call.transfer) else { return Step::Again };
        call.pages_written += usize::from(outcome.pages_written);
        call.failures = call.failures.saturating_add(outcome.has_failed.into());
    }
    let step = match operation.advance(turn, call) {
        Step::Sleep | Step::Pause if call.hints.contains(Hints::NO_WAIT) => Step::Fail,
        step => step,
    };
    // It gives up the places that it has no use for during that step.
    if !matches!(step, Step::Again | Step::Sleep) {
        turn.state.waits.leave_frame(turn.pool, &mut call.waiter);
    }
    if !matches!(step, Step::Again | Step::Pause) {
        turn.state.waits.leave_starved(&mut call.waiter);
    }
    step
}

struct GiveUp;

impl<C: Config> Operation<'_, C> for GiveUp {
    fn advance(&mut self, _: &mut Turn<C>, _: &mut Call) -> Step {
        Step::Fail
    }
}

impl<C: Config> Drop for Runner<'_, '_, C> {
    #[inline]
    fn drop(&mut self) {
        if self.call.transfer.kind != Kind::None || self.call.waiter.is_queued() {
            self.advance(&mut GiveUp);
        }
    }
}
