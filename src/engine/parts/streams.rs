//! Spotting sequential streams among the misses.
//!
//! A stream is a short stretch of pages that have missed close together. Once it is dense enough,
//! a miss just beyond either end leads on in that direction, and the pages that it reads become the
//! new stretch. With a queue, more pages are on their way beyond the stretch, which moves on into them
//! as they are used.

use crate::engine::tuning::MAX_RUN;
use crate::page::{GOLDEN_RATIO, bucket_of};
use crate::ring::NONE;
use crate::{Arena, Footprint, Hints, PageId};

/// The table of streams is in sets, so that a miss looks at a few however many there are.
const WAYS: usize = 4;
const MOST_SETS: usize = 32;
const FRAMES_PER_SET: usize = 16;
/// A stream's set follows from its first page, over 2 to this.
const REGION_BITS: u32 = 7;
/// How far out of order a stream's pages may come.
const REACH: usize = 8;
/// A stretch that gets this long without being dense is no stream.
const LONGEST_TRIAL: usize = 24;
/// Misses before a stream is believed. Two would happen too often by chance.
const PROOF: usize = 3;
const FIRST_WINDOW: usize = 4;
/// With a queue, a stream begins this many windows ahead of its reader. The lead then doubles.
const FIRST_LEAD: u16 = 4;
const LONGEST_LEAD: usize = 512;
/// The stray misses in its set that a stream outlasts between two windows.
const CREDIT: u8 = 32;
/// A page read in vain costs a transfer and a frame, so it outweighs a page that was used.
const WASTE_PENALTY: u8 = 4;
/// Every so much waste demands one more miss of proof, and halves the largest window.
const WASTE_PER_STEP: u8 = 16;
/// After a stream's miss, this many others pass before CPUs may use their stocks again.
const QUIET_AFTER: u8 = 64;

/// The pages to read on either side of a miss.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Window {
    pub before: u8,
    pub after: u8,
}

impl Window {
    /// The pages in all, with the one that missed.
    pub fn len(self) -> usize {
        usize::from(self.before) + 1 + usize::from(self.after)
    }
}

/// How a miss stands to the streams. It holds until they change.
#[derive(Clone, Copy)]
pub(crate) struct Sighting {
    key: u32,
    /// The set and the way of a stream that it is near.
    near: Option<(u8, u8)>,
    /// If it leads that on: which way, the pages that it has jumped, and the pages that the stream would
    /// like to read from it on.
    lead: Option<(Heading, u8, u8)>,
}

impl Sighting {
    #[inline]
    pub fn leads(self) -> bool {
        self.lead.is_some()
    }

