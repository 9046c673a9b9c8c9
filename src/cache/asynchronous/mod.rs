//! The async API.

mod disk;
mod sleep;
mod steps;
mod wait_list;

pub use disk::AsyncDisk;

use core::fmt;
use core::ops::RangeBounds;
use core::sync::atomic::AtomicUsize;

use block_device_driver::BlockDevice;

use super::bytes::Pieces;
use crate::atomics::Relaxed;
use crate::device::Queue;
use crate::engine::ops::{Clean, DropPages, Fsync, WillNeed, WriteGuarded, inspect};
use crate::engine::{Access, Claim, Unmapped, attach_queue};
use crate::page::Span;
use crate::platform::{Platform, Spin};
use crate::policy::{EClock, Policy};
use crate::{
    Arena, Builder, ConfigError, Error, Hints, ObjectId, Overwrite, PageCache, PageId, PagePin,
    ReadGuard, Request, Stats, WriteGuard,
};
use sleep::Waking;
use wait_list::WaitList;

/// The most bytes in a run of pages, as for a `Device` by default.
const MAX_TRANSFER: usize = 64 << 10;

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
///
/// It needs the `async` feature.
pub struct AsyncCache<'m, B, const BLOCK: usize, P: Policy = EClock, L: Platform = Spin> {
    cache: PageCache<'m, AsyncDisk<B, BLOCK>, P, Waking<L>>,
}

