//! What the engine needs to know of page tables. The pager supplies it.

use core::convert::Infallible;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

use super::anonymous::Anonymous;
use crate::{Arena, ConfigError, Footprint, Layout, PageId};

/// How much of a page's mappings to take away.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Revoke {
    Writing,
    Everything,
}

/// What the hardware noted in page table entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// The page was read or written.
    pub accessed: bool,
    /// The page was written.
    pub dirty: bool,
}

/// Whether a cache's pages can be mapped: [`Mapped`](crate::pager::Mapped) under a pager, and else
/// [`Unmapped`]. Only this crate can implement it. Code that is generic over it serves both:
///
/// ```
/// use pageclock::pager::{Mappings, Mmu, Pager};
/// use pageclock::{PageCache, device::Device, platform::Platform, policy::Policy};
///
/// fn unmount(cache: &PageCache<impl Device, impl Policy, impl Platform, impl Mappings>) -> bool {
///     cache.sync_all().is_ok()
/// }
///
/// fn shut_down<D: Device>(cache: &PageCache<D>, pager: &Pager<D, impl Mmu>) -> bool {
///     unmount(cache) & unmount(pager)
/// }
/// ```
pub trait Mappings: MappingHooks {}

impl<M: MappingHooks> Mappings for M {}

/// The private side of [`Mappings`].
///
/// A frame is *unsettled* from a revocation until its shootdown is over. It may then still be in a
/// TLB, so it is neither reused (rule 2), guarded nor mapped again. The types enforce that order. The
/// table gathers stale entries, and gives them up as a `Pending` batch. Only `shoot_down` turns that
/// into a `Flushed` one, which takes no more entries, and only that can settle a frame.
pub trait MappingHooks {
    /// The records of address spaces, which live under the cache's lock.
    type Table<'m>;
    type Space: Copy + Eq + 'static;
    type Pending<'m>;
    type Flushed<'m>;

    const CAN_MAP: bool = false;
    const PER_FRAME: Footprint = Footprint::ZERO;
    const PER_MAPPING: Footprint = Footprint::ZERO;
    const PER_CPU: Footprint = Footprint::ZERO;
    const PER_PRIVATE_PAGE: Footprint = Footprint::ZERO;
    const PER_LOCKED_PAGE: Footprint = Footprint::ZERO;

    fn table_in<'s, 'm>(
        slot: &'s mut MaybeUninit<Self::Table<'m>>,
        layout: &Layout,
        seed: u32,
        arena: &mut Arena<'m>,
    ) -> Result<&'s mut Self::Table<'m>, ConfigError>;

    #[inline]
    fn anonymous<'t, 'm>(_: &'t Self::Table<'m>) -> Option<&'t Anonymous<'m, Self::Space>> {
        None
    }

    #[inline]
    fn anonymous_mut<'t, 'm>(
        _: &'t mut Self::Table<'m>,
    ) -> Option<&'t mut Anonymous<'m, Self::Space>> {
        None
    }

    /// Whether the kernel has had the page under a guard that it got by a program's address.
    #[inline]
    fn was_lent(_: &Self::Table<'_>, _frame: usize, _: PageId) -> bool {
        false
    }

    #[inline]
    fn is_mapped(_: &Self::Table<'_>, _frame: usize) -> bool {
        false
    }

    #[inline]
    fn is_unsettled(_: &Self::Table<'_>, _frame: usize) -> bool {
        false
    }

    /// Whether no program can write the frame, through a page table or a TLB.
    #[inline]
    fn is_protected(_: &Self::Table<'_>, _frame: usize) -> bool {
        true
    }

    /// Whether the object ended inside the frame's page when that was last mapped for writing.
    #[inline]
    fn has_tail(_: &Self::Table<'_>, _frame: usize) -> bool {
        false
    }

    /// Clears the accessed bits of the frame's mappings, and says whether any was set.
    #[inline]
    fn take_accessed(&self, _: &mut Self::Table<'_>, _frame: usize) -> bool {
        false
    }

    /// `None` means that the batch is full, and nothing was done.
    #[inline]
    fn revoke(&self, _: &mut Self::Table<'_>, _frame: usize, _: Revoke) -> Option<Usage> {
        Some(Usage::default())
    }

    /// The frames that the cache must keep, so that faults can go on beside the locked pages.
    #[inline]
    fn frames_for_locks(_: &Self::Table<'_>) -> usize {
        0
    }

    /// A page that programs may execute has been changed under a guard.
    #[inline]
    fn sync_instructions(&self, _page: NonNull<u8>) {}

    #[inline]
    fn has_pending(_: &Self::Table<'_>) -> bool {
        false
    }

    /// What this turn of the lock has made stale, if anything.
    fn take_pending<'m>(_: &mut Self::Table<'m>) -> Option<Self::Pending<'m>>;

    /// Flushes the entries from every TLB, without the lock. `None` means that no frame waits for that.
    fn shoot_down<'m>(&self, _: Self::Pending<'m>) -> Option<Self::Flushed<'m>>;

    /// Lets go of one of the batch's frames.
    fn settle_one(_: &mut Self::Table<'_>, _: &mut Self::Flushed<'_>) -> Option<usize>;
}

/// A cache whose pages are never mapped. It costs nothing.
#[derive(Debug)]
pub struct Unmapped;

impl MappingHooks for Unmapped {
    type Table<'m> = ();
    type Space = ();
    type Pending<'m> = Infallible;
    type Flushed<'m> = Infallible;

    fn table_in<'s, 'm>(
        slot: &'s mut MaybeUninit<Self::Table<'m>>,
        _: &Layout,
        _seed: u32,
        _: &mut Arena<'m>,
    ) -> Result<&'s mut Self::Table<'m>, ConfigError> {
        Ok(slot.write(()))
    }

    #[inline]
    fn take_pending<'m>(_: &mut Self::Table<'m>) -> Option<Self::Pending<'m>> {
        None
    }

    fn shoot_down<'m>(&self, pending: Self::Pending<'m>) -> Option<Self::Flushed<'m>> {
        Some(pending)
    }

    fn settle_one(_: &mut Self::Table<'_>, flushed: &mut Self::Flushed<'_>) -> Option<usize> {
        match *flushed {}
    }
}
