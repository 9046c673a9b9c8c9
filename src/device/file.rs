use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use super::Device;
use crate::{ObjectId, PageId};

/// A file or a host's block device, of the size that it had when opened. It is object 0, and every
/// other object is empty. Transfers take turns.
#[derive(Debug)]
pub struct FileDisk {
    file: File,
    /// Held from a seek to the end of its transfer.
    position: Mutex<()>,
    size: u64,
    is_read_only: bool,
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

    fn new(mut file: File, is_read_only: bool) -> io::Result<Self> {
        if file.metadata()?.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        // A block device's metadata gives no length.
        let size = file.seek(SeekFrom::End(0))?;
        Ok(Self { file, position: Mutex::new(()), size, is_read_only })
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
        let start = first.index.saturating_mul(page_size).min(self.size);
        let mut left = self.size - start;
        let _position = self.position.lock().unwrap_or_else(PoisonError::into_inner);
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
        if object == ObjectId(0) { self.size } else { 0 }
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> io::Result<()> {
        self.transfer(first, pages.iter_mut(), |mut file, page, len| {
            file.read_exact(&mut page[..len])
        })
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> io::Result<()> {
        self.transfer(first, pages.iter(), |mut file, page, len| file.write_all(&page[..len]))
    }

    fn flush(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn is_read_only(&self, _object: ObjectId) -> bool {
        self.is_read_only
    }
}
