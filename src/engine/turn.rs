//! What an operation is given for one turn of the lock: all the parts, and what needs no lock.

use super::parts::{
    Anonymous, Changes, Clock, Host, Limits, MappingHooks, Objects, Place, Places, Pressure,
    Record, Residency, Revoke, Stock, Stocks, Streams, Sweeps, Tags, Transfers, Usage, Waits,
};
use super::port::{PortLink, may_have_queue};
use super::stats::Stats;
use crate::atomics::{AtomicU8, Padded, Relaxed};
use crate::frame::{Flags, Pool};
use crate::platform::Platform;
use crate::policy::{Policy, Tracking};
use crate::{Error, Hints, PageId, Request};

/// A tick of the clock that ages changes is a power of two, such that the age is at least 2 to this of them.
const AGE_BITS: u32 = 4;

/// The types that an engine is made of, so that each function names one parameter.
pub(crate) trait Config {
    type Policy: Policy;
    type Platform: Platform;
    type Mappings: MappingHooks;
}

impl<P: Policy, L: Platform, M: MappingHooks> Config for (P, L, M) {
    type Policy = P;
    type Platform = L;
    type Mappings = M;
}

/// The choices that do not affect memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub seed: Option<u64>,
    pub dirty_age: Option<u64>,
    /// The most pages to read beside the one requested.
    pub read_ahead: u8,
    /// Percentages of the capacity.
    pub dirty_low: u8,
    pub dirty_high: u8,
    pub dirty_limit: u8,
}

/// The pages in a disk's largest transfer, as the device last gave it. It is never loom's, and is
/// `Relaxed`: any recent value will do.
pub(crate) type MaxTransfer = core::sync::atomic::AtomicU32;

bitflags::bitflags! {
    /// What a caller is asked to do once it has its page, even after a hit.
    #[derive(Clone, Copy)]
    pub(super) struct Errands: u8 {
        /// The policy has each request followed by a read of the next page.
        const PREFETCH = 1 << 0;
        /// A stream wants more pages queued ahead of it.
        const QUEUE_AHEAD = 1 << 1;
    }
}

/// All that needs no lock. Hits read it, so it is seldom written.
#[repr(C)]
pub(crate) struct Shared<'m, C: Config> {
    pub pool: Pool<'m>,
    /// The [`Pressure`] at the end of the last turn.
    pub(super) pressure: AtomicU8,
    /// The `Errands`. It is never loom's, and is `Relaxed`: one that is seen late is done late.
    pub(super) errands: core::sync::atomic::AtomicU8,
    pub settings: Settings,
    pub platform: C::Platform,
    pub mappings: C::Mappings,
    pub(super) stocks: &'m [Padded<Stock>],
    /// Whether some CPU may be using its stock. It is never loom's, and is `Relaxed`: it is advice.
    pub(super) is_contended: core::sync::atomic::AtomicBool,
    pub(super) port: PortLink,
    /// Whether it is a pager's, with room for private pages.
    pub has_anonymous: bool,
    /// The pages of swap, and its disk, as the device last gave them. They are as a `MaxTransfer` is.
    pub swap: (core::sync::atomic::AtomicU32, core::sync::atomic::AtomicU8),
    /// One for each disk. The last disk stands for all objects that are on none of the layout's.
    pub max_transfers: &'m [MaxTransfer],
}

