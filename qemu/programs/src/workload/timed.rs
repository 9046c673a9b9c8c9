//! Benchmarks, which `benches/peers/linux_init.c` repeats under Linux.
//!
//! Their first rounds are neither timed nor counted: in them the emulator translates the code, and its
//! host supplies the memory.

use core::sync::atomic::Ordering::Relaxed;

use pageclock_kernel_abi::calls::{Call, Label, Message};
use pageclock_kernel_abi::sys::{self, Page, with_mapping};

use super::steps::{dirty, join, with_disk};
use crate::job::Job;

/// The rounds that are not timed, and those that are.
type Rounds = (u64, u64);

const IN_MEMORY: Rounds = (4, 32);
const SWEEPS: Rounds = (1, 2);
const SYNCS: Rounds = (1, 8);
/// A sync's pages are this far apart.
const STRIDE: usize = 16;

/// A `round` makes that many requests, and returns its cycles.
fn repeat((first, timed): Rounds, requests: usize, mut round: impl FnMut() -> u64) {
    (0..first).for_each(|_| _ = round());
    let cycles = (0..timed).map(|_| round()).sum();
    sys::mailbox().set_clock(timed * requests as u64);
    sys::send(Message::new(Label::Timed, [cycles, 0, 0]), "");
}

/// Holds a quarter of the frames in anonymous memory, and makes a request a round for each.
fn repeat_in_memory(frames: u64, mut round: impl FnMut(&[Page]) -> u64) {
    with_mapping(Call::MapAnonymous, frames.div_ceil(4), |memory| {
        dirty(memory);
        repeat(IN_MEMORY, memory.len(), || round(memory));
    });
}

fn time(work: impl FnOnce()) -> u64 {
    let start = sys::cycles();
    work();
    sys::cycles() - start
}

/// A forked child writes a word of each page.
pub fn copies(frames: u64) -> u64 {
    repeat_in_memory(
        frames,
        |memory| if sys::fork() { join() } else { sys::exit(time(|| dirty(memory))) },
    );
    0
}

/// Maps the disk's first page, reads a word, and unmaps it.
pub fn maps(frames: u64) -> u64 {
    let mut checksum = 0_u64;
    let mut read = |disk: &[Page]| checksum = checksum.wrapping_add(disk[0][0].load(Relaxed));
    repeat_in_memory(frames, |memory| {
        time(|| memory.iter().for_each(|_| with_mapping(Call::MapDisk, 1, &mut read)))
    });
    checksum
}

/// Writes a word of each page of new anonymous memory.
pub fn touches(frames: u64) -> u64 {
    repeat_in_memory(frames, |memory| {
        with_mapping(Call::MapAnonymous, memory.len() as u64, |new| time(|| dirty(new)))
    });
    0
}

/// Writes a word of each page of a heap four times the frames, in order.
pub fn sweeps(frames: u64) -> u64 {
    with_mapping(Call::MapAnonymous, 4 * frames, |heap| {
        repeat(SWEEPS, heap.len(), || time(|| dirty(heap)));
    });
    0
}

/// Writes a word of scattered pages of the disk, and syncs.
pub fn syncs(job: Job) -> u64 {
    with_disk(Call::MapDisk, job, |disk| {
        repeat(SYNCS, disk.chunks(STRIDE).len(), || {
            time(|| {
                disk.chunks(STRIDE).for_each(|pages| dirty(&pages[..1]));
                sys::call(Call::Sync, []).unwrap_or_else(|| sys::abort(sys::reason()));
            })
        });
    });
    0
}
