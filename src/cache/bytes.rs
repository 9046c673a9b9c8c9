//! Objects as runs of bytes.

use core::ops::Range;

use super::{Claimed, PageCache};
use crate::device::Device;
use crate::engine::ops::FetchOptions;
use crate::engine::{Access, Mappings};
use crate::frame::{Overwrite, ReadGuard};
use crate::page::Span;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, Hints, ObjectId, PageId, Request};

/// A range of an object's bytes, which yields the part of it that lies in each page.
#[derive(Clone)]
pub(super) struct Pieces {
    object: ObjectId,
    offset: u64,
    /// The rest of the caller's buffer.
    rest: Range<usize>,
    page_size: usize,
}

pub(super) struct Piece {
    pub page: PageId,
    pub in_page: Range<usize>,
    pub in_buffer: Range<usize>,
}

impl Pieces {
    /// As many of `len` bytes from `offset` as an object of `size` bytes has.
    pub fn within(size: u64, object: ObjectId, offset: u64, len: usize, page_size: usize) -> Self {
        Self {
            object,
            offset,
            rest: 0..size.saturating_sub(offset).min(len as u64) as usize,
            page_size,
        }
    }

    /// All of `len` bytes from `offset`, unless an object of `size` bytes lacks the last.
    pub fn whole<E>(
        size: u64,
        object: ObjectId,
        offset: u64,
        len: usize,
        page_size: usize,
    ) -> Result<Self, Error<E>> {
        let pieces = Self { object, offset, rest: 0..len, page_size };
        if size.saturating_sub(offset) < len as u64 {
            Err(Error::OutOfRange(pieces.last_page()))
        } else {
            Ok(pieces)
        }
    }

    /// The end of the range, in the caller's buffer.
    pub fn end(&self) -> usize {
        self.rest.end
    }

    fn page_at(&self, position: usize) -> PageId {
        let offset = self.offset.saturating_add(position as u64);
        PageId::new(self.object, offset >> self.page_size.trailing_zeros())
    }

    /// The pages of the whole range.
    fn span(&self) -> Span {
        Span { first: self.page_at(0), last: self.last_page() }
    }

    #[inline(never)]
    fn copy_next(&mut self, page: &[u8], buffer: &mut [u8]) {
        if let Some(piece) = self.next() {
            buffer[piece.in_buffer].copy_from_slice(&page[piece.in_page]);
        }
    }

    pub fn last_page(&self) -> PageId {
        self.page_at(self.rest.end.saturating_sub(1))
    }
}

impl Iterator for Pieces {
    type Item = Piece;

    fn next(&mut self) -> Option<Piece> {
        let done = self.rest.start;
        let start = (self.offset as usize).wrapping_add(done) & (self.page_size - 1);
        let len = (self.page_size - start).min(self.rest.len());
        self.rest.start += len;
        (len != 0).then(|| Piece {
            page: self.page_at(done),
            in_page: start..start + len,
            in_buffer: done..done + len,
        })
    }
}

impl Piece {
    /// The bytes of its page that an object of `size` bytes has.
    fn page_len(&self, size: u64, page_size: usize) -> usize {
        size.saturating_sub(self.page.index << page_size.trailing_zeros()).min(page_size as u64)
            as usize
    }

    /// How to get its page to read it, on the way to the page `last`, if `loaded` pages from it on have
    /// already been counted as misses.
    pub fn fetch(&self, loaded: u8, last: u64) -> (Access, FetchOptions) {
        let access = if loaded == 0 { Access::Read } else { Access::ReadLoaded };
        let mut options = FetchOptions::following(last - self.page.index);
        options.needs_first_turn = loaded == 0 && self.page.index == last;
        (access, options)
    }

    /// How to get its page to write it. One that it covers to the object's end need not be read.
    pub fn access(&self, size: u64, page_size: usize) -> Access {
        let is_covered =
            self.in_page.start == 0 && self.in_page.end >= self.page_len(size, page_size);
        if is_covered { Access::Overwrite } else { Access::Write }
    }
}

