//! Where write-back that nobody waits for goes on, on each disk, and when failed pages are tried again.

use crate::{Arena, Footprint, PageId};

/// The most calls of the daemon that pass between two tries of a page that keeps failing.
const LONGEST_BACK_OFF: u8 = 64;

#[derive(Clone, Copy, Default)]
struct Sweep {
    /// Where the sweep through the sound pages goes on, and that through the failed ones.
    cursors: [PageId; 2],
    /// The calls until failed pages are tried again, and what that count began at.
    retry_in: u8,
    back_off: u8,
}

pub(crate) struct Sweeps<'m> {
    disks: &'m mut [Sweep],
    /// The disk that the daemon's next call begins with, so that a busy one cannot keep it.
    first_disk: u8,
}

impl<'m> Sweeps<'m> {
    pub const fn footprint(disks: usize) -> Footprint {
        Footprint::array::<Sweep>(disks)
    }

    pub fn new(disks: usize, arena: &mut Arena<'m>) -> Self {
        Self { disks: arena.table(disks, |_| Sweep::default()), first_disk: 0 }
    }

    pub fn cursor(&mut self, disk: u8, of_failed_pages: bool) -> &mut PageId {
        &mut self.disks[usize::from(disk)].cursors[usize::from(of_failed_pages)]
    }

    pub fn first_disk(&self) -> u8 {
        self.first_disk
    }

    /// The daemon has found work on the disk.
    pub fn note_served(&mut self, disk: u8) {
        self.first_disk = if usize::from(disk) + 1 == self.disks.len() { 0 } else { disk + 1 };
    }

    /// Counts a call of the daemon, and says whether the disk's failed pages are still to be left alone.
    pub fn is_backing_off(&mut self, disk: u8) -> bool {
        let retry_in = &mut self.disks[usize::from(disk)].retry_in;
        core::mem::replace(retry_in, retry_in.saturating_sub(1)) != 0
    }

    pub fn has_had_failure(&self, disk: u8) -> bool {
        self.disks[usize::from(disk)].back_off != 0
    }

    /// A write or a flush of the daemon's has failed.
    pub fn note_failure(&mut self, disk: u8) {
        let sweep = &mut self.disks[usize::from(disk)];
        sweep.back_off = (2 * sweep.back_off).clamp(1, LONGEST_BACK_OFF);
        sweep.retry_in = sweep.back_off;
    }

    /// A page that had failed has been written.
    pub fn note_recovery(&mut self, disk: u8) {
        let sweep = &mut self.disks[usize::from(disk)];
        (sweep.retry_in, sweep.back_off) = (0, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::Pool;

    #[test]
    fn each_failure_doubles_its_own_disks_wait_until_a_recovery() {
        let mut sweeps = Sweeps::new(2, &mut Pool::for_test(1).1);
        let waits = [(); 8].map(|()| {
            sweeps.note_failure(1);
            assert!(!sweeps.is_backing_off(0));
            (0..).take_while(|_| sweeps.is_backing_off(1)).count()
        });
        assert_eq!(waits, [1, 2, 4, 8, 16, 32, 64, 64]);
        sweeps.note_failure(1);
        sweeps.note_recovery(1);
        assert!(!sweeps.is_backing_off(1) && !sweeps.has_had_failure(1));
    }
}
