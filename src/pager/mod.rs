//! Demand paging: page faults served from the cache, and the hardware's bits fed to its policy.
//!
//! The kernel keeps its own record of which page belongs at which address, and passes each fault to
//! [`Pager::fault`]. Mappings, guards and byte ranges all see the same frames, so they are coherent.

mod batch;
mod mapped;
mod mmu;
mod reverse_map;

pub use crate::engine::{Mappings, Unmapped};
pub use mapped::Mapped;
pub use mmu::{Mapping, Mmu, Rights, Shootdown, Usage};

use core::fmt;
use core::mem::MaybeUninit;
use core::ops::{Bound, Deref, RangeBounds};
use core::ptr::NonNull;

use crate::device::Device;
use crate::engine::{Access, Unusual};
use crate::frame::Flags;
use crate::memory::init_in_place;
use crate::platform::{Platform, Spin};
use crate::policy::{EClock, Policy, Tracking};
use crate::{Arena, Builder, ConfigError, Error, Layout, PageCache, Request};

/// The frames whose accessed bits each fault samples, for policies that want their hits in order.
const SAMPLES: usize = 16;

/// A [`PageCache`] whose pages can also be mapped. [`Builder::build_pager`] makes one.
///
/// It dereferences to that cache, and so has all of its methods that take `&self`. [`Mappings`] shows
/// a function that accepts either.
pub struct Pager<'m, D, U: Mmu, P: Policy = EClock, L: Platform = Spin> {
    cache: PageCache<'m, D, P, L, Mapped<U>>,
}

/// How a fault was served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// It started a read.
    Major,
    /// The page was cached, or on its way.
    Minor,
}

/// Why a fault could not be served. `E` is the device's error, and `X` the MMU's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FaultError<E, X> {
    /// The page could not be had.
    Cache(Error<E>),
    /// The page could not be mapped.
    Mmu(X),
}

impl<E: fmt::Display, X: fmt::Display> fmt::Display for FaultError<E, X> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cache(error) => error.fmt(f),
            Self::Mmu(error) => write!(f, "cannot map the page: {error}"),
        }
    }
}

impl<E, X> core::error::Error for FaultError<E, X> where Self: fmt::Debug + fmt::Display {}

impl<E, X> From<Error<E>> for FaultError<E, X> {
    fn from(error: Error<E>) -> Self {
        Self::Cache(error)
    }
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

type Turn<'t, 'c, 'm, U, P, L> = crate::engine::Turn<'t, 'c, 'm, (P, L, Mapped<U>)>;

impl<'m, D: Device, U: Mmu, P: Policy, L: Platform> Pager<'m, D, U, P, L> {
    /// Serves a fault: maps the requested page at `at`, reading it if need be. It may sleep.
    ///
    /// Unless the access `writes`, the page is mapped read-only, so that its first write faults too
    /// and is seen. It may be unmapped again at any time, even before the access is retried.
    ///
    /// # Safety
    ///
    /// The address is page-aligned and is used for this page alone until [`unmap`](Self::unmap)
    /// covers it. That must happen before the space is destroyed or the pager's memory is reused.
    /// The kernel makes no Rust reference to memory through the mapping.
    pub unsafe fn fault(
        &self,
        at: Mapping<U::Space>,
        request: impl Into<Request>,
        writes: bool,
    ) -> Result<Fault, FaultError<D::Error, U::Error>> {
        let (request, cache, engine) = (request.into(), &self.cache, &self.cache.engine);
        let access = if writes { Access::MapWritable } else { Access::MapReadable };
        if writes {
            cache.check_writable(request.page)?;
        }
        if matches!(engine.tracking, Tracking::Counted { .. } | Tracking::Ordered) {
            engine.locked(Self::collect_references);
        }
        let (mut fault, mut attempt) = (Fault::Minor, 0_u32);
        loop {
            let fetched = cache.fetch(&request, access, 0, Unusual::Request)?;
            if fetched.loaded != 0 {
                fault = Fault::Major;
            }
            let claim = fetched.claim.ok_or(Error::Busy)?;
            cache.outlast_readers(&claim, request.hints)?;
            // SAFETY: the caller vouches for `at`. For a write, the claim has kept out every guard.
            match engine.take_turns(|turn| unsafe { Self::map(turn, claim.frame(), at, writes) }) {
                Ok(true) => {
                    cache.prefetch_after(&request);
                    return Ok(fault);
                }
                Ok(false) => drop(claim),
                Err(error) => return Err(FaultError::Mmu(error)),
            }
            engine.platform.pause(attempt);
            attempt = attempt.saturating_add(1);
        }
    }

