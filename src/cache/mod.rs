//! The blocking API.

#[cfg(feature = "async")]
pub(crate) mod asynchronous;
mod blocking;
mod builder;
mod bytes;
#[cfg(doctest)]
mod forbidden;
mod manage;
mod write_back;

pub use builder::Builder;

use core::fmt;
use core::ops::RangeBounds;
use core::sync::atomic::AtomicUsize;

use crate::cache_line::cold_path;
use crate::device::Device;
use crate::engine::ops::{DropPages, FetchOptions, SwapOut, WillNeed};
use crate::engine::{Access, Claim, Engine, Mappings, Unmapped};
use crate::frame::{BucketHead, Overwrite, PagePin, Pool, ReadGuard, WriteGuard};
use crate::page::Span;
use crate::platform::{Platform, Spin};
use crate::policy::{EClock, Policy};
use crate::request::RequestOptions;
use crate::{Error, ObjectId, PageId, Request};

pub(crate) type Claimed<'c, 'm, P, L, M> = Claim<'c, 'm, (P, L, M)>;

/// A cache of the pages of a [`Device`], in memory borrowed for `'m`, shared by reference.
///
/// Guards follow the rules of a reader-writer lock, page by page. So a thread that holds a guard
/// must not ask for another on the same page, nor `sync` its object, nor fault on it.
///
/// Dropping the cache writes nothing: call [`sync_all`](Self::sync_all) first.
///
/// # Example
///
/// ```
/// use pageclock::{Hints, Layout, ObjectId, PageCache, PageId, device::RamDisk, policy::Clock};
///
/// const LAYOUT: Layout = Layout::new(8).page_size(512);
/// let mut memory = [core::mem::MaybeUninit::uninit(); LAYOUT.bytes::<Clock>()];
/// let builder = PageCache::builder(RamDisk::new([0; 16 * 512]));
/// let cache = builder.policy(Clock::new()).layout(LAYOUT).build(&mut memory)?;
///
/// let disk = ObjectId(0);
/// cache.write_at(disk, 510, b"span", Hints::empty())?; // the end of page 0 and the start of page 1
/// assert_eq!(&cache.read(PageId::new(disk, 1))?[..2], b"an");
/// assert_eq!(cache.stats().dirty, 2);
///
/// cache.sync(disk)?;
/// assert_eq!(&cache.into_device().into_inner()[510..514], b"span");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// The guide has [a table of the calls that look alike](crate::manual::guide#which-call).
///
/// # Calls that wait for guards
///
/// Do not make one of these while you hold a guard that it could meet.
///
/// | Call | Waits for |
/// |---|---|
/// | `read`, `peek`, `read_at`, `read_mapped`, a read fault or a copy | An exclusive guard on the page. Since a waiting writer stops new readers, also any guard of the caller's own. |
/// | `write`, `lock`, `overwrite`, `write_at`, `write_mapped`, a write fault | Any guard on the page. |
/// | `prepare_to_grow` | An exclusive guard on the object's last page. |
/// | `truncate` | Any guard on the page that it cuts in two. |
/// | `sync`, `sync_range`, `sync_all`, `write_back` | Exclusive guards on the dirty pages that they must write. For a `sync` those include the device's `NESTED` pages. |
/// | Any miss | Some guard or pin, if every frame has one. |
///
/// `lookup`, `contains`, `discard`, `invalidate`, `will_need`, `clean` and `take_frame` never wait for a guard.
/// Any call that writes pages runs the [`Device`], and so waits for whatever that does.
pub struct PageCache<'m, D, P: Policy = EClock, L: Platform = Spin, M: Mappings = Unmapped> {
    pub(crate) engine: Engine<'m, (P, L, M)>,
    pub(crate) device: D,
    pub(crate) writes_through: bool,
}

