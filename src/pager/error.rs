//! Why a fault, a fork or a lock can fail.

use core::fmt;

use crate::Error;

/// Why a fault could not be served. `E` is the device's error, and `X` the MMU's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FaultError<E, X> {
    /// The page could not be had. It is [`Error::OutOfRange`] past the object's end. Unix sends
    /// `SIGBUS`.
    Cache(Error<E>),
    /// The page could not be mapped.
    Mmu(X),
    /// The region lacks the address, or the right. Unix sends `SIGSEGV`.
    Forbidden,
    /// The region does not start on a page boundary.
    Misaligned,
    /// As [`NoRoom`].
    NoRoom,
}

/// There is no room for another private or locked page, in the [`Layout`](crate::Layout), the swap
/// space or the frames. Unix says `ENOMEM`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NoRoom;

impl<E: fmt::Display, X: fmt::Display> fmt::Display for FaultError<E, X> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cache(error) => error.fmt(f),
            Self::Mmu(error) => write!(f, "cannot map the page: {error}"),
            Self::Forbidden => f.write_str("the region does not allow this access"),
            Self::Misaligned => f.write_str("the region must start on a page boundary"),
            Self::NoRoom => NoRoom.fmt(f),
        }
    }
}

impl fmt::Display for NoRoom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("too many private or locked pages; free some, or enlarge the layout and swap")
    }
}

impl<E, X> core::error::Error for FaultError<E, X> where Self: fmt::Debug + fmt::Display {}

impl core::error::Error for NoRoom {}

impl<E, X> From<NoRoom> for FaultError<E, X> {
    fn from(NoRoom: NoRoom) -> Self {
        Self::NoRoom
    }
}

impl<E, X> From<Error<E>> for FaultError<E, X> {
    fn from(error: Error<E>) -> Self {
        if matches!(error, Error::NoRoom) { Self::NoRoom } else { Self::Cache(error) }
    }
}
