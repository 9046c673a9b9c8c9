//! Turning victims into free frames (rules 7, 11 and 13).
//!
//! A caller writes only victims of its own object, as long as there is any other choice: another
//! object's store may be hung.

use super::shortage::{self, Lap, Resort, Shortage};
use super::{commit, moves, queue, swap_out, victim, write};
use crate::engine::call::{Call, Step};
use crate::engine::parts::{Demand, FEW, MappingHooks, Place, Revoke};
use crate::engine::tuning::{MAX_RUN, STRIDE};
use crate::engine::turn::{Config, Turn};
use crate::frame::Flags;
use crate::page::Span;
use crate::{Hints, ObjectId};

/// Victims that wait for a flush may take one frame in this many, before any miss pays for one.
const UNFLUSHED_DIVISOR: usize = 4;
/// One shootdown unmaps up to one frame in this many, ahead of the misses that will need them.
const SHOOTDOWN_DIVISOR: usize = 32;

/// One call's progress towards its free frames.
#[derive(Default)]
pub(super) struct Reclaim {
    /// The disk and the object of the page that it is for. With no disk there is none, and it writes only as a
    /// last resort.
    pub disk: Option<u8>,
    pub object: ObjectId,
    /// Whether that page is anonymous, and so may write others to swap.
    pub is_anonymous: bool,
    /// Whether it writes only if no victim is clean.
    pub prefers_clean: bool,
    /// Whether it has begun to search. The writes that the policy asked for come before that.
    pub has_begun: bool,
    /// The times that it has let go of the lock to write or unmap.
    pub detours: u8,
    /// The victims that it could not use.
    passed_over: u8,
    /// The victims that this turn has unmapped, if their shootdown may cover more.
    unmapped: u8,
    pub examined: u32,
    lap: Option<Lap>,
}

impl Reclaim {
    /// Evicts until `wanted` frames are free, or until one is and no more are at hand. The caller first
    /// revisits some parked frames, where the stack is less deep.
    #[inline]
    pub fn advance<C: Config>(
        &mut self,
        turn: &mut Turn<C>,
        call: &mut Call,
        wanted: usize,
        demand: Demand,
    ) -> Result<Step, Shortage> {
        let step = self.search(turn, call, wanted, demand);
        if C::Mappings::CAN_MAP && self.unmapped != 0 {
            unmap_ahead(turn, core::mem::take(&mut self.unmapped).into());
        }
        step
    }

    /// Its stack is apart from that of `unmap_ahead`.
    #[inline(never)]
    fn search<C: Config>(
        &mut self,
        turn: &mut Turn<C>,
        call: &mut Call,
        wanted: usize,
        mut demand: Demand,
    ) -> Result<Step, Shortage> {
        if !self.has_begun {
            match self.write_for_policy(turn, call) {
                Step::Done => self.has_begun = true,
                step => return Ok(step),
            }
        }
        let mut unmapping = 0;
        for _ in 0..STRIDE {
            let (found, has_passed_enough) = (
                turn.places().count(Place::Free) + unmapping,
                usize::from(self.passed_over) >= FEW,
            );
            if found > 0 {
                (demand.incoming, demand.is_optional) = (None, true);
            }
            if C::Mappings::CAN_MAP
                && found < wanted
                && unmapping == 0
                && self.is_anonymous
                && let Some(step) = self.swap_for_itself(turn, call)
            {
                return Ok(step);
            }
            let victim = if found >= wanted || found > 0 && has_passed_enough {
                Err(false)
            } else if has_passed_enough
                && let Some(frame) = victim::choose_any_clean(turn, &mut self.examined)
            {
                Ok(frame)
            } else if C::Mappings::CAN_MAP
                && has_passed_enough
                && !turn.state.transfers.is_writing(turn.shared.swap_disk())
                && let Some(step) = self.try_swap(turn, call)
            {
                return Ok(step);
            } else {
                victim::choose(turn, demand, &mut self.examined)
            };
            let step = match victim {
                Ok(victim) => self.evict(turn, call, victim),
                Err(true) => {
                    self.passed_over = FEW as u8;
                    Step::Done
                }
                Err(false) if unmapping > 0 => break,
                Err(false) if found > 0 => return Ok(Step::Done),
                Err(false) => match shortage::last_resort(turn, call, self.disk, &mut self.lap)? {
                    Resort::Take(step) => step,
                    Resort::Swap => {
                        call.stays_inline = true;
                        let again = turn.has_pending_shootdown().then_some(Step::Again);
                        swap_out::start(turn, call).or(again).ok_or(Shortage::Transit)?
                    }
                    // A guess is not worth that. It could also unmap the page whose fault it follows.
                    Resort::Write(victim)
                        if demand.is_optional && turn.state.changes.has_failed(victim as usize) =>
                    {
                        Step::Fail
                    }
                    Resort::Write(victim) => {
                        // It has nothing else to do meanwhile, and must hear of a failure.
                        call.stays_inline = true;
                        self.write_victim(turn, call, victim as usize)
                    }
                },
            };
            match step {
                Step::Done => {}
                Step::Again if victim.is_ok_and(|victim| turn.is_unsettled(victim)) => {
                    unmapping += 1
                }
                step => return Ok(step),
            }
        }
        if C::Mappings::CAN_MAP && unmapping > 0 {
            self.note_detour();
            // Reading ahead has asked for a batch already.
            if demand.ahead == 0 {
                self.unmapped = unmapping as u8;
            }
        }
        Ok(Step::Again)
    }

