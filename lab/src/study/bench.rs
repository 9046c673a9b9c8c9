//! What the studies share: their traces, their runs, and their verdicts.

use std::fs;
use std::path::PathBuf;

use super::finding::Finding;
use crate::access::Access;
use crate::error::{Error, Result};
use crate::output::Row;
use crate::replay::Counts;
use crate::replay::offline::Recorder;
use crate::replay::online::{self, Cache, Simulation};
use crate::report::Report;
use crate::spec::{Algorithm, Spec, parse_policy};
use crate::trace::{Options, Trace};
use crate::workload::Workload;
use crate::{machine, progress};

pub struct Bench {
    pub report: Report,
    files: Vec<PathBuf>,
    threads: usize,
    findings: Vec<Finding>,
}

impl Bench {
    pub fn new(folder: Option<PathBuf>, threads: usize) -> Result<Self> {
        let mut files = Vec::new();
        if let Some(folder) = folder {
            let entries = fs::read_dir(&folder).map_err(|error| {
                Error::input(format!(
                    "cannot read the folder of traces {}: {error}",
                    folder.display()
                ))
            })?;
            files.extend(entries.flatten().map(|entry| entry.path()).filter(|path| path.is_file()));
            files.sort();
        }
        Ok(Self { report: Report::new(""), files, threads, findings: Vec::new() })
    }

    /// The real trace with one of these names, whatever its extensions. Says where to get it if not.
    pub fn real_trace(&mut self, names: &[&str], source: &str) -> Result<Option<Vec<Access>>> {
        let found = self.files.iter().find(|path| {
            path.file_prefix()
                .is_some_and(|stem| names.iter().any(|name| stem.eq_ignore_ascii_case(name)))
        });
        let Some(path) = found else {
            let notice = format!(
                "Skipped: the trace {} is not at hand. Get it from {source}, and name its folder \
                 with --traces or PAGECLOCK_TRACES.",
                names[0]
            );
            progress::note(&notice);
            self.report.add_on_page(crate::report::Block::Text(notice));
            return Ok(None);
        };
        // In the ARC paper's OLTP.lis, a block is a page.
        let mut options = Options::default();
        options.page_size = 512;
        let mut accesses = Vec::new();
        Trace::new(path, &options)?.for_each_batch(|batch| {
            accesses.extend_from_slice(batch);
            Ok(())
        })?;
        Ok(Some(accesses))
    }

    /// Runs `work` on every pair, on every core. The results are by row, then by column.
    pub fn grid<A: Sync, B: Sync, R: Send>(
        &self,
        rows: &[A],
        columns: &[B],
        work: impl Fn(&A, &B) -> Result<R> + Sync,
    ) -> Result<Vec<Vec<R>>> {
        let pairs: Vec<_> =
            rows.iter().flat_map(|row| columns.iter().map(move |column| (row, column))).collect();
        let bar = progress::bar("simulating", Some(pairs.len() as u64));
        let results = machine::parallel_map(&pairs, self.threads, |&(row, column)| {
            work(row, column).inspect(|_| bar.inc(1))
        });
        let mut results = results.into_iter();
        rows.iter().map(|_| results.by_ref().take(columns.len()).collect()).collect()
    }

    /// Runs `work` on every item, on every core.
    pub fn each<A: Sync, R: Send>(
        &self,
        items: &[A],
        work: impl Fn(&A) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        Ok(self.grid(items, &[()], |item, ()| work(item))?.into_iter().flatten().collect())
    }

    pub fn record(&mut self, findings: impl IntoIterator<Item = Finding>) {
        self.findings.extend(findings);
    }

    pub fn finish(mut self) -> Report {
        self.report.heading("The paper's findings, and ours");
        self.report.text(
            "A lead is at least its margin, and two figures agree within it. A finding is not \
             comparable if it rests on a workload or a measure of our own making.",
        );
        self.report.table("claims", self.findings.iter().map(Finding::row));
        self.report
    }
}

pub fn generate(workload: &str) -> Result<Vec<Access>> {
    Ok(workload.parse::<Workload>()?.accesses().collect())
}

/// Lends an empty cache.
pub fn with_cache<R>(spec: &str, frames: usize, work: impl FnOnce(Cache) -> R) -> Result<R> {
    let policy = parse_policy(spec)?;
    let mut memory = online::memory(&policy, frames)?;
    Ok(work(online::cache(&policy, frames, &mut memory)?))
}

/// The totals of a run of one of the library's policies.
pub fn count(spec: &str, frames: usize, trace: &[Access]) -> Result<Counts> {
    let policy = parse_policy(spec)?;
    let mut memory = online::memory(&policy, frames)?;
    let mut simulation = Simulation::new(&policy, frames, &mut memory, None)?;
    simulation.feed(trace);
    Ok(simulation.finish())
}

/// Whether each request hits, under any policy.
pub fn hits(spec: &str, frames: usize, trace: &[Access]) -> Result<Vec<bool>> {
    let Algorithm::Offline(policy) = spec.parse::<Spec>()?.algorithm else {
        return with_cache(spec, frames, |mut cache| {
            trace.iter().map(|access| online::request(&mut cache, access)).collect()
        });
    };
    let (mut recorder, mut hits) = (Recorder::default(), Vec::with_capacity(trace.len()));
    recorder.record(trace)?;
    recorder.finish().run(policy, frames, |hit| hits.push(hit));
    Ok(hits)
}

pub fn ratio<'h>(hits: impl IntoIterator<Item = &'h bool>) -> f64 {
    let tally = |(hits, all), &hit| (hits + u32::from(hit), all + 1);
    let (hits, all): (u32, u32) = hits.into_iter().fold((0, 0), tally);
    f64::from(hits) / f64::from(all)
}

pub fn hit_ratio(spec: &str, frames: usize, trace: &[Access]) -> Result<f64> {
    Ok(ratio(&hits(spec, frames, trace)?))
}

pub fn percent(ratio: f64) -> String {
    format!("{:.1}%", ratio * 100.0)
}

/// `row`, followed by a percentage under each heading.
pub fn with_percents(row: Row, headings: &[impl ToString], ratios: &[f64]) -> Row {
    headings
        .iter()
        .zip(ratios)
        .fold(row, |row, (heading, &ratio)| row.percent(heading.to_string(), ratio))
}

/// The points of a curve over cache sizes.
pub fn over_sizes(sizes: &[usize], values: impl IntoIterator<Item = f64>) -> Vec<(f64, f64)> {
    sizes.iter().map(|&frames| frames as f64).zip(values).collect()
}

/// The position of the largest value. Of equals, the first wins.
pub fn position_of_max(values: impl IntoIterator<Item = f64>) -> usize {
    let ranked = values.into_iter().enumerate().min_by(|a, b| b.1.total_cmp(&a.1));
    ranked.map_or(0, |(position, _)| position)
}