impl<B, const BLOCK: usize, P: Policy, L: Platform> Builder<AsyncDisk<B, BLOCK>, P, L> {
    /// Builds an async cache in `memory`, whose size [`Layout::bytes`](crate::Layout::bytes) gives.
    ///
    /// It refuses [`write_through`](Self::write_through), because dropping a guard cannot await.
    /// The platform's `pause`, `wait` and `wake` are not used.
    ///
    /// It needs the `async` feature.
    pub fn build_async<'m>(
        self,
        memory: impl Into<Arena<'m>>,
    ) -> Result<AsyncCache<'m, B, BLOCK, P, L>, ConfigError> {
        let builder = self.map_platform(|inner| Waking { inner, sleepers: WaitList::default() });
        let cache = builder.assemble(Unmapped, memory.into())?;
        if cache.writes_through {
            return Err(ConfigError::range("write_through", "off in an async cache; await `sync`"));
        }
        if cache.engine.pool.page_size < BLOCK {
            return Err(ConfigError::range("page_size", "at least the device's block size"));
        }
        let pages = (MAX_TRANSFER / cache.engine.pool.page_size) as u32;
        cache.engine.max_transfers.iter().for_each(|disk| disk.store(pages, Relaxed));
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
        self.prefetch_after(request).await;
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
        self.cache.engine.frame_of(page).map(|frame| self.cache.engine.pool.private_words(frame))
    }

    /// As [`PageCache::read_at`].
    pub async fn read_at(
        &self,
        object: ObjectId,
        offset: u64,
        buffer: &mut [u8],
        hints: Hints,
    ) -> Result<usize, Error<B::Error>> {
        let (size, page_size) = (self.cache.device.size(object), self.cache.engine.pool.page_size);
        let pieces = Pieces::within(size, object, offset, buffer.len(), page_size);
        let (len, last) = (pieces.end(), pieces.last_page().index);
        // The pages from this one on that have been loaded, and counted as misses.
        let mut loaded = 0_u8;
        for piece in pieces {
            let request = Request::new(piece.page).hints(hints);
            let guard =
                match (loaded == 0).then(|| self.cache.engine.try_read(&request, true)).flatten() {
                    Some(guard) => guard,
                    None => {
                        let (access, options) = piece.fetch(loaded, last);
                        let (claim, pages) = self.fetch(request, access, options).await?;
                        loaded = loaded.max(pages).saturating_sub(1);
                        // SAFETY: the claim is for a read.
                        unsafe { claim.ok_or(Error::Busy)?.into_read_guard() }
                    }
                };
            buffer[piece.in_buffer].copy_from_slice(&guard[piece.in_page]);
            self.prefetch_after(request).await;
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
        let (size, page_size) = (self.cache.device.size(object), self.cache.engine.pool.page_size);
        for piece in Pieces::whole(size, object, offset, bytes.len(), page_size)? {
            let request = Request::new(piece.page).hints(hints);
            let page = Overwrite(self.exclusive(request, piece.access(size, page_size)).await?);
            page.copy_in(piece.in_page.start, &bytes[piece.in_buffer]);
        }
        Ok(())
    }

    /// As [`PageCache::will_need`]. It waits for its turn at the device.
    pub async fn will_need(
        &self,
        object: ObjectId,
        indices: impl RangeBounds<u64>,
    ) -> Result<u64, Error<B::Error>> {
        let span = object.pages(indices);
        let mut progress = self.cache.engine.locked(|turn| WillNeed::new(turn, span));
        while let Some((request, options)) = progress.next_request() {
            progress.note(
                self.fetch(request, Access::Prefetch, options).await.map(|(_, loaded)| loaded),
            )?;
        }
        Ok(progress.done)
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
        let mut sync = Fsync::new(object.pages(indices), Some(0));
        let result = self.run(&mut sync).await;
        sync.verdict(result)
    }

    /// As [`PageCache::write_out`].
    pub async fn write_out(&self, guard: &mut WriteGuard<'_>) -> Result<(), Error<B::Error>> {
        self.run(&mut WriteGuarded::new(&self.cache.engine.pool, guard)?).await
    }

    /// As [`PageCache::needs_cleaning`].
    pub fn needs_cleaning(&self) -> bool {
        self.cache.engine.poll_queue();
        let mut question = Clean::new(0, None);
        self.cache.engine.take_turns(|turn| question.ask(turn))
    }

    /// As [`PageCache::clean`].
    pub async fn clean(&self, budget: usize) -> Result<usize, Error<B::Error>> {
        let mut clean = Clean::new(budget, None);
        self.run(&mut clean).await.map(|()| clean.count)
    }

    /// As [`PageCache::invalidate`].
    pub async fn invalidate(&self, object: ObjectId, indices: impl RangeBounds<u64>) -> usize {
        self.drop_pages(object.pages(indices), false).await
    }

    /// As [`PageCache::discard`]. If it is cancelled, some of the pages may have stayed.
    pub async fn discard(&self, object: ObjectId, indices: impl RangeBounds<u64>) {
        self.drop_pages(object.pages(indices), true).await;
    }

    async fn drop_pages(&self, span: Option<Span>, drops_changes: bool) -> usize {
        let Some(span) = span else { return 0 };
        let mut drop = DropPages::new(span, drops_changes);
        // It does no I/O, and so cannot fail.
        let _ = self.run(&mut drop).await;
        drop.kept
    }

    /// The counts so far.
    pub fn stats(&self) -> Stats {
        self.cache.engine.locked(inspect::stats)
    }

    /// Ends the cache, and gives the disk back. Dirty pages are not written.
    pub fn into_device(self) -> AsyncDisk<B, BLOCK> {
        self.cache.device
    }
}

impl<B, const BLOCK: usize, P: Policy, L: Platform + Sync> AsyncCache<'static, B, BLOCK, P, L> {
    /// As [`PageCache::use_queue`]. The queue is a second way to the same disk, whose writes are durable
    /// when they are completed. Completing a transfer wakes tasks, inside the platform's `critical`.
    pub fn use_queue(
        &'static self,
        queue: &'static dyn Queue,
        memory: impl Into<Arena<'static>>,
    ) -> Result<(), ConfigError> {
        attach_queue(&self.cache.engine, queue, memory.into())
    }
}

impl<B, const BLOCK: usize, P: Policy, L: Platform> fmt::Debug for AsyncCache<'_, B, BLOCK, P, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AsyncCache").field(&self.cache).finish()
    }
}
