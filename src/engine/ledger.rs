//! What the cache remembers of objects whose pages it may no longer hold.
//!
//! It is small and fixed. When it is full, a page is flushed before it is evicted, so that a loss
//! can never go unrecorded.

use core::ops::RangeInclusive;

use crate::{Arena, ConfigError, Footprint, ObjectId, PageId};

/// Entries are searched one by one, on the eviction of a page that was just written.
const MOST_ENTRIES: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fact {
    Nothing,
    /// Pages were written and evicted, and wait for the next flush.
    Exposed,
    /// The same, but the flush in flight covers them.
    Flushing,
    /// A flush failed while they were exposed.
    Lost,
    /// The first page's write or flush failed, and no `sync` has said so. It stayed dirty.
    Failed,
}

impl Fact {
    fn exposure(needs_next_flush: bool) -> Self {
        if needs_next_flush { Self::Exposed } else { Self::Flushing }
    }
}

/// A fact about some pages of one object, from `first` to `last`.
#[derive(Clone, Copy)]
struct Entry {
    object: ObjectId,
    first: u64,
    last: u64,
    fact: Fact,
}

impl Entry {
    fn pages(&self) -> (PageId, PageId) {
        (PageId::new(self.object, self.first), PageId::new(self.object, self.last))
    }
}

pub(crate) enum Verdict {
    Sound,
    Failed(Option<PageId>),
    Lost(PageId, PageId),
}

pub(super) struct Ledger<'m> {
    entries: &'m mut [Entry],
}

impl<'m> Ledger<'m> {
    const fn len(frames: usize) -> usize {
        if frames / 2 < MOST_ENTRIES { frames / 2 + 1 } else { MOST_ENTRIES }
    }

    pub const fn footprint(frames: usize) -> Footprint {
        Footprint::array::<Entry>(Self::len(frames))
    }

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        let blank = Entry { object: ObjectId(0), first: 0, last: 0, fact: Fact::Nothing };
        Ok(Self { entries: arena.slice(Self::len(frames), |_| blank)? })
    }

    /// The entry for this fact about the object, or else an unused one.
    fn position(&self, object: ObjectId, fact: Fact) -> Option<usize> {
        let known =
            self.entries.iter().position(|entry| entry.fact == fact && entry.object == object);
        known.or_else(|| self.entries.iter().position(|entry| entry.fact == Fact::Nothing))
    }

    /// Widens the object's entry for `fact` to cover `page`, if there is room for one.
    #[inline(never)]
    fn record(&mut self, page: PageId, fact: Fact) -> bool {
        let Some(position) = self.position(page.object, fact) else { return false };
        let entry = &mut self.entries[position];
        if entry.fact == Fact::Nothing {
            *entry = Entry { object: page.object, first: page.index, last: page.index, fact };
        }
        entry.first = entry.first.min(page.index);
        entry.last = entry.last.max(page.index);
        true
    }

    pub fn can_expose(&self, page: PageId, needs_next_flush: bool) -> bool {
        self.position(page.object, Fact::exposure(needs_next_flush)).is_some()
    }

    /// Records the eviction of an unflushed page, if there is room.
    pub fn expose(&mut self, page: PageId, needs_next_flush: bool) -> bool {
        self.record(page, Fact::exposure(needs_next_flush))
    }

    /// With no room the failure goes unreported, but the page is dirty, so `sync` tries it again.
    pub fn note_failure(&mut self, page: PageId) {
        self.record(page, Fact::Failed);
    }

    pub fn begin_flush(&mut self) {
        for entry in self.entries.iter_mut().filter(|entry| entry.fact == Fact::Exposed) {
            entry.fact = Fact::Flushing;
        }
    }

    pub fn end_flush(&mut self, has_succeeded: bool) {
        for position in 0..self.entries.len() {
            let entry = self.entries[position];
            if entry.fact == Fact::Flushing || (entry.fact == Fact::Exposed && !has_succeeded) {
                self.entries[position].fact = Fact::Nothing;
                if !has_succeeded {
                    // There is room: an entry was just freed.
                    let (first, last) = entry.pages();
                    self.record(first, Fact::Lost);
                    self.record(last, Fact::Lost);
                }
            }
        }
    }

    /// The worst that is known of the objects of `pages`. A failure is reported once, and a loss
    /// every time.
    pub fn report(&mut self, pages: &RangeInclusive<PageId>) -> Verdict {
        let mut verdict = Verdict::Sound;
        for entry in self.entries.iter_mut().filter(|entry| pages.contains(&entry.pages().0)) {
            let (first, last) = entry.pages();
            if entry.fact == Fact::Lost {
                verdict = Verdict::Lost(first, last);
            } else if entry.fact == Fact::Failed {
                entry.fact = Fact::Nothing;
                if matches!(verdict, Verdict::Sound) {
                    verdict = Verdict::Failed(Some(first));
                }
            }
        }
        verdict
    }

    /// Drops the facts that concern only discarded pages.
    pub fn forget(&mut self, discarded: &RangeInclusive<PageId>) {
        for entry in self.entries.iter_mut() {
            let (first, last) = entry.pages();
            if discarded.contains(&first) && discarded.contains(&last) {
                entry.fact = Fact::Nothing;
            }
        }
    }
}
