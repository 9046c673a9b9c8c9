//! Demand paging: building a pager, and what its calls share.

mod access;
mod mmu;
mod ranges;
mod region;
#[cfg(target_pointer_width = "64")]
mod tables;

use core::ffi::c_void;

use pageclock::Layout;
use pageclock::pager::{FaultError, Mmu};

use self::mmu::PageTables;
use crate::cache::{Cache, Home};
use crate::checked;
use crate::device::Store;
use crate::options::Options;
use crate::platform::Host;
use crate::policy::Chosen;
use crate::setup::{Config, Kind, init, memory_size};
use crate::status::{
    PAGECLOCK_BAD_POINTER, PAGECLOCK_BAD_VALUE, PAGECLOCK_FORBIDDEN, PAGECLOCK_MAP_FAILED,
    PAGECLOCK_NO_ROOM, Status, from_error,
};

/// The object that is a pager's swap space. Its `size` may be anything, 0 included. A swap whose
/// writes fail counts as full. A write that succeeded is trusted, so a failed flush must not lose it.
pub const PAGECLOCK_SWAP: u64 = u64::MAX;

const _: () = assert!(PAGECLOCK_SWAP == pageclock::pager::SWAP.0);

/// cbindgen:ignore
type Pager = pageclock::pager::Pager<'static, Store, PageTables, Chosen, Host>;

impl Kind for Pager {
    fn arena_bytes(layout: &Layout, page_size: usize, policy: &Chosen) -> Option<usize> {
        (page_size == PageTables::PAGE_SIZE).then(|| layout.pager_bytes_for::<PageTables>(policy))
    }

    const IS_PAGER: bool = true;
}

/// # Safety
///
/// As for `Cache::head`.
unsafe fn open(pager: *const Cache) -> Result<&'static Pager, Status> {
    // SAFETY: the caller vouches for it, and the flag says what follows the head.
    unsafe {
        if Cache::head(pager)?.is_pager {
            Ok(&(*pager.cast::<Home<Pager>>()).inner)
        } else {
            Err(PAGECLOCK_BAD_POINTER)
        }
    }
}

fn from_fault(error: FaultError<(), ()>) -> Status {
    match error {
        FaultError::Cache(error) => from_error(error),
        FaultError::Mmu(()) => PAGECLOCK_MAP_FAILED,
        FaultError::Forbidden => PAGECLOCK_FORBIDDEN,
        FaultError::NoRoom => PAGECLOCK_NO_ROOM,
        _ => PAGECLOCK_BAD_VALUE,
    }
}

/// `pageclock_memory_size_with`, for `pageclock_pager_init`. It needs the `pager` feature, as do all
/// the calls that are so named.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_memory_size(
    config: *const Config,
    options: *const Options,
    bytes: *mut usize,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe { memory_size::<Pager>(config, options, bytes) }
}

/// `pageclock_init_with`, for a cache whose pages can also be mapped. Its `page_size` must be 4096,
/// and `mmu` is copied.
///
/// A pager takes every call that a cache does. Mappings, guards and byte ranges all see the same
/// frames, and a sync covers writes through shared mappings. The kernel keeps each space's regions,
/// and the pager keeps the mappings, the private pages and who shares them, and the locks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_pager_init(
    config: *const Config,
    options: *const Options,
    mmu: *const PageTables,
    memory: *mut c_void,
    bytes: usize,
    pager: *mut *mut Cache,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe {
        let mmu = checked(mmu).ok().map(|mmu| &*mmu).filter(|mmu| mmu.has_callbacks());
        init::<Pager, _, _>(
            config,
            options,
            mmu,
            (memory, bytes),
            pager,
            |builder, mmu, slot, arena| {
                builder.build_pager_in(slot, *mmu, arena).map(|pager| &**pager)
            },
        )
    }
}
