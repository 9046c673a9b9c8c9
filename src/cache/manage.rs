//! The calls of a kernel's memory manager and page daemon, and of whoever watches.

use core::mem::MaybeUninit;

use super::PageCache;
use crate::device::Device;
use crate::engine::{Clean, Mappings, TakeFrame};
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, FrameInfo, Hints, Stats};

impl<'m, D: Device, P: Policy, L: Platform, M: Mappings> PageCache<'m, D, P, L, M> {
    /// Whether [`clean`](Self::clean) has work that should be done now. That is so above the high
    /// watermark, and for each other kind of page that it takes.
    pub fn needs_cleaning(&self) -> bool {
        self.engine.needs_cleaning()
    }

    /// One step of a page daemon: writes at most `budget` pages, and says how many.
    ///
    /// It takes pages that have failed, victims, pages past their [age](crate::Builder::dirty_age),
    /// and then others down to the low watermark. It passes over busy pages, and flushes only for age.
    ///
    /// It stops at the first error. Failed pages are then left alone for 1, 2, 4 and up to 64 calls
    /// of this or of [`needs_cleaning`](Self::needs_cleaning), until one of them is written.
    pub fn clean(&self, budget: usize) -> Result<usize, Error<D::Error>> {
        let mut clean = Clean::new(budget);
        self.run(&mut clean, Hints::empty()).map(|()| clean.count)
    }

    /// Takes one frame's memory out of the cache, evicting and writing its page if need be.
    ///
    /// It fails with [`Error::Busy`] if every frame is under a guard or a pin, or only one is left. The
    /// memory still holds that page's bytes.
    pub fn take_frame(&self) -> Result<&'m mut [MaybeUninit<u8>], Error<D::Error>> {
        let mut take = TakeFrame::default();
        self.run(&mut take, Hints::empty())?;
        take.memory.ok_or(Error::Busy)
    }

    /// [`take_frame`](Self::take_frame) for a context that cannot sleep. It evicts only a clean
    /// page, and gives up if the cache's lock stays taken.
    pub fn try_take_frame(&self) -> Option<&'m mut [MaybeUninit<u8>]> {
        self.engine.try_take_frame()
    }

    /// Gives the cache one more frame: a page's worth of memory, aligned to its size.
    ///
    /// The memory comes back if it has another shape, or if the cache already has all the frames
    /// of its [`Layout`](crate::Layout), spare ones included. It never sleeps.
    pub fn give_frame(
        &self,
        memory: &'m mut [MaybeUninit<u8>],
    ) -> Result<(), &'m mut [MaybeUninit<u8>]> {
        self.engine.give_frame(memory)
    }

    /// The counts so far.
    pub fn stats(&self) -> Stats {
        self.engine.stats()
    }

    /// Every frame, by number. Each is looked at in a moment of its own.
    pub fn frames(&self) -> impl Iterator<Item = FrameInfo> {
        (0..self.engine.total_frames()).map(|frame| self.engine.frame_info(frame))
    }

    /// Looks at the policy at work. `observe` runs under the cache's lock, so it must be brief and
    /// must not call the cache.
    pub fn with_replacer<T>(&self, mut observe: impl FnMut(&P::Replacer<'m>) -> T) -> T {
        self.engine.locked(|turn| turn.with_policy(|policy, _| observe(policy)))
    }

    /// Panics if the cache's own state is inconsistent. It is for this crate's tests, and no promise.
    #[doc(hidden)]
    pub fn check_invariants(&self) {
        self.engine.check_invariants();
    }

    /// The bytes in a page.
    pub fn page_size(&self) -> usize {
        self.engine.page_size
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
