//! The study's findings on hit ratios and scores. Every list of figures is by policy.
//!
//! The study fixes every request of its scans and its long loop. The other workloads are of our own
//! making, so their findings are not comparable.

use super::{POLICIES, name, names_where, of};
use crate::study::bench::{percent, position_of_max};
use crate::study::finding::{Finding, POINTS, largest, leads, smallest};

const POLLUTION: [(&str, f64); 6] = [
    ("clock", 0.926),
    ("lru", 0.926),
    ("2q-simple", 0.25),
    ("2q", 0.25),
    ("lirs", 0.01),
    ("lru-2", 0.25),
];

pub fn printed_pollution(policy: &str) -> Option<f64> {
    POLLUTION.iter().find(|(name, _)| *name == policy).map(|&(_, share)| share)
}

pub fn pollution(shares: &[f64]) -> [Finding; 6] {
    POLLUTION.map(|(policy, printed)| {
        let (claim, ours) =
            (format!("Pollution under {policy} is {}", percent(printed)), *of(policy, shares));
        Finding::new(claim, percent(ours), (ours - printed).abs() * 100.0 <= POINTS).by_points()
    })
}

/// The reads without the correlated writes, and with them.
pub fn correlated(reads: &[Vec<i64>]) -> [Finding; 1] {
    [Finding::naming(
        "Correlated references cost only 2Q-Simple, ARC, CAR and CART over 1% more reads",
        &["2q-simple", "arc", "car", "cart"],
        &names_where(reads, |reads| reads[1] - reads[0] > reads[0] / 100),
    )
    .not_comparable()]
}

pub fn long_loop(laps: &[Vec<f64>]) -> [Finding; 1] {
    [Finding::naming(
        "Only 2Q, LIRS, LRFU, LRU-2 and CLOCK-Pro hit in a long loop",
        &["2q", "lirs", "lrfu", "lru-2", "clock-pro"],
        &names_where(laps, |laps| laps.iter().any(|&ratio| ratio > 0.0)),
    )]
}

pub fn short_loop(laps: &[Vec<f64>]) -> [Finding; 2] {
    [
        Finding::naming(
            "Only GCLOCK, CLOCK and LRU hold a short loop by lap 2",
            &["gclock", "clock", "lru"],
            &names_where(laps, |laps| laps[1] == 1.0),
        ),
        Finding::naming(
            "Only 2Q-Simple, 2Q, LIRS, LRFU and FBR never hit in it",
            &["2q-simple", "2q", "lirs", "lrfu", "fbr"],
            &names_where(laps, |laps| laps.iter().all(|&ratio| ratio == 0.0)),
        ),
    ]
    .map(Finding::not_comparable)
}

pub fn clustered(ratios: &[Vec<f64>]) -> [Finding; 1] {
    let lru = of("lru", ratios);
    let ahead = names_where(ratios, |own| largest(leads(own, lru)) >= POINTS);
    let behind = names_where(ratios, |own| smallest(leads(own, lru)) <= -POINTS).len();
    [Finding::new(
        "LRU is best on temporally clustered references",
        match ahead[..] {
            [] => format!("none beats it at any size, and {behind} trail it"),
            _ => format!("beaten by {}", ahead.join(", ")),
        },
        ahead.is_empty() && behind > 0,
    )
    .by_points()]
}

