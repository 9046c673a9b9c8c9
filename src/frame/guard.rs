//! Guards: the only way to a page's bytes. Forgetting one leaks its frame, and no more (rule 10).

use core::fmt;
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;

use super::{Flags, Frame, PagePin, PinKind, Slot};
use crate::PageId;

/// Keeps a frame from being reused or written: by a slot, or else by the count in its state.
pub(crate) struct Reader<'c> {
    frame: &'c Frame,
    slot: Option<&'c Slot>,
}

impl<'c> Reader<'c> {
    /// Takes over a published slot, or with `None` one counted reader.
    #[inline]
    pub fn adopt(frame: &'c Frame, slot: Option<&'c Slot>) -> Self {
        Self { frame, slot }
    }
}

impl Drop for Reader<'_> {
    #[inline]
    fn drop(&mut self) {
        match self.slot {
            Some(slot) => slot.clear(),
            None => self.frame.state.remove_reader(),
        }
    }
}

/// Shared access to a page's bytes. The page stays in its frame, unchanged, until this is dropped.
///
/// The bytes start at a multiple of the page size.
#[must_use]
pub struct ReadGuard<'c> {
    reader: Reader<'c>,
    len: usize,
}

impl<'c> ReadGuard<'c> {
    /// # Safety
    ///
    /// `len` is the page size. Since `reader` was taken, the frame was seen loaded, and neither
    /// `EXCLUSIVE` nor `MAPPED_WRITABLE`.
    #[inline]
    pub(crate) unsafe fn new(reader: Reader<'c>, len: usize) -> Self {
        Self { reader, len }
    }

    /// The page.
    pub fn page(&self) -> PageId {
        self.reader.frame.page()
    }

    /// `false` shows the C library a copy of a guard that has been dropped. It is no promise.
    #[doc(hidden)]
    #[inline]
    pub fn looks_held(&self) -> bool {
        let Reader { frame, slot } = self.reader;
        slot.map_or_else(|| frame.state.peek().intersects(Flags::READERS), Slot::is_taken)
    }
}

impl Deref for ReadGuard<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: by `new`'s contract no writer was in, and the reader has kept them out since.
        unsafe { self.reader.frame.bytes(self.len) }
    }
}

/// What an exclusive guard needs of its cache.
pub(crate) trait GuardedCache {
    /// The page has just become dirty.
    fn note_changed(&self, frame: usize);

    fn pin(&self, frame: usize, kind: PinKind) -> PagePin<'_>;

    /// The guard is being dropped, and `ending` is left to do.
    fn end_guard(&self, frame: usize, ending: Ending);
}

/// What is left for the cache to do when an exclusive guard is dropped.
///
/// It is a whole word, or a `Result` of a guard would be moved in pieces.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(usize)]
pub(crate) enum Ending {
    /// To wake the frame's waiters. The guard gives up the frame itself, and calls only if it has any.
    Wake,
    /// To give up the frame, after writing it through if the cache does that.
    Unlock,
    /// The same, for a page that programs may execute.
    SyncInstructions,
    /// To free the frame, which never held its page's bytes and must not be seen.
    Abandon,
}

/// Exclusive access to a page's bytes, which start at a multiple of the page size.
///
/// From [`write`](crate::PageCache::write) the page is dirty at once. From
/// [`lock`](crate::PageCache::lock) it becomes dirty when its bytes are first borrowed mutably.
#[must_use]
pub struct WriteGuard<'c> {
    pub(crate) frame: &'c Frame,
    pub(crate) number: usize,
    len: usize,
    ending: Ending,
    cache: &'c dyn GuardedCache,
}

impl<'c> WriteGuard<'c> {
    /// # Safety
    ///
    /// The caller hands over the right to `Frame::bytes_mut(len)`, and the frame's `EXCLUSIVE`, which
    /// last until the guard is dropped. `cache` knows the frame as `number`.
    #[inline]
    pub(crate) unsafe fn new(
        frame: &'c Frame,
        number: usize,
        len: usize,
        ending: Ending,
        cache: &'c dyn GuardedCache,
    ) -> Self {
        Self { frame, number, len, ending, cache }
    }

    /// The page.
    pub fn page(&self) -> PageId {
        self.frame.page()
    }

    /// As [`ReadGuard::looks_held`].
    #[doc(hidden)]
    #[inline]
    pub fn looks_held(&self) -> bool {
        self.frame.state.peek().contains(Flags::EXCLUSIVE)
    }

