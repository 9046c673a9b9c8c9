//! `fork`: sharing a space's private pages with another, until one of them writes.

use core::ops::ControlFlow::{Break, Continue};
use core::ops::RangeBounds;

use super::ranges::Cursor;
use super::{Mapping, Mmu, NoRoom, Pager, Rights, Turn};
use crate::device::Device;
use crate::engine::ops::{commit, moves};
use crate::engine::{Revoke, key_of};
use crate::frame::{Flags, PagePin, PinKind};
use crate::platform::Platform;
use crate::policy::Policy;

impl<'m, D: Device, U: Mmu, P: Policy, L: Platform> Pager<'m, D, U, P, L> {
    /// Gives `child` the private pages that `parent` has at these addresses, in place of whatever it
    /// had there. The two share each page until one of them writes it. Locks are not passed on.
    ///
    /// A page that is pinned, or under an exclusive guard, stays the parent's alone: the child gets a copy
    /// at once, for which this may sleep.
    ///
    /// The kernel copies the regions, and [unmaps](Self::unmap) the child in the end, even if that
    /// never ran. Keep the parent's faults out meanwhile, so that the child gets a consistent
    /// snapshot.
    ///
    /// Every shared page counts for both against [`Layout::private_pages`](crate::Layout::private_pages),
    /// and against memory and swap, so a later copy has room. After an error the child has nothing at the addresses.
    pub fn fork(
        &self,
        parent: U::Space,
        child: U::Space,
        addresses: impl RangeBounds<usize>,
    ) -> Result<(), NoRoom> {
        let parents = Cursor::new(parent, addresses);
        if parent == child {
            return Ok(());
        }
        self.unmap_all(parents.in_space(child));
        let shared = self.share_all(parents, child);
        self.await_shootdowns();
        shared.inspect_err(|_| self.unmap_all(parents.in_space(child)))
    }

    fn share_all(&self, mut parents: Cursor<U::Space>, child: U::Space) -> Result<(), NoRoom> {
        self.ask_device();
        while let Some((address, frame)) = self.share_some(&mut parents, child).transpose()? {
            let original = PagePin::adopt(&self.engine.pool, frame, PinKind::Plain);
            let copied = self.copy_pinned(&original, Mapping { space: child, address });
            drop(original);
            self.engine.locked(|turn| {
                moves::note_pins(turn, frame);
                turn.state.spaces.brief_pins -= 1;
            });
            copied?;
        }
        Ok(())
    }

    /// Shares pages up to one that must be copied, which it pins. It returns that one's address and frame.
    #[inline(never)]
    fn share_some(
        &self,
        parents: &mut Cursor<U::Space>,
        child: U::Space,
    ) -> Option<Result<(usize, usize), NoRoom>> {
        self.walk_private(parents, |turn, entry, at| {
            let mappings = &mut turn.state.spaces.mappings.entries;
            if let Some(mapping) = mappings.find(at)
                && mappings[mapping].rights.contains(Rights::WRITE)
            {
                Self::revoke(turn, mapping, Revoke::Writing)?;
            }
            let (room, key) = (
                commit::room_in(turn, turn.places().capacity()),
                key_of(Mapping { space: child, ..at }),
            );
            let must_copy = Self::frame_in_use(turn, entry, at);
            let private = &mut turn.state.spaces.private;
            if !private.has_room_for(key, room) {
                return Some(Break(Err(NoRoom)));
            } else if let Some(frame) = must_copy {
                moves::pin(turn, frame);
                turn.state.spaces.brief_pins += 1;
                return Some(Break(Ok((at.address, frame))));
            } else if private.entries.find(key).is_none() {
                private.assign(key, private.entries[entry]);
            }
            Some(Continue(()))
        })
    }

    /// The frame of an entry's page, if a device or a guard may change that without a fault.
    fn frame_in_use(
        turn: &mut Turn<'_, 'm, U, P, L>,
        entry: usize,
        at: Mapping<U::Space>,
    ) -> Option<usize> {
        let (page, is_shared) = turn.state.spaces.private.page_at(entry);
        let frame = turn.pool.table.find(page).filter(|_| !is_shared)?;
        let (flags, locks) = (turn.pool.flags(frame), &mut turn.state.spaces.locks);
        let is_locked = locks.find(at).is_some_and(|lock| locks[lock] == Some(frame as u32));
        let is_in_use =
            flags.contains(Flags::EXCLUSIVE) || turn.pool.pins(frame) > is_locked.into();
        (is_in_use && !flags.contains(Flags::LOADING)).then_some(frame)
    }
}
