//! The RDBMS study's tests for paired figures, and its joint score.

use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, StudentsT};

/// The outcome of a one-sided test, in the direction in which the figures point.
#[derive(Clone, Copy, Debug)]
pub struct Test {
    pub p: f64,
    first_is_larger: bool,
}

impl Test {
    const NO_EVIDENCE: Self = Self { p: 1.0, first_is_larger: false };

    /// The sign test, which leaves ties out.
    pub fn sign(first: &[f64], second: &[f64]) -> Self {
        let larger = differences(first, second).filter(|&difference| difference > 0.0).count();
        let smaller = differences(first, second).filter(|&difference| difference < 0.0).count();
        Binomial::new(0.5, (larger + smaller) as u64).map_or(Self::NO_EVIDENCE, |binomial| Self {
            p: binomial.cdf(larger.min(smaller) as u64),
            first_is_larger: larger > smaller,
        })
    }

    /// The paired t-test.
    pub fn t(first: &[f64], second: &[f64]) -> Self {
        let pairs = first.len() as f64;
        let mean = differences(first, second).sum::<f64>() / pairs;
        let squares: f64 = differences(first, second).map(|each| (each - mean).powi(2)).sum();
        let t = mean / (squares / (pairs - 1.0) / pairs).sqrt();
        match StudentsT::new(0.0, 1.0, pairs - 1.0) {
            Ok(student) if !t.is_nan() => Self { p: student.sf(t.abs()), first_is_larger: t > 0.0 },
            _ => Self::NO_EVIDENCE,
        }
    }

    /// 2 if the first is larger at the 1% level, 1 at the 5% level, and as much below 0 if smaller.
    pub fn weight(self) -> i32 {
        let strength = i32::from(self.p <= 0.05) + i32::from(self.p <= 0.01);
        if self.first_is_larger { strength } else { -strength }
    }

    /// The study's notation for the weight.
    pub fn mark(self) -> &'static str {
        ["<<", "<", "=", ">", ">>"][(self.weight() + 2) as usize]
    }
}

fn differences(first: &[f64], second: &[f64]) -> impl Iterator<Item = f64> {
    first.iter().zip(second).map(|(first, second)| first - second)
}

/// For each series, its weights against all the others, added up and averaged over the two tests.
pub fn joint_scores(series: &[Vec<f64>]) -> Vec<f64> {
    let score = |first: &Vec<f64>| {
        let both = |second: &Vec<f64>| {
            Test::sign(first, second).weight() + Test::t(first, second).weight()
        };
        f64::from(series.iter().map(both).sum::<i32>()) / 2.0
    };
    series.iter().map(score).collect()
}
