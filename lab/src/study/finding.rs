//! A paper's statement, our figures, and whether they agree.
//!
//! Each experiment judges its figures in a function of their own, so that a test can give it
//! figures for the statement and figures against it.

use crate::output::Row;

/// The margin for hit ratios, in points, and for times and counts, as a share. A lead is at least
/// the margin, and two figures agree within it. The papers' claims and ours are held to the same.
pub const POINTS: f64 = 0.5;
pub const SHARE: f64 = 0.05;
/// What is *rare* happens in one case of so many, at most.
pub const RARITY: usize = 10;

pub struct Finding {
    printed: String,
    ours: String,
    is_reproduced: bool,
    is_comparable: bool,
    margin: Option<String>,
}

impl Finding {
    pub fn new(printed: impl Into<String>, ours: impl Into<String>, is_reproduced: bool) -> Self {
        let (printed, ours) = (printed.into(), ours.into());
        Self { printed, ours, is_reproduced, is_comparable: true, margin: None }
    }

    /// One whose verdict rests on a clock, and so may change with the machine and its load.
    pub fn timed(printed: &str, ours: impl Into<String>, is_reproduced: bool) -> Self {
        Self::new(format!("Timed: {printed}"), ours, is_reproduced)
    }

    /// One that names policies, which must be exactly those that we find.
    pub fn naming(printed: &str, named: &[&str], found: &[&str]) -> Self {
        let is_same = named.len() == found.len() && named.iter().all(|name| found.contains(name));
        Self::new(printed, if found.is_empty() { "none".into() } else { found.join(", ") }, is_same)
    }

    /// States the margin that the verdict used, if the paper's own words set it.
    pub fn margin(self, margin: impl Into<String>) -> Self {
        Self { margin: Some(margin.into()), ..self }
    }

    /// States that the verdict used [`POINTS`].
    pub fn by_points(self) -> Self {
        self.margin(format!("{POINTS} points"))
    }

    /// States that the verdict used [`SHARE`].
    pub fn by_share(self) -> Self {
        self.margin(format!("{:.0}%", SHARE * 100.0))
    }

    /// States that the verdict used [`RARITY`].
    pub fn by_rarity(self) -> Self {
        self.margin(format!("1 in {RARITY}"))
    }

    /// Withholds the verdict, because it rests on a workload or a measure of our own making.
    pub fn not_comparable(self) -> Self {
        Self { is_comparable: false, ..self }
    }

    pub fn row(&self) -> Row {
        let verdict = match (self.is_comparable, self.is_reproduced) {
            (false, _) => "not comparable",
            (true, true) => "yes",
            (true, false) => "no",
        };
        (Row::new().shown_as("reproduced", self.is_reproduced, verdict.into()))
            .detail("comparable", self.is_comparable)
            .field("printed", &*self.printed)
            .field("ours", &*self.ours)
            .field("margin", self.margin.as_deref())
    }
}

/// The values, with commas between them.
pub fn listed(values: impl IntoIterator<Item = impl ToString>) -> String {
    Vec::from_iter(values.into_iter().map(|value| value.to_string())).join(", ")
}

pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::NEG_INFINITY, f64::max)
}

pub fn smallest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::INFINITY, f64::min)
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, n), value| (sum + value, n + 1.0));
    sum / count
}

/// By how many points of hit ratio each of `first` leads its partner in `second`.
pub fn leads<'r>(first: &'r [f64], second: &'r [f64]) -> impl Iterator<Item = f64> + Clone {
    first.iter().zip(second).map(|(first, second)| (first - second) * 100.0)
}

/// Checks that every finding says yes to the first figures, and no to the second.
#[cfg(test)]
#[track_caller]
pub fn gives_both_answers<const N: usize>(agreeing: [Finding; N], contrary: [Finding; N]) {
    for (yes, no) in agreeing.iter().zip(&contrary) {
        assert!(yes.is_reproduced, "{}: {}", yes.printed, yes.ours);
        assert!(!no.is_reproduced, "{}: {}", no.printed, no.ours);
    }
}
