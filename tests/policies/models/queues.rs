use std::collections::HashSet;

use proptest::prelude::*;

use super::{Answer, Workload, refresh, seeded, shares, take, workloads};
use crate::support::{page, with_cache};

/// Pages fall through queues of the sizes given and a last one, and a hit below the first lifts them.
fn cascade(work: &Workload, spec: &str, sizes: &[usize]) {
    let mut queues = vec![Vec::new(); sizes.len() + 1];
    work.agrees(spec, |access, _| {
        if queues[0].contains(&access.page) {
            return Answer::Hit;
        }
        let answer = if queues.iter_mut().any(|queue| take(queue, access.page)) {
            Answer::Hit
        } else if queues.concat().len() == work.frames {
            Answer::Miss(
                queues.iter_mut().rfind(|queue| !queue.is_empty()).map(|queue| queue.remove(0)),
            )
        } else {
            Answer::Miss(None)
        };
        queues[0].push(access.page);
        for (level, &size) in sizes.iter().enumerate() {
            if queues[level].len() > size {
                let oldest = queues[level].remove(0);
                queues[level + 1].push(oldest);
            }
        }
        answer
    });
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn single_lists(work in workloads()) {
        for (spec, reorders, newest_goes) in
            [("fifo", false, false), ("lru", true, false), ("lifo", false, true), ("mru", true, true)]
        {
            let mut list = Vec::new();
            work.agrees(spec, |access, _| {
                if reorders && refresh(&mut list, access.page) || list.contains(&access.page) {
                    return Answer::Hit;
                }
                let end = if newest_goes { work.frames - 1 } else { 0 };
                let victim = (list.len() == work.frames).then(|| list.remove(end));
                list.push(access.page);
                Answer::Miss(victim)
            });
        }
    }

    #[test]
    fn fifo_second_chance(work in workloads(), inactive in shares(), free in shares()) {
        let active = work.frames.saturating_sub(work.share(inactive) + work.share(free)).max(1);
        let spec = format!("fifo-second-chance:inactive={inactive}:free={free}");
        cascade(&work, &spec, &[active, work.share(inactive)]);
    }

    #[test]
    fn sfifo(work in workloads(), secondary in shares()) {
        let primary = (work.frames - work.share(secondary)).max(1);
        cascade(&work, &format!("sfifo:secondary={secondary}"), &[primary]);
        prop_assert_eq!(work.answers("sfifo:secondary=0"), work.answers("fifo"));
        prop_assert_eq!(work.answers("sfifo:secondary=1"), work.answers("lru"));
    }

    #[test]
    fn two_q_simple(work in workloads(), probation in shares()) {
        let (mut a1, mut am) = (Vec::new(), Vec::new());
        work.agrees(&format!("2q-simple:probation={probation}"), |access, _| {
            if take(&mut a1, access.page) || take(&mut am, access.page) {
                am.push(access.page);
                return Answer::Hit;
            }
            let victim = (a1.len() + am.len() == work.frames).then(|| {
                if a1.len() > work.share(probation) || am.is_empty() { a1.remove(0) } else { am.remove(0) }
            });
            a1.push(access.page);
            Answer::Miss(victim)
        });
    }

    #[test]
    fn w2r(work in workloads(), share in shares()) {
        let room = work.share(share / 2.0).max(1);
        let (mut weighing, mut waiting) = (Vec::new(), Vec::new());
        work.agrees(&format!("w2r:waiting={}", share / 2.0), |access, _| {
            let answer = if take(&mut weighing, access.page) || take(&mut waiting, access.page) {
                Answer::Hit
            } else {
                // While the cache fills, the waiting room may outgrow its size.
                let is_full = weighing.len() + waiting.len() == work.frames;
                let is_over = waiting.len() > room || weighing.is_empty();
                let list = if is_over { &mut waiting } else { &mut weighing };
                Answer::Miss(is_full.then(|| list.remove(0)))
            };
            weighing.push(access.page);
            let next = access.page + 1;
            if !weighing.contains(&next) && !waiting.contains(&next) {
                if weighing.len() + waiting.len() == work.frames {
                    match (waiting.len() >= room, weighing.len()) {
                        (true, _) => waiting.remove(0),
                        (false, 1) => return answer,
                        (false, _) => weighing.remove(0),
                    };
                }
                waiting.push(next);
            }
            answer
        });
    }
}

#[test]
fn random_evicts_pages_of_every_age_alike() {
    const FRAMES: usize = 8;
    let victims = |spec: &str| {
        with_cache(spec, FRAMES, |cache| {
            let (mut by_age, mut counts) = (Vec::new(), [0; FRAMES]);
            for index in 0..80_000 {
                if let Some(victim) = cache.read(page(index)).evicted {
                    counts[by_age.iter().position(|&other| other == victim.index).unwrap()] += 1;
                    take(&mut by_age, victim.index);
                }
                by_age.push(index);
            }
            counts
        })
    };
    let runs = ["random", "random:seed=1", "random:seed=0"].map(victims);
    // Four standard deviations.
    assert!(runs.as_flattened().iter().all(|count| (9625..10_375).contains(count)), "{runs:?}");
    assert_eq!(HashSet::from(runs).len(), 2);
}
