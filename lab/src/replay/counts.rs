//! What a replay counts.

use std::time::Duration;

#[derive(Clone, Debug, Default)]
pub struct Counts {
    pub hits: u64,
    pub misses: u64,
    pub prefetches: u64,
    /// Dirty pages written during the run. Those still dirty at its end are not counted.
    pub write_backs: u64,
    pub examined_max: u64,
    pub cpu_time: Duration,
    /// The hits so far, at the end of each whole window.
    pub timeline: Vec<u64>,
    pub breakdown: Breakdown,
}

impl Counts {
    pub fn requests(&self) -> u64 {
        self.hits + self.misses
    }

    pub fn pages_read(&self) -> u64 {
        self.misses - self.breakdown.overwrites + self.prefetches
    }

    /// The pages that the device read and wrote.
    pub fn transfers(&self) -> u64 {
        self.pages_read() + self.write_backs
    }

    /// Each class of requests in turn, from class 0.
    pub fn classes(&self) -> impl Iterator<Item = ClassCounts> {
        let others = self.breakdown.classes.iter().copied();
        let first = ClassCounts {
            requests: self.requests() - others.clone().map(|class| class.requests).sum::<u64>(),
            hits: self.hits - others.clone().map(|class| class.hits).sum::<u64>(),
        };
        [first].into_iter().chain(others)
    }

    pub fn nanoseconds_per_request(&self) -> f64 {
        self.cpu_time.as_nanos() as f64 / self.requests() as f64
    }

    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / self.requests() as f64
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ClassCounts {
    pub requests: u64,
    pub hits: u64,
}

/// The counts that depend on what a trace says of a request, beside its page.
#[derive(Clone, Debug, Default)]
pub struct Breakdown {
    /// Misses of writes that covered their page whole, and so read nothing.
    pub overwrites: u64,
    /// From class 1. Class 0 has the rest, so that a trace without classes pays nothing here.
    classes: Vec<ClassCounts>,
}

impl Breakdown {
    #[inline]
    pub fn note(&mut self, class: u16, is_overwrite: bool, hit: bool) {
        self.overwrites += u64::from(is_overwrite & !hit);
        if let Some(position) = usize::from(class).checked_sub(1) {
            self.note_class(position, hit);
        }
    }

    #[inline(never)]
    fn note_class(&mut self, position: usize, hit: bool) {
        if position >= self.classes.len() {
            self.classes.resize(position + 1, ClassCounts::default());
        }
        self.classes[position].requests += 1;
        self.classes[position].hits += u64::from(hit);
    }
}
