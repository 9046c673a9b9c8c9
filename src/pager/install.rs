//! Putting a frame in a page table, and taking it out.

use core::ptr::NonNull;

use super::mapped::{Faults, Spaces};
use super::wanted::Wanted;
use super::{Mmu, Pager, Rights, Turn};
use crate::device::Device;
use crate::engine::ops::moves;
use crate::engine::{Revoke, keep_usage};
use crate::frame::Flags;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::ring::NONE;

impl<'m, D: Device, U: Mmu, P: Policy, L: Platform> Pager<'m, D, U, P, L> {
    pub(super) fn own_faults<'t>(turn: &'t mut Turn<'_, 'm, U, P, L>) -> &'t mut Faults<U::Space> {
        &mut turn.state.spaces.cpus[turn.pool.cpu_line(turn.shared.platform.cpu())]
    }

    /// Whether a claimed frame still has its page, and is in no TLB that it should not be in.
    pub(super) fn is_current(turn: &Turn<'_, 'm, U, P, L>, frame: usize) -> bool {
        turn.pool.flags(frame).contains(Flags::HASHED) && !turn.is_unsettled(frame)
    }

    /// For a frame that the caller has claimed.
    pub(super) fn prepare_to_execute(&self, wanted: &Wanted<U::Space>, frame: usize) {
        if wanted.rights.contains(Rights::EXECUTE)
            && let Some(memory) = NonNull::new(self.engine.pool.frame(frame).memory())
        {
            self.mmu().sync_instructions(memory);
        }
    }

    /// `map_frame`, for the address that faulted. It says whether it mapped the frame.
    ///
    /// # Safety
    ///
    /// As for `map_frame`.
    pub(super) unsafe fn map_for_fault(
        turn: &mut Turn<'_, 'm, U, P, L>,
        wanted: &Wanted<U::Space>,
        frame: usize,
        has_tail: bool,
    ) -> Option<Result<bool, U::Error>> {
        // SAFETY: the caller's promise is the same.
        let mapped = unsafe { Self::map_frame(turn, wanted, frame) }?;
        if let Ok(Some(entry)) = mapped {
            // Its accessed bit must stay set if it is locked.
            Self::own_faults(turn).newest =
                if turn.pool.is_pinned(frame) { NONE } else { entry as u32 };
            if wanted.writes() {
                turn.state.spaces.mappings.set_has_tail(frame, has_tail);
            }
        }
        Some(mapped.map(|entry| entry.is_some()))
    }

    /// Maps a frame, and returns its entry, unless it was discarded or is being unmapped. The outer
    /// `None` asks for another turn after the shootdown.
    ///
    /// # Safety
    ///
    /// The caller has claimed the frame. For a write, the claim is exclusive and has no readers.
    pub(super) unsafe fn map_frame(
        turn: &mut Turn<'_, 'm, U, P, L>,
        wanted: &Wanted<U::Space>,
        frame: usize,
    ) -> Option<Result<Option<usize>, U::Error>> {
        let (pool, at) = (turn.pool, wanted.at);
        if !Self::is_current(turn, frame) {
            return Some(Ok(None));
        }
        let cpu = pool.cpu_line(turn.shared.platform.cpu());
        let Spaces { mappings, locks, cpus, .. } = &mut turn.state.spaces;
        // A locked page keeps its entry, and so do a stuck instruction's, unless there is no other.
        let may_go = |frame, at, is_last_resort: bool| {
            !pool.is_pinned(frame)
                || locks.find(at).is_none()
                    && (is_last_resort || !cpus[cpu].refaults.needed().contains(&Some(at)))
        };
        let entry = match mappings.entry_for(frame, at, may_go) {
            Ok(entry) => entry,
            Err(in_the_way) => {
                let is_anothers = mappings.entries.place(in_the_way) != Some(at);
                Self::revoke(turn, in_the_way, Revoke::Everything)?;
                turn.state.stats.mappings_dropped += u64::from(is_anothers);
                None
            }
        };
        let target = (frame, NonNull::new(pool.frame(frame).memory())?);
        let table = &mut turn.state.spaces.mappings;
        // SAFETY: `Wanted` vouches for the place, and there is now room for the entry.
        let mapped = unsafe { turn.shared.mappings.map(table, target, (entry, at), wanted.rights) };
        if mapped.is_ok() {
            if wanted.writes() {
                pool.word(frame).insert(Flags::MAPPED_WRITABLE);
                moves::note_change(turn, frame);
            }
            if wanted.rights.contains(Rights::EXECUTE) {
                pool.word(frame).insert(Flags::EXECUTABLE);
            }
            Self::move_lock(turn, at, frame);
        }
        Some(mapped.map(Some))
    }

    /// Takes an entry away, or its right to write, and keeps its bits. `None` asks for another turn.
    pub(super) fn revoke(
        turn: &mut Turn<'_, 'm, U, P, L>,
        entry: usize,
        what: Revoke,
    ) -> Option<()> {
        let (frame, usage) =
            turn.shared.mappings.revoke_one(&mut turn.state.spaces, entry, what)?;
        keep_usage(turn.pool, frame, usage);
        Some(())
    }
}
