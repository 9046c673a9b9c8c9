//! Gathering the counts that the limits judge.

use super::queue;
use crate::atomics::Relaxed;
use crate::engine::parts::{Counts, MappingHooks, Place, Pressure};
use crate::engine::turn::{Config, Turn};

/// The dirty pages that count against the limits. Those are shares of the frames that no guard or pin
/// holds, so the pages in held frames are left out too.
#[inline]
fn dirty<C: Config>(turn: &Turn<C>) -> usize {
    turn.state.changes.dirty().saturating_sub(turn.places().held().1)
}

/// The pressure on a disk's writers or, without a disk, on any.
#[inline]
pub(super) fn on<C: Config>(turn: &mut Turn<C>, disk: Option<u8>) -> Pressure {
    let (places, state) = (turn.places(), &*turn.state);
    // Unbacked pages are owed to nobody, and cannot make way for clean ones either.
    let unbacked = if C::Mappings::CAN_MAP { state.changes.unbacked() } else { 0 };
    let frames = (places.capacity(), places.capacity().min(places.held().0 + unbacked));
    let counts = Counts {
        dirty: dirty(turn),
        own_dirty: disk.map_or(usize::MAX, |disk| state.changes.dirty_on(disk)),
        laundry: disk.map_or(places.count(Place::Laundry), |disk| places.laundry(disk).len()),
        unflushed: state.changes.unflushed(),
        loading: state.transfers.loading(turn.pool),
        is_nesting: state.transfers.is_nesting(),
        queued: turn.tags().filter(|_| state.changes.dirty() != 0).and_then(|tags| {
            let mut disks = disk.map_or(0..turn.shared.disks(), |disk| disk..disk + 1);
            disks
                .any(|disk| queue::has_room_to_write(turn, disk))
                .then(|| tags.pages_being_written())
        }),
    };
    let limits = &mut turn.state.limits;
    limits.fit(frames, turn.shared.settings.dirty_limit, turn.shared.disks().into());
    limits.pressure(&counts)
}

/// Ends a turn: tells hits and first turns whether anything is unusual.
pub(crate) fn publish<C: Config>(turn: &mut Turn<C>) {
    let mut pressure = on(turn, None);
    pressure.set(Pressure::STARVED, turn.state.waits.has_starved_call());
    // Hits read its cache line, so it is written only to change it.
    if turn.shared.pressure() != pressure {
        turn.shared.pressure.store(pressure.bits(), Relaxed);
    }
}

/// How many more frames ordinary reads may take.
#[inline]
pub(super) fn room_to_load<C: Config>(turn: &Turn<C>) -> usize {
    turn.state.limits.room_to_load(dirty(turn), turn.state.transfers.loading(turn.pool))
}