    /// The frame's memory, for code that cannot hold a Rust reference. It may be read and written
    /// until the guard is dropped, except while the guard or its bytes are borrowed. Only
    /// [`mark_dirty`](Self::mark_dirty) makes such a store reach the device.
    #[inline]
    pub fn memory(&self) -> NonNull<u8> {
        NonNull::new(self.frame.memory()).unwrap_or(NonNull::dangling())
    }

    /// Makes the page dirty, as borrowing its bytes mutably does.
    #[inline]
    pub fn mark_dirty(&mut self) {
        if !self.frame.state.peek().contains(Flags::DIRTY) {
            self.frame.state.insert(Flags::DIRTY);
            self.cache.note_changed(self.number);
        }
    }

    /// Pins the page, and keeps it off the device until the pin is dropped, as a journal must until
    /// its commit. Only [`write_out`](crate::PageCache::write_out) writes it meanwhile.
    pub fn hold_back(&self) -> PagePin<'c> {
        self.cache.pin(self.number, PinKind::HoldingBack)
    }

    /// Pins the guard's frame, so that a device can write to it by DMA after the guard is dropped.
    /// The page becomes dirty when the pin is dropped, so no write-back meanwhile can lose the
    /// transfer.
    pub fn pin(&self) -> PagePin<'c> {
        self.cache.pin(self.number, PinKind::Plain).for_writing(true)
    }
}

impl Deref for WriteGuard<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: by `new`'s contract the frame is ours, and `&self` rules out our own writes.
        unsafe { self.frame.bytes(self.len) }
    }
}

impl DerefMut for WriteGuard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        self.mark_dirty();
        // SAFETY: by `new`'s contract the frame is ours, and `&mut self` makes the slice unique.
        unsafe { self.frame.bytes_mut(self.len) }
    }
}

impl Drop for WriteGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.ending != Ending::Wake || self.frame.state.unlock().contains(Flags::WAITERS) {
            self.cache.end_guard(self.number, self.ending);
        }
    }
}

/// The right to replace a page whole, without reading it. Dropping it leaves the page as it was.
///
/// The bytes are reached only by committing, so that a change cannot be made and then forgotten.
#[must_use]
#[derive(Debug)]
pub struct Overwrite<'c>(pub(crate) WriteGuard<'c>);

impl<'c> Overwrite<'c> {
    /// Commits a copy of a whole page, or zeros, and keeps the page.
    pub(crate) fn replace(mut self, original: Option<&[u8]>) -> WriteGuard<'c> {
        match original {
            Some(original) => self.0.copy_from_slice(original),
            None => self.0.fill(0),
        }
        self.mark_filled();
        self.0
    }

    /// Commits `bytes` at `offset`.
    pub(crate) fn copy_in(mut self, offset: usize, bytes: &[u8]) {
        let page = if bytes.len() == self.0.len { &mut *self.0 } else { self.cached_or_zeros() };
        page[offset..][..bytes.len()].copy_from_slice(bytes);
        self.mark_filled();
    }

    fn mark_filled(&mut self) {
        if self.0.ending == Ending::Abandon {
            self.0.ending = Ending::Unlock;
        }
    }

    /// A blank frame still holds the last page that it had.
    #[inline]
    fn cached_or_zeros(&mut self) -> &mut [u8] {
        if self.0.ending == Ending::Abandon {
            self.0.fill(0);
        }
        &mut self.0
    }

    /// Has `fill` write the page. It is given the cached bytes if there are any, and else zeros.
    pub fn commit(mut self, fill: impl FnOnce(&mut [u8])) {
        fill(self.cached_or_zeros());
        self.mark_filled();
    }

    /// [`commit`](Self::commit), for a source that can fail. After a failure, a page that was not
    /// cached is as the device has it. One that was keeps what `fill` wrote, as after a short write.
    pub fn try_commit<E>(mut self, fill: impl FnOnce(&mut [u8]) -> Result<(), E>) -> Result<(), E> {
        fill(self.cached_or_zeros())?;
        self.mark_filled();
        Ok(())
    }
}

impl fmt::Debug for ReadGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ReadGuard").field(&self.page()).finish()
    }
}

impl fmt::Debug for WriteGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("WriteGuard").field(&self.page()).finish()
    }
}
