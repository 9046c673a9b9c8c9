//! The kernel's own way to a program's memory: guards on the page that an address shows.

use super::fault::{Backing, Served, Wanted};
use super::{Claimed, FaultError, Mmu, Pager, Region, Rights};
use crate::device::Device;
use crate::engine::Access;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Hints, ReadGuard, WriteGuard};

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
        // SAFETY: the claim is for a write and has no readers, and the cache passes every call on to its engine.
        Ok(unsafe { claim.into_write_guard(&self.cache, self.writes_through) })
    }

    #[inline]
    fn claim_at(&self, wanted: &mut Wanted<U::Space>) -> Served<Claimed<'_, 'm, U, P, L>, D, U> {
        let access = if wanted.writes() { Access::Write } else { Access::Read };
        loop {
            match &self.backing_of(wanted) {
                Backing::Copy(source) if self.try_copy(wanted, source)? => continue,
                Backing::Copy(_) => {}
                Backing::Page(page) => {
                    let mut claim = None;
                    self.claim_for(wanted, page, (access, Hints::empty()), &mut claim)?;
                    if let Some(claim) =
                        claim.filter(|claim| self.still_shows(wanted, claim.frame()))
                    {
                        return Ok(claim);
                    }
                }
            }
            self.pause(&mut wanted.attempts);
        }
    }

    #[inline(never)]
    fn still_shows(&self, wanted: &Wanted<U::Space>, frame: usize) -> bool {
        self.engine.locked(|turn| {
            wanted.backing(&mut turn.state.spaces.private) == Backing::Page(turn.pool.page(frame))
                && Self::is_current(turn, frame)
        })
    }
}
