//! What a kernel asks about a space's memory, and advises of it: `madvise`, and whom to kill.

use core::ops::ControlFlow::Continue;
use core::ops::RangeBounds;

use super::ranges::Cursor;
use super::wanted::{Backing, Wanted};
use super::{Mapping, Mmu, Pager, Region, Rights};
use crate::device::Device;
use crate::engine::ops::{FetchOptions, SwapOut, push_out};
use crate::engine::{Access, Home, Place, Revoke};
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, Hints, Request};

/// Counts of a space's private pages, from [`Pager::private_usage`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PrivateUsage {
    /// All of them. Memory that has only been read has none.
    pub pages: usize,
    /// Those that are in swap, and not in memory.
    pub swapped: usize,
    /// Those that another space has too, since a `fork`. Ending this one would not free them.
    pub shared: usize,
}

impl<D: Device, U: Mmu, P: Policy, L: Platform> Pager<'_, D, U, P, L> {
    /// Counts the space's private pages at these addresses, one by one.
    pub fn private_usage(
        &self,
        space: U::Space,
        addresses: impl RangeBounds<usize>,
    ) -> PrivateUsage {
        let mut usage = PrivateUsage::default();
        self.walk_private(&mut Cursor::new(space, addresses), |turn, entry, _| {
            let private = &turn.state.spaces.private;
            let (page, is_shared) = private.page_at(entry);
            let is_swapped =
                private.home(page) != Home::Memory && turn.pool.table.find(page).is_none();
            usage.pages += 1;
            usage.swapped += usize::from(is_swapped);
            usage.shared += usize::from(is_shared);
            Some(Continue::<()>(()))
        });
        usage
    }

    /// [`will_need`](crate::PageCache::will_need) for the pages that a region shows, from its file
    /// or from swap. It maps nothing, and stops where `will_need` would.
    pub fn page_in(&self, space: U::Space, region: &Region) -> Result<(), Error<D::Error>> {
        let mut room = self
            .engine
            .locked(|turn| turn.places().count(Place::Free).max(turn.state.residency.room_ahead()));
        let addresses = region.addresses().step_by(U::PAGE_SIZE);
        for (left, address) in (0..addresses.len()).rev().zip(addresses) {
            let wanted = Wanted::new(
                Mapping { space, address },
                region.request_at(address, U::PAGE_SIZE),
                region.kind,
                Rights::READ,
            );
            let (Backing::Page(page), Some(spare)) =
                (self.backing_of(&wanted), room.checked_sub(1))
            else {
                break;
            };
            let following = FetchOptions::following(left.min(spare) as u64);
            match self.fetch(&Request::prefetch(page, Hints::empty()), Access::Prefetch, following)
            {
                Ok((_, loaded)) => room = room.saturating_sub(loaded.into()),
                Err(Error::OutOfRange(_)) => {}
                Err(Error::Busy) => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Unmaps the space's pages at these addresses, and makes them the next to be evicted, unless
    /// they are pinned or another space has them mapped. Private ones are written to swap and
    /// evicted now, as far as swap has room.
    pub fn page_out(
        &self,
        space: U::Space,
        addresses: impl RangeBounds<usize>,
    ) -> Result<(), Error<D::Error>> {
        let cursor = Cursor::new(space, addresses);
        self.walk(
            &mut { cursor },
            |spaces| &mut spaces.mappings.entries,
            |turn, entry, _| {
                let (frame, _) = turn.state.spaces.mappings.get(entry)?;
                if !turn.pool.is_pinned(frame) {
                    Self::revoke(turn, entry, Revoke::Everything)?;
                    push_out(turn, frame);
                }
                Some(Continue::<()>(()))
            },
        );
        let push_out_private = || {
            self.walk_private(&mut { cursor }, |turn, entry, _| {
                turn.pool
                    .table
                    .find(turn.state.spaces.private.page_at(entry).0)
                    .inspect(|&frame| push_out(turn, frame));
                Some(Continue::<()>(()))
            })
        };
        push_out_private();
        let written =
            self.run(&mut SwapOut(self.engine.locked(|turn| turn.places().count(Place::Unbacked))));
        push_out_private();
        written
    }
}
