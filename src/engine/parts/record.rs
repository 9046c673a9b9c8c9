//! The record of one read, write or flush. An operation begins it, an executor carries it out, and
//! `ops::retire` ends it. It owns its frames from the first of those to the last.

use core::ops::Range;
use core::ptr::NonNull;

use crate::engine::tuning::MAX_RUN;
use crate::frame::{Flags, Pool};
use crate::{Error, PageId};

/// What a page is wanted for.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Access {
    #[default]
    Read,
    /// A read of a page that an earlier load of the same call counted as a miss.
    ReadLoaded,
    /// A read that loads nothing, and is no use.
    Peek,
    /// To map it. The caller never looks at the bytes, so other mappings may stay writable.
    MapReadable,
    Pin,
    /// To have it read ahead.
    Prefetch,
    Write,
    /// A write of the whole page, so it need not be read.
    Overwrite,
    MapWritable,
}

impl Access {
    #[inline]
    pub fn is_exclusive(self) -> bool {
        matches!(self, Self::Write | Self::Overwrite | Self::MapWritable)
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    #[default]
    None,
    /// Each frame is `EXCLUSIVE` and `LOADING`, and has no reader. For `Access::Overwrite` the device
    /// is not asked.
    Read,
    /// Each frame is `WRITING`.
    Write,
    /// Zeroing what programs stored past the end of an object, in one frame, which is `WRITING`. It is
    /// a transfer because only the device knows where that end is.
    Trim,
    Flush,
    /// Telling the device that some places in swap are free. It has no frames.
    Free,
}

/// Where the pages' bytes are.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Source {
    #[default]
    Object,
    /// The transfer's pages are places in swap, and not the frames' names.
    Swap,
    /// Nowhere: an anonymous page begins as zeros.
    Zeros,
}

/// Up to `N` consecutive pages. They go in one request. If that fails, a write tries each page alone,
/// and a read only the one that was asked for, so that a bad page holds up no other and can be named.
#[derive(Clone)]
pub(crate) struct Record<const N: usize = MAX_RUN> {
    pub kind: Kind,
    pub source: Source,
    pub disk: u8,
    first: PageId,
    frames: [u32; N],
    len: u8,
    /// The positions of the pages in the next request. A read keeps only those.
    next: Range<u8>,
    /// The frames at the front that a read has given up.
    skipped: u8,
    /// The requests that the device has answered, and the failures among them that stand.
    pub requests: u8,
    pub failures: u8,
    /// The pages that are known to have been written, and to have failed, a bit each.
    written: u32,
    failed: u32,
    /// The position of the page that it is for: the one that was asked for, or the victim.
    wanted: u8,
    /// For a read: how that page is wanted, the pages from it on that count as misses, and whether the
    /// frames count as loading.
    pub access: Access,
    pub demanded: u8,
    pub is_counted: bool,
    /// For a write: whether that page is `EXCLUSIVE` too, to be evicted once it is written, and how many
    /// of its disk's flushes had failed when it began.
    pub evicts: bool,
    pub failed_flushes: u32,
    /// Set if the transfer is to be offered to the device's queue, so that nobody waits for it.
    pub tag: Option<u16>,
}

impl<const N: usize> Default for Record<N> {
    #[inline]
    fn default() -> Self {
        Self {
            kind: Kind::None,
            source: Source::Object,
            disk: 0,
            first: PageId::default(),
            frames: [0; N],
            len: 0,
            next: 0..0,
            skipped: 0,
            requests: 0,
            failures: 0,
            written: 0,
            failed: 0,
            wanted: 0,
            access: Access::Read,
            demanded: 0,
            is_counted: false,
            evicts: false,
            failed_flushes: 0,
            tag: None,
        }
    }
}

impl<const N: usize> Record<N> {
    /// Starts afresh, with no frame. The first to be pushed has the page `first`.
    #[inline]
    pub fn begin(&mut self, kind: Kind, disk: u8, first: PageId, wanted: u8) {
        (self.kind, self.disk, self.first, self.wanted) = (kind, disk, first, wanted);
        (self.source, self.len, self.next, self.requests, self.failures) =
            (Source::Object, 0, 0..0, 0, 0);
        (self.written, self.failed, self.skipped, self.evicts, self.tag) = (0, 0, 0, false, None);
    }

    pub fn begin_free(&mut self, first: PageId, count: u8) {
        self.begin(Kind::Free, 0, first, 0);
        self.demanded = count;
    }

    /// The places of a `Kind::Free`.
    pub fn places(&self) -> Range<u32> {
        self.first.index as u32..self.first.index as u32 + u32::from(self.demanded)
    }

    /// Puts the frames in order. They are few, and nearly so already.
    #[inline]
    pub fn sort_by(&mut self, key: impl Fn(usize) -> PageId) {
        for mut at in 1..self.len() {
            let own = key(self.frame_at(at));
            while at > 0 && key(self.frame_at(at - 1)) > own {
                self.frames.swap(at - 1, at);
                at -= 1;
            }
        }
    }

