//! A shootdown interrupts every CPU, so where there are several, one must cover many pages.

use pageclock::pager::{Region, Rights};

use super::{shared, start};
use crate::support::*;

const PAGES: usize = 512;
const PAGES_PER_SHOOTDOWN: usize = 8;

fn shootdowns(program: Program, work: impl FnOnce()) -> usize {
    let before = program.rig.mmu().lock().revocations;
    work();
    program.rig.mmu().lock().revocations - before
}

#[test]
fn dropping_mapped_pages_takes_few_shootdowns() {
    type Call = fn(Rig<Paging>);
    let calls: [(&str, Call); 4] = [
        ("unmap", |rig| (0..2).for_each(|space| rig.unmap(space, ..))),
        ("discard", |rig| rig.discard(FILE, ..)),
        ("truncate", |rig| {
            rig.disk.resize(FILE, 0);
            rig.truncate(FILE, 0).unwrap();
        }),
        ("invalidate", |rig| assert_eq!(rig.invalidate(FILE, ..), 0)),
    ];
    for (name, call) in calls {
        for (policy, cpus, spaces) in [("eclock", 4, 1), ("lru", 2, 1), ("clock", 4, 2)] {
            let program = start(policy, layout(2 * PAGES).cpus(cpus), shared(PAGES));
            for space in 0..spaces {
                (0..PAGES).for_each(|index| _ = Program { space, ..program }.load(index));
            }
            let count = shootdowns(program, || call(program.rig));
            assert!(count <= PAGES / PAGES_PER_SHOOTDOWN, "{name}, {policy}: {count}");
            assert!(program.rig.mmu().lock().tlbs.is_empty(), "{name}, {policy}");
        }
    }
}

/// Touches new pages, far enough apart that none is read ahead.
fn evict(program: Program, round: usize) {
    (round * PAGES..(round + 1) * PAGES).for_each(|step| _ = program.load(step * 37));
}

fn endless() -> Region {
    shared(1 << 20).with_rights(Rights::READ)
}

#[test]
fn evicting_mapped_pages_takes_few_shootdowns() {
    for policy in ["eclock", "clock", "gclock", "elru", "lru", "fifo", "arc"] {
        for cpus in [2, 4, 16] {
            let program = start(policy, layout(PAGES).cpus(cpus), endless());
            (0..2).for_each(|round| evict(program, round));
            let count = shootdowns(program, || evict(program, 2));
            assert!(count <= PAGES / PAGES_PER_SHOOTDOWN, "{policy}, {cpus} CPUs: {count}");
        }
    }
}

#[test]
fn one_cpu_unmaps_no_page_before_its_frame_is_needed() {
    for policy in ["eclock", "clock", "lru", "fifo"] {
        let program = start(policy, layout(PAGES).cpus(1), endless());
        (0..2).for_each(|round| evict(program, round));
        for index in 1..20 {
            program.load(index);
            assert_eq!(program.rig.mmu().lock().tables.len(), PAGES, "{policy}");
        }
    }
}
