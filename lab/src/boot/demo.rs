//! What `pageclock boot` shows with no arguments.

use std::fs;

use pageclock::policy::AnyPolicy;
use pageclock_kernel_abi::protocol::{PAGE_SIZE, pattern};

use super::{
    Args, Boot, Disk, Options, REFERENCE_BIT_POLICIES, Report, Requests, SCRATCH_PAGES, compare,
};
use crate::error::{Error, Result};
use crate::output::grouped;
use crate::spec::parse_policy;
use crate::workload::Workload;

/// It uses the first quarter of the disk, and a scan runs through the rest meanwhile.
const HOT_SET: &str = "zipf:requests=12000:pages=1024:skew=1:writes=0.1";
const REQUESTS_PER_SCANNED_PAGE: usize = 4;
/// The request on which each disk server of the last run faults.
const FATAL_REQUEST: u64 = 250;
const WORDS: usize = PAGE_SIZE / size_of::<u64>();

pub fn run(args: &Args) -> Result<()> {
    if args.disk.is_some() {
        return Err(Error::input(
            "the demo would overwrite that disk; give a --trace to run on it",
        ));
    }
    let (options, requests) = (&args.options, requests()?);
    let frames = args.frames.frames(PAGE_SIZE as u64, requests.distinct_pages())?;
    let disk = Disk::scratch(SCRATCH_PAGES * options.parts())?;
    let fresh = image(disk.pages, &[]);
    let mut writes = vec![0; SCRATCH_PAGES as usize];
    for (page, _) in requests.iter().filter(|&(_, is_write)| is_write) {
        writes[page as usize] += options.processes / options.parts();
    }
    let expected = image(disk.pages, &writes.repeat(options.parts() as usize));

    let defaults = REFERENCE_BIT_POLICIES.map(String::from);
    let policies = if args.policy.is_empty() { &defaults } else { &args.policy[..] };
    // A debugger attaches to one boot.
    let policies = if options.gdb.is_some() { &policies[..1] } else { policies };
    if policies.len() > 1 && options.log_writes.is_some() {
        return Err(Error::input("give one policy with --log-writes"));
    }
    args.output.say(format_args!(
        "A ring-3 program makes {} requests, a hot set amid a scan, to a {} MiB virtio disk\n\
         that is mapped through {} frames. The microkernel boots once for each policy:\n",
        grouped(requests.len()),
        fresh.len() >> 20,
        grouped(frames as u64),
    ))?;
    let width = policies.iter().map(String::len).max().unwrap_or_default();
    for policy in policies {
        args.output.say(format_args!("  {policy:width$}  {}", summary(policy)?))?;
    }
    args.output.say("")?;

    let run_and_check = |policy: &str, options: &Options| {
        fs::write(&disk.path, &fresh)
            .map_err(|error| Error::writing("a temporary image", &error))?;
        let boot =
            Boot { policy, frames, requests: &requests, disk: &disk, options, checks_bytes: true };
        let mut report = boot.count()?;
        if report.errors.is_empty() {
            let found = fs::read(&disk.path).map_err(Error::failed)?;
            report.errors.extend(find_fault(boot, &report, &found, &expected));
        }
        Ok(report)
    };
    compare(policies, args, |policy| run_and_check(policy, options).map(Some))?;
    if options.gdb.is_some() {
        return Ok(());
    }

    let fatal = options.crash_driver.unwrap_or(FATAL_REQUEST);
    args.output.say(format_args!(
        "\nOnce more, but now the disk server, in ring 3, faults in the middle of request {fatal}, each time."
    ))?;
    let crashing = Options { crash_driver: Some(fatal), log_writes: None, ..options.clone() };
    let report = run_and_check(&policies[policies.len() - 1], &crashing)?;
    if let Some(error) = report.errors.first() {
        return Err(Error::failed(error));
    }
    args.output.say(format_args!(
        "It was restarted {} times, while {} pages were written.\n\n\
         Every byte was right: in each page that the program touched, and on the disk after each run.",
        grouped(report.figures.driver_restarts),
        grouped(report.figures.pages_written),
    ))
}

fn summary(spec: &str) -> Result<&'static str> {
    let name = parse_policy(spec)?.name();
    Ok(AnyPolicy::ALL.iter().find(|info| info.name == name).map_or("", |info| info.summary))
}

fn requests() -> Result<Requests> {
    let mut requests = Requests::default();
    let mut scan = SCRATCH_PAGES / 4..SCRATCH_PAGES;
    for (step, access) in HOT_SET.parse::<Workload>()?.accesses().enumerate() {
        requests.push(access.page.index, access.is_write);
        if step % REQUESTS_PER_SCANNED_PAGE == 0
            && let Some(page) = scan.next()
        {
            requests.push(page, false);
        }
    }
    Ok(requests)
}

/// A temporary disk that holds the pattern, for a program to check.
pub fn patterned_disk(pages: u64) -> Result<Disk> {
    let disk = Disk::scratch(pages)?;
    fs::write(&disk.path, image(pages, &[]))
        .map_err(|error| Error::writing("a temporary image", &error))?;
    Ok(disk)
}

/// The disk after each page has been written as often as `writes` says.
fn image(pages: u64, writes: &[u64]) -> Vec<u8> {
    let word = |page: u64, word: usize| match writes.get(page as usize) {
        Some(count) if word == 0 => pattern(page, 0) + count,
        _ => pattern(page, word),
    };
    // Plain loops, since `qemu/run` does not optimise this.
    let mut image = Vec::with_capacity(pages as usize * PAGE_SIZE);
    for page in 0..pages {
        for index in 0..WORDS {
            image.extend_from_slice(&word(page, index).to_le_bytes());
        }
    }
    image
}

fn find_fault(boot: Boot<'_>, report: &Report, found: &[u8], expected: &[u8]) -> Option<String> {
    let mut pages = found.chunks(PAGE_SIZE).zip(expected.chunks(PAGE_SIZE));
    if let Some(page) = pages.position(|(found, expected)| found != expected) {
        return Some(format!("page {page} is wrong on the disk"));
    }
    let mut counters: Vec<u64> = (0..SCRATCH_PAGES).map(|page| pattern(page, 0)).collect();
    let mut checksum = 0_u64;
    for (page, is_write) in boot.requests.iter() {
        match is_write {
            true => counters[page as usize] += 1,
            false => checksum = checksum.wrapping_add(counters[page as usize]),
        }
    }
    // What several processes read depends on how they interleave.
    (boot.options.processes == 1 && report.figures.checksum != checksum)
        .then(|| format!("the checksum should be {checksum:016x}"))
}
