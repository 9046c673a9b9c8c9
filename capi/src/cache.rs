//! What a `pageclock *` points to: a plain cache or a pager, behind one set of calls.
//!
//! With the `pager` feature a cache carries a table of those calls, so a kernel links only the kind
//! that it builds. Without it the calls are direct, so a kernel links only those that it makes.

use core::mem::MaybeUninit;
use core::ops::RangeInclusive;
use core::sync::atomic::AtomicUsize;

use pageclock::pager::Mappings;
use pageclock::{
    Hints, ObjectId, Overwrite, PageCache, PageId, PagePin, ReadGuard, Request, Stats, WriteGuard,
};

use crate::checked;
use crate::device::Store;
use crate::guard::{Held, Vacant};
use crate::platform::Host;
use crate::policy::Chosen;
use crate::status::{PAGECLOCK_BAD_POINTER, Status, from_error, status};

pub(crate) type Plain = PageCache<'static, Store, Chosen, Host>;
pub(crate) type Outcome<T> = Result<T, pageclock::Error<()>>;
pub(crate) type Memory = &'static mut [MaybeUninit<u8>];

/// A cache, which may be a pager. It lives at the start of its memory, which must not move. Its
/// first `frames` frames lie side by side in that memory.
pub struct Cache {
    /// Its own address, to tell it from memory that is not, or no longer, a cache.
    address: usize,
    #[cfg(feature = "pager")]
    calls: &'static dyn Calls,
    #[cfg(feature = "pager")]
    pub(crate) is_pager: bool,
    #[cfg(feature = "queue")]
    pub(crate) queue: crate::queue::Link,
}

/// The start of a cache's memory.
///
/// cbindgen:ignore
#[repr(C)]
pub(crate) struct Home<T> {
    pub head: Cache,
    pub inner: T,
}

impl Cache {
    /// Makes sure that memory which held a cache is no longer taken for one.
    ///
    /// # Safety
    ///
    /// The pointer is valid for writes, and nobody uses that cache.
    pub(crate) unsafe fn forget(cache: *mut Self) {
        // SAFETY: the caller vouches for it.
        unsafe { (&raw mut (*cache).address).write(0) };
    }

    /// # Safety
    ///
    /// The pointer is to the head of the `Home` that holds `calls`.
    #[allow(unused_variables, reason = "the features choose the fields")]
    pub(crate) unsafe fn publish(
        cache: *mut Self,
        calls: &'static impl Calls,
        is_pager: bool,
        disks: usize,
    ) {
        let head = Self {
            address: cache.addr(),
            #[cfg(feature = "pager")]
            calls,
            #[cfg(feature = "pager")]
            is_pager,
            #[cfg(feature = "queue")]
            queue: crate::queue::Link::new(disks),
        };
        // SAFETY: the caller vouches for it.
        unsafe { cache.write(head) };
    }

    /// # Safety
    ///
    /// The pointer is null, misaligned or readable. If it is a cache, that outlives the reference.
    pub(crate) unsafe fn head(cache: *const Self) -> Result<&'static Self, Status> {
        let cache = checked(cache)?;
        // SAFETY: it is readable, and only `publish` writes that address there.
        unsafe {
            if (*cache).address == cache.addr() { Ok(&*cache) } else { Err(PAGECLOCK_BAD_POINTER) }
        }
    }

    /// # Safety
    ///
    /// As for `head`.
    pub(crate) unsafe fn open(
        cache: *const Self,
    ) -> Result<&'static (impl Calls + ?Sized), Status> {
        // SAFETY: the caller vouches for it. Without pagers, every cache is a plain one.
        unsafe {
            #[cfg(feature = "pager")]
            return Self::head(cache).map(|head| head.calls);
            #[cfg(not(feature = "pager"))]
            return Self::head(cache).map(|_| &(*cache.cast::<Home<Plain>>()).inner);
        }
    }
}

/// Declares `Calls`, with the methods that only forward to `PageCache`, and those that have bodies.
macro_rules! calls {
    (
        $(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*
        with_bodies {$($(#[$attribute:meta])* fn $other:ident $arguments:tt -> $outcome:ty $body:block)*}
    ) => {
        /// The methods of `PageCache` that C can call.
        pub(crate) trait Calls {
            $(fn $name(&'static self, $($argument: $type),*) $(-> $result)?;)*
            $($(#[$attribute])* fn $other $arguments -> $outcome;)*
        }

        impl<M: Mappings + Sync> Calls for PageCache<'static, Store, Chosen, Host, M> {
            $(
                #[inline(always)]
                fn $name(&'static self, $($argument: $type),*) $(-> $result)? {
                    PageCache::$name(self, $($argument),*)
                }
            )*
            $($(#[$attribute])* #[inline(always)] fn $other $arguments -> $outcome $body)*
        }
    };
}

calls! {
    fn lookup(request: Request) -> Option<ReadGuard<'static>>;
    fn peek(page: PageId) -> Option<ReadGuard<'static>>;
    fn overwrite(request: Request) -> Outcome<Overwrite<'static>>;
    fn pin(request: Request) -> Outcome<PagePin<'static>>;
    fn contains(page: PageId) -> bool;
    fn private_words(page: PageId) -> Option<&'static [AtomicUsize]>;
    fn read_at(object: ObjectId, offset: u64, buffer: &mut [u8], hints: Hints) -> Outcome<usize>;
    fn will_need(object: ObjectId, indices: RangeInclusive<u64>) -> Outcome<u64>;
    fn discard(object: ObjectId, indices: RangeInclusive<u64>);
    fn invalidate(object: ObjectId, indices: RangeInclusive<u64>) -> usize;
    fn truncate(object: ObjectId, len: u64) -> Outcome<()>;
    fn sync_range(object: ObjectId, indices: RangeInclusive<u64>) -> Outcome<()>;
    fn write_back(object: ObjectId, indices: RangeInclusive<u64>) -> Outcome<()>;
    fn write_out(guard: &mut WriteGuard<'static>) -> Outcome<()>;
    fn sync_all() -> Outcome<()>;
    fn needs_cleaning() -> bool;
    fn clean(budget: usize) -> Outcome<usize>;
    fn clean_disk(disk: usize, budget: usize) -> Outcome<usize>;
    fn take_frame() -> Outcome<Memory>;
    fn try_take_frame() -> Option<Memory>;
    fn give_frame(memory: Memory) -> Result<(), Memory>;
    fn page_size() -> usize;
    fn stats() -> Stats;

    with_bodies {
        // These three go deepest in the stack. They give a status, so that C's entry can jump to them.
        fn read_into(&'static self, page: PageId, hints: Hints, guard: Vacant) -> Status {
            match self.read(Request::new(page).hints(hints)) {
                Ok(page) => guard.fill(Held::Shared(page)),
                Err(error) => from_error(error),
            }
        }

        fn lock_into(&'static self, page: PageId, hints: Hints, guard: Vacant) -> Status {
            match self.lock(Request::new(page).hints(hints)) {
                Ok(page) => guard.fill(Held::Exclusive(page)),
                Err(error) => from_error(error),
            }
        }

        fn write_bytes(&'static self, object: ObjectId, offset: u64, bytes: &[u8], hints: Hints) -> Status {
            status(|| self.write_at(object, offset, bytes, hints).map_err(from_error))
        }

        #[cfg(feature = "queue")]
        fn attach(&'static self, queue: &'static dyn pageclock::device::Queue, memory: Memory) -> Status {
            status(|| self.use_queue(queue, memory).map_err(crate::status::from_config_error))
        }
    }
}
