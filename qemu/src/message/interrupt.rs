//! Interrupts, for servers. A line is masked from its interrupt until the server has seen to that.

use pageclock_kernel_abi::layout::DISKS;
use spin::mutex::SpinMutex;

use crate::machine::interrupt::Interrupt;
use crate::machine::{cpu, pci};
use crate::thread::{self, timer};

struct Line {
    has_fired: bool,
    /// The server has been told of the last interrupt, and the line is still masked.
    is_in_hand: bool,
    receiver: Option<usize>,
}

static LINES: [SpinMutex<Line>; DISKS] =
    [const { SpinMutex::new(Line { has_fired: false, is_in_hand: true, receiver: None }) }; DISKS];

pub fn handle(interrupt: Interrupt) {
    match interrupt {
        Interrupt::Timer if cpu::number() == 0 => timer::tick(),
        Interrupt::Disk(disk) => {
            let mut line = LINES[disk].lock();
            line.has_fired = true;
            line.receiver.into_iter().for_each(thread::unpark);
        }
        Interrupt::Timer | Interrupt::Kick => {}
    }
}

/// Whether the disk has interrupted since the last call. If not, its next interrupt unparks the caller.
pub fn take(disk: usize) -> bool {
    let line = &mut *LINES[disk].lock();
    let has_fired = core::mem::take(&mut line.has_fired);
    if core::mem::replace(&mut line.is_in_hand, has_fired) {
        pci::disks()[disk].set_masked(false);
    }
    line.receiver = Some(thread::current());
    has_fired
}
