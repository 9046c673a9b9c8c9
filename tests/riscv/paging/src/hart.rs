//! Running user code, and what `pageclock-riscv` needs from a kernel with one hart.

use core::ptr::NonNull;
use core::sync::atomic::AtomicU64;

use pageclock::pager::{Rights, Shootdown};
use pageclock_riscv::{Machine, Mode};

use crate::board::{self, PAGE};

core::arch::global_asm!(include_str!("hart.S"));

unsafe extern "C" {
    /// User code for `Thread::copying`.
    pub safe static COPY_ROUTINE: [u8; PAGE];
    safe fn swap_satp(new: usize) -> usize;
    pub safe fn fence_instructions();
    safe fn resume(thread: &mut Thread) -> Trap;
}

#[repr(C)]
struct Trap {
    cause: usize,
    value: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PageFault {
    pub address: usize,
    pub access: Rights,
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C)]
pub struct Thread {
    arguments: [usize; 4],
    pc: usize,
}

impl Thread {
    /// Runs `COPY_ROUTINE`, which is mapped at `pc`.
    pub fn copying(pc: usize, to: usize, from: usize, len: usize) -> Self {
        Self { arguments: [to, from, len, 0], pc }
    }

    pub fn at(pc: usize) -> Self {
        Self { arguments: [0; 4], pc }
    }

    /// Runs it until it ends with a result, or faults.
    pub fn run(&mut self, mode: Mode, root: usize) -> Result<u8, PageFault> {
        // Each space has an ASID of its own, so a switch needs no fence.
        let satp = (5 + levels(mode)) << 60 | (root / PAGE % (1 << 16)) << 44 | (root / PAGE);
        swap_satp(satp);
        // A hart ignores the write if it lacks the mode.
        assert_eq!(swap_satp(satp), satp, "the hart does not have {mode:?}");
        let Trap { cause, value: address } = resume(self);
        let access = match cause {
            8 => return Ok(self.arguments[0] as u8),
            12 => Rights::EXECUTE,
            13 => Rights::READ,
            15 => Rights::WRITE,
            _ => panic!("trap {cause} in user mode, at {:#x}", self.pc),
        };
        Err(PageFault { address, access })
    }
}

/// `li a0, result`, then `ecall`.
pub fn code_that_yields(result: u8) -> [u8; 8] {
    (0x73 << 32 | u64::from(result) << 20 | 0x513).to_le_bytes()
}

fn levels(mode: Mode) -> usize {
    if mode == Mode::Sv39 { 3 } else { 4 }
}

/// The end of the lower half of the addresses.
pub fn user_end(mode: Mode) -> usize {
    1 << (11 + 9 * levels(mode))
}

/// Finds an address's last-level entry, apart from the code under test.
pub fn leaf(mode: Mode, root: usize, address: usize) -> Option<&'static AtomicU64> {
    let entry = |table: usize, level: usize| {
        let entry = board::pointer(table + 8 * ((address >> (12 + 9 * level)) % 512));
        // SAFETY: tables are never freed.
        unsafe { entry.cast::<AtomicU64>().as_ref() }
    };
    let table = (1..levels(mode)).rev().try_fold(root, |table, level| {
        let bits = entry(table, level).load(core::sync::atomic::Ordering::Relaxed) as usize;
        (bits % 2 == 1).then_some(bits >> 10 << 12)
    })?;
    Some(entry(table, 0))
}

pub struct Hart {
    /// If not, it is broken, to show that QEMU's TLB is real enough for that to matter.
    pub shoots_down: bool,
}

// SAFETY: addresses are physical, new pages are zeroed, and the one hart is flushed. The broken kind
// goes only to the conformance kit, whose pages are never reused.
unsafe impl Machine for Hart {
    fn physical_address(&self, page: NonNull<u8>) -> u64 {
        page.addr().get() as u64
    }

    fn table_address(&self, table: u64) -> NonNull<u8> {
        board::pointer(table as usize)
    }

    fn allocate_table(&self) -> Option<u64> {
        Some(board::new_page().addr().get() as u64)
    }

    fn shoot_down(&self, _stale: &Shootdown<u64>) {
        if self.shoots_down {
            // It is linted on the host.
            #[cfg(target_arch = "riscv64")]
            pageclock_riscv::flush_this_hart(_stale);
        }
    }

    fn sync_instructions(&self) {
        fence_instructions();
    }
}
