//! The engine itself: building it, and giving out the turns of its lock (rule 3).

use core::mem::MaybeUninit;
use core::ops::Deref;

use super::ops::{self, catch_up, stock};
use super::parts::{
    self, BATCH, Changes, Limits, MappingHooks, Objects, Place, Residency, Stock, Stocks, Streams,
    Sweeps, Transfers, Waits,
};
use super::port::PortLink;
use super::stats::Stats;
use super::turn::{Config, Errands, MaxTransfer, Settings, Shared, State, Turn};
use crate::atomics::{AtomicU8, IS_MODELLED, Lock};
use crate::cache_line::cold_path;
use crate::frame::{Flags, Pool};
use crate::memory::init_in_place;
use crate::platform::Platform;
use crate::policy::{Policy, Replacer};
use crate::{Arena, ConfigError, Layout};

/// The TLB entries that a caller's last turn made stale.
pub(super) enum Batch<'m, C: Config> {
    None,
    Pending(<C::Mappings as MappingHooks>::Pending<'m>),
    Flushed(<C::Mappings as MappingHooks>::Flushed<'m>),
}

impl<'m, C: Config> Batch<'m, C> {
    #[inline(never)]
    fn take_from(&mut self, state: &mut State<'m, C>) {
        *self = C::Mappings::take_pending(&mut state.spaces).map_or(Self::None, Self::Pending);
    }

    /// Whether frames wait for another turn to settle them.
    #[inline]
    pub fn is_flushed(&self) -> bool {
        matches!(self, Self::Flushed(_))
    }
}

#[repr(C)]
pub(crate) struct Engine<'m, C: Config> {
    shared: Shared<'m, C>,
    /// On 64-bit targets `shared` fills whole cache lines, so writes here do not disturb hits.
    state: Lock<State<'m, C>>,
}

impl<'m, C: Config> Deref for Engine<'m, C> {
    type Target = Shared<'m, C>;

    #[inline]
    fn deref(&self) -> &Shared<'m, C> {
        &self.shared
    }
}

/// What a caller needs of its turns.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    /// The table to itself, however long that takes.
    Table,
    /// The same, but only if it can be had at once.
    TableNow,
    /// The parts, if the lock is free. CPUs go on naming pages from their stocks meanwhile.
    PartsNow,
}

