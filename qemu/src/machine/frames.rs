//! Physical memory after the plan: a heap of pages for the kernel, and then the cache's memory.
//!
//! The kernel sees the first 4 GiB at their physical addresses.

use core::mem::MaybeUninit;
use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::{ptr, slice};

use pageclock_kernel_abi::protocol::PAGE_SIZE;
use spin::mutex::SpinMutex;

use super::plan;

/// The firmware keeps its tables at the top of memory.
const FIRMWARE_BYTES: usize = 1 << 20;

struct Heap {
    untouched: Range<usize>,
    /// The last page that was freed, which holds the address of the one before. 0 ends the list.
    freed: usize,
}

static HEAP: SpinMutex<Heap> = SpinMutex::new(Heap { untouched: 0..0, freed: 0 });

pub(super) fn init() {
    HEAP.lock().untouched = plan::header().plan_end()..plan::header().cache_start();
}

/// Zeroed pages, which are the caller's alone.
pub(super) fn allocate_contiguous(pages: usize) -> Option<usize> {
    let len = pages * PAGE_SIZE;
    let start = {
        let heap = &mut *HEAP.lock();
        if pages == 1 && heap.freed != 0 {
            // SAFETY: `free` stored the link there, and the page has not been used since.
            let next = unsafe { ptr::with_exposed_provenance::<usize>(heap.freed).read() };
            core::mem::replace(&mut heap.freed, next)
        } else {
            let start = (heap.untouched.len() >= len).then_some(heap.untouched.start)?;
            heap.untouched.start += len;
            start
        }
    };
    // SAFETY: the pages were just taken out of the heap.
    unsafe { ptr::with_exposed_provenance_mut::<u8>(start).write_bytes(0, len) };
    Some(start)
}

/// One zeroed page, which is the caller's alone.
pub fn allocate() -> Option<usize> {
    allocate_contiguous(1)
}

/// Zeroed words that start a page, and are never freed.
pub(super) fn allocate_words(len: usize) -> Option<&'static [AtomicU64]> {
    let start = allocate_contiguous((len * size_of::<u64>()).div_ceil(PAGE_SIZE))?;
    // SAFETY: the pages are zeroed, aligned, large enough, and ours for ever.
    Some(unsafe { slice::from_raw_parts(ptr::with_exposed_provenance(start), len) })
}

/// # Safety
///
/// `allocate` gave the page, and nothing can reach it any more.
pub(super) unsafe fn free(page: usize) {
    let mut heap = HEAP.lock();
    // SAFETY: the caller gives the page up.
    unsafe { ptr::with_exposed_provenance_mut::<usize>(page).write(heap.freed) };
    heap.freed = page;
}

/// # Safety
///
/// No cache that was built in it earlier is still in use.
pub unsafe fn for_cache() -> &'static mut [MaybeUninit<u8>] {
    let start = plan::header().cache_start();
    let len = (plan::header().memory_bytes as usize - FIRMWARE_BYTES).saturating_sub(start);
    // SAFETY: it is RAM past the heap, and the caller vouches that nobody else refers to it.
    unsafe { slice::from_raw_parts_mut(ptr::with_exposed_provenance_mut(start), len) }
}