    /// The pages that are likely to be wanted soon, `most` at most.
    pub fn window(self, most: u8) -> Window {
        let Some((heading, gap, len)) = self.lead else { return Window::default() };
        let behind = gap.min(most);
        let ahead = (len - 1).min(most - behind);
        match heading {
            Heading::Backward => Window { before: ahead, after: behind },
            _ => Window { before: behind, after: ahead },
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Heading {
    Unknown,
    Forward,
    Backward,
}

#[derive(Clone, Copy)]
struct Stream {
    /// The key of its first page. Keys are indices, offset by a hash of the object.
    first: u32,
    /// With 0 the entry is unused.
    len: u8,
    /// How many of those pages have been read.
    pages: u8,
    heading: Heading,
    credit: u8,
    /// The frame that it is on, which is `STREAMING`.
    frame: u32,
    /// The pages beyond the stretch that have been queued, and how many it would like there.
    queued: u16,
    wished: u16,
}

const UNUSED: Stream = Stream {
    first: 0,
    len: 0,
    pages: 0,
    heading: Heading::Unknown,
    credit: 0,
    frame: NONE,
    queued: 0,
    wished: 0,
};

/// The pages that a stream would like queued next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ahead {
    /// From the page that its reader is on to the nearest of them, and from that to the next: 1 or -1.
    pub distance: i32,
    pub step: i32,
    pub len: usize,
}

impl Stream {
    /// The way in which a miss lies beyond the stretch, and the pages between.
    fn beyond(&self, key: u32) -> Option<(Heading, usize)> {
        let offset = key.wrapping_sub(self.first) as i32;
        match offset - i32::from(self.len) {
            _ if offset < 0 => Some((Heading::Backward, (-1 - offset) as usize)),
            gap @ 0.. => Some((Heading::Forward, gap as usize)),
            _ => None,
        }
    }

    /// An unproven stretch with more pages that have been `read`, or those alone if it gets too long.
    fn joined(self, read: Self) -> Self {
        let offset = read.first.wrapping_sub(self.first) as i32;
        let len = ((offset + i32::from(read.len)).max(self.len.into()) - offset.min(0)) as u8;
        let (first, pages) =
            (self.first.wrapping_add_signed(offset.min(0)), len.min(self.pages + read.pages));
        if usize::from(len) <= LONGEST_TRIAL {
            Self { first, len, pages, credit: 2, ..read }
        } else {
            read
        }
    }

    fn is_near(&self, key: u32) -> bool {
        let offset = key.wrapping_sub(self.first).wrapping_add(REACH as u32);
        offset < u32::from(self.len) + 2 * REACH as u32 && self.len != 0
    }

    /// The way in which a miss leads on, and the pages that it has jumped, if it is to be followed.
    /// Under any `caution`, only strict order is believed.
    fn leads(&self, key: u32, caution: usize) -> Option<(Heading, usize)> {
        let (heading, gap) = self.beyond(key).filter(|&(_, gap)| caution == 0 || gap == 0)?;
        let is_proof = |pages: usize, len: usize| {
            pages >= PROOF + caution && pages * 4 >= len * if caution == 0 { 3 } else { 4 }
        };
        let (pages, len) = (usize::from(self.pages), usize::from(self.len));
        let is_followed = match self.heading {
            Heading::Unknown => is_proof(pages, len) || is_proof(pages + 1, len + gap + 1),
            known => known == heading,
        };
        is_followed.then_some((heading, gap))
    }
}

pub(crate) struct Streams<'m> {
    /// Each has its newest stream first.
    sets: &'m mut [[Stream; WAYS]],
    /// Rises with each guess that was wasted, and falls with each that was used.
    waste: u8,
    misses_until_quiet: u8,
}

impl<'m> Streams<'m> {
    const fn sets(frames: usize) -> usize {
        if frames / FRAMES_PER_SET < MOST_SETS { frames / FRAMES_PER_SET + 1 } else { MOST_SETS }
    }

    pub const fn footprint(frames: usize) -> Footprint {
        Footprint::array::<[Stream; WAYS]>(Self::sets(frames))
    }

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Self {
        Self {
            sets: arena.table(Self::sets(frames), |_| [UNUSED; WAYS]),
            waste: 0,
            misses_until_quiet: 0,
        }
    }

    /// Whether no stream has been seen of late.
    pub fn is_quiet(&self) -> bool {
        self.misses_until_quiet == 0
    }

    #[inline]
    pub fn note_miss(&mut self) {
        self.misses_until_quiet = self.misses_until_quiet.saturating_sub(1);
    }

    pub fn note_used(&mut self) {
        self.waste = self.waste.saturating_sub(1);
    }

    pub fn note_wasted(&mut self) {
        self.waste = self.waste.saturating_add(WASTE_PENALTY);
    }

    pub fn sight(&self, page: PageId, hints: Hints) -> Sighting {
        let (key, caution) = (key(page), self.caution());
        let near = self.find(key);
        let lead = if hints.contains(Hints::SEQUENTIAL) {
            Some((Heading::Forward, 0, MAX_RUN as u8))
        } else {
            near.and_then(|(set, way)| {
                let stream = &self.sets[set][way];
                let (heading, gap) = stream.leads(key, caution)?;
                let is_proven = stream.heading != Heading::Unknown;
                let wished = if is_proven { 2 * usize::from(stream.len) } else { 0 };
                Some((heading, gap as u8, wished.min(MAX_RUN >> caution).max(FIRST_WINDOW) as u8))
            })
        };
        Sighting { key, near: near.map(|(set, way)| (set as u8, way as u8)), lead }
    }

