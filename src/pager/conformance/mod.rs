//! The tests that the ready-made [`Mmu`]s pass, for yours. They need no allocator, so they can run in
//! a kernel, on real page tables.
//!
//! Implement [`Fixture`], which touches memory as a program would, and call [`check`]. It makes one
//! call at a time, so it cannot tell whether your changes to an entry are atomic.
//! `tests/riscv/paging/src/fixture.rs`, in the repository, is a fixture to copy.
//!
//! ```
//! use pageclock::pager::{Mmu, conformance};
//!
//! fn check<U: Mmu>(mmu: &U, fixture: &mut impl conformance::Fixture<U::Space>) {
//!     if let Err(rule) = conformance::check(mmu, fixture) {
//!         panic!("{rule}"); // such as: `take_accessed` must keep the dirty bit
//!     }
//! }
//! ```

mod bench;
mod fixture;
mod rules;

pub use fixture::{Fixture, Report, Violation};

use super::Mmu;
use bench::Bench;

/// Holds `mmu` to the contract of [`Mmu`]: rights, mapping again, the accessed and dirty bits,
/// shootdowns, instruction caches, and spaces. It returns the first rule that is broken, and
/// otherwise leaves nothing mapped.
pub fn check<U: Mmu>(mmu: &U, fixture: &mut impl Fixture<U::Space>) -> Result<Report, Violation> {
    Bench::new(mmu, fixture).check_all()
}
