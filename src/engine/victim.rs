//! The search for a victim, and turning victims into free frames (rules 7, 11 and 13).
//!
//! A frame that the search cannot use leaves it for a place of its own, so no later search pays for
//! it again. A caller writes only victims of its own object, as long as there is any other choice:
//! another object's store may be hung.

use super::place::Place;
use super::shortage::{Lap, Resort, Shortage};
use super::{Call, Config, Revoke, STRIDE, Step, Turn};
use crate::frame::Flags;
use crate::page::Span;
use crate::policy::{Examined, Replacer};
use crate::{Hints, ObjectId, PageId, Request};

/// Victims that wait for a flush may take one frame in this many, before any miss pays for one.
const UNFLUSHED_DIVISOR: usize = 4;

/// What a victim is wanted for.
#[derive(Clone, Copy, Default)]
pub(super) struct Demand<'p> {
    /// The page that a caller waits for.
    pub incoming: Option<&'p PageId>,
    /// The pages about to be read ahead.
    pub ahead: u8,
    /// Whether the victim is for one of those, and so may be done without.
    pub is_optional: bool,
    /// Inactive frames are passed over unless there are more than this, or nothing else.
    pub spared: u8,
}

/// One call's progress towards its free frames.
#[derive(Default)]
pub(super) struct Reclaim {
    /// Whose pages it may write. Without an object, anyone's.
    pub object: Option<ObjectId>,
    /// Whether it writes only if no victim is clean.
    prefers_clean: bool,
    /// Whether it has begun to search. The writes that the policy asked for come before that.
    pub has_begun: bool,
    /// The times that it has let go of the lock to write or unmap.
    pub detours: u8,
    /// Its look at every parked frame, when it finds no other.
    pub lap: Option<Lap>,
}

impl Reclaim {
    fn owns(&self, page: PageId) -> bool {
        self.object.is_none_or(|object| object == page.object)
    }

    fn note_detour(&mut self, is_one: bool) {
        self.detours = self.detours.saturating_add(is_one.into());
    }

    #[inline]
    pub fn for_request(request: &Request) -> Self {
        let prefers_clean = request.hints.contains(Hints::NO_WAIT);
        Self { object: Some(request.page.object), prefers_clean, ..Self::default() }
    }
}

