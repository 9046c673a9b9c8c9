//! Which frame goes next: the places, the policy, and the search for a victim (rules 7, 9 and 11).
//!
//! A frame that a search cannot use leaves for a place of its own, so no later search pays for it again.

mod places;
#[cfg(test)]
mod tests;
mod view;

pub(crate) use places::{Place, Places};
pub(crate) use view::{FEW, Host};

use core::mem::MaybeUninit;

use crate::frame::{Flags, Pool};
use crate::memory::{init_in_place, uninit};
use crate::policy::{Examined, Policy, Replacer, WriteQueue};
use crate::request::RequestOptions;
use crate::{Arena, ConfigError, Layout, PageId, Request};
use view::{Claims, View};

/// Pages read ahead may take one frame in this many from the policy.
const READ_AHEAD_DIVISOR: usize = 4;
/// The cache turns over in 2 to this many ticks of the clock that ages those pages, or up to twice as many.
const AGE_BITS: u32 = 5;
/// The frames that one look for any clean frame tries. The first half must also be unreferenced.
const PROBES: usize = 16;

/// What a victim is wanted for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Demand<'p> {
    /// The page that a caller waits for.
    pub incoming: Option<&'p PageId>,
    /// The pages about to be read ahead.
    pub ahead: u8,
    /// Whether the victim is for one of those, or for a later miss, and so may be done without.
    pub is_optional: bool,
    /// Whether the caller will seize the victim itself, later.
    pub is_tentative: bool,
    /// Inactive frames are passed over unless there are more than this, or nothing else.
    pub spared: u8,
}

/// How a search ended. A victim is `Place::Taken`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Choice {
    Victim(u32),
    /// A victim that was read ahead on a guess, and never used.
    WastedGuess(u32),
    /// It has parked `FEW` busy frames, and there may be victims beyond them.
    Crowded,
    None,
}

pub(crate) struct Residency<'m, P: Policy> {
    places: Places<'m>,
    /// The frames that the policy wants written before its next eviction.
    writes: WriteQueue,
    /// Those of this turn's request, for the pages that it has left `Arriving`.
    options: RequestOptions,
    /// The frames that all searches have looked at.
    examined: u64,
    /// Where the next look for any clean frame begins, as a fraction of the pool.
    probe: u32,
    /// It is `Ok` once this has been built. Keeping it whole lets it be made in its place.
    policy: Result<P::Replacer<'m>, ConfigError>,
}

