//! The five single-user experiments.

use pageclock::{ObjectId, PageId};

use super::{POLICIES, name, rows, verdicts};
use crate::access::Access;
use crate::error::Result;
use crate::plot::{Axis, Plot};
use crate::replay::online;
use crate::study::bench::{
    Bench, count, generate, hit_ratio, hits, over_sizes, ratio, with_cache, with_percents,
};

/// The pages of the study's tables A and B.
const TABLE_A: usize = 11_113;
const TABLE_B: usize = 1701;
const LAPS: [usize; 10] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10];

pub fn run(bench: &mut Bench) -> Result<()> {
    pollution(bench)?;
    correlated(bench)?;
    long_loop(bench)?;
    short_loop(bench)?;

    let sizes = [1000, 2000, 3000, 4000, 5000, 6000];
    let results = over_cache_sizes(bench, "temporally-clustered", "lrfu:lambda=1", &sizes)?;
    bench.record(verdicts::clustered(&results));

    let sizes = [1000, 2000, 4000, 6000, 8000, 10_000];
    let results = over_cache_sizes(bench, "probabilistic", "lrfu:lambda=0", &sizes)?;
    bench.record(verdicts::probabilistic(&results));
    Ok(())
}

/// What has used the cache before an experiment. The study does not say, so this is Zipf's law.
fn other_workload() -> Result<Vec<Access>> {
    let elsewhere =
        |access: Access| Access::to(PageId::new(ObjectId(1), access.page.index), access.is_write);
    Ok(generate("zipf:pages=30000:skew=0.8:requests=600000")?.into_iter().map(elsewhere).collect())
}

fn pollution(bench: &mut Bench) -> Result<()> {
    const FRAMES: usize = 12_000;
    let (before, scan) = (other_workload()?, generate(&format!("sequential:requests={TABLE_A}"))?);
    let ratios = bench.each(&POLICIES, |spec| {
        with_cache(spec, FRAMES, |mut cache| {
            before.iter().chain(&scan).for_each(|access| _ = online::request(&mut cache, access));
            scan.iter().filter(|access| cache.contains(access.page)).count() as f64 / FRAMES as f64
        })
    })?;
    let printed = |policy: usize| verdicts::printed_pollution(name(POLICIES[policy]));
    bench.report.heading("Pollution: the share of 12,000 frames that a scan of 11,113 pages takes");
    bench.report.table(
        "pollution",
        rows(|row, policy| {
            row.percent("pollution", ratios[policy]).percent("printed", printed(policy))
        }),
    );
    bench.record(verdicts::pollution(&ratios));
    Ok(())
}

fn correlated(bench: &mut Bench) -> Result<()> {
    const FRAMES: usize = 2000;
    let deleting = generate("correlated")?;
    let selecting: Vec<_> = deleting.iter().copied().filter(|access| !access.is_write).collect();
    let reads = bench.grid(&POLICIES, &[selecting, deleting], |spec, trace| {
        Ok(count(spec, FRAMES, trace)?.misses as i64)
    })?;
    let printed = |policy: usize| match name(POLICIES[policy]) {
        "arc" => 254,
        "car" => 219,
        "2q-simple" | "cart" => 45,
        _ => 0,
    };
    bench.report.heading("Correlated references: physical reads in 2,000 frames");
    bench.report.table(
        "correlated",
        rows(|row, policy| {
            let (selecting, deleting) = (reads[policy][0], reads[policy][1]);
            let row = row.field("selecting", selecting).field("deleting", deleting);
            row.field("extra", deleting - selecting).field("extra_printed", printed(policy))
        }),
    );
    bench.record(verdicts::correlated(&reads));
    Ok(())
}

/// Each policy's hit ratio in each lap over a table.
fn laps(
    bench: &mut Bench,
    before: &[Access],
    pages: usize,
    frames: usize,
) -> Result<Vec<Vec<f64>>> {
    let laps = generate(&format!("looping:pages={pages}:requests={}", pages * LAPS.len()))?;
    let trace = [before, &laps].concat();
    let results: Vec<Vec<f64>> = bench.each(&POLICIES, |spec| {
        Ok(hits(spec, frames, &trace)?[before.len()..].chunks(pages).map(ratio).collect())
    })?;
    bench.report.table(
        "loop",
        rows(|row, policy| {
            let reads: f64 = results[policy].iter().map(|ratio| (1.0 - ratio) * pages as f64).sum();
            let row = with_percents(row.detail("frames", frames), &LAPS, &results[policy]);
            row.field("physical_reads", reads.round() as u64)
        }),
    );
    Ok(results)
}

fn long_loop(bench: &mut Bench) -> Result<()> {
    bench.report.heading("A loop of 11,113 pages in 11,000 empty frames: hit ratio by lap");
    let results = laps(bench, &[], TABLE_A, 11_000)?;
    bench.record(verdicts::long_loop(&results));
    Ok(())
}

fn short_loop(bench: &mut Bench) -> Result<()> {
    bench.report.heading("A loop of 1,701 pages in 2,000 used frames: hit ratio by lap");
    let results = laps(bench, &other_workload()?, TABLE_B, 2000)?;
    bench.record(verdicts::short_loop(&results));
    Ok(())
}

/// The study tunes LRFU to each of these workloads.
fn over_cache_sizes(
    bench: &mut Bench,
    workload: &'static str,
    lrfu: &str,
    sizes: &[usize],
) -> Result<Vec<Vec<f64>>> {
    let trace = generate(workload)?;
    let specs = POLICIES.map(|spec| if spec == "lrfu" { lrfu } else { spec });
    let results = bench.grid(&specs, sizes, |spec, &frames| hit_ratio(spec, frames, &trace))?;
    bench.report.heading(format!("{workload}: hit ratio by frames, with {lrfu}"));
    bench.report.table(workload, rows(|row, policy| with_percents(row, sizes, &results[policy])));
    let empty = Plot::new(workload, Axis::linear("frames"), Axis::percent("hit ratio"));
    bench.report.plot(specs.iter().zip(&results).fold(empty, |plot, (spec, ratios)| {
        plot.curve(name(spec), over_sizes(sizes, ratios.iter().copied()))
    }));
    Ok(results)
}
