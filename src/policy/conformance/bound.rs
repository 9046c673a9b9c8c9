//! No policy can beat one that knows the future.

use std::boxed::Box;
use std::collections::BTreeSet;
use std::vec;
use std::vec::Vec;

use crate::policy::parts::Dice;
use crate::policy::{Policy, VirtualCache};
use crate::{Arena, ObjectId, PageId};

const REQUESTS: usize = 2000;

pub(super) fn check<P: Policy>(policy: &P, size: usize) {
    let mut dice = Dice(size as u64);
    let mut skewed = |_| {
        let pages = 1 + dice.roll(4 * size);
        dice.roll(pages)
    };
    let traces: [(&str, Vec<usize>); 2] = [
        ("a loop", (0..REQUESTS).map(|time| time % (size + 1)).collect()),
        ("skewed requests", (0..REQUESTS).map(&mut skewed).collect()),
    ];
    for (name, trace) in traces {
        let mut memory = Box::new_uninit_slice(VirtualCache::footprint(policy).bytes(size));
        let mut cache = VirtualCache::new(policy, size, &mut Arena::from(&mut *memory))
            .unwrap_or_else(|error| panic!("it did not start with {size} frames: {error}"));
        for &page in &trace {
            cache.read(PageId::new(ObjectId(0), page as u64));
        }
        let (tally, most) = (cache.tally(), min_hits(&trace, size));
        assert!(
            tally.hits <= most || tally.prefetches != 0,
            "{} hits on {name} at {size} frames are more than MIN's {most}",
            tally.hits
        );
    }
}

/// The hits of Belady's MIN, which evicts the page whose next use is furthest off.
fn min_hits(trace: &[usize], size: usize) -> u64 {
    let mut next_uses = vec![0; trace.len()];
    let mut upcoming = vec![usize::MAX; trace.iter().max().map_or(0, |last| last + 1)];
    for (time, &page) in trace.iter().enumerate().rev() {
        next_uses[time] = core::mem::replace(&mut upcoming[page], time);
    }
    let (mut resident, mut hits) = (BTreeSet::new(), 0);
    for (time, &page) in trace.iter().enumerate() {
        if resident.remove(&(time, page)) {
            hits += 1;
        } else if resident.len() == size {
            resident.pop_last();
        }
        resident.insert((next_uses[time], page));
    }
    hits
}

#[test]
fn min_makes_the_nine_faults_of_the_textbook_example() {
    let trace = [7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1];
    assert_eq!(min_hits(&trace, 3), 20 - 9);
}
