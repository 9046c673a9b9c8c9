//! A claim on one frame, on its way to becoming a guard or a mapping.

use core::mem::ManuallyDrop;

use super::{Engine, Kit};
use crate::frame::{Lender, Pin, ReadGuard, State, WriteGuard};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// A counted pin.
    Shared,
    Exclusive,
    /// Exclusive, over zeros that are not yet the page's bytes.
    Blank,
}

/// Dropping it gives the frame back.
pub(crate) struct Hold<'c, 'm, K: Kit> {
    engine: &'c Engine<'m, K>,
    pub frame: usize,
    kind: Kind,
}

impl<'c, 'm, K: Kit> Hold<'c, 'm, K> {
    pub(super) fn shared(engine: &'c Engine<'m, K>, frame: usize) -> Self {
        Self { engine, frame, kind: Kind::Shared }
    }

    pub(super) fn exclusive(engine: &'c Engine<'m, K>, frame: usize) -> Self {
        Self { engine, frame, kind: Kind::Exclusive }
    }

    pub(super) fn blank(engine: &'c Engine<'m, K>, frame: usize) -> Self {
        Self { engine, frame, kind: Kind::Blank }
    }

    /// Whether the holder must wait for readers before it writes.
    #[inline]
    pub fn has_readers(&self) -> bool {
        self.kind == Kind::Exclusive && self.engine.is_pinned(self.frame)
    }

    /// # Safety
    ///
    /// The hold was granted for `Access::Read`.
    #[inline]
    pub unsafe fn into_read_guard(self) -> ReadGuard<'m> {
        let hold = ManuallyDrop::new(self);
        let pin = Pin::adopt(hold.engine.frame(hold.frame), None);
        // SAFETY: that access pins only a frame that is loaded, and that nobody can write.
        unsafe { ReadGuard::new(pin, hold.engine.page_size) }
    }

    /// # Safety
    ///
    /// The hold was granted for `Access::Write` or `Access::Overwrite`, or by `try_exclude`, and
    /// `has_readers` has since been false. `lender` passes the frame back to this engine.
    #[inline]
    pub unsafe fn into_write_guard(self, lender: &'c dyn Lender) -> WriteGuard<'c> {
        let (engine, number) = (self.engine, self.frame);
        let frame = engine.frame(number);
        engine.mark_dirty(number, frame);
        let is_blank = ManuallyDrop::new(self).kind == Kind::Blank;
        // SAFETY: those holds are exclusive, on initialised frames with no writable mapping, and
        // the caller has seen the last reader leave.
        unsafe { WriteGuard::new(frame, number, engine.page_size, is_blank, lender) }
    }
}

impl<K: Kit> Drop for Hold<'_, '_, K> {
    fn drop(&mut self) {
        match self.kind {
            Kind::Shared => self.engine.frame(self.frame).state.unpin(),
            Kind::Exclusive => self.engine.take_back(self.frame),
            Kind::Blank => self.engine.abandon(self.frame),
        }
    }
}

impl<K: Kit> Lender for Engine<'_, K> {
    #[inline]
    fn take_back(&self, frame: usize) {
        self.release(&self.frame(frame).state, State::EXCLUSIVE);
    }

    fn abandon(&self, frame: usize) {
        let before = self.locked(|transaction| transaction.free(frame));
        self.wake_if_awaited(&self.frame(frame).state, before);
    }
}
