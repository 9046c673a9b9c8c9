//! The settings that `pageclock_config`, whose layout is fixed, has no room for.

use core::ffi::{c_int, c_void};
use core::mem::{self, MaybeUninit, offset_of};
use core::slice;

use crate::checked;
use crate::status::{PAGECLOCK_BAD_VALUE, Status};

/// More than any version of `Options` will take, so a larger `size` is a mistake.
const MAX_SIZE: usize = 1024;

/// More choices, for `pageclock_init_with`. Start from zeros, which select the defaults, and name
/// the fields that you set: later versions add more at the end. It is copied.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Options {
    /// Required. `sizeof(pageclock_options)`.
    pub size: usize,
    /// The `size_t`s of your own beside each page, up to 64. See `pageclock_private_words`.
    pub private_words: usize,
    /// The disks, up to 60, that are flushed, and fail, on their own. It needs the next two fields.
    pub disks: usize,
    /// The number of the object's disk. A disk numbered `disks` or more uses the plain `flush`.
    /// It is given the device's context, and should not do I/O. The answer must not change while the
    /// object has pages in the cache.
    pub disk_of: Option<unsafe extern "C" fn(context: *mut c_void, object: u64) -> usize>,
    /// The device's `flush`, for one disk.
    pub flush_disk: Option<unsafe extern "C" fn(context: *mut c_void, disk: usize) -> c_int>,
    /// The time, in any unit, which never goes back. It is given the platform's context, under the cache's lock.
    pub now: Option<unsafe extern "C" fn(context: *mut c_void) -> u64>,
    /// `pageclock_clean` writes and flushes each change once it is this old, or up to an eighth younger.
    /// It needs `now`.
    pub dirty_age: u64,
    /// The percentage of the frames that may be dirty. A writer that would pass it writes other
    /// pages first, and gets the error if they fail. The default is 70, and 100 is no limit. It allows
    /// two pages at least, and any number that are under guards or held back.
    pub dirty_limit: u64,
    /// Keys the page table's hash. Give it entropy if untrusted programs can choose pages.
    pub seed: u64,
    /// Room for this many more frames, whose memory `pageclock_give_frame` can bring later.
    pub spare_frames: usize,
    /// The device's `max_transfer`, for one disk. It is given the device's context.
    pub max_transfer_of: Option<unsafe extern "C" fn(context: *mut c_void, disk: usize) -> usize>,
    /// For a pager: room for this many private pages, in memory or in swap. A page that several spaces
    /// share since a fork counts for each. To use all of both, make it the frames plus the pages of swap.
    pub private_pages: usize,
    /// For a pager: how many pages may be locked, as long as two frames are left. A page that several
    /// spaces lock counts for each.
    pub locked_pages: usize,
    /// For a pager: room for this many mappings for each frame, on average, up to 15. The default is 2.
    /// When they run out, old mappings are dropped, and fault again if they are used.
    pub mappings_per_frame: usize,
    /// For a pager with `private_pages`: whether the object lives only in memory and swap, as a file of
    /// tmpfs does. Its pages begin as zeros and count as private ones, and the device is asked only for
    /// its size. The answer must not change until it is discarded. It is given the device's context.
    pub is_in_memory: Option<unsafe extern "C" fn(context: *mut c_void, object: u64) -> bool>,
    /// For a pager: these pages of `PAGECLOCK_SWAP` will not be read until they are written again, so
    /// zram may free them, or a disk trim them. It is given the device's context.
    pub free_swap: Option<unsafe extern "C" fn(context: *mut c_void, first: u64, count: u64)>,
    /// Leave it zero. It takes the place of padding on 32-bit targets, so that `size` tells versions apart.
    pub reserved: usize,
}

const _: () = assert!(offset_of!(Options, reserved) + size_of::<usize>() == size_of::<Options>());

/// The size of the first version.
const FIRST_SIZE: usize = offset_of!(Options, spare_frames);

impl Options {
    /// cbindgen:ignore
    pub(crate) const NONE: &Self = &Self {
        size: size_of::<Self>(),
        // SAFETY: zeros make a number, or no callback.
        ..unsafe { mem::zeroed() }
    };

    /// Copies options of any version. A later one must leave its own fields zero.
    ///
    /// # Safety
    ///
    /// The pointer is null, misaligned or valid for its `size`.
    #[inline(never)]
    pub(crate) unsafe fn read(options: *const Self) -> Result<Self, Status> {
        let options = checked(options)?;
        // SAFETY: the caller vouches for `size`, and then for that many bytes.
        let given = unsafe {
            let size = (*options).size;
            if !(FIRST_SIZE..=MAX_SIZE).contains(&size) {
                return Err(PAGECLOCK_BAD_VALUE);
            }
            slice::from_raw_parts(options.cast::<MaybeUninit<u8>>(), size)
        };
        let version_size =
            if given.len() < size_of::<Self>() { FIRST_SIZE } else { size_of::<Self>() };
        let (known, unknown) = given.split_at(version_size);
        let mut copy = *Self::NONE;
        // SAFETY: `known` is whole fields of this type, and a later version's fields are initialised.
        unsafe {
            (&raw mut copy)
                .cast::<MaybeUninit<u8>>()
                .copy_from_nonoverlapping(known.as_ptr(), known.len());
            if copy.reserved == 0 && unknown.iter().all(|byte| byte.assume_init() == 0) {
                Ok(copy)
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
