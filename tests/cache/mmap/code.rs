//! Code that the kernel stores, on a machine whose instruction cache does not follow stores.

use pageclock::pager::{Region, Rights};

use super::{anonymous, private, roomy, shared, start};
use crate::support::*;

const RX: Rights = Rights::READ.union(Rights::EXECUTE);

/// The first byte of the code that the program runs in a page.
fn run(program: Program, index: usize) -> u8 {
    program.faults(index, Rights::EXECUTE).unwrap();
    program.rig.mmu().fetch(place(program.space, index as u64)).unwrap()[0]
}

/// A debugger's store, for which the region is shown as one that may be written.
fn poke(Program { rig, space, region }: Program, index: usize, byte: u8) {
    // SAFETY: the region is the space's only one.
    unsafe { rig.write_mapped(space, &region.with_rights(RWX), index * PAGE) }.unwrap()[0] = byte;
}

#[test]
fn a_program_runs_what_the_kernel_last_stored() {
    for policy in CORE_POLICIES {
        for region in [private(6), anonymous(6), shared(6)] {
            for (frames, rights) in [(32, RX), (32, RWX), (4, RX)] {
                let program = start(policy, roomy(frames), region.with_rights(rights));
                for (step, index) in (1..).zip([0, 0, 0, 1, 2, 1, 3, 4, 5, 0, 5]) {
                    run(program, index);
                    poke(program, index, step);
                    assert_eq!(run(program, index), step, "{policy}, {region:?}");
                }
            }
        }
    }
}

#[test]
fn a_store_to_shared_code_reaches_every_program_that_runs_it() {
    let debugged = start("eclock", roomy(16), shared(1).with_rights(RX));
    let text = Region::private(pages(0..1), page(0), RX);
    let others = [Program { space: 1, ..debugged }, Program { space: 2, region: text, ..debugged }];
    for byte in 1..4 {
        assert_eq!(others.map(|program| run(program, 0)), [byte - 1; 2]);
        poke(debugged, 0, byte);
    }
}

#[test]
fn a_breakpoint_stays_in_its_own_process_and_in_its_locked_page() {
    let parent = start("eclock", roomy(16), private(1).with_rights(RX));
    parent.lock().unwrap();
    poke(parent, 0, 1);
    let child = parent.fork(1);
    for byte in 2..5 {
        assert_eq!([parent, child].map(|program| run(program, 0)), [byte - 1, 1]);
        poke(parent, 0, byte);
    }
}
