//! Lending frames to the kernel, and taking more from it.

use core::mem::MaybeUninit;
use core::ptr::NonNull;
use core::slice;

use super::reclaim::Reclaim;
use super::shortage::Shortage;
use super::{commit, victim};
use crate::engine::call::{Call, Operation, Step};
use crate::engine::parts::{Demand, MappingHooks, Place};
use crate::engine::turn::{Config, Turn};

/// Takes a frame's memory out of the cache, which keeps at least one, and what its locked and anonymous pages need.
/// It waits for I/O, but not for guards.
#[derive(Default)]
pub(crate) struct TakeFrame<'m> {
    reclaim: Reclaim,
    pub memory: Option<&'m mut [MaybeUninit<u8>]>,
}

impl<'m, C: Config> Operation<'m, C> for TakeFrame<'m> {
    fn advance(&mut self, turn: &mut Turn<'_, 'm, C>, call: &mut Call) -> Step {
        if turn.places().capacity() <= C::Mappings::frames_for_locks(&turn.state.spaces).max(1) {
            return Step::Fail;
        }
        let room = commit::room_in(turn, turn.places().capacity() - 1);
        if turn.anonymous().is_some_and(|pages| pages.entries.len() > room) {
            return Step::Fail;
        }
        victim::revisit_some_parked(turn);
        match self.reclaim.advance(turn, call, 1, Demand::default()) {
            Ok(Step::Done) => {}
            Ok(step) => return step,
            Err(Shortage::Transit) => return call.starve(turn),
            Err(Shortage::Held) => return Step::Fail,
        }
        let Some(frame) = turn.places().oldest(Place::Free) else { return Step::Fail };
        turn.move_to(frame, Place::Vacant);
        let (memory, len) = (turn.pool.frame(frame).memory(), turn.pool.page_size);
        // SAFETY: a free frame's memory is a page that was lent for `'m`. Nothing refers to it, and
        // a vacant frame is given new memory before it is used again.
        self.memory = Some(unsafe { slice::from_raw_parts_mut(memory.cast(), len) });
        Step::Done
    }
}

/// Takes `memory` for a vacant frame, if there is one and the memory is an aligned page.
pub(crate) fn give_frame<'m, C: Config>(
    turn: &mut Turn<'_, 'm, C>,
    memory: &mut Option<&'m mut [MaybeUninit<u8>]>,
) {
    let size = turn.pool.page_size;
    if let Some(frame) = turn.places().oldest(Place::Vacant)
        && let Some(page) =
            memory.take_if(|page| page.len() == size && page.as_ptr().addr() & (size - 1) == 0)
    {
        turn.pool.frame(frame).set_memory(NonNull::from(page).cast());
        turn.move_to(frame, Place::Free);
    }
}
