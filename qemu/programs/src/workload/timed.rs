//! Two benchmarks, which `benches/peers/linux_init.c` repeats under Linux.
//!
//! Each holds a quarter of the frames in anonymous memory. Its first rounds are neither timed nor
//! counted: in them the emulator translates the code, and its host supplies the memory.

use core::sync::atomic::Ordering::Relaxed;

use pageclock_kernel_abi::calls::{Call, Label, Message};
use pageclock_kernel_abi::sys::{self, Page, with_mapping};

use super::steps::{dirty, join};

const FIRST_ROUNDS: u64 = 4;
const TIMED_ROUNDS: u64 = 32;

/// A `round` makes as many requests as it is given pages, and returns its cycles.
fn repeat(frames: u64, mut round: impl FnMut(&[Page]) -> u64) {
    with_mapping(Call::MapAnonymous, frames.div_ceil(4), |memory| {
        dirty(memory);
        (0..FIRST_ROUNDS).for_each(|_| _ = round(memory));
        let cycles = (0..TIMED_ROUNDS).map(|_| round(memory)).sum();
        sys::mailbox().set_clock(TIMED_ROUNDS * memory.len() as u64);
        sys::send(Message::new(Label::Timed, [cycles, 0, 0]), "");
    });
}

fn time(work: impl FnOnce()) -> u64 {
    let start = sys::cycles();
    work();
    sys::cycles() - start
}

/// A forked child writes a word of each page.
pub fn copies(frames: u64) -> u64 {
    repeat(frames, |memory| if sys::fork() { join() } else { sys::exit(time(|| dirty(memory))) });
    0
}

/// Maps the disk's first page, reads a word, and unmaps it.
pub fn maps(frames: u64) -> u64 {
    let mut checksum = 0_u64;
    let mut read = |disk: &[Page]| checksum = checksum.wrapping_add(disk[0][0].load(Relaxed));
    repeat(frames, |memory| {
        time(|| memory.iter().for_each(|_| with_mapping(Call::MapDisk, 1, &mut read)))
    });
    checksum
}
