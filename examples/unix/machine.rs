//! The hardware, in software: page tables with no TLB, a disk with one program on it, and swap.

use std::cell::RefCell;
use std::collections::HashMap;
use std::convert::Infallible;
use std::ops::Range;
use std::ptr::NonNull;

use pageclock::device::Device;
use pageclock::pager::{Mapping, Mmu, SWAP, Shootdown, Usage};
use pageclock::{ObjectId, PageId};

pub const PAGE: usize = 4096;
pub const SWAP_PAGES: usize = 64;
/// A page of text, and one of data. Each is filled with its own number, from 1.
pub const PROGRAM: ObjectId = ObjectId(0);

pub type Pid = u32;

struct Entry {
    page: NonNull<u8>,
    is_writable: bool,
    usage: Usage,
}

#[derive(Default)]
pub struct Tables(RefCell<HashMap<(Pid, usize), Entry>>);

impl Tables {
    /// What the CPU does for a load or a store. `None` is a page fault.
    pub fn translate(&self, pid: Pid, address: usize, writes: bool) -> Option<*mut u8> {
        let mut entries = self.0.borrow_mut();
        let entry = entries
            .get_mut(&(pid, address / PAGE * PAGE))
            .filter(|it| it.is_writable || !writes)?;
        entry.usage = Usage { accessed: true, dirty: entry.usage.dirty || writes };
        Some(entry.page.as_ptr().wrapping_add(address % PAGE))
    }

    fn change<T>(&self, at: Mapping<Pid>, change: impl FnOnce(&mut Entry) -> T) -> T {
        change(self.0.borrow_mut().get_mut(&(at.space, at.address)).expect("it is mapped"))
    }
}

// SAFETY: every access goes through `translate`, which remembers nothing and sets the dirty bit.
unsafe impl Mmu for Tables {
    type Space = Pid;
    type Error = Infallible;
    const PAGE_SIZE: usize = PAGE;

    unsafe fn map(
        &self,
        at: Mapping<Pid>,
        page: NonNull<u8>,
        is_writable: bool,
    ) -> Result<(), Infallible> {
        let new = Entry { page, is_writable, usage: Usage::default() };
        self.0.borrow_mut().entry((at.space, at.address)).or_insert(new).is_writable |= is_writable;
        Ok(())
    }

    unsafe fn unmap(&self, at: Mapping<Pid>) -> Usage {
        self.0.borrow_mut().remove(&(at.space, at.address)).expect("it is mapped").usage
    }

    unsafe fn protect(&self, at: Mapping<Pid>) -> bool {
        self.change(at, |entry| {
            entry.is_writable = false;
            std::mem::take(&mut entry.usage.dirty)
        })
    }

    unsafe fn take_accessed(&self, at: Mapping<Pid>) -> bool {
        self.change(at, |entry| std::mem::take(&mut entry.usage.accessed))
    }

    fn shoot_down(&self, _: &Shootdown<Pid>) {}
}

#[derive(Default)]
pub struct Disks {
    /// The length of each file of tmpfs.
    pub tmpfs: RefCell<HashMap<ObjectId, u64>>,
    pub swap: RefCell<HashMap<u64, Vec<u8>>>,
}

impl Device for Disks {
    type Error = Infallible;

    fn size(&self, object: ObjectId) -> u64 {
        match object {
            PROGRAM => 2 * PAGE as u64,
            SWAP => (SWAP_PAGES * PAGE) as u64,
            file => self.tmpfs.borrow().get(&file).copied().unwrap_or(0),
        }
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Infallible> {
        for (index, page) in (first.index..).zip(pages) {
            match first.object {
                SWAP => page.copy_from_slice(&self.swap.borrow()[&index]),
                _ => page.fill(index as u8 + 1),
            }
        }
        Ok(())
    }

    /// Only swap is ever written.
    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Infallible> {
        self.swap.borrow_mut().extend((first.index..).zip(pages.iter().map(|page| page.to_vec())));
        Ok(())
    }

    fn flush(&self) -> Result<(), Infallible> {
        Ok(())
    }

    fn is_read_only(&self, object: ObjectId) -> bool {
        object == PROGRAM
    }

    fn is_in_memory(&self, object: ObjectId) -> bool {
        object != PROGRAM && object != SWAP
    }

    fn free_swap(&self, indices: Range<u64>) {
        self.swap.borrow_mut().retain(|index, _| !indices.contains(index));
    }
}
