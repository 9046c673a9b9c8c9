//! A read of consecutive pages into frames that the caller owns.

use core::ops::Range;

use super::claim::Kind;
use super::{Access, Claim, Config, Engine, Turn};
use crate::PageId;
use crate::atomics::Relaxed;
use crate::frame::Bucket;
use crate::frame::Flags;

/// The frames that have been handed to loads, and those known to have come back. Both wrap.
///
/// A load ends without the lock, and is counted on its CPU's line. So the difference is only an upper
/// bound until those counts are added up again.
#[derive(Default)]
pub(super) struct LoadCount {
    pub begun: usize,
    ended: usize,
    /// Whether any `Hints::NESTED` request has been seen.
    pub is_nesting: bool,
}

impl LoadCount {
    /// The loads in flight, and those that have ended since they were last counted.
    #[inline]
    pub fn at_most(&self) -> usize {
        self.begun.wrapping_sub(self.ended)
    }
}

/// At most `N` frames, each `EXCLUSIVE` and `LOADING` and with no reader. Their stamps link them.
///
/// Dropping it rolls back: the pages are forgotten. A frame leaves it before it is given up. If a
/// policy or platform then panics, the frame leaks, where a second rollback would take it from its
/// next owner (rule 10).
pub(crate) struct Load<'c, 'm, C: Config, const N: usize> {
    pub(super) engine: &'c Engine<'m, C>,
    /// The page that was asked for.
    page: PageId,
    first_frame: u32,
    /// What the pages that are read ahead are stamped with in the end.
    pub(super) arrival: u32,
    access: Access,
    len: u8,
    /// The pages before the one that was asked for.
    pub(super) before: u8,
    /// The pages from that one on that were counted as misses.
    pub demanded: u8,
}

impl<'m, C: Config> Engine<'m, C> {
    /// Puts a free frame that the caller owns in the table, to be loaded.
    #[inline(always)]
    pub(super) fn name(&self, frame: usize, bucket: Bucket<'m>, page: PageId, flags: Flags) {
        let word = &self.frame(frame).state;
        word.reset(
            word.peek() & Flags::RAW | Flags::EXCLUSIVE | Flags::HASHED | Flags::LOADING | flags,
        );
        if self.words_per_frame != 0 {
            // No partner: whoever is given the page next acquires its frame.
            self.private_words(frame).iter().for_each(|word| word.store(0, Relaxed));
        }
        bucket.insert(frame, page);
    }

    /// How many pages of an object of `size` bytes come after `page`, if it is one of them.
    #[inline]
    pub fn pages_after(&self, page: PageId, size: u64) -> Option<u64> {
        (size.checked_sub(1)? >> self.page_size.trailing_zeros()).checked_sub(page.index)
    }

    /// Where in `page` an object of `size` bytes ends, if it ends inside it.
    #[inline]
    pub fn tail_of(&self, page: PageId, size: u64) -> Option<usize> {
        let tail = size as usize & (self.page_size - 1);
        (tail != 0 && page.index == size >> self.page_size.trailing_zeros()).then_some(tail)
    }
}

impl<C: Config> Turn<'_, '_, '_, C> {
    /// How many more frames ordinary reads may take, if that is less than `enough`.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub(super) fn room_to_load(&mut self, enough: usize) -> usize {
        let room = self.state.limits.dirty_or_loading.saturating_sub(self.state.dirty.len());
        if room.saturating_sub(self.state.loads.at_most()) >= enough {
            enough
        } else {
            room.saturating_sub(self.loading()).min(enough)
        }
    }

    /// The frames that are being loaded, or are reserved for that.
    #[inline(never)]
    pub(super) fn loading(&mut self) -> usize {
        let ended = self.engine.cpus.iter().map(|cpu| cpu.loads_ended.load(Relaxed));
        let loads = &mut self.state.loads;
        loads.ended = ended.fold(0, usize::wrapping_add);
        loads.at_most()
    }
}

impl<'c, 'm, C: Config, const N: usize> Load<'c, 'm, C, N> {
    #[inline]
    pub fn new(engine: &'c Engine<'m, C>, page: PageId, access: Access) -> Self {
        let demanded = u8::from(access != Access::Prefetch);
        Self { engine, page, first_frame: 0, arrival: 0, access, len: 0, before: 0, demanded }
    }

    #[inline]
    pub fn len(&self) -> usize {
        usize::from(self.len).min(N)
    }

    #[inline]
    fn before(&self) -> usize {
        usize::from(self.before).min(N - 1)
    }

    #[inline]
    pub fn page(&self) -> PageId {
        self.page
    }

    #[inline]
    pub fn first(&self) -> PageId {
        PageId { index: self.page.index - self.before() as u64, ..self.page }
    }

    #[inline]
    pub fn is_blank(&self) -> bool {
        self.access == Access::Overwrite
    }

    /// Adds a frame for the next page, after `last`.
    #[inline]
    pub(super) fn push(&mut self, last: Option<usize>, frame: usize) {
        match last {
            Some(last) => self.engine.stamps[last].store(frame as u32, Relaxed),
            None => self.first_frame = frame as u32,
        }
        self.len += 1;
    }

