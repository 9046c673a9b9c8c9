//! `min` and `static`, which know the future.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem;

use foldhash::HashMap;
use pageclock::PageId;

use super::Counts;
use crate::access::Access;
use crate::error::{Error, Result};
use crate::machine;
use crate::spec::Offline;

/// A page's number leaves a bit for the write, and a time leaves room for "never again".
const MAX_REQUESTS: usize = (1 << 31) - 1;

/// A page, numbered in order of first use, and whether it is written.
#[derive(Clone, Copy)]
struct Step(u32);

impl Step {
    fn page(self) -> usize {
        (self.0 >> 1) as usize
    }

    fn is_write(self) -> bool {
        self.0 & 1 == 1
    }
}

/// A request's class, and whether it overwrites its page.
type Tag = (u16, bool);

const ADVICE: &str =
    "`min` and `static` keep the whole trace, so leave them out or shorten it with --limit";

/// Refuses a trace that is too long to keep.
pub fn check_length(requests: u64) -> Result<()> {
    if requests > MAX_REQUESTS as u64 {
        return Err(Error::input(format!("over {MAX_REQUESTS} requests; {ADVICE}")));
    }
    // The steps may double as they grow, and each will get the time of its next use.
    machine::check_memory(3 * size_of::<Step>() as u64 * requests, ADVICE)
}

fn out_of_memory() -> Error {
    Error::input(format!("the memory's limit is reached; {ADVICE}"))
}

#[derive(Default)]
pub struct Recorder {
    numbers: HashMap<PageId, u32>,
    steps: Vec<Step>,
    /// Up to the last step whose tag is not the default. Most traces have none.
    tags: Vec<Tag>,
}

impl Recorder {
    pub fn record(&mut self, batch: &[Access]) -> Result<()> {
        let requests = self.steps.len() + batch.len();
        if requests > self.steps.capacity().min(MAX_REQUESTS) {
            check_length(requests as u64)?;
        }
        let pages = self.numbers.len() + batch.len();
        if pages > self.numbers.capacity() {
            // The table is about to double. Its room serves the policies' own tables afterwards.
            machine::check_memory((3 * size_of::<(PageId, u32)>() * pages) as u64, ADVICE)?;
        }
        if self.steps.try_reserve(batch.len()).and(self.numbers.try_reserve(batch.len())).is_err() {
            return Err(out_of_memory());
        }
        let tags = batch.iter().map(|access| (access.class, access.is_overwrite));
        if tags.clone().any(|tag| tag != Tag::default()) {
            if self.tags.try_reserve(requests - self.tags.len()).is_err() {
                return Err(out_of_memory());
            }
            self.tags.resize(self.steps.len(), Tag::default());
            self.tags.extend(tags);
        }
        self.steps.extend(batch.iter().map(|access| {
            let unused = self.numbers.len() as u32;
            let number = *self.numbers.entry(access.page).or_insert(unused);
            Step(number << 1 | u32::from(access.is_write))
        }));
        Ok(())
    }

    pub fn finish(self) -> Recording {
        let (pages, steps) = (self.numbers.len(), self.steps);
        drop(self.numbers);
        let mut upcoming: Vec<u32> = (steps.len()..steps.len() + pages).map(|t| t as u32).collect();
        let mut next_use = vec![0; steps.len()];
        for (time, step) in steps.iter().enumerate().rev() {
            next_use[time] = mem::replace(&mut upcoming[step.page()], time as u32);
        }
        Recording { steps, tags: self.tags, next_use, pages }
    }
}

/// A whole trace, at 8 bytes a request, or 12 with tags.
pub struct Recording {
    steps: Vec<Step>,
    tags: Vec<Tag>,
    /// For a page's last request, the trace's length plus the page's number.
    next_use: Vec<u32>,
    pages: usize,
}

impl Recording {
    pub fn count(&self, policy: Offline, frames: usize, window: Option<u64>) -> Counts {
        let mut counts = Counts::default();
        counts.write_backs = self.run(policy, frames, |hit| {
            if let Some(&(class, is_overwrite)) = self.tags.get(counts.requests() as usize) {
                counts.breakdown.note(class, is_overwrite, hit);
            }
            counts.hits += u64::from(hit);
            counts.misses += u64::from(!hit);
            if window.is_some_and(|window| counts.requests().is_multiple_of(window)) {
                counts.timeline.push(counts.hits);
            }
        });
        counts.examined_max = u64::from(self.pages > frames);
        counts
    }

