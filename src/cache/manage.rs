//! The calls of a kernel's memory manager and page daemon, and of whoever watches.

use core::mem::MaybeUninit;

use super::PageCache;
use super::driver::complete;
use crate::device::Device;
use crate::engine::Mappings;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, FrameInfo, Stats};

impl<'m, D: Device, P: Policy, L: Platform, M: Mappings> PageCache<'m, D, P, L, M> {
    /// Whether the dirty pages are above the high watermark, or the policy wants some written.
    pub fn needs_cleaning(&self) -> bool {
        self.engine.locked(|transaction| transaction.needs_cleaning())
    }

    /// One step of a page daemon: writes at most `budget` pages, and says how many.
    ///
    /// It takes the pages that the policy asked for, then others down to the low watermark. It
    /// passes over busy pages and those that have failed, and does not flush.
    pub fn clean(&self, budget: usize) -> Result<usize, Error<D::Error>> {
        complete(self.driver().clean(budget))
    }

    /// Takes one frame's memory out of the cache, evicting and writing its page if need be.
    ///
    /// It fails with [`Error::Busy`] if every frame is under a guard, or only one is left. The
    /// memory still holds that page's bytes.
    pub fn take_frame(&self) -> Result<&'m mut [MaybeUninit<u8>], Error<D::Error>> {
        complete(self.driver().take_frame())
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
        self.engine.locked(|transaction| observe(&transaction.residents.policy))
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
