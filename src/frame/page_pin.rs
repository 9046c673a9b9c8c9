//! A pin as its holder sees it.

use core::fmt;
use core::ptr::NonNull;

use super::{PinKind, Pool};
use crate::PageId;

/// Keeps a page in its frame until it is dropped, or the page is discarded. It is no guard: others,
/// and its holder, can still read and write the page.
///
/// [`PageCache::pin`](crate::PageCache::pin) makes one. Those of [`WriteGuard::pin`](crate::WriteGuard::pin)
/// are for a device to write under, and dirty the page when they are dropped. A page that has 65,535 pins at
/// once, or 32,767 that [hold it back](crate::WriteGuard::hold_back), stays so pinned for good.
#[must_use]
pub struct PagePin<'c> {
    pool: &'c Pool<'c>,
    frame: u32,
    kind: PinKind,
    /// Whether a device may write the frame under it.
    is_for_writing: bool,
}

impl<'c> PagePin<'c> {
    /// Takes over a pin that has been added to the frame.
    pub(crate) fn adopt(pool: &'c Pool<'c>, frame: usize, kind: PinKind) -> Self {
        Self { pool, frame: frame as u32, kind, is_for_writing: false }
    }

    pub(crate) fn for_writing(mut self, is_for_writing: bool) -> Self {
        self.is_for_writing = is_for_writing;
        self
    }

    /// The page.
    pub fn page(&self) -> PageId {
        self.pool.page(self.frame as usize)
    }

    /// As [`ReadGuard::looks_held`](crate::ReadGuard::looks_held).
    #[doc(hidden)]
    pub fn looks_held(&self) -> bool {
        self.pool.has_pin(self.frame as usize, self.kind)
    }

    /// The frame's memory, for DMA. Even a discarded page's frame is not reused while the pin lives.
    /// Keeping guards away from a transfer is up to the caller.
    pub fn memory(&self) -> NonNull<u8> {
        NonNull::new(self.pool.frame(self.frame as usize).memory()).unwrap_or(NonNull::dangling())
    }
}

impl Drop for PagePin<'_> {
    fn drop(&mut self) {
        if self.is_for_writing {
            self.pool.mark_written(self.frame as usize);
        }
        self.pool.unpin(self.frame as usize, self.kind);
    }
}

impl fmt::Debug for PagePin<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PagePin").field(&self.page()).finish()
    }
}