    /// Whether a read asks the device.
    #[inline]
    pub fn uses_device(&self) -> bool {
        self.access != Access::Overwrite && self.source != Source::Zeros
    }

    /// Takes over the frame of the page after the last, which is as `Kind` says.
    #[inline]
    pub fn push(&mut self, frame: usize) {
        self.frames[usize::from(self.len)] = frame as u32;
        self.len += 1;
        self.next.end = self.len;
    }

    /// The same, for the page before the first.
    pub fn push_front(&mut self, frame: usize) {
        let mut last = frame as u32;
        self.frames
            .iter_mut()
            .take(self.len.into())
            .for_each(|next| core::mem::swap(next, &mut last));
        self.push(last as usize);
        (self.first.index, self.wanted) = (self.first.index - 1, self.wanted + 1);
    }

    /// Gives up the last frame, after its position. A frame must leave before it is released: if a policy
    /// or a platform then panics, it leaks, where a second rollback would take it from its next owner.
    pub fn pop(&mut self) -> Option<(usize, usize)> {
        self.len = self.len.checked_sub(1)?;
        Some((self.len(), self.frame_at(self.len())))
    }

    /// `pop`, for a frame that a read has left out.
    pub fn pop_unread(&mut self) -> Option<(usize, usize)> {
        if self.len > self.next.end {
            return self.pop();
        }
        let position = usize::from(self.skipped);
        (self.skipped < self.next.start).then(|| {
            self.skipped += 1;
            (position, self.frames[position] as usize)
        })
    }

    /// Leaves all the pages out of a read.
    pub fn cancel_read(&mut self) {
        self.next = self.skipped..self.skipped;
    }

    #[inline]
    pub fn frame_at(&self, position: usize) -> usize {
        self.frames[position] as usize
    }

    #[inline]
    pub fn len(&self) -> usize {
        usize::from(self.len).min(N)
    }

    #[inline]
    pub fn wanted(&self) -> usize {
        usize::from(self.wanted).min(N - 1)
    }

    #[inline]
    pub fn page_at(&self, position: usize) -> PageId {
        PageId { index: self.first.index + position as u64, ..self.first }
    }

    /// The positions of the pages in the next request.
    #[inline]
    pub fn next(&self) -> Range<usize> {
        let end = usize::from(self.next.end).min(N);
        usize::from(self.next.start).min(end)..end
    }

    /// None, if it is a read.
    pub fn pages_to_write(&self) -> usize {
        if self.kind == Kind::Read { 0 } else { self.len() }
    }

    /// Takes in the one answer for all the pages of a transfer that has a tag.
    pub fn answer_whole(&mut self, has_succeeded: bool) {
        *if has_succeeded { &mut self.written } else { &mut self.failed } = u32::MAX;
        self.requests += u8::from(self.kind != Kind::Read);
        self.failures += u8::from(!has_succeeded);
    }

    /// Whether the page at a position was written, if the device has answered for it.
    pub fn outcome(&self, position: usize) -> Option<bool> {
        let [written, failed] = [self.written, self.failed].map(|set| set >> position & 1 != 0);
        (written || failed).then_some(written)
    }

    /// The buffers of a read's next request.
    #[inline]
    pub fn targets<'t>(&'t mut self, pool: &'t Pool) -> impl Iterator<Item = &'t mut [u8]> {
        self.frames[self.next()].iter().map(|&frame| {
            let (frame, len) = (pool.frame(frame as usize), pool.page_size);
            // SAFETY: a read owns each frame, which was free, so it has no reader and no mapping.
            // `&mut self` makes the slices unique, and raw memory is initialised first.
            unsafe {
                if frame.state.peek().contains(Flags::RAW) {
                    frame.zero(0..len);
                    frame.state.remove(Flags::RAW);
                }
                frame.bytes_mut(len)
            }
        })
    }

    /// The buffers of a write's next request.
    pub fn sources<'t>(&'t self, pool: &'t Pool) -> impl Iterator<Item = &'t [u8]> {
        // SAFETY: a write holds `WRITING`, which is taken only on a loaded frame that has no writable
        // mapping and no writer at work, and keeps both out.
        let bytes = |&frame: &u32| unsafe { pool.frame(frame as usize).bytes(pool.page_size) };
        self.frames[self.next()].iter().map(bytes)
    }