    /// Records a miss that reads `window` too. It returns the frame of a stream that had to make room.
    pub fn follow(&mut self, Sighting { key, near, lead }: Sighting, window: Window) -> u32 {
        let known = near.map(|(set, way)| {
            core::mem::replace(&mut self.sets[usize::from(set)][usize::from(way)], UNUSED)
        });
        let (first, len) = (key.wrapping_sub(window.before.into()), window.len() as u8);
        let read = Stream { first, len, pages: len, credit: 1, ..UNUSED };
        let stream = match (lead, known) {
            (Some((heading, _, wish)), _) => {
                self.misses_until_quiet = QUIET_AFTER;
                let (frame, wished) = (known.unwrap_or(UNUSED).frame, FIRST_LEAD * u16::from(wish));
                Stream { heading, credit: CREDIT, frame, wished, ..read }
            }
            (None, Some(known)) if known.heading == Heading::Unknown => known.joined(read),
            // A page that comes late changes nothing.
            (None, Some(known)) => known,
            (None, None) => read,
        };
        self.insert(stream).frame
    }

    /// `follow`, unless the miss leads. Most misses are near no stream, and take the short way.
    #[inline(never)]
    pub fn follow_stray(&mut self, page: PageId, hints: Hints) -> Option<u32> {
        let key = key(page);
        if self.find(key).is_none() && !hints.contains(Hints::SEQUENTIAL) {
            return Some(
                self.insert(Stream { first: key, len: 1, pages: 1, credit: 1, ..UNUSED }).frame,
            );
        }
        let sighting = self.sight(page, hints);
        (!sighting.leads()).then(|| self.follow(sighting, Window::default()))
    }

    /// Where the proven stream that is near a page keeps the frame that it is on.
    pub fn frame_near(&mut self, page: PageId) -> Option<&mut u32> {
        let stream = self.find(key(page)).map(|(set, way)| &mut self.sets[set][way])?;
        (stream.heading != Heading::Unknown).then_some(&mut stream.frame)
    }

    /// Moves the stream that is near a page on into its queued pages, if its reader has come to those. It
    /// returns the frame of a stream that had to make room.
    pub fn catch_up(&mut self, page: PageId) -> u32 {
        let key = key(page);
        let Some(known) = self.find(key).map(|(set, way)| &mut self.sets[set][way]) else {
            return NONE;
        };
        let is_due =
            |it: &Stream| it.queued != 0 && it.beyond(key).is_some_and(|to| to.0 == it.heading);
        if !is_due(known) {
            return NONE;
        }
        let mut stream = core::mem::replace(known, UNUSED);
        while is_due(&stream) {
            let len = stream.queued.min(MAX_RUN as u16) as u8;
            stream.first = match stream.heading {
                Heading::Backward => stream.first.wrapping_sub(len.into()),
                _ => stream.first.wrapping_add(stream.len.into()),
            };
            (stream.len, stream.pages, stream.queued) = (len, len, stream.queued - u16::from(len));
        }
        (stream.wished, stream.credit) = ((2 * stream.wished).min(LONGEST_LEAD as u16), CREDIT);
        self.misses_until_quiet = QUIET_AFTER;
        self.insert(stream).frame
    }

    /// What the stream that is near a page lacks of its lead, if that is worth a request. The lead is `most` at most.
    pub fn wanted(&self, page: PageId, most: usize) -> Option<Ahead> {
        let key = key(page);
        let stream = self.find(key).map(|(set, way)| &self.sets[set][way])?;
        let lead = usize::from(stream.wished).min(most).min(LONGEST_LEAD >> self.caution());
        let len = lead.saturating_sub(stream.queued.into());
        let (first, queued) = (stream.first.wrapping_sub(key) as i32, i32::from(stream.queued));
        let (distance, step) = match stream.heading {
            Heading::Forward => (first + i32::from(stream.len) + queued, 1),
            Heading::Backward => (first - 1 - queued, -1),
            Heading::Unknown => return None,
        };
        (len >= (lead / 2).clamp(1, MAX_RUN)).then_some(Ahead { distance, step, len })
    }

