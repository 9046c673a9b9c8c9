//! The TLB entries that one turn of the lock makes stale, and the frames that wait until they are gone.
//!
//! The lists are too long for a kernel's stack, so a turn borrows a buffer for them. If all are in
//! use it does not wait: it holds only a few frames, and flushes every entry.

use spin::mutex::{SpinMutex, SpinMutexGuard};

use super::reverse_map::ReverseMap;
use super::{Mapping, Mmu, Shootdown};
use crate::engine::MAX_RUN;
use crate::{Arena, ConfigError};

/// The stale entries that one shootdown names. More make it flush everything.
const ENTRIES: usize = 48;

struct Lists<S> {
    stale: heapless::Vec<Mapping<S>, ENTRIES>,
    frames: heapless::Vec<u32, { 2 * MAX_RUN }>,
}

/// Its lock is only ever tried.
pub(super) struct Buffer<S>(SpinMutex<Lists<S>>);

impl<S> Buffer<S> {
    #[inline(never)]
    pub fn table<'m>(len: usize, arena: &mut Arena<'m>) -> Result<&'m mut [Self], ConfigError> {
        arena.slice(len, |_| {
            const {
                Self(SpinMutex::new(Lists {
                    stale: heapless::Vec::new(),
                    frames: heapless::Vec::new(),
                }))
            }
        })
    }
}

pub struct Batch<'m, S> {
    lists: Option<SpinMutexGuard<'m, Lists<S>>>,
    /// The frames, if it has no buffer.
    few_frames: heapless::Vec<u32, 3, u8>,
    /// If a flush is due, whether it revokes access.
    flush: Option<bool>,
    has_overflowed: bool,
    generation: u32,
}

impl<S> Default for Batch<'_, S> {
    #[inline]
    fn default() -> Self {
        Self {
            lists: None,
            few_frames: heapless::Vec::new(),
            flush: None,
            has_overflowed: false,
            generation: 0,
        }
    }
}

impl<'m, S: Copy + Eq> Batch<'m, S> {
    fn lists(&mut self, table: &ReverseMap<'m, S>) -> Option<&mut Lists<S>> {
        if self.lists.is_none() {
            self.lists = table.buffers.iter().find_map(|buffer| buffer.0.try_lock());
            // A turn that panicked may have left some.
            if let Some(lists) = &mut self.lists {
                lists.stale.clear();
                lists.frames.clear();
            }
        }
        self.lists.as_deref_mut()
    }

    pub(super) fn push(&mut self, table: &ReverseMap<'m, S>, at: Mapping<S>, revokes_access: bool) {
        self.has_overflowed |= self.lists(table).is_none_or(|lists| lists.stale.push(at).is_err());
        self.flush = self.flush.max(Some(revokes_access));
    }

    /// Keeps the frame unsettled until the shootdown is over. `None` means that the batch is full.
    pub(super) fn hold(&mut self, table: &mut ReverseMap<'m, S>, frame: usize) -> Option<()> {
        match self.lists(table) {
            Some(lists) => lists.frames.push(frame as u32).ok()?,
            None => self.few_frames.push(frame as u32).ok()?,
        }
        self.generation = table.generation();
        table.unsettle(frame);
        Some(())
    }

    pub(super) fn holds_frames(&self) -> bool {
        !self.few_frames.is_empty()
            || self.lists.as_ref().is_some_and(|lists| !lists.frames.is_empty())
    }

    #[inline]
    pub(super) fn shoot_down(&mut self, mmu: &impl Mmu<Space = S>) {
        let Some(revokes_access) = self.flush.take() else { return };
        let lists = self.lists.as_deref().filter(|_| !core::mem::take(&mut self.has_overflowed));
        Shootdown::run(mmu, lists.map(|lists| &lists.stale[..]), revokes_access);
        self.lists.iter_mut().for_each(|lists| lists.stale.clear());
    }

    /// Lets go of one frame.
    pub(super) fn settle_one(&mut self, table: &mut ReverseMap<'_, S>) -> Option<usize> {
        let frame = self.few_frames.pop().or_else(|| self.lists.as_mut()?.frames.pop())? as usize;
        table.settle(frame, self.generation);
        Some(frame)
    }
}
