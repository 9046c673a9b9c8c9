//! The tags of a device's queue: which are free, and each disk's share of them (rules 17 and 18).
//!
//! The shares add up to the tags that there are, so a disk that is within its own always finds one.

use crate::{Arena, Footprint};

/// While anything reads, writes leave one in this many of a disk's tags alone.
const READERS_DIVISOR: u16 = 4;

#[derive(Clone, Copy)]
struct Share {
    depth: u16,
    reads: u16,
    writes: u16,
    /// The cache's count of reads when the disk last had no queued write.
    reads_before: u32,
}

/// `R` is what is kept of each transfer in flight.
pub(crate) struct Tags<R: 'static> {
    records: &'static mut [R],
    /// The first `free_len` are free.
    free: &'static mut [u16],
    free_len: usize,
    disks: &'static mut [Share],
    pages_being_written: usize,
}

impl<R: Default> Tags<R> {
    /// Its "frames" are tags.
    pub const fn footprint(disks: usize) -> Footprint {
        Footprint::slice::<R>()
            .plus(Footprint::slice::<u16>())
            .plus(Footprint::array::<Share>(disks))
    }

    pub fn new(depths: &[u16], arena: &mut Arena<'static>) -> Self {
        let count = depths.iter().map(|&depth| usize::from(depth)).sum();
        let idle =
            |disk: usize| Share { depth: depths[disk], reads: 0, writes: 0, reads_before: 0 };
        Self {
            records: arena.table(count, |_| R::default()),
            disks: arena.table(depths.len(), idle),
            free: arena.table(count, |tag| tag as u16),
            free_len: count,
            pages_being_written: 0,
        }
    }

    pub fn depth(&self, disk: u8) -> usize {
        self.disks[usize::from(disk)].depth.into()
    }

    pub fn is_writing(&self, disk: u8) -> bool {
        self.disks[usize::from(disk)].writes != 0
    }

    pub fn pages_being_written(&self) -> usize {
        self.pages_being_written
    }

    pub fn has_room_to_read(&self, disk: u8) -> bool {
        let share = &self.disks[usize::from(disk)];
        share.reads + share.writes < share.depth
    }

    /// `reads` is the cache's count of them so far, queued or not.
    pub fn has_room_to_write(&self, disk: u8, reads: u64) -> bool {
        let share = &self.disks[usize::from(disk)];
        let has_readers = share.writes != 0 && reads as u32 != share.reads_before;
        let spared = if has_readers { share.depth / READERS_DIVISOR } else { 0 };
        self.has_room_to_read(disk) && share.writes < share.depth - spared
    }

    /// Takes a tag on a disk that has room, for a write of `pages_to_write`, or with 0 for a read.
    pub fn take(&mut self, disk: u8, pages_to_write: usize, reads: u64) -> u16 {
        let share = &mut self.disks[usize::from(disk)];
        if share.writes == 0 {
            share.reads_before = reads as u32;
        }
        *if pages_to_write == 0 { &mut share.reads } else { &mut share.writes } += 1;
        self.pages_being_written += pages_to_write;
        self.free_len -= 1;
        self.free[self.free_len]
    }

    /// Undoes a `take`.
    pub fn give_back(&mut self, tag: u16, disk: u8, pages_to_write: usize) {
        let share = &mut self.disks[usize::from(disk)];
        *if pages_to_write == 0 { &mut share.reads } else { &mut share.writes } -= 1;
        self.pages_being_written -= pages_to_write;
        self.free[self.free_len] = tag;
        self.free_len += 1;
    }

    pub fn record(&mut self, tag: u16) -> &mut R {
        &mut self.records[usize::from(tag)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::Pool;

    #[test]
    fn writes_fill_only_their_own_disk_and_leave_room_once_anything_reads() {
        let mut tags = Tags::<()>::new(&[8, 2], &mut Pool::for_test(1).1);
        let taken = [(); 8].map(|()| {
            assert!(tags.has_room_to_write(0, 5));
            tags.take(0, 3, 5)
        });
        assert!(!tags.has_room_to_read(0) && tags.has_room_to_write(1, 5));
        taken[..2].iter().for_each(|&tag| tags.give_back(tag, 0, 3));
        assert_eq!([5, 6].map(|reads| tags.has_room_to_write(0, reads)), [true, false]);
        assert!(tags.has_room_to_read(0) && tags.pages_being_written() == 18);
    }
}
