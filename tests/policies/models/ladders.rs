use proptest::prelude::*;

use super::{Answer, seeded, shares, take, workloads};

/// ELRU as §3.2 and appendix B of its thesis have it, with the bottom list first and no counters.
#[derive(Clone, Debug)]
struct Ladder {
    lists: Vec<Vec<u64>>,
    insert: usize,
    threshold: f64,
    variant: u8,
}

fn ladders() -> impl Strategy<Value = Ladder> {
    (prop_oneof![1..10usize, Just(32)], shares(), 1..=2u8).prop_map(
        |(lists, threshold, variant)| Ladder {
            lists: vec![Vec::new(); lists],
            insert: 0,
            threshold,
            variant,
        },
    )
}

impl Ladder {
    fn parameters(&self) -> String {
        let Self { lists, threshold, variant, .. } = self;
        format!("aging=0:lists={}:threshold={threshold}:touch={variant}", lists.len())
    }

    fn level_of(&self, page: u64) -> Option<usize> {
        self.lists.iter().position(|list| list.contains(&page))
    }

    fn above(&self, level: usize, steps: usize) -> usize {
        (level + steps).min(self.lists.len() - 1)
    }

    fn touch(&mut self, page: u64, steps: usize) {
        let from = self.level_of(page).unwrap();
        let to = self.above(from, steps);
        let is_special = self.variant == 2 && to == from + 1 && ![from, to].contains(&self.insert);
        match (is_special, self.lists[from].len(), self.lists[to].len()) {
            (true, 1, 0) => {}
            (true, 1, 1) => self.lists.swap(from, to),
            _ => {
                take(&mut self.lists[from], page);
                self.lists[to].push(page);
            }
        }
        while self.insert > 0 && self.lists[0].is_empty() {
            self.lists.rotate_left(1);
            self.insert -= 1;
        }
        let higher = self.lists[self.insert + 1..].concat().len();
        if higher as f64 >= self.lists.concat().len() as f64 * self.threshold {
            self.insert = self.above(self.insert, 1);
        }
    }

    fn replace(&mut self) -> u64 {
        self.lists.iter_mut().find(|list| !list.is_empty()).unwrap().remove(0)
    }

    fn admit(&mut self, page: u64, priority: u8) {
        let level = self.above(self.insert, priority.into());
        self.lists[level].push(page);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn elru(work in workloads(), mut ladder in ladders()) {
        work.agrees(&format!("elru:{}", ladder.parameters()), |access, _| {
            if ladder.level_of(access.page).is_some() {
                ladder.touch(access.page, 1 + usize::from(access.priority));
                return Answer::Hit;
            }
            let victim = (ladder.lists.concat().len() == work.frames).then(|| ladder.replace());
            ladder.admit(access.page, access.priority);
            Answer::Miss(victim)
        });
    }

    #[test]
    fn elru_with_one_list_is_lru(work in workloads(), threshold in shares(), touch in 1..=2) {
        let spec = format!("elru:lists=1:threshold={threshold}:touch={touch}");
        prop_assert_eq!(work.answers(&spec), work.answers("lru"));
    }

    #[test]
    fn eclock(work in workloads(), mut ladder in ladders(), ticks in 2..12, least in 1..14) {
        // Each page with the levels that it has earned, from the hand on.
        let mut ring = Vec::<(u64, usize)>::new();
        let spec = format!("eclock:ticks={ticks}:min_ticks={least}:{}", ladder.parameters());
        work.agrees(&spec, |access, _| {
            if let Some((_, steps)) = ring.iter_mut().find(|entry| entry.0 == access.page) {
                *steps = (1 + usize::from(access.priority)).max(*steps);
                return Answer::Hit;
            }
            let victim = (ring.len() == work.frames).then(|| {
                for tick in 1..=ticks {
                    let (page, steps) = ring.remove(0);
                    if steps > 0 {
                        ladder.touch(page, steps);
                    }
                    ring.push((page, 0));
                    if steps == 0 && tick >= least {
                        break;
                    }
                }
                ladder.replace()
            });
            ring.retain(|entry| Some(entry.0) != victim);
            ring.push((access.page, 0));
            ladder.admit(access.page, access.priority);
            Answer::Miss(victim)
        });
    }

    #[test]
    fn eclock_by_soft_faults(work in workloads(), mut ladder in ladders(), ticks in 2..12usize) {
        // Each page with whether it is mapped, from the hand on.
        let mut ring = Vec::<(u64, bool)>::new();
        work.agrees(&format!("eclock:soft=1:ticks={ticks}:{}", ladder.parameters()), |access, _| {
            if let Some((_, is_mapped)) = ring.iter_mut().find(|entry| entry.0 == access.page) {
                if !std::mem::replace(is_mapped, true) {
                    ladder.touch(access.page, 1 + usize::from(access.priority));
                }
                return Answer::Hit;
            }
            let victim = (ring.len() == work.frames).then(|| ladder.replace());
            if let Some(victim) = victim {
                ring.retain(|entry| entry.0 != victim);
                for _ in 0..ticks.min(ring.len()) {
                    let (page, _) = ring.remove(0);
                    ring.push((page, false));
                }
            }
            ring.push((access.page, true));
            ladder.admit(access.page, access.priority);
            Answer::Miss(victim)
        });
    }
}
