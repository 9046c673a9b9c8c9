//! Turning victims into free frames, and lending frames to the kernel.

use core::mem::MaybeUninit;
use core::ptr::NonNull;
use core::slice;

use super::view::{Accept, Findings};
use super::{Engine, Kit, Revoke, Run, Transaction, Wait};
use crate::frame::State;
use crate::policy::{Demand, Frames, Place, Replacer};

/// After this many failed requests, one call stops trying the device and looks for a clean page.
const MAX_FAILURES: u8 = 4;

/// Enough spins to outlast another CPU's turn of the lock.
const LOCK_ATTEMPTS: usize = 256;

/// What one call's search for frames has been through.
#[derive(Default)]
pub(crate) struct Search {
    /// The most pages that one write may carry. With 0, only clean pages are evicted.
    pub max_run: usize,
    pub failures: u8,
    pub(super) has_begun: bool,
}

impl Search {
    pub fn new(max_run: usize) -> Self {
        Self { max_run, ..Self::default() }
    }

    fn may_write(&self) -> bool {
        self.max_run != 0 && self.failures < MAX_FAILURES
    }
}

/// What must happen before a frame is free.
pub(crate) enum Obstacle<'c> {
    /// The run must be written.
    Write,
    /// The device must be flushed, because the ledger has no room for another object.
    Flush,
    Wait(Wait<'c>),
    /// Every frame is held by a guard, or cannot be written.
    Exhausted,
}

pub(super) enum Reclaimed<'c> {
    Enough,
    /// Victims were unmapped, and are free after the shootdown.
    AfterShootdown,
    Blocked(Obstacle<'c>),
}

