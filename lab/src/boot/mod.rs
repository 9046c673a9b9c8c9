//! `pageclock boot`.

mod accelerator;
mod demo;
mod disk;
mod gdb;
mod guest;
mod options;
mod plan;
mod qemu;
mod shell;
mod system;

pub use disk::Disk;
pub use guest::Report;
pub use options::{Options, Sharing};
pub use plan::Requests;

use std::path::PathBuf;

use crate::error::{Error, Result};
use crate::output::{Output, Row};
use crate::progress;
use crate::spec::{DEFAULT_POLICY, Size, parse_policy};
use crate::trace::{self, Trace};
use options::Program;
use pageclock_kernel_abi::protocol::PAGE_SIZE;
use plan::Plan;
use qemu::Qemu;

/// The policies that were designed for one reference bit a page.
pub const REFERENCE_BIT_POLICIES: [&str; 6] =
    ["clock", "gclock", "wsclock", "fifo-second-chance", "eclock", "adaptive"];

/// The disk of a run that has no trace to size it: 16 MiB.
const SCRATCH_PAGES: u64 = 4096;

#[derive(clap::Args)]
pub struct Args {
    /// The policy, or several to compare [default: the reference-bit policies in the demo, else the
    /// command's default]
    #[arg(short, long, value_name = "SPEC,…", value_delimiter = ',')]
    policy: Vec<String>,
    /// The cache's size: frames (1000), a share of the trace's distinct pages (5%), or bytes (64MiB)
    #[arg(short, long, value_name = "N", default_value = "256")]
    frames: Size,
    /// A raw image to map and write to [default: a temporary one]
    #[arg(long, value_name = "IMAGE")]
    disk: Option<PathBuf>,
    /// What each process does: a trace, `-` for standard input, or a workload that `generate` knows
    /// [default: the demo]
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    reading: trace::Options,
}

pub fn run(args: &Args) -> Result<()> {
    let options = &args.options;
    for spec in &args.policy {
        parse_policy(spec)?;
    }
    if args.reading.page_size != PAGE_SIZE as u64 {
        return Err(Error::input("the kernel's pages are 4096 bytes; leave --page-size out"));
    }
    if args.policy.len() > 1
        && (args.disk.is_some() || options.log_writes.is_some() || options.shell)
    {
        return Err(Error::input("give one policy with --disk, --log-writes or --shell"));
    }
    if args.policy.len() > 1 && options.gdb.is_some() {
        return Err(Error::input("give one policy with --gdb"));
    }
    if options.shell && !args.output.is_for_people() {
        return Err(Error::input("--shell is for people; leave --json and --csv out"));
    }
    if args.trace.is_none() && options.program.is_none() && !options.shell {
        return demo::run(args);
    }

    let given = args.disk.as_deref().map(Disk::open).transpose()?;
    let requests = match &args.trace {
        Some(path) => {
            let pages = given.as_ref().map(|disk| disk.pages / options.parts());
            Requests::read(&Trace::new(path, &args.reading)?, pages)?
        }
        None if options.needs_trace() => return Err(Error::input("that program needs a --trace")),
        None if args.frames.is_relative() => {
            return Err(Error::input("--frames as a share needs a --trace; give frames or bytes"));
        }
        None => Requests::default(),
    };
    let frames = args.frames.frames(PAGE_SIZE as u64, requests.distinct_pages())?;
    let default = [DEFAULT_POLICY.to_owned()];
    let policies = if args.policy.is_empty() { &default } else { &args.policy[..] };
    let pages = requests.span().unwrap_or(SCRATCH_PAGES) * options.parts();
    let checks_bytes = given.is_none() && options.program == Some(Program::Hog);
    compare(policies, args, |policy| {
        let scratch;
        let disk = match &given {
            Some(disk) => disk,
            None => {
                scratch = match checks_bytes {
                    true => demo::patterned_disk(SCRATCH_PAGES.min(2 * frames as u64))?,
                    false => Disk::scratch(pages)?,
                };
                &scratch
            }
        };
        let boot = Boot { policy, frames, requests: &requests, disk, options, checks_bytes };
        if options.shell { boot.open_shell().map(|()| None) } else { boot.count().map(Some) }
    })
}

