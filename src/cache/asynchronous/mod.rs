//! The async API: the blocking API's operations, over an [`Io`](super::driver::Io) that is pending.

mod disk;
mod sleep;

pub use disk::AsyncDisk;

use core::fmt;
use core::ops::RangeBounds;

use block_device_driver::BlockDevice;

use super::driver::Driver;
use crate::engine::Unmapped;
use crate::platform::{Platform, Spin};
use crate::policy::{EClock, Policy};
use crate::{
    Arena, Builder, ConfigError, Error, Hints, ObjectId, Overwrite, PageCache, PageId, ReadGuard,
    Request, Stats, WriteGuard,
};
use disk::Awaiting;
use sleep::{Sleepers, Waking};

/// A [`PageCache`] for tasks, on any executor. [`Builder::build_async`] makes one.
///
/// Any of its futures may be dropped at any point. A page that was being read is then forgotten, one
/// that was being written stays dirty, and the tasks that waited for either go on. The frame can be
/// reused at once, so the driver must end its transfer when its own future is dropped, as any driver
/// that borrows a buffer must.
///
/// A task that waits for a page's I/O or its exclusive guard sleeps. One that waits for shared
/// guards, or for any frame when all are busy, yields again and again, since those wake nobody.
/// The futures are `Send` if the driver's are, but an exclusive guard is not.
pub struct AsyncCache<'m, B, const BLOCK: usize, P: Policy = EClock, L: Platform = Spin> {
    cache: PageCache<'m, AsyncDisk<B, BLOCK>, P, Waking<L>>,
}

impl<B, const BLOCK: usize, P: Policy, L: Platform> Builder<AsyncDisk<B, BLOCK>, P, L> {
    /// Builds an async cache in `memory`, whose size [`Layout::bytes`](crate::Layout::bytes) gives.
    ///
    /// It refuses [`write_through`](Self::write_through), because dropping a guard cannot await.
    /// The platform's `pause`, `wait` and `wake` are not used.
    pub fn build_async<'m>(
        self,
        memory: impl Into<Arena<'m>>,
    ) -> Result<AsyncCache<'m, B, BLOCK, P, L>, ConfigError> {
        let builder = self.map_platform(|inner| Waking { inner, sleepers: Sleepers::default() });
        let cache = builder.read_ahead(0).assemble(Unmapped, memory.into())?;
        if cache.writes_through {
            return Err(ConfigError::range("write_through", "off in an async cache; await `sync`"));
        }
        if cache.engine.page_size < BLOCK {
            return Err(ConfigError::range("page_size", "at least the device's block size"));
        }
        Ok(AsyncCache { cache })
    }
}

impl<'m, B, const BLOCK: usize, P: Policy, L: Platform> AsyncCache<'m, B, BLOCK, P, L>
where
    B: BlockDevice<BLOCK>,
{
    fn driver(&self) -> Driver<'_, 'm, (P, Waking<L>, Unmapped), Awaiting<'_, B, BLOCK, L>> {
        let PageCache { engine, device, .. } = &self.cache;
        Driver { engine, io: Awaiting { disk: device, platform: &engine.platform } }
    }

    /// As [`PageCache::read`]. A hit is ready at once.
    pub async fn read(
        &self,
        request: impl Into<Request>,
    ) -> Result<ReadGuard<'_>, Error<B::Error>> {
        let request = request.into();
        let guard = match self.cache.engine.try_read(&request, true) {
            Some(guard) => guard,
            None => self.driver().read(request).await?,
        };
        self.prefetch_after(request.page).await;
        Ok(guard)
    }

    /// As [`PageCache::lookup`].
    pub fn lookup(&self, request: impl Into<Request>) -> Option<ReadGuard<'_>> {
        self.cache.engine.try_read(&request.into(), false)
    }

    /// As [`PageCache::write`].
    pub async fn write(
        &self,
        request: impl Into<Request>,
    ) -> Result<WriteGuard<'_>, Error<B::Error>> {
        self.driver().write_plainly(request.into(), true).await
    }

    /// As [`PageCache::overwrite`].
    pub async fn overwrite(
        &self,
        request: impl Into<Request>,
    ) -> Result<Overwrite<'_>, Error<B::Error>> {
        self.driver().write_plainly(request.into(), false).await.map(Overwrite)
    }

    async fn prefetch_after(&self, page: PageId) {
        if self.cache.engine.prefetches {
            self.driver().prefetch_after(page).await;
        }
    }

    /// As [`PageCache::read_at`].
    pub async fn read_at(
        &self,
        object: ObjectId,
        offset: u64,
        buffer: &mut [u8],
        hints: Hints,
    ) -> Result<usize, Error<B::Error>> {
        self.driver().read_at(object, offset, buffer, hints).await
    }

    /// As [`PageCache::write_at`]. If it is cancelled, a first part of the range may have changed.
    pub async fn write_at(
        &self,
        object: ObjectId,
        offset: u64,
        bytes: &[u8],
        hints: Hints,
    ) -> Result<(), Error<B::Error>> {
        self.driver().write_at(object, offset, bytes, hints, false).await
    }

    /// As [`PageCache::will_need`]. It is the way to read ahead, from a task of its own.
    pub async fn will_need(
        &self,
        object: ObjectId,
        indices: impl RangeBounds<u64>,
    ) -> Result<u64, Error<B::Error>> {
        self.driver().will_need(object.pages(indices)).await
    }

    /// As [`PageCache::sync`]. If it is cancelled, the pages not yet written stay dirty.
    pub async fn sync(&self, object: ObjectId) -> Result<(), Error<B::Error>> {
        self.driver().sync(object.through(object)).await
    }

    /// As [`PageCache::clean`].
    pub async fn clean(&self, budget: usize) -> Result<usize, Error<B::Error>> {
        self.driver().clean(budget).await
    }

    /// As [`PageCache::discard`]. If it is cancelled, some of the pages may have stayed.
    pub async fn discard(&self, object: ObjectId, indices: impl RangeBounds<u64>) {
        self.driver().drop_pages(object.pages(indices), true).await;
    }

    /// The counts so far.
    pub fn stats(&self) -> Stats {
        self.cache.engine.stats()
    }

    /// Ends the cache, and gives the disk back. Dirty pages are not written.
    pub fn into_device(self) -> AsyncDisk<B, BLOCK> {
        self.cache.device
    }
}

impl<B, const BLOCK: usize, P: Policy, L: Platform> fmt::Debug for AsyncCache<'_, B, BLOCK, P, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AsyncCache").field(&self.cache).finish()
    }
}
