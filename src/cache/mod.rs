//! The blocking API.

#[cfg(feature = "async")]
pub(crate) mod asynchronous;
mod blocking;
mod builder;
mod bytes;
#[cfg(doctest)]
mod forbidden;
mod manage;
mod will_need;
mod write_back;

pub use builder::Builder;

use core::fmt;
use core::ops::RangeBounds;
use core::sync::atomic::AtomicUsize;

use crate::device::Device;
use crate::engine::{Access, Claim, DropPages, Engine, Mappings, Unmapped, Unusual};
use crate::frame::{Overwrite, PagePin, ReadGuard, WriteGuard};
use crate::page::Span;
use crate::platform::{Platform, Spin};
use crate::policy::{EClock, Policy};
use crate::request::RequestOptions;
use crate::{Error, Hints, ObjectId, PageId, Request};

use blocking::Claimed;
use will_need::Prefetch;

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

impl<'m, D: Device, P: Policy, L: Platform, M: Mappings> PageCache<'m, D, P, L, M> {
    /// Shared access to a page, which is read from the device unless it is cached.
    #[inline(always)]
    pub fn read(&self, request: impl Into<Request>) -> Result<ReadGuard<'_>, Error<D::Error>> {
        let request = request.into();
        let guard = match self.engine.try_read(&request, true) {
            Some(guard) => guard,
            None => self.read_slowly(request.page, request.options())?,
        };
        self.prefetch_after(&request);
        Ok(guard)
    }

    #[cold]
    #[inline(never)]
    fn read_slowly(
        &self,
        page: PageId,
        options: RequestOptions,
    ) -> Result<ReadGuard<'_>, Error<D::Error>> {
        // SAFETY: the claim is for a read.
        self.claim(&options.request(page), Access::Read)
            .map(|claim| unsafe { claim.into_read_guard() })
    }

    /// Shared access to a page, if it is cached and nobody is writing it.
    ///
    /// It takes no lock, never waits and does no I/O, so an interrupt handler may call it. While
    /// frames are being reused it can miss a page that is there.
    #[inline]
    pub fn lookup(&self, request: impl Into<Request>) -> Option<ReadGuard<'_>> {
        self.engine.try_read(&request.into(), false)
    }

    /// Whether the page is cached, or being read. It takes the cache's lock, and does not mark the
    /// page referenced.
    pub fn contains(&self, page: PageId) -> bool {
        self.engine.frame_of(page).is_some()
    }

    /// Shared access to a page if it is cached, without marking it referenced.
    ///
    /// It starts no I/O. Unlike [`lookup`](Self::lookup), it never misses a cached page that is
    /// within its object, and waits for a writer or a read in flight.
    pub fn peek(&self, page: PageId) -> Option<ReadGuard<'_>> {
        let claim = self.fetch(&page.into(), Access::Peek, 0, Unusual::Request).ok()?.claim?;
        // SAFETY: the claim is for a peek.
        Some(unsafe { claim.into_read_guard() })
    }

    /// Exclusive access to a page, which becomes dirty.
    ///
    /// At the [dirty limit](Builder::dirty_limit) it first writes other pages, and fails if they do.
    #[inline]
    pub fn write(&self, request: impl Into<Request>) -> Result<WriteGuard<'_>, Error<D::Error>> {
        let mut guard = self.lock(request)?;
        guard.mark_dirty();
        Ok(guard)
    }

    /// [`write`](Self::write), except that the page becomes dirty only when the guard changes it.
    #[inline]
    pub fn lock(&self, request: impl Into<Request>) -> Result<WriteGuard<'_>, Error<D::Error>> {
        self.exclusive(request.into(), Access::Write)
    }

    /// Takes a page that is to be replaced whole, without reading it. [`Overwrite::commit`] fills it.
    pub fn overwrite(&self, request: impl Into<Request>) -> Result<Overwrite<'_>, Error<D::Error>> {
        self.exclusive(request.into(), Access::Overwrite).map(Overwrite)
    }

    #[inline]
    fn exclusive(
        &self,
        request: Request,
        access: Access,
    ) -> Result<WriteGuard<'_>, Error<D::Error>> {
        self.check_writable(request.page)?;
        // SAFETY: the claim is exclusive and has no readers. We lend for our engine.
        let guard = unsafe { self.exclude(request, access)?.into_write_guard(self) };
        self.prefetch_after(&request);
        Ok(guard)
    }

    /// Lends `change` an exclusive guard that writes nothing when it is dropped. Its callers are deep
    /// in the stack already, so it shares their frame, and keeps the guard out of it.
    #[inline(always)]
    fn change_page<T>(
        &self,
        request: &Request,
        access: Access,
        change: impl FnOnce(WriteGuard<'_>) -> T,
    ) -> Result<T, Error<D::Error>> {
        #[cfg_attr(not(feature = "compact"), inline(always))]
        #[cfg_attr(feature = "compact", inline(never))]
        fn apart<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        let claim = match self.engine.try_exclude(request) {
            Some(claim) => claim,
            None => self.claim(request, access)?,
        };
        self.outlast_readers(&claim, request.hints)?;
        // SAFETY: the claim is exclusive and has no readers. The lender is the engine itself.
        Ok(apart(|| change(unsafe { claim.into_write_guard(&self.engine) })))
    }

    /// Claims a page for `Access::Write` or `Access::Overwrite`, and sees its last reader leave.
    #[inline]
    fn exclude(
        &self,
        request: Request,
        access: Access,
    ) -> Result<Claimed<'_, 'm, P, L, M>, Error<D::Error>> {
        match self.engine.try_exclude(&request) {
            Some(claim) if !claim.has_readers() => Ok(claim),
            claim => self.exclude_slowly(request.page, request.options(), access, claim),
        }
    }

    #[cold]
    #[inline(never)]
    fn exclude_slowly<'c>(
        &'c self,
        page: PageId,
        options: RequestOptions,
        access: Access,
        claim: Option<Claimed<'c, 'm, P, L, M>>,
    ) -> Result<Claimed<'c, 'm, P, L, M>, Error<D::Error>> {
        let claim = match claim {
            Some(claim) => claim,
            None => self.claim(&options.request(page), access)?,
        };
        self.without_readers(claim, options.request(page).hints)
    }

    #[cfg_attr(not(feature = "compact"), inline(always))]
    #[cfg_attr(feature = "compact", inline(never))]
    fn without_readers<'c>(
        &self,
        claim: Claimed<'c, 'm, P, L, M>,
        hints: Hints,
    ) -> Result<Claimed<'c, 'm, P, L, M>, Error<D::Error>> {
        self.outlast_readers(&claim, hints)?;
        Ok(claim)
    }

    /// Keeps a page in its frame, loading it if need be. The caller may hold a guard on it.
    ///
    /// Only a discard takes the page away, or an [`Overwrite`] that brought it in and is abandoned.
    pub fn pin(&self, request: impl Into<Request>) -> Result<PagePin<'_>, Error<D::Error>> {
        let claim = self.fetch(&request.into(), Access::Pin, 0, Unusual::Request)?.claim;
        claim.map(Claim::into_pin).ok_or(Error::Busy)
    }

    /// The words that [`Layout::private_words`](crate::Layout::private_words) keeps beside a cached
    /// page, for its block number, say. They are 0 when the page comes in. Finding them takes the
    /// cache's lock, and does not mark the page referenced.
    ///
    /// They belong to the frame. So use them only during [`Device::write`] of the page, or under a
    /// guard or a pin while nobody can discard it.
    pub fn private_words(&self, page: PageId) -> Option<&[AtomicUsize]> {
        self.engine.frame_of(page).map(|frame| self.engine.private_words(frame))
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
        let mut prefetch = Prefetch::new(&self.engine, object.pages(indices));
        while let Some((request, following)) = prefetch.next_request() {
            prefetch.note(
                self.fetch(&request, Access::Prefetch, following, Unusual::Request)
                    .map(|fetched| fetched.loaded),
            )?;
        }
        Ok(prefetch.done)
    }

    /// Drops those of the pages that are clean and not under a guard or a pin, and says how many stayed.
    pub fn invalidate(&self, object: ObjectId, indices: impl RangeBounds<u64>) -> usize {
        self.drop_pages(object.pages(indices), false)
    }

    /// Drops the pages with their changes, their mappings and the errors that they caused. Call it
    /// for a deleted object, before its id is used again.
    ///
    /// It waits for writes in flight, so that none reaches the device afterwards. It does not wait
    /// for guards or pins: they keep their bytes, which are no longer the page's. It costs about a
    /// step for each index or for each of the object's cached pages, whichever is fewer.
    pub fn discard(&self, object: ObjectId, indices: impl RangeBounds<u64>) {
        self.drop_pages(object.pages(indices), true);
    }

    fn drop_pages(&self, span: Option<Span>, drops_changes: bool) -> usize {
        let Some(span) = span else { return 0 };
        let mut drop = DropPages::new(span, drops_changes);
        // It does no I/O, and so cannot fail.
        let _ = self.run(&mut drop, Hints::empty());
        drop.kept
    }
}

impl<D, P: Policy, L: Platform, M: Mappings> fmt::Debug for PageCache<'_, D, P, L, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PageCache")
            .field("page_size", &self.engine.page_size)
            .finish_non_exhaustive()
    }
}
