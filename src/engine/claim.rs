//! A claim on one frame, on its way to becoming a guard or a mapping.

use core::mem::ManuallyDrop;

use super::{Config, Engine};
use crate::frame::{Flags, Lender, PagePin, Pins, ReadGuard, Reader, WriteGuard};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// A counted reader.
    Shared,
    Exclusive,
    /// Exclusive, over bytes that are not the page's. Only an `Overwrite` may have them.
    Blank,
    /// No access, and a pin.
    Pinned,
}

/// Dropping it gives the frame back.
pub(crate) struct Claim<'c, 'm, C: Config> {
    engine: &'c Engine<'m, C>,
    frame: u32,
    kind: Kind,
}

impl<'c, 'm, C: Config> Claim<'c, 'm, C> {
    #[inline]
    pub(super) fn new(engine: &'c Engine<'m, C>, frame: usize, kind: Kind) -> Self {
        Self { engine, frame: frame as u32, kind }
    }

    #[inline]
    pub fn frame(&self) -> usize {
        self.frame as usize
    }

    /// Whether the holder must wait for readers before it writes.
    #[inline]
    pub fn has_readers(&self) -> bool {
        self.kind == Kind::Exclusive && self.engine.has_readers(self.frame())
    }

    pub fn into_pin(self) -> PagePin<'m> {
        let (frame, pins) = (self.engine.frame(self.frame()), &self.engine.pins[self.frame()]);
        self.engine.locked(|turn| {
            turn.park_pinned(self.frame());
            PagePin::new(frame, pins, false)
        })
    }

    /// # Safety
    ///
    /// The claim was granted for `Access::Read`, `Access::ReadLoaded` or `Access::Peek`.
    #[inline]
    pub unsafe fn into_read_guard(self) -> ReadGuard<'m> {
        let claim = ManuallyDrop::new(self);
        let reader = Reader::adopt(claim.engine.frame(claim.frame()), None);
        // SAFETY: those accesses take only a frame that is loaded, and that nobody can write.
        unsafe { ReadGuard::new(reader, claim.engine.page_size) }
    }

    /// # Safety
    ///
    /// The claim was granted for `Access::Write` or `Access::Overwrite`, or by `try_exclude`, and
    /// `has_readers` has since been false. `lender` passes every call on to this engine.
    #[inline]
    pub unsafe fn into_write_guard(self, lender: &'c dyn Lender) -> WriteGuard<'c> {
        let Self { engine, frame, kind } = *ManuallyDrop::new(self);
        let (frame, is_blank) = (frame as usize, kind == Kind::Blank);
        // SAFETY: those claims are exclusive, on initialised frames with no writable mapping, and
        // the caller has seen the last reader leave.
        unsafe { WriteGuard::new(engine.frame(frame), frame, engine.page_size, is_blank, lender) }
    }
}

impl<C: Config> Drop for Claim<'_, '_, C> {
    fn drop(&mut self) {
        match self.kind {
            Kind::Shared => self.engine.frame(self.frame()).state.remove_reader(),
            Kind::Exclusive => self.engine.take_back(self.frame()),
            Kind::Blank => self.engine.abandon(self.frame()),
            Kind::Pinned => self.engine.pins[self.frame()].remove_plain(),
        }
    }
}

impl<C: Config> Lender for Engine<'_, C> {
    fn mark_dirty(&self, frame: usize) {
        self.dirty_without_lock(frame);
    }

    fn pins(&self, frame: usize) -> &Pins {
        &self.pins[frame]
    }

    #[inline]
    fn take_back(&self, frame: usize) {
        self.release(frame, Flags::EXCLUSIVE);
    }

    fn abandon(&self, frame: usize) {
        self.locked(|turn| turn.free(frame));
    }
}
