use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::Device;
use crate::{ObjectId, PageId};

const LOST_IN_SET_LEN: &str = "the flush in `set_len` failed, so earlier writes may be lost";

/// A file or a host's block device, of the size that it had when opened or was last
/// [given](Self::set_len). It is object 0, and every other object is empty. Transfers take turns.
///
/// It needs the `std` feature. On macOS it asks a disk for its size, and has the drive empty its cache,
/// through the `DKIOC` requests. That code has never been run.
#[derive(Debug)]
pub struct FileDisk {
    file: File,
    /// Held from a seek to the end of its transfer, and while the size changes.
    position: Mutex<()>,
    /// It has a lock of its own, so that asking for it waits for no I/O.
    size: Mutex<u64>,
    /// Held during a flush. It has the error of one that `set_len` made, until the cache is told.
    unreported: Mutex<Option<io::ErrorKind>>,
    is_read_only: bool,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl FileDisk {
    /// Opens an existing file for reading and writing.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::new(File::options().read(true).write(true).open(path)?, false)
    }

    /// Opens an existing file, whose pages the cache will refuse to dirty.
    pub fn open_read_only(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::new(File::open(path)?, true)
    }

    fn new(file: File, is_read_only: bool) -> io::Result<Self> {
        if file.metadata()?.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        let size = Mutex::new(host::size(&file)?);
        Ok(Self {
            file,
            position: Mutex::new(()),
            size,
            unreported: Mutex::new(None),
            is_read_only,
        })
    }

    /// Shrinks the file, or grows it by zeros. Each call costs a flush, which makes the length durable.
    /// It fails for a block device or a read-only file. If the flush fails, so does the cache's next.
    ///
    /// After shrinking it, call [`truncate`](crate::PageCache::truncate) before it grows again.
    pub fn set_len(&self, len: u64) -> io::Result<()> {
        if self.is_read_only {
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, "the file is read-only"));
        }
        let position = lock(&self.position);
        self.file.set_len(len)?;
        *lock(&self.size) = len;
        drop(position);
        // A `sync` flushes only if the cache has written something.
        let mut unreported = lock(&self.unreported);
        // Linux reports lost writes to one flush only, and these may be the cache's.
        host::flush(&self.file).inspect_err(|error| *unreported = Some(error.kind()))
    }

    /// Calls `copy` with each page and the bytes of it that the file has.
    fn transfer<B: AsRef<[u8]>>(
        &self,
        first: PageId,
        pages: impl Iterator<Item = B>,
        mut copy: impl FnMut(&File, B, usize) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut pages = pages.peekable();
        let page_size = pages.peek().map_or(0, |page| page.as_ref().len()) as u64;
        let _position = lock(&self.position);
        let size = *lock(&self.size);
        let start = first.index.saturating_mul(page_size).min(size);
        let mut left = size - start;
        (&self.file).seek(SeekFrom::Start(start))?;
        pages.try_for_each(|page| {
            let len = left.min(page_size);
            left -= len;
            copy(&self.file, page, len as usize)
        })
    }
}

impl Device for FileDisk {
    type Error = io::Error;

    fn size(&self, object: ObjectId) -> u64 {
        if object == ObjectId(0) { *lock(&self.size) } else { 0 }
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> io::Result<()> {
        self.transfer(first, pages.iter_mut(), |mut file, page, len| {
            page[len..].fill(0);
            file.read_exact(&mut page[..len])
        })
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> io::Result<()> {
        self.transfer(first, pages.iter(), |mut file, page, len| file.write_all(&page[..len]))
    }

    fn flush(&self) -> io::Result<()> {
        let mut unreported = lock(&self.unreported);
        let earlier = unreported.take().map(|kind| io::Error::new(kind, LOST_IN_SET_LEN));
        host::flush(&self.file).and(earlier.map_or(Ok(()), Err))
    }

    fn is_read_only(&self, _object: ObjectId) -> bool {
        self.is_read_only
    }
}

#[cfg(not(target_os = "macos"))]
mod host {
    use super::{File, Seek, SeekFrom, io};

    /// A block device's metadata gives no length.
    pub fn size(mut file: &File) -> io::Result<u64> {
        file.seek(SeekFrom::End(0))
    }

    pub fn flush(file: &File) -> io::Result<()> {
        file.sync_data()
    }
}

/// Here a disk seeks to an end of 0, and needs requests of its own, from `<sys/disk.h>`.
#[cfg(target_os = "macos")]
mod host {
    use core::ffi::{c_int, c_ulong};
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::FileTypeExt;

    use super::{File, io};

    const DKIOCSYNCHRONIZECACHE: c_ulong = 0x2000_6416;
    const DKIOCGETBLOCKSIZE: c_ulong = 0x4004_6418;
    const DKIOCGETBLOCKCOUNT: c_ulong = 0x4008_6419;

    unsafe extern "C" {
        fn ioctl(file: c_int, request: c_ulong, ...) -> c_int;
        safe fn fsync(file: c_int) -> c_int;
    }

    fn check(status: c_int) -> io::Result<()> {
        if status == -1 { Err(io::Error::last_os_error()) } else { Ok(()) }
    }

    fn is_disk(file: &File) -> io::Result<bool> {
        let kind = file.metadata()?.file_type();
        Ok(kind.is_block_device() || kind.is_char_device())
    }

    pub fn size(file: &File) -> io::Result<u64> {
        if !is_disk(file)? {
            return Ok(file.metadata()?.len());
        }
        let (mut block_len, mut blocks) = (0_u32, 0_u64);
        // SAFETY: each request stores one integer, of the type that it is given.
        unsafe {
            check(ioctl(file.as_raw_fd(), DKIOCGETBLOCKSIZE, &raw mut block_len))?;
            check(ioctl(file.as_raw_fd(), DKIOCGETBLOCKCOUNT, &raw mut blocks))?;
        }
        Ok(blocks.saturating_mul(block_len.into()))
    }

    /// `sync_data` is `F_FULLFSYNC`, which only a file system serves. For a disk, `fsync` empties
    /// the system's buffers, and the request then empties the drive's.
    pub fn flush(file: &File) -> io::Result<()> {
        if !is_disk(file)? {
            return file.sync_data();
        }
        check(fsync(file.as_raw_fd()))?;
        // SAFETY: the request takes no argument.
        check(unsafe { ioctl(file.as_raw_fd(), DKIOCSYNCHRONIZECACHE, 0_usize) })
    }
}
