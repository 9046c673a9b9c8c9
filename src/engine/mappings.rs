//! What the engine needs to know of page tables. The pager supplies it.

use core::mem::MaybeUninit;

use super::claim::Kind;
use super::place::Place;
use super::{Call, Claim, Config, Engine, Layout, Step, Turn};
use crate::frame::Flags;
use crate::page::Span;
use crate::policy::Tracking;
use crate::{Arena, ConfigError, Footprint, ObjectId, PageId};

/// How much of a page's mappings to take away.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Revoke {
    Writing,
    Everything,
}

/// What the hardware noted in page table entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// The page was read or written.
    pub accessed: bool,
    /// The page was written.
    pub dirty: bool,
}

/// Whether a cache's pages can be mapped: [`Mapped`](crate::pager::Mapped) under a pager, and else
/// [`Unmapped`]. Only this crate can implement it. Code that is generic over it serves both:
///
/// ```
/// use pageclock::pager::{Mappings, Mmu, Pager};
/// use pageclock::{PageCache, device::Device, platform::Platform, policy::Policy};
///
/// fn unmount(cache: &PageCache<impl Device, impl Policy, impl Platform, impl Mappings>) -> bool {
///     cache.sync_all().is_ok()
/// }
///
/// fn shut_down<D: Device>(cache: &PageCache<D>, pager: &Pager<D, impl Mmu>) -> bool {
///     unmount(cache) & unmount(pager)
/// }
/// ```
pub trait Mappings: MappingHooks {}

impl<M: MappingHooks> Mappings for M {}

/// The private side of [`Mappings`].
///
/// A frame is *unsettled* from a revocation until its shootdown is over. It may then still be in a
/// TLB, so it is neither reused (rule 2) nor mapped again.
pub trait MappingHooks {
    /// The records of address spaces, which live under the cache's lock.
    type Table<'m>;
    /// The TLB entries that one turn of the lock made stale, and the frames that wait on them.
    type Shootdown<'m>: Default;

    const CAN_MAP: bool = false;
    const PER_FRAME: Footprint = Footprint::ZERO;
    const PER_MAPPING: Footprint = Footprint::ZERO;
    const PER_CPU: Footprint = Footprint::ZERO;
    const PER_PRIVATE_PAGE: Footprint = Footprint::ZERO;
    const PER_LOCKED_PAGE: Footprint = Footprint::ZERO;

    fn table_in<'s, 'm>(
        slot: &'s mut MaybeUninit<Self::Table<'m>>,
        layout: &Layout,
        seed: u32,
        arena: &mut Arena<'m>,
    ) -> Result<&'s mut Self::Table<'m>, ConfigError>;

    /// Whether the last object of all is a swap space.
    #[inline]
    fn has_swap(_: &Self::Table<'_>) -> bool {
        false
    }

    #[inline]
    fn is_mapped(_: &Self::Table<'_>, _frame: usize) -> bool {
        false
    }

    #[inline]
    fn is_unsettled(_: &Self::Table<'_>, _frame: usize) -> bool {
        false
    }

    /// Whether no program can write the frame, through a page table or a TLB.
    #[inline]
    fn is_protected(_: &Self::Table<'_>, _frame: usize) -> bool {
        true
    }

    /// Whether the object ended inside the frame's page when that was last mapped for writing.
    #[inline]
    fn has_tail(_: &Self::Table<'_>, _frame: usize) -> bool {
        false
    }

    /// Clears the accessed bits of the frame's mappings, and says whether any was set.
    #[inline]
    fn take_accessed<'m>(
        &self,
        _: &Self::Table<'m>,
        _frame: usize,
        _: &mut Self::Shootdown<'m>,
    ) -> bool {
        false
    }

    /// `None` means that the shootdown is full, and nothing was done.
    #[inline]
    fn revoke<'m>(
        &self,
        _: &mut Self::Table<'m>,
        _frame: usize,
        _: Revoke,
        _: &mut Self::Shootdown<'m>,
    ) -> Option<Usage> {
        Some(Usage::default())
    }

    /// Flushes the stale entries from every TLB. It is called without the lock.
    #[inline]
    fn shoot_down(&self, _: &mut Self::Shootdown<'_>) {}

    #[inline]
    fn holds_frames(_: &Self::Shootdown<'_>) -> bool {
        false
    }

    /// Lets go of one frame after `shoot_down`.
    #[inline]
    fn settle_one(_: &mut Self::Table<'_>, _: &mut Self::Shootdown<'_>) -> Option<usize> {
        None
    }
}

/// A cache whose pages are never mapped. It costs nothing.
#[derive(Debug)]
pub struct Unmapped;

impl MappingHooks for Unmapped {
    type Table<'m> = ();
    type Shootdown<'m> = ();

    fn table_in<'s, 'm>(
        slot: &'s mut MaybeUninit<Self::Table<'m>>,
        _: &Layout,
        _seed: u32,
        _: &mut Arena<'m>,
    ) -> Result<&'s mut Self::Table<'m>, ConfigError> {
        Ok(slot.write(()))
    }
}

impl<C: Config> Engine<'_, C> {
    /// All the pages that are meant to outlast the cache.
    pub fn durable_pages(&self) -> Span {
        let has_swap =
            C::Mappings::CAN_MAP && self.locked(|turn| C::Mappings::has_swap(&turn.state.spaces));
        let last = ObjectId(u64::MAX - u64::from(has_swap));
        Span { last: last.all_pages().last, ..Span::ALL }
    }
}

