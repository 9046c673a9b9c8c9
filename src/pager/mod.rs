//! Demand paging: page faults served from the cache, and the hardware's bits fed to its policy.
//!
//! The kernel keeps a list of each address space's [`Region`]s, and passes each fault to
//! [`Pager::handle_fault`]. The pager keeps the rest: the mappings, the private pages and who shares
//! them, and the locks. Mappings, guards and byte ranges all see the same frames, so they are coherent.

mod access;
mod advice;
mod around;
mod batch;
pub mod conformance;
mod copy;
mod error;
mod fault;
mod fork;
mod install;
mod mapped;
mod mmu;
mod ranges;
mod refaults;
mod region;
mod reverse_map;
mod wanted;

pub use crate::engine::{Mappings, Unmapped};
pub use crate::page::SWAP;
pub use advice::PrivateUsage;
pub use error::{FaultError, NoRoom};
pub use mapped::Mapped;
pub use mmu::{Mapping, Mmu, Rights, Shootdown, Usage};
pub use region::Region;
pub use wanted::Fault;

use core::fmt;
use core::mem::MaybeUninit;
use core::ops::Deref;

use crate::device::Device;
use crate::memory::init_in_place;
use crate::platform::{Platform, Spin};
use crate::policy::{EClock, Policy};
use crate::{Arena, Builder, ConfigError, Layout, ObjectId, PageCache, PageId};

/// A [`PageCache`] whose pages can also be mapped. [`Builder::build_pager`] makes one.
///
/// It dereferences to that cache, and so has all of its methods that take `&self`. [`Mappings`] shows
/// a function that accepts either.
///
/// # Example
///
/// The life of one shared mapping. The manual has [a whole fault handler](crate::manual::mappings).
///
/// ```
/// use pageclock::pager::{FaultError, Mmu, Pager, Region, Rights};
/// use pageclock::{ObjectId, PageId, device::Device};
///
/// /// # Safety
/// ///
/// /// `space` is alive, and has nothing mapped in the 16 pages from `start`.
/// unsafe fn map_and_sync<D: Device, U: Mmu>(
///     pager: &Pager<D, U>,
///     space: U::Space,
///     start: usize,
///     file: ObjectId,
/// ) -> Result<(), FaultError<D::Error, U::Error>> {
///     // `mmap` only records a region.
///     let addresses = start..start + 16 * U::PAGE_SIZE;
///     let region = Region::shared(addresses, PageId::new(file, 0), Rights::READ | Rights::WRITE);
///
///     // The program stores there, and faults. The pager reads the page and maps it.
///     // SAFETY: the addresses are this region's alone, and are unmapped below.
///     unsafe { pager.handle_fault(space, &region, start, Rights::WRITE) }?;
///
///     // `munmap` keeps what was stored, and `sync` makes it durable.
///     pager.unmap(space, region.addresses());
///     pager.sync(file).map_err(FaultError::Cache)
/// }
/// ```
pub struct Pager<'m, D, U: Mmu, P: Policy = EClock, L: Platform = Spin> {
    cache: PageCache<'m, D, P, L, Mapped<U>>,
}

impl Layout {
    /// [`bytes`](Self::bytes), for a pager over `U`.
    pub const fn pager_bytes<U: Mmu, P: Policy>(self) -> usize {
        self.bytes_with::<Mapped<U>>(P::FOOTPRINT)
    }

    /// [`bytes_for`](Self::bytes_for), for a pager over `U`.
    pub fn pager_bytes_for<U: Mmu>(self, policy: &impl Policy) -> usize {
        self.bytes_with::<Mapped<U>>(policy.footprint())
    }
}

impl<D: Device, P: Policy, L: Platform> Builder<D, P, L> {
    /// Builds a pager in `memory`, whose size [`Layout::pager_bytes`] gives.
    pub fn build_pager<'m, U: Mmu>(
        self,
        mmu: U,
        memory: impl Into<Arena<'m>>,
    ) -> Result<Pager<'m, D, U, P, L>, ConfigError> {
        Ok(Pager { cache: self.assemble(Mapped(mmu), memory.into())? })
    }

    /// [`build_pager`](Self::build_pager), in `slot`, as [`build_in`](Self::build_in) is.
    pub fn build_pager_in<'s, 'm, U: Mmu>(
        self,
        slot: &'s mut MaybeUninit<Pager<'m, D, U, P, L>>,
        mmu: U,
        memory: impl Into<Arena<'m>>,
    ) -> Result<&'s mut Pager<'m, D, U, P, L>, ConfigError> {
        Ok(init_in_place!(slot => Pager {
            cache(slot): self.assemble_in(slot, Mapped(mmu), memory.into())?,
        }))
    }
}

type Claimed<'c, 'm, U, P, L> = crate::engine::Claim<'c, 'm, (P, L, Mapped<U>)>;
type Turn<'t, 'm, U, P, L> = crate::engine::Turn<'t, 'm, (P, L, Mapped<U>)>;

impl<'m, D: Device, U: Mmu, P: Policy, L: Platform> Pager<'m, D, U, P, L> {
    /// Zeroes what programs have stored past the object's end, in its last page. Call it just before
    /// making the object longer: afterwards, those bytes cannot be told from new ones.
    ///
    /// It does no I/O, and waits for an exclusive guard on that page.
    pub fn prepare_to_grow(&self, object: ObjectId) {
        drop(self.peek(PageId::new(object, self.device.size(object) / U::PAGE_SIZE as u64)));
    }

    /// The MMU.
    pub fn mmu(&self) -> &U {
        &self.cache.engine.mappings.0
    }

    /// Ends the pager, and gives the device back. Dirty pages are not written, and nothing is unmapped.
    pub fn into_device(self) -> D {
        self.cache.into_device()
    }
}

impl<'m, D, U: Mmu, P: Policy, L: Platform> Deref for Pager<'m, D, U, P, L> {
    type Target = PageCache<'m, D, P, L, Mapped<U>>;

    fn deref(&self) -> &Self::Target {
        &self.cache
    }
}

impl<D, U: Mmu, P: Policy, L: Platform> fmt::Debug for Pager<'_, D, U, P, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pager").field(&self.cache).finish()
    }
}
