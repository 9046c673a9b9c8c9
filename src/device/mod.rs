//! Where pages come from and go to: the [`Device`] and [`Queue`] traits, and ready-made devices.

#[cfg(feature = "std")]
mod file;
mod queue;
mod ram;
#[cfg(feature = "embedded-sdmmc")]
mod sdmmc;
#[cfg(feature = "virtio")]
mod virtio;

#[cfg(feature = "std")]
pub use file::FileDisk;
pub(crate) use queue::{Completions, Tag};
pub use queue::{Queue, Transfer};
pub use ram::RamDisk;
#[cfg(feature = "embedded-sdmmc")]
pub use sdmmc::SdmmcDisk;
#[cfg(feature = "virtio")]
pub use virtio::{VirtioDisk, VirtioRequest};

use core::ops::Range;

use crate::{ObjectId, PageId};

/// The store behind the cache: a disk, or a file system that maps its files onto one.
///
/// The cache calls it without holding a lock, from many threads at once, but never twice at once
/// for one page, except that a read may outlast its page's discarding. Each buffer is one whole
/// page, aligned to its size. Where an object ends inside a page, only the part before its end need
/// be transferred.
///
/// # Example
///
/// A read-only image, such as an initial RAM disk. The guide has [a disk with a driver](crate::manual::guide#a-block-cache).
///
/// ```
/// use pageclock::{Error, ObjectId, PageCache, PageId, device::Device};
///
/// struct Image(&'static [u8]);
///
/// impl Device for Image {
///     type Error = &'static str;
///
///     fn size(&self, object: ObjectId) -> u64 {
///         if object == ObjectId(0) { self.0.len() as u64 } else { 0 }
///     }
///
///     fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Self::Error> {
///         let stored = self.0.chunks(4096).skip(first.index as usize);
///         for (page, bytes) in pages.iter_mut().zip(stored) {
///             page[..bytes.len()].copy_from_slice(bytes); // the cache zeroes what lies past the end
///         }
///         Ok(())
///     }
///
///     fn write(&self, _: PageId, _: &[&[u8]]) -> Result<(), Self::Error> {
///         Err("the image is read-only")
///     }
///
///     fn flush(&self) -> Result<(), Self::Error> {
///         Ok(())
///     }
///
///     fn is_read_only(&self, _: ObjectId) -> bool {
///         true
///     }
/// }
///
/// let mut memory = [core::mem::MaybeUninit::uninit(); 64 << 10];
/// let cache = PageCache::builder(Image(b"hello")).build(&mut memory).unwrap();
/// let page = PageId::new(ObjectId(0), 0);
/// assert_eq!(&cache.read(page).unwrap()[..6], b"hello\0");
/// assert_eq!(cache.write(page).err(), Some(Error::ReadOnly(page.object)));
/// ```
pub trait Device {
    /// What the device reports. It reaches the caller inside an [`Error`](crate::Error).
    type Error;

    /// The object's length in bytes. It is asked on every miss, so it should not do I/O.
    ///
    /// `u64::MAX` means that the length is unknown. The cache then does no read-ahead, even under
    /// [`Hints::SEQUENTIAL`](crate::Hints::SEQUENTIAL).
    ///
    /// When an object shrinks and grows again, the bytes that it regains must read as zeros, the
    /// rest of its last page included.
    fn size(&self, object: ObjectId) -> u64;

    /// Fills `pages` with the page `first` and those after it. They arrive holding other pages'
    /// bytes, so a hole in a file must be filled with zeros.
    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Self::Error>;

    /// Stores `pages` as the page `first` and those after it. Later reads must return them.
    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Self::Error>;

    /// [`write`](Self::write), for a device that rearranges the list in place, to save stack. It is for the C
    /// library, and is no promise.
    #[doc(hidden)]
    #[inline(always)]
    fn write_list(&self, first: PageId, pages: &mut [&[u8]]) -> Result<(), Self::Error> {
        self.write(first, pages)
    }

    /// Makes every finished write, of every object, survive a loss of power.
    ///
    /// After an error, the cache assumes that any write since the last flush may be lost.
    fn flush(&self) -> Result<(), Self::Error>;

    /// The most bytes that one read or write should carry. The default is 64 KiB. One page is always
    /// allowed, and no request has over 32, or 16 on a 32-bit target or with the `compact` feature.
    ///
    /// No write straddles a multiple of this, so for flash it can be the erase block.
    fn max_transfer(&self) -> usize {
        64 << 10
    }

    /// Whether writes to the object would fail, so that the cache can refuse to dirty its pages.
    fn is_read_only(&self, object: ObjectId) -> bool {
        let _ = object;
        false
    }

    /// The number of the disk that the object is on, which must not change while it has pages in
    /// the cache. Each disk below [`Layout::disks`](crate::Layout::disks) is flushed, and fails, on
    /// its own. It should not do I/O.
    fn disk_of(&self, object: ObjectId) -> usize {
        let _ = object;
        0
    }

    /// [`flush`](Self::flush) for the objects on one disk. An error concerns only those.
    fn flush_disk(&self, disk: usize) -> Result<(), Self::Error> {
        let _ = disk;
        self.flush()
    }

    /// [`max_transfer`](Self::max_transfer) for the objects on one disk.
    fn max_transfer_of(&self, disk: usize) -> usize {
        let _ = disk;
        self.max_transfer()
    }

    /// Whether the object lives only in memory and swap, as a file of tmpfs does. Its pages begin as zeros,
    /// and the device is asked only for its size. The answer must not change until the object is discarded.
    ///
    /// Only a pager with [private pages](crate::Layout::private_pages) calls this. It counts the
    /// object's pages as private pages.
    fn is_in_memory(&self, object: ObjectId) -> bool {
        let _ = object;
        false
    }

    /// These pages of [`SWAP`](crate::pager::SWAP) will not be read until they are written again, so zram may
    /// free them, or a disk trim them.
    fn free_swap(&self, indices: Range<u64>) {
        let _ = indices;
    }
}

impl<D: Device + ?Sized> Device for &D {
    type Error = D::Error;

    fn size(&self, object: ObjectId) -> u64 {
        (**self).size(object)
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), D::Error> {
        (**self).read(first, pages)
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), D::Error> {
        (**self).write(first, pages)
    }

    fn flush(&self) -> Result<(), D::Error> {
        (**self).flush()
    }

    fn max_transfer(&self) -> usize {
        (**self).max_transfer()
    }

    fn is_read_only(&self, object: ObjectId) -> bool {
        (**self).is_read_only(object)
    }

    fn disk_of(&self, object: ObjectId) -> usize {
        (**self).disk_of(object)
    }

    fn flush_disk(&self, disk: usize) -> Result<(), D::Error> {
        (**self).flush_disk(disk)
    }

    fn max_transfer_of(&self, disk: usize) -> usize {
        (**self).max_transfer_of(disk)
    }

    fn is_in_memory(&self, object: ObjectId) -> bool {
        (**self).is_in_memory(object)
    }

    fn free_swap(&self, indices: Range<u64>) {
        (**self).free_swap(indices);
    }
}