impl<C: Config> Shared<'_, C> {
    #[inline]
    pub fn disks(&self) -> u8 {
        self.max_transfers.len() as u8
    }

    pub(super) fn largest_transfer(&self, disk: u8) -> usize {
        self.max_transfers[usize::from(disk)].load(Relaxed).max(1) as usize
    }

    pub(super) fn swap_size(&self) -> u32 {
        self.swap.0.load(Relaxed)
    }

    pub fn swap_disk(&self) -> u8 {
        self.swap.1.load(Relaxed)
    }

    /// A request for a page of an object of `size` bytes, and how many pages come after that. Its hints
    /// forbid guessing if the settings do, or if the object's end is unknown.
    #[inline]
    pub fn fit<E>(
        &self,
        pool: &Pool,
        mut request: Request,
        size: u64,
    ) -> Result<(Request, u64), Error<E>> {
        let pages_after =
            pool.pages_after(request.page, size).ok_or(Error::OutOfRange(request.page))?;
        if self.settings.read_ahead == 0 || size == u64::MAX {
            request.hints = (request.hints - Hints::SEQUENTIAL) | Hints::RANDOM;
        }
        Ok((request, pages_after))
    }

    #[inline]
    pub fn has_errands(&self) -> bool {
        self.errands.load(Relaxed) != 0
    }

    /// The prefetch that does the errands of a caller who has `page`. One for that page itself reads
    /// nothing, but queues what its stream wants.
    pub fn errand(&self, page: PageId, hints: Hints) -> Option<Request> {
        let errands = Errands::from_bits_retain(self.errands.load(Relaxed));
        if errands.contains(Errands::QUEUE_AHEAD) && may_have_queue() {
            return Some(Request::new(page).hints(hints & (Hints::NESTED | Hints::RANDOM)));
        }
        let next = page.after(1).filter(|&next| self.pool.table.find(next).is_none())?;
        errands.contains(Errands::PREFETCH).then(|| Request::prefetch(next, hints))
    }

    /// The caller holds the lock. Hits read this cache line, so it is written only to change it.
    pub(super) fn set_errand(&self, errand: Errands, is_due: bool) {
        let before = self.errands.load(Relaxed);
        let after = if is_due { before | errand.bits() } else { before & !errand.bits() };
        if after != before {
            self.errands.store(after, Relaxed);
        }
    }

    #[inline]
    pub fn has_queue(&self) -> bool {
        self.port.get().is_some()
    }

    /// Lets a queue without interrupts complete what has ended. `true` means that it is such a one.
    #[inline]
    pub fn poll_queue(&self) -> bool {
        self.port.get().is_some_and(|port| port.queue.poll())
    }

    /// `Relaxed`: a writer that sees it late only makes a limit a little softer.
    #[inline]
    pub(super) fn pressure(&self) -> Pressure {
        Pressure::from_bits_retain(self.pressure.load(Relaxed))
    }

    #[inline]
    pub fn writers_pay(&self) -> bool {
        self.pressure().intersects(Pressure::WRITERS_PAY)
    }

    /// The time and the greatest age, if changes grow old.
    pub(super) fn clock(&self) -> Option<Clock> {
        let (age, now) = (self.settings.dirty_age?.max(1), self.platform.now()?);
        let shift = age.ilog2().saturating_sub(AGE_BITS);
        Some(Clock { now: now >> shift, age: age >> shift })
    }
}

pub(super) type Spaces<'m, C> = <<C as Config>::Mappings as MappingHooks>::Table<'m>;

type AnonymousOf<'m, C> = Anonymous<'m, <<C as Config>::Mappings as MappingHooks>::Space>;

/// All that the lock guards.
pub(crate) struct State<'m, C: Config> {
    pub stats: Stats,
    pub residency: Residency<'m, C::Policy>,
    pub(super) objects: Objects<'m>,
    pub(super) changes: Changes<'m>,
    pub(super) transfers: Transfers<'m>,
    pub(super) waits: Waits<'m>,
    pub(super) streams: Streams<'m>,
    pub(super) sweeps: Sweeps<'m>,
    pub(super) stocks: Stocks,
    pub(super) limits: Limits,
    pub(super) tags: Option<&'static mut Tags<Record>>,
    pub spaces: Spaces<'m, C>,
}

pub(crate) struct Turn<'t, 'm, C: Config> {
    pub pool: &'t Pool<'m>,
    pub shared: &'t Shared<'m, C>,
    pub state: &'t mut State<'m, C>,
}

