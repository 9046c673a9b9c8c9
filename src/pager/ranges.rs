//! What a kernel does to a range of addresses: `munmap`, `mprotect`, `fork` and `mlock`.

use core::ops::ControlFlow::{self, Break, Continue};
use core::ops::{Bound, RangeBounds};

use super::address_map::AddressMap;
use super::mapped::{Spaces, UNLOCKED_FRAMES};
use super::{FaultError, Mapping, Mmu, NoRoom, Pager, Region, Rights, Turn};
use crate::device::Device;
use crate::engine::ops::{FetchOptions, moves};
use crate::engine::{Access, Revoke, STRIDE};
use crate::frame::PinKind;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Hints, PageId, Request};

/// The addresses of a space that are yet to be visited.
#[derive(Clone, Copy)]
struct Cursor<S> {
    space: S,
    /// The first and the last of them.
    rest: Option<(usize, usize)>,
}

impl<S: Copy + Eq> Cursor<S> {
    fn new(space: S, addresses: impl RangeBounds<usize>) -> Self {
        let first = match addresses.start_bound() {
            Bound::Included(&first) => Some(first),
            Bound::Excluded(before) => before.checked_add(1),
            Bound::Unbounded => Some(0),
        };
        let last = match addresses.end_bound() {
            Bound::Included(&last) => Some(last),
            Bound::Excluded(after) => after.checked_sub(1),
            Bound::Unbounded => Some(usize::MAX),
        };
        Self { space, rest: first.zip(last) }
    }

    fn next_in<T: Default>(&self, map: &mut AddressMap<'_, S, T>) -> Option<(usize, Mapping<S>)> {
        let (address, last) = self.rest?;
        map.first_from(Mapping { space: self.space, address }).filter(|(_, at)| at.address <= last)
    }

    fn pass(&mut self, address: usize) {
        self.rest = self.rest.and_then(|(_, last)| Some((address.checked_add(1)?, last)));
    }
}

impl<'m, D: Device, U: Mmu, P: Policy, L: Platform> Pager<'m, D, U, P, L> {
    /// Removes the space's mappings, locks and private pages at these addresses. What was written
    /// through a shared mapping is kept. `unmap(space, ..)` ends a process.
    ///
    /// Here and in the other calls on a range, a page is in the range if its first address is, and
    /// each page that the pager has a record of costs O(log n). It sleeps only for a private page
    /// that is being written to swap.
    pub fn unmap(&self, space: U::Space, addresses: impl RangeBounds<usize>) {
        self.unmap_all(Cursor::new(space, addresses));
    }

    /// Takes from the space's mappings at these addresses every right but `rights`, on every CPU.
    ///
    /// Give the [`Region`] its new rights first. A right that is added needs only that.
    pub fn protect(&self, space: U::Space, addresses: impl RangeBounds<usize>, rights: Rights) {
        self.restrict(Cursor::new(space, addresses), rights.with_implied());
    }

    /// Gives `child` the private pages that `parent` has at these addresses, in place of whatever it
    /// had there. The two share each page until one of them writes it. Locks are not passed on.
    ///
    /// The kernel copies the regions, and [unmaps](Self::unmap) the child in the end, even if that
    /// never ran. Keep the parent's faults out meanwhile, so that the child sees one moment of it.
    ///
    /// Every shared page counts against [`Layout::private_pages`](crate::Layout::private_pages) for
    /// both, so a later copy always has room. After an error the child has nothing at the addresses.
    pub fn fork(
        &self,
        parent: U::Space,
        child: U::Space,
        addresses: impl RangeBounds<usize>,
    ) -> Result<(), NoRoom> {
        let mut parents = Cursor::new(parent, addresses);
        let childs = Cursor { space: child, ..parents };
        if parent == child {
            return Ok(());
        }
        self.unmap_all(childs);
        let failure = self.walk(
            &mut parents,
            |spaces| &mut spaces.private.slots,
            |turn, entry, at| {
                let mappings = &mut turn.state.spaces.mappings.entries;
                if let Some(mapping) = mappings.find(at)
                    && mappings[mapping].rights.contains(Rights::WRITE)
                {
                    Self::revoke(turn, mapping, Revoke::Writing)?;
                }
                let shared = turn.state.spaces.private.share(entry, Mapping { space: child, ..at });
                Some(shared.map_or(Break(NoRoom), Continue))
            },
        );
        self.await_shootdowns();
        failure.map_or(Ok(()), Err).inspect_err(|_| self.unmap_all(childs))
    }

