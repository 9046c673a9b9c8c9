//! The constants that several parts and operations share.

use crate::atomics::IS_MODELLED;

/// Whether code and stack are dearer than time. Runs are then short, there are no stocks, and the usual
/// miss has no copy of the code to itself.
pub(crate) const IS_COMPACT: bool = usize::BITS < 64 || cfg!(feature = "compact");

/// The most pages in one transfer. The lists of them live on the stack.
pub(crate) const MAX_RUN: usize = if IS_COMPACT { 16 } else { 32 };

/// The frames that one turn of the lock visits, when an operation has many to visit.
pub(crate) const STRIDE: usize = 64;

/// A wait that is only a courtesy, or may be in vain, ends after this many pauses.
pub(crate) const PATIENCE: u32 = if IS_MODELLED { 2 } else { 256 };
