//! `pageclock replay`.

mod engine;
pub mod offline;
pub mod online;

pub use engine::{Cell, Counts, Engine};

use crate::error::Result;
use crate::machine;
use crate::output::{Output, Row};
use crate::spec::{DEFAULT_POLICY, Size, Spec};
use crate::trace::{self, Trace};

#[derive(clap::Args)]
pub struct Args {
    /// Trace files, `-` for standard input, or workloads that `generate` knows
    #[arg(required = true, value_name = "TRACE")]
    traces: Vec<std::path::PathBuf>,
    /// Policies, such as lru,elru:lists=4,min, or `all`
    #[arg(short, long, value_name = "SPEC,…", value_delimiter = ',', default_value = DEFAULT_POLICY)]
    policy: Vec<String>,
    /// Cache sizes: frames (1000), a share of the distinct pages (5%), or bytes (64MiB)
    #[arg(short, long, value_name = "N,…", value_delimiter = ',', default_value = "1%,10%")]
    frames: Vec<Size>,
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
    let mut rows = Vec::new();
    for mut trace in Trace::all(&args.traces, &args.reading)? {
        let sizes = if args.frames.iter().any(Size::is_relative) {
            frames_for(trace.survey()?.distinct_pages)?
        } else {
            absolute.clone()
        };
        let cells = Cell::grid(&specs, &sizes);
        let counts = engine.run(&trace, &cells)?;
        rows.extend(
            cells.iter().zip(&counts).map(|(cell, counts)| row(trace.name(), cell, counts)),
        );
    }
    args.output.print(&rows)
}

pub fn row(trace: &str, cell: &Cell, counts: &Counts) -> Row {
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
        .detail("pages_read", counts.pages_read())
        .field("examined_max", counts.examined_max)
}
