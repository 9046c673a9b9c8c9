//! Between written and durable (rule 5).
//!
//! A device may lose, in a failed flush, every write since its last good one. So each frame keeps
//! the *epoch* in which it was written, and each flush starts a new epoch. After a failure the
//! unflushed pages still cached become dirty again, and the ledger knows those that were evicted.

use core::mem::ManuallyDrop;
use core::ops::RangeInclusive;

use super::ledger::Ledger;
use super::{Engine, Kit, Transaction, Verdict, Wait, WriteCursor};
use crate::frame::State;
use crate::{Arena, ConfigError, Footprint, PageId};

const NEVER: u32 = 0;

pub(super) struct Durability<'m> {
    written_in: &'m mut [u32],
    /// When it wraps, a long-flushed page may count as unflushed for one epoch. That is safe.
    epoch: u32,
    /// The epoch that the flush in flight covers.
    flushing: u32,
    has_new_writes: bool,
    pub ledger: Ledger<'m>,
}

impl<'m> Durability<'m> {
    pub const FOOTPRINT: Footprint = Footprint::slice::<u32>();

    pub const fn ledger_footprint(frames: usize) -> Footprint {
        Ledger::footprint(frames)
    }

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        Ok(Self {
            written_in: arena.slice(frames, |_| NEVER)?,
            epoch: NEVER + 1,
            flushing: NEVER,
            has_new_writes: false,
            ledger: Ledger::new(frames, arena)?,
        })
    }

    pub fn note_write(&mut self, frame: usize) {
        self.written_in[frame] = self.epoch;
        self.has_new_writes = true;
    }

    #[inline]
    pub fn forget(&mut self, frame: usize) {
        self.written_in[frame] = NEVER;
    }

    #[inline]
    fn is_unflushed(&self, frame: usize) -> bool {
        let epoch = self.written_in[frame];
        epoch != NEVER && (epoch == self.epoch || epoch == self.flushing)
    }

    /// Whether `note_eviction` would agree.
    pub fn may_evict(&self, frame: usize, page: PageId) -> bool {
        !self.is_unflushed(frame)
            || self.ledger.can_expose(page, self.written_in[frame] == self.epoch)
    }

    /// Records that a clean page is leaving. `false` means that it must be flushed first.
    #[inline]
    pub fn note_eviction(&mut self, frame: usize, page: PageId) -> bool {
        !self.is_unflushed(frame) || self.ledger.expose(page, self.written_in[frame] == self.epoch)
    }
}

pub(crate) enum FlushStep<'c, 'm, K: Kit> {
    Flush(Flush<'c, 'm, K>),
    Wait(Wait<'c>),
    /// Nothing has been written since the last flush began, and that one is over.
    Needless,
}

/// The right to flush, which one caller has at a time. Dropping it counts as a failure, because
/// the device's answer is then unknown.
pub(crate) struct Flush<'c, 'm, K: Kit>(&'c Engine<'m, K>);

impl<K: Kit> Flush<'_, '_, K> {
    pub fn succeed(self) {
        ManuallyDrop::new(self).0.end_flush(true);
    }
}

impl<K: Kit> Drop for Flush<'_, '_, K> {
    fn drop(&mut self) {
        self.0.end_flush(false);
    }
}

impl<'m, K: Kit> Engine<'m, K> {
    pub fn begin_flush(&self) -> FlushStep<'_, 'm, K> {
        let gate = &self.busy.0.flush_gate;
        let begun = self.locked(|transaction| {
            let durability = &mut transaction.view.books.durability;
            if gate.peek().contains(State::EXCLUSIVE) {
                return Err(self.await_word(gate));
            }
            if !core::mem::take(&mut durability.has_new_writes) {
                return Ok(false);
            }
            gate.insert(State::EXCLUSIVE);
            durability.flushing = durability.epoch;
            durability.epoch = durability.epoch.checked_add(1).unwrap_or(NEVER + 1);
            durability.ledger.begin_flush();
            Ok(true)
        });
        match begun {
            Ok(true) => FlushStep::Flush(Flush(self)),
            Ok(false) => FlushStep::Needless,
            Err(wait) => FlushStep::Wait(wait),
        }
    }

    #[inline(never)]
    fn end_flush(&self, has_succeeded: bool) {
        let gate = &self.busy.0.flush_gate;
        let before = self.locked(|transaction| {
            transaction.view.books.stats.flushes += 1;
            transaction.view.books.durability.ledger.end_flush(has_succeeded);
            if !has_succeeded {
                transaction.redirty_unflushed();
            }
            transaction.view.books.durability.flushing = NEVER;
            gate.remove(State::EXCLUSIVE | State::WAITERS)
        });
        self.wake_if_awaited(gate, before);
    }

    /// What a `sync` of `pages` must report beside its own errors, once it has flushed.
    pub fn verdict(&self, pages: &RangeInclusive<PageId>, cursor: &WriteCursor) -> Verdict {
        self.locked(|transaction| {
            let books = &mut *transaction.view.books;
            match books.durability.ledger.report(pages) {
                // That flush made pages dirty again, perhaps behind the cursor.
                Verdict::Sound if cursor.flush_errors != Some(books.stats.flush_errors) => {
                    Verdict::Failed(None)
                }
                verdict => verdict,
            }
        })
    }
}

impl<K: Kit> Transaction<'_, '_, '_, K> {
    /// The one step under the lock that visits every frame. Only a failing device causes it.
    fn redirty_unflushed(&mut self) {
        self.view.books.stats.flush_errors += 1;
        for (number, frame) in self.view.engine.table.frames.iter().enumerate() {
            let durability = &mut self.view.books.durability;
            if durability.is_unflushed(number) {
                durability.forget(number);
                durability.ledger.note_failure(frame.page());
                frame.state.insert(State::DIRTY);
                self.view.file_dirty(number);
            }
        }
    }
}
