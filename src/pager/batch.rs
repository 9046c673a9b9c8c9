//! The TLB entries that one turn of the lock makes stale, and the frames that wait until they are gone.
//!
//! A [`Pending`] batch takes entries, and cannot settle a frame. Its shootdown consumes it, and gives the
//! [`Flushed`] one, which can do only that.
//!
//! The lists are too long for a kernel's stack, so a batch borrows a buffer for them. If all are in
//! use it does not wait: it holds only a few frames, and flushes every entry.

use spin::mutex::{SpinMutex, SpinMutexGuard};

use super::{Mapping, Mmu, Shootdown};
use crate::engine::MAX_RUN;
use crate::{Arena, Footprint};

/// The stale entries that one shootdown names. More make it flush everything.
const ENTRIES: usize = 48;

struct Lists<S> {
    stale: heapless::Vec<Mapping<S>, ENTRIES>,
    frames: heapless::Vec<u32, { 2 * MAX_RUN }>,
}

/// Its lock is only ever tried.
struct Buffer<S>(SpinMutex<Lists<S>>);

pub struct Pending<'m, S> {
    lists: Option<SpinMutexGuard<'m, Lists<S>>>,
    /// The frames, if it has no buffer.
    few_frames: heapless::Vec<u32, 3, u8>,
    /// Whether safety depends on the shootdown.
    revokes_access: bool,
    has_overflowed: bool,
    /// Which of the two generations of shootdowns it is in.
    generation: u8,
}

pub struct Flushed<'m, S>(Pending<'m, S>);

impl<'m, S: Copy + Eq> Pending<'m, S> {
    /// `None` means that no frame waits for it.
    pub(super) fn shoot_down(self, mmu: &impl Mmu<Space = S>) -> Option<Flushed<'m, S>> {
        let stale =
            self.lists.as_deref().filter(|_| !self.has_overflowed).map(|lists| &lists.stale[..]);
        if self.has_overflowed || stale.is_some_and(|stale| !stale.is_empty()) {
            Shootdown::run(mmu, stale, self.revokes_access);
        }
        self.holds_frames().then_some(Flushed(self))
    }

    fn holds_frames(&self) -> bool {
        !self.few_frames.is_empty()
            || self.lists.as_ref().is_some_and(|lists| !lists.frames.is_empty())
    }
}

/// The batch that this turn is filling, and the frames that all batches hold.
pub(super) struct Shootdowns<'m, S> {
    pending: Option<Pending<'m, S>>,
    /// One for each CPU.
    buffers: &'m [Buffer<S>],
    /// The shootdowns that each frame waits for.
    by_frame: &'m mut [u32],
    /// The unsettled frames of this generation of shootdowns, and of the one before.
    by_generation: [u32; 2],
    generation: u32,
}

impl<'m, S: Copy + Eq> Shootdowns<'m, S> {
    pub const PER_FRAME: Footprint = Footprint::slice::<u32>();
    pub const PER_CPU: Footprint = Footprint::array::<Buffer<S>>(1);

    #[inline(never)]
    pub fn new(frames: usize, cpus: usize, arena: &mut Arena<'m>) -> Self {
        let empty = |_| {
            const {
                Buffer(SpinMutex::new(Lists {
                    stale: heapless::Vec::new(),
                    frames: heapless::Vec::new(),
                }))
            }
        };
        Self {
            pending: None,
            buffers: arena.table(cpus, empty),
            by_frame: arena.table(frames, |_| 0),
            by_generation: [0; 2],
            generation: 0,
        }
    }

    fn pending(&mut self) -> &mut Pending<'m, S> {
        self.pending.get_or_insert_with(|| {
            let mut lists = self.buffers.iter().find_map(|buffer| buffer.0.try_lock());
            if let Some(lists) = &mut lists {
                lists.stale.clear();
                lists.frames.clear();
            }
            Pending {
                lists,
                few_frames: heapless::Vec::new(),
                revokes_access: false,
                has_overflowed: false,
                generation: self.generation as u8 % 2,
            }
        })
    }

    pub fn push(&mut self, at: Mapping<S>, revokes_access: bool) {
        let pending = self.pending();
        pending.has_overflowed |=
            pending.lists.as_mut().is_none_or(|lists| lists.stale.push(at).is_err());
        pending.revokes_access |= revokes_access;
    }

    /// Keeps the frame unsettled until the shootdown is over. `None` means that the batch is full.
    pub fn hold(&mut self, frame: usize) -> Option<()> {
        let pending = self.pending();
        match &mut pending.lists {
            Some(lists) => lists.frames.push(frame as u32).ok()?,
            None => pending.few_frames.push(frame as u32).ok()?,
        }
        let generation = usize::from(pending.generation);
        self.by_frame[frame] += 1;
        self.by_generation[generation] += 1;
        Some(())
    }

    pub fn has_pending(&self) -> bool {
        self.pending.as_ref().is_some_and(Pending::holds_frames)
    }

    #[inline]
    pub fn take_pending(&mut self) -> Option<Pending<'m, S>> {
        self.pending.take()
    }

    /// Lets go of one frame.
    pub fn settle_one(&mut self, Flushed(batch): &mut Flushed<'_, S>) -> Option<usize> {
        let frame = batch.few_frames.pop().or_else(|| batch.lists.as_mut()?.frames.pop())? as usize;
        self.by_frame[frame] -= 1;
        self.by_generation[usize::from(batch.generation)] -= 1;
        Some(frame)
    }

    pub fn is_unsettled(&self, frame: usize) -> bool {
        self.by_frame[frame] != 0
    }

    pub fn generation(&self) -> u32 {
        self.generation
    }

    /// Whether every shootdown up to that generation is over. New ones cannot put it off, because
    /// they join a later generation.
    pub fn has_settled(&mut self, generation: u32) -> bool {
        while self.generation.wrapping_sub(generation) < 2 {
            if self.by_generation[(self.generation as usize + 1) % 2] != 0 {
                return false;
            }
            self.generation = self.generation.wrapping_add(1);
        }
        true
    }
}
