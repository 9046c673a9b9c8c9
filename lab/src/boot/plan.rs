//! What the kernel is to do, and the memory that it needs for that.

use std::fmt::Write;

use clap::ValueEnum;
use foldhash::HashSet;
use pageclock::{Layout, ObjectId};
use pageclock_kernel_abi::protocol::{
    Header, MAX_FAMILY, MAX_MAPPING_PAGES, MAX_POLICY_BYTES, MAX_PROCESSES, PAGE_SIZE, WRITE,
    private_share,
};

use super::Boot;
use super::options::{Program, Sharing};
use super::system;
use crate::error::{Error, Result};
use crate::machine;
use crate::output::grouped;
use crate::spec::parse_policy;
use crate::trace::Trace;

/// The kernel maps only the memory below the PC's device hole.
const MAX_MEMORY: usize = 3 << 30;
const MAX_REQUESTS: usize = 1 << 26;
/// The shell has room for at least this many frames, under any policy.
const SHELL_FRAMES: usize = 16_384;
const SHELL_BYTES_PER_FRAME: usize = 2 * PAGE_SIZE;
/// More than the reverse map takes for a frame in each process.
const BYTES_PER_MAPPING: usize = 96;
/// More than the pager takes for each address that may have a private page.
const BYTES_PER_PRIVATE_PAGE: usize = 72;
/// While it runs, the firmware writes up to 17 MiB below the top of memory, which must miss the plan.
const SLACK: usize = 32 << 20;
const ENTRIES_PER_TABLE: u64 = 512;

/// A trace in the kernel's form.
#[derive(Default)]
pub struct Requests(Vec<u64>);

impl Requests {
    /// Reads a trace for a disk of `pages` pages, or for one that is to be made to fit.
    pub fn read(trace: &Trace, pages: Option<u64>) -> Result<Self> {
        let mut requests = Self::default();
        trace.for_each(|access| {
            let index = access.page.index;
            match pages {
                _ if access.page.object != ObjectId(0) => {
                    Err("the kernel has one disk, and this is a second device".into())
                }
                Some(pages) if index >= pages => {
                    Err(format!("page {index} is past the end of the disk, which has {pages} for this trace"))
                }
                _ if index >= MAX_MAPPING_PAGES => Err(format!(
                    "page {index} is past the kernel's limit of {MAX_MAPPING_PAGES} pages; `replay` has none"
                )),
                _ if requests.0.len() == MAX_REQUESTS => {
                    Err(format!("the kernel takes at most {MAX_REQUESTS} requests; use --limit"))
                }
                _ => {
                    requests.push(index, access.is_write);
                    Ok(())
                }
            }
        })?;
        Ok(requests)
    }

    pub fn push(&mut self, page: u64, is_write: bool) {
        self.0.push(if is_write { page | WRITE } else { page });
    }

    pub fn len(&self) -> u64 {
        self.0.len() as u64
    }

    /// Each request's page, and whether it writes.
    pub fn iter(&self) -> impl Iterator<Item = (u64, bool)> {
        self.0.iter().map(|request| (request & !WRITE, request & WRITE != 0))
    }

    /// The pages of the smallest disk that it fits on.
    pub fn span(&self) -> Option<u64> {
        self.iter().map(|(page, _)| page + 1).max()
    }

    pub fn distinct_pages(&self) -> u64 {
        self.distinct(1)
    }

    /// How many aligned groups of `pages` pages it touches.
    fn distinct(&self, pages: u64) -> u64 {
        self.iter().map(|(page, _)| page / pages).collect::<HashSet<_>>().len() as u64
    }
}

pub struct Plan {
    pub header: Header,
    pub bytes: Vec<u8>,
}

impl Plan {
    pub fn new(boot: Boot<'_>) -> Result<Self> {
        check(boot)?;
        let Boot { options, requests, disk, .. } = boot;
        let (script, (_, programs)) = (script(boot), system::files()?);
        let processes = options.all_processes();
        // A child may be forked into any place, and each place keeps its tables.
        let places = if processes > options.processes { MAX_PROCESSES as u64 } else { processes };
        let has_swap = options.swap.map_or(options.has_private_pages(), |pages| pages != 0);
        let mappers = if has_swap { options.processes * MAX_FAMILY as u64 } else { 0 };
        let mappers = mappers.clamp(processes, MAX_PROCESSES as u64) as usize;
        // A table serves 512 pages, or 512 tables. Shifted by `--separate`, a group straddles two.
        let maps_all = matches!(options.program, Some(Program::Coherence | Program::TimeSyncs));
        let disk_tables = if options.shell || maps_all {
            disk.pages.div_ceil(ENTRIES_PER_TABLE - 1)
        } else {
            2 * (requests.distinct(ENTRIES_PER_TABLE) + requests.distinct(ENTRIES_PER_TABLE.pow(2)))
        };
        let policy = parse_policy(boot.policy)?;
        let header_for = |frames: usize, swap: Option<u64>| {
            let frames = if options.shell { frames.max(SHELL_FRAMES) } else { frames };
            let share = if options.has_private_pages() { private_share(frames as u64) } else { 0 };
            let swap_pages = swap.unwrap_or(processes * share);
            let hogs = if options.shell || options.program == Some(Program::Hog) {
                options.processes
            } else {
                0
            };
            let hog_tables = hogs * (frames as u64 + swap_pages).div_ceil(ENTRIES_PER_TABLE - 1);
            let header = Header {
                cpus: options.cpus,
                memory_bytes: 0,
                table_pages: places * (disk_tables + 4 * share.div_ceil(ENTRIES_PER_TABLE) + 32)
                    + hog_tables,
                swap_pages,
                fatal_request: options.crash_driver.unwrap_or(0),
                trace_len: requests.len(),
                script_len: script.len() as u64,
                programs_len: programs.len() as u64,
            };
            let cache = Layout::new(frames).cpus(options.cpus as usize).bytes_for(&policy)
                + frames * (mappers + 1) * BYTES_PER_MAPPING
                + (frames + swap_pages as usize) * BYTES_PER_PRIVATE_PAGE;
            let cache =
                cache.max(if options.shell { SHELL_FRAMES * SHELL_BYTES_PER_FRAME } else { 0 });
            let memory = (header.cache_start() + cache + SLACK).next_multiple_of(2 << 20);
            (memory <= MAX_MEMORY).then_some(Header { memory_bytes: memory as u64, ..header })
        };
        let header = header_for(boot.frames, options.swap).ok_or_else(|| match options.swap {
            Some(pages) if header_for(boot.frames, Some(0)).is_some() => {
                let most = most_that_fit(pages as usize, |pages| header_for(boot.frames, Some(pages as u64)).is_some());
                Error::input(format!(
                    "the tables for {} pages of swap do not fit in the kernel's 3 GiB of memory; give --swap {most} or less",
                    grouped(pages),
                ))
            }
            swap => too_large(boot.frames, |frames| header_for(frames, swap).is_some()),
        })?;
        machine::check_memory(header.memory_bytes, "give fewer frames")?;

        let words = header.to_words().into_iter().chain(requests.0.iter().copied());
        let mut bytes: Vec<u8> = words.flat_map(u64::to_le_bytes).chain(script.bytes()).collect();
        bytes.extend(programs);
        Ok(Self { header, bytes })
    }
}