    /// The memory of the next request's pages, which is initialised.
    pub fn memory<'t>(&'t mut self, pool: &'t Pool) -> impl Iterator<Item = NonNull<u8>> {
        // These tell loom of the access, and `targets` initialises the memory.
        if self.kind == Kind::Read {
            self.targets(pool).for_each(drop);
        } else {
            self.sources(pool).for_each(drop);
        }
        self.frames[self.next()]
            .iter()
            .filter_map(|&frame| NonNull::new(pool.frame(frame as usize).memory()))
    }

    /// Leaves out of a read the pages past the end of an object of `size` bytes.
    #[inline]
    pub fn fit<E>(&mut self, pool: &Pool, size: u64) -> Result<(), Error<E>> {
        let page = self.page_at(self.wanted());
        let after = pool.pages_after(page, size).ok_or(Error::OutOfRange(page))?;
        if N > 1 {
            self.next.end = self.next.end.min(self.wanted + 1 + after.min(N as u64) as u8);
        }
        Ok(())
    }

    /// Fits a read that has been carried out, and zeroes what the device left, or another page did, past the
    /// object's end.
    #[inline]
    pub fn zero_tail<E>(&mut self, pool: &Pool, size: u64) -> Result<(), Error<E>> {
        // Few reads reach the end.
        if self.page_at(self.next().end).index > size >> pool.page_shift {
            self.fit(pool, size)?;
            if let Some(tail) = pool.tail_of(self.page_at(self.next().end - 1), size)
                && let Some(page) = self.targets(pool).last()
            {
                page[tail..].fill(0);
            }
        }
        Ok(())
    }

    /// Takes in that a read's request failed. With `Ok`, it is to be tried again.
    #[inline]
    pub fn narrow<E>(&mut self, cause: E) -> Result<(), Error<E>> {
        self.failures += 1;
        if self.next().len() == 1 {
            return Err(Error::Read(self.page_at(self.wanted()), cause));
        }
        (self.next, self.requests) = (self.wanted..self.wanted + 1, self.requests + 1);
        Ok(())
    }

    /// Whether a write or a flush has a request still to make.
    pub fn has_request(&self) -> bool {
        self.requests == 0 || !self.next.is_empty()
    }

    /// Takes in the answer to that. A failure that stands replaces an `error` that is still `Busy`.
    pub fn answer<E>(&mut self, result: Result<(), E>, error: &mut Error<E>) {
        let (Range { start, end }, is_ok) = (self.next.clone(), result.is_ok());
        self.requests += 1;
        if !is_ok && end - start > 1 {
            self.next.end = start + 1;
            return;
        }
        let set = if is_ok { &mut self.written } else { &mut self.failed };
        // A flush has no pages, and uses the first bit.
        *set |= u32::MAX >> (u32::BITS - u32::from(end - start).max(1)) << start;
        (self.next, self.failures) = (end..self.len.min(end + 1), self.failures + u8::from(!is_ok));
        if let (Err(cause), Error::Busy) = (result, &*error) {
            *error = match self.kind {
                Kind::Flush => Error::Flush(cause),
                _ => Error::Write(self.page_at(start.into()), cause),
            };
        }
    }

    /// Carries out a trim, for an object that is now `size` bytes long, and lets guards in.
    pub fn trim(&mut self, pool: &Pool, size: u64) {
        let frame = pool.frame(self.frames[0] as usize);
        if let Some(tail) = pool.tail_of(self.first, size) {
            // SAFETY: `MAPPED_WRITABLE` keeps guards out, and our `WRITING` writers and write faults.
            unsafe { frame.zero(tail..pool.page_size) };
        }
        frame.state.end_mapped_writes();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ObjectId;

    fn page(index: u64) -> PageId {
        PageId::new(ObjectId(0), index)
    }

    /// Pages 9 to 12, for page 10.
    fn run(kind: Kind) -> Record {
        let mut transfer = Record::default();
        transfer.begin(kind, 0, page(10), 0);
        [1, 2, 3].into_iter().for_each(|frame| transfer.push(frame));
        transfer.push_front(0);
        transfer
    }

    #[test]
    fn a_failed_write_goes_on_page_by_page_and_names_the_bad_one() {
        let (mut write, mut error) = (run(Kind::Write), Error::Busy);
        let requests = [Err(1), Ok(()), Ok(()), Err(2), Ok(())].map(|result| {
            let request = write.next();
            write.answer(result, &mut error);
            request
        });
        assert_eq!((requests, error), ([0..4, 0..1, 1..2, 2..3, 3..4], Error::Write(page(11), 2)));
        assert!(!write.has_request());
        assert_eq!(
            [0, 1, 2, 3].map(|at| write.outcome(at) == Some(true)),
            [true, true, false, true]
        );
    }

    #[test]
    fn a_read_shrinks_to_its_object_and_after_a_failure_to_its_own_page() {
        let (mut read, pool) = (run(Kind::Read), Pool::for_test(4).0);
        assert_eq!((read.fit::<()>(pool, 11 * 512 + 1), read.next()), (Ok(()), 0..3));
        assert_eq!((read.narrow(()), read.next()), (Ok(()), 1..2));
        assert_eq!(read.narrow(()), Err(Error::Read(page(10), ())));
        assert_eq!(read.fit::<()>(pool, 10 * 512), Err(Error::OutOfRange(page(10))));
        assert!(core::iter::from_fn(|| read.pop_unread()).eq([(3, 3), (2, 2), (0, 0)]));
    }
}
