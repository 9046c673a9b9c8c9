//! The usual miss asks a policy through `pick` and `reuse`, which must choose as `evict` and `admit` do.

use pageclock::policy::{Adaptive, Clock, EClock, Elru, GClock, Policy, Replacer};
use pageclock::{Arena, Request};

use crate::support::{Table, page, random};

/// The victims of a skewed workload. One in four is given up, as a dirty one would be, before its frame is filled.
fn victims(policy: &impl Policy, frames: usize, picks: bool) -> Vec<usize> {
    let mut memory = Box::new_uninit_slice(policy.footprint().bytes(frames));
    let mut replacer = policy.start(frames, &mut Arena::from(&mut *memory)).unwrap();
    replacer.resize(frames);
    let pages = Vec::from_iter((0..frames as u64).map(page));
    let table = &mut Table { pages, references: vec![0; frames], ..Table::default() };
    (0..frames).for_each(|frame| replacer.admit(frame, &table.pages[frame].into(), table));
    let request = |time: u64| {
        let wanted = page(random(time) % (1 + random(!time) % (4 * frames as u64)));
        if let Some(frame) = table.pages.iter().position(|&page| page == wanted) {
            table.references[frame] = 1;
            replacer.touch(frame, 0, table);
            return None;
        }
        let victim =
            if picks { replacer.pick(wanted, table) } else { replacer.evict(Some(wanted), table) };
        let (victim, is_given_up) = (victim.unwrap(), random(time << 20).is_multiple_of(4));
        if picks && is_given_up {
            replacer.drop_pick(victim);
        }
        (table.pages[victim], table.references[victim]) = (wanted, 0);
        if picks && !is_given_up {
            replacer.reuse(victim, &Request::new(wanted), table);
        } else {
            replacer.admit(victim, &Request::new(wanted), table);
        }
        Some(victim)
    };
    (0..20_000).filter_map(request).collect()
}

fn check(name: &str, policy: impl Policy) {
    for frames in [1, 2, 3, 17, 200] {
        let picked = victims(&policy, frames, true);
        assert!(
            picked.len() > 1000 && picked == victims(&policy, frames, false),
            "{name} in {frames} frames"
        );
    }
}

#[test]
fn each_policy_with_a_pick_of_its_own_chooses_as_it_evicts() {
    check("clock", Clock::new());
    check("gclock", GClock::new());
    check("elru", Elru::new());
    check("eclock", EClock::new());
    check("adaptive", Adaptive::new());
}
