//! Hits on seeded traces, against the counts that `count.py` took from libCacheSim 0.3.5. Unlike
//! the tests on real traces, these run everywhere.

use std::collections::BTreeMap;
use std::path::Path;

use crate::support::replay;

const REQUESTS: u64 = 20_000;

/// Knuth's linear congruential generator. A crate's could change, and the counts with it.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: u64) -> u64 {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        ((self.0 >> 32) * bound) >> 32
    }

    /// Small numbers are much the likeliest.
    fn skewed(&mut self, bound: u64) -> u64 {
        (0..3).fold(bound, |bound, _| self.below(bound) + 1) - 1
    }
}

/// The page of a request, by its number.
type Pattern = fn(&mut Random, u64) -> u64;

fn traces() -> BTreeMap<&'static str, Vec<u64>> {
    let patterns: [(&str, Pattern); 5] = [
        ("uniform", |random, _| random.below(1500)),
        ("skewed", |random, _| random.skewed(6000)),
        ("drifting", |random, request| request / 6 + random.skewed(900)),
        ("scans", |random, request| match request % 4000 {
            ..2800 => random.skewed(2000),
            _ => 10_000 + request,
        }),
        ("loops", |random, request| match request % 3 {
            0 => request / 3 % 90,
            1 => 1000 + request / 3 % 700,
            _ => 2000 + random.skewed(1500),
        }),
    ];
    let generate = |((name, page), seed): ((_, Pattern), _)| {
        let mut random = Random(seed);
        (name, (0..REQUESTS).map(|request| page(&mut random, request)).collect())
    };
    patterns.into_iter().zip(1..).map(generate).collect()
}

fn save(traces: &BTreeMap<&str, Vec<u64>>, folder: &Path) {
    for (name, pages) in traces {
        let text: String = pages.iter().map(|page| format!("{page}\n")).collect();
        std::fs::write(folder.join(format!("{name}.txt")), text).unwrap();
    }
}

#[test]
fn seeded_traces_give_libcachesims_hits() {
    let traces = traces();
    if let Some(folder) = std::env::var_os("PAGECLOCK_SAVE_TRACES") {
        save(&traces, folder.as_ref());
    }
    let (mut compared, mut differences) = (0, Vec::new());
    for line in include_str!("synthetic.csv").lines().skip(1) {
        let fields: Vec<_> = line.split(',').collect();
        let [name, spec, frames, requests, hits] = fields[..] else { panic!("{line}") };
        assert_eq!(requests.parse(), Ok(REQUESTS));
        let tolerance = match spec {
            // It belongs to the command, not the library.
            "min" => continue,
            // Our ARC's target is in fixed point, and our LIRS bounds its history otherwise.
            "arc" => REQUESTS / 10_000,
            "lirs" => REQUESTS / 500,
            _ => 0,
        };
        let ours = replay(spec, frames.parse().unwrap(), &traces[name]).hits;
        if ours.abs_diff(hits.parse().unwrap()) > tolerance {
            differences.push(format!("{line}, but we have {ours}"));
        }
        compared += 1;
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
    assert_eq!(compared, 195);
}
