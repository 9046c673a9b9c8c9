//! ACME. Its draw is random, so the model gives the weights, and the victims that it may draw.

use proptest::prelude::*;

use super::{refresh, seeded, take, workloads};
use crate::support::{gauges, page, with_cache};

struct Expert {
    name: &'static str,
    weight: f64,
    virtual_cache: Vec<u64>,
    real_pages: Vec<u64>,
}

/// The page of `list` that the expert `name` would evict.
fn nominee(name: &str, list: &[u64]) -> u64 {
    list[if matches!(name, "lifo" | "mru") { list.len() - 1 } else { 0 }]
}

/// Makes a request of one expert's list, and says whether it hit.
fn request(name: &str, list: &mut Vec<u64>, page: u64, frames: usize) -> bool {
    if matches!(name, "lru" | "mru") && refresh(list, page) || list.contains(&page) {
        return true;
    }
    if list.len() == frames {
        take(list, nominee(name, list));
    }
    list.push(page);
    false
}

fn vote(pool: &mut [Expert; 4], page: u64, frames: usize, penalty: f64, share: f64) {
    let hits = pool.each_mut().map(|one| request(one.name, &mut one.virtual_cache, page, frames));
    if hits.contains(&true) && hits.contains(&false) {
        for (expert, hit) in pool.iter_mut().zip(hits) {
            expert.weight *= if hit { 1.0 } else { 1.0 - penalty };
        }
        let total: f64 = pool.iter().map(|expert| expert.weight).sum();
        for expert in pool {
            expert.weight = (1.0 - share) * expert.weight / total + share / 4.0;
        }
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn acme(work in workloads(), penalty in 0.0..0.5, share in 0.01..0.2) {
        let mut pool = ["fifo", "lifo", "lru", "mru"]
            .map(|name| Expert { name, weight: 0.25, virtual_cache: vec![], real_pages: vec![] });
        let spec = format!("acme:experts=fifo+lifo+lru+mru:penalty={penalty}:share={share}");
        with_cache(&spec, work.frames, |cache| {
            for access in &work.accesses {
                let outcome = cache.read(page(access.page));
                if let Some(victim) = outcome.evicted {
                    assert!(pool.iter().any(|one| nominee(one.name, &one.real_pages) == victim.index));
                    pool.iter_mut().for_each(|one| _ = take(&mut one.real_pages, victim.index));
                }
                vote(&mut pool, access.page, work.frames, penalty, share);
                let weights = gauges(cache);
                for Expert { name, weight, real_pages, .. } in &mut pool {
                    assert_eq!(outcome.hit, request(name, real_pages, access.page, work.frames));
                    assert!((weights[name] - *weight).abs() < 1e-4, "{weights:?}: {name} {weight}");
                }
            }
        });
    }

    #[test]
    fn acme_with_one_expert_is_that_expert(work in workloads()) {
        for expert in "random fifo lifo lru lfu lfuda mfu mru lirs lrfu lru-2 sfifo 2q".split(' ') {
            prop_assert_eq!(work.answers(&format!("acme:experts={expert}")), work.answers(expert));
        }
    }
}
