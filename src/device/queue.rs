//! Transfers that end later: the [`Queue`] trait, and the handle that it is given.

use core::fmt;
use core::ptr::NonNull;

use crate::PageId;
use crate::atomics::UnsafeCell;

/// The most pages in one transfer, on any target.
const MOST_PAGES: usize = 32;

/// A way to start a transfer without waiting for it. [`use_queue`](crate::PageCache::use_queue) gives
/// one to a cache, beside its [`Device`](super::Device).
///
/// The cache queues what nobody waits for: read-ahead, the daemon's writes, victims, and the bulk
/// of a `sync`. A miss's own page, flushes, retries and [`NESTED`](crate::Hints::NESTED) requests
/// still go to the `Device`, while queued transfers are in flight. No cache lock is held in any of
/// these calls.
///
/// The guide [implements one](crate::manual::guide#keeping-the-disk-busy).
pub trait Queue: Sync {
    /// The transfers that a disk can have in flight, or 0 if it has no queue. It is asked once.
    ///
    /// Disks are numbered as by [`Device::disk_of`](super::Device::disk_of). With
    /// [`Layout::disks(n)`](crate::Layout::disks), every disk from `n` on counts as disk `n`. So
    /// with the default layout there is only disk 0.
    fn depth(&self, disk: usize) -> usize;

    /// Starts a transfer, which must later be [completed](Transfer::complete), or gives it back for the
    /// `Device` to carry out. It must not wait for room. A file system finds or allocates its blocks here.
    fn start(&self, transfer: Transfer) -> Result<(), Transfer>;

    /// Tells the hardware of all that has been started. The cache calls it before it waits or returns.
    fn kick(&self) {}

    /// For a queue without interrupts: completes the transfers that have ended, and returns `true`. The
    /// cache then calls this again where it would sleep.
    fn poll(&self) -> bool {
        false
    }
}

/// A read or write of consecutive pages, and the only way to their bytes.
///
/// Its frames stay in use until it is completed, whatever happens to the caller that started it.
/// Dropping one without completing it has the effect of a hung disk. After a timeout, reset the
/// device, and then complete its transfers with an error.
#[must_use = "the cache waits until it is completed"]
pub struct Transfer(&'static Tag);

/// What the holder of a [`Transfer`] is asked to do, and its answer.
pub(crate) struct Order {
    pub first: PageId,
    pub disk: u8,
    pub is_write: bool,
    pub page_size: usize,
    pub pages: heapless::Vec<NonNull<u8>, MOST_PAGES>,
    /// For a read: the object's size when it began.
    pub size: u64,
    pub has_succeeded: bool,
    /// Counts the tag's transfers, so that one cannot pass for an earlier one.
    serial: u64,
}

/// Hears that a tag's transfer has ended.
pub(crate) trait Completions: Sync {
    fn post(&self, tag: u16);
}

/// The home of one transfer at a time. It passes from the cache's lock to a starter, to the `Transfer`, and
/// through `Completions::post` back to the lock. Only its owner uses the order.
pub(crate) struct Tag {
    number: u16,
    completions: &'static dyn Completions,
    order: UnsafeCell<Order>,
}

// SAFETY: the order has one owner at a time, and its pointers are to frames, which any thread may use.
unsafe impl Sync for Tag {}

impl Tag {
    pub fn new(number: u16, completions: &'static dyn Completions, page_size: usize) -> Self {
        let order = Order {
            first: PageId::default(),
            disk: 0,
            is_write: false,
            page_size,
            pages: heapless::Vec::new(),
            size: 0,
            has_succeeded: false,
            serial: 0,
        };
        Self { number, completions, order: UnsafeCell::new(order) }
    }

    /// # Safety
    ///
    /// The caller owns the tag.
    pub unsafe fn with_order<T>(&self, work: impl FnOnce(&mut Order) -> T) -> T {
        // SAFETY: only the owner uses the order.
        self.order.with_mut(|order| work(unsafe { &mut *order }))
    }

    /// # Safety
    ///
    /// The caller gives up the tag. Until it is posted, the order's pages stay initialised and nobody else
    /// writes them. For a read, nobody else reads them.
    pub unsafe fn lend(&'static self) -> Transfer {
        // SAFETY: the caller still owns the tag.
        unsafe { self.with_order(|order| order.serial += 1) };
        Transfer(self)
    }
}

impl Transfer {
    fn order(&self) -> &Order {
        // SAFETY: we own the tag, and change the order only in `complete`, which consumes us.
        self.0.order.with(|order| unsafe { &*order })
    }

    /// What no other transfer has had or will have.
    pub(crate) fn identity(&self) -> (*const Tag, u64) {
        (self.0, self.order().serial)
    }

    /// Its first page. The others follow that in the same object.
    pub fn first(&self) -> PageId {
        self.order().first
    }

    /// Its disk, as [`Queue::depth`] numbers them.
    pub fn disk(&self) -> usize {
        self.order().disk.into()
    }

    /// Whether the pages go to the disk. If not, they come from it.
    pub fn is_write(&self) -> bool {
        self.order().is_write
    }

    /// Each page's memory, for DMA until the transfer is completed. That of a write must only be read.
    pub fn memory(&self) -> impl ExactSizeIterator<Item = NonNull<[u8]>> + Clone {
        let Order { pages, page_size, .. } = self.order();
        pages.iter().map(|&page| NonNull::slice_from_raw_parts(page, *page_size))
    }

    /// Each page's bytes.
    pub fn pages(&self) -> impl Iterator<Item = &[u8]> {
        // SAFETY: by `lend`'s contract nobody else writes them, and `&self` rules out our own writes.
        self.memory().map(|page| unsafe { page.as_ref() })
    }

    /// The pages that a read must fill, and none for a write. They arrive holding other pages' bytes, so
    /// fill each one whole, with zeros in a hole or past the object's end.
    pub fn pages_mut(&mut self) -> impl Iterator<Item = &mut [u8]> {
        let is_read = !self.is_write();
        // SAFETY: by `lend`'s contract a read's pages are ours alone, and `&mut self` makes the slices unique.
        self.memory().filter(move |_| is_read).map(|mut page| unsafe { page.as_mut() })
    }

    /// Ends the transfer. This takes no lock, and calls only
    /// [`Platform::wake`](crate::platform::Platform::wake), so any thread or an interrupt handler
    /// may call it, even during [`Queue::start`].
    ///
    /// The error itself is dropped. A caller who needs the pages tries again through the `Device`,
    /// and gets the error of that attempt. A failed background write also makes its object's next
    /// `sync` return [`Error::Earlier`](crate::Error::Earlier), even if the retry succeeds.
    pub fn complete<E>(self, result: Result<(), E>) {
        // SAFETY: we own the tag until it is posted.
        unsafe { self.0.with_order(|order| order.has_succeeded = result.is_ok()) };
        self.0.completions.post(self.0.number);
    }
}

impl fmt::Debug for Transfer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transfer")
            .field("first", &self.first())
            .field("pages", &self.memory().len())
            .field("is_write", &self.is_write())
            .finish_non_exhaustive()
    }
}
