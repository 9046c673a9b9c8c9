//! How many anonymous pages there may be, and how many of them in memory alone (rule 19).

use crate::PageId;
use crate::engine::parts::{Home, Place};
use crate::engine::turn::{Config, Turn};

/// One frame in this many is kept from unbacked pages, so that files can still be read.
const FLOOR_DIVISOR: usize = 16;
const FLOOR: core::ops::RangeInclusive<usize> = 2..=256;

pub(super) fn floor(frames: usize) -> usize {
    (frames / FLOOR_DIVISOR).clamp(*FLOOR.start(), *FLOOR.end())
}

/// The anonymous pages that this many frames and swap can hold. A swap that fails counts as full.
pub(crate) fn room_in<C: Config>(turn: &Turn<C>, frames: usize) -> usize {
    let swap = turn.anonymous().map_or(0, |pages| match pages.swap.is_failing {
        true => pages.swap.occupied(),
        false => pages.swap.size(turn.shared.swap_size()),
    });
    frames.saturating_sub(floor(frames)) + swap
}

/// The room for a new page. A swap that has failed counts here, so that it is tried again.
pub(crate) fn room<C: Config>(turn: &Turn<C>) -> usize {
    let (frames, size) = (turn.places().capacity(), turn.shared.swap_size());
    frames.saturating_sub(floor(frames)) + turn.anonymous().map_or(0, |pages| pages.swap.size(size))
}

/// The most pages that may be unbacked. Pinned pages of files take from that, and not from the floor.
pub(super) fn most_unbacked<C: Config>(turn: &Turn<C>) -> usize {
    let (places, frames) = (turn.places(), turn.places().capacity());
    frames.saturating_sub(floor(frames) + places.count(Place::Pinned).min(places.held().0))
}

/// Whether swap has a place for another page, or will once the device has heard that some are free.
pub(super) fn has_place<C: Config>(turn: &Turn<C>) -> bool {
    turn.anonymous()
        .is_some_and(|pages| pages.swap.occupied() < pages.swap.size(turn.shared.swap_size()))
}

/// Whether a write to swap is likely to free a frame.
pub(super) fn can_swap<C: Config>(turn: &Turn<C>) -> bool {
    has_place(turn) && turn.anonymous().is_some_and(|pages| !pages.swap.is_failing)
}

/// The frames that a fault can have, once guards and transfers have ended.
pub(crate) fn usable_frames<C: Config>(turn: &Turn<C>) -> usize {
    let places = turn.places();
    let unswappable = if can_swap(turn) { 0 } else { places.count(Place::Unbacked) };
    places.capacity() - places.count(Place::Pinned) - places.count(Place::Failed) - unswappable
}

pub(super) fn home<C: Config>(turn: &Turn<C>, page: PageId) -> Home {
    turn.anonymous().map_or(Home::None, |pages| pages.home(page))
}
