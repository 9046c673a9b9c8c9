//! A ticket for one transfer: frames that hold consecutive pages.

use super::{Access, Engine, Hold, Kit};
use crate::PageId;
use crate::frame::State;

/// The most pages in one transfer. The lists of them live on the stack.
pub(crate) const MAX_RUN: usize = if usize::BITS == 64 { 32 } else { 16 };

type FrameList = heapless::Vec<u32, MAX_RUN>;

/// Dropping it rolls back: pages not yet loaded are forgotten, and pages not yet written stay dirty.
///
/// A frame leaves the list before it is given up. If a policy or platform then panics, the frame
/// leaks, where a second rollback would take it from its next owner (rule 10).
pub(crate) struct Run<'c, 'm, K: Kit> {
    engine: &'c Engine<'m, K>,
    pub first: PageId,
    /// Each is `EXCLUSIVE` and unpinned in a load, and `WRITING` in a write.
    frames: FrameList,
    /// In a write, the flushes that had failed when it began.
    flush_errors: Option<u64>,
}

impl<'c, 'm, K: Kit> Run<'c, 'm, K> {
    #[inline]
    pub fn new(engine: &'c Engine<'m, K>) -> Self {
        Self { engine, first: PageId::default(), frames: heapless::Vec::new(), flush_errors: None }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.frames.len()
    }

    #[inline]
    pub(super) fn begin_load(&mut self, first: PageId) {
        assert!(self.frames.is_empty());
        (self.first, self.flush_errors) = (first, None);
    }

    pub(super) fn begin_write(&mut self, first: PageId, flush_errors: u64) {
        assert!(self.frames.is_empty());
        (self.first, self.flush_errors) = (first, Some(flush_errors));
    }

    #[inline]
    pub(super) fn push(&mut self, frame: usize) {
        assert!(self.frames.push(frame as u32).is_ok());
    }

    /// The pages of a load, to be filled.
    #[inline]
    pub fn targets(&mut self) -> impl Iterator<Item = &mut [u8]> {
        assert!(self.flush_errors.is_none());
        self.frames.iter().map(|&frame| {
            let (frame, len) = (self.engine.frame(frame as usize), self.engine.page_size);
            // SAFETY: the run owns each frame, which came off the free list, so it has no pin and
            // no mapping. `&mut self` makes the slices unique, and raw memory is initialised first.
            unsafe {
                if frame.state.peek().contains(State::RAW) {
                    frame.zero(len);
                    frame.state.remove(State::RAW);
                }
                frame.bytes_mut(len)
            }
        })
    }

    /// The pages of a write.
    pub fn sources(&self) -> impl Iterator<Item = &[u8]> {
        assert!(self.flush_errors.is_some());
        // SAFETY: the run holds `WRITING`, which is taken only on a loaded frame that has no writer
        // and no writable mapping, and keeps both out.
        self.frames
            .iter()
            .map(|&frame| unsafe { self.engine.frame(frame as usize).bytes(self.engine.page_size) })
    }

    /// Gives up all but the first `kept` pages of a load. `has_failed` counts a device error.
    pub fn cut_load(&mut self, kept: usize, has_failed: bool) {
        let dropped: FrameList = self.frames.drain(kept..).collect();
        let mut before = State::empty();
        self.engine.locked(|transaction| {
            let stats = &mut transaction.view.books.stats;
            stats.pages_read = stats.pages_read.saturating_sub(dropped.len() as u64);
            stats.read_errors += u64::from(has_failed);
            // What is kept after a failure is read again.
            stats.reads += u64::from(has_failed && kept > 0);
            for &frame in &dropped {
                before |= transaction.free(frame as usize);
            }
        });
        self.wake(&dropped, before);
    }

    /// Ends a load whose pages are filled, and keeps the first for `access`. `None` means that it
    /// was a prefetch, or that the page was discarded meanwhile.
    #[inline]
    pub fn finish_load(&mut self, access: Access) -> Option<Hold<'c, 'm, K>> {
        let engine = self.engine;
        let held = usize::from(!matches!(access, Access::Prefetch(_)));
        let first = *self.frames.first()? as usize;
        while self.frames.len() > held
            && let Some(frame) = self.frames.pop()
        {
            engine.release(&engine.frame(frame as usize).state, State::EXCLUSIVE | State::LOADING);
        }
        self.frames.clear();
        let word = &engine.frame(first).state;
        let (hold, before) = match access {
            Access::Prefetch(_) => return None,
            Access::Overwrite => (Hold::blank(engine, first), word.remove(State::LOADING)),
            Access::Write | Access::MapWritable => {
                (Hold::exclusive(engine, first), word.remove(State::LOADING))
            }
            Access::Read | Access::MapReadable => {
                let before = word.downgrade();
                engine.wake_if_awaited(word, before);
                (Hold::shared(engine, first), before)
            }
        };
        before.contains(State::NAMED).then_some(hold)
    }

    /// Ends a write. Bit `i` of `written` or of `failed` tells the fate of page `i`; with neither,
    /// it is not known to have been written.
    pub fn finish_write(&mut self, requests: u64, written: u32, failed: u32) {
        let frames = core::mem::take(&mut self.frames);
        let mut before = State::empty();
        self.engine.locked(|transaction| {
            let stats = &mut transaction.view.books.stats;
            stats.writes += requests;
            stats.pages_written += u64::from(written.count_ones());
            stats.write_errors += u64::from(failed.count_ones());
            // A flush that failed meanwhile may have taken these writes with it.
            let kept = if self.flush_errors == Some(stats.flush_errors) { written } else { 0 };
            for (position, &frame) in frames.iter().enumerate() {
                let has = |set: u32| set >> position & 1 != 0;
                before |= transaction.end_write(frame as usize, has(kept), has(failed));
            }
        });
        self.wake(&frames, before);
    }

    fn wake(&self, frames: &[u32], before: State) {
        for &frame in frames {
            self.engine.wake_if_awaited(&self.engine.frame(frame as usize).state, before);
        }
    }

    #[cold]
    fn roll_back(&mut self) {
        match self.flush_errors {
            Some(_) => self.finish_write(0, 0, 0),
            None => self.cut_load(0, false),
        }
    }
}

impl<K: Kit> Drop for Run<'_, '_, K> {
    #[inline]
    fn drop(&mut self) {
        if !self.frames.is_empty() {
            self.roll_back();
        }
    }
}
