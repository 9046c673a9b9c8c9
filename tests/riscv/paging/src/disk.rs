//! Two files and the swap space, in memory.

use core::cell::{Cell, RefCell};
use core::convert::Infallible;

use pageclock::device::Device;
use pageclock::pager::SWAP;
use pageclock::{ObjectId, PageId};

use crate::board::PAGE;

pub const DATA: ObjectId = ObjectId(0);
/// Nothing may write it.
pub const PROGRAM: ObjectId = ObjectId(1);

pub struct Disk {
    pub data: RefCell<&'static mut [u8]>,
    pub program: RefCell<&'static mut [u8]>,
    pub swap: RefCell<&'static mut [u8]>,
    pub pages_swapped_in: Cell<usize>,
}

impl Disk {
    fn object(&self, object: ObjectId) -> &RefCell<&'static mut [u8]> {
        match object {
            DATA => &self.data,
            PROGRAM => &self.program,
            SWAP => &self.swap,
            _ => panic!("there is no {object:?}"),
        }
    }
}

impl Device for Disk {
    type Error = Infallible;

    fn size(&self, object: ObjectId) -> u64 {
        self.object(object).borrow().len() as u64
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Infallible> {
        if first.object == SWAP {
            self.pages_swapped_in.set(self.pages_swapped_in.get() + pages.len());
        }
        let bytes = self.object(first.object).borrow();
        for (page, index) in pages.iter_mut().zip(first.index as usize..) {
            page.copy_from_slice(&bytes[index * PAGE..][..PAGE]);
        }
        Ok(())
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Infallible> {
        assert_ne!(first.object, PROGRAM, "a private page reached its file");
        let mut bytes = self.object(first.object).borrow_mut();
        for (page, index) in pages.iter().zip(first.index as usize..) {
            bytes[index * PAGE..][..PAGE].copy_from_slice(page);
        }
        Ok(())
    }

    fn flush(&self) -> Result<(), Infallible> {
        Ok(())
    }
}
