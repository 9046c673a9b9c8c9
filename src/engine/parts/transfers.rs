//! What is in flight: the loads of the whole cache, and the writes of each disk.

use crate::atomics::Relaxed;
use crate::frame::Pool;
use crate::{Arena, Footprint};

/// What the daemon knows of a disk that it found busy.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Watch {
    #[default]
    Off,
    /// No write has ended since.
    Still,
    Moving,
}

#[derive(Clone, Copy, Default)]
struct Traffic {
    writes: u32,
    watch: Watch,
    /// Whether a call sleeps until the disk's flush ends.
    is_flush_awaited: bool,
}

pub(crate) struct Transfers<'m> {
    disks: &'m mut [Traffic],
    /// The frames that have been handed to counted loads. It wraps. A load ends without the lock, so
    /// the pool counts those that have come back.
    loads_begun: u32,
    is_nesting: bool,
}

impl<'m> Transfers<'m> {
    pub const fn footprint(disks: usize) -> Footprint {
        Footprint::array::<Traffic>(disks)
    }

    pub fn new(disks: usize, arena: &mut Arena<'m>) -> Self {
        Self {
            disks: arena.table(disks, |_| Traffic::default()),
            loads_begun: 0,
            is_nesting: false,
        }
    }

    /// The counted frames that are being loaded, or are in stock for that.
    #[inline]
    pub fn loading(&self, pool: &Pool) -> usize {
        self.loads_begun.wrapping_sub(pool.signals.0.loads_ended.load(Relaxed)) as usize
    }

    #[inline]
    pub fn count_loads(&mut self, frames: usize) {
        self.loads_begun = self.loads_begun.wrapping_add(frames as u32);
    }

    /// Whether the device has ever made a request of its own.
    pub fn is_nesting(&self) -> bool {
        self.is_nesting
    }

    pub fn note_nesting(&mut self) {
        self.is_nesting = true;
    }

    pub fn is_writing(&self, disk: u8) -> bool {
        self.disks[usize::from(disk)].writes != 0
    }

    pub fn begin_write(&mut self, disk: u8) {
        self.disks[usize::from(disk)].writes += 1;
    }

    pub fn end_write(&mut self, disk: u8) {
        let traffic = &mut self.disks[usize::from(disk)];
        traffic.writes -= 1;
        if traffic.watch == Watch::Still {
            traffic.watch = Watch::Moving;
        }
    }

    /// Whether a daemon should leave the disk alone: it has a write in flight, and none has ended since
    /// a daemon first saw that. There may be no clock, so this is the only sign of a hang.
    pub fn may_be_hung(&mut self, disk: u8) -> bool {
        let traffic = &mut self.disks[usize::from(disk)];
        traffic.watch = match traffic.watch {
            _ if traffic.writes == 0 => Watch::Off,
            Watch::Moving => Watch::Moving,
            Watch::Off | Watch::Still => Watch::Still,
        };
        traffic.watch == Watch::Still
    }

    /// A daemon has begun a transfer, so the next needs fresh proof that the disk is alive.
    pub fn note_daemon_at_work(&mut self, disk: u8) {
        self.disks[usize::from(disk)].watch = Watch::Off;
    }

    /// Whether somebody must be woken when the disk's flush ends.
    pub fn flush_waiters(&mut self, disk: u8) -> &mut bool {
        &mut self.disks[usize::from(disk)].is_flush_awaited
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_busy_disk_gets_one_daemon_for_each_sign_of_life() {
        let mut transfers = Transfers::new(2, &mut Pool::for_test(1).1);
        (0..2).for_each(|_| transfers.begin_write(1));
        assert_eq!([0, 1, 1].map(|disk| transfers.may_be_hung(disk)), [false, true, true]);
        transfers.end_write(1);
        assert!(!transfers.may_be_hung(1));
        transfers.note_daemon_at_work(1);
        assert!(transfers.may_be_hung(1));
        transfers.end_write(1);
        assert!(!transfers.may_be_hung(1) && !transfers.is_writing(1));
    }
}
