//! Starting to load a page, and ending a read.

use super::{moves, read_ahead};
use crate::atomics::Relaxed;
use crate::cache_line::cold_path;
use crate::engine::parts::{Access, Kind, MappingHooks, Place, Record, Source, Window, channel_of};
use crate::engine::turn::{Config, Turn};
use crate::frame::{Bucket, Flags, Pool};
use crate::request::RequestOptions;
use crate::{Hints, PageId, Request};

/// Why a page is loaded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reason {
    Miss,
    /// The caller is sure to want it next.
    Following,
    Guess,
}

/// How a caller holds the frame that it has been given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hold {
    /// As a counted reader.
    Shared,
    Exclusive,
    /// Exclusive, over bytes that are not the page's. Only an `Overwrite` may have them.
    Blank,
    /// With no access, and a pin.
    Pinned,
}

#[derive(Clone, Copy)]
pub(crate) struct Grant {
    pub frame: u32,
    pub hold: Hold,
}

/// The one way to start a load. The frame is free, or is a victim that `try_let_go` has passed, whose
/// page this evicts. It becomes `EXCLUSIVE` and `LOADING`, with the page, and these flags. The caller then gives it
/// a place.
#[cfg_attr(not(feature = "compact"), inline(always))]
pub(super) fn start<'m, C: Config>(
    turn: &mut Turn<'_, 'm, C>,
    (frame, bucket): (usize, Bucket<'m>),
    (page, disk): (PageId, u8),
    flags: Flags,
) {
    let (pool, state) = (turn.pool, &mut *turn.state);
    let held = pool.frame(frame);
    let victim = held.state.peek().contains(Flags::HASHED).then(|| held.page());
    if let Some(victim) = victim {
        state.stats.evictions += 1;
        pool.table.bucket(victim).remove(frame, held);
    }
    // A frame that stays with its object stays in that object's list.
    let changes_object = victim.is_none_or(|victim| victim.object != page.object);
    if changes_object && victim.is_some() {
        state.objects.remove(&pool.table, frame);
    }
    pool.name((frame, held), bucket, (page, disk), flags);
    if changes_object {
        state.objects.insert(&pool.table, frame);
    } else {
        state.objects.raise_top(&pool.table, page);
    }
}

/// Starts to load a page into a free frame, if there is one, as the next of a counted read.
#[inline(never)]
pub(super) fn push<C: Config>(
    turn: &mut Turn<C>,
    read: &mut Record,
    request: &Request,
    reason: Reason,
) -> Option<usize> {
    let frame = turn.places().oldest(Place::Free)?;
    let is_admitted = reason == Reason::Miss && !request.hints.contains(Hints::USE_ONCE);
    let mut flags = if is_admitted { Flags::empty() } else { Flags::UNADMITTED };
    // While it loads, a nested page is marked so even if it is only to be read.
    flags.set(Flags::NESTED, request.hints.contains(Hints::NESTED));
    flags.set(Flags::ANONYMOUS, C::Mappings::CAN_MAP && read.source != Source::Object);
    start(turn, (frame, turn.pool.table.bucket(request.page)), (request.page, read.disk), flags);
    let (pool, (residency, host)) = (turn.pool, turn.residency());
    match reason {
        Reason::Miss if is_admitted => residency.admit_soon(pool, frame, Some(request)),
        Reason::Miss => residency.move_to(pool, frame, Place::Inactive),
        Reason::Following | Reason::Guess => {
            residency.put_ahead(&host, frame, reason == Reason::Guess)
        }
    }
    turn.state.transfers.count_loads(1);
    read.push(frame);
    Some(frame)
}

/// Counts a read of `len` pages, of which `demanded` are misses.
#[inline]
pub(super) fn count<C: Config>(turn: &mut Turn<C>, uses_device: bool, len: usize, demanded: usize) {
    let stats = &mut turn.state.stats;
    stats.misses += demanded as u64;
    stats.read_ahead += (len - demanded) as u64;
    if uses_device {
        stats.reads += 1;
        stats.pages_read += len as u64;
    }
}

/// The rest of `start`, for a page that a CPU has named in a frame from its stock.
#[inline]
pub(super) fn adopt<C: Config>(turn: &mut Turn<C>, frame: usize, options: RequestOptions) {
    count(turn, true, 1, 1);
    turn.state.objects.insert(&turn.pool.table, frame);
    let (residency, mut host) = turn.residency();
    residency.admit_late(&mut host, frame, options);
    let request = &options.request(turn.pool.page(frame));
    if !read_ahead::note_stray(turn, request) {
        let sighting = read_ahead::sight(turn, request, false);
        read_ahead::note_miss(turn, (sighting, Window::default()), frame, request.hints);
    }
}

/// Frees the frames that a read has left out, and takes them back out of the counts.
#[cold]
pub(crate) fn drop_unread<C: Config, const N: usize>(turn: &mut Turn<C>, read: &mut Record<N>) {
    turn.state.stats.read_errors += u64::from(core::mem::take(&mut read.failures));
    turn.state.stats.reads += u64::from(core::mem::take(&mut read.requests));
    while let Some((position, frame)) = read.pop_unread() {
        let (stats, distance) = (&mut turn.state.stats, position.wrapping_sub(read.wanted()));
        let is_demanded = distance < read.demanded.into();
        stats.pages_read = stats.pages_read.saturating_sub(read.uses_device().into());
        stats.read_ahead = stats.read_ahead.saturating_sub((!is_demanded).into());
        stats.misses = stats.misses.saturating_sub((is_demanded && distance != 0).into());
        turn.pool.signals.0.loads_ended.fetch_add(read.is_counted.into(), Relaxed);
        moves::free(turn, frame);
    }
}

/// Ends a read whose pages are filled, after `drop_unread`. It takes no lock. It returns the frame of the
/// page that was asked for, with its flags before, and the channels to wake.
#[inline(always)]
pub(crate) fn finish<const N: usize>(
    pool: &Pool,
    read: &mut Record<N>,
) -> (Option<(Grant, Flags)>, u32) {
    let (mut granted, mut wakes) = (None, 0);
    read.kind = Kind::None;
    if read.is_counted {
        pool.signals.0.loads_ended.fetch_add(read.next().len() as u32, Relaxed);
    }
    for position in read.next() {
        let (frame, access) = (read.frame_at(position), read.access);
        let word = pool.word(frame);
        let (hold, before) = if position != read.wanted() || access == Access::Prefetch {
            (None, word.give_up(Flags::EXCLUSIVE | Flags::LOADING | Flags::NESTED))
        } else if access.is_exclusive() {
            let hold = if access == Access::Overwrite { Hold::Blank } else { Hold::Exclusive };
            (Some(hold), word.remove(Flags::LOADING | Flags::WAITERS))
        } else {
            (Some(Hold::Shared), word.downgrade())
        };
        granted = hold.map(|hold| (Grant { frame: frame as u32, hold }, before)).or(granted);
        if before.contains(Flags::WAITERS) {
            cold_path();
            wakes |= channel_of(frame);
        }
    }
    (granted, wakes)
}