    /// Brings in a region's pages, and keeps them in their frames until they are unlocked or unmapped.
    /// [`Region::split_at`] gives a part of one. Locks do not nest.
    ///
    /// A lock is a [pin](crate::PageCache::pin) that follows its address from a page to its copy.
    /// Writable private pages are copied now. Write-back goes on, to swap too. So a load never waits
    /// for the device, but the first store after a write-back can, as any writer does. After an
    /// error, the pages before the one that failed stay locked.
    ///
    /// # Safety
    ///
    /// As for [`handle_fault`](Self::handle_fault).
    pub unsafe fn lock_region(
        &self,
        space: U::Space,
        region: &Region,
    ) -> Result<(), FaultError<D::Error, U::Error>> {
        if region.addresses().is_empty() {
            return Ok(());
        }
        let mut access = region.rights().with_implied();
        if region.is_shared() {
            access -= Rights::WRITE;
        }
        let mut wanted = Self::wanted_in(space, region, region.addresses().start, access)?;
        while wanted.at.address < region.addresses().end {
            let is_new = self.add_lock(&wanted.at).ok_or(NoRoom)?;
            let served = self.serve(&mut wanted);
            if served.is_err() {
                if is_new {
                    self.remove_lock(&wanted.at);
                }
                return served;
            }
            wanted.at.address = wanted.at.address.saturating_add(U::PAGE_SIZE);
            wanted.request.page.index = wanted.request.page.index.saturating_add(1);
        }
        Ok(())
    }

    /// Lets the pages that are locked at these addresses be evicted again.
    pub fn unlock(&self, space: U::Space, addresses: impl RangeBounds<usize>) {
        self.unlock_all(Cursor::new(space, addresses));
    }

    /// Says whether the lock is new, unless there is no room for it. The next mapping there pins.
    #[inline(never)]
    fn add_lock(&self, &at: &Mapping<U::Space>) -> Option<bool> {
        self.engine.locked(|turn| {
            let has_room =
                turn.state.spaces.locks.len() + UNLOCKED_FRAMES < turn.places().capacity();
            let locks = &mut turn.state.spaces.locks;
            match locks.find(at) {
                Some(_) => Some(false),
                None => has_room.then(|| locks.insert(at, None))?.map(|_| true),
            }
        })
    }

    fn remove_lock(&self, at: &Mapping<U::Space>) {
        self.unlock(at.space, at.address..=at.address);
    }

    /// If the address is locked, makes its pin that of the frame which is now mapped there.
    pub(super) fn move_lock(turn: &mut Turn<'_, 'm, U, P, L>, at: Mapping<U::Space>, frame: usize) {
        if let Some(lock) = turn.state.spaces.locks.find(at) {
            let before = turn.state.spaces.locks[lock].replace(frame as u32);
            moves::pin(turn, frame);
            before.inspect(|&frame| Self::unpin(turn, frame));
        }
    }

    fn unpin(turn: &mut Turn<'_, 'm, U, P, L>, frame: u32) {
        turn.pool.unpin(frame as usize, PinKind::Plain);
        moves::note_pins(turn, frame as usize);
    }

    fn unlock_all(&self, mut cursor: Cursor<U::Space>) {
        self.walk(
            &mut cursor,
            |spaces| &mut spaces.locks,
            |turn, lock, _| {
                turn.state.spaces.locks.remove(lock).inspect(|&frame| Self::unpin(turn, frame));
                Some(Continue::<()>(()))
            },
        );
    }

