//! Two address spaces in which user mode makes single accesses, for the conformance kit.

use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;

use pageclock::pager::conformance::Fixture;
use pageclock::pager::{Mapping, Mmu, Rights};
use pageclock_riscv::{Machine, Mode};

use crate::board::{self, PAGE};
use crate::hart::{self, COPY_ROUTINE, Hart, Thread};

const CODE: usize = 0x1000;
/// A page that the kernel shares with user mode.
const WINDOW: usize = 0x2000;

pub struct Programs<S, const HAS_ACCESSED_BIT: bool = true> {
    mode: Mode,
    spaces: [S; 2],
    window: NonNull<u8>,
}

impl<S: Copy + TryInto<usize>, const A: bool> Programs<S, A> {
    /// Each space is new, and is named by the address of its root table.
    pub fn new(mmu: &impl Mmu<Space = S>, mode: Mode, spaces: [S; 2]) -> Self {
        let (code, window) = (NonNull::from(&COPY_ROUTINE).cast(), board::new_page());
        let fixed = [(CODE, code, Rights::EXECUTE), (WINDOW, window, Rights::READ | Rights::WRITE)];
        for space in spaces {
            for (address, page, rights) in fixed {
                // SAFETY: neither the spaces nor the pages are ever freed.
                assert!(unsafe { mmu.map_with(Mapping { space, address }, page, rights) }.is_ok());
            }
        }
        Self { mode, spaces, window }
    }

    fn run(&self, space: S, mut thread: Thread) -> Option<u8> {
        thread.run(self.mode, space.try_into().ok()?).ok()
    }
}

impl Programs<u64> {
    /// Clears each bit by hand, and sees what the hart does about it.
    pub fn hart_faults_to_set_bits(&self) -> bool {
        let [space, _] = self.spaces;
        let entry = hart::leaf(self.mode, space as usize, WINDOW).unwrap();
        let [for_accessed, for_dirty] = [1 << 6, 1 << 7].map(|bit| {
            entry.fetch_and(!bit, Relaxed);
            Hart { shoots_down: true }.fence(None);
            let faults = self.run(space, Thread::copying(CODE, WINDOW, WINDOW + 1, 1)).is_none();
            let is_set = entry.fetch_or(bit, Relaxed) & bit != 0;
            assert_ne!(faults, is_set, "a hart either faults or sets the bit");
            faults
        });
        Hart { shoots_down: true }.fence(None);
        assert_eq!(for_accessed, for_dirty);
        for_accessed
    }
}

// SAFETY: the spaces and the pages are new, and are never freed.
unsafe impl<S: Copy + TryInto<usize>, const A: bool> Fixture<S> for Programs<S, A> {
    const HAS_ACCESSED_BIT: bool = A;

    fn spaces(&mut self) -> [S; 2] {
        self.spaces
    }

    /// One in each half.
    fn addresses(&mut self) -> [usize; 2] {
        [hart::user_end(self.mode) - PAGE, hart::user_end(self.mode).wrapping_neg()]
    }

    fn pages(&mut self) -> [NonNull<u8>; 2] {
        [board::new_page(), board::new_page()]
    }

    fn load(&mut self, space: S, address: usize) -> Option<u8> {
        self.run(space, Thread::copying(CODE, WINDOW, address, 1))?;
        // SAFETY: the window is ours while user mode is not running.
        Some(unsafe { self.window.read_volatile() })
    }

    fn store(&mut self, space: S, address: usize, byte: u8) -> Option<()> {
        // SAFETY: as in `load`.
        unsafe { self.window.write_volatile(byte) };
        self.run(space, Thread::copying(CODE, address, WINDOW, 1)).map(drop)
    }

    fn write_code(&mut self, page: &mut [u8], result: u8) {
        page[..8].copy_from_slice(&hart::code_that_yields(result));
    }

    fn execute(&mut self, space: S, address: usize) -> Option<u8> {
        self.run(space, Thread::at(address))
    }
}
