//! What a caller says about one access to a page.

use crate::PageId;

bitflags::bitflags! {
    /// Advice about an access. No hint changes the bytes that a caller sees.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Hints: u8 {
        /// The following pages come next: read ahead at once, with the largest window.
        const SEQUENTIAL = 1 << 0;
        /// Do not read ahead.
        const RANDOM = 1 << 1;
        /// The page will not be needed again. It is the next to be evicted, and the policy never
        /// sees it.
        const USE_ONCE = 1 << 2;
        /// Fail with `Error::Busy` rather than wait for a guard, a frame or another caller's I/O. A
        /// miss writes a dirty victim only if there is no clean one. At the dirty limit, a writer
        /// still writes other pages back first.
        const NO_WAIT = 1 << 3;
        /// The request comes from the cache's own `Device`, for a page that the device reads and
        /// writes without calling the cache again. It starts no I/O on any other kind of page, and
        /// every `sync` of the same disk covers what it changes.
        const NESTED = 1 << 4;
    }
}

/// A page, and how it is wanted. A bare [`PageId`] converts into the plain request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// The page.
    pub page: PageId,
    /// How much more than usual this access counts. ELRU and ECLOCK place the page that many lists
    /// higher, and GCLOCK adds it to its weight. Other policies ignore it.
    pub priority: u8,
    /// The task that asks. WSCLOCK ages a page in the virtual time of the task that loaded it.
    pub owner: u16,
    /// Advice about the access.
    pub hints: Hints,
}

impl Request {
    /// A request with priority 0, owner 0 and no hints.
    #[inline]
    pub const fn new(page: PageId) -> Self {
        Self { page, priority: 0, owner: 0, hints: Hints::empty() }
    }

    #[inline]
    pub(crate) fn options(&self) -> RequestOptions {
        RequestOptions(
            self.priority as u32 | (self.hints.bits() as u32) << 8 | (self.owner as u32) << 16,
        )
    }

    /// A request to read ahead for a caller that gave `hints`.
    pub(crate) fn prefetch(page: PageId, hints: Hints) -> Self {
        Self::new(page).hints(hints & (Hints::NESTED | Hints::NO_WAIT) | Hints::RANDOM)
    }

    /// Sets the priority.
    #[inline]
    #[must_use]
    pub const fn priority(self, priority: u8) -> Self {
        Self { priority, ..self }
    }

    /// Sets the owner.
    #[inline]
    #[must_use]
    pub const fn owner(self, owner: u16) -> Self {
        Self { owner, ..self }
    }

    /// Sets the hints.
    #[inline]
    #[must_use]
    pub const fn hints(self, hints: Hints) -> Self {
        Self { hints, ..self }
    }
}

/// A request without its page. Both fit in registers, so a hit that passes them to its slow paths
/// need not store anything before its locked instruction. It is one word, since a load of fields that were stored
/// apart would wait for those stores.
#[derive(Clone, Copy, Default)]
pub(crate) struct RequestOptions(u32);

impl RequestOptions {
    #[inline]
    pub fn request(self, page: PageId) -> Request {
        let (priority, hints) = (self.0 as u8, Hints::from_bits_retain((self.0 >> 8) as u8));
        Request { page, priority, hints, owner: (self.0 >> 16) as u16 }
    }
}

impl From<PageId> for Request {
    #[inline]
    fn from(page: PageId) -> Self {
        Self::new(page)
    }
}
