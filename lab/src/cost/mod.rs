//! `pageclock cost`.

mod advice;
mod figures;
pub mod host;
mod kernel;
mod tables;
pub mod timing;

use std::path::PathBuf;
use std::time::Duration;

use clap::value_parser;
use pageclock::policy::AnyPolicy;

use self::host::{Method, Workload};
use self::timing::{Schedule, Timing};
use crate::boot::Requests;
use crate::destination::Destination;
use crate::error::{Error, Result};
use crate::output::{Output, Row};
use crate::spec::{Size, parse_policy};
use crate::trace::{self, Trace};
use crate::{machine, plot, policies, progress, text};

/// A device takes at most a tenth of a second.
const MAX_LATENCY: u64 = 100_000;

#[derive(clap::Args)]
pub struct Args {
    /// The workload: a trace, or one that `generate` knows [default: the synthetic --load]
    #[arg(long, value_name = "FILE", conflicts_with = "load")]
    trace: Option<PathBuf>,
    /// Policies, or `all` [default: all; with --kernel, those made for reference bits]
    #[arg(short, long, value_name = "SPEC,…", value_delimiter = ',')]
    policy: Vec<String>,
    /// Cache sizes, as for `replay` [default: 10% of a trace's pages, or else
    /// 1000,10000,100000,1000000; with --kernel, 256,1024,8192]
    #[arg(short, long, value_name = "N,…", value_delimiter = ',')]
    frames: Vec<Size>,
    /// Numbers of threads, or with --kernel of CPUs [default: 1, and below 1000000 frames also
    /// every core; with --kernel, instructions are counted and nothing is timed]
    #[arg(long, value_name = "N,…", value_delimiter = ',', value_parser = value_parser!(u16).range(1..=256))]
    threads: Vec<u16>,
    /// The time that each read or write of the device takes. Threads overlap theirs
    #[arg(long, value_name = "MICROSECONDS", default_value_t = 0, conflicts_with = "kernel", value_parser = value_parser!(u64).range(0..=MAX_LATENCY))]
    latency: u64,
    /// Without a trace, the share of the pages that is referenced before each burst of misses
    #[arg(long, value_name = "SHARE,…", value_delimiter = ',', default_value = "0,0.5,1", value_parser = share)]
    load: Vec<f64>,
    /// How often to repeat each measurement [default: 9, or as few as 3 if they are slow]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1000))]
    rounds: Option<u16>,
    /// Page in the demo kernel, and count its instructions
    #[arg(long)]
    kernel: bool,
    /// Draw the curves to this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    reading: trace::Options,
}

fn share(text: &str) -> Result<f64, &'static str> {
    let share = text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
    share.ok_or("give a share from 0 (idle) to 1 (every page referenced)")
}

/// One measurement.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub spec: &'a str,
    pub policy: AnyPolicy,
    pub frames: usize,
    /// A trace has none.
    pub load: Option<f64>,
    pub threads: usize,
}

/// How many of a trace's requests a thread takes at a time. Together the threads hold an eighth as
/// many as there are frames, so a request is never far enough out of order to change much.
fn requests_per_turn(frames: usize, threads: usize) -> usize {
    if threads == 1 { 1 << 26 } else { (frames / (8 * threads)).clamp(1, 256) }
}

/// What was found for a cell.
struct Outcome<'a> {
    cell: Cell<'a>,
    /// For the first table.
    timing: Option<Timing>,
    /// For the second.
    details: Row,
    /// Its value for each of the quantities.
    plotted: Vec<f64>,
}

impl<'a> Outcome<'a> {
    /// The other policies that were timed at the same work, each with its timing.
    fn rivals<'o>(&'o self, all: &'o [Self]) -> impl Iterator<Item = (&'a str, &'o Timing)> {
        let work = |cell: Cell<'_>| (cell.frames, cell.load, cell.threads);
        let is_rival = move |other: &&Self| {
            work(other.cell) == work(self.cell) && other.cell.spec != self.cell.spec
        };
        all.iter()
            .filter(is_rival)
            .filter_map(|other| Some((other.cell.spec, other.timing.as_ref()?)))
    }
}

struct Results<'a> {
    outcomes: Vec<Outcome<'a>>,
    /// What is plotted beside the timing: a title and a unit.
    quantities: &'static [(&'static str, &'static str)],
    /// What introduces the second table.
    details_title: &'static str,
    /// How the figures were taken, and what that did to them.
    remarks: Vec<String>,
    /// Why they may mislead. These are shown to programs' users too.
    warnings: Vec<String>,
    advice: String,
}

pub fn run(args: &Args) -> Result<()> {
    let svg = args.svg.as_deref().map(Destination::new).transpose()?;
    if svg.as_ref().zip(args.trace.as_ref()).is_some_and(|(svg, trace)| svg.is(trace)) {
        return Err(Error::input("--svg would overwrite the trace"));
    }
    if args.trace.is_none() && args.frames.iter().any(Size::is_relative) {
        return Err(Error::input("--frames: a share of the distinct pages needs a --trace"));
    }
    // Bad policies and sizes are refused before the trace is read.
    cells(args, 1)?;
    let trace = args.trace.as_ref().map(|path| Trace::new(path, &args.reading)).transpose()?;
    let results = if args.kernel { in_the_kernel(args, trace) } else { on_the_host(args, trace) }?;

    for warning in &results.warnings {
        progress::note(text::wrap(&format!("warning: {warning}"), text::COLUMNS).join("\n"));
    }
    if let Some(svg) = svg {
        svg.write(|file| file.write_all(plot::stack(&figures::draw(&results)).as_bytes()))?;
    }
    tables::print(&results, args.output)
}

