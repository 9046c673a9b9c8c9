//! The blocking API.

#[cfg(feature = "async")]
pub(crate) mod asynchronous;
mod builder;
pub(crate) mod driver;
#[cfg(doctest)]
mod forbidden;
mod manage;

pub use builder::Builder;

use core::fmt;
use core::ops::RangeBounds;

use crate::device::Device;
use crate::engine::{Engine, Hold, Mappings, Unmapped};
use crate::frame::{Lender, Overwrite, ReadGuard, WriteGuard};
use crate::platform::{Platform, Spin};
use crate::policy::{EClock, Policy};
use crate::{Error, Hints, ObjectId, PageId, Request};
use driver::{Blocking, Driver, complete};

/// A cache of the pages of a [`Device`], in memory borrowed for `'m`, shared by reference.
///
/// Guards follow the rules of a reader-writer lock, page by page. So a thread that holds a guard
/// must not ask for another on the same page, nor `sync` its object, nor fault on it.
///
/// Dropping the cache writes nothing: call [`sync_all`](Self::sync_all) first.
pub struct PageCache<'m, D, P: Policy = EClock, L: Platform = Spin, M: Mappings = Unmapped> {
    pub(crate) engine: Engine<'m, (P, L, M)>,
    pub(crate) device: D,
    pub(crate) writes_through: bool,
}

impl<D> PageCache<'_, D> {
    /// Starts to build a cache over `device`.
    pub fn builder(device: D) -> Builder<D> {
        Builder::new(device)
    }
}

type BlockingDriver<'c, 'm, D, P, L, M> = Driver<'c, 'm, (P, L, M), Blocking<'c, D, L>>;

impl<'m, D: Device, P: Policy, L: Platform, M: Mappings> PageCache<'m, D, P, L, M> {
    #[inline]
    pub(crate) fn driver(&self) -> BlockingDriver<'_, 'm, D, P, L, M> {
        let io = Blocking { device: &self.device, platform: &self.engine.platform };
        Driver { engine: &self.engine, io }
    }

