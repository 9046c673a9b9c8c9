//! Handing a transfer to the device's queue, so that its caller need not wait for it (rules 17 and 18).

use crate::engine::call::Call;
use crate::engine::parts::Kind;
use crate::engine::turn::{Config, Turn};
use crate::frame::Flags;

/// Whether the call's transfers on the disk can be queued, when there is room.
#[inline]
pub(super) fn serves<C: Config>(turn: &Turn<C>, call: &Call, disk: u8) -> bool {
    turn.tags().is_some_and(|tags| !call.stays_inline && tags.depth(disk) != 0)
}

#[inline]
pub(super) fn has_room_to_read<C: Config>(turn: &Turn<C>, disk: u8) -> bool {
    turn.tags().is_some_and(|tags| tags.has_room_to_read(disk))
}

#[inline]
pub(super) fn has_room_to_write<C: Config>(turn: &Turn<C>, disk: u8) -> bool {
    turn.tags().is_some_and(|tags| tags.has_room_to_write(disk, turn.state.stats.reads))
}

/// Whether a write on the disk must wait until another ends, if it is to be queued.
#[inline]
pub(super) fn is_full<C: Config>(turn: &Turn<C>, call: &Call, disk: u8) -> bool {
    serves(turn, call, disk) && !has_room_to_write(turn, disk)
}

/// Gives a tag to the read or write that the call has just begun, if there is room. The executor then
/// starts it, and goes on.
#[inline]
pub(super) fn try_tag<C: Config>(turn: &mut Turn<C>, call: &mut Call) {
    if serves(turn, call, call.transfer.disk) {
        tag(turn, call);
    }
}

#[inline(never)]
fn tag<C: Config>(turn: &mut Turn<C>, call: &mut Call) {
    let (record, reads) = (&mut call.transfer, turn.state.stats.reads);
    let has_room = match record.kind {
        Kind::Read => has_room_to_read(turn, record.disk),
        _ => has_room_to_write(turn, record.disk),
    };
    if has_room && let Some(tags) = &mut turn.state.tags {
        let tag = tags.take(record.disk, record.pages_to_write(), reads);
        record.tag = Some(tag);
        tags.record(tag).clone_from(record);
        record.next().for_each(|at| _ = turn.pool.word(record.frame_at(at)).insert(Flags::QUEUED));
    }
}
