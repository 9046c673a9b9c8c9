//! The time and memory that mappings take.

use pageclock::Layout;

use super::{anonymous, start};
use crate::support::*;

#[test]
fn forks_and_exits_cost_what_the_process_holds() {
    let cost = |others: usize| {
        let layout = layout(others + 64).private_pages(others + 64);
        let big = start("clock", layout, anonymous(others));
        (0..others).for_each(|index| big.store(index, 1));
        let small = Program { space: 1, region: anonymous(usize::MAX / PAGE), ..big };
        (0..8).for_each(|index| small.store(index << 20, 1));
        turns(|| [small.fork(2), small].into_iter().for_each(Program::exit))
    };
    assert_eq!(cost(16), cost(4096));
}

#[test]
fn records_take_the_memory_that_the_manual_says() {
    let bytes = |layout: Layout| layout.pager_bytes::<&Machine, pageclock::policy::Clock>();
    let plain = layout(1024).mappings_per_frame(1);
    let more = [plain.mappings_per_frame(2), plain.private_pages(1024), plain.locked_pages(1024)];
    assert_eq!(more.map(|layout| (bytes(layout) - bytes(plain)) / 1024), [60, 65, 52]);
    assert!(plain.private_pages(usize::MAX).check().is_err());
}

#[test]
fn a_minor_fault_takes_one_turn_and_a_first_touch_or_a_copy_two() {
    let heap = start("clock", layout(64).private_pages(64), anonymous(8));
    heap.store(0, 1);
    let touch = turns(|| heap.store(1, 1));
    let child = heap.fork(1);
    let minor = turns(|| _ = child.load(0));
    assert_eq!([minor, touch, turns(|| child.store(1, 2))], [1, 2, 2]);
}
