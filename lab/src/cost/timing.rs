//! A cell's timed rounds, and which cells they can tell apart.

use std::time::{Duration, Instant};

use statrs::statistics::{Data, OrderStatistics};

use crate::error::Result;
use crate::output::{Row, grouped};
use crate::progress;
use crate::significance::Test;

/// Unless the user gives a number, rounds stop between these two when their time is up.
pub const FEWEST_ROUNDS: usize = 3;
const MOST_ROUNDS: usize = 9;
/// One policy is faster than another only if it leads by this share. Rounds agree with each other
/// better than runs do, since they share their code's and their memory's addresses.
pub const MARGIN: f64 = 0.05;
/// The chance that rounds show such a lead where there is none.
const SIGNIFICANCE: f64 = 0.005;

#[derive(Clone, Copy)]
pub struct Schedule {
    pub rounds: Option<usize>,
    /// The time for all the rounds of one rival, on average.
    pub budget: Duration,
}

impl Schedule {
    /// Gives every rival a turn in each round, so that a slow spell of the machine meets all.
    pub fn run<T>(
        self,
        label: &str,
        rivals: &mut [T],
        mut measure: impl FnMut(&mut T, usize) -> Result<()>,
    ) -> Result<()> {
        let (fewest, most) = self.rounds.map_or((FEWEST_ROUNDS, MOST_ROUNDS), |n| (n, n));
        let bar = progress::bar(label, Some((most * rivals.len()) as u64));
        let deadline = Instant::now() + self.budget * rivals.len() as u32;
        for round in (0..most).take_while(|&round| round < fewest || Instant::now() < deadline) {
            for rival in &mut *rivals {
                measure(rival, round)?;
                bar.inc(1);
            }
            // So that none always follows the same other.
            fastrand::Rng::with_seed(round as u64).shuffle(rivals);
        }
        Ok(())
    }
}

/// Times are in nanoseconds, and added up over the threads.
pub struct Round {
    pub requests: u64,
    pub misses: u64,
    /// The pages read and written.
    pub transfers: u64,
    pub requests_per_second: f64,
    pub cpu_per_request: f64,
    pub lock_wait_per_request: f64,
    /// On a core or not.
    pub time_per_request: f64,
}

pub struct Timing {
    pub rounds: Vec<Round>,
    pub replacement_share: f64,
}

pub fn median(figures: impl IntoIterator<Item = f64>) -> f64 {
    Data::new(Vec::from_iter(figures)).median()
}

impl Timing {
    pub fn median(&self, figure: impl Fn(&Round) -> f64) -> f64 {
        median(self.rounds.iter().map(figure))
    }

    pub fn requests_per_second(&self) -> f64 {
        self.median(|round| round.requests_per_second)
    }

    pub fn cpu_per_request(&self) -> f64 {
        self.median(|round| round.cpu_per_request)
    }

    pub fn transfers_per_request(&self) -> f64 {
        self.median(|round| round.transfers as f64 / round.requests as f64)
    }

    pub fn lock_wait_share(&self) -> f64 {
        self.median(|round| round.lock_wait_per_request / round.time_per_request)
    }

    /// The requests and misses of the round whose hit ratio is the median.
    fn counts(&self) -> (u64, u64) {
        let mut rounds: Vec<_> = self.rounds.iter().collect();
        let miss_ratio = |round: &Round| round.misses as f64 / round.requests as f64;
        rounds.sort_by(|a, b| miss_ratio(a).total_cmp(&miss_ratio(b)));
        let middle = rounds[rounds.len() / 2];
        (middle.requests, middle.misses)
    }

    pub fn hit_ratio(&self) -> f64 {
        let (requests, misses) = self.counts();
        requests.saturating_sub(misses) as f64 / requests as f64
    }

    /// The distance between the quartiles of the throughput, over its median.
    fn spread(&self) -> f64 {
        let throughputs = self.rounds.iter().map(|round| round.requests_per_second);
        Data::new(Vec::from_iter(throughputs)).interquartile_range() / self.requests_per_second()
    }

    /// Whether it leads by more than the margin, in a t-test that pairs the rounds.
    pub fn is_faster_than(&self, other: &Self) -> bool {
        let logarithms = |timing: &Self, factor: f64| -> Vec<f64> {
            timing.rounds.iter().map(|round| (round.requests_per_second * factor).ln()).collect()
        };
        let test = Test::t(&logarithms(self, 1.0), &logarithms(other, 1.0 + MARGIN));
        self.rounds.len() >= FEWEST_ROUNDS
            && test.weight() > 0
            && test.p <= SIGNIFICANCE
            && self.requests_per_second() > other.requests_per_second()
    }

    pub fn ties_with(&self, other: &Self) -> bool {
        !self.is_faster_than(other) && !other.is_faster_than(self)
    }

    pub fn row(&self) -> Row {
        let (requests, misses) = self.counts();
        let whole = |row: Row, name, number: f64| {
            row.shown_as(name, number, grouped(number.round() as u64))
        };
        let share = |row: Row, name, share: f64| {
            row.shown_as(name, share, format!("{:.1}%", share * 100.0))
        };
        let mut row = whole(Row::new(), "requests_per_second", self.requests_per_second());
        row = share(row, "spread", self.spread());
        row = whole(row, "cpu_ns_per_request", self.cpu_per_request());
        row = share(row, "replacement_share", self.replacement_share);
        share(row, "lock_wait_share", self.lock_wait_share())
            .percent("hit_ratio", self.hit_ratio())
            .detail("requests", requests)
            .detail("misses", misses)
            .detail("rounds", self.rounds.len())
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// Rounds of 100 requests on one thread, each of which takes these nanoseconds of CPU.
    pub fn timing(times: &[f64], misses: u64) -> Timing {
        let round = |&time: &f64| Round {
            requests: 100,
            misses,
            transfers: misses,
            requests_per_second: 1e9 / time,
            cpu_per_request: time,
            lock_wait_per_request: 0.0,
            time_per_request: time,
        };
        Timing { rounds: times.iter().map(round).collect(), replacement_share: 0.1 }
    }

    #[test]
    fn a_lead_counts_only_if_it_is_wide_and_steady() {
        let base = timing(&[100.0, 101.0, 99.0, 100.0, 150.0], 0);
        let is_told_apart = |times: &[f64]| !base.ties_with(&timing(times, 0));
        // The machine's slow spell met both.
        assert!(is_told_apart(&[120.0, 122.0, 119.0, 121.0, 181.0]));
        assert!(!is_told_apart(&[104.0, 105.0, 103.0, 104.0, 156.0]));
        assert!(!is_told_apart(&[120.0, 160.0, 90.0, 200.0, 130.0]));
        assert!(timing(&[100.0; 2], 0).ties_with(&timing(&[900.0; 2], 0)));
    }

    #[test]
    fn the_spread_ignores_one_wild_round() {
        let times = [100.0, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0, 100.0, 900.0];
        assert_eq!(timing(&times, 0).spread(), 0.0);
        let times = [125.0, 125.0, 125.0, 100.0, 100.0, 100.0, 80.0, 80.0, 80.0];
        assert!((timing(&times, 0).spread() - 0.45).abs() < 1e-9);
    }
}