impl<'c, 'm, C: Config> Turn<'_, 'c, 'm, C> {
    /// Seizes a victim, which is then `Place::Reserved`.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    #[cfg_attr(feature = "compact", inline(never))]
    pub(super) fn choose_victim(&mut self, demand: Demand) -> Option<usize> {
        self.search.examined = Examined::default();
        let victim = self.first_victim(demand);
        let (stats, examined) = (&mut self.state.stats, self.search.examined.count as u64);
        stats.examined += examined;
        stats.examined_max = stats.examined_max.max(examined);
        victim
    }

    /// The sources of victims, in order.
    #[inline(always)]
    fn first_victim(&mut self, demand: Demand) -> Option<usize> {
        if self.count(Place::Inactive) > demand.spared.into()
            && let Some(frame) = self.seize_from(Place::Inactive)
        {
            return Some(frame);
        }
        if self.read_ahead_must_yield(demand.ahead.into())
            && let Some(frame) = self.seize_from(Place::ReadAhead)
        {
            return Some(frame);
        }
        self.seize_from_policy(demand.incoming.copied())
            .or_else(|| self.seize_from(Place::Inactive))
            .or_else(|| if demand.is_optional { None } else { self.seize_from(Place::ReadAhead) })
    }

    #[inline(never)]
    fn seize_from(&mut self, queue: Place) -> Option<usize> {
        loop {
            let frame = self.oldest(queue)?;
            self.search.examined.note(frame);
            if self.try_choose(frame) {
                if queue == Place::ReadAhead {
                    self.note_read_ahead_wasted(frame);
                }
                self.move_to(frame, Place::Reserved);
                return Some(frame);
            }
            self.move_to(frame, Place::Parked);
        }
    }

    #[inline(always)]
    fn seize_from_policy(&mut self, incoming: Option<PageId>) -> Option<usize> {
        self.search.is_open = true;
        self.with_policy(|policy, frames| policy.evict(incoming, frames));
        self.search.is_open = false;
        // Whatever the policy returns, the frame that it claimed is the victim.
        let victim = self.search.claimed.take().map(|frame| frame as usize);
        if let Some(victim) = victim {
            self.state.places.set(victim, Place::Reserved);
        }
        while let Some(frame) = self.oldest(Place::Refused) {
            self.move_to(frame, Place::Parked);
        }
        victim
    }

    /// Takes a frame as the victim, unless it is busy.
    #[inline(always)]
    pub(super) fn try_choose(&mut self, frame: usize) -> bool {
        self.search.is_tentative || self.try_seize(frame)
    }

    /// Marks a frame that nobody uses or waits for `EXCLUSIVE`.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub(super) fn try_seize(&mut self, frame: usize) -> bool {
        let (word, is_unsettled) = (self.word(frame), self.is_unsettled(frame));
        let allows =
            |flags: Flags| !is_unsettled && !flags.intersects(Flags::READERS | Flags::QUEUED);
        if word.try_take(Flags::EXCLUSIVE, allows).is_err() {
            return false;
        }
        if self.engine.has_readers(frame) || self.engine.pins[frame].any() {
            // Waiters enrol under the lock, which we hold, so there are none.
            let _ = word.give_up(Flags::EXCLUSIVE);
            return false;
        }
        true
    }

    /// Evicts a seized victim if nothing must be done first. The caller then owns an empty frame.
    #[inline(never)]
    pub(super) fn try_evict(&mut self, victim: usize) -> bool {
        self.try_evict_inline(victim)
    }

    /// The same, for the hottest callers.
    #[inline(always)]
    pub(super) fn try_evict_inline(&mut self, victim: usize) -> bool {
        // The policy may have unmapped its victim after claiming it.
        let is_ready = !self.flags(victim).intersects(Flags::UNWRITTEN)
            && !self.is_mapped(victim)
            && !self.is_unsettled(victim)
            && self.try_record_risk(victim);
        if is_ready {
            self.state.stats.evictions += 1;
            self.unhash(victim);
            self.word(victim).reset(Flags::EXCLUSIVE);
        }
        is_ready
    }

    /// Lets go of a seized victim, which the next search will find first.
    #[cold]
    pub(super) fn postpone_eviction(&mut self, victim: usize) {
        self.put_first_to_go(victim);
        let _ = self.word(victim).give_up(Flags::EXCLUSIVE);
    }

    /// Evicts until `wanted` frames are free, or until one is and there are no more victims.
    /// The caller first revisits some parked frames, where the stack is less deep.
    pub(super) fn reclaim(
        &mut self,
        call: &mut Call<'c, 'm, C>,
        reclaim: &mut Reclaim,
        wanted: usize,
        mut demand: Demand,
    ) -> Result<Step, Shortage> {
        if !reclaim.has_begun {
            match self.write_for_policy(call, reclaim) {
                Step::Done => reclaim.has_begun = true,
                step => return Ok(step),
            }
        }
        let mut unmapping = 0;
        for _ in 0..STRIDE {
            let found = self.count(Place::Free) + unmapping;
            if found > 0 {
                (demand.incoming, demand.is_optional) = (None, true);
            }
            let victim = if found < wanted { self.choose_victim(demand) } else { None };
            let step = match victim {
                Some(victim) => self.evict(victim, call, reclaim),
                None if unmapping > 0 => break,
                None if found > 0 => return Ok(Step::Done),
                None => match self.last_resort(call, reclaim)? {
                    Resort::Take(step) => step,
                    Resort::Write(victim) => self.write_victim(victim as usize, call, reclaim),
                },
            };
            match step {
                Step::Done => {}
                Step::Again if victim.is_some_and(|victim| self.is_unsettled(victim)) => {
                    unmapping += 1
                }
                step => return Ok(step),
            }
        }
        reclaim.note_detour(unmapping > 0);
        Ok(Step::Again)
    }

    /// Frees a seized victim, sets it aside, or starts what must happen first. Until it is freed the
    /// page can be hit, which saves it.
    #[cfg_attr(feature = "compact", inline(never))]
    fn evict(&mut self, victim: usize, call: &mut Call<'c, 'm, C>, reclaim: &mut Reclaim) -> Step {
        if self.try_evict(victim) {
            self.move_to(victim, Place::Free);
            return Step::Done;
        }
        self.file_unfiled();
        self.word(victim).insert(Flags::UNADMITTED);
        let _ = self.word(victim).give_up(Flags::EXCLUSIVE);
        if self.flags(victim).intersects(Flags::UNWRITTEN) {
            if self.should_write(victim, call, reclaim) {
                return self.write_victim(victim, call, reclaim);
            }
            self.move_to(victim, Place::Laundry);
        } else if self.is_mapped(victim) || self.is_unsettled(victim) {
            return self.unmap_victim(victim);
        } else {
            self.move_to(victim, Place::Unflushed);
            // With several disks, another object's may be hung.
            let is_own_disk = self.engine.disks == 0 || reclaim.owns(self.page_in(victim));
            let is_patient = is_own_disk
                && !call.hints.intersects(Hints::NO_WAIT | Hints::NESTED)
                && call.failures == 0;
            if is_patient && self.count(Place::Unflushed) > self.capacity() / UNFLUSHED_DIVISOR {
                return self.try_flush_for(victim, call).unwrap_or(Step::Done);
            }
        }
        Step::Done
    }

    /// Whether a call writes this dirty page, though it could go on to look for a clean one.
    fn should_write(&self, frame: usize, call: &Call<'c, 'm, C>, reclaim: &Reclaim) -> bool {
        let is_its_own = if call.is_nested() {
            self.flags(frame).contains(Flags::NESTED)
        } else {
            reclaim.owns(self.page_in(frame))
        };
        is_its_own && call.may_do_io() && call.failures == 0 && !reclaim.prefers_clean
    }

    fn unmap_victim(&mut self, victim: usize) -> Step {
        if self.revoke(victim, Revoke::Everything) {
            self.move_to(victim, Place::Cleaning);
        } else {
            self.put_back(victim);
        }
        Step::Again
    }

    /// The first victim that a call writes stays if somebody wants it meanwhile. Later ones are
    /// evicted regardless, or a writer could take back each in turn (rule 12).
    pub(super) fn write_victim(
        &mut self,
        victim: usize,
        call: &mut Call<'c, 'm, C>,
        reclaim: &mut Reclaim,
    ) -> Step {
        self.word(victim).insert(Flags::UNADMITTED);
        if self.is_mapped(victim) || self.is_unsettled(victim) {
            return self.unmap_victim(victim);
        }
        let insists = reclaim.detours > 0 && call.pages_written > 0;
        let step = self.start_write(victim, Span::ALL, insists, call);
        reclaim.note_detour(true);
        let place = match step {
            Step::Write | Step::Trim => Place::Cleaning,
            _ if self.flags(victim).contains(Flags::FAILED) => Place::Failed,
            _ => Place::Parked,
        };
        self.move_to(victim, place);
        step
    }

    /// Starts a write that the policy has asked for. One that is not this call's to make is left in
    /// the laundry.
    #[cfg_attr(feature = "compact", inline(never))]
    fn write_for_policy(&mut self, call: &mut Call<'c, 'm, C>, reclaim: &mut Reclaim) -> Step {
        // Other CPUs refill the queue meanwhile.
        while call.may_do_io()
            && usize::from(reclaim.detours) < self.state.write_queue.capacity()
            && let Some(frame) = self.next_for_policy()
        {
            if self.should_write(frame, call, reclaim) {
                let step = self.start_write(frame, Span::ALL, false, call);
                reclaim.note_detour(step == Step::Write);
                return step;
            }
            self.state.write_queue.pop_front();
            self.word(frame).insert(Flags::UNADMITTED);
            self.move_to(frame, Place::Laundry);
        }
        Step::Done
    }
}
