//! The time that a trace takes, with the disk's: section 5.2.9, and tables 4 and 5.

use super::{FRAMES, PAIR};
use crate::access::Access;
use crate::error::Result;
use crate::output::{Row, grouped};
use crate::study::bench::{Bench, count, generate};
use crate::study::finding::{Finding, SHARE};

const SPECS: [&str; 3] = ["2q", "sfifo", PAIR];
/// What the thesis adds for each miss.
const SECONDS_PER_READ: f64 = 0.01;
/// The part of its DB2 trace that table 5 used.
const TABLE_5_REQUESTS: usize = 100_000;

#[derive(Clone, Copy)]
struct Run {
    misses: u64,
    cpu_seconds: f64,
}

impl Run {
    fn seconds(self) -> f64 {
        self.cpu_seconds + self.misses as f64 * SECONDS_PER_READ
    }
}

const TABLE_4: [Run; 3] = [
    Run { misses: 28_197, cpu_seconds: 12.0 },
    Run { misses: 58_196, cpu_seconds: 8.0 },
    Run { misses: 4852, cpu_seconds: 18.0 },
];
/// It prints ten times these misses, which neither its times nor its 100,000 requests allow.
const TABLE_5: [Run; 3] = [
    Run { misses: 36_702, cpu_seconds: 15.0 },
    Run { misses: 39_290, cpu_seconds: 4.0 },
    Run { misses: 37_117, cpu_seconds: 34.0 },
];

pub fn with_changing_best_policy(bench: &mut Bench) -> Result<()> {
    bench.report.heading("Table 4: total time on trace E, at 10 ms for each read");
    let runs = measure(bench, "trace_e", &generate("acme-e")?, TABLE_4)?;
    bench.record(judge_table_4(&runs));
    Ok(())
}

pub fn with_one_best_policy(bench: &mut Bench, oltp: &[Access]) -> Result<()> {
    bench
        .report
        .heading("Table 5: total time on the start of oltp, which stands in for DB2's trace");
    let runs = measure(bench, "table_5", &oltp[..oltp.len().min(TABLE_5_REQUESTS)], TABLE_5)?;
    bench.report.text("The thesis prints ten times those misses, but its times agree with these.");
    bench.record(judge_table_5(&runs));
    Ok(())
}

fn measure(
    bench: &mut Bench,
    table: &'static str,
    trace: &[Access],
    printed: [Run; 3],
) -> Result<Vec<Run>> {
    let runs = bench.each(&SPECS, |spec| {
        let counts = count(spec, FRAMES, trace)?;
        Ok(Run { misses: counts.misses, cpu_seconds: counts.cpu_time.as_secs_f64() })
    })?;
    let rows = SPECS.into_iter().zip(&runs).zip(printed).map(|((spec, run), printed)| {
        (Row::new().field("policy", spec).field("misses", run.misses))
            .field("printed", printed.misses)
            .decimal("cpu_seconds", run.cpu_seconds, 3)
            .decimal("seconds", run.seconds(), 0)
            .decimal("printed_seconds", printed.seconds(), 0)
    });
    bench.report.table(table, rows);
    Ok(runs)
}

/// The pool's time over that of the quicker of its two policies, and all three times in words.
fn compare(runs: &[Run]) -> (f64, String) {
    let [two_queues, segmented, pool] = [0, 1, 2].map(|policy| runs[policy].seconds());
    let words = format!("{pool:.0} s against {two_queues:.0} and {segmented:.0}");
    (pool / two_queues.min(segmented), words)
}

fn judge_table_4(runs: &[Run]) -> [Finding; 2] {
    let (ratio, times) = compare(runs);
    let [two_queues, segmented, pool] = [0, 1, 2].map(|policy| grouped(runs[policy].misses));
    let is_near = |(ours, printed): (&Run, Run)| {
        (ours.misses as f64 / printed.misses as f64 - 1.0).abs() <= SHARE
    };
    [
        // Any trace can show that a thing is possible, so this one is comparable.
        Finding::new(
            "Where the best policy changes, a pool of 2Q and SFIFO can take less total time than either",
            times,
            ratio <= 1.0 - SHARE,
        ),
        Finding::new(
            "Table 4: on trace E the pool, 2Q and SFIFO miss 4,852, 28,197 and 58,196 times",
            format!("{pool}, {two_queues} and {segmented}"),
            runs.iter().zip(TABLE_4).all(is_near),
        )
        .not_comparable(),
    ]
    .map(Finding::by_share)
}

fn judge_table_5(runs: &[Run]) -> [Finding; 1] {
    let (ratio, times) = compare(runs);
    let printed = "Where 2Q is always best, a pool of 2Q and SFIFO takes little more total time";
    [Finding::new(printed, times, ratio <= 1.0 + SHARE).by_share().not_comparable()]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::study::finding::gives_both_answers;

    #[test]
    fn the_times_are_those_that_the_thesis_prints() {
        let hundredths = |runs: [Run; 3]| runs.map(|run| (run.seconds() * 100.0).round() as u32);
        assert_eq!(hundredths(TABLE_4), [29_397, 58_996, 6652]);
        assert_eq!(hundredths(TABLE_5), [38_202, 39_690, 40_517]);
    }

    #[test]
    fn findings_give_both_answers() {
        let with_pool = |misses| [TABLE_4[0], TABLE_4[1], Run { misses, cpu_seconds: 0.0 }];
        gives_both_answers(judge_table_4(&TABLE_4), judge_table_4(&with_pool(29_000)));
        gives_both_answers(judge_table_5(&with_pool(30_000)), judge_table_5(&with_pool(32_000)));
    }
}
