//! A claim on one frame, on its way to becoming a guard, a pin or a mapping. And the end of a guard.

use core::mem::ManuallyDrop;
use core::ptr::NonNull;

use super::lock::Engine;
use super::ops::load::{Grant, Hold};
use super::ops::{catch_up, moves};
use super::parts::{MappingHooks, ZEROS};
use super::turn::Config;
use crate::frame::{
    Ending, Flags, GuardedCache, Notice, PagePin, PinKind, Pool, ReadGuard, Reader, WriteGuard,
};

/// Dropping it gives the frame back.
pub(crate) struct Claim<'c, 'm, C: Config> {
    engine: &'c Engine<'m, C>,
    grant: Grant,
}

impl<'c, 'm, C: Config> Claim<'c, 'm, C> {
    #[inline]
    pub fn new(engine: &'c Engine<'m, C>, grant: Grant) -> Self {
        Self { engine, grant }
    }

    #[inline]
    pub fn frame(&self) -> usize {
        self.grant.frame as usize
    }

    /// Whether the holder must wait for readers before it writes.
    pub fn has_readers(&self) -> bool {
        if self.grant.hold != Hold::Exclusive {
            return false;
        }
        let has_readers = self.engine.pool.has_readers(self.frame());
        if !has_readers {
            self.engine.pool.forget_slots(self.frame());
        }
        has_readers
    }

    pub fn into_pin(self) -> PagePin<'c> {
        let (engine, frame) = (self.engine, self.frame());
        let is_pinned = self.grant.hold == Hold::Pinned;
        let is_for_writing = (C::Mappings::CAN_MAP || !is_pinned)
            && engine.locked(|turn| {
                if !is_pinned {
                    moves::pin(turn, frame);
                }
                // A program's page that is pinned by its name may be a device's target.
                let (flags, page) = (turn.pool.flags(frame), turn.pool.page(frame));
                flags.contains(Flags::ANONYMOUS) && page != ZEROS
                    || flags.contains(Flags::EXCLUSIVE)
                        && C::Mappings::was_lent(&turn.state.spaces, frame, page)
            });
        if is_pinned {
            core::mem::forget(self);
        }
        PagePin::adopt(&engine.pool, frame, PinKind::Plain).for_writing(is_for_writing)
    }

    /// # Safety
    ///
    /// The claim was granted for `Access::Read`, `Access::ReadLoaded` or `Access::Peek`.
    #[inline]
    pub unsafe fn into_read_guard(self) -> ReadGuard<'m> {
        let pool = &self.engine.pool;
        // SAFETY: the caller's promise is the same.
        unsafe { self.into_read_guard_of(pool) }
    }

    /// # Safety
    ///
    /// As for `into_read_guard`, and `pool` is the engine's.
    #[inline]
    pub unsafe fn into_read_guard_of(self, pool: &Pool<'m>) -> ReadGuard<'m> {
        let frame = ManuallyDrop::new(self).frame();
        // SAFETY: those accesses take only a frame that is loaded, and that nobody can write.
        unsafe { ReadGuard::new(Reader::adopt(pool.frame(frame), None), pool.page_size) }
    }

    /// With `must_call`, `cache` hears of the guard's end even if the engine has no need to.
    ///
    /// # Safety
    ///
    /// The claim was granted for `Access::Write` or `Access::Overwrite`, or by `try_exclude`, and is
    /// known to have no readers. `cache` passes every call on to this engine.
    #[inline]
    pub unsafe fn into_write_guard(
        self,
        cache: &'c dyn GuardedCache,
        must_call: bool,
    ) -> WriteGuard<'c> {
        let Self { engine, grant } = *ManuallyDrop::new(self);
        let number = grant.frame as usize;
        // SAFETY: a claim is on one of the pool's frames.
        let frame = unsafe { engine.pool.table.frames.get_unchecked(number) };
        let ending = if grant.hold == Hold::Blank {
            Ending::Abandon
        } else if C::Mappings::CAN_MAP && frame.state.peek().contains(Flags::EXECUTABLE) {
            Ending::SyncInstructions
        } else if must_call {
            Ending::Unlock
        } else {
            Ending::Wake
        };
        // SAFETY: those claims are exclusive, on initialised frames with no writable mapping, and
        // the caller has seen the last reader leave.
        unsafe { WriteGuard::new(frame, number, engine.pool.page_size, ending, cache) }
    }
}

impl<C: Config> Drop for Claim<'_, '_, C> {
    #[inline]
    fn drop(&mut self) {
        give_back(self.engine, self.grant);
    }
}

#[inline(never)]
fn give_back<C: Config>(engine: &Engine<'_, C>, Grant { frame, hold }: Grant) {
    match hold {
        Hold::Shared => engine.pool.word(frame as usize).remove_reader(),
        Hold::Exclusive => engine.end_guard(frame as usize, Ending::Unlock),
        Hold::Blank => engine.end_guard(frame as usize, Ending::Abandon),
        Hold::Pinned => engine.pool.unpin(frame as usize, PinKind::Plain),
    }
}

impl<C: Config> GuardedCache for Engine<'_, C> {
    /// It never waits for the lock. If that is taken, it leaves a notice for the next holder.
    fn note_changed(&self, frame: usize) {
        if !self.try_locked(|turn| catch_up::note_change(turn, frame)) {
            self.pool.post(Notice::Changed, frame);
        }
    }

    fn pin(&self, frame: usize, kind: PinKind) -> PagePin<'_> {
        self.pool.pin(frame, kind);
        let pin = PagePin::adopt(&self.pool, frame, kind);
        self.note_changed(frame);
        pin
    }

    fn end_guard(&self, frame: usize, ending: Ending) {
        let word = self.pool.word(frame);
        if ending == Ending::SyncInstructions
            && let Some(memory) = NonNull::new(self.pool.frame(frame).memory())
        {
            self.mappings.sync_instructions(memory);
        }
        match ending {
            Ending::Wake => self.wake_waiters(frame, word.remove(Flags::WAITERS) | Flags::WAITERS),
            Ending::Unlock | Ending::SyncInstructions => {
                self.wake_waiters(frame, word.give_up(Flags::EXCLUSIVE))
            }
            Ending::Abandon => self.locked(|turn| moves::free(turn, frame)),
        }
    }
}
