use core::any::Any;
use core::fmt;
use core::ptr::NonNull;

pub use crate::address_map::Mapping;
pub use crate::engine::Usage;

bitflags::bitflags! {
    /// What a program may do through a mapping, or what it tried to do when it faulted.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Rights: u8 {
        /// Load from it.
        const READ = 1 << 0;
        /// Store to it. A mapping that allows this allows loads too.
        const WRITE = 1 << 1;
        /// Fetch instructions from it.
        const EXECUTE = 1 << 2;
    }
}

impl Rights {
    /// No hardware has pages that can be written and not read.
    pub(super) fn with_implied(self) -> Self {
        if self.contains(Self::WRITE) { self | Self::READ } else { self }
    }

    pub(super) fn or_read(self) -> Self {
        if self.is_empty() { Self::READ } else { self }
    }
}

/// The page tables and TLBs of a machine.
///
/// All but [`shoot_down`](Self::shoot_down) and [`sync_instructions`](Self::sync_instructions) are
/// called under the cache's lock, so they must not wait or call the cache. None of them need flush
/// a TLB.
///
/// Where several address spaces share a page table, its addresses belong to one `Space`. Name that
/// one in every call to the pager, whichever space faults, and have `shoot_down` flush them in all.
///
/// # Safety
///
/// The cache trusts this trait when it reuses a frame. So once `unmap` or `protect` has been
/// followed by `shoot_down`, no CPU may access, or write, through that mapping, and what it wrote
/// before must be visible to the caller. A mapping through which anything was written must be
/// reported dirty.
///
/// `map` allows writes only if it is asked to, and changes no mapping if it fails or panics. Two
/// `Space`s are equal exactly if they name one address space.
pub unsafe trait Mmu {
    /// Names an address space: the address of its root table, say.
    type Space: Copy + Eq + 'static;
    /// Why a page could not be mapped: no memory for a table, say.
    type Error;

    /// The size of a page.
    const PAGE_SIZE: usize;

    /// Maps `page` at `at`, or lets the same page, already mapped there, be written as well.
    ///
    /// Faults race, so the mapping may be there already. It must then lose no right and no bit.
    /// Where hardware faults rather than set the bits itself, this sets the accessed bit, and for a
    /// writable mapping the dirty bit.
    ///
    /// # Safety
    ///
    /// The space is alive, nothing else uses the address, and `page` stays valid until it has been
    /// unmapped and shot down.
    unsafe fn map(
        &self,
        at: Mapping<Self::Space>,
        page: NonNull<u8>,
        is_writable: bool,
    ) -> Result<(), Self::Error>;

    /// [`map`](Self::map), with these rights added to any that the mapping has. They are never
    /// empty, and have `READ` if they have `WRITE`. Hardware may allow loads regardless.
    ///
    /// The default heeds only `WRITE`, which is right if all that can be read can be executed.
    ///
    /// # Safety
    ///
    /// As for `map`.
    unsafe fn map_with(
        &self,
        at: Mapping<Self::Space>,
        page: NonNull<u8>,
        rights: Rights,
    ) -> Result<(), Self::Error> {
        // SAFETY: the caller's promise is the same.
        unsafe { self.map(at, page, rights.contains(Rights::WRITE)) }
    }

    /// Makes every CPU's instruction fetches see the bytes that are now in `page`, which is about
    /// to be mapped for execution. It may spin for other CPUs, but must not sleep.
    fn sync_instructions(&self, page: NonNull<u8>) {
        let _ = page;
    }

    /// Removes a mapping, and returns its bits, in one atomic step.
    ///
    /// # Safety
    ///
    /// `at` was mapped by [`map`](Self::map), and its space is alive.
    unsafe fn unmap(&self, at: Mapping<Self::Space>) -> Usage;

    /// Makes a mapping read-only and clean, and says whether it was dirty, in one atomic step.
    /// Hardware without a dirty bit answers `true`.
    ///
    /// # Safety
    ///
    /// As for [`unmap`](Self::unmap).
    unsafe fn protect(&self, at: Mapping<Self::Space>) -> bool;

    /// Clears a mapping's accessed bit, and says whether it was set, without losing a dirty bit that
    /// hardware sets meanwhile.
    ///
    /// # Safety
    ///
    /// As for [`unmap`](Self::unmap).
    unsafe fn take_accessed(&self, at: Mapping<Self::Space>) -> bool;

    /// Flushes stale entries from every TLB, and returns when they are gone. It may spin for other
    /// CPUs, but must not sleep. A space that it names may have been destroyed since.
    fn shoot_down(&self, stale: &Shootdown<Self::Space>);

    /// A number that is the same for equal spaces, and seldom for others. A fault takes a step for
    /// each other space with the same number. The default gives an unsigned integer's value, and 0 for
    /// any other type, so implement it if `Space` is a pointer or a struct.
    fn hash_space(space: Self::Space) -> u64 {
        let space: &dyn Any = &space;
        let small = space.downcast_ref::<u8>().map(|&number| number.into());
        let small = small.or(space.downcast_ref::<u16>().map(|&number| number.into()));
        let small = small.or(space.downcast_ref::<u32>().map(|&number| number.into()));
        let word = small.or(space.downcast_ref::<usize>().map(|&number| number as u64));
        word.or(space.downcast_ref::<u64>().copied()).unwrap_or(0)
    }
}

/// A batch of stale TLB entries.
pub struct Shootdown<S> {
    /// Valid while this is lent, which is the only way in which anyone else sees it.
    entries: Option<NonNull<[Mapping<S>]>>,
    revokes_access: bool,
}

// SAFETY: it is only ever lent, and stands for a shared slice.
unsafe impl<S: Send> Send for Shootdown<S> {}
// SAFETY: as above.
unsafe impl<S: Sync> Sync for Shootdown<S> {}

impl<S> Shootdown<S> {
    pub(super) fn run(
        mmu: &impl Mmu<Space = S>,
        entries: Option<&[Mapping<S>]>,
        revokes_access: bool,
    ) {
        mmu.shoot_down(&Self { entries: entries.map(NonNull::from), revokes_access });
    }

    /// The entries, or `None` if every user-space entry must be flushed. That happens when there
    /// are very many, or more CPUs are shooting down at once than the layout has.
    pub fn entries(&self) -> Option<&[Mapping<S>]> {
        // SAFETY: `run` borrows the slice for longer than `self` lives.
        self.entries.map(|entries| unsafe { entries.as_ref() })
    }

    /// Whether safety depends on the flush. If not, only accessed bits were cleared, and a TLB that
    /// is left alone merely hides the next reference from the policy.
    pub fn revokes_access(&self) -> bool {
        self.revokes_access
    }
}

impl<S: fmt::Debug> fmt::Debug for Shootdown<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shootdown")
            .field("entries", &self.entries())
            .field("revokes_access", &self.revokes_access)
            .finish()
    }
}