fn most_that_fit(too_many: usize, fits: impl Fn(usize) -> bool) -> usize {
    let bits = (0..=too_many.ilog2()).rev().map(|bit| 1 << bit);
    bits.fold(0, |most, bit| if fits(most | bit) { most | bit } else { most })
}

fn too_large(frames: usize, fits: impl Fn(usize) -> bool) -> Error {
    let most = most_that_fit(frames, fits);
    Error::input(match most {
        0 => {
            "this run's page tables do not fit in the kernel's 3 GiB of memory; use a smaller disk \
              or trace"
                .into()
        }
        _ => format!(
            "{} frames do not fit in the kernel's 3 GiB of memory; for this run give at most {}",
            grouped(frames as u64),
            grouped(most as u64),
        ),
    })
}

fn check(Boot { policy, frames, requests, disk, options, .. }: Boot<'_>) -> Result<()> {
    if let Some(failure) = options.fail.iter().find(|failure| failure.page >= disk.pages) {
        let (page, pages) = (failure.page, disk.pages);
        return Err(Error::input(format!(
            "--fail: page {page} is past the end of the disk, which has {pages}"
        )));
    }
    if policy.len() > MAX_POLICY_BYTES {
        return Err(Error::input(format!(
            "the kernel takes a policy of at most {MAX_POLICY_BYTES} bytes; shorten it"
        )));
    }
    if options.all_processes() > MAX_PROCESSES as u64 {
        let most = MAX_PROCESSES as u64 * options.processes / options.all_processes();
        return Err(Error::input(format!(
            "that program forks, and the kernel has room for {MAX_PROCESSES} processes; give --processes {most} or fewer"
        )));
    }
    if frames < 2 && options.program.is_some() && options.all_processes() > options.processes {
        return Err(Error::input("that program forks, which takes two frames; give more"));
    }
    if options.icount && options.cpus > 1 {
        return Err(Error::input("--icount is exact only on one CPU; leave --cpus out"));
    }
    if options.load_control && parse_policy(policy)?.name() != "wsclock" {
        return Err(Error::input("--load-control follows the working sets of --policy wsclock"));
    }
    let writes = matches!(options.program, Some(Program::Coherence | Program::TimeSyncs))
        || requests.iter().any(|(_, writes)| writes);
    if writes && !disk.is_writable {
        return Err(Error::input(format!(
            "this run writes, but {} is read-only",
            disk.path.display()
        )));
    }
    Ok(())
}

fn script(Boot { policy, frames, options, checks_bytes, .. }: Boot<'_>) -> String {
    // The shell splits at spaces, which a spec that parses has only around its parts.
    let policy: String = policy.split_whitespace().collect();
    let mut script = format!("policy {policy}\nframes {frames}\nprocesses {}\n", options.processes);
    for (is_wanted, command) in [
        (options.read_ahead, "read-ahead on"),
        (options.fault_around, "fault-around on"),
        (options.separate, "separate on"),
        (options.load_control, "load-control on"),
        (options.icount || options.sharing.is_some(), "meter"),
        (options.no_accessed_bits, "hide-accessed-bits"),
        (options.swap.is_some(), "whole-swap"),
        (checks_bytes, "check-bytes"),
    ] {
        if is_wanted {
            let _ = writeln!(script, "{command}");
        }
    }
    if let Some(requests) = options.sync_every {
        let _ = writeln!(script, "sync-every {requests}");
    }
    if let Some(Sharing { requests_per_turn, warm_up }) = options.sharing {
        let _ = writeln!(script, "share-trace {requests_per_turn}\nwarm-up {warm_up}");
    }
    if !options.shell {
        let program = options.program.and_then(|program| program.to_possible_value());
        let program = program.as_ref().map_or("trace", |program| program.get_name());
        let _ = write!(script, "report\nrun {program}\nexit\n");
    }
    script
}
