//! Bytes that a program stores past the end of a mapped file.

use pageclock::PageId;
use pageclock::pager::Rights;

use super::{private, roomy, shared, start};
use crate::support::*;

/// A file of 100 bytes, through whose mapping a program has stored on both sides of the end.
fn stored_past_the_end(policy: &str) -> Program {
    let program = start(policy, roomy(4), shared(2));
    program.rig.disk.resize(FILE, 100);
    [99, 100, PAGE - 1].into_iter().for_each(|offset| program.store_at(0, offset, 0x5a).unwrap());
    program
}

#[test]
fn bytes_stored_past_the_end_never_become_data() {
    let steps: [fn(Program); 8] = [
        |program| program.rig.sync(FILE).unwrap(),
        |program| (0..40).for_each(|index| drop(program.rig.write(PageId::new(OTHER, index)))),
        |program| drop(program.rig.read(page(0))),
        |program| drop(program.rig.write(page(0))),
        |program| program.rig.prepare_to_grow(FILE),
        |program| program.rig.unmap(0, ..),
        |mut program| program.protect(Rights::READ),
        |program| Program { space: 1, region: private(1), ..program }.store(0, 1),
    ];
    for policy in CORE_POLICIES {
        for (number, step) in steps.into_iter().enumerate() {
            let program = stored_past_the_end(policy);
            let is_trimmed = |bytes: &[u8]| bytes[99] == 0x5a && bytes[100..] == [0; PAGE - 100];
            assert_eq!(program.load_page(1), Err(Error::OutOfRange(page(1)).into()));
            step(program);
            if number == 1 {
                program.rig.sync(FILE).unwrap();
            }
            program.rig.disk.resize(FILE, 2 * PAGE);
            assert!(is_trimmed(&program.load_page(0).unwrap()), "{policy}, step {number}");
            program.rig.sync(FILE).unwrap();
            assert!(is_trimmed(&program.rig.disk.lock().store.durable(page(0))));
            program.rig.check_invariants();
        }
    }
}

#[test]
fn bytes_stored_before_the_new_end_are_kept_though_no_fault_told_of_them() {
    let program = stored_past_the_end("clock");
    program.rig.disk.resize(FILE, 200);
    program.store_at(0, 199, 1).unwrap();
    program.rig.sync(FILE).unwrap();
    let stored = program.rig.disk.lock().store.durable(page(0));
    assert_eq!((stored[199], stored[PAGE - 1]), (1, 0));
}
