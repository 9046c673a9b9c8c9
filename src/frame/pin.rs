//! Pins, which keep a page in its frame and give no access to it.

use core::fmt;
use core::ptr::NonNull;

use super::Frame;
use crate::PageId;
use crate::atomics::{Acquire, AtomicU32, Relaxed, Release};

/// The field that counts plain pins, and the one that counts those which hold back write-back.
const PLAIN: u32 = 0xffff;
const HOLDING: u32 = !PLAIN;

/// A frame's counts of pins. One that fills up stays full, and so leaks its frame (rule 10).
///
/// A pin is added under the cache's lock or the frame's `EXCLUSIVE`, which orders it before whoever
/// next seizes the frame and looks here.
pub(crate) struct Pins(AtomicU32);

impl Pins {
    pub fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    #[inline]
    pub fn any(&self) -> bool {
        // Pairs with the release in `change`: a transfer under the pin precedes the frame's reuse.
        self.0.load(Acquire) != 0
    }

    #[inline]
    pub fn hold_back(&self) -> bool {
        // No partner: the bytes are handed over by the state word.
        self.0.load(Relaxed) & HOLDING != 0
    }

    pub fn add_plain(&self) {
        self.change(PLAIN, u32::wrapping_add);
    }

    pub fn remove_plain(&self) {
        self.change(PLAIN, u32::wrapping_sub);
    }

    fn change(&self, field: u32, change: fn(u32, u32) -> u32) {
        let one = 1 << field.trailing_zeros();
        let changed = |counts| (counts & field != field).then(|| change(counts, one));
        // Pairs with the acquire in `any`.
        let _ = self.0.fetch_update(Release, Relaxed, changed);
    }
}

/// Keeps a page in its frame until it is dropped, or the page is discarded. It is no guard: others,
/// and its holder, can still read and write the page.
///
/// [`PageCache::pin`](crate::PageCache::pin) and [`WriteGuard::hold_back`](crate::WriteGuard::hold_back)
/// make one. A page that has 65,535 of one kind at once stays so pinned for good.
#[must_use]
pub struct PagePin<'c> {
    frame: &'c Frame,
    pins: &'c Pins,
    field: u32,
}

impl<'c> PagePin<'c> {
    /// The caller holds the cache's lock, or the frame's `EXCLUSIVE`.
    pub(crate) fn new(frame: &'c Frame, pins: &'c Pins, holds_back: bool) -> Self {
        let field = if holds_back { HOLDING } else { PLAIN };
        pins.change(field, u32::wrapping_add);
        Self { frame, pins, field }
    }

    /// The page.
    pub fn page(&self) -> PageId {
        self.frame.page()
    }

    /// The frame's memory, for DMA. Even a discarded page's frame is not reused while the pin lives.
    /// Keeping guards and write-back away from a transfer is up to the caller.
    pub fn memory(&self) -> NonNull<u8> {
        NonNull::new(self.frame.memory()).unwrap_or(NonNull::dangling())
    }
}

impl Drop for PagePin<'_> {
    fn drop(&mut self) {
        self.pins.change(self.field, u32::wrapping_sub);
    }
}

impl fmt::Debug for PagePin<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PagePin").field(&self.page()).finish()
    }
}
