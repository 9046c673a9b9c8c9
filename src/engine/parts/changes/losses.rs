//! What a `sync` must know of pages that the cache may no longer hold: write-back errors, and
//! evicted pages that a failed flush would lose.
//!
//! The table is small and fixed. When it has no room to record a risk, the page is flushed before it
//! is evicted, so a loss never goes unrecorded.

use crate::page::Span;
use crate::{Arena, Footprint, ObjectId, PageId};

/// Entries are searched one by one, on the eviction of a page that was just written.
const MOST_ENTRIES: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fact {
    /// Pages were written and evicted, and wait for the next flush.
    Exposed,
    /// The same, but the flush in flight covers them.
    Flushing,
    /// A flush failed while they were exposed.
    Lost,
    /// A write or flush failed, and no `sync` has said so. The pages stayed dirty, so a `sync` cannot
    /// succeed over them even without this entry, and any other may take its room.
    Failed,
}

/// How an unflushed page stands.
#[derive(Clone, Copy)]
pub(super) struct Risk {
    pub disk: u8,
    pub needs_next_flush: bool,
    pub is_nested: bool,
}

/// A fact about some pages of one object, from `first` to `last`.
#[derive(Clone, Copy)]
struct Entry {
    object: ObjectId,
    first: u64,
    last: u64,
    fact: Fact,
    disk: u8,
    /// Whether other objects on the disk may depend on those pages.
    is_nested: bool,
}

impl Entry {
    fn new(page: PageId, fact: Fact) -> Self {
        let PageId { object, index } = page;
        Self { object, first: index, last: index, fact, disk: 0, is_nested: false }
    }

    fn span(&self) -> Span {
        Span {
            first: PageId::new(self.object, self.first),
            last: PageId::new(self.object, self.last),
        }
    }

    fn is_like(&self, other: &Self) -> bool {
        self.object == other.object && self.fact == other.fact
    }

    fn absorb(&mut self, other: &Self) {
        (self.first, self.last) = (self.first.min(other.first), self.last.max(other.last));
        self.is_nested |= other.is_nested;
    }
}

pub(super) struct Losses<'m> {
    /// The first `len` are in use, oldest first.
    entries: &'m mut [Entry],
    len: usize,
}

impl<'m> Losses<'m> {
    const fn capacity(frames: usize) -> usize {
        if frames / 2 < MOST_ENTRIES { frames / 2 + 1 } else { MOST_ENTRIES }
    }

    pub const fn footprint(frames: usize) -> Footprint {
        Footprint::array::<Entry>(Self::capacity(frames))
    }

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Self {
        let blank = Entry::new(PageId::default(), Fact::Failed);
        Self { entries: arena.table(Self::capacity(frames), |_| blank), len: 0 }
    }

    /// Keeps the entries that `keep` accepts, and merges those that it has made alike.
    #[inline(never)]
    fn retain(&mut self, keep: &mut dyn FnMut(&mut Entry) -> bool) {
        for position in 0..core::mem::take(&mut self.len) {
            let mut entry = self.entries[position];
            if keep(&mut entry) && !(entry.fact == Fact::Lost && self.widen(&entry)) {
                self.entries[self.len] = entry;
                self.len += 1;
            }
        }
    }

    fn widen(&mut self, new: &Entry) -> bool {
        let known = self.entries[..self.len].iter_mut().find(|entry| entry.is_like(new));
        known.map(|entry| entry.absorb(new)).is_some()
    }

    fn push(&mut self, new: Entry) {
        let mut needs_room = self.len == self.entries.len();
        if needs_room {
            self.retain(&mut |entry| {
                entry.fact != Fact::Failed || !core::mem::take(&mut needs_room)
            });
        }
        if !needs_room {
            self.entries[self.len] = new;
            self.len += 1;
        }
    }

    /// Records the eviction of an unflushed page, if there is room.
    ///
    /// Risks take at most half of the room that losses leave. Otherwise one failed flush could fill
    /// the table with losses, and every later eviction of a written page would need a flush.
    #[inline(never)]
    pub fn expose(&mut self, page: PageId, risk: Risk) -> bool {
        let fact = if risk.needs_next_flush { Fact::Exposed } else { Fact::Flushing };
        let new = Entry { disk: risk.disk, is_nested: risk.is_nested, ..Entry::new(page, fact) };
        if self.widen(&new) {
            return true;
        }
        let weight = |entry: &Entry| match entry.fact {
            Fact::Exposed | Fact::Flushing => 2,
            Fact::Lost => 1,
            Fact::Failed => 0,
        };
        let has_room =
            self.entries[..self.len].iter().map(weight).sum::<usize>() < self.entries.len();
        if has_room {
            self.push(new);
        }
        has_room
    }

    #[inline(never)]
    pub fn note_failure(&mut self, page: PageId) {
        let new = Entry::new(page, Fact::Failed);
        if !self.widen(&new) {
            self.push(new);
        }
    }

    pub fn begin_flush(&mut self, disk: u8) {
        for entry in &mut self.entries[..self.len] {
            if entry.fact == Fact::Exposed && entry.disk == disk {
                entry.fact = Fact::Flushing;
            }
        }
    }

    pub fn end_flush(&mut self, disk: u8, has_succeeded: bool) {
        self.retain(&mut |entry| {
            let is_at_risk =
                entry.disk == disk && matches!(entry.fact, Fact::Exposed | Fact::Flushing);
            if is_at_risk && !has_succeeded {
                entry.fact = Fact::Lost;
            }
            !is_at_risk || entry.fact != Fact::Flushing
        });
    }

    /// A loss and a failure that concern `span`, which is on `disk`. A failure is reported once, and
    /// a loss every time.
    pub fn report(
        &mut self,
        span: Option<Span>,
        disk: Option<u8>,
    ) -> (Option<Span>, Option<PageId>) {
        let (mut loss, mut failure) = (None, None);
        self.retain(&mut |entry| {
            let overlaps = span.is_some_and(|span| {
                entry.span().first <= span.last && span.first <= entry.span().last
            });
            if entry.fact == Fact::Lost && (overlaps || entry.is_nested && Some(entry.disk) == disk)
            {
                loss = Some(entry.span());
            }
            let is_reported = entry.fact == Fact::Failed && overlaps;
            if is_reported {
                failure.get_or_insert(entry.span().first);
            }
            !is_reported
        });
        (loss, failure)
    }

    /// Drops the facts that concern only discarded pages.
    pub fn forget(&mut self, discarded: Span) {
        self.retain(&mut |entry| {
            !discarded.contains(entry.span().first) || !discarded.contains(entry.span().last)
        });
    }
}