/// Boots under each policy, and prints a row for each, also for one that failed after it had run.
fn compare(
    policies: &[impl AsRef<str>],
    args: &Args,
    mut boot: impl FnMut(&str) -> Result<Option<Report>>,
) -> Result<()> {
    let (mut rows, mut errors) = (Vec::new(), Vec::new());
    for policy in policies {
        let Some(report) = boot(policy.as_ref())? else { continue };
        rows.push(to_row(policy.as_ref(), &report, &args.options));
        errors = report.errors;
        if !errors.is_empty() {
            break;
        }
    }
    args.output.print(&rows)?;
    match errors.pop() {
        None => Ok(()),
        Some(last) => {
            errors.iter().for_each(|error| progress::note(format_args!("error: {error}")));
            Err(Error::failed(last))
        }
    }
}

fn to_row(policy: &str, report: &Report, options: &Options) -> Row {
    let figures = report.figures;
    let mut row = Row::new()
        .field("policy", policy)
        .detail("frames", report.frames)
        .detail("requests", figures.requests)
        .percent("hit_ratio", report.hit_ratio())
        .field("major_faults", figures.major_faults)
        .field("minor_faults", figures.minor_faults)
        .field("pages_read", figures.pages_read)
        .field("pages_written", figures.pages_written)
        .field("examined_max", figures.examined_max)
        .field("checksum", format!("{:016x}", figures.checksum));
    let copied = figures.pages_copied;
    row = match options.program {
        Some(Program::Fork) => row.field("pages_copied", copied),
        _ => row.detail("pages_copied", copied),
    };
    let swapped = figures.pages_swapped_out;
    row = match options.swap.is_some() || options.program == Some(Program::Hog) {
        true => row.field("pages_swapped_out", swapped),
        false => row.detail("pages_swapped_out", swapped),
    };
    if options.program == Some(Program::Hog) {
        row = row.field("hog_pages", figures.largest_killed);
    }
    let restarts = figures.driver_restarts;
    row = match options.crash_driver {
        Some(_) => row.field("driver_restarts", restarts),
        None => row.detail("driver_restarts", restarts),
    };
    if options.icount { report.cost().add_to(row) } else { row.detail("cycles", figures.cycles) }
}

/// One boot of the kernel.
#[derive(Clone, Copy)]
pub struct Boot<'a> {
    pub policy: &'a str,
    pub frames: usize,
    pub requests: &'a Requests,
    pub disk: &'a Disk,
    pub options: &'a Options,
    /// Whether the disk holds the demo's pattern, for the program to check.
    pub checks_bytes: bool,
}

impl Boot<'_> {
    /// Runs the program to its end.
    pub fn count(self) -> Result<Report> {
        guest::watch(self.machine()?, self)
    }

    fn open_shell(self) -> Result<()> {
        shell::interact(self.machine()?)
    }

    fn machine(self) -> Result<Qemu> {
        let plan = Plan::new(self)?;
        let trial = || self.try_kvm().is_ok_and(|report| report.errors.is_empty());
        Qemu::new(self, &plan, accelerator::choose(self.options, trial)?)
    }

    /// Has each CPU start, and a process write a page of a scratch disk.
    fn try_kvm(self) -> Result<Report> {
        let (cpus, timeout) = (self.options.cpus, accelerator::TRIAL_SECONDS);
        let (options, disk) = (&Options { cpus, timeout, ..Options::quiet() }, &Disk::scratch(1)?);
        let mut requests = Requests::default();
        requests.push(0, true);
        let trial = Boot {
            frames: 1,
            requests: &requests,
            disk,
            options,
            policy: "clock",
            checks_bytes: false,
        };
        guest::watch(Qemu::new(trial, &Plan::new(trial)?, accelerator::KVM)?, trial)
    }
}