    fn unmap_all(&self, mut cursor: Cursor<U::Space>) {
        self.restrict(cursor, Rights::empty());
        self.unlock_all(cursor);
        while let Some(slot) = self.drop_private_pages(&mut cursor) {
            self.free_slot(slot);
        }
    }

    /// Goes on until a page has lost its last address, and returns its slot.
    fn drop_private_pages(&self, cursor: &mut Cursor<U::Space>) -> Option<u32> {
        self.walk(
            cursor,
            |spaces| &mut spaces.private.slots,
            |turn, entry, at| {
                // A fault that raced with this call must not keep a view of what is now another's.
                if let Some(mapping) = turn.state.spaces.mappings.entries.find(at) {
                    Self::revoke(turn, mapping, Revoke::Everything)?;
                }
                Some(turn.state.spaces.private.remove(entry).map_or(Continue(()), Break))
            },
        )
    }

    fn restrict(&self, mut cursor: Cursor<U::Space>, kept: Rights) {
        // A look at an object's last page zeroes what was stored past the end, before that can move.
        while let Some(last) = self.restrict_to_a_tail(&mut cursor, kept) {
            let request = Request::new(last).hints(Hints::NO_WAIT);
            drop(self.fetch(&request, Access::Peek, FetchOptions::default()));
        }
        self.await_shootdowns();
    }

    /// Goes on until it has stopped the writes to a page in which an object ends, and returns that.
    fn restrict_to_a_tail(&self, cursor: &mut Cursor<U::Space>, kept: Rights) -> Option<PageId> {
        self.walk(
            cursor,
            |spaces| &mut spaces.mappings.entries,
            |turn, entry, _| {
                let table = &turn.state.spaces.mappings;
                let ((frame, _), lost) = (table.get(entry)?, table.entries[entry].rights - kept);
                let has_tail = lost.contains(Rights::WRITE) && table.has_tail(frame);
                if lost == Rights::WRITE {
                    Self::revoke(turn, entry, Revoke::Writing)?;
                } else if !lost.is_empty() {
                    Self::revoke(turn, entry, Revoke::Everything)?;
                }
                Some(if has_tail { Break(turn.pool.page(frame)) } else { Continue(()) })
            },
        )
    }

    /// Visits one map's entries in a range, until `visit` breaks. Its `None` asks for another turn,
    /// after the shootdown, with the same entry.
    fn walk<T: Default + 'm, B>(
        &self,
        cursor: &mut Cursor<U::Space>,
        map: impl for<'s> Fn(&'s mut Spaces<'m, U::Space>) -> &'s mut AddressMap<'m, U::Space, T>,
        mut visit: impl FnMut(
            &mut Turn<'_, 'm, U, P, L>,
            usize,
            Mapping<U::Space>,
        ) -> Option<ControlFlow<B>>,
    ) -> Option<B> {
        self.engine.take_turns(|turn| {
            for _ in 0..STRIDE {
                let Some((entry, at)) = cursor.next_in(map(&mut turn.state.spaces)) else {
                    return Some(None);
                };
                let flow = visit(turn, entry, at)?;
                cursor.pass(at.address);
                if let Break(result) = flow {
                    return Some(Some(result));
                }
            }
            None
        })
    }

    /// Another CPU may have taken a mapping away just before we looked, and still be shooting it down.
    fn await_shootdowns(&self) {
        let (mut generation, mut attempt) = (None, 0_u32);
        while !self.engine.locked(|turn| {
            let Spaces { shootdowns, cpus, .. } = &mut turn.state.spaces;
            cpus[turn.pool.cpu_line(turn.shared.platform.cpu())].refaults.reset();
            shootdowns.has_settled(*generation.get_or_insert(shootdowns.generation()))
        }) {
            self.pause(&mut attempt);
        }
    }
}
