//! Getting changes onto the device.

use core::ops::RangeBounds;

use super::PageCache;
use crate::device::Device;
use crate::engine::{Classes, Flush, Mappings, WriteGuarded, WriteSpan};
use crate::frame::{Lender, Pins, WriteGuard};
use crate::page::Span;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, Hints, ObjectId};

impl<D: Device, P: Policy, L: Platform, M: Mappings> PageCache<'_, D, P, L, M> {
    /// Writes the object's dirty pages in index order, merging neighbours, and flushes its disk.
    ///
    /// After `Ok`, every change that was finished before the call survives a loss of power. So does
    /// all that the device has changed on that disk under [`Hints::NESTED`], unless a pin holds it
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
        self.sync_span(object.pages(indices), Some(self.disk_of(object)))
    }

    /// [`sync`](Self::sync) for every object, except the swap space of a pager with private pages.
    pub fn sync_all(&self) -> Result<(), Error<D::Error>> {
        self.sync_span(Some(self.engine.durable_pages()), None)
    }

    /// Writes those of the pages that are dirty, as `sync` does, but does not flush. Only a `sync` of
    /// them says that they are safe.
    pub fn write_back(
        &self,
        object: ObjectId,
        indices: impl RangeBounds<u64>,
    ) -> Result<(), Error<D::Error>> {
        let mut write = WriteSpan::new(Classes::ALL, object.pages(indices));
        self.run(&mut write, Hints::empty()).and(write.verdict())
    }

    /// Writes the page under a guard if it is dirty, even if it is held back, and does not flush. The
    /// page is clean afterwards, until the guard changes it again.
    ///
    /// Another cache's guard is refused as [`Error::OutOfRange`].
    pub fn write_out(&self, guard: &mut WriteGuard<'_>) -> Result<(), Error<D::Error>> {
        let page = guard.page();
        let mut write = WriteGuarded::new(&self.engine, guard).ok_or(Error::OutOfRange(page))?;
        self.run(&mut write, Hints::empty())
    }

    /// Writes what a call has changed, if the cache writes through.
    #[inline(never)]
    pub(super) fn write_through(&self, span: Span) -> Result<(), Error<D::Error>> {
        if !self.writes_through {
            return Ok(());
        }
        self.run(&mut WriteSpan::new(Classes::ALL, Some(span)), Hints::empty())
    }

    /// `disk` is the one that the span is on, or `None` for all.
    fn sync_span(&self, span: Option<Span>, disk: Option<u8>) -> Result<(), Error<D::Error>> {
        let mut write = WriteSpan::new(Classes::ORDINARY, span);
        let mut result = self.run(&mut write, Hints::empty());
        // Those writes, and earlier ones, may have changed the pages that lead to their blocks.
        let mut rest = Some(Span::ALL);
        while let Some(object) = rest.and_then(|rest| self.engine.first_nested_object(rest)) {
            if disk.is_none_or(|disk| disk == self.disk_of(object)) {
                write.go_on_to(Classes::NESTED, object.all_pages());
                result = result.and(self.run(&mut write, Hints::empty()));
            }
            rest = Span::ALL.after(object.all_pages().last);
        }
        for disk in disk.map_or(0..=self.engine.disks as u8, |disk| disk..=disk) {
            result = result.and(self.run(&mut Flush::new(disk), Hints::empty()));
        }
        self.engine.verdict(result, &write, disk)
    }

    #[cold]
    fn write_before_release(&self, frame: usize) {
        if !self.engine.pins(frame).hold_back() {
            // SAFETY: the guard is being dropped, and gives up the frame only after this.
            let mut write = unsafe { WriteGuarded::of_frame(frame) };
            // A failed page stays dirty, and the next `sync` hears of it.
            let _ = self.run(&mut write, Hints::empty());
        }
    }
}

impl<D: Device, P: Policy, L: Platform, M: Mappings> Lender for PageCache<'_, D, P, L, M> {
    fn mark_dirty(&self, frame: usize) {
        self.engine.mark_dirty(frame);
    }

    fn pins(&self, frame: usize) -> &Pins {
        self.engine.pins(frame)
    }

    #[inline]
    fn take_back(&self, frame: usize) {
        // It lets go even if the device panics.
        struct Release<'e, E: Lender>(&'e E, usize);
        impl<E: Lender> Drop for Release<'_, E> {
            #[inline]
            fn drop(&mut self) {
                self.0.take_back(self.1);
            }
        }
        let _release = Release(&self.engine, frame);
        if self.writes_through {
            self.write_before_release(frame);
        }
    }

    fn abandon(&self, frame: usize) {
        self.engine.abandon(frame);
    }
}