    /// The frames, in order. Each may be given up as soon as it has been yielded.
    #[inline]
    fn frames(&self) -> impl Iterator<Item = usize> + use<'c, 'm, C, N> {
        let (stamps, mut next) = (self.engine.stamps, self.first_frame as usize);
        (0..self.len()).rev().map(move |following| {
            let frame = next;
            if following != 0 {
                next = stamps[frame].load(Relaxed) as usize;
            }
            frame
        })
    }

    /// The pages, to be filled.
    #[inline]
    pub fn targets(&mut self) -> impl Iterator<Item = &mut [u8]> {
        self.frames().map(|frame| {
            let (frame, len) = (self.engine.frame(frame), self.engine.page_size);
            // SAFETY: the load owns each frame, which was free, so it has no reader and no mapping.
            // `&mut self` makes the slices unique, and raw memory is initialised first.
            unsafe {
                if frame.state.peek().contains(Flags::RAW) {
                    frame.zero(0..len);
                    frame.state.remove(Flags::RAW);
                }
                frame.bytes_mut(len)
            }
        })
    }

    /// Drops the pages past the end of an object of `size` bytes, and says whether the one that was
    /// asked for is left.
    #[inline]
    pub fn fit(&mut self, size: u64) -> bool {
        let Some(after) = self.engine.pages_after(self.page, size) else { return false };
        if N > 1 && after < (self.len() - self.before() - 1) as u64 {
            self.keep(0..self.before() + 1 + after as usize, false);
        }
        true
    }

    /// Zeroes what the device left, or another page did, past the end of the object that it fits.
    #[inline]
    pub fn zero_tail(&mut self, size: u64) {
        let last = PageId { index: self.first().index + (self.len() as u64 - 1), ..self.page };
        if let Some(tail) = self.engine.tail_of(last, size)
            && let Some(page) = self.targets().last()
        {
            page[tail..].fill(0);
        }
    }

    /// After a failed read, says whether to try again with only the page that was asked for: the bad
    /// sector may be in another.
    #[cold]
    pub fn narrow(&mut self) -> bool {
        let kept = usize::from(self.len() > 1);
        self.keep(self.before()..self.before() + kept, true);
        kept != 0
    }

    /// Gives up all but the pages at these positions, and takes them back out of the counts.
    #[cold]
    #[inline(never)]
    fn keep(&mut self, kept: Range<usize>, has_failed: bool) {
        let (engine, before, is_read) = (self.engine, self.before(), !self.is_blank());
        let (mut frames, demanded) =
            (self.frames().enumerate(), before..before + usize::from(self.demanded));
        engine.cpu().loads_ended.fetch_add(self.len() - kept.len(), Relaxed);
        self.first_frame = self.frames().nth(kept.start).unwrap_or_default() as u32;
        self.len = kept.len() as u8;
        self.before = before.saturating_sub(kept.start) as u8;
        self.demanded = self.demanded.min(self.len.saturating_sub(self.before));
        engine.locked(|turn| {
            turn.state.stats.read_errors += u64::from(has_failed);
            turn.state.stats.reads += u64::from(has_failed && !kept.is_empty());
            for (position, frame) in
                frames.by_ref().filter(|(position, _)| !kept.contains(position))
            {
                let (stats, is_demanded) = (&mut turn.state.stats, demanded.contains(&position));
                stats.pages_read = stats.pages_read.saturating_sub(is_read.into());
                stats.read_ahead = stats.read_ahead.saturating_sub((!is_demanded).into());
                stats.misses =
                    stats.misses.saturating_sub((is_demanded && position != before).into());
                turn.free(frame);
            }
        });
    }

    /// Ends a load whose pages are filled, and keeps the one that was asked for. `None` means that it
    /// was a prefetch, or that the page was discarded meanwhile.
    #[inline(always)]
    pub fn finish(&mut self) -> Option<Claim<'c, 'm, C>> {
        let (engine, frames, mut wanted) = (self.engine, self.frames(), None);
        engine.cpu().loads_ended.fetch_add(self.len(), Relaxed);
        self.len = 0;
        for (position, frame) in frames.enumerate() {
            if position == self.before() && self.access != Access::Prefetch {
                wanted = Some(frame);
            } else {
                engine.stamps[frame].store(self.arrival, Relaxed);
                engine.release(frame, Flags::EXCLUSIVE | Flags::LOADING | Flags::NESTED);
            }
        }
        let frame = wanted?;
        let word = &engine.frame(frame).state;
        let (kind, before) = match self.access {
            Access::Overwrite => (Kind::Blank, word.remove(Flags::LOADING | Flags::WAITERS)),
            access if access.is_exclusive() => {
                (Kind::Exclusive, word.remove(Flags::LOADING | Flags::WAITERS))
            }
            _ => (Kind::Shared, word.downgrade()),
        };
        engine.wake_if_awaited(frame, before);
        let claim = Claim::new(engine, frame, kind);
        before.contains(Flags::HASHED).then_some(claim)
    }
}

impl<C: Config, const N: usize> Drop for Load<'_, '_, C, N> {
    #[inline]
    fn drop(&mut self) {
        if self.len != 0 {
            self.keep(0..0, false);
        }
    }
}
