//! The caller's disk.

use core::ffi::{c_int, c_void};
#[cfg(feature = "pager")]
use core::ops::Range;
use core::ptr;

use pageclock::device::Device;
use pageclock::{ObjectId, PageId};

/// The most pages in one call of `read` or `write`.
pub const PAGECLOCK_MAX_PAGES: usize = 32;

/// The store behind the cache. It is called with no lock held, from many CPUs at once, and may
/// sleep. It is never called twice at once for one page, except that a read may outlast its page's
/// discarding. Those callbacks that return an `int` return 0 for success.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Callbacks {
    /// Passed to each callback.
    pub context: *mut c_void,
    /// Required. The object's length in bytes. It is asked on every miss, so it should not do I/O.
    /// `UINT64_MAX` means unknown, and nothing is then read ahead on a guess.
    /// Bytes that an object regains after it has shrunk must read as zeros.
    pub size: Option<unsafe extern "C" fn(context: *mut c_void, object: u64) -> u64>,
    /// Required. Fills `count` pages from index `first` on. Each buffer is a whole page, aligned
    /// to its size, that holds stale bytes, so fill a hole with zeros.
    /// Only the part before the object's end must be filled.
    pub read: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            object: u64,
            first: u64,
            pages: *const *mut u8,
            count: usize,
        ) -> c_int,
    >,
    /// Stores `count` pages from index `first` on. If it is null, every object is read-only.
    pub write: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            object: u64,
            first: u64,
            pages: *const *const u8,
            count: usize,
        ) -> c_int,
    >,
    /// Makes every finished write durable. Null means that they already are. After an error, the cache
    /// assumes that any write since the last flush may be lost.
    pub flush: Option<unsafe extern "C" fn(context: *mut c_void) -> c_int>,
    /// The most bytes in one read or write, though a page is always allowed. 0 means 65536. No write
    /// straddles a multiple of this, so for flash it can be the erase block.
    pub max_transfer: usize,
}

/// All of the device's callbacks.
pub(crate) struct Store {
    pub callbacks: Callbacks,
    pub disk_of: Option<unsafe extern "C" fn(*mut c_void, u64) -> usize>,
    pub flush_disk: Option<unsafe extern "C" fn(*mut c_void, usize) -> c_int>,
    pub max_transfer_of: Option<unsafe extern "C" fn(*mut c_void, usize) -> usize>,
    #[cfg(feature = "pager")]
    pub is_in_memory: Option<unsafe extern "C" fn(*mut c_void, u64) -> bool>,
    #[cfg(feature = "pager")]
    pub free_swap: Option<unsafe extern "C" fn(*mut c_void, u64, u64)>,
}

pub(crate) fn outcome(code: c_int) -> Result<(), ()> {
    if code == 0 { Ok(()) } else { Err(()) }
}

/// Gives `call` the pages' addresses. They are packed into the first half of the list itself, and unpacked
/// afterwards, because a second list would lie at the deepest point of the stack.
///
/// # Safety
///
/// `list` is borrowed mutably, and holds references to pages of one size. `call` does not unwind.
unsafe fn with_addresses(
    list: *mut [*mut [u8]],
    call: impl FnOnce(*const *mut u8, usize) -> c_int,
) -> Result<(), ()> {
    let (pages, addresses, count) = (list.cast::<*mut [u8]>(), list.cast::<*mut u8>(), list.len());
    if !(1..=PAGECLOCK_MAX_PAGES).contains(&count) {
        return Err(());
    }
    // SAFETY: an address is half of a reference. So going up, each overwrites only references that have been
    // read, and going down, each reference overwrites only addresses that have been.
    unsafe {
        let len = pages.read().len();
        (0..count).for_each(|at| addresses.add(at).write(pages.add(at).read().cast()));
        let code = call(addresses, count);
        (0..count).rev().for_each(|at| {
            pages.add(at).write(ptr::slice_from_raw_parts_mut(addresses.add(at).read(), len))
        });
        outcome(code)
    }
}

impl Device for Store {
    type Error = ();

    fn size(&self, object: ObjectId) -> u64 {
        // SAFETY: the caller of `pageclock_init` vouched for the callback and its context.
        self.callbacks.size.map_or(0, |size| unsafe { size(self.callbacks.context, object.0) })
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), ()> {
        let read = self.callbacks.read.ok_or(())?;
        // SAFETY: as in `size`. The pages are ours to lend until it returns, and C does not unwind.
        unsafe {
            with_addresses(ptr::from_mut(pages) as _, |pages, count| {
                read(self.callbacks.context, first.object.0, first.index, pages, count)
            })
        }
    }

    /// The cache calls `write_list` instead.
    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), ()> {
        (first.index..).zip(pages).try_for_each(|(index, &page)| {
            self.write_list(PageId::new(first.object, index), &mut [page])
        })
    }

    fn write_list(&self, first: PageId, pages: &mut [&[u8]]) -> Result<(), ()> {
        let write = self.callbacks.write.ok_or(())?;
        // SAFETY: as in `read`.
        unsafe {
            with_addresses(ptr::from_mut(pages) as _, |pages, count| {
                write(self.callbacks.context, first.object.0, first.index, pages.cast(), count)
            })
        }
    }

    fn flush(&self) -> Result<(), ()> {
        // SAFETY: as in `size`.
        outcome(self.callbacks.flush.map_or(0, |flush| unsafe { flush(self.callbacks.context) }))
    }

    fn max_transfer(&self) -> usize {
        if self.callbacks.max_transfer == 0 { 64 << 10 } else { self.callbacks.max_transfer }
    }

    fn is_read_only(&self, _object: ObjectId) -> bool {
        self.callbacks.write.is_none()
    }

    fn disk_of(&self, object: ObjectId) -> usize {
        // SAFETY: as in `size`.
        self.disk_of.map_or(0, |disk_of| unsafe { disk_of(self.callbacks.context, object.0) })
    }

    fn flush_disk(&self, disk: usize) -> Result<(), ()> {
        let flush = self.flush_disk.ok_or(())?;
        // SAFETY: as in `size`.
        outcome(unsafe { flush(self.callbacks.context, disk) })
    }

    fn max_transfer_of(&self, disk: usize) -> usize {
        // SAFETY: as in `size`.
        match self.max_transfer_of.map(|ask| unsafe { ask(self.callbacks.context, disk) }) {
            None | Some(0) => self.max_transfer(),
            Some(bytes) => bytes,
        }
    }

    #[cfg(feature = "pager")]
    fn is_in_memory(&self, object: ObjectId) -> bool {
        // SAFETY: as in `size`.
        self.is_in_memory.is_some_and(|ask| unsafe { ask(self.callbacks.context, object.0) })
    }

    #[cfg(feature = "pager")]
    fn free_swap(&self, Range { start, end }: Range<u64>) {
        // SAFETY: as in `size`.
        self.free_swap.inspect(|free| unsafe { free(self.callbacks.context, start, end - start) });
    }
}
