//! The async API.

mod disk;
mod sleep;
mod steps;

pub use disk::AsyncDisk;

use core::fmt;
use core::ops::RangeBounds;
use core::sync::atomic::AtomicUsize;

use block_device_driver::BlockDevice;

use super::bytes::Pieces;
use super::will_need::Prefetch;
use crate::engine::{
    Access, Claim, Classes, Clean, DropPages, Flush, Unmapped, WriteGuarded, WriteSpan,
};
use crate::platform::{Platform, Spin};
use crate::policy::{EClock, Policy};
use crate::{
    Arena, Builder, ConfigError, Error, Hints, ObjectId, Overwrite, PageCache, PageId, PagePin,
    ReadGuard, Request, Stats, WriteGuard,
};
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
/// Waiters take turns in the order in which they came, so a future that waits must go on being polled,
/// or be dropped. The futures are `Send` if the driver's are, but an exclusive guard is not.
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
    /// As [`PageCache::read`]. A hit is ready at once.
    pub async fn read(
        &self,
        request: impl Into<Request>,
    ) -> Result<ReadGuard<'_>, Error<B::Error>> {
        let request = request.into();
        let guard = match self.cache.engine.try_read(&request, true) {
            Some(guard) => guard,
            // SAFETY: the claim is for a read.
            None => unsafe { self.claim(request, Access::Read).await?.into_read_guard() },
        };
        if self.cache.engine.prefetches {
            self.prefetch_after(request).await;
        }
        Ok(guard)
    }

    /// As [`PageCache::lookup`].
    pub fn lookup(&self, request: impl Into<Request>) -> Option<ReadGuard<'_>> {
        self.cache.engine.try_read(&request.into(), false)
    }

    /// As [`PageCache::contains`].
    pub fn contains(&self, page: PageId) -> bool {
        self.cache.engine.frame_of(page).is_some()
    }

    /// As [`PageCache::peek`].
    pub async fn peek(&self, page: PageId) -> Option<ReadGuard<'_>> {
        // SAFETY: the claim is for a peek.
        Some(unsafe { self.claim(page.into(), Access::Peek).await.ok()?.into_read_guard() })
    }

    /// As [`PageCache::write`].
    pub async fn write(
        &self,
        request: impl Into<Request>,
    ) -> Result<WriteGuard<'_>, Error<B::Error>> {
        let mut guard = self.exclusive(request.into(), Access::Write).await?;
        guard.mark_dirty();
        Ok(guard)
    }

    /// As [`PageCache::lock`].
    pub async fn lock(
        &self,
        request: impl Into<Request>,
    ) -> Result<WriteGuard<'_>, Error<B::Error>> {
        self.exclusive(request.into(), Access::Write).await
    }

    /// As [`PageCache::overwrite`].
    pub async fn overwrite(
        &self,
        request: impl Into<Request>,
    ) -> Result<Overwrite<'_>, Error<B::Error>> {
        self.exclusive(request.into(), Access::Overwrite).await.map(Overwrite)
    }

    /// As [`PageCache::pin`].
    pub async fn pin(&self, request: impl Into<Request>) -> Result<PagePin<'_>, Error<B::Error>> {
        self.claim(request.into(), Access::Pin).await.map(Claim::into_pin)
    }

    /// As [`PageCache::private_words`].
    pub fn private_words(&self, page: PageId) -> Option<&[AtomicUsize]> {
        self.cache.engine.frame_of(page).map(|frame| self.cache.engine.private_words(frame))
    }

    /// As [`PageCache::read_at`], with a request for each page that is missing.
    pub async fn read_at(
        &self,
        object: ObjectId,
        offset: u64,
        buffer: &mut [u8],
        hints: Hints,
    ) -> Result<usize, Error<B::Error>> {
        let (size, page_size) = (self.cache.device.size(object), self.cache.engine.page_size);
        let pieces = Pieces::within(size, object, offset, buffer.len(), page_size);
        let len = pieces.end();
        for piece in pieces {
            let guard = self.read(Request::new(piece.page).hints(hints)).await?;
            buffer[piece.in_buffer].copy_from_slice(&guard[piece.in_page]);
        }
        Ok(len)
    }

    /// As [`PageCache::write_at`]. If it is cancelled, a first part of the range may have changed.
    pub async fn write_at(
        &self,
        object: ObjectId,
        offset: u64,
        bytes: &[u8],
        hints: Hints,
    ) -> Result<(), Error<B::Error>> {
        let (size, page_size) = (self.cache.device.size(object), self.cache.engine.page_size);
        for piece in Pieces::whole(size, object, offset, bytes.len(), page_size)? {
            let request = Request::new(piece.page).hints(hints);
            let page = Overwrite(self.exclusive(request, piece.access(size, page_size)).await?);
            page.copy_in(piece.in_page.start, &bytes[piece.in_buffer]);
        }
        Ok(())
    }

    /// As [`PageCache::will_need`]. It is the way to read ahead, from a task of its own, and waits
    /// for its turn at the device.
    pub async fn will_need(
        &self,
        object: ObjectId,
        indices: impl RangeBounds<u64>,
    ) -> Result<u64, Error<B::Error>> {
        let mut prefetch = Prefetch::new(&self.cache.engine, object.pages(indices));
        while let Some((request, _)) = prefetch.next_request() {
            prefetch
                .note(self.fetch(request, Access::Prefetch).await.map(|fetched| fetched.loaded))?;
        }
        Ok(prefetch.done)
    }

    /// As [`PageCache::sync`]. If it is cancelled, the pages not yet written stay dirty.
    pub async fn sync(&self, object: ObjectId) -> Result<(), Error<B::Error>> {
        self.sync_range(object, ..).await
    }

    /// As [`PageCache::sync_range`]. The device's writes are durable at once, so this is
    /// [`PageCache::write_back`] too.
    pub async fn sync_range(
        &self,
        object: ObjectId,
        indices: impl RangeBounds<u64>,
    ) -> Result<(), Error<B::Error>> {
        let mut write = WriteSpan::new(Classes::ALL, object.pages(indices));
        let written = self.run(&mut write, Hints::empty(), true).await;
        let flushed = self.run(&mut Flush::new(0), Hints::empty(), true).await;
        self.cache.engine.verdict(written.and(flushed), &write, Some(0))
    }

    /// As [`PageCache::write_out`].
    pub async fn write_out(&self, guard: &mut WriteGuard<'_>) -> Result<(), Error<B::Error>> {
        let page = guard.page();
        let mut write =
            WriteGuarded::new(&self.cache.engine, guard).ok_or(Error::OutOfRange(page))?;
        self.run(&mut write, Hints::empty(), true).await
    }

    /// As [`PageCache::needs_cleaning`].
    pub fn needs_cleaning(&self) -> bool {
        self.cache.engine.needs_cleaning()
    }

    /// As [`PageCache::clean`].
    pub async fn clean(&self, budget: usize) -> Result<usize, Error<B::Error>> {
        let mut clean = Clean::new(budget);
        self.run(&mut clean, Hints::empty(), true).await.map(|()| clean.count)
    }

    /// As [`PageCache::discard`]. If it is cancelled, some of the pages may have stayed.
    pub async fn discard(&self, object: ObjectId, indices: impl RangeBounds<u64>) {
        if let Some(span) = object.pages(indices) {
            // It does no I/O, and so cannot fail.
            let _ = self.run(&mut DropPages::new(span, true), Hints::empty(), true).await;
        }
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