    /// Chooses victims until a cluster of them is unbacked, or there are no more.
    pub fn gather_unbacked<C: Config>(&mut self, turn: &mut Turn<C>, call: &mut Call) -> Step {
        let demand = Demand { is_optional: true, ..Demand::default() };
        for _ in 0..STRIDE {
            if turn.places().count(Place::Unbacked) >= swap_out::cluster(turn) {
                return Step::Done;
            }
            match victim::choose(turn, demand, &mut self.examined)
                .map(|it| self.evict(turn, call, it))
            {
                Ok(Step::Done | Step::Again) | Err(true) => {}
                Ok(step) => return step,
                Err(false) => return Step::Done,
            }
        }
        Step::Again
    }

    /// Counts a wait for others' writes, and says whether there may be another.
    pub fn note_wait(&mut self) -> bool {
        self.note_detour();
        self.detours != u8::MAX
    }

    /// An anonymous page's miss writes a cluster before it takes further victims, unless some are ready to go.
    fn swap_for_itself<C: Config>(&mut self, turn: &mut Turn<C>, call: &mut Call) -> Option<Step> {
        let disk = turn.shared.swap_disk();
        if turn.places().count(Place::Inactive) != 0 {
            None
        } else if call.pages_started != 0
            && swap_out::in_flight(turn) != 0
            && turn.tags()?.is_writing(disk)
        {
            (turn.places().count(Place::Free) == 0).then(|| call.await_queue(turn))
        } else {
            self.try_swap(turn, call)
        }
    }

    fn try_swap<C: Config>(&mut self, turn: &mut Turn<C>, call: &mut Call) -> Option<Step> {
        let may_write =
            call.may_do_io() && !self.prefers_clean && self.disk.is_some() && !call.is_nested();
        if !may_write
            || !swap_out::has_cluster(turn)
            || queue::is_full(turn, call, turn.shared.swap_disk())
        {
            return None;
        }
        // Its victims may have been unmapped in this very turn.
        let step = swap_out::start(turn, call)
            .or_else(|| turn.has_pending_shootdown().then_some(Step::Again))?;
        self.note_detour();
        Some(step)
    }

    fn note_detour(&mut self) {
        self.detours = self.detours.saturating_add(1);
    }

    /// Frees a seized victim, sets it aside, or starts what must happen first. Until it is freed the
    /// page can be hit, which saves it.
    fn evict<C: Config>(&mut self, turn: &mut Turn<C>, call: &mut Call, victim: usize) -> Step {
        if moves::try_evict(turn, victim) {
            turn.move_to(victim, Place::Free);
            return Step::Done;
        }
        let is_dirty =
            turn.pool.word(victim).insert(Flags::UNADMITTED).intersects(Flags::UNWRITTEN);
        turn.pool.word(victim).undo_take(Flags::EXCLUSIVE);
        if is_dirty && turn.is_anonymous(victim) {
            moves::note_change(turn, victim);
            turn.move_to(victim, Place::Unbacked);
            self.passed_over = self
                .passed_over
                .saturating_add((!self.is_anonymous || !commit::can_swap(turn)).into());
            // A program that still uses the page then faults, which saves it.
            if commit::can_swap(turn) && turn.is_mapped(victim) {
                turn.revoke(victim, Revoke::Everything);
            }
            return Step::Done;
        } else if is_dirty {
            moves::note_change(turn, victim);
            if self.should_write(turn, call, victim) {
                return self.write_victim(turn, call, victim);
            }
        } else if turn.is_mapped(victim) || turn.is_unsettled(victim) {
            unmap(turn, victim);
            return Step::Again;
        }
        self.passed_over = self.passed_over.saturating_add(1);
        turn.move_to(victim, if is_dirty { Place::Laundry } else { Place::Unflushed });
        // Another disk may be hung.
        let is_patient = self.disk.is_none_or(|disk| disk == turn.pool.disk(victim))
            && !call.hints.intersects(Hints::NO_WAIT | Hints::NESTED)
            && call.may_do_io()
            && call.failures == 0;
        let is_due =
            turn.places().count(Place::Unflushed) > turn.places().capacity() / UNFLUSHED_DIVISOR;
        if !is_dirty && is_patient && is_due {
            return write::try_flush_for(turn, call, victim).unwrap_or(Step::Done);
        }
        Step::Done
    }

