//! What the caller of the tests supplies, and what it gets back.

use core::fmt;
use core::ptr::NonNull;

/// A program on the machine under test, and the memory that [`check`](super::check) may use. `S` is the `Space`.
///
/// An access that faults returns at once, and is not passed to any pager. Accesses should flush no
/// TLB that the kernel would not, or they hide a faulty shootdown. Making them on another CPU than
/// the caller's tests the shootdown there.
///
/// # Safety
///
/// The spaces are alive, and nothing else uses the addresses in them. The pages are initialised and
/// aligned, can be given to [`Mmu::map`](crate::pager::Mmu::map), and are used for nothing else. All that holds until `check`
/// returns, and for good if it finds a violation.
pub unsafe trait Fixture<S> {
    /// Whether [`Mmu::take_accessed`](crate::pager::Mmu::take_accessed) can tell that a page was used.
    const HAS_ACCESSED_BIT: bool = true;
    /// Whether a read-only mapping can be reported clean.
    const HAS_DIRTY_BIT: bool = true;
    /// Whether a page can be readable without being executable.
    const HAS_EXECUTE_BIT: bool = true;

    /// Two address spaces.
    fn spaces(&mut self) -> [S; 2];

    /// Two page-aligned addresses, unmapped in both spaces.
    fn addresses(&mut self) -> [usize; 2];

    /// Two pages, as the kernel sees them.
    fn pages(&mut self) -> [NonNull<u8>; 2];

    /// Loads a byte. `None` is a fault.
    fn load(&mut self, space: S, address: usize) -> Option<u8>;

    /// Stores a byte. `None` is a fault.
    fn store(&mut self, space: S, address: usize, byte: u8) -> Option<()>;

    /// Puts code that yields `result` at the start of `page`, and leaves instruction caches alone.
    fn write_code(&mut self, page: &mut [u8], result: u8);

    /// Runs such code, and returns its result. `None` is a fault.
    fn execute(&mut self, space: S, address: usize) -> Option<u8>;
}

/// What [`check`](super::check) learnt about a machine that passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// An access faults while the accessed bit is clear, where other hardware would set the bit.
    pub faults_to_set_bits: bool,
}

/// A rule that an [`Mmu`](crate::pager::Mmu) broke. It prints as that rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Violation(pub(super) &'static str);

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl core::error::Error for Violation {}
