//! Transfers, as requests to the disk servers. There is the data disk, and the pager's swap.

use core::fmt;
use core::ptr::NonNull;

use pageclock::device::{Queue, Transfer};
use pageclock::pager::SWAP;
use pageclock::{ObjectId, PageId};
use pageclock_kernel_abi::layout::{DATA_DISK, DISKS, SWAP_DISK};
use pageclock_kernel_abi::protocol::PAGE_SIZE;
use pageclock_kernel_abi::requests::{Operation, REQUEST_PAGES, Request};
use spin::Once;

use crate::machine::pci;
use crate::message::requests::{Answer, DEPTH, MAX_DEATHS, Requests};
use crate::thread::channel;

pub use crate::message::requests::DiskError;

pub const DATA: ObjectId = ObjectId(0);

impl fmt::Display for DiskError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Device => write!(f, "I/O error"),
            Self::ServerKeepsDying => {
                write!(f, "I/O error: the disk server died {MAX_DEATHS} times on this request")
            }
        }
    }
}

/// What a disk's first server said of it.
#[derive(Clone, Copy, Default)]
pub struct Description {
    pub bytes: u64,
    pub is_read_only: bool,
    pub max_transfer: usize,
}

static DESCRIPTIONS: [Once<Description>; DISKS] = [const { Once::new() }; DISKS];

pub fn announce(disk: usize, description: Description) {
    let max_transfer = description.max_transfer.min(REQUEST_PAGES * PAGE_SIZE);
    DESCRIPTIONS[disk].call_once(|| Description { max_transfer, ..description });
    channel::wake(DESCRIPTIONS.as_ptr().addr());
}

/// Waits until the disk has had a server. One that the machine lacks is empty.
pub fn describe(disk: usize) -> Description {
    let is_known = || disk >= pci::disks().len() || DESCRIPTIONS[disk].is_completed();
    channel::sleep(DESCRIPTIONS.as_ptr().addr(), is_known);
    DESCRIPTIONS[disk].get().copied().unwrap_or_default()
}

pub fn disk_of(object: ObjectId) -> usize {
    if object == SWAP { SWAP_DISK } else { DATA_DISK }
}

/// The kernel sees memory at its physical addresses.
fn request(
    operation: Operation,
    first: PageId,
    pages: impl Iterator<Item = NonNull<[u8]>>,
) -> Request {
    let frames = pages.map(|page| page.as_ptr().expose_provenance() as u64).collect();
    Request { operation, first_page: first.index, frames }
}

pub fn read(first: PageId, pages: &mut [&mut [u8]]) -> Answer {
    let pages = pages.iter_mut().map(|page| NonNull::from(&mut **page));
    Requests::of(disk_of(first.object)).call(&request(Operation::Read, first, pages))
}

pub fn write(first: PageId, pages: &[&[u8]]) -> Answer {
    let pages = pages.iter().map(|&page| NonNull::from(page));
    Requests::of(disk_of(first.object)).call(&request(Operation::Write, first, pages))
}

/// Swap need not survive a loss of power.
pub fn flush() -> Answer {
    Requests::of(DATA_DISK).call(&request(Operation::Flush, PageId::default(), core::iter::empty()))
}

/// Whether a transfer may still be completed, and so touch the cache that started it.
pub fn have_transfers() -> bool {
    (0..DISKS).any(|disk| Requests::of(disk).has_transfers())
}

pub struct Servers;

impl Queue for Servers {
    fn depth(&self, disk: usize) -> usize {
        if disk < pci::disks().len() { DEPTH } else { 0 }
    }

    fn start(&self, transfer: Transfer) -> Result<(), Transfer> {
        let operation = if transfer.is_write() { Operation::Write } else { Operation::Read };
        let request = request(operation, transfer.first(), transfer.memory());
        Requests::of(transfer.disk()).start(&request, transfer);
        Ok(())
    }

    fn kick(&self) {
        (0..DISKS).for_each(|disk| Requests::of(disk).kick());
    }
}
