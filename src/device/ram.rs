use core::convert::Infallible;

use spin::mutex::SpinMutex;

use super::Device;
use crate::{ObjectId, PageId};

/// A disk in memory. It is object 0, and every other object is empty.
#[derive(Debug)]
pub struct RamDisk<B> {
    bytes: SpinMutex<B>,
    size: u64,
}

impl<B: AsMut<[u8]>> RamDisk<B> {
    /// A disk that holds `bytes`: an array, a slice or a vector.
    pub fn new(mut bytes: B) -> Self {
        Self { size: bytes.as_mut().len() as u64, bytes: SpinMutex::new(bytes) }
    }

    /// Gives the bytes back.
    pub fn into_inner(self) -> B {
        self.bytes.into_inner()
    }
}

/// The disk from the page `first` on, in pieces as long as `page`.
fn pieces(disk: &mut [u8], first: PageId, page: Option<usize>) -> impl Iterator<Item = &mut [u8]> {
    let skipped = usize::try_from(first.index).unwrap_or(usize::MAX);
    disk.chunks_mut(page.unwrap_or(1).max(1)).skip(skipped)
}

impl<B: AsMut<[u8]>> Device for RamDisk<B> {
    type Error = Infallible;

    fn size(&self, object: ObjectId) -> u64 {
        if object == ObjectId(0) { self.size } else { 0 }
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Infallible> {
        let mut disk = self.bytes.lock();
        let stored = pieces(disk.as_mut(), first, pages.first().map(|page| page.len()));
        for (page, stored) in pages.iter_mut().zip(stored) {
            page[..stored.len()].copy_from_slice(stored);
        }
        Ok(())
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Infallible> {
        let mut disk = self.bytes.lock();
        let stored = pieces(disk.as_mut(), first, pages.first().map(|page| page.len()));
        for (page, stored) in pages.iter().zip(stored) {
            stored.copy_from_slice(&page[..stored.len()]);
        }
        Ok(())
    }

    fn flush(&self) -> Result<(), Infallible> {
        Ok(())
    }
}