fn in_the_kernel(args: &Args, trace: Option<Trace>) -> Result<Results<'_>> {
    let requests = trace.map(|trace| Requests::read(&trace, None)).transpose()?;
    let cells = cells(args, requests.as_ref().map_or(0, Requests::distinct_pages))?;
    let schedule = Schedule { rounds: args.rounds.map(usize::from), budget: kernel::BUDGET };
    kernel::measure(&cells, requests.as_ref(), (!args.threads.is_empty()).then_some(schedule))
}

fn on_the_host(args: &Args, mut trace: Option<Trace>) -> Result<Results<'_>> {
    let distinct_pages = match &mut trace {
        Some(trace) if args.frames.is_empty() || args.frames.iter().any(Size::is_relative) => {
            trace.survey()?.distinct_pages
        }
        _ => 0,
    };
    let cells = cells(args, distinct_pages)?;
    let workload = trace.as_ref().map(Workload::read).transpose()?;
    let (latency, rounds) = (Duration::from_micros(args.latency), args.rounds.map(usize::from));
    let measured = host::measure(&cells, Method { workload: workload.as_ref(), latency, rounds })?;
    let (remarks, mut warnings) = advice::on_the_method(&cells, &measured, args.latency);
    let outcomes = cells.iter().zip(measured).map(|(&cell, measured)| Outcome {
        cell,
        details: (measured.tail.row())
            .detail("bytes_per_frame", policies::bytes_per_frame(&cell.policy))
            .detail("latency_us", args.latency)
            .detail("timed_share", measured.timed_share)
            .detail("probe_overhead", measured.probe_overhead),
        plotted: vec![measured.tail.lock_max],
        timing: Some(measured.timing),
    });
    let outcomes: Vec<_> = outcomes.collect();
    warnings.extend(advice::on_the_cores(&cells, latency.is_zero()));
    Ok(Results {
        advice: advice::recommend(&outcomes, Some(args.latency)),
        outcomes,
        quantities: &[("The longest hold of the lock", "nanoseconds")],
        details_title: "Single hits, misses (evict) and holds of the lock",
        remarks,
        warnings,
    })
}

/// By policy, size, threads and load.
fn cells(args: &Args, distinct_pages: u64) -> Result<Vec<Cell<'_>>> {
    let mut loads: Vec<_> = args.load.iter().map(|&load| Some(load)).collect();
    loads.sort_by(|a, b| a.unwrap_or(0.0).total_cmp(&b.unwrap_or(0.0)));
    let loads = if args.trace.is_some() { vec![None] } else { distinct(loads) };
    let (sizes, mut cells) = (sizes(args, distinct_pages)?, Vec::new());
    for spec in specs(args) {
        let policy = parse_policy(spec)?;
        for &frames in &sizes {
            for threads in threads(args, frames)? {
                cells.extend(loads.iter().map(|&load| Cell {
                    spec,
                    policy,
                    frames,
                    load,
                    threads,
                }));
            }
        }
    }
    Ok(cells)
}

/// Each item once, where it first stood.
fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    items.into_iter().fold(Vec::new(), |mut kept, item| {
        if !kept.contains(&item) {
            kept.push(item);
        }
        kept
    })
}

fn specs(args: &Args) -> Vec<&str> {
    let all = || AnyPolicy::ALL.iter().map(|info| info.name).collect();
    match &args.policy[..] {
        [] if args.kernel => crate::boot::REFERENCE_BIT_POLICIES.into(),
        [] => all(),
        specs => distinct(
            specs.iter().flat_map(|spec| if spec == "all" { all() } else { vec![&spec[..]] }),
        ),
    }
}

fn sizes(args: &Args, distinct_pages: u64) -> Result<Vec<usize>> {
    let frames = |size: &Size| size.frames(args.reading.page_size, distinct_pages);
    match &args.frames[..] {
        [] if args.kernel => Ok(vec![256, 1024, 8192]),
        [] if args.trace.is_some() => Ok(vec![frames(&Size::Percent(10.0))?]),
        [] => Ok(vec![1000, 10_000, 100_000, 1_000_000]),
        sizes => sizes.iter().map(frames).collect::<Result<Vec<_>>>().map(distinct),
    }
}

fn threads(args: &Args, frames: usize) -> Result<Vec<usize>> {
    let threads = match &args.threads[..] {
        // Each count needs a cache of its own, and the largest are slow to fill.
        [] if args.kernel || frames >= 1_000_000 => vec![1],
        [] => distinct([1, machine::cores().min(256)]),
        threads => distinct(threads.iter().map(|&threads| threads.into())),
    };
    if args.kernel && threads.iter().any(|&cpus| cpus > kernel::MAX_CPUS) {
        let most = kernel::MAX_CPUS;
        return Err(Error::input(format!("--threads: the kernel runs on at most {most} CPUs")));
    }
    Ok(threads)
}
