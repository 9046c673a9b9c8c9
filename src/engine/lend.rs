//! Lending frames to the kernel, and taking more from it.

use core::mem::MaybeUninit;
use core::ptr::NonNull;
use core::slice;

use super::place::Place;
use super::shortage::Shortage;
use super::turn::Table;
use super::victim::{Demand, Reclaim};
use super::{Call, Config, Engine, Operation, Step, Turn};
use crate::Hints;
use crate::policy::Replacer;

/// Enough spins to outlast another CPU's turn of the lock.
const LOCK_ATTEMPTS: usize = 256;

/// Takes a frame's memory out of the cache, which keeps at least one. It waits for I/O, but not for
/// guards.
#[derive(Default)]
pub(crate) struct TakeFrame<'m> {
    reclaim: Reclaim,
    pub memory: Option<&'m mut [MaybeUninit<u8>]>,
}

impl<'c, 'm, C: Config> Operation<'c, 'm, C> for TakeFrame<'m> {
    fn advance(&mut self, turn: &mut Turn<'_, 'c, 'm, C>, call: &mut Call<'c, 'm, C>) -> Step {
        if turn.capacity() == 1 {
            return Step::Fail;
        }
        turn.revisit_some_parked();
        match turn.reclaim(call, &mut self.reclaim, 1, Demand::default()) {
            Ok(Step::Done) => {}
            Ok(step) => return step,
            Err(Shortage::Transit) => return turn.starve(&mut call.waiter),
            Err(Shortage::Held) => return Step::Fail,
        }
        let Some(frame) = turn.oldest(Place::Free) else { return Step::Fail };
        turn.move_to(frame, Place::Vacant);
        turn.note_new_capacity();
        let (memory, len) = (turn.engine.frame(frame).memory(), turn.engine.page_size);
        // SAFETY: a free frame's memory is a page that was lent for `'m`. Nothing refers to it, and
        // a vacant frame is given new memory before it is used again.
        self.memory = Some(unsafe { slice::from_raw_parts_mut(memory.cast(), len) });
        Step::Done
    }
}

impl<C: Config> Turn<'_, '_, '_, C> {
    fn note_new_capacity(&mut self) {
        let capacity = self.capacity();
        self.publish_pressure();
        self.with_policy(|policy, _| policy.resize(capacity));
    }
}

impl<'m, C: Config> Engine<'m, C> {
    /// Takes a frame that needs no I/O. It spins for the lock only briefly, since the caller may
    /// have interrupted the holder.
    pub fn try_take_frame(&self) -> Option<&'m mut [MaybeUninit<u8>]> {
        let (mut take, mut call) = (TakeFrame::default(), Call::new(self, Hints::NO_WAIT, 0));
        // Turns count too: the caller may have interrupted a CPU that is at work in its reserve.
        for _ in 0..LOCK_ATTEMPTS {
            match self.try_locked(Table::Needed, |turn| call.take_turn(turn, &mut take)) {
                Some(Step::Again) => {}
                Some(_) => break,
                None => crate::atomics::spin_loop(),
            }
        }
        take.memory
    }

    /// Adds a frame, or gives the memory back if it is no aligned page or no frame is vacant.
    pub fn give_frame(
        &self,
        memory: &'m mut [MaybeUninit<u8>],
    ) -> Result<(), &'m mut [MaybeUninit<u8>]> {
        if memory.len() != self.page_size || !memory.as_ptr().addr().is_multiple_of(self.page_size)
        {
            return Err(memory);
        }
        let mut unplaced = Some(memory);
        self.locked(|turn| {
            let frame = turn.oldest(Place::Vacant)?;
            self.frame(frame).set_memory(NonNull::from(unplaced.take()?).cast());
            turn.move_to(frame, Place::Free);
            turn.note_new_capacity();
            Some(())
        });
        unplaced.map_or(Ok(()), Err)
    }
}
