//! Objects as runs of bytes.

use core::mem;
use core::ops::Range;

use super::{Driver, Io};
use crate::engine::{Kit, WriteCursor};
use crate::frame::{Overwrite, WriteGuard};
use crate::{Error, Hints, ObjectId, PageId, Request};

/// The part of a byte range that lies in one page.
struct Piece {
    page: PageId,
    in_page: Range<usize>,
    in_buffer: Range<usize>,
}

impl<'c, 'm, K: Kit, I: Io> Driver<'c, 'm, K, I> {
    fn page_at(&self, object: ObjectId, offset: u64) -> (PageId, usize) {
        let page = PageId::new(object, offset >> self.page_shift());
        (page, offset as usize & (self.engine.page_size - 1))
    }

    /// The piece that follows the first `done` of `len` bytes from `offset`.
    fn piece(&self, object: ObjectId, offset: u64, done: usize, len: usize) -> Option<Piece> {
        let (page, start) = self.page_at(object, offset + done as u64);
        let count = (self.engine.page_size - start).min(len - done);
        (count != 0).then_some(Piece {
            page,
            in_page: start..start + count,
            in_buffer: done..done + count,
        })
    }

    pub async fn read_at(
        &self,
        object: ObjectId,
        offset: u64,
        buffer: &mut [u8],
        hints: Hints,
    ) -> Result<usize, Error<I::Error>> {
        let len = self.io.size(object).saturating_sub(offset).min(buffer.len() as u64) as usize;
        let mut done = 0;
        while let Some(piece) = self.piece(object, offset, done, len) {
            let request = Request::new(piece.page).hints(hints);
            let guard = match self.engine.try_read(&request, true) {
                Some(guard) => guard,
                None => self.read(request).await?,
            };
            done = piece.in_buffer.end;
            buffer[piece.in_buffer].copy_from_slice(&guard[piece.in_page]);
            if self.engine.prefetches {
                self.prefetch_after(piece.page).await;
            }
        }
        Ok(len)
    }

    pub async fn write_at(
        &self,
        object: ObjectId,
        offset: u64,
        bytes: &[u8],
        hints: Hints,
        writes_through: bool,
    ) -> Result<(), Error<I::Error>> {
        let Some(last) = bytes.len().checked_sub(1) else { return Ok(()) };
        let last = offset.saturating_add(last as u64);
        let pages = self.page_at(object, offset).0..=self.page_at(object, last).0;
        let mut size = self.io.size(object);
        if last >= size {
            return Err(Error::OutOfRange(*pages.end()));
        }
        self.check_writable(*pages.start())?;
        let mut done = 0;
        while let Some(piece) = self.piece(object, offset, done, bytes.len()) {
            let is_whole = piece.in_page.len() == self.engine.page_size;
            let covers_tail =
                !is_whole && piece.in_page.start == 0 && offset + bytes.len() as u64 == size;
            let reads = !is_whole && !covers_tail;
            let request = Request::new(piece.page).hints(hints);
            let page = Overwrite(self.write_plainly(request, reads).await?);
            // If the object grew before we held the page, another's bytes may follow ours there.
            if covers_tail && mem::replace(&mut size, self.io.size(object)) < size {
                continue;
            }
            done = piece.in_buffer.end;
            page.commit(|page| page[piece.in_page].copy_from_slice(&bytes[piece.in_buffer]));
        }
        if writes_through { self.write_range(&mut WriteCursor::new(&pages)).await } else { Ok(()) }
    }

    pub async fn truncate(&self, object: ObjectId, len: u64) -> Result<(), Error<I::Error>> {
        let (last, tail) = self.page_at(object, len);
        self.drop_pages(object.pages(last.index + u64::from(tail != 0)..), true).await;
        if tail == 0 || self.pages_after(last, self.io.size(object)).is_none() {
            return Ok(());
        }
        // The zeros must reach the device too, or the old tail would show when the object grows.
        self.check_writable(last)?;
        self.write_plainly(Request::new(last).hints(Hints::RANDOM), true).await?[tail..].fill(0);
        Ok(())
    }

    /// An exclusive guard that writes nothing when it is dropped.
    pub async fn write_plainly(
        &self,
        request: Request,
        reads: bool,
    ) -> Result<WriteGuard<'c>, Error<I::Error>> {
        // SAFETY: the lender is the engine itself.
        unsafe { self.write(request, reads, self.engine.try_exclude(&request), self.engine) }.await
    }
}
