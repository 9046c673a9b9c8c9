//! What a trace is made of.

use pageclock::{ObjectId, PageId};

/// The object whose pages a reference string names by letters, each at its ASCII code.
pub const LETTERS: ObjectId = ObjectId(1 << 62);

/// One request for one page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Access {
    /// Devices and files are numbered from 0, in the order in which the trace first uses them.
    pub page: PageId,
    /// Whether the request changes the page.
    pub is_write: bool,
    /// Whether it is a write that covers the page whole, so that a miss need not read the page.
    /// Only a trace with offsets and lengths can tell.
    pub is_overwrite: bool,
    /// As in [`pageclock::Request::priority`]. It is 0 if the trace has none.
    pub priority: u8,
    /// Who asks, as an index into [`Reader::classes`](crate::Reader::classes). It is 0 if the
    /// trace has none.
    pub class: u16,
}

impl Access {
    /// A request for a page of object 0.
    #[inline]
    pub fn new(index: u64, is_write: bool) -> Self {
        Self::to(PageId::new(ObjectId(0), index), is_write)
    }

    /// A request for a page of any object.
    #[inline]
    pub fn to(page: PageId, is_write: bool) -> Self {
        Self { page, is_write, is_overwrite: false, priority: 0, class: 0 }
    }
}
