//! The table in which the kernel describes a disk's requests, and which that disk's server may only read.
//!
//! `Call::Exchange` passes the numbers of its slots back and forth. The accesses are `Relaxed`, with no
//! partner: that call orders them.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

pub const SLOTS: usize = 256;
pub const REQUEST_PAGES: usize = 32;
/// Set beside a slot's number, in an answer that is an error.
pub const HAS_FAILED: u16 = 1 << 15;

// What `Call::Exchange` returns.
pub const HAS_INTERRUPTED: u64 = 1;
/// No other thread wants a CPU.
pub const MAY_POLL: u64 = 2;

numbered! {
    Operation {
        Read,
        Write,
        Flush,
    }
}

pub struct Request {
    pub operation: Operation,
    pub first_page: u64,
    /// Their physical addresses.
    pub frames: heapless::Vec<u64, REQUEST_PAGES>,
}

struct Slot {
    operation: AtomicU64,
    first_page: AtomicU64,
    pages: AtomicU64,
    frames: [AtomicU64; REQUEST_PAGES],
}

#[repr(align(4096))]
pub struct Table([Slot; SLOTS]);

impl Table {
    pub const fn empty() -> Self {
        Self(
            [const {
                Slot {
                    operation: AtomicU64::new(0),
                    first_page: AtomicU64::new(0),
                    pages: AtomicU64::new(0),
                    frames: [const { AtomicU64::new(0) }; _],
                }
            }; _],
        )
    }

    pub fn set(&self, slot: u16, request: &Request) {
        let slot = &self.0[usize::from(slot)];
        slot.operation.store(request.operation as u64, Relaxed);
        slot.first_page.store(request.first_page, Relaxed);
        slot.pages.store(request.frames.len() as u64, Relaxed);
        slot.frames.iter().zip(&request.frames).for_each(|(to, &frame)| to.store(frame, Relaxed));
    }

    /// A slot's operation, and how many pages that is of.
    pub fn summary(&self, slot: u16) -> (Operation, u64) {
        let slot = &self.0[usize::from(slot)];
        let operation = Operation::from_word(slot.operation.load(Relaxed));
        (operation.expect("only `set` stores one"), slot.pages.load(Relaxed))
    }

    pub fn get(&self, slot: u16) -> Request {
        let ((operation, pages), slot) = (self.summary(slot), &self.0[usize::from(slot)]);
        let frames = slot.frames[..pages as usize].iter().map(|frame| frame.load(Relaxed));
        Request { operation, first_page: slot.first_page.load(Relaxed), frames: frames.collect() }
    }
}
