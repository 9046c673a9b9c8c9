//! What a fault wants, and which page its address should show.

use core::num::NonZeroU64;

use super::region::Kind;
use super::{FaultError, Mapping, Rights, SWAP};
use crate::engine::ops::{Blank, Fetch, FetchOptions};
use crate::engine::{Access, Anonymous, ZEROS};
use crate::{Error, Hints, PageId, Request};

/// How a fault was served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// It started a read.
    Major,
    /// The page was cached, on its way, or made of zeros.
    Minor,
}

/// A mapping that is to be made. Whoever makes one vouches for `at`, as `Pager::fault` demands.
pub(super) struct Wanted<S> {
    pub at: Mapping<S>,
    /// For the region's own page there, of which an anonymous region has none.
    pub request: Request,
    pub kind: Kind,
    pub rights: Rights,
    /// It becomes `Major` when a read is started.
    pub fault: Fault,
    /// The times that it has had to start again.
    pub attempts: u32,
    /// What a miss's first turn has left for the next claim.
    pub options: FetchOptions,
    /// What its first turn has taken for its copy: the index in the name of a slot, and a frame for that.
    pub slot: Option<NonZeroU64>,
    pub blank: Option<Blank>,
    /// Whether its first turn has mapped the page, and only errands are left.
    pub is_mapped: bool,
    /// Whether it keeps the other pages of a stuck instruction in place, and so must not wait for a frame.
    pub is_stuck: bool,
    /// Whether the mapping is there, and hardware has faulted only to have a bit set. If such a fault
    /// cleared others, an instruction that needs two pages would never have both.
    pub is_for_a_bit: bool,
}

/// What an address should show. A fault finds that out, gets the page without the lock, and maps it
/// only if the answer is still the same.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Backing {
    Page(PageId),
    /// A new private page: a copy of this one, or zeros.
    Copy(Option<PageId>),
}

impl<S: Copy + Eq> Wanted<S> {
    pub fn new(at: Mapping<S>, request: Request, kind: Kind, rights: Rights) -> Self {
        Self {
            at,
            request,
            kind,
            rights,
            fault: Fault::Minor,
            attempts: 0,
            options: FetchOptions::default(),
            slot: None,
            blank: None,
            is_mapped: false,
            is_stuck: false,
            is_for_a_bit: false,
        }
    }

    pub fn may_wait(&self) -> bool {
        !self.is_stuck && !self.request.hints.contains(Hints::NO_WAIT)
    }

    pub fn writes(&self) -> bool {
        self.rights.contains(Rights::WRITE)
    }

    /// How a fault wants its page.
    pub fn access(&self) -> Access {
        if self.writes() { Access::MapWritable } else { Access::MapReadable }
    }

    /// A fetch of one of its pages, with more hints than its own.
    #[inline]
    pub fn fetch(&mut self, &page: &PageId, access: Access, hints: Hints) -> Fetch {
        let (mut hints, mut options) =
            (self.request.hints | hints, core::mem::take(&mut self.options));
        hints.set(Hints::NO_WAIT, hints.contains(Hints::NO_WAIT) || self.is_stuck);
        // Paying at the dirty limit could take the right to write from one of the pages that it keeps.
        options.is_unthrottled = self.is_stuck;
        Fetch::new(Request { page, hints, ..self.request }, access, options)
    }

    /// What a fetch's error means for the fault.
    #[inline(never)]
    pub fn failure<D, U>(
        &self,
        page: &PageId,
        error: &mut Error<D>,
    ) -> Result<(), FaultError<D, U>> {
        match core::mem::replace(error, Error::Busy) {
            // The private page has been freed meanwhile, so the address now shows another.
            Error::OutOfRange(gone)
                if gone == *page && self.kind != Kind::Shared && gone.object == SWAP =>
            {
                Ok(())
            }
            error => Err(error.into()),
        }
    }

    pub fn backing(&self, private: &mut Anonymous<'_, S>) -> Backing {
        let (page, is_shared) = match self.kind {
            Kind::Shared => return Backing::Page(self.request.page),
            Kind::Private => private.find(self.at).unwrap_or((self.request.page, true)),
            Kind::Anonymous => match private.find(self.at) {
                Some(found) => found,
                // A layout without private pages has no page of zeros, and a copy says `NoRoom`.
                None if self.writes() || private.entries.capacity() == 0 => {
                    return Backing::Copy(None);
                }
                None => return Backing::Page(ZEROS),
            },
        };
        if is_shared && self.writes() { Backing::Copy(Some(page)) } else { Backing::Page(page) }
    }
}
