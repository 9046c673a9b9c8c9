//! All that is lock-free: each frame's memory, name and state, the table that finds it, its readers
//! and its pins. [`Pool`] holds all the frames.

mod cpu;
mod guard;
mod hit;
mod notices;
mod page_pin;
mod pins;
mod pool;
mod slots;
mod state;
mod table;
#[cfg(feature = "zerocopy")]
mod typed;

pub(crate) use cpu::Hit;
pub(crate) use guard::{Ending, GuardedCache, Reader};
pub use guard::{Overwrite, ReadGuard, WriteGuard};
pub(crate) use notices::{FrameSet, Notice};
pub use page_pin::PagePin;
pub(crate) use pins::PinKind;
pub(crate) use pool::Pool;
pub(crate) use slots::Slot;
pub(crate) use state::{Flags, StateWord};
pub(crate) use table::{Bucket, BucketHead, HashTable};

use core::ops::Range;
use core::ptr::{self, NonNull};
use core::slice;

use crate::atomics::{AtomicPtr, AtomicU32, RacyU64, Relaxed, UnsafeCell};
use crate::{ObjectId, PageId};

/// All that a hit reads of a frame, in half a cache line.
///
/// The name and the memory change only under a lock, while the frame is `EXCLUSIVE` and has no
/// reader. Their accesses are `Relaxed`, because `state` or the lock orders them.
#[cfg_attr(target_pointer_width = "64", repr(align(32)))]
pub(crate) struct Frame {
    object: RacyU64,
    index: RacyU64,
    memory: AtomicPtr<u8>,
    pub state: StateWord,
    /// The next frame in the table's bucket.
    pub next: AtomicU32,
    /// Takes no room. It shows loom each access to the page's bytes.
    bytes: UnsafeCell<()>,
}

// SAFETY: the cell holds no data, and the other fields are atomic.
unsafe impl Sync for Frame {}

impl Frame {
    /// A frame with no page and no memory.
    pub fn new() -> Self {
        Self {
            object: RacyU64::zero(),
            index: RacyU64::zero(),
            memory: AtomicPtr::new(ptr::null_mut()),
            state: StateWord::new(Flags::EXCLUSIVE | Flags::RAW),
            next: AtomicU32::new(0),
            bytes: UnsafeCell::new(()),
        }
    }

    #[inline]
    pub fn page(&self) -> PageId {
        PageId::new(ObjectId(self.object.get()), self.index.get())
    }

    #[inline]
    pub fn holds(&self, page: PageId) -> bool {
        self.index.get() == page.index && self.object.get() == page.object.0
    }

    #[inline]
    pub fn set_page(&self, page: PageId) {
        self.object.set(page.object.0);
        self.index.set(page.index);
    }

    #[inline]
    pub fn memory(&self) -> *mut u8 {
        self.memory.load(Relaxed)
    }

    /// Gives a frame that has none a page's worth of memory, for as long as the cache lives.
    pub fn set_memory(&self, memory: NonNull<u8>) {
        self.memory.store(memory.as_ptr(), Relaxed);
        self.state.reset(Flags::EXCLUSIVE | Flags::RAW);
    }

    /// # Safety
    ///
    /// `len` is the page size, and while the slice lives the caller is a reader, or holds
    /// `WRITING` or `EXCLUSIVE`, on a frame that is neither `RAW` nor `MAPPED_WRITABLE`.
    #[inline]
    pub unsafe fn bytes(&self, len: usize) -> &[u8] {
        // SAFETY: the memory is `len` initialised bytes, and the caller's claim keeps writers out.
        self.bytes.with(|_| unsafe { slice::from_raw_parts(self.memory(), len) })
    }

    /// # Safety
    ///
    /// `len` is the page size, the memory is initialised, and while the slice lives the caller holds
    /// `EXCLUSIVE` on a frame that is not `MAPPED_WRITABLE`, and has seen its last reader leave.
    #[inline]
    #[allow(clippy::mut_from_ref, reason = "the state word grants the access")]
    pub unsafe fn bytes_mut(&self, len: usize) -> &mut [u8] {
        // SAFETY: the memory is `len` initialised bytes, and the caller's claim keeps all others out.
        self.bytes.with_mut(|_| unsafe { slice::from_raw_parts_mut(self.memory(), len) })
    }

    /// # Safety
    ///
    /// The range lies in the page, and the caller keeps every slice of it, and every writer, out.
    pub unsafe fn zero(&self, range: Range<usize>) {
        // SAFETY: the range is the frame's memory, and is ours to write.
        let zero = |_| unsafe { self.memory().add(range.start).write_bytes(0, range.len()) };
        self.bytes.with_mut(zero);
    }
}
