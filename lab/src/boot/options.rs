//! How the machine and the kernel are set up, whatever the policy and the trace.

use std::path::PathBuf;
use std::str::FromStr;

use clap::value_parser;
use pageclock_kernel_abi::protocol::{MAX_CPUS, MAX_FAMILY, MAX_MAPPING_PAGES, MAX_PROCESSES};

#[derive(Clone, clap::Parser)]
#[command(about = None, long_about = None)]
#[group(id = "machine")]
pub struct Options {
    /// The machine's CPUs
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(1..=MAX_CPUS as u64))]
    pub cpus: u64,
    /// The processes, each of which runs the whole trace
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(1..=MAX_PROCESSES as u64))]
    pub processes: u64,
    /// Count the guest's instructions exactly, on one emulated CPU
    #[arg(long, conflicts_with = "shell")]
    pub icount: bool,
    /// Make every read or write of a page fail: read:PAGE or write:PAGE
    #[arg(long, value_name = "read:PAGE")]
    pub fail: Vec<Failure>,
    /// Have each disk server fault during its Nth request, and be restarted
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    pub crash_driver: Option<u64>,
    /// Open the kernel's console
    #[arg(long, conflicts_with = "program")]
    pub shell: bool,
    /// Run this program in place of the plain trace
    #[arg(long, value_name = "NAME")]
    pub program: Option<Program>,
    /// The swap disk's size in pages, or 0 for none [default: enough for the program]
    #[arg(long, value_name = "PAGES", value_parser = value_parser!(u64).range(..=MAX_MAPPING_PAGES))]
    pub swap: Option<u64>,
    /// Read ahead of sequential faults
    #[arg(long)]
    pub read_ahead: bool,
    /// Let a fault on the disk also map the cached pages beside it, 16 in all
    #[arg(long)]
    pub fault_around: bool,
    /// Hide the accessed bits from the cache, as on an MMU that has none
    #[arg(long)]
    pub no_accessed_bits: bool,
    /// Give each process its own equal part of the disk
    #[arg(long)]
    pub separate: bool,
    /// Suspend processes while wsclock finds memory overcommitted
    #[arg(long)]
    pub load_control: bool,
    /// Have each process sync after this many requests, and say so on standard error
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    pub sync_every: Option<u64>,
    /// Record the disk's writes and flushes in this new file, in the format of dm-log-writes
    #[arg(long, value_name = "FILE")]
    pub log_writes: Option<PathBuf>,
    /// How QEMU runs the CPUs
    #[arg(long, value_name = "NAME", default_value = "auto")]
    pub accel: Accelerator,
    /// Give up on a kernel that makes no progress for this long
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = value_parser!(u64).range(1..=86_400))]
    pub timeout: u64,
    /// Wait for a debugger on this port of localhost, and say how to attach it. There is no timeout
    #[arg(long, value_name = "PORT", num_args = 0..=1, default_missing_value = "1234")]
    pub gdb: Option<u16>,
    /// For the tests of the fallback, whose QEMU only pretends to have KVM.
    #[arg(long, hide = true)]
    pub test_with_kvm: bool,
    /// For benches/run: each disk takes 1 ms a request, serves any number at once, and keeps nothing.
    #[arg(long, hide = true)]
    pub slow_null_disks: bool,
    /// Whether the caller shows progress itself.
    #[arg(skip)]
    pub is_quiet: bool,
    #[arg(skip)]
    pub sharing: Option<Sharing>,
}

/// The processes run the trace once between them, and what replacement costs is measured.
#[derive(Clone, Copy)]
pub struct Sharing {
    pub requests_per_turn: u64,
    /// The first requests, which the report leaves out.
    pub warm_up: u64,
}

impl Options {
    /// The defaults, counting instructions.
    pub fn counting() -> Self {
        clap::Parser::parse_from(["boot", "--icount"])
    }

    /// The defaults, showing no progress.
    pub fn quiet() -> Self {
        Self { is_quiet: true, ..clap::Parser::parse_from(["boot"]) }
    }

    /// The parts that the disk is divided into.
    pub fn parts(&self) -> u64 {
        if self.separate { self.processes } else { 1 }
    }

    /// The most processes that there are at a time, with those that are forked.
    pub fn all_processes(&self) -> u64 {
        match self.program {
            _ if self.shell => MAX_PROCESSES as u64,
            Some(Program::Fork) => self.processes * MAX_FAMILY as u64,
            Some(Program::Protect | Program::Hog | Program::TimeCopies) => self.processes * 2,
            _ => self.processes,
        }
    }

    pub fn has_private_pages(&self) -> bool {
        self.shell || self.program.is_some() && !self.needs_trace()
    }

    pub fn needs_trace(&self) -> bool {
        matches!(self.program, Some(Program::WildAccess | Program::BadPointer))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Program {
    /// Fill anonymous memory four times the cache's size, and read it back
    Anonymous,
    /// Change each page of the disk through a mapping and through system calls, and compare
    Coherence,
    /// Map the disk privately, write, fork twice, and check that each process sees only its own bytes
    Fork,
    /// Change the rights of resident and evicted pages, and check that each forbidden access kills
    Protect,
    /// One process grows until the kernel kills it, while another reads the disk and checks its bytes
    Hog,
    /// The first process touches the kernel's memory, and the others run the trace
    WildAccess,
    /// The first process passes a bad pointer, and the others run the trace
    BadPointer,
    // For benches/run.
    #[value(hide = true)]
    TimeCopies,
    #[value(hide = true)]
    TimeMaps,
    #[value(hide = true)]
    TimeTouches,
    #[value(hide = true)]
    TimeSweeps,
    #[value(hide = true)]
    TimeSyncs,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Accelerator {
    /// KVM where it works, and else emulation
    Auto,
    /// The host's hardware
    Kvm,
    /// Emulation
    Tcg,
}

#[derive(Clone, Copy)]
pub struct Failure {
    pub operation: &'static str,
    pub page: u64,
}

impl FromStr for Failure {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let failure = text.split_once(':').and_then(|(operation, page)| {
            let operation = ["read", "write"].into_iter().find(|&known| known == operation)?;
            Some(Self { operation, page: page.parse().ok()? })
        });
        failure.ok_or("give read:PAGE or write:PAGE, such as write:7")
    }
}
