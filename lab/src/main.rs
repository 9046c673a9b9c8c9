//! The `pageclock` command.

mod access;
mod boot;
mod compare;
mod cost;
mod destination;
mod error;
mod examples;
mod generate;
mod machine;
mod output;
mod plot;
mod policies;
mod progress;
mod replay;
mod report;
mod signals;
mod significance;
mod spec;
mod study;
mod table;
mod text;
mod trace;
mod workload;

use std::convert::Infallible;
use std::process::ExitCode;

use clap::{Arg, Parser, Subcommand};

use crate::error::Error;

/// Runs page replacement policies on traces, and in a kernel.
#[derive(Parser)]
#[command(name = "pageclock", version, after_help = examples::ALL)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is only ever one")]
enum Command {
    /// Boot the demo kernel in QEMU, and page from a virtio disk
    #[command(after_help = examples::BOOT, mut_arg("policy", in_the_librarys_words))]
    Boot(boot::Args),
    /// Measure what replacement costs, by policy, size, load and threads
    #[command(after_help = examples::COST, mut_arg("policy", in_the_librarys_words))]
    Cost(cost::Args),
    /// Count hits and misses on traces
    ///
    /// The results' fields:
    ///   requests, hits, misses, hit_ratio  Counted in pages.
    ///   write_backs   Dirty pages written during the run, without those still dirty at its end.
    ///   prefetches    Pages that the policy read ahead.
    ///   pages_read    Those plus the misses. A write that covers its page whole reads nothing.
    ///   bytes         The cache's memory, with its bookkeeping.
    ///   classes       If the trace has them, each one's class, requests, hits and hit_ratio.
    ///   examined_max  The most frames that one choice of a victim looked at.
    #[command(after_help = examples::REPLAY, verbatim_doc_comment)]
    Replay(replay::Args),
    /// List the policies, with their parameters and costs
    #[command(after_help = examples::POLICIES)]
    Policies(policies::Args),
    /// Write a seeded synthetic trace
    #[command(after_help = examples::GENERATE)]
    Generate(generate::Args),
    /// Rank the policies on your traces, and recommend one
    #[command(after_help = examples::COMPARE)]
    Compare(compare::Args),
    /// Repeat the experiments of a paper
    #[command(after_help = examples::STUDY)]
    Study(study::Args),
}

/// The kernel parses a policy's spec itself, and knows no textbook's name.
fn in_the_librarys_words(policy: Arg) -> Arg {
    policy.value_parser(|spec: &str| Ok::<_, Infallible>(spec::canonical(spec)))
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Boot(args) => boot::run(&args),
        Command::Cost(args) => cost::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::Policies(args) => policies::run(&args),
        Command::Generate(args) => generate::run(&args),
        Command::Compare(args) => compare::run(&args),
        Command::Study(args) => study::run(&args),
    };
    signals::yield_to_signal();
    let (status, error) = match outcome {
        Ok(()) | Err(Error::ClosedPipe) => return ExitCode::SUCCESS,
        Err(error @ Error::Failed(_)) => (1, error),
        Err(error @ Error::Input(_)) => (2, error),
    };
    progress::note(format_args!("error: {error}"));
    ExitCode::from(status)
}
