//! One turn of the cache's lock.

use super::cpu::Hit;
use super::view::View;
use super::{Engine, Kit, MappingHooks, ReplacerOf};
use crate::frame::State;
use crate::platform::Platform;
use crate::policy::{Place, Replacer, Residents, Tracking};
use crate::{Hints, Request};

/// Access to all that the lock guards. It is in two halves so that the policy, in one, can be
/// handed the other.
pub(crate) struct Transaction<'t, 'c, 'm, K: Kit> {
    pub residents: &'t mut Residents<'m, ReplacerOf<'m, K>>,
    pub view: View<'t, 'c, 'm, K>,
}

type Shootdown<K> = <<K as Kit>::Mappings as MappingHooks>::Shootdown;

impl<'m, K: Kit> Engine<'m, K> {
    /// Runs `step` under the lock until it returns something.
    ///
    /// Mappings that a step revokes are shot down once the lock is released (rule 3). A step returns
    /// `None` to go on after that, and then finds its frames as it left them.
    #[inline]
    pub fn transact<'c, T>(
        &'c self,
        mut step: impl FnMut(&mut Transaction<'_, 'c, 'm, K>) -> Option<T>,
    ) -> T {
        let mut shootdown = Shootdown::<K>::default();
        let mut attempt = 0_u32;
        loop {
            match self.turn(&mut shootdown, &mut step) {
                Some(Some(result)) => {
                    self.settle(&mut shootdown);
                    return result;
                }
                Some(None) => {}
                None => self.await_lock(&mut attempt),
            }
        }
    }

    /// Runs `f` under the lock.
    #[inline]
    pub fn locked<'c, T>(&'c self, mut f: impl FnMut(&mut Transaction<'_, 'c, 'm, K>) -> T) -> T {
        self.transact(|transaction| Some(f(transaction)))
    }

    /// Runs `f` under the lock, unless that is taken.
    pub fn try_locked<'c, T>(
        &'c self,
        f: impl FnOnce(&mut Transaction<'_, 'c, 'm, K>) -> T,
    ) -> Option<T> {
        let mut shootdown = Shootdown::<K>::default();
        let result = self.turn(&mut shootdown, f)?;
        self.settle(&mut shootdown);
        Some(result)
    }

    #[inline]
    fn turn<'c, T>(
        &'c self,
        shootdown: &mut Shootdown<K>,
        f: impl FnOnce(&mut Transaction<'_, 'c, 'm, K>) -> T,
    ) -> Option<T> {
        let result = self.platform.critical(|| {
            let mut locked = self.busy.0.locked.try_lock()?;
            let (residents, books) = &mut *locked;
            let mut transaction =
                Transaction { residents, view: View::new(self, books, shootdown) };
            transaction.catch_up();
            Some(f(&mut transaction))
        })?;
        self.mappings.shoot_down(shootdown);
        Some(result)
    }

    /// Lets go of the frames whose mappings have been shot down.
    #[inline]
    fn settle(&self, shootdown: &mut Shootdown<K>) {
        let mut attempt = 0;
        while K::Mappings::holds_frames(shootdown) {
            if self.turn(shootdown, |_| ()).is_none() {
                self.await_lock(&mut attempt);
            }
        }
    }

    #[cold]
    fn await_lock(&self, attempt: &mut u32) {
        self.busy.0.locked.await_release(|| {
            self.platform.relax(*attempt);
            *attempt = attempt.saturating_add(1);
        });
    }
}

impl<K: Kit> Transaction<'_, '_, '_, K> {
    /// Takes in what happened without the lock.
    #[inline]
    fn catch_up(&mut self) {
        self.view.file_unfiled();
        self.view.settle_shootdown();
        let engine = self.view.engine;
        if matches!(engine.tracking, Tracking::Ordered | Tracking::SoftFaults) {
            self.drain_hits();
        }
    }

    #[inline(never)]
    fn drain_hits(&mut self) {
        for cpu in self.view.engine.cpus {
            cpu.buffer.drain(|hit| self.deliver(hit));
        }
    }

    #[inline]
    pub(super) fn deliver(&mut self, hit: Hit) {
        let frame = hit.frame as usize;
        let is_same_page = self.view.engine.frame(frame).page().index as u16 == hit.tag;
        if is_same_page && self.residents.is_with_policy(frame) {
            self.residents.policy.touch(frame, hit.priority, &mut self.view);
        }
    }

    /// Tells the policy of a hit on a frame that the caller holds.
    pub fn use_page(&mut self, frame: usize, request: &Request) {
        if self.residents.is_with_policy(frame) {
            if !request.hints.contains(Hints::USE_ONCE)
                && self.view.engine.reference(frame, request.priority)
            {
                self.residents.policy.touch(frame, request.priority, &mut self.view);
            }
        } else if self.view.state(frame).contains(State::NAMED) {
            if self.residents.is(frame, Place::Ahead) {
                self.view.books.read_ahead.note_used();
            }
            self.admit(frame, request);
        }
    }

    /// Gives the policy a page that was held apart, unless it is again to be used once.
    pub(super) fn admit(&mut self, frame: usize, request: &Request) {
        if self.residents.admit(frame, request, &mut self.view) {
            self.view.engine.frame(frame).state.remove(State::APART);
        }
    }

    /// Makes a named frame's page unknown, and forgets its changes.
    #[inline]
    pub(super) fn unname(&mut self, frame: usize) {
        self.view.engine.table.remove(frame);
        self.view.books.dirty.remove(frame);
        self.view.books.durability.forget(frame);
    }

    /// Empties a frame that the caller holds exclusively, unpinned and unmapped. Returns its state
    /// before, whose waiters are due a wake.
    pub(super) fn free(&mut self, frame: usize) -> State {
        self.view.file_unfiled();
        self.residents.withdraw(frame, Place::Free);
        self.empty(frame)
    }

    /// `free`, for a frame that is already on the free list.
    #[inline]
    pub(super) fn empty(&mut self, frame: usize) -> State {
        let before = self.view.state(frame);
        if before.contains(State::NAMED) {
            self.unname(frame);
        }
        self.view.engine.frame(frame).state.reset(State::EXCLUSIVE | (before & State::RAW));
        before
    }
}
