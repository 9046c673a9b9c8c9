//! What the cache has done, and what it holds.

use core::fmt;

use crate::PageId;

/// Counts since the cache was built. `Display` prints them on four lines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Requests that found their page. On 32-bit targets each reader slot's share wraps at 2³².
    pub hits: u64,
    /// Requests that did not.
    pub misses: u64,
    /// Hits that a policy which wants them in order was not told of, because of contention.
    pub dropped_hits: u64,
    /// Pages evicted.
    pub evictions: u64,
    /// Frames looked at, over all searches for a victim.
    pub examined: u64,
    /// The most frames that one miss looked at, in all its searches, those for its read-ahead included.
    pub examined_max: u64,
    /// Times that the policy found the working sets too large for the cache.
    pub overcommits: u64,
    /// Read requests to the device.
    pub reads: u64,
    /// Pages that they brought.
    pub pages_read: u64,
    /// Read requests that failed.
    pub read_errors: u64,
    /// Pages read before they were asked for.
    pub read_ahead: u64,
    /// Those of them that were evicted unused.
    pub read_ahead_wasted: u64,
    /// Write requests to the device.
    pub writes: u64,
    /// Pages that they stored.
    pub pages_written: u64,
    /// Times that a page could not be written.
    pub write_errors: u64,
    /// Flushes of the device.
    pub flushes: u64,
    /// Flushes that failed.
    pub flush_errors: u64,
    /// Pages that a pager copied, because a program wrote one that was not its own.
    pub pages_copied: u64,
    /// Pages that a pager wrote to swap. They count in `pages_written` too.
    pub pages_swapped_out: u64,
    /// Mappings that a pager dropped to make room for others. If this keeps rising, raise
    /// [`Layout::mappings_per_frame`](crate::Layout::mappings_per_frame).
    pub mappings_dropped: u64,
    /// Frames that have memory now.
    pub capacity: usize,
    /// Frames that hold a page now.
    pub resident: usize,
    /// Pages of files that are dirty now, or mapped for writing.
    pub dirty: usize,
    /// Frames whose bytes are nowhere else now: private pages, and those of objects in memory.
    pub unbacked: usize,
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { capacity, resident, dirty, hits, misses, evictions, examined_max, .. } = self;
        let Self { reads, pages_read, read_ahead, read_ahead_wasted, read_errors, .. } = self;
        let Self { writes, pages_written, write_errors, flushes, flush_errors, .. } = self;
        write!(
            f,
            "frames: {capacity}, {resident} resident, {dirty} dirty\n\
             hits: {hits}, misses: {misses}, evictions: {evictions} (at most {examined_max} frames examined)\n\
             reads: {reads} of {pages_read} pages, {read_ahead} ahead ({read_ahead_wasted} wasted), {read_errors} failed\n\
             writes: {writes} of {pages_written} pages, {write_errors} failed; flushes: {flushes}, {flush_errors} failed"
        )
    }
}

/// One frame at one moment, for display.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FrameInfo {
    /// Its page, if it holds one.
    pub page: Option<PageId>,
    /// Its reference bit or counter.
    pub references: u8,
    /// Whether the page is dirty, or mapped for writing.
    pub is_dirty: bool,
    /// Whether the page is in some address space.
    pub is_mapped: bool,
}
