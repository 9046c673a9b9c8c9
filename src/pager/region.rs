//! What a kernel records of one `mmap`.

use core::ops::Range;

use super::Rights;
use crate::{Hints, PageId, Request};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Shared,
    Private,
    Anonymous,
}

/// A range of addresses, what they show, and what a program may do there.
///
/// It is plain data. The kernel keeps each space's regions as it likes, and shows the right one to
/// [`Pager::handle_fault`](super::Pager::handle_fault). Its addresses must start on a page boundary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    start: usize,
    end: usize,
    /// The address of the request's page. It stays where it is when the region is split.
    origin: usize,
    request: Request,
    pub(super) kind: Kind,
    rights: Rights,
    pub(super) around: u8,
}

impl Region {
    /// The pages of an object from `first` on. Writes change the object.
    pub const fn shared(addresses: Range<usize>, first: PageId, rights: Rights) -> Self {
        let (Range { start, end }, request) = (addresses, Request::new(first));
        Self { start, end, origin: start, request, kind: Kind::Shared, rights, around: 0 }
    }

    /// The pages of an object from `first` on, each until it is written. It is then copied to a
    /// private page, which later changes to the object, truncation included, leave alone.
    pub const fn private(addresses: Range<usize>, first: PageId, rights: Rights) -> Self {
        Self { kind: Kind::Private, ..Self::shared(addresses, first, rights) }
    }

    /// Private pages of zeros. Each takes memory when it is first written.
    pub const fn anonymous(addresses: Range<usize>, rights: Rights) -> Self {
        let unused = PageId::new(super::SWAP, 0);
        Self { kind: Kind::Anonymous, ..Self::shared(addresses, unused, rights) }
    }

    /// Has each fault but a write also map the cached pages in its aligned block of this many. That spares
    /// a scan most of its faults, and makes each fault dearer, so it is off by default.
    ///
    /// It starts no read. A neighbour counts as used only when the hardware says that it was.
    #[must_use]
    pub const fn fault_around(self, pages: u8) -> Self {
        Self { around: pages, ..self }
    }

    /// Sets the [hints](Request::hints) of its faults.
    #[must_use]
    pub const fn hints(self, hints: Hints) -> Self {
        Self { request: self.request.hints(hints), ..self }
    }

    /// Sets the [owner](Request::owner) of its faults.
    #[must_use]
    pub const fn owner(self, owner: u16) -> Self {
        Self { request: self.request.owner(owner), ..self }
    }

    /// Sets the [priority](Request::priority) of its faults.
    #[must_use]
    pub const fn priority(self, priority: u8) -> Self {
        Self { request: self.request.priority(priority), ..self }
    }

    /// Sets the rights that later faults give. [`Pager::protect`](super::Pager::protect) takes away
    /// those that earlier ones gave.
    #[must_use]
    pub const fn with_rights(self, rights: Rights) -> Self {
        Self { rights, ..self }
    }

    /// The region that shows the same pages, from its first on, at other addresses, which may be more or fewer.
    /// [`Pager::remap`](super::Pager::remap) moves its private pages.
    #[must_use]
    pub const fn moved_to(self, Range { start, end }: Range<usize>) -> Self {
        Self {
            start,
            end,
            origin: self.origin.wrapping_add(start.wrapping_sub(self.start)),
            ..self
        }
    }

    /// Its addresses.
    pub const fn addresses(&self) -> Range<usize> {
        self.start..self.end
    }

    /// What a program may do in it.
    pub const fn rights(&self) -> Rights {
        self.rights
    }

    /// Whether writes change its object, as for `msync`.
    pub const fn is_shared(&self) -> bool {
        matches!(self.kind, Kind::Shared)
    }

    /// The object's page at one of its addresses, with pages of `page_size`, whether or not a private
    /// copy hides it.
    pub fn page_at(&self, address: usize, page_size: usize) -> Option<PageId> {
        let has_page = self.kind != Kind::Anonymous && self.addresses().contains(&address);
        (has_page && page_size != 0).then(|| self.request_at(address, page_size).page)
    }

    /// The parts before `address` and from it on, as `munmap` and `mprotect` need. One may be empty.
    #[must_use]
    pub fn split_at(self, address: usize) -> (Self, Self) {
        let middle = address.min(self.end).max(self.start);
        (Self { end: middle, ..self }, Self { start: middle, ..self })
    }

    pub(super) fn is_aligned(&self, page_size: usize) -> bool {
        (self.start | self.origin) & (page_size - 1) == 0
    }

    /// The request for the object's page at one of its addresses. Past the last index that there is,
    /// it names that one, which no object has.
    pub(super) fn request_at(&self, address: usize, page_size: usize) -> Request {
        let mut request = self.request;
        let distance = address.wrapping_sub(self.origin) / page_size;
        request.page.index = request.page.index.saturating_add(distance as u64);
        request
    }
}
