//! A device and page tables that need next to no stack of their own.

use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use pageclock::device::{Device, Queue, Transfer};
use pageclock::pager::{Mapping, Mmu, Shootdown, Usage};
use pageclock::platform::Platform;
use pageclock::{ObjectId, PageId};

pub const PAGE: usize = 512;

/// Stores nothing, and fails a request now and then.
#[derive(Default)]
pub struct Flaky(Cell<u32>);

impl Flaky {
    #[inline(never)]
    fn answer(&self) -> Result<(), u32> {
        self.0.set(self.0.get() + 1);
        if self.0.get() % 23 < 2 { Err(self.0.get()) } else { Ok(()) }
    }
}

impl Device for Flaky {
    type Error = u32;

    /// The objects that have few pages in the load end inside the last.
    fn size(&self, object: ObjectId) -> u64 {
        if (1..50).contains(&object.0) { 100 * PAGE as u64 + 7 } else { 1 << 40 }
    }

    fn read(&self, _: PageId, pages: &mut [&mut [u8]]) -> Result<(), u32> {
        std::hint::black_box(pages);
        self.answer()
    }

    fn write(&self, _: PageId, pages: &[&[u8]]) -> Result<(), u32> {
        std::hint::black_box(pages);
        self.answer()
    }

    fn flush(&self) -> Result<(), u32> {
        self.answer()
    }
}

/// Completes transfers at once. It fails some, and gives others back.
pub struct Hasty;

impl Hasty {
    pub const DEPTH: usize = 8;
}

impl Queue for Hasty {
    fn depth(&self, _: usize) -> usize {
        Self::DEPTH
    }

    #[inline(never)]
    fn start(&self, transfer: Transfer) -> Result<(), Transfer> {
        match transfer.first().index % 7 {
            0 => return Err(transfer),
            1 => transfer.complete(Err(())),
            _ => transfer.complete(Ok::<_, ()>(())),
        }
        Ok(())
    }
}

/// Its clock moves whenever it is read.
#[derive(Default)]
pub struct Ticking(AtomicU64);

impl Platform for Ticking {
    fn now(&self) -> Option<u64> {
        Some(self.0.fetch_add(1, Relaxed))
    }
}

/// Says that every page was written, and every other one accessed.
pub struct Tables;

// SAFETY: it maps nothing, so nothing can be accessed through it.
unsafe impl Mmu for Tables {
    type Space = u64;
    type Error = ();

    const PAGE_SIZE: usize = PAGE;

    unsafe fn map(&self, _: Mapping<u64>, _: NonNull<u8>, _: bool) -> Result<(), ()> {
        Ok(())
    }

    unsafe fn unmap(&self, _: Mapping<u64>) -> Usage {
        Usage { accessed: true, dirty: true }
    }

    unsafe fn protect(&self, _: Mapping<u64>) -> bool {
        true
    }

    unsafe fn take_accessed(&self, at: Mapping<u64>) -> bool {
        at.address / PAGE % 2 == 1
    }

    fn shoot_down(&self, stale: &Shootdown<u64>) {
        std::hint::black_box(stale);
    }
}