    /// Shared access to a page, which is read from the device unless it is cached.
    #[inline(always)]
    pub fn read(&self, request: impl Into<Request>) -> Result<ReadGuard<'_>, Error<D::Error>> {
        let request = request.into();
        let guard = match self.engine.try_read(&request, true) {
            Some(guard) => guard,
            None => self.read_slowly(request)?,
        };
        if self.engine.prefetches {
            self.prefetch_after(request.page);
        }
        Ok(guard)
    }

    #[cold]
    #[inline(never)]
    fn read_slowly(&self, request: Request) -> Result<ReadGuard<'_>, Error<D::Error>> {
        complete(self.driver().read(request))
    }

    #[cold]
    pub(crate) fn prefetch_after(&self, page: PageId) {
        complete(self.driver().prefetch_after(page));
    }

    /// Shared access to a page, if it is cached and nobody is writing it.
    ///
    /// It takes no lock, never waits and does no I/O, so an interrupt handler may call it. While
    /// frames are being reused it can miss a page that is there.
    #[inline]
    pub fn lookup(&self, request: impl Into<Request>) -> Option<ReadGuard<'_>> {
        self.engine.try_read(&request.into(), false)
    }

    /// Exclusive access to a page, which becomes dirty.
    #[inline]
    pub fn write(&self, request: impl Into<Request>) -> Result<WriteGuard<'_>, Error<D::Error>> {
        self.exclusive(request.into(), true)
    }

    /// Takes a page that is to be replaced whole, without reading it. [`Overwrite::commit`] fills it.
    pub fn overwrite(&self, request: impl Into<Request>) -> Result<Overwrite<'_>, Error<D::Error>> {
        self.exclusive(request.into(), false).map(Overwrite)
    }

    #[inline]
    fn exclusive(&self, request: Request, reads: bool) -> Result<WriteGuard<'_>, Error<D::Error>> {
        self.driver().check_writable(request.page)?;
        let guard = match self.engine.try_exclude(&request) {
            // SAFETY: the hold is from `try_exclude` and has no readers. We lend for our engine.
            Some(hold) if !hold.has_readers() => unsafe { hold.into_write_guard(self) },
            hold => self.exclusive_slowly(request, reads, hold)?,
        };
        if self.engine.prefetches {
            self.prefetch_after(request.page);
        }
        Ok(guard)
    }

    #[inline(never)]
    fn exclusive_slowly<'c>(
        &'c self,
        request: Request,
        reads: bool,
        hold: Option<Hold<'c, 'm, (P, L, M)>>,
    ) -> Result<WriteGuard<'c>, Error<D::Error>> {
        let driver = self.driver();
        // SAFETY: we lend for our engine.
        complete(unsafe { driver.write(request, reads, hold, self) })
    }

    /// Copies the object's bytes from `offset` on into `buffer`, and says how many there were. That
    /// is fewer than fit only at the object's end. Each page is copied atomically; the range is not.
    pub fn read_at(
        &self,
        object: ObjectId,
        offset: u64,
        buffer: &mut [u8],
        hints: Hints,
    ) -> Result<usize, Error<D::Error>> {
        complete(self.driver().read_at(object, offset, buffer, hints))
    }

    /// Copies `bytes` into the object at `offset`. Pages that it covers whole are not read.
    ///
    /// A range past the object's end is refused untouched: grow the object first. After any other
    /// error, a first part of the range may have changed.
    pub fn write_at(
        &self,
        object: ObjectId,
        offset: u64,
        bytes: &[u8],
        hints: Hints,
    ) -> Result<(), Error<D::Error>> {
        complete(self.driver().write_at(object, offset, bytes, hints, self.writes_through))
    }

    /// Reads pages that will soon be needed, and says how many from the start it got to.
    ///
    /// It stops at the object's end, when it would have to wait, and after the free frames or a
    /// quarter of the cache, whichever is more. The pages count as referenced only once they are used.
    pub fn will_need(
        &self,
        object: ObjectId,
        indices: impl RangeBounds<u64>,
    ) -> Result<u64, Error<D::Error>> {
        complete(self.driver().will_need(object.pages(indices)))
    }

    /// Writes the object's dirty pages in index order, merging neighbours, and flushes the device.
    ///
    /// After `Ok`, every change that was finished before the call survives a loss of power. One bad
    /// page does not stop the others from being written.
    pub fn sync(&self, object: ObjectId) -> Result<(), Error<D::Error>> {
        complete(self.driver().sync(object.through(object)))
    }

    /// [`sync`](Self::sync) for every object.
    pub fn sync_all(&self) -> Result<(), Error<D::Error>> {
        complete(self.driver().sync(ObjectId(0).through(ObjectId(u64::MAX))))
    }

    /// Drops those of the pages that are clean and not under a guard, and says how many stayed.
    pub fn invalidate(&self, object: ObjectId, indices: impl RangeBounds<u64>) -> usize {
        complete(self.driver().drop_pages(object.pages(indices), false))
    }

    /// Drops the pages with their changes, their mappings and the errors that they caused. Call it
    /// for a deleted object, before its id is used again.
    ///
    /// It waits for writes in flight, so that none reaches the device afterwards. It does not wait
    /// for guards: they keep their bytes, which are no longer the page's. It costs a step for each
    /// index or for each frame, whichever is fewer.
    pub fn discard(&self, object: ObjectId, indices: impl RangeBounds<u64>) {
        complete(self.driver().drop_pages(object.pages(indices), true));
    }

    /// [Discards](Self::discard) all after the first `len` bytes, and zeroes the last page's tail.
    ///
    /// Make [`Device::size`] report the new length first, and free the object's blocks afterwards.
    pub fn truncate(&self, object: ObjectId, len: u64) -> Result<(), Error<D::Error>> {
        complete(self.driver().truncate(object, len))
    }
}

impl<D: Device, P: Policy, L: Platform, M: Mappings> Lender for PageCache<'_, D, P, L, M> {
    fn take_back(&self, frame: usize) {
        if !self.writes_through {
            self.engine.take_back(frame);
        } else if let Some(mut run) = self.engine.take_back_to_write(frame) {
            // A failed page stays dirty, and the ledger tells the next `sync`.
            let _ = complete(self.driver().write_run(&mut run));
        }
    }

    fn abandon(&self, frame: usize) {
        self.engine.abandon(frame);
    }
}

impl<D, P: Policy, L: Platform, M: Mappings> fmt::Debug for PageCache<'_, D, P, L, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PageCache")
            .field("page_size", &self.engine.page_size)
            .finish_non_exhaustive()
    }
}
