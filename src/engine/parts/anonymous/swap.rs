//! The places in swap: which are free, and which the device has yet to hear are.

use core::ops::Range;

use crate::{Arena, Footprint};

const BITS: u32 = u32::BITS;
/// Once a search has found any free place, it looks this many steps further for a longer run.
const SEARCH: usize = 256;

pub(crate) struct Swap<'m> {
    /// A bit for each place that is not free.
    taken: &'m mut [u32],
    /// The first `released_len` are places that no page has, and that the device does not know that of.
    released: &'m mut [u32],
    released_len: usize,
    /// Where the next search begins, so that one cluster follows another.
    rotor: u32,
    in_use: usize,
    /// The places that are being written, and that the device is being told of.
    pub writing: usize,
    pub freeing: usize,
    /// Whether its last write failed. It then counts as full.
    pub is_failing: bool,
}

impl<'m> Swap<'m> {
    /// The bitmap is rounded up to a byte a place.
    pub const PER_PLACE: Footprint =
        Footprint::slice::<u32>().plus(Footprint::new(1, 2 * size_of::<u32>()));

    pub fn new(places: usize, arena: &mut Arena<'m>) -> Self {
        Self {
            taken: arena.table(places.div_ceil(BITS as usize), |_| 0),
            released: arena.table(places, |_| 0),
            released_len: 0,
            rotor: 0,
            in_use: 0,
            writing: 0,
            freeing: 0,
            is_failing: false,
        }
    }

    /// The places that pages have, or are being written to.
    pub fn occupied(&self) -> usize {
        self.in_use - self.released_len - self.freeing
    }

    pub fn released(&self) -> usize {
        self.released_len
    }

    /// The places that it uses, of a device that has `size`.
    pub fn size(&self, size: u32) -> usize {
        self.released.len().min(size as usize)
    }

    fn is_free(&self, place: u32) -> bool {
        self.taken[(place / BITS) as usize] >> (place % BITS) & 1 == 0
    }

    fn flip(&mut self, places: Range<u32>) {
        places.for_each(|place| self.taken[(place / BITS) as usize] ^= 1 << (place % BITS));
    }

    /// Takes up to `wanted` consecutive places, which do not straddle a multiple of `block`.
    pub fn take(&mut self, wanted: usize, block: usize, size: u32) -> Option<Range<u32>> {
        let (size, block) = (self.size(size) as u32, block.min(1 << 30) as u32);
        let (mut best, mut place, mut left, mut steps) = (0..0, self.rotor, size, 0);
        while left != 0 && best.len() < wanted && steps < SEARCH && self.in_use < size as usize {
            place = if place >= size { 0 } else { place };
            let end = size.min(place + (block - place % block).min(wanted as u32));
            let len = (place..end).take_while(|&place| self.is_free(place)).count() as u32;
            if len as usize > best.len() {
                best = place..place + len;
            }
            let taken = (self.taken[(place / BITS) as usize] >> (place % BITS)).trailing_ones();
            let step = len.max(taken).min(size - place);
            (place, left, steps) =
                (place + step, left.saturating_sub(step), steps + usize::from(!best.is_empty()));
        }
        self.flip(best.clone());
        (self.rotor, self.in_use) = (best.end, self.in_use + best.len());
        (!best.is_empty()).then_some(best)
    }

    /// Frees places that hold nothing, as far as the device knows.
    pub fn free(&mut self, places: Range<u32>) {
        self.in_use -= places.len();
        self.flip(places);
    }

    /// The place is free once the device has heard that.
    pub fn release(&mut self, place: u32) {
        self.released[self.released_len] = place;
        self.released_len += 1;
    }

    /// Some consecutive released places, for the device to hear of.
    pub fn begin_freeing(&mut self) -> Option<Range<u32>> {
        let last = *self.released[..self.released_len].last()?;
        let mut run = last..last;
        while let Some(&place) = self.released[..self.released_len].last()
            && (place == run.end || place + 1 == run.start)
            && run.len() < u8::MAX.into()
        {
            run = run.start.min(place)..run.end.max(place + 1);
            self.released_len -= 1;
        }
        self.freeing += run.len();
        Some(run)
    }

    pub fn end_freeing(&mut self, places: Range<u32>) {
        self.freeing -= places.len();
        self.free(places);
    }
}
