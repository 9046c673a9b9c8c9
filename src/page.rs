//! The names of pages.

use core::fmt;
use core::ops::{Bound, RangeBounds};

/// As a fraction of 2^64. Its multiples spread as evenly as any number's can.
pub(crate) const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// Names something made of pages: a file, a disk or a swap area.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(pub u64);

/// The swap space, as the `Device` sees it. It may have any size, 0 included, need not outlive the pager, and
/// need not start as zeros.
///
/// The cache's own calls see another object under this id, whose pages are all the private pages. Their
/// indices are only names, and not their places in swap.
pub const SWAP: ObjectId = ObjectId(u64::MAX);

impl ObjectId {
    /// The ids of the pages with these indices, unless there are none.
    pub(crate) fn pages(self, indices: impl RangeBounds<u64>) -> Option<Span> {
        let first = match indices.start_bound() {
            Bound::Included(&first) => first,
            Bound::Excluded(before) => before.checked_add(1)?,
            Bound::Unbounded => 0,
        };
        let last = match indices.end_bound() {
            Bound::Included(&last) => last,
            Bound::Excluded(after) => after.checked_sub(1)?,
            Bound::Unbounded => u64::MAX,
        };
        (first <= last)
            .then_some(Span { first: PageId::new(self, first), last: PageId::new(self, last) })
    }

    /// The ids of all its pages.
    pub(crate) fn all_pages(self) -> Span {
        Span { first: PageId::new(self, 0), last: PageId::new(self, u64::MAX) }
    }
}

/// The ids from `first` to `last`, in sort order.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub first: PageId,
    pub last: PageId,
}

impl Span {
    pub const ALL: Self = Self {
        first: PageId::new(ObjectId(0), 0),
        last: PageId::new(ObjectId(u64::MAX), u64::MAX),
    };

    pub fn contains(self, page: PageId) -> bool {
        self.first <= page && page <= self.last
    }
}

/// Names a page. Ids sort by object, then by index.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PageId {
    /// The object that the page is part of.
    pub object: ObjectId,
    /// The page's position in the object, counted in pages.
    pub index: u64,
}

impl PageId {
    /// Page `index` of `object`.
    #[inline]
    pub const fn new(object: ObjectId, index: u64) -> Self {
        Self { object, index }
    }

    /// The page `count` further on in the same object, unless the index would overflow.
    #[inline]
    pub(crate) fn after(self, count: usize) -> Option<Self> {
        let index = self.index.checked_add(count as u64)?;
        Some(Self { index, ..self })
    }

    /// The page `count` further back in the same object, unless that would be before its first.
    #[inline]
    pub(crate) fn before(self, count: usize) -> Option<Self> {
        let index = self.index.checked_sub(count as u64)?;
        Some(Self { index, ..self })
    }

    /// The next id in sort order.
    pub(crate) fn successor(self) -> Option<Self> {
        self.after(1).or_else(|| Some(Self::new(ObjectId(self.object.0.checked_add(1)?), 0)))
    }

    /// A well-mixed hash, for tables and for sampling. Two pages of one object never share one.
    /// Its value may change between versions, so do not store it.
    #[inline]
    pub const fn fingerprint(self) -> u64 {
        const SCRAMBLE: u64 = 0xd6e8_feb8_6659_fd93;
        let key = self.index ^ self.object.0.wrapping_mul(SCRAMBLE);
        let mixed = key.wrapping_mul(GOLDEN_RATIO);
        (mixed ^ (mixed >> 32)).wrapping_mul(SCRAMBLE)
    }
}

/// Spreads hashes over `0..buckets` by their high bits, without a division.
#[inline]
pub(crate) const fn bucket_of(hash: u64, buckets: usize) -> usize {
    (((hash >> 32) * buckets as u64) >> 32) as usize
}

impl fmt::Display for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "object {}", self.0)
    }
}

impl fmt::Display for PageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "page {} of {}", self.index, self.object)
    }
}
