//! `pageclock generate`.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use crate::destination::Destination;
use crate::error::{Error, Result};
use crate::output::{Output, Row};
use crate::workload::{CATALOGUE, Workload};

#[derive(clap::Args)]
pub struct Args {
    /// A name, with any parameters, such as zipf:pages=5000:skew=0.8 [default: list them]
    workload: Option<String>,
    /// The same as :requests=N
    #[arg(short = 'n', long, value_name = "N")]
    requests: Option<u64>,
    /// The same as :pages=N
    #[arg(long, value_name = "N")]
    pages: Option<u64>,
    /// The same as :seed=N
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Write to a file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let Some(mut spec) = args.workload.clone() else {
        let rows = CATALOGUE.iter().map(|kind| {
            let row = Row::new().field("name", kind.name).field("pattern", kind.summary);
            row.field("parameters", kind.defaults.replace(':', " "))
        });
        let output = Output { json: args.json, csv: false };
        output.print(&rows.collect::<Vec<_>>())?;
        return output
            .say("\nEach also takes seed=1, and writes=0: the share of reads made writes.");
    };
    for (name, value) in [("requests", args.requests), ("pages", args.pages), ("seed", args.seed)] {
        spec.extend(value.map(|value| format!(":{name}={value}")));
    }
    let workload: Workload = spec.parse()?;
    let write = |sink: &mut dyn Write| write(&workload, args.json, sink);
    match &args.output {
        Some(path) if path.as_os_str() != "-" => Destination::new(path)?.write(write),
        _ => write(&mut io::stdout().lock()).map_err(|e| Error::writing("standard output", &e)),
    }
}

fn write(workload: &Workload, json: bool, sink: &mut dyn Write) -> io::Result<()> {
    let mut sink = BufWriter::with_capacity(1 << 16, sink);
    for access in workload.accesses() {
        let (page, is_write) = (access.page.index, access.is_write);
        match (json, is_write) {
            (true, _) => writeln!(sink, r#"{{"page":{page},"write":{is_write}}}"#),
            (false, true) => writeln!(sink, "W {page}"),
            (false, false) => writeln!(sink, "{page}"),
        }?;
    }
    sink.flush()
}
