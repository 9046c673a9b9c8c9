//! The adapters, each with the crate that it is for, and the examples.

mod asynchronous;
mod cancellation;
mod disks;
mod examples;
mod ext2;
mod power_loss;
mod resizing;
mod sd_card;
mod slow_disk;
mod streams;

use std::mem::MaybeUninit;

use pageclock::policy::EClock;
use pageclock::{Layout, ObjectId, PageId};

const DISK: ObjectId = ObjectId(0);

fn page(index: u64) -> PageId {
    PageId::new(DISK, index)
}

fn memory(layout: Layout) -> &'static mut [MaybeUninit<u8>] {
    Box::leak(Box::new_uninit_slice(layout.bytes::<EClock>()))
}

/// Bytes that differ from block to block.
fn pattern(len: usize) -> Vec<u8> {
    (0..len).map(|position| (position % 251) as u8).collect()
}