impl<'m, P: Policy> Residency<'m, P> {
    /// # Safety
    ///
    /// It is not used until `start_policy` has succeeded.
    pub unsafe fn new_in<'s>(
        slot: &'s mut MaybeUninit<Self>,
        pool: &Pool,
        layout: &Layout,
        arena: &mut Arena<'m>,
    ) -> &'s mut Self {
        init_in_place!(slot => Residency {
            places: Places::new(pool, layout, arena),
            writes: WriteQueue::new(),
            options: RequestOptions::default(),
            examined: 0,
            probe: 0,
            policy: Err(ConfigError::FRAMES),
        })
    }

    /// # Safety
    ///
    /// If this panics, the residency is neither used nor dropped afterwards.
    #[inline]
    pub unsafe fn start_policy(
        &mut self,
        policy: &P,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<(), ConfigError> {
        let address = &raw mut self.policy;
        // SAFETY: the field is ours, and is initialised again unless this panics.
        assert!(core::ptr::eq(address, policy.start_in(unsafe { uninit(address) }, frames, arena)));
        self.policy.as_mut().map_err(|error| *error)?.resize(self.places.capacity());
        Ok(())
    }

    #[inline]
    pub fn places(&self) -> &Places<'m> {
        &self.places
    }

    #[inline]
    pub fn policy(&self) -> &P::Replacer<'m> {
        self.policy.as_ref().unwrap_or_else(|_| unreachable!())
    }

    #[inline]
    pub fn examined(&self) -> u64 {
        self.examined
    }

    /// The policy, and the frames as it sees them.
    #[inline]
    fn view<'v, H>(
        &'v mut self,
        host: &'v mut H,
        claims: Claims,
    ) -> (&'v mut P::Replacer<'m>, View<'v, 'm, H>) {
        let Self { places, writes, policy, .. } = self;
        // SAFETY: by `new_in`'s contract it has been started.
        let policy = unsafe { policy.as_mut().unwrap_unchecked() };
        (policy, View { places, writes, host, claims, examined: Examined::default() })
    }

    /// Moves a frame from wherever it is, the policy included. Only `admit` leads to the policy.
    #[inline(never)]
    pub fn move_to(&mut self, pool: &Pool, frame: usize, place: Place) {
        let before = self.places.of(frame);
        self.places.set(pool, frame, place);
        let capacity = self.places.capacity();
        let Ok(policy) = &mut self.policy else { unreachable!() };
        if matches!(before, Place::Policy | Place::Refused) {
            policy.remove(frame);
        }
        if before == Place::Vacant || place == Place::Vacant {
            policy.resize(capacity);
        }
    }

    /// Makes a page the next victim.
    pub fn put_first_to_go(&mut self, pool: &Pool, frame: usize) {
        pool.word(frame).insert(Flags::UNADMITTED);
        self.move_to(pool, frame, Place::Inactive);
        self.places.put_first(frame);
    }

    /// Places a page that is being read ahead. One that its reader has asked for is no `is_guess`.
    pub fn put_ahead(&mut self, host: &impl Host, frame: usize, is_guess: bool) {
        self.move_to(host.pool(), frame, Place::ReadAhead);
        *self.places.note(frame) = (host.evictions() >> age_shift(host.pool())) as u8;
        host.pool().set_references(frame, (!is_guess).into());
    }

    /// Gives the policy a page that it does not have.
    #[inline]
    pub fn admit(&mut self, host: &mut impl Host, frame: usize, request: &Request) {
        host.pool().set_references(frame, 0);
        self.places.set(host.pool(), frame, Place::Policy);
        let (policy, mut frames) = self.view(host, Claims::Closed);
        policy.admit(frame, request, &mut frames);
    }

    /// `admit`, for a page that may have been hit while the policy did not have it.
    #[inline(never)]
    pub fn admit_late(&mut self, host: &mut impl Host, frame: usize, options: RequestOptions) {
        let earned = host.pool().references(frame);
        self.admit(host, frame, &options.request(host.pool().page(frame)));
        if earned > host.pool().references(frame) {
            host.pool().set_references(frame, earned);
        }
    }

    /// Has a page admitted when the turn ends, for a `request` or else as a plain one.
    pub fn admit_soon(&mut self, pool: &Pool, frame: usize, request: Option<&Request>) {
        self.move_to(pool, frame, Place::Arriving);
        *self.places.note(frame) = request.is_some().into();
        if let Some(request) = request {
            self.options = request.options();
            pool.set_references(frame, 0);
        }
    }

    /// Ends a turn.
    #[inline]
    pub fn admit_arrivals(&mut self, host: &mut impl Host) {
        while let Some(frame) = self.places.oldest(Place::Arriving) {
            let plain = RequestOptions::default();
            let options = if *self.places.note(frame) == 0 { plain } else { self.options };
            self.admit_late(host, frame, options);
        }
    }

    /// Tells the policy of a hit, if it has the page.
    #[inline]
    pub fn touch(&mut self, host: &mut impl Host, frame: usize, priority: u8) {
        if self.places.of(frame) == Place::Policy {
            let (policy, mut frames) = self.view(host, Claims::Closed);
            policy.touch(frame, priority, &mut frames);
        }
    }

    /// The frame's page has become dirty or clean.
    #[inline]
    pub fn recount(&mut self, pool: &Pool, frame: usize) {
        self.places.recount(pool, frame);
    }

    #[inline]
    pub fn policy_writes(&mut self) -> &mut WriteQueue {
        &mut self.writes
    }

    /// The most pages read ahead that a full cache keeps.
    pub fn room_ahead(&self) -> usize {
        match self.policy().waiting_room() {
            0 => self.places.capacity() / READ_AHEAD_DIVISOR,
            room => room,
        }
    }

    /// Seizes a victim from the first of these that has one: the inactive pages, those that were read
    /// ahead in vain, the policy, and the rest of the first two.
    #[inline]
    pub fn choose_victim(&mut self, host: &mut impl Host, demand: Demand) -> Choice {
        let mut choice = self.choose_queued(host, demand, false);
        if choice == Choice::None {
            choice = self.ask_policy(host, demand);
        }
        if choice == Choice::None {
            choice = self.choose_queued(host, demand, true);
        }
        choice
    }

    /// Whether a miss has nothing to consider but the policy.
    #[inline]
    pub fn is_plain(&self) -> bool {
        let queues = [Place::Free, Place::Inactive, Place::ReadAhead, Place::Parked];
        queues.into_iter().fold(0, |any, queue| any | self.places.count(queue)) == 0
            && self.writes.is_empty()
    }

    /// Seizes the policy's victim for `incoming`, and says how many frames that examined. The victim keeps its
    /// place, and must be given to `reuse` or `drop_pick`.
    #[inline(always)]
    pub fn pick(&mut self, host: &mut impl Host, incoming: PageId) -> (Option<usize>, u32) {
        let (policy, mut frames) = self.view(host, Claims::Open);
        policy.pick(incoming, &mut frames);
        let View { claims, examined, .. } = frames;
        self.examined += examined.count as u64;
        if let Claims::GivenUp(frame) = claims {
            self.drop_pick(host.pool(), frame, Place::Parked);
        }
        if self.places.count(Place::Refused) != 0 {
            self.park_refused(host.pool());
        }
        (
            if let Claims::Accepted(frame) = claims { Some(frame) } else { None },
            examined.count as u32,
        )
    }

    /// The victim that `pick` gave now has the page of `request`.
    #[inline(always)]
    pub fn reuse(&mut self, host: &mut impl Host, frame: usize, request: &Request) {
        host.pool().set_references(frame, 0);
        let (policy, mut frames) = self.view(host, Claims::Closed);
        policy.reuse(frame, request, &mut frames);
    }

    #[cold]
    pub fn drop_pick(&mut self, pool: &Pool, frame: usize, place: Place) {
        self.places.set(pool, frame, place);
        self.policy.iter_mut().for_each(|policy| policy.drop_pick(frame));
    }

    #[cold]
    fn park_refused(&mut self, pool: &Pool) {
        while let Some(frame) = self.places.oldest(Place::Refused) {
            self.move_to(pool, frame, Place::Parked);
        }
    }

    #[inline(never)]
    fn ask_policy(&mut self, host: &mut impl Host, demand: Demand) -> Choice {
        let claims = if demand.is_tentative { Claims::Tentative } else { Claims::Open };
        let (policy, mut frames) = self.view(host, claims);
        // Whatever it returns, the frame that it claimed is the victim.
        policy.evict(demand.incoming.copied(), &mut frames);
        let View { claims, examined, .. } = frames;
        self.examined += examined.count as u64;
        let (frame, place, choice) = match claims {
            Claims::Accepted(frame) => (Some(frame), Place::Taken, Choice::Victim(frame as u32)),
            Claims::GivenUp(frame) => (Some(frame), Place::Parked, Choice::Crowded),
            _ => (None, Place::Taken, Choice::None),
        };
        if let Some(frame) = frame {
            self.places.set(host.pool(), frame, place);
        }
        if self.places.count(Place::Refused) != 0 {
            self.park_refused(host.pool());
        }
        choice
    }

    /// Seizes an inactive page, or one that was read ahead in vain, or as the last choice any that was.
    #[inline(never)]
    pub fn choose_queued(
        &mut self,
        host: &impl Host,
        demand: Demand,
        is_last_choice: bool,
    ) -> Choice {
        for _ in 0..FEW {
            let spared = if is_last_choice { 0 } else { demand.spared.into() };
            let queue = if self.places.count(Place::Inactive) > spared {
                Place::Inactive
            } else if match is_last_choice {
                true => !demand.is_optional,
                false => self.read_ahead_must_yield(host, demand.ahead.into()),
            } {
                Place::ReadAhead
            } else {
                return Choice::None;
            };
            let Some(frame) = self.places.oldest(queue) else { return Choice::None };
            self.examined += 1;
            let (pool, is_chosen) = (host.pool(), demand.is_tentative || host.try_seize(frame));
            self.move_to(pool, frame, if is_chosen { Place::Taken } else { Place::Parked });
            let is_wasted = queue == Place::ReadAhead
                && pool.references(frame) == 0
                && !pool.flags(frame).contains(Flags::LOADING);
            match (is_chosen, is_wasted) {
                (true, true) => return Choice::WastedGuess(frame as u32),
                (true, false) => return Choice::Victim(frame as u32),
                (false, _) => {}
            }
        }
        Choice::Crowded
    }

    /// Whether the oldest page that was read ahead should go: because `arriving` more need its room,
    /// or because it is still unused after as many evictions as there are frames.
    fn read_ahead_must_yield(&mut self, host: &impl Host, arriving: usize) -> bool {
        let Some(oldest) = self.places.oldest(Place::ReadAhead) else { return false };
        let shift = age_shift(host.pool());
        let age = ((host.evictions() >> shift) as u8).wrapping_sub(*self.places.note(oldest));
        // A policy's own waiting room is a plain queue.
        let is_stale = usize::from(age) > self.places.capacity() >> shift
            && self.policy().waiting_room() == 0
            && !host.pool().flags(oldest).contains(Flags::LOADING);
        is_stale || self.places.count(Place::ReadAhead) + arriving > self.room_ahead()
    }

    /// Takes a clean, idle frame from the policy, whatever that thinks of it. The tries are spread
    /// evenly over the pool, and the dirty limit keeps a good part of that clean, so a few are enough.
    #[cold]
    pub fn seize_any_clean(&mut self, host: &impl Host) -> Option<usize> {
        let pool = host.pool();
        let frame = (0..PROBES).find_map(|probe| {
            self.probe = self.probe.wrapping_add((crate::page::GOLDEN_RATIO >> 32) as u32);
            self.examined += 1;
            let frame = ((u64::from(self.probe) * pool.len() as u64) >> 32) as usize;
            let is_fit = self.places.of(frame) == Place::Policy
                && !pool.flags(frame).intersects(Flags::UNWRITTEN)
                && (pool.references(frame) == 0 || probe >= PROBES / 2);
            (is_fit && host.try_seize(frame)).then_some(frame)
        })?;
        self.move_to(pool, frame, Place::Taken);
        Some(frame)
    }
}

/// Pages that were read ahead grow one tick older in 2 to this many evictions.
fn age_shift(pool: &Pool) -> u32 {
    (pool.len() | 1).ilog2().saturating_sub(AGE_BITS)
}
