//! Each policy against a slow model of its paper, victim for victim.
//!
//! The models are vectors, oldest first, that are searched whenever something is wanted.

mod balanced;
mod clocks;
mod experts;
mod ladders;
mod queues;
mod ranked;
mod reuse;

use pageclock::Request;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::support::{page, with_cache};

#[derive(Clone, Copy, Debug)]
pub struct Access {
    page: u64,
    priority: u8,
    writes: bool,
}

#[derive(Clone, Debug)]
pub struct Workload {
    frames: usize,
    accesses: Vec<Access>,
}

#[derive(Debug, PartialEq)]
pub enum Answer {
    Hit,
    /// With the victim.
    Miss(Option<u64>),
}

fn seeded() -> Config {
    Config {
        cases: 200,
        rng_seed: RngSeed::Fixed(1995),
        failure_persistence: None,
        ..Config::default()
    }
}

fn workloads() -> impl Strategy<Value = Workload> {
    (1..24u64).prop_flat_map(|frames| {
        let pages = prop_oneof![0..frames.div_ceil(2), 0..frames + 2, 0..4 * frames];
        let priorities = prop_oneof![8 => Just(0), 2 => 1..4u8, 1 => Just(255)];
        let access = (pages, priorities, any::<bool>())
            .prop_map(|(page, priority, writes)| Access { page, priority, writes });
        prop::collection::vec(access, 0..600)
            .prop_map(move |accesses| Workload { frames: frames as usize, accesses })
    })
}

/// Shares in eighths, which floating point holds exactly.
fn shares() -> impl Strategy<Value = f64> {
    (0..=8).prop_map(|eighths| f64::from(eighths) / 8.0)
}

impl Workload {
    fn share(&self, share: f64) -> usize {
        (self.frames as f64 * share).floor() as usize
    }

    fn answers(&self, spec: &str) -> Vec<Answer> {
        with_cache(spec, self.frames, |cache| {
            let answer = |access: &Access| {
                let request = Request::new(page(access.page)).priority(access.priority);
                let outcome =
                    if access.writes { cache.write(request) } else { cache.read(request) };
                let victim = outcome.evicted.map(|victim| victim.index);
                if outcome.hit { Answer::Hit } else { Answer::Miss(victim) }
            };
            self.accesses.iter().map(answer).collect()
        })
    }

    /// The model is given each access with its time, which starts at 1.
    fn agrees(&self, spec: &str, mut model: impl FnMut(Access, usize) -> Answer) {
        for (step, answer) in self.answers(spec).into_iter().enumerate() {
            assert_eq!(answer, model(self.accesses[step], step + 1), "{spec}, step {step}");
        }
    }
}

/// Takes `page` out of `list`, and says whether it was there.
fn take(list: &mut Vec<u64>, page: u64) -> bool {
    list.iter().position(|&other| other == page).map(|at| list.remove(at)).is_some()
}

/// Makes `page` the newest of `list`, if it is there.
fn refresh(list: &mut Vec<u64>, page: u64) -> bool {
    let is_listed = take(list, page);
    list.extend(is_listed.then_some(page));
    is_listed
}