impl<'m, D: Device, P: Policy, L: Platform, M: Mappings> PageCache<'m, D, P, L, M> {
    /// Shared access to a page, which is read from the device unless it is cached.
    #[inline(always)]
    pub fn read(&self, request: impl Into<Request>) -> Result<ReadGuard<'_>, Error<D::Error>> {
        let request = request.into();
        let bucket = self.engine.pool.table.bucket(request.page);
        let guard = match self.engine.try_read_in(bucket, &request, true) {
            Some(guard) => guard,
            None => {
                cold_path();
                self.read_slowly(&self.engine.pool, request.page, bucket.head(), request.options())?
            }
        };
        self.prefetch_after(&request);
        Ok(guard)
    }

    /// It is not `cold`, since the compiler would then inline nothing into the usual miss. The pool is an argument
    /// of its own, which tells the compiler that its fields do not change.
    #[inline(never)]
    fn read_slowly(
        &self,
        pool: &Pool<'m>,
        page: PageId,
        bucket: BucketHead<'m>,
        options: RequestOptions,
    ) -> Result<ReadGuard<'_>, Error<D::Error>> {
        let (bucket, mut rest) = (pool.table.bucket_at(bucket), FetchOptions::before_first_turn());
        // A pager's deepest calls leave no stack for this function's frame.
        if M::CAN_MAP {
            return self.read_after_first_turn(page, options, rest);
        }
        match self.first_turn((pool, bucket), &options.request(page), Access::Read, &mut rest)? {
            // SAFETY: the claim is for a read, and is of this pool.
            Some(claim) => Ok(unsafe { claim.into_read_guard_of(pool) }),
            None => self.read_after_first_turn(page, options, rest),
        }
    }

    /// It shares its caller's frame, which stays on the stack under the fetch.
    #[cold]
    #[inline(always)]
    fn read_after_first_turn(
        &self,
        page: PageId,
        options: RequestOptions,
        rest: FetchOptions,
    ) -> Result<ReadGuard<'_>, Error<D::Error>> {
        let claim =
            self.fetch_from(&options.request(page), Access::Read, rest)?.0.ok_or(Error::Busy)?;
        // SAFETY: the claim is for a read.
        Ok(unsafe { claim.into_read_guard() })
    }

    /// Shared access to a page, if it is cached and nobody has it for writing. It counts as a use
    /// of the page.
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
        let claim = self.fetch(&page.into(), Access::Peek, FetchOptions::default()).ok()?.0?;
        // SAFETY: the claim is for a peek.
        Some(unsafe { claim.into_read_guard() })
    }

    /// Exclusive access to a page, which becomes dirty.
    ///
    /// At the [dirty limit](Builder::dirty_limit) it first writes other pages back, and fails if
    /// those writes fail.
    #[inline]
    pub fn write(&self, request: impl Into<Request>) -> Result<WriteGuard<'_>, Error<D::Error>> {
        let mut guard = self.exclusive(request.into(), Access::Write)?;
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

    #[cfg_attr(not(feature = "compact"), inline(always))]
    fn exclusive(
        &self,
        request: Request,
        access: Access,
    ) -> Result<WriteGuard<'_>, Error<D::Error>> {
        self.check_writable(request.page)?;
        let claim = self.exclude(&request, access)?;
        // SAFETY: the claim is exclusive and has no readers. We pass every call on to our engine.
        let guard = unsafe { claim.into_write_guard(self, self.writes_through) };
        self.prefetch_after(&request);
        Ok(guard)
    }

    /// Claims a page for `Access::Write` or `Access::Overwrite`, and sees its last reader leave.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    fn exclude(
        &self,
        request: &Request,
        access: Access,
    ) -> Result<Claimed<'_, 'm, P, L, M>, Error<D::Error>> {
        match self.engine.try_exclude(request) {
            Some((claim, true)) => Ok(claim),
            hit => self.exclude_slowly(
                request.page,
                request.options(),
                access,
                hit.map(|(claim, _)| claim),
            ),
        }
    }

    /// In a compact build it has one caller, whose frame it shares.
    #[cfg_attr(not(feature = "compact"), cold, inline(never))]
    #[cfg_attr(feature = "compact", inline(always))]
    fn exclude_slowly<'c>(
        &'c self,
        page: PageId,
        options: RequestOptions,
        access: Access,
        claim: Option<Claimed<'c, 'm, P, L, M>>,
    ) -> Result<Claimed<'c, 'm, P, L, M>, Error<D::Error>> {
        let request = options.request(page);
        let claim = match claim {
            Some(claim) => claim,
            None => self.claim(&request, access)?,
        };
        self.outlast_readers(&claim, request.hints).map(|()| claim)
    }

    /// Keeps a page in its frame, loading it if need be. The caller may hold a guard on it.
    ///
    /// A pinned page leaves the cache in only two ways: it is discarded, or the [`Overwrite`] that
    /// brought it in is dropped without a commit.
    pub fn pin(&self, request: impl Into<Request>) -> Result<PagePin<'_>, Error<D::Error>> {
        let claim = self.fetch(&request.into(), Access::Pin, FetchOptions::default())?.0;
        claim.map(Claim::into_pin).ok_or(Error::Busy)
    }

    /// The words that [`Layout::private_words`](crate::Layout::private_words) keeps beside a cached
    /// page, for its block number, say. They are 0 when the page comes in. Finding them takes the
    /// cache's lock, and does not mark the page referenced.
    ///
    /// They belong to the frame. So use them only during [`Device::write`] of the page, or under a
    /// guard or a pin while nobody can discard it.
    pub fn private_words(&self, page: PageId) -> Option<&[AtomicUsize]> {
        self.engine.frame_of(page).map(|frame| self.engine.pool.private_words(frame))
    }

    /// Reads pages that will soon be needed, and returns how many, from the start of the range, it
    /// has dealt with. Neighbours that are missing are read in one request.
    ///
    /// It stops at the object's end, when it would have to wait, and after the free frames or a
    /// quarter of the cache, whichever is more. The pages count as referenced only once they are
    /// used. With a [queue](Self::use_queue) it only starts the reads, and stops when the queue is
    /// full.
    pub fn will_need(
        &self,
        object: ObjectId,
        indices: impl RangeBounds<u64>,
    ) -> Result<u64, Error<D::Error>> {
        let span = object.pages(indices);
        let mut progress = self.engine.locked(|turn| WillNeed::new(turn, span));
        while let Some((request, options)) = progress.next_request() {
            progress
                .note(self.fetch(&request, Access::Prefetch, options).map(|(_, loaded)| loaded))?;
        }
        Ok(progress.done)
    }

    /// Drops those of the pages that are clean and not under a guard or a pin, and says how many stayed.
    pub fn invalidate(&self, object: ObjectId, indices: impl RangeBounds<u64>) -> usize {
        self.drop_pages(object.pages(indices), false)
    }

    /// Drops the pages with their changes, their mappings and the errors that they caused. Call it
    /// for a deleted object, before its id is used again.
    ///
    /// It waits for writes and queued reads in flight, so that none reaches the device afterwards.
    /// It does not wait for guards or pins: their holders keep the old frame, which no longer
    /// belongs to the page. It costs about a step for each index up to the highest that is cached,
    /// or for each of the object's cached pages, whichever is fewer.
    pub fn discard(&self, object: ObjectId, indices: impl RangeBounds<u64>) {
        self.drop_pages(object.pages(indices), true);
        if self.is_anonymous(object) {
            // It only tells the device of free places, and so cannot fail.
            let _ = self.run(&mut SwapOut(0));
        }
    }

    fn drop_pages(&self, span: Option<Span>, drops_changes: bool) -> usize {
        let Some(span) = span else { return 0 };
        let mut drop = DropPages::new(span, drops_changes);
        // It does no I/O, and so cannot fail.
        let _ = self.run(&mut drop);
        drop.kept
    }
}

impl<D, P: Policy, L: Platform, M: Mappings> fmt::Debug for PageCache<'_, D, P, L, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PageCache")
            .field("page_size", &self.engine.pool.page_size)
            .finish_non_exhaustive()
    }
}
