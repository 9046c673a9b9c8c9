use core::fmt;

use embedded_io::{ErrorKind, ErrorType, Read, Seek, SeekFrom, Write};

use crate::device::Device;
use crate::engine::Mappings;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, Hints, ObjectId, PageCache};

/// An object as an `embedded-io` stream. [`PageCache::cursor`] makes one.
///
/// A call moves at most to the end of its page, so one that fails has moved nothing. Writes do not
/// grow the object, and `flush` is [`PageCache::sync`].
///
/// It needs the `embedded-io` feature.
#[derive(Debug)]
pub struct Cursor<'c, C> {
    cache: &'c C,
    object: ObjectId,
    position: u64,
}

/// Why a [`Cursor`] failed. `E` is the device's error.
///
/// It needs the `embedded-io` feature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CursorError<E> {
    /// The cache or its device failed.
    Cache(Error<E>),
    /// A seek led before byte 0, or past the last that 64 bits can number.
    Seek,
}

impl<D: Device, P: Policy, L: Platform, M: Mappings> PageCache<'_, D, P, L, M> {
    /// The object as an `embedded-io` stream, at its first byte.
    ///
    /// It needs the `embedded-io` feature.
    pub fn cursor(&self, object: ObjectId) -> Cursor<'_, Self> {
        Cursor { cache: self, object, position: 0 }
    }
}

impl<D: Device, P: Policy, L: Platform, M: Mappings> Cursor<'_, PageCache<'_, D, P, L, M>> {
    fn size(&self) -> u64 {
        self.cache.device().size(self.object)
    }

    /// How many of `wanted` bytes are in this page. At the object's end that is none.
    fn reach(&self, wanted: usize) -> usize {
        let page_size = self.cache.page_size();
        let in_page = page_size - (self.position as usize & (page_size - 1));
        self.size().saturating_sub(self.position).min(wanted.min(in_page) as u64) as usize
    }
}

impl<D, P: Policy, L: Platform, M: Mappings> ErrorType for Cursor<'_, PageCache<'_, D, P, L, M>>
where
    D: Device<Error: fmt::Debug + fmt::Display>,
{
    type Error = CursorError<D::Error>;
}

impl<D, P: Policy, L: Platform, M: Mappings> Read for Cursor<'_, PageCache<'_, D, P, L, M>>
where
    D: Device<Error: fmt::Debug + fmt::Display>,
{
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Self::Error> {
        let len = self.reach(buffer.len());
        let len =
            self.cache.read_at(self.object, self.position, &mut buffer[..len], Hints::empty())?;
        self.position += len as u64;
        Ok(len)
    }
}

impl<D, P: Policy, L: Platform, M: Mappings> Write for Cursor<'_, PageCache<'_, D, P, L, M>>
where
    D: Device<Error: fmt::Debug + fmt::Display>,
{
    fn write(&mut self, bytes: &[u8]) -> Result<usize, Self::Error> {
        // The trait forbids `Ok(0)` at the end, so the cache is asked for a byte, and refuses it.
        let len = self.reach(bytes.len()).max(1).min(bytes.len());
        self.cache.write_at(self.object, self.position, &bytes[..len], Hints::empty())?;
        self.position += len as u64;
        Ok(len)
    }

    fn flush(&mut self) -> Result<(), Self::Error> {
        Ok(self.cache.sync(self.object)?)
    }
}

impl<D, P: Policy, L: Platform, M: Mappings> Seek for Cursor<'_, PageCache<'_, D, P, L, M>>
where
    D: Device<Error: fmt::Debug + fmt::Display>,
{
    fn seek(&mut self, to: SeekFrom) -> Result<u64, Self::Error> {
        let (base, distance) = match to {
            SeekFrom::Start(position) => (position, 0),
            SeekFrom::Current(distance) => (self.position, distance),
            SeekFrom::End(distance) => (self.size(), distance),
        };
        self.position = base.checked_add_signed(distance).ok_or(CursorError::Seek)?;
        Ok(self.position)
    }
}

impl<E> From<Error<E>> for CursorError<E> {
    fn from(error: Error<E>) -> Self {
        Self::Cache(error)
    }
}

impl<E: fmt::Display> fmt::Display for CursorError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cache(error) => error.fmt(f),
            Self::Seek => write!(f, "cannot seek before byte 0, or past byte 2^64 - 1"),
        }
    }
}

impl<E: fmt::Debug + fmt::Display> core::error::Error for CursorError<E> {}

impl<E: fmt::Debug + fmt::Display> embedded_io::Error for CursorError<E> {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::Seek => ErrorKind::InvalidInput,
            Self::Cache(Error::OutOfRange(_)) => ErrorKind::WriteZero,
            Self::Cache(Error::ReadOnly(_)) => ErrorKind::PermissionDenied,
            Self::Cache(_) => ErrorKind::Other,
        }
    }
}