    /// Tells `observe` whether each request hits, and returns the write-backs.
    pub fn run(&self, policy: Offline, frames: usize, observe: impl FnMut(bool)) -> u64 {
        match policy {
            Offline::Min => self.evict_furthest(frames, observe),
            Offline::Static => self.keep_most_used(frames, observe),
        }
    }

    /// Belady's MIN. Every page that misses is loaded, as in a real cache.
    fn evict_furthest(&self, frames: usize, mut observe: impl FnMut(bool)) -> u64 {
        let (mut resident, mut dirty) = (vec![false; self.pages], vec![false; self.pages]);
        // A hit leaves its old entry behind. That lies in the past, so it never reaches the top.
        let mut next_uses = BinaryHeap::<u32>::new();
        let (mut free, mut write_backs) = (frames, 0);
        for (time, (step, &next_use)) in self.steps.iter().zip(&self.next_use).enumerate() {
            let hit = mem::replace(&mut resident[step.page()], true);
            observe(hit);
            if !hit && free > 0 {
                free -= 1;
            } else if !hit && let Some(furthest) = next_uses.pop() {
                let victim = match self.steps.get(furthest as usize) {
                    Some(step) => step.page(),
                    None => furthest as usize - self.steps.len(),
                };
                resident[victim] = false;
                write_backs += u64::from(mem::take(&mut dirty[victim]));
            }
            dirty[step.page()] |= step.is_write();
            next_uses.push(next_use);
            if next_uses.len() > 2 * frames {
                next_uses.retain(|&entry| entry as usize > time);
            }
        }
        write_backs
    }

    /// As in the ELRU thesis, one frame is left for the pages that are not kept to pass through.
    fn keep_most_used(&self, frames: usize, mut observe: impl FnMut(bool)) -> u64 {
        let mut uses = vec![0_u32; self.pages];
        self.steps.iter().for_each(|step| uses[step.page()] += 1);
        let mut by_use: Vec<usize> = (0..self.pages).collect();
        by_use.sort_by_key(|&page| Reverse(uses[page]));
        let (mut kept, mut resident) = (vec![false; self.pages], vec![false; self.pages]);
        by_use.iter().take(frames - 1).for_each(|&page| kept[page] = true);
        let (mut passing, mut is_dirty, mut write_backs) = (None, false, 0);
        for step in &self.steps {
            if kept[step.page()] {
                observe(mem::replace(&mut resident[step.page()], true));
                continue;
            }
            let hit = passing.replace(step.page()) == Some(step.page());
            observe(hit);
            write_backs += u64::from(!hit && mem::take(&mut is_dirty));
            is_dirty |= step.is_write();
        }
        write_backs
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn count(policy: Offline, frames: usize, trace: &[Access]) -> (u64, u64) {
        let mut recorder = Recorder::default();
        recorder.record(trace).unwrap();
        let counts = recorder.finish().count(policy, frames, None);
        (counts.hits, counts.write_backs)
    }

    /// The most hits of any choices of victim.
    fn most_hits(resident: &[PageId], frames: usize, trace: &[Access]) -> u64 {
        let Some((Access { page, .. }, rest)) = trace.split_first() else { return 0 };
        if resident.contains(page) {
            return 1 + most_hits(resident, frames, rest);
        }
        let outcomes = (0..resident.len().max(1)).map(|victim| {
            let mut next = [resident, &[*page]].concat();
            if next.len() > frames {
                next.remove(victim);
            }
            most_hits(&next, frames, rest)
        });
        outcomes.max().unwrap()
    }

    #[test]
    fn min_equals_an_exhaustive_search_and_bounds_static() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let trace: Vec<_> = (0..14).map(|_| Access::new(rng.u64(..6), false)).collect();
            let frames = rng.usize(1..=3);
            let best = most_hits(&[], frames, &trace);
            assert_eq!(count(Offline::Min, frames, &trace).0, best, "{trace:?}");
            assert!(count(Offline::Static, frames, &trace).0 <= best, "{trace:?}");
        }
    }

    #[test]
    fn static_keeps_the_most_used_and_passes_the_rest_through_one_frame() {
        let trace = [2, 1, 3, 3, 1, 2, 1, 4, 1].map(|page| Access::new(page, page <= 2));
        assert_eq!(count(Offline::Static, 2, &trace), (4, 2));
        assert_eq!(count(Offline::Static, 4, &trace), (5, 0));
    }

    #[test]
    fn min_writes_a_dirty_victim_once() {
        let trace = [(1, true), (1, true), (2, false), (1, false), (2, true)];
        assert_eq!(count(Offline::Min, 1, &trace.map(|(page, w)| Access::new(page, w))), (1, 1));
    }
}