/// What is left of a `write_at`.
struct Source<'b> {
    pieces: Pieces,
    bytes: &'b [u8],
    /// The object's, as last seen.
    size: u64,
}

impl Source<'_> {
    /// The next piece's page, and how to get it.
    fn next_page(&self) -> Option<(PageId, Access)> {
        let piece = self.pieces.clone().next()?;
        Some((piece.page, piece.access(self.size, self.pieces.page_size)))
    }

    /// Copies that piece, unless its page must be read after all. `false` means that the object ends
    /// before the piece does.
    #[inline]
    fn copy_to(&mut self, page: Overwrite, access: Access) -> bool {
        let page_size = self.pieces.page_size;
        let Some(piece) = self.pieces.next() else { return true };
        if access == Access::Overwrite && piece.access(self.size, page_size) != access {
            self.pieces.rest.start = piece.in_buffer.start;
            return true;
        }
        let room = piece.page_len(self.size, page_size).saturating_sub(piece.in_page.start);
        let len = room.min(piece.in_page.len());
        if len != 0 {
            let bytes = &self.bytes[piece.in_buffer.start..][..len];
            page.copy_in(piece.in_page.start, bytes);
        }
        len == piece.in_page.len()
    }
}

impl<'m, D: Device, P: Policy, L: Platform, M: Mappings> PageCache<'m, D, P, L, M> {
    /// Copies the object's bytes from `offset` on into `buffer`, and says how many there were. That
    /// is fewer than fit only at the object's end. Each page is copied atomically; the range is not.
    ///
    /// Neighbouring pages that are missing are read in one request.
    pub fn read_at(
        &self,
        object: ObjectId,
        offset: u64,
        buffer: &mut [u8],
        hints: Hints,
    ) -> Result<usize, Error<D::Error>> {
        let mut pieces = Pieces::within(
            self.device.size(object),
            object,
            offset,
            buffer.len(),
            self.page_size(),
        );
        let (len, last) = (pieces.end(), pieces.last_page().index);
        // The pages from this one on that have been loaded, and counted as misses.
        let mut loaded = 0_u8;
        while let Some(piece) = pieces.clone().next() {
            let request = Request::new(piece.page).hints(hints);
            let guard = match if loaded == 0 { self.try_read(&request) } else { None } {
                Some(guard) => guard,
                None => {
                    let (access, options) = piece.fetch(loaded, last);
                    let (claim, pages) = self.fetch_from(&request, access, options)?;
                    loaded = loaded.max(pages).saturating_sub(1);
                    // SAFETY: the claim is for a read.
                    unsafe { claim.ok_or(Error::Busy)?.into_read_guard() }
                }
            };
            pieces.copy_next(&guard, buffer);
            self.prefetch_after(&request);
        }
        Ok(len)
    }

