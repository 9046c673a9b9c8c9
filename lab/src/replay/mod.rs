//! `pageclock replay`.

mod classes;
mod counts;
mod engine;
pub mod offline;
pub mod online;
mod sizing;
mod steps;
mod watched;

pub use counts::Counts;
pub use engine::{Cell, Engine};

use pageclock::Layout;

use self::sizing::Target;
use crate::error::{Error, Result};
use crate::output::{Output, Row, grouped, in_bytes};
use crate::spec::{Algorithm, DEFAULT_POLICY, Offline, Size, Spec};
use crate::text::{COLUMNS, wrap};
use crate::trace::{self, Trace};
use crate::{machine, progress};

#[derive(clap::Args)]
pub struct Args {
    /// Trace files, `-` for standard input, or workloads that `generate` knows
    #[arg(required = true, value_name = "TRACE")]
    traces: Vec<std::path::PathBuf>,
    /// Policies, such as lru,elru:lists=4,min, or `all`
    #[arg(short, long, value_name = "SPEC,…", value_delimiter = ',', default_value = DEFAULT_POLICY)]
    policy: Vec<String>,
    /// Cache sizes: frames (1000), a share of the distinct pages (5%), or bytes (64MiB)
    #[arg(
        short,
        long,
        value_name = "N,…",
        value_delimiter = ',',
        default_value = "1%,10%",
        default_value_if("steps", "true", "3")
    )]
    frames: Vec<Size>,
    /// In place of --frames, find each policy's smallest cache that reaches these hit ratios
    ///
    /// It is exact for `lru` and `min`. Otherwise it is within 2%, unless a cache over a tenth
    /// smaller does better than the larger ones. If no cache reaches a ratio, the command says
    /// what the most is, and exits with 1.
    #[arg(verbatim_doc_comment)]
    #[arg(long, value_name = "PERCENT,…", value_delimiter = ',', conflicts_with_all = ["frames", "steps"])]
    hit_ratio: Vec<Target>,
    /// Show a short trace's frames, reference bits and hand after each request [default frames: 3]
    ///
    /// It takes up to 1,000 requests and 64 frames. A write is shown as w7, page 7 of the second
    /// device as 1/7, and keys as k1, k2 and so on. --json and --csv give a row for each request,
    /// with step, page, write, hit, evicted, pages, references and hand.
    #[arg(verbatim_doc_comment)]
    #[arg(long)]
    steps: bool,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    reading: trace::Options,
}

#[derive(Clone, Copy, clap::Args)]
pub struct Threads {
    /// With 1, everything runs on one thread [default: every core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl Threads {
    pub fn count(self) -> usize {
        self.threads.map_or_else(machine::cores, usize::from)
    }
}

pub fn run(args: &Args) -> Result<()> {
    let specs = Spec::parse_list(&args.policy)?;
    let frames_for = |distinct| -> Result<Vec<usize>> {
        args.frames.iter().map(|size| size.frames(args.reading.page_size, distinct)).collect()
    };
    // A bad size is refused before any trace is read.
    let absolute = frames_for(1)?;
    let engine = Engine { threads: args.threads.count(), window: None };
    let (mut replays, mut steps, mut failures) = (Vec::new(), Vec::new(), Vec::new());
    for mut trace in Trace::all(&args.traces, &args.reading)? {
        if !args.hit_ratio.is_empty() {
            let (found, unreached) = sizing::search(&mut trace, &specs, &args.hit_ratio, engine)?;
            failures.extend(unreached);
            replays.push((trace, found));
            continue;
        }
        let sizes = if args.frames.iter().any(Size::is_relative) {
            frames_for(trace.survey()?.distinct_pages)?
        } else {
            absolute.clone()
        };
        let cells = Cell::grid(&specs, &sizes);
        if args.steps {
            steps.extend(steps::show(&trace, &cells, args.output)?);
            continue;
        }
        let counts = engine.run(&trace, &cells)?;
        let found = cells.into_iter().zip(counts).map(|(cell, counts)| Replayed {
            cell,
            counts,
            target: None,
        });
        replays.push((trace, found.collect()));
    }
    if args.steps {
        return args.output.print(&steps);
    }
    print(args, &replays)?;
    if failures.is_empty() { Ok(()) } else { Err(Error::failed(failures.join("\n"))) }
}