impl<'c, 'm, K: Kit> Transaction<'_, 'c, 'm, K> {
    /// Evicts until `wanted` frames are free.
    #[inline]
    pub(super) fn reclaim(
        &mut self,
        wanted: usize,
        mut demand: Demand,
        search: &mut Search,
        run: &mut Run<'c, 'm, K>,
    ) -> Reclaimed<'c> {
        if !search.has_begun && search.may_write() && !self.view.books.write_queue.is_empty() {
            match self.start_queued_write(search.max_run, run) {
                Some(true) => return Reclaimed::Blocked(Obstacle::Write),
                Some(false) => {}
                None => return Reclaimed::AfterShootdown,
            }
        }
        search.has_begun = true;
        let mut unmapping = 0;
        while self.residents.count(Place::Free) + unmapping < wanted {
            if self.residents.count(Place::Free) + unmapping > 0 {
                (demand.incoming, demand.optional) = (None, true);
            }
            demand.spare_spent = demand.spare_spent.max(unmapping);
            let Some(victim) = self.choose(demand, search) else {
                if unmapping > 0 {
                    break;
                }
                return Reclaimed::Blocked(self.shortage());
            };
            match self.retire(victim, search.max_run, run) {
                Reclaimed::Enough => {}
                Reclaimed::AfterShootdown => unmapping += 1,
                blocked => return blocked,
            }
        }
        if unmapping > 0 { Reclaimed::AfterShootdown } else { Reclaimed::Enough }
    }

    /// Claims a victim. Pages that could not be written are tried again only as a last resort.
    #[inline]
    fn choose(&mut self, demand: Demand, search: &Search) -> Option<usize> {
        let mut accept = if search.may_write() { Accept::Writable } else { Accept::Clean };
        loop {
            self.view.findings = Findings { accept, is_open: true, ..Findings::default() };
            let answer = self.residents.evict(demand, &mut self.view);
            let (findings, stats) = (&mut self.view.findings, &mut self.view.books.stats);
            findings.is_open = false;
            stats.examined += findings.examined.count as u64;
            stats.examined_max = stats.examined_max.max(findings.examined.count as u64);
            // Whatever the policy returns, the frame that it claimed is the victim.
            if let Some(victim) = findings.claimed {
                if matches!(answer, Some((_, true))) {
                    stats.read_ahead_wasted += 1;
                    self.view.books.read_ahead.note_wasted();
                }
                return Some(victim);
            }
            let has_no_other_hope = !findings.met_transit && !demand.optional;
            if !(accept == Accept::Writable && findings.met_failed && has_no_other_hope) {
                return None;
            }
            accept = Accept::Any;
        }
    }

    /// Any frame will do, so it would be wrong to sleep on one: its loader may go on to keep it.
    fn shortage(&self) -> Obstacle<'c> {
        if self.view.findings.met_transit {
            Obstacle::Wait(Wait::Pause)
        } else {
            Obstacle::Exhausted
        }
    }

    /// Frees a claimed victim, or starts what must happen first. Meanwhile the page stays named
    /// and can be hit, but waits at the exit, where the next search finds it.
    #[inline]
    fn retire(&mut self, victim: usize, max_run: usize, run: &mut Run<'c, 'm, K>) -> Reclaimed<'c> {
        let (state, page) = (self.view.state(victim), self.view.page(victim));
        // The policy may have unmapped its victim after claiming it.
        let is_reachable = self.view.is_mapped(victim) || self.view.is_unsettled(victim);
        let (outcome, held) = if is_reachable {
            (Reclaimed::AfterShootdown, State::empty())
        } else if state.contains(State::NAMED | State::DIRTY) {
            (Reclaimed::Blocked(Obstacle::Write), State::WRITING)
        } else if !self.view.books.durability.note_eviction(victim, page) {
            (Reclaimed::Blocked(Obstacle::Flush), State::empty())
        } else {
            self.view.books.stats.evictions += 1;
            self.residents.put(victim, Place::Free);
            self.empty(victim);
            return Reclaimed::Enough;
        };
        self.residents.put(victim, Place::Spent);
        self.view
            .engine
            .frame(victim)
            .state
            .reset((state - State::EXCLUSIVE) | State::APART | held);
        match outcome {
            Reclaimed::AfterShootdown => drop(self.view.revoke(victim, Revoke::Everything)),
            Reclaimed::Blocked(Obstacle::Write) => self.gather_write(victim, max_run, None, run),
            _ => {}
        }
        outcome
    }

    /// Takes a frame's memory out of the cache, which keeps at least one. `None` asks for another
    /// turn after the shootdown.
    pub fn take_frame(
        &mut self,
        search: &mut Search,
        run: &mut Run<'c, 'm, K>,
    ) -> Option<Result<&'m mut [MaybeUninit<u8>], Obstacle<'c>>> {
        if self.residents.capacity() == 1 {
            return Some(Err(Obstacle::Exhausted));
        }
        match self.reclaim(1, Demand::default(), search, run) {
            Reclaimed::Enough => {}
            Reclaimed::AfterShootdown => return None,
            Reclaimed::Blocked(obstacle) => return Some(Err(obstacle)),
        }
        let frame = self.residents.take(Place::Free)?;
        self.residents.put(frame, Place::Vacant);
        self.residents.policy.resize(self.residents.capacity());
        let engine = self.view.engine;
        // SAFETY: a free frame's memory is a page that was lent for `'m`. Nothing refers to it, and
        // a vacant frame is given new memory before it is used again.
        Some(Ok(unsafe {
            slice::from_raw_parts_mut(engine.frame(frame).memory().cast(), engine.page_size)
        }))
    }
}

impl<'m, K: Kit> Engine<'m, K> {
    /// Takes a frame that needs no I/O. It spins for the lock only briefly, since the caller may
    /// have interrupted the holder.
    pub fn try_take_frame(&self) -> Option<&'m mut [MaybeUninit<u8>]> {
        let (mut search, mut run) = (Search::new(0), Run::new(self));
        for _ in 0..LOCK_ATTEMPTS {
            match self.try_locked(|transaction| transaction.take_frame(&mut search, &mut run)) {
                Some(Some(result)) => return result.ok(),
                Some(None) => {}
                None => crate::sync::spin_loop(),
            }
        }
        None
    }

    /// Adds a frame, or gives the memory back if it is no aligned page or the books are full.
    pub fn give_frame(
        &self,
        memory: &'m mut [MaybeUninit<u8>],
    ) -> Result<(), &'m mut [MaybeUninit<u8>]> {
        if memory.len() != self.page_size || !memory.as_ptr().addr().is_multiple_of(self.page_size)
        {
            return Err(memory);
        }
        let mut unplaced = Some(memory);
        self.locked(|transaction| {
            let frame = transaction.residents.take(Place::Vacant)?;
            self.frame(frame).set_memory(NonNull::from(unplaced.take()?).cast());
            transaction.residents.put(frame, Place::Free);
            transaction.residents.policy.resize(transaction.residents.capacity());
            Some(())
        });
        unplaced.map_or(Ok(()), Err)
    }
}