/// The first three sizes are those below 6,000 frames, of which the study speaks.
pub fn probabilistic(ratios: &[Vec<f64>]) -> [Finding; 2] {
    const LEADERS: [&str; 4] = ["clock-pro", "lrfu", "lirs", "lru-2"];
    let margin = |size: usize, rivals: &[&str]| {
        let ratio = |policy: &&str| of(policy, ratios)[size];
        (smallest(LEADERS.iter().map(ratio)) - largest(rivals.iter().map(ratio))) * 100.0
    };
    let finding = |printed, rivals: &[&str]| {
        let least = smallest((0..3).map(|size| margin(size, rivals)));
        Finding::new(printed, format!("their least lead is {least:.1} points"), least >= POINTS)
            .by_points()
            .not_comparable()
    };
    let others: Vec<_> =
        POLICIES.into_iter().map(name).filter(|name| !LEADERS.contains(name)).collect();
    [
        finding(
            "On probabilistic references in under 6,000 frames, CLOCK-Pro, LRFU, LIRS and LRU-2 beat \
             LRU and CLOCK",
            &["lru", "clock"],
        ),
        finding("There they beat all the other policies", &others),
    ]
}

pub fn orders(hit_scores: &[f64], time_scores: &[f64]) -> [Finding; 2] {
    let [best, worst] = [1.0, -1.0]
        .map(|sign| name(POLICIES[position_of_max(hit_scores.iter().map(|score| sign * score))]));
    let cheapest =
        names_where(time_scores, |own| time_scores.iter().filter(|&other| other < own).count() < 2);
    [
        Finding::new(
            "On TPC-C, FBR scores best for hits and LIRS worst",
            format!("{best} best and {worst} worst"),
            (best, worst) == ("fbr", "lirs"),
        ),
        Finding::timed(
            "GCLOCK and CLOCK take the least time",
            cheapest.join(", "),
            cheapest == ["gclock", "clock"],
        ),
    ]
    .map(Finding::not_comparable)
}

pub fn queries(ratios: &[f64]) -> [Finding; 1] {
    let (low, high) = (smallest(ratios.iter().copied()), largest(ratios.iter().copied()));
    [Finding::new(
        "On TPC-H all hit ratios are from 97.7% to 98.2%",
        format!("{} to {}", percent(low), percent(high)),
        low >= 0.9765 && high < 0.9825,
    )
    .margin("rounding")
    .not_comparable()]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::study::finding::gives_both_answers;

    /// `chosen` for the policies in `names`, and `rest` for the others.
    fn figures<T: Clone>(names: &str, chosen: T, rest: T) -> [T; 13] {
        POLICIES.map(|spec| {
            if names.split(' ').any(|n| n == name(spec)) { &chosen } else { &rest }.clone()
        })
    }

    #[test]
    fn findings_give_both_answers() {
        let shares = POLICIES.map(|spec| printed_pollution(name(spec)).unwrap_or(0.5));
        gives_both_answers(pollution(&shares), pollution(&shares.map(|share| share + 0.006)));
        let fooling = |names| correlated(&figures(names, vec![1000, 1020], vec![1000, 1005]));
        gives_both_answers(
            fooling("2q-simple arc car cart"),
            fooling("2q-simple arc car cart lirs"),
        );

        let ahead = |names| figures(names, vec![0.5; 3], vec![0.0; 3]);
        gives_both_answers(
            long_loop(&ahead("2q lirs lrfu lru-2 clock-pro")),
            long_loop(&ahead("2q lirs")),
        );
        let mut laps = ahead("gclock clock lru arc car cart lru-2 clock-pro");
        laps[..3].fill(vec![1.0; 3]);
        gives_both_answers(short_loop(&laps), short_loop(&ahead("lru")));
        gives_both_answers(clustered(&ahead("lru clock")), clustered(&ahead("arc")));
        gives_both_answers(clustered(&ahead("lru")), clustered(&ahead("")));
        let leaders = ahead("clock-pro lrfu lirs lru-2");
        gives_both_answers(probabilistic(&leaders), probabilistic(&ahead("clock-pro lrfu lirs")));

        let (mut scores, times) = (figures("fbr", 9.0, 0.0), figures("gclock clock", -9.0, 0.0));
        scores[8] = -9.0;
        gives_both_answers(orders(&scores, &times), orders(&times, &scores));
        gives_both_answers(queries(&[0.977, 0.982]), queries(&[0.975, 0.982]));
    }
}
