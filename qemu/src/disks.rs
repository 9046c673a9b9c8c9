//! The cache's device: the data disk as one object, and each process's anonymous memory as another.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use pageclock::device::{Device, VirtioDisk};
use pageclock::{ObjectId, PageId};
use spin::Once;
use virtio_drivers::Error;
use virtio_drivers::transport::pci::PciTransport;

use crate::machine::pci::{self, Identity};
use crate::memory;
use crate::paging::Kernel;
use crate::protocol::{MAX_PROCESSES, PAGE_SIZE};

pub const DATA: ObjectId = ObjectId(0);

type Disk = VirtioDisk<Identity, PciTransport, Kernel, 256>;

static DISKS: Once<Disks> = Once::new();

pub struct Disks {
    data: Disk,
    swap: Option<Disk>,
    /// Each process's share of the swap disk.
    swap_pages: u64,
    /// A bit for each page of the swap disk that has been written. The others read as zeros. The
    /// cache orders all transfers of one page, so these are `Relaxed`.
    swapped: &'static [AtomicU64],
    /// Statistics, with no partner.
    pub pages_read: AtomicU64,
    pub pages_written: AtomicU64,
}

pub fn init() {
    let mut disks =
        pci::disks().map(|transport| Disk::new(transport, Kernel).expect("QEMU's disks start"));
    let swap_pages = memory::header().swap_pages;
    let words = (MAX_PROCESSES * swap_pages as usize).div_ceil(64);
    let bitmap = memory::allocate((words * 8).div_ceil(PAGE_SIZE))
        .expect("the heap has room for the bitmap");
    DISKS.call_once(|| Disks {
        data: disks.next().expect("the host attaches a disk"),
        swap: disks.next(),
        swap_pages,
        // SAFETY: the pages are zeroed, aligned, large enough, and ours for ever.
        swapped: unsafe { core::slice::from_raw_parts(bitmap.cast().as_ptr(), words) },
        pages_read: AtomicU64::new(0),
        pages_written: AtomicU64::new(0),
    });
}

pub fn get() -> &'static Disks {
    DISKS.wait()
}

/// The two disks may share an interrupt line, so both are asked.
pub fn handle_interrupt() {
    get().data.handle_interrupt();
    get().swap.iter().for_each(Disk::handle_interrupt);
}

pub fn anonymous_object(process: usize) -> ObjectId {
    ObjectId(1 + process as u64)
}

impl Disks {
    /// The disk that holds a page, and its place there.
    fn locate(&self, page: PageId) -> Result<(&Disk, PageId), Error> {
        let Some(process) = page.object.0.checked_sub(1) else { return Ok((&self.data, page)) };
        let slot = PageId::new(ObjectId(0), process * self.swap_pages + page.index);
        Ok((self.swap.as_ref().ok_or(Error::InvalidParam)?, slot))
    }

    fn swapped_bit(&self, page: PageId) -> Option<(&AtomicU64, u64)> {
        let (_, slot) = self.locate(page).ok().filter(|_| page.object != DATA)?;
        Some((&self.swapped[slot.index as usize / 64], 1 << (slot.index % 64)))
    }

    /// Whether the page is anonymous, and has never been swapped out.
    pub fn is_zero_filled(&self, page: PageId) -> bool {
        self.swapped_bit(page).is_some_and(|(word, bit)| word.load(Relaxed) & bit == 0)
    }

    /// Makes an anonymous object all zeros again. Its pages must have been discarded.
    pub fn release(&self, object: ObjectId, pages: u64) {
        for (word, bit) in
            (0..pages).filter_map(|index| self.swapped_bit(PageId::new(object, index)))
        {
            word.fetch_and(!bit, Relaxed);
        }
    }
}

fn run(first: PageId, len: usize) -> impl Iterator<Item = PageId> {
    (first.index..).take(len).map(move |index| PageId::new(first.object, index))
}

impl Device for Disks {
    type Error = Error;

    fn size(&self, object: ObjectId) -> u64 {
        if object == DATA { self.data.size(DATA) } else { self.swap_pages * PAGE_SIZE as u64 }
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Error> {
        if !run(first, pages.len()).all(|page| self.is_zero_filled(page)) {
            let (disk, place) = self.locate(first)?;
            disk.read(place, pages)?;
            self.pages_read.fetch_add(pages.len() as u64, Relaxed);
        }
        for (page, bytes) in run(first, pages.len()).zip(pages) {
            if self.is_zero_filled(page) {
                bytes.fill(0);
            }
        }
        Ok(())
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Error> {
        let (disk, place) = self.locate(first)?;
        disk.write(place, pages)?;
        self.pages_written.fetch_add(pages.len() as u64, Relaxed);
        for (word, bit) in run(first, pages.len()).filter_map(|page| self.swapped_bit(page)) {
            word.fetch_or(bit, Relaxed);
        }
        Ok(())
    }

    /// Swap need not survive a loss of power.
    fn flush(&self) -> Result<(), Error> {
        self.data.flush()
    }

    fn max_transfer(&self) -> usize {
        self.data.max_transfer()
    }

    fn is_read_only(&self, object: ObjectId) -> bool {
        object == DATA && self.data.is_read_only(DATA)
    }
}
