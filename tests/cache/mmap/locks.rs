//! Locking a region in memory.

use pageclock::pager::{FaultError, Rights, SWAP};

use super::{anonymous, private, roomy, shared, start};
use crate::support::*;

#[test]
fn locked_pages_take_no_io_until_they_are_unlocked() {
    for policy in CORE_POLICIES {
        for region in [shared(4), private(4), anonymous(4)] {
            let mut program = start(policy, roomy(12), region);
            let rig = program.rig;
            let churn = || (100..200).for_each(|index| _ = rig.load(9, index));
            let reads = |program: Program| {
                let before = rig.stats().reads;
                (0..4).for_each(|index| program.store(index, 1));
                rig.stats().reads - before
            };
            program.lock().unwrap();
            program.lock().unwrap();
            program.protect(Rights::empty());
            churn();
            program.protect(RW);
            assert_eq!(reads(program), 0, "{policy}");
            // The locks move to the copies, and leave the child's pages.
            let child = program.fork(1);
            assert_eq!(reads(program), 0, "{policy}");
            churn();
            assert_eq!(reads(program), 0, "{policy}");
            child.exit();
            rig.unlock(0, ..);
            rig.sync(FILE).and(rig.page_out(0, ..)).unwrap();
            assert_eq!(rig.invalidate(FILE, ..) + rig.invalidate(SWAP, ..), 0, "{policy}");
        }
    }
}

#[test]
fn locks_leave_frames_for_the_rest_and_end_with_their_mappings() {
    let program = start("clock", roomy(6), shared(5));
    assert_eq!(program.lock(), Err(FaultError::NoRoom));
    Program { space: 1, region: private(20), ..program }.store(19, 1);
    assert_eq!(program.rig.invalidate(FILE, ..), 4);
    program.exit();
    assert_eq!(program.rig.invalidate(FILE, ..), 0);

    let program = start("clock", layout(16).locked_pages(2), shared(2));
    program.rig.disk.fail_once(Io::Read(page(1), 1));
    assert_eq!(program.lock(), Err(Error::Read(page(1), Broken).into()));
    let other = Program { space: 1, ..program };
    assert_eq!(Program { region: shared(1), ..other }.lock(), Ok(()));
    assert_eq!(other.lock(), Err(FaultError::NoRoom));
}

#[test]
fn locked_pages_keep_their_mappings_when_others_run_out() {
    let regions =
        [(anonymous(8), Rights::WRITE), (private(8), Rights::WRITE), (shared(8), Rights::READ)];
    for policy in CORE_POLICIES {
        for (region, access) in regions {
            // The others take more mappings than there are, of few pages or of more than fit.
            for (mappings, library) in [(1, 20), (2, 20), (2, 100)] {
                let locked = start(policy, roomy(48).mappings_per_frame(mappings), region);
                locked.lock().unwrap();
                for space in 1..12 {
                    let other = Program { space, region: private(library), ..locked };
                    (0..library).for_each(|index| _ = other.load(index));
                    let faults = (0..8).map(|index| locked.faults(index, access).unwrap());
                    assert_eq!(faults.sum::<usize>(), 0, "{policy}, {region:?}");
                }
            }
        }
    }
}
