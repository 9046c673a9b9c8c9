//! The shape of a cache. `engine/footprint.rs` has the memory that follows from it.

use crate::ConfigError;
use crate::policy::MAX_FRAMES;

const MAX_CPUS: usize = 1024;
pub(crate) const MAX_DISKS: usize = 60;

/// The sizes that decide how much memory a cache takes.
///
/// ```
/// use pageclock::{Layout, policy::Clock};
///
/// const LAYOUT: Layout = Layout::new(8).page_size(512);
/// const BYTES: usize = LAYOUT.bytes::<Clock>();
/// assert!(BYTES > 8 * 512);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub(crate) frames: usize,
    pub(crate) fills_memory: bool,
    pub(crate) is_page_aligned: bool,
    pub(crate) spare_frames: usize,
    pub(crate) page_size: usize,
    cpus: usize,
    pub(crate) mappings_per_frame: usize,
    pub(crate) disks: usize,
    pub(crate) private_words: usize,
    pub(crate) private_pages: u32,
    pub(crate) locked_pages: u32,
}

/// Too large a count stays too large, for `check` to refuse.
const fn saturate(count: usize) -> u32 {
    if count > MAX_FRAMES { u32::MAX } else { count as u32 }
}

impl Default for Layout {
    fn default() -> Self {
        Self::fill_memory()
    }
}

impl Layout {
    /// `frames` frames of 4,096 bytes, for one CPU.
    pub const fn new(frames: usize) -> Self {
        Self {
            frames,
            fills_memory: false,
            is_page_aligned: false,
            spare_frames: 0,
            page_size: 4096,
            cpus: 1,
            mappings_per_frame: 2,
            disks: 0,
            private_words: 0,
            private_pages: 0,
            locked_pages: 0,
        }
    }

    /// As many frames as fit in the memory given. [`bytes`](Self::bytes) is then the least that works.
    pub const fn fill_memory() -> Self {
        Self { fills_memory: true, ..Self::new(1) }
    }

    /// Sets the page size, a power of two from 512.
    #[must_use]
    pub const fn page_size(self, page_size: usize) -> Self {
        Self { page_size, ..self }
    }

    /// Promises memory that starts at a multiple of the page size, which saves a page of padding.
    /// Building then refuses any other.
    #[must_use]
    pub const fn page_aligned(self) -> Self {
        Self { is_page_aligned: true, ..self }
    }

    /// Sets how many CPUs get cache lines of their own for their hits, and frames of their own
    /// when their misses contend. More CPUs than this are correct, but slower.
    /// Each adds two loads to the eviction or exclusive guard that follows repeated reads of a page.
    #[must_use]
    pub const fn cpus(self, cpus: usize) -> Self {
        Self { cpus, ..self }
    }

    /// Keeps room for this many more frames, whose memory `give_frame` can bring later.
    #[must_use]
    pub const fn spare_frames(self, spare_frames: usize) -> Self {
        Self { spare_frames, ..self }
    }

    /// Sets how many mappings a pager has room for, on average, for each frame. The default is 2.
    /// When they run out, old mappings are dropped, and fault again if they are used.
    #[must_use]
    pub const fn mappings_per_frame(self, mappings_per_frame: usize) -> Self {
        Self { mappings_per_frame, ..self }
    }

    /// Gives a pager room for this many private pages, in memory or in swap. A page that several
    /// spaces share since a fork counts for each. The default is none.
    ///
    /// To use all of both, make it the frames plus the pages of [`SWAP`](crate::pager::SWAP).
    #[must_use]
    pub const fn private_pages(self, pages: usize) -> Self {
        Self { private_pages: saturate(pages), ..self }
    }

    /// Lets a pager [lock](crate::pager::Pager::lock_region) this many pages, as long as two frames
    /// are left. A page that several spaces lock counts for each. The default is none.
    #[must_use]
    pub const fn locked_pages(self, pages: usize) -> Self {
        Self { locked_pages: saturate(pages), ..self }
    }

    /// Sets the number of disks, up to 60, which
    /// [`Device::disk_of`](crate::device::Device::disk_of) numbers from 0. Each is flushed on its
    /// own, and has its own share of the dirty pages. All other objects count as one more disk,
    /// whose flush is [`Device::flush`](crate::device::Device::flush).
    #[must_use]
    pub const fn disks(self, disks: usize) -> Self {
        Self { disks, ..self }
    }

    /// Keeps this many [words of your own](crate::PageCache::private_words) beside each page, up to
    /// 64. The default is none.
    #[must_use]
    pub const fn private_words(self, private_words: usize) -> Self {
        Self { private_words, ..self }
    }

    pub(crate) const fn total_frames(self) -> usize {
        self.frames.saturating_add(self.spare_frames)
    }

    pub(crate) const fn cpu_lines(self) -> usize {
        if self.cpus > MAX_CPUS { MAX_CPUS } else { self.cpus.next_power_of_two() }
    }

    /// The disks that have numbers, and one for all other objects.
    pub(crate) const fn total_disks(self) -> usize {
        self.disks.saturating_add(1)
    }

    /// Checks that the sizes are in range, as building does. If they come from a user, call this
    /// before you allocate memory for them.
    pub fn check(self) -> Result<(), ConfigError> {
        if !self.page_size.is_power_of_two() || self.page_size < 512 {
            return Err(ConfigError::range("page_size", "a power of two from 512"));
        }
        if !(1..=MAX_CPUS).contains(&self.cpus) {
            return Err(ConfigError::range("cpus", "from 1 to 1024"));
        }
        if !(1..=15).contains(&self.mappings_per_frame) {
            return Err(ConfigError::range("mappings_per_frame", "from 1 to 15"));
        }
        if self.disks > MAX_DISKS {
            return Err(ConfigError::range("disks", "at most 60"));
        }
        if self.private_words > 64 {
            return Err(ConfigError::range("private_words", "at most 64"));
        }
        if self.private_pages.max(self.locked_pages) as usize > MAX_FRAMES {
            return Err(ConfigError::range("private_pages, locked_pages", "at most 268435456"));
        }
        if self.frames == 0 || self.total_frames() > MAX_FRAMES {
            return Err(ConfigError::FRAMES);
        }
        Ok(())
    }
}