impl<'m, C: Config> Engine<'m, C> {
    /// The policy starts last, in a call of its own, since that can take most of the stack.
    #[inline]
    pub fn new_in<'s>(
        slot: &'s mut MaybeUninit<Self>,
        choices: (&Layout, &Settings),
        policy: &C::Policy,
        platform: C::Platform,
        mappings: C::Mappings,
        arena: &mut Arena<'m>,
    ) -> Result<&'s mut Self, ConfigError> {
        let engine = Self::without_policy(slot, choices, policy, platform, mappings, arena)?;
        let (shared, state) = (&mut engine.shared, engine.state.get_mut());
        // SAFETY: after a panic the slot still counts as uninitialised.
        unsafe { state.residency.start_policy(policy, shared.pool.len(), arena) }?;
        shared.pool.set_tracking(state.residency.policy().tracking());
        shared.set_errand(Errands::PREFETCH, state.residency.policy().waiting_room() != 0);
        ops::publish_pressure(&mut Turn { pool: &shared.pool, shared, state });
        Ok(engine)
    }

    #[inline(never)]
    fn without_policy<'s>(
        slot: &'s mut MaybeUninit<Self>,
        (layout, settings): (&Layout, &Settings),
        policy: &C::Policy,
        platform: C::Platform,
        mappings: C::Mappings,
        arena: &mut Arena<'m>,
    ) -> Result<&'s mut Self, ConfigError> {
        let fitted = layout.fit::<C::Mappings>(policy.footprint(), arena.remaining());
        let layout = fitted.as_ref().map_err(|error| *error)?;
        if layout.is_page_aligned && arena.padding(layout.page_size) != 0 {
            return Err(ConfigError::range("memory", "aligned to a page, as the layout says"));
        }
        // The memory's address is the only entropy at hand.
        let (seed, shared) = (settings.seed.unwrap_or(arena.address() as u64), &mut None);
        arena.set_seed(seed);
        let engine = init_in_place!(slot => Engine {
            shared(slot): &**shared.insert(init_in_place!(slot => Shared {
                pool(slot): Pool::new_in(slot, layout, seed, arena),
                pressure: AtomicU8::new(0),
                errands: Default::default(),
                is_contended: IS_MODELLED.into(),
                port: PortLink::default(),
                has_anonymous: C::Mappings::CAN_MAP && layout.private_pages != 0,
                swap: Default::default(),
                settings: *settings,
                platform: platform,
                mappings: mappings,
                stocks: Stock::for_cpus(layout, arena),
                max_transfers: arena.table(layout.total_disks(), |_| MaxTransfer::new(1)),
            })),
            state(slot): Lock::new_in(slot, |slot| {
                let Some(shared) = shared.take() else { unreachable!() };
                Self::new_state(slot, &shared.pool, layout, arena)
            })?,
        });
        Ok(engine)
    }

    /// Its stack is apart from that of making the pool.
    #[inline(never)]
    fn new_state<'s>(
        slot: &'s mut MaybeUninit<State<'m, C>>,
        pool: &Pool<'m>,
        layout: &Layout,
        arena: &mut Arena<'m>,
    ) -> Result<&'s mut State<'m, C>, ConfigError> {
        let disks = layout.total_disks();
        Ok(init_in_place!(slot => State {
            stats: Stats::default(),
            objects: Objects::new(pool.len(), arena),
            changes: Changes::new(pool, disks, arena),
            transfers: Transfers::new(disks, arena),
            waits: Waits::new(pool.len(), arena),
            streams: Streams::new(pool.len(), arena),
            sweeps: Sweeps::new(disks, arena),
            stocks: Stocks::default(),
            limits: Limits::default(),
            tags: None,
            spaces(slot): C::Mappings::table_in(slot, layout, pool.table.seed(), arena)?,
            // SAFETY: `Engine::new_in` gives out the engine only once it has started the policy.
            residency(slot): unsafe { Residency::new_in(slot, pool, layout, arena) },
        }))
    }

    /// Gives `step` turns of the lock until it returns something.
    ///
    /// Between two turns, the mappings that it revoked are shot down, and their frames are then as
    /// it left them.
    #[inline]
    pub fn take_turns<T>(&self, mut step: impl FnMut(&mut Turn<'_, 'm, C>) -> Option<T>) -> T {
        let mut result = None;
        self.run_turns(Need::Table, &mut |turn| {
            result = step(turn);
            result.is_some()
        });
        result.unwrap_or_else(|| unreachable!())
    }

    /// Runs `f` under the lock.
    #[inline]
    pub fn locked<T>(&self, mut f: impl FnMut(&mut Turn<'_, 'm, C>) -> T) -> T {
        self.take_turns(|turn| Some(f(turn)))
    }

    /// Runs `f` if the lock happens to be free, and says whether it was. `f` must not use the table.
    #[inline]
    pub(super) fn try_locked(&self, mut f: impl FnMut(&mut Turn<'_, 'm, C>)) -> bool {
        self.run_turns(Need::PartsNow, &mut |turn| {
            f(turn);
            true
        })
    }

    /// Gives turns until `is_done`, and until all that they revoked is settled. `false` means that it needed
    /// its turn at once, and did not get it.
    #[inline(never)]
    pub(super) fn run_turns(
        &self,
        need: Need,
        is_done: &mut dyn FnMut(&mut Turn<'_, 'm, C>) -> bool,
    ) -> bool {
        let (mut outcome, mut batch, mut attempt) = (None, Batch::None, 0);
        while outcome.is_none() || batch.is_flushed() {
            let has_turn = self.try_turn(&mut batch, |turn| {
                let may_work =
                    outcome.is_some() || need == Need::PartsNow || stock::close_all(turn);
                if may_work && outcome.is_none() && is_done(turn) {
                    outcome = Some(true);
                }
                ops::publish_pressure(turn);
                may_work
            });
            match has_turn {
                Some(true) => {}
                _ if need != Need::Table && outcome.is_none() => outcome = Some(false),
                _ => self.await_lock(outcome.is_none(), &mut attempt),
            }
        }
        outcome == Some(true)
    }

    /// One turn, unless the lock is taken. It first settles a `batch` that is flushed, and leaves there what it
    /// has revoked and shot down, for a later turn.
    #[inline(always)]
    pub(super) fn try_turn<T>(
        &self,
        batch: &mut Batch<'m, C>,
        f: impl FnOnce(&mut Turn<'_, 'm, C>) -> T,
    ) -> Option<T> {
        let (result, wakes) = self.platform.critical(
            #[inline(always)]
            || {
                self.state.try_with(
                    #[inline(always)]
                    |state| self.turn(state, batch, f),
                )
            },
        )?;
        if wakes != 0 {
            self.wake(wakes);
        }
        if matches!(batch, Batch::Pending(_)) {
            self.shoot_down(batch);
        }
        Some(result)
    }

    /// It gives the channels to wake too.
    #[inline(always)]
    fn turn<T>(
        &self,
        state: &mut State<'m, C>,
        batch: &mut Batch<'m, C>,
        f: impl FnOnce(&mut Turn<'_, 'm, C>) -> T,
    ) -> (T, u32) {
        let turn = &mut Turn { pool: &self.pool, shared: &self.shared, state };
        catch_up::begin_turn(turn);
        if let Batch::Flushed(flushed) = batch {
            catch_up::settle(turn, flushed);
            *batch = Batch::None;
        }
        let result = f(turn);
        if turn.places().count(Place::Arriving) != 0 {
            cold_path();
            catch_up::admit_arrivals(&mut turn.reborrow());
        }
        if C::Mappings::CAN_MAP {
            batch.take_from(turn.state);
        }
        (result, turn.state.waits.take_wakes())
    }

    #[inline(never)]
    fn shoot_down(&self, batch: &mut Batch<'m, C>) {
        if let Batch::Pending(pending) = core::mem::replace(batch, Batch::None) {
            *batch = self.mappings.shoot_down(pending).map_or(Batch::None, Batch::Flushed);
        }
    }

    /// A caller that only settles frames needs no stock, and may have interrupted a stock's holder.
    #[cold]
    pub(super) fn await_lock(&self, needs_stocks: bool, attempt: &mut u32) {
        let mut relax = || {
            self.platform.relax(*attempt);
            *attempt = attempt.saturating_add(1);
        };
        self.state.await_release(&mut relax);
        // A turn may have failed to close one of these.
        for stock in self.stocks.iter().filter(|_| BATCH != 0 && needs_stocks) {
            stock.0.shelf.await_release(&mut relax);
        }
    }

    #[inline]
    pub(super) fn wake(&self, channels: u32) {
        if channels != 0 {
            parts::wake(&self.pool, &self.platform, channels);
        }
    }

    /// Wakes those who sleep on a frame, if its flags `before` say that any do.
    pub(super) fn wake_waiters(&self, frame: usize, before: Flags) {
        self.wake(if before.contains(Flags::WAITERS) { parts::channel_of(frame) } else { 0 });
    }
}
