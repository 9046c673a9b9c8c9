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
    /// Whether [`clean`](Self::clean) has work that should be done now. That is so above the high
    /// watermark, and for each other kind of page that it takes.
    pub fn needs_cleaning(&self) -> bool {
        self.engine.poll_queue();
        let mut question = Clean::new(0, None);
        self.engine.take_turns(|turn| question.ask(turn))
    }

    /// One step of a page daemon: writes at most `budget` pages, and says how many.
    ///
    /// It takes pages that have failed, victims, pages past their [age](crate::Builder::dirty_age),
    /// and then others down to the low watermark. It passes over busy pages, and flushes only for age.
    ///
    /// With a [queue](Self::use_queue) it only starts its writes. It waits for room if it has just one disk to serve.
    ///
    /// It stops at the first error. Failed pages are then left alone for 1, 2, 4 and up to 64 calls
    /// of this or of [`needs_cleaning`](Self::needs_cleaning), until one of them is written.
    ///
    /// With several [disks](crate::Layout::disks) it serves each in turn, and those that have failed of late
    /// last. It leaves a disk alone while a write to it is in flight and none has ended. So a hung disk keeps
    /// one daemon, and the others go on.
    pub fn clean(&self, budget: usize) -> Result<usize, Error<D::Error>> {
        let mut clean = Clean::new(budget, None);
        self.run(&mut clean).map(|()| clean.count)
    }

    /// [`clean`](Self::clean) for one disk of [`Device::disk_of`], for a kernel that gives each a daemon of its
    /// own. Any number that the layout lacks stands for all such.
    pub fn clean_disk(&self, disk: usize, budget: usize) -> Result<usize, Error<D::Error>> {
        let mut clean =
            Clean::new(budget, Some(disk.min(usize::from(self.engine.disks() - 1)) as u8));
        self.run(&mut clean).map(|()| clean.count)
    }

    /// Takes one frame's memory out of the cache. It writes a page only if no clean one can be evicted. The
    /// memory still holds that page's bytes.
    ///
    /// It fails with [`Error::Busy`] if every frame is under a guard or a pin, or only one is left, or two
    /// beside a pager's locked pages, or if its private pages would no longer fit in the frames and swap.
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

    /// Every frame, by number. Each is looked at in a moment of its own.
    pub fn frames(&self) -> impl Iterator<Item = FrameInfo> {
        (0..self.engine.pool.len())
            .map(|frame| self.engine.locked(|turn| inspect::frame_info(turn, frame)))
    }

    /// Looks at the policy at work. `observe` runs under the cache's lock, so it must be brief and
    /// must not call the cache.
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