    /// Out of line, since the caller's frame stays on the stack under each miss.
    #[inline(never)]
    fn try_read(&self, request: &Request) -> Option<ReadGuard<'_>> {
        self.engine.try_read(request, true)
    }

    /// Copies `bytes` into the object at `offset`. Pages that it covers whole are not read.
    ///
    /// A range past the object's end is refused untouched: grow the object first. After any other
    /// error, or if the object shrinks meanwhile, a first part of the range may have changed.
    pub fn write_at(
        &self,
        object: ObjectId,
        offset: u64,
        bytes: &[u8],
        hints: Hints,
    ) -> Result<(), Error<D::Error>> {
        if bytes.is_empty() {
            return Ok(());
        }
        let mut source = self.source(object, offset, bytes)?;
        let copied = self.write_pieces(&mut source, hints);
        copied.and(self.write_through(source.pieces.span()))
    }

    fn source<'b>(
        &self,
        object: ObjectId,
        offset: u64,
        bytes: &'b [u8],
    ) -> Result<Source<'b>, Error<D::Error>> {
        let size = self.device.size(object);
        let pieces = Pieces::whole(size, object, offset, bytes.len(), self.page_size())?;
        self.check_writable(pieces.page_at(0))?;
        Ok(Source { pieces, bytes, size })
    }

    /// All that it needs is in `source`, since its frame stays on the stack under each miss.
    fn write_pieces(&self, source: &mut Source, hints: Hints) -> Result<(), Error<D::Error>> {
        while let Some((page, access)) = source.next_page() {
            let request = Request::new(page).hints(hints);
            let claim = match self.try_exclude(&request) {
                Some(claim) => claim,
                None => self.claim(&request, access)?,
            };
            // SAFETY: the claim is for that access.
            unsafe { self.write_piece(source, claim, access, hints) }?;
        }
        Ok(())
    }

    #[inline(never)]
    fn try_exclude(&self, request: &Request) -> Option<Claimed<'_, 'm, P, L, M>> {
        self.engine.try_exclude(request).map(|(claim, _)| claim)
    }

    /// # Safety
    ///
    /// The claim is for `Access::Write` or `Access::Overwrite`.
    #[inline(never)]
    unsafe fn write_piece(
        &self,
        source: &mut Source,
        claim: Claimed<'_, 'm, P, L, M>,
        access: Access,
        hints: Hints,
    ) -> Result<(), Error<D::Error>> {
        self.outlast_readers(&claim, hints)?;
        // SAFETY: the claim is exclusive and has no readers. The cache is the engine itself.
        let guard = unsafe { claim.into_write_guard(&self.engine, false) };
        // Until we held the page, the object could grow by another's bytes, or be truncated.
        source.size = self.device.size(source.pieces.object);
        let page = guard.page();
        source.copy_to(Overwrite(guard), access).then_some(()).ok_or(Error::OutOfRange(page))
    }

    /// [Discards](Self::discard) all after the first `len` bytes, and zeroes the last page's tail.
    ///
    /// Make [`Device::size`] report the new length first, and free the object's blocks afterwards.
    ///
    /// It waits for the dropped pages' writes and queued reads in flight. Zeroing the tail is a write, and
    /// can fail: repeat the call before the object grows.
    ///
    /// ```
    /// use pageclock::{Hints, ObjectId, PageCache, device::RamDisk};
    ///
    /// let mut memory = [core::mem::MaybeUninit::uninit(); 64 << 10];
    /// let cache = PageCache::builder(RamDisk::new(vec![7; 8192])).build(&mut memory)?;
    /// let (file, mut bytes) = (ObjectId(0), [0; 4]);
    /// cache.write_at(file, 98, b"abcd", Hints::empty())?;
    ///
    /// cache.device().set_len(100)?;
    /// cache.truncate(file, 100)?;
    /// cache.device().set_len(8192)?;
    ///
    /// cache.read_at(file, 98, &mut bytes, Hints::empty())?;
    /// assert_eq!(&bytes, b"ab\0\0");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn truncate(&self, object: ObjectId, len: u64) -> Result<(), Error<D::Error>> {
        let last = PageId::new(object, len >> self.page_size().trailing_zeros());
        let tail = len as usize & (self.page_size() - 1);
        self.discard(object, last.index + u64::from(tail != 0)..);
        if tail == 0 || self.engine.pool.pages_after(last, self.device.size(object)).is_none() {
            return Ok(());
        }
        // The zeros must reach the device too, or the old tail would show when the object grows.
        self.check_writable(last)?;
        let request = Request::new(last).hints(Hints::RANDOM);
        let claim = self.claim(&request, Access::Write)?;
        self.outlast_readers(&claim, request.hints)?;
        // SAFETY: the claim is exclusive and has no readers. The cache is the engine itself.
        let mut guard = unsafe { claim.into_write_guard(&self.engine, false) };
        guard[tail..].fill(0);
        drop(guard);
        self.write_through(Span { first: last, last })
    }
}