    /// Whether the call writes this dirty page, though it could go on to look for a clean one.
    fn should_write<C: Config>(&self, turn: &Turn<C>, call: &Call, frame: usize) -> bool {
        let is_its_own = match call.is_nested() {
            true => turn.pool.flags(frame).contains(Flags::NESTED),
            false => self.disk.is_some() && self.object == turn.pool.page(frame).object,
        };
        let is_welcome = !self.prefers_clean && !queue::is_full(turn, call, turn.pool.disk(frame));
        is_its_own && is_welcome && call.may_do_io() && call.failures == 0
    }

    /// The first victim that a call writes stays if somebody wants it meanwhile. Later ones are
    /// evicted regardless, or a writer could take back each in turn (rule 12).
    fn write_victim<C: Config>(
        &mut self,
        turn: &mut Turn<C>,
        call: &mut Call,
        victim: usize,
    ) -> Step {
        turn.pool.word(victim).insert(Flags::UNADMITTED);
        if turn.is_mapped(victim) || turn.is_unsettled(victim) {
            unmap(turn, victim);
            return Step::Again;
        }
        call.stays_inline |= usize::from(self.detours) > 2 * FEW;
        let step = write::start(
            turn,
            call,
            victim,
            &Span::ALL,
            self.detours > 0 && call.pages_written > 0,
        );
        self.note_detour();
        self.passed_over = self.passed_over.saturating_add(call.transfer.tag.is_some().into());
        match step {
            Step::Transfer => turn.move_to(victim, Place::Cleaning),
            _ if turn.state.changes.has_failed(victim) => turn.move_to(victim, Place::Failed),
            _ => moves::park(turn, victim),
        }
        step
    }

    /// Starts a write that the policy has asked for. One that is not this call's to make is left in
    /// the laundry.
    fn write_for_policy<C: Config>(&mut self, turn: &mut Turn<C>, call: &mut Call) -> Step {
        // Other CPUs refill the queue meanwhile.
        while call.may_do_io()
            && usize::from(self.detours) < turn.state.residency.policy_writes().capacity()
            && let Some(frame) = write::next_for_policy(turn)
        {
            if self.should_write(turn, call, frame) {
                let step = write::start(turn, call, frame, &Span::ALL, false);
                if step == Step::Transfer {
                    self.note_detour();
                }
                return step;
            }
            turn.state.residency.policy_writes().pop_front();
            turn.pool.word(frame).insert(Flags::UNADMITTED);
            moves::note_change(turn, frame);
            turn.move_to(frame, Place::Laundry);
        }
        Step::Done
    }
}

/// Has a victim wait for a shootdown, after which it is first to go. `false` means that the batch is full.
fn unmap<C: Config>(turn: &mut Turn<C>, victim: usize) -> bool {
    let is_revoked = turn.revoke(victim, Revoke::Everything);
    if is_revoked {
        turn.move_to(victim, Place::Cleaning);
    } else {
        moves::put_back(turn, victim);
    }
    is_revoked
}

/// A shootdown interrupts every CPU, so with several it also covers the victims of the next misses.
#[inline(never)]
fn unmap_ahead<C: Config>(turn: &mut Turn<C>, unmapping: usize) {
    let batch = (turn.places().capacity() / SHOOTDOWN_DIVISOR).min(MAX_RUN);
    let demand = Demand { is_optional: true, ..Demand::default() };
    for _ in unmapping..if turn.pool.has_several_cpus() { batch } else { 0 } {
        let Ok(victim) = victim::choose(turn, demand, &mut 0) else { return };
        turn.pool.word(victim).insert(Flags::UNADMITTED);
        turn.pool.word(victim).undo_take(Flags::EXCLUSIVE);
        if !unmap(turn, victim) {
            return;
        }
    }
}
