//! The calls of a kernel's memory manager and page daemon, and of whoever watches.

use core::mem::MaybeUninit;

use super::PageCache;
use crate::device::{Device, Queue};
use crate::engine::ops::{self, Clean, TakeFrame, inspect};
use crate::engine::{Mappings, Runner, attach_queue};
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Arena, ConfigError, Error, FrameInfo, Stats};

impl<'m, D: Device, P: Policy, L: Platform, M: Mappings> PageCache<'m, D, P, L, M> {
    /// Whether [`clean`](Self::clean) has work that should be done now. That is so when the dirty
    /// pages are above the high watermark, when a dirty victim, an old change or a failed page is
    /// due to be written, and when a pager should swap pages out.
    pub fn needs_cleaning(&self) -> bool {
        self.engine.poll_queue();
        let mut question = Clean::new(0, None);
        self.engine.take_turns(|turn| question.ask(turn))
    }

    /// One step of a page daemon: writes at most `budget` pages, and says how many.
    ///
    /// It writes pages whose last write failed, dirty victims, pages past their
    /// [age](crate::Builder::dirty_age), and then others down to the low watermark. It passes over
    /// busy pages, and flushes the disk only to make old changes durable.
    ///
    /// With a [queue](Self::use_queue) it only starts its writes. If the queue is full, it waits
    /// for room only when it has no other disk to serve.
    ///
    /// It stops at the first error. Failed pages are then left alone for 1, 2, 4 and up to 64 calls
    /// of this or of [`needs_cleaning`](Self::needs_cleaning), until one of them is written.
    ///
    /// With several [disks](crate::Layout::disks) it serves each in turn, leaving those that have
    /// lately failed until last. It skips a disk that seems hung: one with a write in flight, and
    /// none that has ended. So a hung disk blocks one daemon at most, and other daemons go on.
    pub fn clean(&self, budget: usize) -> Result<usize, Error<D::Error>> {
        let mut clean = Clean::new(budget, None);
        self.run(&mut clean).map(|()| clean.count)
    }

    /// [`clean`](Self::clean) for one disk of [`Device::disk_of`], for a kernel that gives each a
    /// daemon of its own. The disks past the layout's count are treated as one, and any of their
    /// numbers names them all.
    pub fn clean_disk(&self, disk: usize, budget: usize) -> Result<usize, Error<D::Error>> {
        let mut clean =
            Clean::new(budget, Some(disk.min(usize::from(self.engine.disks() - 1)) as u8));
        self.run(&mut clean).map(|()| clean.count)
    }

    /// Takes one frame's memory out of the cache. It writes a page only if no clean one can be evicted. The
    /// memory still holds that page's bytes.
    ///
    /// It fails with [`Error::Busy`] if every frame is under a guard or a pin, or if the cache
    /// cannot spare one. A cache keeps at least one frame. A pager keeps two beside its locked
    /// pages, and enough for its private pages to fit in the frames and swap.
    pub fn take_frame(&self) -> Result<&'m mut [MaybeUninit<u8>], Error<D::Error>> {
        let mut take = TakeFrame::default();
        self.run(&mut take)?;
        take.memory.ok_or(Error::Busy)
    }

    /// [`take_frame`](Self::take_frame) for a context that cannot sleep. It evicts only a clean
    /// page, and gives up if the cache's lock stays taken.
    pub fn try_take_frame(&self) -> Option<&'m mut [MaybeUninit<u8>]> {
        let mut take = TakeFrame::default();
        Runner::try_briefly(&self.engine, &mut take);
        take.memory
    }

    /// Gives the cache one more frame: a page's worth of memory, aligned to its size.
    ///
    /// The memory comes back if it has another shape, or if the cache already has all the frames
    /// of its [`Layout`](crate::Layout), spare ones included. It never sleeps.
    pub fn give_frame(
        &self,
        memory: &'m mut [MaybeUninit<u8>],
    ) -> Result<(), &'m mut [MaybeUninit<u8>]> {
        let mut memory = Some(memory);
        self.engine.locked(|turn| ops::give_frame(turn, &mut memory));
        memory.map_or(Ok(()), Err)
    }

    /// The counts so far.
    pub fn stats(&self) -> Stats {
        self.engine.locked(inspect::stats)
    }

    /// Every frame, by number. The lock is taken once for each, so this is not a snapshot.
    pub fn frames(&self) -> impl Iterator<Item = FrameInfo> {
        (0..self.engine.pool.len())
            .map(|frame| self.engine.locked(|turn| inspect::frame_info(turn, frame)))
    }

    /// Lets `observe` inspect the running policy. `observe` runs under the cache's lock, so it must
    /// be brief and must not call the cache.
    pub fn with_replacer<T>(&self, mut observe: impl FnMut(&P::Replacer<'m>) -> T) -> T {
        self.engine.locked(|turn| observe(turn.state.residency.policy()))
    }

    /// Panics if the cache's own state is inconsistent. It is for this crate's tests, and no promise.
    #[doc(hidden)]
    pub fn check_invariants(&self) {
        self.engine.locked(inspect::check_invariants);
    }

    /// The bytes in a page.
    pub fn page_size(&self) -> usize {
        self.engine.pool.page_size
    }

    /// The device.
    pub fn device(&self) -> &D {
        &self.device
    }

    /// Ends the cache, and gives the device back. Dirty pages are not written.
    pub fn into_device(self) -> D {
        self.device
    }
}

impl<D, P: Policy, L: Platform + Sync, M: Mappings + Sync> PageCache<'static, D, P, L, M> {
    /// Lets the cache start transfers through `queue` without waiting for them. `memory` has
    /// [`Layout::queue_bytes`](crate::Layout::queue_bytes) bytes. A cache takes one queue, at any time.
    ///
    /// The cache must live for ever, since a transfer can outlast any caller. If the device is its own queue,
    /// pass [`device`](Self::device).
    ///
    /// With link-time optimisation, a program that never calls this has none of the queue's code.
    pub fn use_queue(
        &'static self,
        queue: &'static dyn Queue,
        memory: impl Into<Arena<'static>>,
    ) -> Result<(), ConfigError> {
        attach_queue(&self.engine, queue, memory.into())
    }
}
