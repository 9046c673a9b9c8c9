//! Pages user programs through a RISC-V hart's own table walks and TLB, under Sv39 and Sv48.

#![no_std]
#![no_main]

mod board;
mod disk;
mod fixture;
mod hart;
#[cfg(target_arch = "riscv64")]
mod multiarch;
mod processes;

use pageclock::pager::conformance;
use pageclock::policy::{EClock, GClock, Lru};
use pageclock_riscv::{Mode, PageTables};

use fixture::Programs;
use hart::Hart;

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    for mode in [Mode::Sv39, Mode::Sv48] {
        let faults_to_set_bits = check_conformance(mode);
        // One policy for each way of collecting accessed bits.
        processes::run(mode, "eclock", EClock::default(), faults_to_set_bits);
        processes::run(mode, "gclock", GClock::default(), faults_to_set_bits);
        processes::run(mode, "lru", Lru::default(), faults_to_set_bits);
    }
    #[cfg(target_arch = "riscv64")]
    multiarch::check();
    board::exit(true)
}

/// Returns whether the hart faults to have the accessed and dirty bits set.
fn check_conformance(mode: Mode) -> bool {
    let set_up = |shoots_down| {
        let tables = PageTables::new(Hart { shoots_down }, mode);
        let spaces = [(); 2].map(|()| board::new_page().addr().get() as u64);
        (Programs::new(&tables, mode, spaces), tables)
    };
    let (mut programs, tables) = set_up(true);
    let faults = programs.hart_faults_to_set_bits();
    board::say(format_args!("{mode:?}: the hart has {}", if faults { "svade" } else { "svadu" }));
    assert_eq!(conformance::check(&tables, &mut programs).unwrap().faults_to_set_bits, faults);
    board::say(format_args!("{mode:?}: pageclock-riscv conforms"));

    let (mut programs, tables) = set_up(false);
    let violation = conformance::check(&tables, &mut programs).unwrap_err();
    board::say(format_args!("{mode:?}: without shootdowns it does not: {violation}"));
    faults
}

#[unsafe(no_mangle)]
extern "C" fn trapped(cause: usize, pc: usize) -> ! {
    panic!("trap {cause} in the kernel, at {pc:#x}");
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    board::say(format_args!("{info}"));
    board::exit(false)
}