struct Replayed<'s> {
    cell: Cell<'s>,
    counts: Counts,
    /// The hit ratio for which its size was chosen.
    target: Option<Target>,
}

fn print(args: &Args, replays: &[(Trace, Vec<Replayed>)]) -> Result<()> {
    let all =
        || replays.iter().flat_map(|(trace, found)| found.iter().map(move |each| (trace, each)));
    let has_overwrites = all().any(|(_, each)| each.counts.breakdown.overwrites > 0);
    let has_classes = replays.iter().any(|(trace, _)| !trace.classes().is_empty());
    let rows = all().map(|(trace, Replayed { cell, counts, target })| {
        let mut row = row(trace.name(), cell, counts, args.reading.page_size);
        row = match target {
            Some(target) => row.hide("examined_max").detail("target_hit_ratio", target.ratio()),
            None => row.hide("bytes"),
        };
        if !has_overwrites {
            row = row.hide("pages_read");
        }
        if has_classes { row.detail("classes", classes::to_json(trace, counts)) } else { row }
    });
    args.output.print(&rows.collect::<Vec<_>>())?;
    for (trace, found) in replays.iter().filter(|_| args.output.is_for_people()) {
        classes::print(trace, found, args.output)?;
    }
    let explanation = replays.iter().find_map(|(_, found)| {
        explain_prefetching(found.iter().map(|each| (&each.cell, &each.counts)))
    });
    explanation.iter().for_each(|text| progress::note(wrap(text, COLUMNS).join("\n")));
    Ok(())
}

/// Says why a policy has more hits than MIN, if one does. The cells are those of one trace.
pub fn explain_prefetching<'c>(
    mut cells: impl Iterator<Item = (&'c Cell<'c>, &'c Counts)> + Clone,
) -> Option<String> {
    let bounds =
        cells.clone().filter(|(cell, _)| cell.spec.algorithm == Algorithm::Offline(Offline::Min));
    cells.find_map(|(cell, counts)| {
        let is_beaten =
            |(min, bound): &(&Cell, &Counts)| min.frames == cell.frames && bound.hits < counts.hits;
        let (_, bound) = bounds.clone().find(is_beaten)?;
        Some(format!(
            "{} has more hits than MIN because it reads ahead: a page that it fetched before the \
             request counts as a hit. MIN is the best that a cache can do by reading on demand. In \
             {} frames {0} read {} pages, and MIN {}.",
            cell.spec.typed,
            grouped(cell.frames as u64),
            grouped(counts.pages_read()),
            grouped(bound.pages_read())
        ))
    })
}

/// The memory of such a cache. A policy that no cache can run has only its pages.
fn bytes(Cell { spec, frames }: &Cell, page_size: u64) -> u64 {
    match &spec.algorithm {
        Algorithm::Online(policy) => {
            Layout::new(*frames).page_size(page_size as usize).bytes_for(policy) as u64
        }
        Algorithm::Offline(_) => page_size.saturating_mul(*frames as u64),
    }
}

pub fn row(trace: &str, cell: &Cell, counts: &Counts, page_size: u64) -> Row {
    let bytes = bytes(cell, page_size);
    Row::new()
        .field("trace", trace)
        .field("policy", &*cell.spec.typed)
        .field("frames", cell.frames)
        .field("requests", counts.requests())
        .field("hits", counts.hits)
        .field("misses", counts.misses)
        .percent("hit_ratio", counts.hit_ratio())
        .field("write_backs", counts.write_backs)
        .detail("prefetches", counts.prefetches)
        .field("pages_read", counts.pages_read())
        .field("examined_max", counts.examined_max)
        .shown_as("bytes", bytes, in_bytes(bytes))
}