    /// That stream has this many more pages queued, or need not have.
    pub fn note_queued(&mut self, page: PageId, pages: usize) {
        if let Some((set, way)) = self.find(key(page)) {
            self.sets[set][way].queued += pages as u16;
        }
    }

    fn caution(&self) -> usize {
        (self.waste / WASTE_PER_STEP).into()
    }

    fn set_of(&self, key: u32) -> usize {
        bucket_of(u64::from(key >> REGION_BITS).wrapping_mul(GOLDEN_RATIO), self.sets.len())
    }

    /// The set and way of a stream that is near the key.
    #[inline]
    fn find(&self, key: u32) -> Option<(usize, usize)> {
        let firsts = [
            key.wrapping_sub((MAX_RUN.max(LONGEST_TRIAL) + REACH) as u32),
            key.wrapping_add(REACH as u32),
        ];
        let [first, second] = firsts.map(|first| self.set_of(first));
        let search =
            |set: usize| Some((set, self.sets[set].iter().position(|stream| stream.is_near(key))?));
        search(first).or_else(|| (second != first).then(|| search(second))?)
    }

    /// Adds a stream in place of its set's weakest, and returns whichever of the two is left out.
    #[inline]
    fn insert(&mut self, new: Stream) -> Stream {
        let set = &mut self.sets[self.set_of(new.first)];
        let mut weakest = 0;
        for way in 0..WAYS {
            set[way].credit = set[way].credit.saturating_sub(1);
            if (set[way].len != 0, set[way].credit) <= (set[weakest].len != 0, set[weakest].credit)
            {
                weakest = way;
            }
        }
        if set[weakest].credit > new.credit {
            return new;
        }
        set[..=weakest].iter_mut().fold(new, |newer, stream| core::mem::replace(stream, newer))
    }
}

/// Streams do not depend on the table's seed, so that runs repeat.
fn key(page: PageId) -> u32 {
    ((page.object.0.wrapping_mul(GOLDEN_RATIO) >> 32) ^ page.index >> 32).wrapping_add(page.index)
        as u32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ObjectId;
    use crate::frame::Pool;

    /// The windows of these misses, each of which reads its own.
    fn windows<const N: usize>(streams: &mut Streams, indices: [u64; N]) -> [(u8, u8); N] {
        indices.map(|index| {
            let sighting = streams.sight(PageId::new(ObjectId(3), index), Hints::empty());
            let window = sighting.window(u8::MAX);
            streams.follow(sighting, window);
            (window.before, window.after)
        })
    }

    #[test]
    fn a_queued_lead_doubles_as_the_reader_comes_to_it() {
        let mut streams = Streams::new(256, &mut Pool::for_test(1).1);
        let page = |index| PageId::new(ObjectId(3), index);
        windows(&mut streams, [100, 101, 102]);
        assert_eq!(streams.wanted(page(102), 99), Some(Ahead { distance: 4, step: 1, len: 16 }));
        streams.note_queued(page(102), 16);
        streams.catch_up(page(105));
        assert_eq!(streams.wanted(page(105), 99), None);
        streams.catch_up(page(106));
        assert_eq!(streams.wanted(page(106), 99), Some(Ahead { distance: 16, step: 1, len: 32 }));
    }

    #[test]
    fn the_third_miss_in_a_row_starts_a_window_that_doubles_until_guesses_are_wasted() {
        let mut streams = Streams::new(256, &mut Pool::for_test(1).1);
        let forward = windows(&mut streams, [100, 101, 9000, 102, 106]);
        assert_eq!(forward, [(0, 0), (0, 0), (0, 0), (0, 3), (0, 7)]);
        assert_eq!(windows(&mut streams, [500, 499, 498]), [(0, 0), (0, 0), (3, 0)]);
        assert!(!streams.is_quiet());
        (0..8).for_each(|_| streams.note_wasted());
        assert_eq!(windows(&mut streams, [700, 701, 702, 703, 704]).map(|w| w.1), [0, 0, 0, 0, 3]);
    }
}
