//! The first turn of a fetch, which is the whole of the usual miss: one page, for which a frame is free or a
//! victim can go at once. All that is rare is out of line, so that this stays short.

use super::fetch::FetchOptions;
use super::{charge, load, moves, pressure, read_ahead, victim};
use crate::cache_line::{cold_path, prefetch_to_write};
use crate::engine::parts::{Access, Place, Pressure};
use crate::engine::tuning::IS_COMPACT;
use crate::engine::turn::{Config, Turn};
use crate::frame::{Bucket, Flags};
use crate::{Hints, Request};

/// What a miss has found in a cache that is not plain.
#[derive(Default)]
struct Preparation {
    /// A frame that is free, or a victim that goes before the policy's.
    frame: Option<u32>,
    is_counted: bool,
    examined: u32,
}

/// It returns the frame, and whether that counts as loading. Or else it sets `rest` for a `Fetch` to go on with.
#[inline(always)]
pub(crate) fn first_turn<'m, C: Config>(
    turn: &mut Turn<'_, 'm, C>,
    bucket: Bucket<'m>,
    (request, disk): (&Request, u8),
    access: Access,
    rest: &mut FetchOptions,
) -> Option<(usize, bool)> {
    if request.hints.intersects(Hints::NESTED | Hints::USE_ONCE)
        || bucket.find(request.page).is_some()
        || !read_ahead::note_stray(turn, request)
    {
        cold_path();
        *rest = FetchOptions::default();
        return None;
    }
    let writers = if access.is_exclusive() { Pressure::WRITERS_PAY } else { Pressure::empty() };
    let pressure = turn.shared.pressure() & (writers | Pressure::STARVED | Pressure::COUNTS_LOADS);
    let is_plain = pressure.is_empty() && turn.state.residency.is_plain();
    let Preparation { frame: prepared, is_counted, mut examined } = if is_plain {
        Preparation::default()
    } else {
        prepare(&mut turn.reborrow(), pressure, rest)?
    };
    let frame = match prepared {
        Some(frame) => frame as usize,
        None => {
            let Some(victim) = victim::pick(turn, request.page, &mut examined) else {
                cold_path();
                *rest = FetchOptions::after_search(examined);
                return None;
            };
            prefetch_to_write(turn.pool.frame(victim).memory());
            if !moves::try_let_go(turn, victim) {
                turn.state.residency.drop_pick(turn.pool, victim, Place::Taken);
                moves::postpone_eviction(&mut turn.reborrow(), victim);
                *rest = FetchOptions::after_search(examined);
                return None;
            }
            victim
        }
    };
    turn.state.transfers.count_loads(is_counted.into());
    load::count(turn, access != Access::Overwrite, 1, 1);
    load::start(turn, (frame, bucket), (request.page, disk), Flags::empty());
    if prepared.is_some() {
        turn.state.residency.admit_soon(turn.pool, frame, Some(&{ *request }));
    } else {
        let (residency, mut host) = turn.residency();
        residency.reuse(&mut host, frame, request);
    }
    Some((frame, is_counted))
}

/// A frame that is loading a new anonymous page, which needs no read. `UsualLoad::claim_blank` ends that.
pub(crate) struct Blank {
    pub frame: u32,
    pub is_counted: bool,
}

/// `first_turn`, for a private page that has just been given its name, and is to be overwritten.
#[inline(never)]
pub(crate) fn start_blank<C: Config>(
    turn: &mut Turn<C>,
    request: &Request,
    rest: &mut FetchOptions,
) -> Option<Blank> {
    if IS_COMPACT || !charge::has_ample_room(turn) {
        return None;
    }
    let (bucket, disk) = (turn.pool.table.bucket(request.page), turn.shared.swap_disk());
    let (frame, is_counted) = first_turn(turn, bucket, (request, disk), Access::Overwrite, rest)?;
    turn.pool.word(frame).insert(Flags::ANONYMOUS);
    Some(Blank { frame: frame as u32, is_counted })
}

#[cold]
#[inline(never)]
fn prepare<C: Config>(
    turn: &mut Turn<C>,
    pressure: Pressure,
    rest: &mut FetchOptions,
) -> Option<Preparation> {
    let (is_counted, mut examined) = (!pressure.is_empty(), 0);
    if is_counted && (pressure != Pressure::COUNTS_LOADS || pressure::room_to_load(turn) == 0)
        || !turn.state.residency.policy_writes().is_empty()
    {
        *rest = FetchOptions::after_sighting();
        return None;
    }
    victim::revisit_some_parked(turn);
    let frame = match turn
        .places()
        .oldest(Place::Free)
        .ok_or(())
        .or_else(|()| victim::choose_queued(turn, &mut examined))
    {
        Ok(frame) if moves::try_let_go(turn, frame) => Some(frame as u32),
        Err(false) => None,
        victim => {
            victim.into_iter().for_each(|victim| moves::postpone_eviction(turn, victim));
            *rest = FetchOptions::after_search(examined);
            return None;
        }
    };
    Some(Preparation { frame, is_counted, examined })
}
