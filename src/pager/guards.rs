//! The kernel's own way to a program's memory: guards on the page that an address shows.

use super::fault::{Backing, Claiming, Served, Wanted};
use super::{Claimed, FaultError, Mmu, Pager, Region, Rights};
use crate::device::Device;
use crate::engine::Access;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{PageId, ReadGuard, Request, WriteGuard};

impl<'m, D: Device, U: Mmu, P: Policy, L: Platform> Pager<'m, D, U, P, L> {
    /// [`read`](crate::PageCache::read) of the whole page that `address` shows, as `copyin` needs. It
    /// fails as a load there would. The space need not be the one that is running.
    ///
    /// # Safety
    ///
    /// As for [`handle_fault`](Self::handle_fault).
    #[inline]
    pub unsafe fn read_mapped(
        &self,
        space: U::Space,
        region: &Region,
        address: usize,
    ) -> Result<ReadGuard<'_>, FaultError<D::Error, U::Error>> {
        let claim = self.claim_at(&mut Self::wanted_in(space, region, address, Rights::READ)?)?;
        // SAFETY: the claim is for a read.
        Ok(unsafe { claim.into_read_guard() })
    }

    /// [`lock`](crate::PageCache::lock) of the whole page that `address` shows, as `copyout` needs. It
    /// fails, or copies the page first, as a store there would.
    ///
    /// # Safety
    ///
    /// As for [`handle_fault`](Self::handle_fault).
    #[inline]
    pub unsafe fn write_mapped(
        &self,
        space: U::Space,
        region: &Region,
        address: usize,
    ) -> Result<WriteGuard<'_>, FaultError<D::Error, U::Error>> {
        let claim = self.claim_at(&mut Self::wanted_in(space, region, address, Rights::WRITE)?)?;
        // SAFETY: the claim is for a write and has no readers, and the cache lends for its engine.
        Ok(unsafe { claim.into_write_guard(&self.cache) })
    }

    #[inline(always)]
    fn claim_at(&self, wanted: &mut Wanted<U::Space>) -> Served<Claimed<'_, 'm, U, P, L>, D, U> {
        let mut attempt = 0;
        loop {
            match &self.backing_of(wanted) {
                Backing::Copy(source) if self.try_copy(wanted, source)? => continue,
                Backing::Copy(_) => {}
                Backing::Page(page) => {
                    if let Some(claim) = self.try_claim(wanted, page)? {
                        return Ok(claim);
                    }
                }
            }
            self.pause(&mut attempt);
        }
    }

    /// `None` means that the address no longer shows the page.
    #[inline(never)]
    fn try_claim(
        &self,
        wanted: &mut Wanted<U::Space>,
        &page: &PageId,
    ) -> Claiming<'_, 'm, D, U, P, L> {
        let access = if wanted.writes() { Access::Write } else { Access::Read };
        if wanted.writes() {
            self.check_writable(page)?;
        }
        let claim = self.claim_for(wanted, &Request { page, ..wanted.request }, access)?;
        Ok(claim.filter(|claim| {
            self.engine.locked(|turn| {
                wanted.backing(&mut turn.state.spaces.private) == Backing::Page(page)
                    && Self::is_current(turn, claim.frame())
            })
        }))
    }
}