impl<C: Config> Call<'_, '_, C> {
    /// Takes `Step::Trim`: zeroes the run's one page from its object's end on, and lets guards in.
    pub fn trim(&mut self, size_of: impl FnOnce(ObjectId) -> u64) {
        let frame = self.engine.frame(self.run.first_frame());
        if let Some(tail) = self.engine.tail_of(frame.page(), size_of(frame.page().object)) {
            // SAFETY: `MAPPED_WRITABLE` keeps guards out, and our `WRITING` writers and write faults.
            unsafe { frame.zero(tail..self.engine.page_size) };
        }
        frame.state.end_mapped_writes();
    }
}

impl<'c, 'm, C: Config> Turn<'_, 'c, 'm, C> {
    #[inline]
    pub fn is_mapped(&self, frame: usize) -> bool {
        C::Mappings::is_mapped(&self.state.spaces, frame)
    }

    #[inline]
    pub fn is_unsettled(&self, frame: usize) -> bool {
        C::Mappings::is_unsettled(&self.state.spaces, frame)
    }

    /// Whether hardware has seen an access to the frame since the last call.
    #[inline]
    pub fn take_accessed(&mut self, frame: usize) -> bool {
        self.engine.mappings.take_accessed(&self.state.spaces, frame, self.shootdown)
    }

    /// Starts to take a frame's mappings away. `false` means: try again after the shootdown.
    pub fn revoke(&mut self, frame: usize, what: Revoke) -> bool {
        let spaces = &mut self.state.spaces;
        let usage = self.engine.mappings.revoke(spaces, frame, what, self.shootdown);
        usage.inspect(|&usage| self.note_usage(frame, usage)).is_some()
    }

    /// Keeps the bits of page table entries that are gone.
    pub fn note_usage(&mut self, frame: usize, usage: Usage) {
        if usage.dirty && self.flags(frame).contains(Flags::MAPPED_WRITABLE) {
            self.word(frame).insert(Flags::DIRTY);
        }
        if usage.accessed && matches!(self.engine.tracking, Tracking::Counted { .. }) {
            self.engine.reference(frame, 0);
        }
    }

    /// Lets a program write a frame that the caller holds exclusively.
    pub fn begin_mapped_writes(&mut self, frame: usize) {
        self.word(frame).insert(Flags::MAPPED_WRITABLE);
        self.file_dirty(frame);
    }

    /// The next step towards letting guards and the device have a frame that is `MAPPED_WRITABLE`.
    ///
    /// What programs stored past the object's end must be zeroed first. Only the device knows where
    /// that is by now, and it cannot be asked under the lock.
    pub(super) fn end_mapped_writes(&mut self, frame: usize, call: &mut Call<'c, 'm, C>) -> Step {
        let spaces = &self.state.spaces;
        if !C::Mappings::has_tail(spaces, frame) || !C::Mappings::is_protected(spaces, frame) {
            self.revoke(frame, Revoke::Writing);
            Step::Again
        } else if self.word(frame).try_take(Flags::WRITING, |_| true).is_ok() {
            self.begin_run(frame, call);
            Step::Trim
        } else {
            Step::Pause
        }
    }

    /// Claims a cached page to map it for reading, if that takes no wait. It is no use of the page.
    pub fn try_claim_to_map(&mut self, page: PageId) -> Option<Claim<'c, 'm, C>> {
        let frame = self.engine.table.find(page)?;
        self.word(frame).try_add_reader(Flags::EXCLUSIVE)?;
        Some(Claim::new(self.engine, frame, Kind::Shared))
    }

    /// Adds a pin that the pager keeps count of.
    pub fn pin(&mut self, frame: usize) {
        self.engine.pins[frame].add_plain();
        self.park_pinned(frame);
    }

    pub fn unpin(&mut self, frame: usize) {
        self.engine.pins[frame].remove_plain();
    }

    /// Lets go of the frames whose mappings the last turn revoked.
    #[inline]
    pub(super) fn settle_shootdown(&mut self) {
        if C::Mappings::holds_frames(self.shootdown) {
            self.settle_frames();
        }
    }

    #[inline(never)]
    fn settle_frames(&mut self) {
        // Settling can admit a page, and the policy may then unmap another, which must join a new batch.
        let mut flushed = core::mem::take(self.shootdown);
        while let Some(frame) = C::Mappings::settle_one(&mut self.state.spaces, &mut flushed) {
            let (flags, spaces) = (self.flags(frame), &self.state.spaces);
            let needs_trim = flags.contains(Flags::DIRTY) && C::Mappings::has_tail(spaces, frame);
            if flags.contains(Flags::MAPPED_WRITABLE)
                && C::Mappings::is_protected(spaces, frame)
                && !needs_trim
            {
                if !flags.contains(Flags::DIRTY) {
                    self.forget_changes(frame);
                }
                self.word(frame).end_mapped_writes();
            }
            if flags.contains(Flags::HASHED) {
                self.end_cleaning(frame);
            } else if self.place(frame) == Place::Parked && self.try_seize(frame) {
                self.free(frame);
            }
        }
    }
}