impl<'m, C: Config> Turn<'_, 'm, C> {
    /// A copy to pass to a rare path, so that the original can stay in registers.
    #[inline]
    pub(super) fn reborrow(&mut self) -> Turn<'_, 'm, C> {
        Turn { pool: self.pool, shared: self.shared, state: self.state }
    }

    #[inline]
    pub fn places(&self) -> &Places<'m> {
        self.state.residency.places()
    }

    #[inline]
    pub(super) fn anonymous(&self) -> Option<&AnonymousOf<'m, C>> {
        C::Mappings::anonymous(&self.state.spaces)
    }

    #[inline]
    pub(super) fn anonymous_mut(&mut self) -> Option<&mut AnonymousOf<'m, C>> {
        C::Mappings::anonymous_mut(&mut self.state.spaces)
    }

    #[inline]
    pub fn is_anonymous(&self, frame: usize) -> bool {
        C::Mappings::CAN_MAP && self.pool.flags(frame).contains(Flags::ANONYMOUS)
    }

    /// The records of queued transfers, if the device has a queue.
    #[inline]
    pub(super) fn tags(&self) -> Option<&Tags<Record>> {
        self.state.tags.as_deref().filter(|_| may_have_queue())
    }

    #[inline]
    pub fn move_to(&mut self, frame: usize, place: Place) {
        self.state.residency.move_to(self.pool, frame, place);
    }

    #[inline]
    pub fn is_mapped(&self, frame: usize) -> bool {
        C::Mappings::is_mapped(&self.state.spaces, frame)
    }

    #[inline]
    pub fn is_unsettled(&self, frame: usize) -> bool {
        C::Mappings::is_unsettled(&self.state.spaces, frame)
    }

    /// Whether this turn has made TLB entries stale, so that the next will find their frames settled.
    pub(super) fn has_pending_shootdown(&self) -> bool {
        C::Mappings::has_pending(&self.state.spaces)
    }

    /// The residency, and what its policy may use of the rest.
    #[inline]
    pub fn residency(&mut self) -> (&mut Residency<'m, C::Policy>, PolicyHost<'_, 'm, C>) {
        let State { residency, spaces, stats, .. } = self.state;
        (residency, PolicyHost { pool: self.pool, shared: self.shared, spaces, stats, hits: None })
    }

    /// Starts to take a frame's mappings away. `false` means: try again after the shootdown.
    pub fn revoke(&mut self, frame: usize, what: Revoke) -> bool {
        self.residency().1.revoke(frame, what)
    }
}

pub(crate) struct PolicyHost<'t, 'm, C: Config> {
    pool: &'t Pool<'m>,
    shared: &'t Shared<'m, C>,
    spaces: &'t mut Spaces<'m, C>,
    stats: &'t mut Stats,
    /// The hits that took no lock, once they have been added up.
    hits: Option<u64>,
}

impl<C: Config> PolicyHost<'_, '_, C> {
    #[inline]
    fn revoke(&mut self, frame: usize, what: Revoke) -> bool {
        let usage = self.shared.mappings.revoke(self.spaces, frame, what);
        usage.inspect(|&usage| keep_usage(self.pool(), frame, usage)).is_some()
    }
}

/// Keeps the bits of page table entries that are gone.
pub(crate) fn keep_usage(pool: &Pool, frame: usize, usage: Usage) {
    if usage.dirty && pool.flags(frame).contains(Flags::MAPPED_WRITABLE) {
        pool.word(frame).insert(Flags::DIRTY);
    }
    if usage.accessed && matches!(pool.tracking, Tracking::Counted { .. }) {
        pool.reference(frame, 0);
    }
}

impl<C: Config> Host for PolicyHost<'_, '_, C> {
    #[inline]
    fn pool(&self) -> &Pool<'_> {
        self.pool
    }

    #[inline]
    fn collect_references(&mut self, frame: usize) {
        let pool = self.pool;
        let reads_bits = C::Mappings::CAN_MAP && pool.tracking != Tracking::SoftFaults;
        if reads_bits
            && frame < pool.len()
            && self.shared.mappings.take_accessed(self.spaces, frame)
        {
            pool.reference(frame, 0);
        }
    }

    fn unmap(&mut self, frame: usize) {
        if C::Mappings::is_mapped(self.spaces, frame) {
            self.revoke(frame, Revoke::Everything);
        }
    }

    #[inline]
    fn is_unsettled(&self, frame: usize) -> bool {
        C::Mappings::is_unsettled(self.spaces, frame)
    }

    fn evictions(&self) -> u64 {
        self.stats.evictions
    }

    #[inline]
    fn time(&mut self, owner: u16) -> u64 {
        self.shared.platform.virtual_time(owner).unwrap_or_else(|| {
            let hits = *self.hits.get_or_insert_with(|| self.pool.hits());
            hits + self.stats.hits + self.stats.misses
        })
    }

    fn report_overcommit(&mut self) {
        self.stats.overcommits += 1;
    }
}
