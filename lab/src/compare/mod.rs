//! `pageclock compare`.

mod advice;
mod figures;
mod ranking;
mod sweep;

use std::path::PathBuf;

use self::ranking::Standing;
use self::sweep::Sweep;
use crate::destination::Destination;
use crate::error::{Error, Result};
use crate::output::{Output, grouped, in_bytes};
use crate::replay::{self, Threads, offline};
use crate::report::{Block, Report};
use crate::spec::{Algorithm, Size, Spec};
use crate::trace::{self, Trace};

#[derive(clap::Args)]
pub struct Args {
    /// Trace files, `-` for standard input, or workloads that `generate` knows
    #[arg(required = true, value_name = "TRACE")]
    traces: Vec<PathBuf>,
    /// Also write one self-contained page, with plots and significance tests
    ///
    /// It has no script and fetches nothing. It shows miss ratios against MIN, write-backs, hit
    /// ratio over time, CPU cost against hit ratio, and both tests for every pair.
    #[arg(verbatim_doc_comment)]
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// The policies; `lru` is added as the baseline, and `min` as the bound
    #[arg(short, long, value_name = "SPEC,…", value_delimiter = ',', default_value = "all")]
    policy: Vec<String>,
    /// Cache sizes, as for `replay` [default: six, from 0.5% of the distinct pages to all]
    #[arg(short, long, value_name = "N,…", value_delimiter = ',')]
    frames: Vec<Size>,
    /// Leave `min` out, which keeps 8 bytes of memory a request
    #[arg(long)]
    no_min: bool,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    reading: trace::Options,
}

pub fn run(args: &Args) -> Result<()> {
    let specs = specs(args)?;
    let page = args.html.as_deref().map(Destination::new).transpose()?;
    if page.as_ref().is_some_and(|page| args.traces.iter().any(|trace| page.is(trace))) {
        return Err(Error::input("--html names one of the traces; choose another file"));
    }
    for size in &args.frames {
        sweep::check_memory(&specs, size.frames(args.reading.page_size, 1)?)?;
    }
    let mut traces = Trace::all(&args.traces, &args.reading)?;
    // Every trace is checked before the long work starts.
    let mut plans = Vec::new();
    for trace in &mut traces {
        let survey = trace.survey()?;
        let sizes = sweep::sizes(&args.frames, args.reading.page_size, survey)?;
        sizes.iter().try_for_each(|&frames| sweep::check_memory(&specs, frames))?;
        if specs.iter().any(|spec| matches!(spec.algorithm, Algorithm::Offline(_))) {
            offline::check_length(survey.requests)?;
        }
        plans.push((survey, sizes));
    }
    let mut sweeps = Vec::new();
    for (trace, (survey, sizes)) in traces.into_iter().zip(plans) {
        sweeps.push(Sweep::run(trace, survey, &specs, sizes, args.threads.count())?);
    }
    report(&specs, &sweeps, args.reading.page_size)?.deliver(args.output, page.as_ref())
}

/// The baseline first, and each policy once.
fn specs(args: &Args) -> Result<Vec<Spec>> {
    let bound = (!args.no_min).then_some("min");
    let typed: Vec<_> =
        ["lru"].into_iter().chain(args.policy.iter().map(String::as_str)).chain(bound).collect();
    let mut specs: Vec<Spec> = Vec::new();
    for spec in Spec::parse_list(&typed)? {
        if specs.iter().all(|known| known.algorithm != spec.algorithm) {
            specs.push(spec);
        }
    }
    Ok(specs)
}

fn report(specs: &[Spec], sweeps: &[Sweep], page_size: u64) -> Result<Report> {
    let standings = ranking::rank(specs, sweeps)?;
    let mut report = Report::new(match sweeps {
        [only] => format!("Page replacement on {}", only.name),
        _ => format!("Page replacement on {} traces", sweeps.len()),
    });
    for Sweep { name, survey, sizes, .. } in sweeps {
        let list = |show: &dyn Fn(u64) -> String| {
            sizes.iter().map(|&frames| show(frames as u64)).collect::<Vec<_>>().join(" / ")
        };
        let (requests, pages) = (grouped(survey.requests), grouped(survey.distinct_pages));
        report.text(format!(
            "{name}: {requests} requests for {pages} pages, in caches of {} frames, which hold {}.",
            list(&grouped),
            list(&|frames| in_bytes(frames.saturating_mul(page_size)))
        ));
    }
    let choice = advice::choose(&standings, sweeps);
    let prefetching = sweeps.iter().find_map(|sweep| {
        let cells = replay::Cell::grid(specs, &sweep.sizes);
        replay::explain_prefetching(cells.iter().zip(sweep.counts.iter().flatten()))
    });
    let advice = || match choice {
        Ok(best) => advice::recommend(best, &standings),
        Err(reason) => vec![Block::Text(reason.into())],
    };
    // A page is read from the top, and a terminal from the bottom.
    report.add_on_page(Block::Heading("Advice".into()));
    advice().into_iter().for_each(|block| report.add_on_page(block));
    report.add_on_page(Block::Heading("Ranking".into()));
    let is_chosen = |standing: &Standing| choice.is_ok_and(|best| best.series == standing.series);
    let has_writes = standings.iter().any(|standing| standing.has_writes);
    let rows = standings.iter().map(|standing| standing.row(is_chosen(standing)));
    report.table("ranking", rows.map(|row| if has_writes { row } else { row.hide("write_backs") }));
    report.text(ranking::LEGEND);
    prefetching.into_iter().for_each(|explanation| report.text(explanation));
    advice().into_iter().for_each(|block| report.add(Block::OffPage(Box::new(block))));

    let cells = sweeps.iter().flat_map(|sweep| {
        let cells = replay::Cell::grid(specs, &sweep.sizes).into_iter();
        cells
            .zip(sweep.counts.iter().flatten())
            .map(|(cell, counts)| replay::row(&sweep.name, &cell, counts, page_size))
    });
    report.add(Block::Data("cells", cells.collect()));
    figures::add_plots(&mut report, &standings, sweeps, page_size);
    figures::add_tests(&mut report, &standings);
    Ok(report)
}
