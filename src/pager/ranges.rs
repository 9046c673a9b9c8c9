//! What a kernel does to a range of addresses: `munmap`, `mprotect`, `mremap` and `mlock`.

use core::ops::ControlFlow::{self, Break, Continue};
use core::ops::{Bound, Range, RangeBounds};

use super::mapped::{Spaces, UNLOCKED_FRAMES};
use super::wanted::Wanted;
use super::{FaultError, Mapping, Mmu, NoRoom, Pager, Region, Rights, SWAP, Turn};
use crate::address_map::AddressMap;
use crate::device::Device;
use crate::engine::ops::{FetchOptions, SwapOut, commit, moves, try_discard};
use crate::engine::{Access, Owner, Revoke, STRIDE, key_of};
use crate::frame::PinKind;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Hints, PageId, Request};

/// The addresses of a space that are yet to be visited.
#[derive(Clone, Copy)]
pub(super) struct Cursor<S> {
    space: S,
    /// The first and the last of them.
    rest: Option<(usize, usize)>,
}

impl<S: Copy + Eq> Cursor<S> {
    pub fn new(space: S, addresses: impl RangeBounds<usize>) -> Self {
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

    pub fn in_space<T>(self, space: T) -> Cursor<T> {
        Cursor { space, rest: self.rest }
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
    /// that is on its way to or from swap, and in [`Device::free_swap`].
    pub fn unmap(&self, space: U::Space, addresses: impl RangeBounds<usize>) {
        self.unmap_all(Cursor::new(space, addresses));
    }

    /// Takes from the space's mappings at these addresses every right but `rights`, on every CPU.
    ///
    /// Give the [`Region`] its new rights first. To add a right, changing the region is enough.
    pub fn protect(&self, space: U::Space, addresses: impl RangeBounds<usize>, rights: Rights) {
        self.restrict(Cursor::new(space, addresses), rights.with_implied());
    }

    /// Moves the space's private pages and locks at these addresses to those from `to` on, as `mremap` does, in
    /// place of whatever was there. Nothing is copied or read, and the next access to each page is a minor fault.
    ///
    /// The kernel [moves the region](Region::moved_to), and keeps faults on both ranges out meanwhile. It fails,
    /// and changes nothing, with `Misaligned`, or with `Forbidden` if the ranges overlap or the new one wraps.
    pub fn remap(
        &self,
        space: U::Space,
        addresses: Range<usize>,
        to: usize,
    ) -> Result<(), FaultError<D::Error, U::Error>> {
        let end = to.checked_add(addresses.len()).ok_or(FaultError::Forbidden)?;
        if (addresses.start | to) & (U::PAGE_SIZE - 1) != 0 {
            return Err(FaultError::Misaligned);
        } else if to < addresses.end && addresses.start < end {
            return if to == addresses.start { Ok(()) } else { Err(FaultError::Forbidden) };
        }
        let (cursor, moved) = (Cursor::new(space, addresses.clone()), |at: Mapping<U::Space>| {
            Mapping { space, address: at.address - addresses.start + to }
        });
        self.unmap_all(Cursor::new(space, to..end));
        self.restrict(cursor, Rights::empty());
        self.walk_private(&mut { cursor }, |turn, entry, at| {
            // A fault that raced with this call must not keep a view of what is now elsewhere, nor lose its own page.
            Self::revoke_at(turn, at)?;
            let private = &mut turn.state.spaces.private;
            if private.find(moved(at)).is_none() {
                private.rekey(entry, key_of(moved(at)));
            }
            Some(Continue::<()>(()))
        });
        self.walk(
            &mut { cursor },
            |spaces| &mut spaces.locks,
            |turn, lock, at| {
                let locks = &mut turn.state.spaces.locks;
                if locks.find(moved(at)).is_none() {
                    let frame = locks.remove(lock);
                    locks.insert(moved(at), frame);
                }
                Some(Continue::<()>(()))
            },
        );
        Ok(())
    }

    /// Brings in a region's pages, and keeps them in their frames until they are unlocked or unmapped.
    /// [`Region::split_at`] gives a part of one. Locks do not nest.
    ///
    /// A lock is a [pin](crate::PageCache::pin) that follows its address from a page to its copy.
    /// Writable private pages are copied now, and never reach swap. A file's pages are still written back,
    /// so the first store to one after that can wait for the device, as any writer does. After an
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
            let is_new = self.add_lock(&wanted).ok_or(NoRoom)?;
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
    fn add_lock(&self, wanted: &Wanted<U::Space>) -> Option<bool> {
        self.engine.locked(|turn| {
            // A private page has been charged for. A file's must not take what those have left.
            let (at, is_private) = (wanted.at, wanted.writes());
            let has_room = turn.state.spaces.locks.len() + UNLOCKED_FRAMES
                < turn.places().capacity()
                && (is_private || commit::usable_frames(turn) > UNLOCKED_FRAMES);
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

    pub(super) fn unmap_all(&self, mut cursor: Cursor<U::Space>) {
        self.restrict(cursor, Rights::empty());
        self.unlock_all(cursor);
        while let Some(name) = self.drop_private_pages(&mut cursor) {
            self.discard(SWAP, name.index..=name.index);
        }
        if self.engine.locked(|turn| turn.state.spaces.private.swap.released()) != 0 {
            // It only tells the device of free places, and so cannot fail.
            let _ = self.run(&mut SwapOut(0));
        }
    }

    /// Goes on until a page has lost its last address and is too busy to be discarded at once, and returns its name.
    fn drop_private_pages(&self, cursor: &mut Cursor<U::Space>) -> Option<PageId> {
        self.walk_private(cursor, |turn, entry, at| {
            // A fault that raced with this call must not keep a view of what is now another's.
            Self::revoke_at(turn, at)?;
            let name = turn.state.spaces.private.remove(entry);
            Some(name.filter(|&name| !try_discard(turn, name)).map_or(Continue(()), Break))
        })
    }

    /// `None` asks for another turn.
    fn revoke_at(turn: &mut Turn<'_, 'm, U, P, L>, at: Mapping<U::Space>) -> Option<()> {
        let mapping = turn.state.spaces.mappings.entries.find(at);
        mapping.map_or(Some(()), |mapping| Self::revoke(turn, mapping, Revoke::Everything))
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
    pub(super) fn walk<K: Copy + Eq + 'm, T: Default + 'm, B>(
        &self,
        cursor: &mut Cursor<K>,
        map: impl for<'s> Fn(&'s mut Spaces<'m, U::Space>) -> &'s mut AddressMap<'m, K, T>,
        mut visit: impl FnMut(&mut Turn<'_, 'm, U, P, L>, usize, Mapping<K>) -> Option<ControlFlow<B>>,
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

    /// `walk`, through a space's private pages.
    pub(super) fn walk_private<B>(
        &self,
        cursor: &mut Cursor<U::Space>,
        mut visit: impl FnMut(
            &mut Turn<'_, 'm, U, P, L>,
            usize,
            Mapping<U::Space>,
        ) -> Option<ControlFlow<B>>,
    ) -> Option<B> {
        let (space, mut owned) = (cursor.space, cursor.in_space(Owner::Space(cursor.space)));
        let visit = |turn: &mut Turn<'_, 'm, U, P, L>, entry, key: Mapping<_>| {
            visit(turn, entry, Mapping { space, address: key.address })
        };
        let result = self.walk(&mut owned, |spaces| &mut spaces.private.entries, visit);
        cursor.rest = owned.rest;
        result
    }

    /// Another CPU may have taken a mapping away just before we looked, and still be shooting it down.
    pub(super) fn await_shootdowns(&self) {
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
