//! What can go wrong.

use core::fmt;

use crate::{ObjectId, PageId};

/// Why an operation on the cache failed. `E` is the device's error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error<E> {
    /// The device could not read this page. Nothing was cached, and a retry may succeed.
    Read(PageId, E),
    /// The device could not write this page. It is still dirty, and a retry may succeed.
    Write(PageId, E),
    /// The device could not flush. The cached pages that it had not flushed are dirty again.
    Flush(E),
    /// From `sync`: a write of this page, or a flush, failed for another caller since the last
    /// `sync`. No bytes were lost, and the next `sync` may succeed.
    Earlier(Option<PageId>),
    /// From `sync`: a flush failed after some pages had been written and evicted, so their changes
    /// may be gone. Every `sync` of the object fails until `discard(object, first..=last)`. If
    /// they were changed under [`Hints::NESTED`](crate::Hints::NESTED), so does every `sync` on that disk.
    ///
    /// The cache keeps only the span. The pages between may be sound, but that call drops their
    /// unsynced changes too, so keep writers out of the span from this error until the discard.
    /// Discard all of it in one call, and then rewrite it.
    Lost {
        /// Whose pages they are.
        object: ObjectId,
        /// The lowest index among them.
        first: u64,
        /// The highest.
        last: u64,
    },
    /// This page lies past the end of its object.
    OutOfRange(PageId),
    /// The device does not allow writes to this object.
    ReadOnly(ObjectId),
    /// The request has [`Hints::NO_WAIT`](crate::Hints::NO_WAIT), and would have had to wait. Or it
    /// has [`Hints::NESTED`](crate::Hints::NESTED), and no frame can be freed without calling the
    /// device again. Or [`take_frame`](crate::PageCache::take_frame) found none to take.
    Busy,
    /// From `sync` or `write_back`: this page was not written, because a pin
    /// [holds it back](crate::WriteGuard::hold_back). The other pages were.
    HeldBack(PageId),
    /// Private pages, and those of objects [in memory](crate::device::Device::is_in_memory), have taken all
    /// that they may of the frames and swap.
    NoRoom,
}

impl<E: fmt::Display> fmt::Display for Error<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Read(page, cause) => write!(f, "cannot read {page}: {cause}"),
            Self::Write(page, cause) => {
                write!(f, "cannot write {page}, which stays dirty: {cause}")
            }
            Self::Flush(cause) => write!(f, "cannot flush the device: {cause}"),
            Self::Earlier(Some(page)) => {
                write!(f, "an earlier write of {page} failed; nothing is lost, so sync again")
            }
            Self::Earlier(None) => write!(f, "another flush failed meanwhile; sync again"),
            Self::Lost { object, first, last } => write!(
                f,
                "a failed flush may have lost pages {first} to {last} of {object}; discard and rewrite them"
            ),
            Self::OutOfRange(page) => write!(f, "{page} is past the object's end"),
            Self::ReadOnly(object) => write!(f, "{object} is read-only"),
            Self::Busy => write!(f, "the page, or every frame, is in use; try again"),
            Self::HeldBack(page) => write!(f, "{page} is held back; drop its pin, and sync again"),
            Self::NoRoom => write!(f, "memory and swap are full; free some pages, or add swap"),
        }
    }
}

impl<E: fmt::Debug + fmt::Display> core::error::Error for Error<E> {}

/// Why a cache or a policy could not be built.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConfigError {
    /// The memory is too small.
    #[non_exhaustive]
    Memory {
        /// Bytes that would have been enough for the step that failed.
        needed: usize,
        /// Bytes that there were.
        given: usize,
    },
    /// A setting is out of range.
    #[non_exhaustive]
    Range {
        /// The setting.
        name: &'static str,
        /// The values that it takes, in words.
        range: &'static str,
    },
}

impl ConfigError {
    pub(crate) const FRAMES: Self = Self::range("frames", "from 1 to 268435456");

    /// Says that the setting `name` must be `range`, such as "from 1 to 8".
    pub const fn range(name: &'static str, range: &'static str) -> Self {
        Self::Range { name, range }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Memory { needed, given } => {
                write!(f, "{needed} bytes of memory are needed, but there are {given}")
            }
            Self::Range { name, range } => write!(f, "`{name}` must be {range}"),
        }
    }
}

impl core::error::Error for ConfigError {}
