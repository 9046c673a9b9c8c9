//! Getting changes onto the device.

use core::ops::RangeBounds;

use super::PageCache;
use crate::device::Device;
use crate::engine::Mappings;
use crate::engine::ops::{Fsync, WriteGuarded};
use crate::frame::{Ending, GuardedCache, PagePin, PinKind, WriteGuard};
use crate::page::Span;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, ObjectId};

impl<D: Device, P: Policy, L: Platform, M: Mappings> PageCache<'_, D, P, L, M> {
    /// Writes the object's dirty pages in index order, merging neighbours, and flushes its disk.
    ///
    /// After `Ok`, every change that was finished before the call survives a loss of power. So does
    /// all that the device has changed on that disk under [`Hints::NESTED`](crate::Hints::NESTED), unless a pin holds it
    /// back. One bad page does not stop the others from being written.
    ///
    /// It waits for exclusive guards on the pages that it must write.
    pub fn sync(&self, object: ObjectId) -> Result<(), Error<D::Error>> {
        self.sync_range(object, ..)
    }

    /// [`sync`](Self::sync) for some of the object's pages. It flushes their whole disk, but vouches
    /// only for them. So name the pages that [`write_out`](Self::write_out) or
    /// [`write_back`](Self::write_back) wrote: a flush that failed since has made them dirty again.
    pub fn sync_range(
        &self,
        object: ObjectId,
        indices: impl RangeBounds<u64>,
    ) -> Result<(), Error<D::Error>> {
        self.run_sync(Fsync::new(object.pages(indices), Some(self.disk_of(object))))
    }

    /// [`sync`](Self::sync) for every object. No `sync` writes private pages, or objects in memory.
    pub fn sync_all(&self) -> Result<(), Error<D::Error>> {
        self.run_sync(Fsync::new(Some(Span::ALL), None))
    }

    /// Writes those of the pages that are dirty, as `sync` does, but does not flush. Only a `sync` of
    /// them says that they are safe.
    pub fn write_back(
        &self,
        object: ObjectId,
        indices: impl RangeBounds<u64>,
    ) -> Result<(), Error<D::Error>> {
        self.run_sync(Fsync::without_flush(object.pages(indices), self.disk_of(object)))
    }

    /// Writes the page under a guard if it is dirty, even if it is held back, and does not flush. The
    /// page is clean afterwards, until the guard changes it again.
    ///
    /// Another cache's guard is refused as [`Error::OutOfRange`].
    pub fn write_out(&self, guard: &mut WriteGuard<'_>) -> Result<(), Error<D::Error>> {
        self.run(&mut WriteGuarded::new(&self.engine.pool, guard)?)
    }

    /// Writes what a call has changed, if the cache writes through.
    #[inline(never)]
    pub(super) fn write_through(&self, span: Span) -> Result<(), Error<D::Error>> {
        if !self.writes_through {
            return Ok(());
        }
        self.run(&mut Fsync::without_flush(Some(span), self.disk_of(span.first.object)))
    }

    fn run_sync(&self, mut sync: Fsync) -> Result<(), Error<D::Error>> {
        let result = self.run(&mut sync);
        sync.verdict(result)
    }
}

impl<D: Device, P: Policy, L: Platform, M: Mappings> GuardedCache for PageCache<'_, D, P, L, M> {
    fn note_changed(&self, frame: usize) {
        self.engine.note_changed(frame);
    }

    fn pin(&self, frame: usize, kind: PinKind) -> PagePin<'_> {
        self.engine.pin(frame, kind)
    }

    fn end_guard(&self, frame: usize, ending: Ending) {
        /// It lets go even if the device panics.
        struct End<'e, E: GuardedCache>(&'e E, usize, Ending);
        impl<E: GuardedCache> Drop for End<'_, E> {
            fn drop(&mut self) {
                self.0.end_guard(self.1, self.2);
            }
        }
        let _end = End(&self.engine, frame, ending);
        let holds_page = matches!(ending, Ending::Unlock | Ending::SyncInstructions);
        if self.writes_through && holds_page && !self.engine.pool.is_held_back(frame) {
            // SAFETY: the guard is being dropped, and gives up the frame only after this.
            let mut write = unsafe { WriteGuarded::of_frame(frame) };
            // A failed page stays dirty, and the next `sync` hears of it.
            let _ = self.run(&mut write);
        }
    }
}
