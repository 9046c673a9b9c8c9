//! The settings that `pageclock_config`, whose layout is fixed, has no room for.

use core::ffi::{c_int, c_void};
use core::slice;

use crate::checked;
use crate::status::{PAGECLOCK_BAD_VALUE, Status};

/// More than any version of `Options` will take, so a larger `size` is a mistake.
const MAX_SIZE: usize = 1024;

/// More choices, for `pageclock_init_with`. Start from zeros, which select the defaults, and name
/// the fields that you set: later versions add more at the end. It is copied.
#[repr(C)]
pub struct Options {
    /// Required. `sizeof(pageclock_options)`.
    pub size: usize,
    /// The `size_t`s of your own beside each page, up to 64. See `pageclock_private_words`.
    pub private_words: usize,
    /// The disks, up to 60, that are flushed, and fail, on their own. It needs the next two fields.
    pub disks: usize,
    /// The number of the object's disk. A disk numbered `disks` or more uses the plain `flush`.
    /// It is given the device's context, and should not do I/O.
    pub disk_of: Option<unsafe extern "C" fn(context: *mut c_void, object: u64) -> usize>,
    /// The device's `flush`, for one disk.
    pub flush_disk: Option<unsafe extern "C" fn(context: *mut c_void, disk: usize) -> c_int>,
    /// The time, in any unit. It is given the platform's context, under the cache's lock.
    pub now: Option<unsafe extern "C" fn(context: *mut c_void) -> u64>,
    /// `pageclock_clean` writes and flushes each change once it is this old. It needs `now`.
    pub dirty_age: u64,
    /// The percentage of the frames that may be dirty. A writer that would pass it writes other
    /// pages first. The default is 70, and 100 is no limit.
    pub dirty_limit: u64,
    /// Keys the page table's hash. Give it entropy if untrusted programs can choose pages.
    pub seed: u64,
}

impl Options {
    pub(crate) const NONE: &Self = &Self {
        size: size_of::<Self>(),
        private_words: 0,
        disks: 0,
        disk_of: None,
        flush_disk: None,
        now: None,
        dirty_age: 0,
        dirty_limit: 0,
        seed: 0,
    };

    /// Checks options of this version or a later one, which must leave its own fields zero.
    ///
    /// # Safety
    ///
    /// The pointer is null, misaligned or valid for its `size`, which outlives the reference.
    pub(crate) unsafe fn open<'o>(options: *const Self) -> Result<&'o Self, Status> {
        let options = checked(options)?;
        // SAFETY: the caller vouches for `size`, and then for that many bytes.
        unsafe {
            let size = (*options).size;
            if !(size_of::<Self>()..=MAX_SIZE).contains(&size) {
                return Err(PAGECLOCK_BAD_VALUE);
            }
            let unknown =
                slice::from_raw_parts(options.add(1).cast::<u8>(), size - size_of::<Self>());
            if unknown.iter().all(|&byte| byte == 0) {
                Ok(&*options)
            } else {
                Err(PAGECLOCK_BAD_VALUE)
            }
        }
    }

    pub(crate) fn has_callbacks(&self) -> bool {
        (self.disks == 0 || self.disk_of.is_some() && self.flush_disk.is_some())
            && (self.dirty_age == 0 || self.now.is_some())
    }
}
