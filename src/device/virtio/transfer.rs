//! From runs of pages to requests that the device accepts.

use core::ptr::{self, NonNull};

use virtio_drivers::transport::Transport;
use virtio_drivers::{Error, Hal};

use super::channel::Features;
use super::extent::{Extent, SECTOR};
use super::{Kind, VirtioDisk};
use crate::device::Device;
use crate::platform::Platform;
use crate::{ObjectId, PageId};

impl<H: Hal, T: Transport, L: Platform, const DESCRIPTORS: usize> VirtioDisk<H, T, L, DESCRIPTORS> {
    fn extent(&self, first: PageId, pages: &[impl AsRef<[u8]>]) -> Result<Extent, Error> {
        let page_len = pages.first().map_or(0, |page| page.as_ref().len());
        if pages.iter().any(|page| page.as_ref().len() != page_len) {
            return Err(Error::InvalidParam);
        }
        self.locate(first, page_len, pages.len())
    }

    pub(super) fn locate(
        &self,
        first: PageId,
        page_len: usize,
        pages: usize,
    ) -> Result<Extent, Error> {
        let is_valid = page_len >= SECTOR && page_len.is_power_of_two() && pages != 0;
        let size = self.size(first.object);
        let start = first.index.checked_mul(page_len as u64);
        let start = start.filter(|&start| is_valid && start < size).ok_or(Error::InvalidParam)?;
        let len = (size - start).min(page_len as u64 * pages as u64) as usize;
        Ok(self.extent_at(start, len, page_len))
    }

    fn extent_at(&self, start: u64, len: usize, page_len: usize) -> Extent {
        Extent { start, len, page_len, segment_len: page_len.min(self.limits.max_segment_len) }
    }

    /// Transfers whole blocks, in as few requests as the device allows.
    ///
    /// # Safety
    ///
    /// Each page has the extent's `page_len`. It stays readable, and for a read it is the caller's
    /// alone to write.
    unsafe fn transfer(
        &self,
        kind: Kind,
        extent: Extent,
        pages: &[NonNull<[u8]>],
    ) -> Result<(), Error> {
        let (limits, all) = (&self.limits, extent.segments());
        for done in (0..all).step_by(limits.max_segments) {
            let segments = (all - done).min(limits.max_segments);
            let segment = |number: usize| {
                let (page, offset, len) = extent.segment(done + number);
                // SAFETY: the offset is inside the page.
                NonNull::slice_from_raw_parts(unsafe { pages[page].cast().add(offset) }, len)
            };
            // SAFETY: each segment is part of a page, for which the caller vouches.
            unsafe { self.request(kind, extent.sector(done), segments, segment) }?;
        }
        Ok(())
    }

    /// Transfers pages that are smaller than a block, through the spare block. Taking that also
    /// keeps two writers from changing one block at once. `copy` gets each page's number and place.
    #[cold]
    fn transfer_in_parts(
        &self,
        kind: Kind,
        extent: Extent,
        copy: &mut dyn FnMut(usize, &mut [u8]),
    ) -> Result<(), Error> {
        let spare = loop {
            if let Some(spare) = self.with(|channel| channel.spare_block.take()) {
                break spare;
            }
            let is_back = || self.with(|channel| channel.spare_block.is_some());
            self.platform.wait(self.wait_channel(None), is_back);
        };
        let (len, end) = (self.limits.block_len, extent.start + extent.len as u64);
        let first_block = extent.start & !(len as u64 - 1);
        let result = (first_block..end).step_by(len).try_for_each(|start| {
            let block = self.extent_at(start, len, len);
            // SAFETY: the spare block is that long, and ours.
            let transfer = |kind| unsafe { self.transfer(kind, block, &[spare.bytes()]) };
            let part = extent.start.max(start)..end.min(start + len as u64);
            if kind == Kind::Read || part.end - part.start < len as u64 {
                transfer(Kind::Read)?;
            }
            for position in part.step_by(extent.page_len) {
                // SAFETY: it is ours, and no request is using it.
                let bytes = unsafe { &mut spare.bytes().as_mut()[(position - start) as usize..] };
                let page = (position - extent.start) as usize / extent.page_len;
                copy(page, &mut bytes[..extent.page_len]);
            }
            if kind == Kind::Write { transfer(Kind::Write) } else { Ok(()) }
        });
        self.with(|channel| channel.spare_block = Some(spare));
        self.platform.wake(self.wait_channel(None));
        result
    }
}

impl<H: Hal, T: Transport, L: Platform, const DESCRIPTORS: usize> Device
    for VirtioDisk<H, T, L, DESCRIPTORS>
{
    type Error = Error;

    fn size(&self, object: ObjectId) -> u64 {
        let sectors = if object == ObjectId(0) { self.with(|channel| channel.sectors) } else { 0 };
        sectors.saturating_mul(SECTOR as u64) & !(self.limits.block_len as u64 - 1)
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Error> {
        let extent = self.extent(first, pages)?;
        if extent.page_len < self.limits.block_len {
            let copy = &mut |page: usize, bytes: &mut [u8]| pages[page].copy_from_slice(bytes);
            return self.transfer_in_parts(Kind::Read, extent, copy);
        }
        // A page may be several segments. To borrow it again for each would revoke the pointers
        // that the device already has, so the references are read as pointers instead.
        let pages = ptr::from_mut(pages) as *const [NonNull<[u8]>];
        // SAFETY: a reference has the layout of a pointer. `extent` has checked the pages' lengths,
        // and they are borrowed exclusively.
        unsafe { self.transfer(Kind::Read, extent, &*pages) }
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Error> {
        let extent = self.extent(first, pages)?;
        if extent.page_len < self.limits.block_len {
            let copy = &mut |page: usize, bytes: &mut [u8]| bytes.copy_from_slice(pages[page]);
            return self.transfer_in_parts(Kind::Write, extent, copy);
        }
        let pages = ptr::from_ref(pages) as *const [NonNull<[u8]>];
        // SAFETY: as in `read`, except that the pages are shared, and only read.
        unsafe { self.transfer(Kind::Write, extent, &*pages) }
    }

    /// A device that does not offer a flush writes through (section 5.2.5).
    fn flush(&self) -> Result<(), Error> {
        if !self.limits.features.contains(Features::FLUSH) {
            return Ok(());
        }
        // SAFETY: it has no segments.
        unsafe { self.request(Kind::Flush, 0, 0, |_| NonNull::from(&[][..])) }
    }

    fn max_transfer(&self) -> usize {
        self.limits.max_segments * 4096
    }

    fn is_read_only(&self, _object: ObjectId) -> bool {
        self.limits.features.contains(Features::READ_ONLY)
    }
}