    /// Removes the space's mappings at these addresses, and keeps what was written through them.
    /// Each costs O(log n) in the space's mappings.
    pub fn unmap(&self, space: U::Space, addresses: impl RangeBounds<usize>) {
        let engine = &self.cache.engine;
        let mut from = match addresses.start_bound() {
            Bound::Included(&first) => Some(first),
            Bound::Excluded(before) => before.checked_add(1),
            Bound::Unbounded => Some(0),
        };
        // A turn ends when its shootdown is full.
        let generation = engine.take_turns(|turn| {
            while let Some(address) = from
                && let Some((entry, at)) =
                    turn.state.reverse_map.first_from(Mapping { space, address })
                && addresses.contains(&at.address)
            {
                Self::remove(turn, entry)?;
                from = at.address.checked_add(1);
            }
            Some(turn.state.reverse_map.generation())
        });
        // Another CPU may have removed one of them just before, and still be shooting it down.
        let mut attempt = 0_u32;
        while !engine.locked(|turn| turn.state.reverse_map.has_settled(generation)) {
            engine.platform.pause(attempt);
            attempt = attempt.saturating_add(1);
        }
    }

    /// The MMU.
    pub fn mmu(&self) -> &U {
        &self.cache.engine.mappings.0
    }

    /// Ends the pager, and gives the device back. Dirty pages are not written, and nothing is unmapped.
    pub fn into_device(self) -> D {
        self.cache.into_device()
    }

    /// Brings the policy up to date with what hardware has seen, before it chooses a victim.
    fn collect_references(turn: &mut Turn<'_, '_, 'm, U, P, L>) {
        let engine = turn.engine;
        engine.mappings.discount_last_fault(
            &mut turn.state.reverse_map,
            engine.cpu_line(),
            turn.shootdown,
        );
        if engine.tracking == Tracking::Ordered {
            for _ in 0..SAMPLES.min(engine.total_frames()) {
                let hand = &mut turn.state.reverse_map.sampling_hand;
                *hand = (*hand + 1) % engine.total_frames();
                let frame = *hand;
                if turn.take_accessed(frame) {
                    turn.touch(frame, 0);
                }
            }
        }
    }

    /// Maps a claimed frame. `false` means that it was discarded, or is being unmapped, so the fault
    /// must start again. `None` asks for another turn after the shootdown.
    ///
    /// # Safety
    ///
    /// As for `fault`. For a write, the claim is exclusive and has no readers.
    unsafe fn map(
        turn: &mut Turn<'_, '_, 'm, U, P, L>,
        frame: usize,
        at: Mapping<U::Space>,
        writes: bool,
    ) -> Option<Result<bool, U::Error>> {
        let engine = turn.engine;
        if !turn.flags(frame).contains(Flags::HASHED) || turn.is_unsettled(frame) {
            return Some(Ok(false));
        }
        if let Some(entry) = turn.state.reverse_map.entry_in_the_way(frame, at) {
            Self::remove(turn, entry)?;
        }
        let memory = NonNull::new(engine.frame(frame).memory())?;
        let table = &mut turn.state.reverse_map;
        // SAFETY: the caller vouches for `at`, and there is now room for the entry.
        let mapped =
            unsafe { engine.mappings.map(table, (frame, memory), at, writes, engine.cpu_line()) };
        if writes && mapped.is_ok() {
            turn.begin_mapped_writes(frame);
        }
        Some(mapped.map(|()| true))
    }

    fn remove(turn: &mut Turn<'_, '_, 'm, U, P, L>, entry: usize) -> Option<()> {
        let table = &mut turn.state.reverse_map;
        let (frame, usage) = turn.engine.mappings.remove(table, entry, turn.shootdown)?;
        turn.note_usage(frame, usage);
        Some(())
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
