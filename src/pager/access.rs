//! The kernel's own way to a program's memory: guards and pins on the page that an address shows,
//! and copies.

use core::ptr::NonNull;

use super::fault::Served;
use super::wanted::{Backing, Wanted};
use super::{Claimed, FaultError, Mmu, Pager, Region, Rights, SWAP};
use crate::device::Device;
use crate::engine::Access;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Hints, PagePin, ReadGuard, WriteGuard};

impl<'m, D: Device, U: Mmu, P: Policy, L: Platform> Pager<'m, D, U, P, L> {
    /// [`read`](crate::PageCache::read) of the whole page that `address` shows. It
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
        let claim = self
            .claim_at(&mut Self::wanted_in(space, region, address, Rights::READ)?, Access::Read)?;
        // SAFETY: the claim is for a read.
        Ok(unsafe { claim.into_read_guard() })
    }

    /// [`lock`](crate::PageCache::lock) of the whole page that `address` shows. It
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
        let claim = self.claim_at(
            &mut Self::wanted_in(space, region, address, Rights::WRITE)?,
            Access::Write,
        )?;
        // SAFETY: the claim is for a write and has no readers, and the cache passes every call on to its engine.
        Ok(unsafe { claim.into_write_guard(&self.cache, self.writes_through) })
    }

    /// Pins the page that `address` shows, for DMA. `access` is what the device does to the memory: `READ` or
    /// `WRITE`. It fails, or copies the page first, as that access would, and leaves the mappings as they are.
    ///
    /// The frame is not evicted or swapped, and stays this space's after a [`fork`](Self::fork). With `WRITE`,
    /// the page becomes dirty when the pin is dropped, so no write-back meanwhile can lose the transfer.
    ///
    /// # Safety
    ///
    /// As for [`handle_fault`](Self::handle_fault).
    pub unsafe fn pin_mapped(
        &self,
        space: U::Space,
        region: &Region,
        address: usize,
        access: Rights,
    ) -> Result<PagePin<'_>, FaultError<D::Error, U::Error>> {
        let wanted = &mut Self::wanted_in(space, region, address, access)?;
        Ok(self.claim_at(wanted, wanted.access())?.into_pin().for_writing(wanted.writes()))
    }

    /// Fills `buffer` from a program's memory at `address`, as `copyin` does. It fails as loads there would,
    /// perhaps after a first part. Unlike a guard it disturbs no mapping, so other threads may be storing meanwhile.
    ///
    /// # Safety
    ///
    /// As for [`handle_fault`](Self::handle_fault).
    pub unsafe fn copy_in(
        &self,
        space: U::Space,
        region: &Region,
        address: usize,
        buffer: &mut [u8],
    ) -> Result<(), FaultError<D::Error, U::Error>> {
        self.copy((space, region, address), NonNull::from(buffer), Rights::READ)
    }

    /// [`copy_in`](Self::copy_in) in the other direction, as `copyout` does. `bytes` must not be
    /// borrowed from a guard on a page that the region may show. So the `read` system call must
    /// copy through a buffer of the kernel's.
    ///
    /// # Safety
    ///
    /// As for [`handle_fault`](Self::handle_fault).
    pub unsafe fn copy_out(
        &self,
        space: U::Space,
        region: &Region,
        address: usize,
        bytes: &[u8],
    ) -> Result<(), FaultError<D::Error, U::Error>> {
        self.copy((space, region, address), NonNull::from(bytes), Rights::WRITE)
    }

    /// `buffer` is borrowed by the caller, mutably unless the `access` to the program's memory is a write.
    fn copy(
        &self,
        (space, region, mut address): (U::Space, &Region, usize),
        mut buffer: NonNull<[u8]>,
        access: Rights,
    ) -> Served<(), D, U> {
        while !buffer.is_empty() {
            let wanted = &mut Self::wanted_in(space, region, address, access)?;
            let claim = self.claim_at(wanted, wanted.access())?;
            self.copy_part(claim, (&mut address, &mut buffer), wanted.writes());
        }
        Ok(())
    }

    #[inline(never)]
    fn copy_part(
        &self,
        claim: Claimed<'_, 'm, U, P, L>,
        (address, rest): (&mut usize, &mut NonNull<[u8]>),
        writes: bool,
    ) {
        let offset = *address % U::PAGE_SIZE;
        let part =
            NonNull::slice_from_raw_parts(rest.cast::<u8>(), rest.len().min(U::PAGE_SIZE - offset));
        // SAFETY: the rest is at least that long.
        let after = unsafe { rest.cast::<u8>().add(part.len()) };
        *rest = NonNull::slice_from_raw_parts(after, rest.len() - part.len());
        *address = address.saturating_add(part.len());
        let (pool, number) = (&self.engine.pool, claim.frame());
        let (frame, buffer) = (pool.frame(number), part.cast::<u8>().as_ptr());
        let memory = frame.memory().wrapping_add(offset);
        if !writes {
            // SAFETY: the claim keeps the frame and keeps guards from writing it, and the part is the caller's to fill.
            // Programs may store there, so the frame is read as they would read it, and never through a reference.
            return unsafe { buffer.copy_from(memory, part.len()) };
        }
        // What lies past an object's end must stay zeros.
        let page = frame.page();
        let end = (page.object != SWAP)
            .then(|| pool.tail_of(page, self.device.size(page.object)))
            .flatten();
        // SAFETY: as above, and the claim is exclusive, with no readers.
        unsafe {
            memory.copy_from(
                buffer,
                part.len().min(end.unwrap_or(U::PAGE_SIZE).saturating_sub(offset)),
            )
        };
        // SAFETY: the same claim, whose guard lends no slice. The cache is the engine itself.
        unsafe { claim.into_write_guard(&self.engine, false) }.mark_dirty();
    }

    #[inline(always)]
    fn claim_at(
        &self,
        wanted: &mut Wanted<U::Space>,
        access: Access,
    ) -> Served<Claimed<'_, 'm, U, P, L>, D, U> {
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
            if wanted.writes() {
                turn.state.spaces.mappings.note_lent(frame, turn.pool.page(frame));
            }
            wanted.backing(&mut turn.state.spaces.private) == Backing::Page(turn.pool.page(frame))
                && Self::is_current(turn, frame)
        })
    }
}
