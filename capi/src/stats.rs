//! What the cache has done, and what it holds.

use crate::cache::{Cache, Calls};
use crate::checked;
use crate::status::{PAGECLOCK_BAD_VALUE, Status, status};

/// Counts since the cache was built.
#[repr(C)]
pub struct Stats {
    /// Requests that found their page.
    pub hits: u64,
    /// Requests that did not.
    pub misses: u64,
    /// Pages evicted.
    pub evictions: u64,
    /// Read requests to the device.
    pub reads: u64,
    /// Write requests to the device.
    pub writes: u64,
    /// Pages that are dirty now.
    pub dirty: u64,
}

/// Stores the counts so far.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_get_stats(cache: *const Cache, stats: *mut Stats) -> Status {
    // SAFETY: the caller vouches for the pointers.
    status(|| unsafe {
        let pageclock::Stats { hits, misses, evictions, reads, writes, dirty, .. } =
            Cache::open(cache)?.stats();
        checked(stats)?.write(Stats {
            hits,
            misses,
            evictions,
            reads,
            writes,
            dirty: dirty as u64,
        });
        Ok(())
    })
}

/// Every count. Set `size` before the call: later versions add more at the end.
#[repr(C)]
pub struct AllStats {
    /// `sizeof(pageclock_all_stats)`. It becomes the number of bytes that were stored.
    pub size: usize,
    /// Requests that found their page. On 32-bit targets each reader slot's share wraps at 2^32.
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
    /// `mappings_per_frame`.
    pub mappings_dropped: u64,
    /// Frames that have memory now.
    pub capacity: u64,
    /// Frames that hold a page now.
    pub resident: u64,
    /// Pages of files that are dirty now, or mapped for writing.
    pub dirty: u64,
    /// Frames whose bytes are nowhere else now: private pages, and those of objects in memory.
    pub unbacked: u64,
}

/// `pageclock_get_stats`, with every count.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_get_all_stats(
    cache: *const Cache,
    stats: *mut AllStats,
) -> Status {
    // SAFETY: the caller vouches for the pointers, and for `size` bytes of `stats`.
    status(|| unsafe {
        let counts = Cache::open(cache)?.stats();
        if (*checked(stats)?).size < size_of::<AllStats>() {
            return Err(PAGECLOCK_BAD_VALUE);
        }
        stats.write(AllStats {
            size: size_of::<AllStats>(),
            hits: counts.hits,
            misses: counts.misses,
            dropped_hits: counts.dropped_hits,
            evictions: counts.evictions,
            examined: counts.examined,
            examined_max: counts.examined_max,
            overcommits: counts.overcommits,
            reads: counts.reads,
            pages_read: counts.pages_read,
            read_errors: counts.read_errors,
            read_ahead: counts.read_ahead,
            read_ahead_wasted: counts.read_ahead_wasted,
            writes: counts.writes,
            pages_written: counts.pages_written,
            write_errors: counts.write_errors,
            flushes: counts.flushes,
            flush_errors: counts.flush_errors,
            pages_copied: counts.pages_copied,
            pages_swapped_out: counts.pages_swapped_out,
            mappings_dropped: counts.mappings_dropped,
            capacity: counts.capacity as u64,
            resident: counts.resident as u64,
            dirty: counts.dirty as u64,
            unbacked: counts.unbacked as u64,
        });
        Ok(())
    })
}
