//! The command against libCacheSim, and the demo kernel against Linux. `run` sets both up.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::comparison::Comparison;
use crate::{Benchmark, Result, requests};

pub const BENCHMARKS: &[Benchmark] = &[
    Benchmark { name: "replay", target: Some(1.5), run: replay },
    Benchmark { name: "fault-random", target: Some(2.0), run: fault_random },
    Benchmark { name: "fault-sequential", target: Some(1.6), run: fault_sequential },
    Benchmark { name: "fault-first-touch", target: Some(1.2), run: || in_memory("touches") },
    Benchmark { name: "fault-copy-on-write", target: Some(1.2), run: || in_memory("copies") },
    Benchmark { name: "fault-map-unmap", target: Some(1.0), run: || in_memory("maps") },
    Benchmark { name: "slow-disk-sync", target: Some(1.0), run: slow_sync },
    Benchmark { name: "slow-disk-scan", target: Some(1.5), run: || slow_pass(false) },
    Benchmark { name: "slow-disk-rewrite", target: Some(1.5), run: || slow_pass(true) },
    Benchmark { name: "slow-disk-swap", target: Some(1.2), run: slow_swap },
];

const ROUNDS: usize = 5;
const SLOW_ROUNDS: usize = 3;
const POLICIES: [&str; 5] = ["lru", "clock", "arc", "lirs", "s3-fifo"];
const PAGE: usize = 4096;
const KERNEL_FRAMES: usize = 8192;
const DISK_PAGES: usize = 4 * KERNEL_FRAMES;
/// Linux does both.
const STREAMING: &str = "--read-ahead --fault-around";

fn path(from_benches: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(from_benches)
}

/// A command's standard output. It runs in the peers' folder.
fn output(program: impl AsRef<Path>, arguments: &[&str]) -> Result<String> {
    let program = program.as_ref();
    let mut command = Command::new(program);
    command.args(arguments).current_dir(path("target/peers")).stdin(Stdio::null());
    let output =
        command.output().map_err(|error| format!("cannot run {}: {error}", program.display()))?;
    if !output.status.success() {
        return Err(format!(
            "{} failed: {}",
            program.display(),
            String::from_utf8_lossy(&output.stderr)
        )
        .into());
    }
    Ok(String::from_utf8_lossy(&output.stdout).into())
}

fn pageclock(arguments: &str) -> Result<Value> {
    let arguments: Vec<_> = arguments.split_whitespace().chain(["--json"]).collect();
    Ok(serde_json::from_str(&output(path("../target/release/pageclock"), &arguments)?)?)
}

fn number(row: &Value, field: &str) -> Result<f64> {
    Ok(row[field].as_f64().ok_or(format!("{row} has no {field}"))?)
}

/// Our time is the whole command's, and theirs only the loop's.
fn replay() -> Result<Comparison> {
    const REQUESTS: usize = 3_000_000;
    const FRAMES: &str = "20000";
    let record = |(time, page): (u32, u64)| {
        [
            &time.to_le_bytes()[..],
            &(page + 1).to_le_bytes(),
            &1_u32.to_le_bytes(),
            &(-1_i64).to_le_bytes(),
        ]
        .concat()
    };
    let records: Vec<u8> =
        (0..).zip(requests::zipf(200_000, REQUESTS, 1)).flat_map(record).collect();
    fs::write(path("target/peers/trace.oracleGeneral"), records)?;

    let geometric_mean = |misses: &mut f64, run: &dyn Fn(&str) -> Result<(f64, f64)>| {
        let runs = POLICIES.into_iter().map(run).collect::<Result<Vec<_>>>()?;
        *misses = runs.iter().map(|run| run.1).sum::<f64>() / runs.len() as f64;
        Ok(runs
            .iter()
            .map(|run| REQUESTS as f64 / run.0 / 1e6)
            .product::<f64>()
            .powf(1.0 / runs.len() as f64))
    };
    let ours = |policy: &str| {
        let start = Instant::now();
        let row = pageclock(&format!(
            "replay trace.oracleGeneral --threads 1 --policy {policy} --frames {FRAMES}"
        ))?;
        Ok((start.elapsed().as_secs_f64(), number(&row, "misses")? / REQUESTS as f64))
    };
    let script = path("peers/libcachesim_replay.py").display().to_string();
    let theirs = |policy: &str| {
        let text = output(
            path("target/peers/python/bin/python"),
            &[&script, "trace.oracleGeneral", policy, FRAMES],
        )?;
        let (seconds, misses) =
            text.lines().last().and_then(|line| line.split_once(' ')).ok_or("no result")?;
        Ok((seconds.parse()?, misses.parse()?))
    };
    let (mut our_misses, mut their_misses) = (0.0, 0.0);
    let mut result = Comparison::interleave(
        "libCacheSim",
        ROUNDS,
        || geometric_mean(&mut our_misses, &ours),
        || geometric_mean(&mut their_misses, &theirs),
    )?;
    result.note = format!("misses: {:.1}% and {:.1}%", our_misses * 100.0, their_misses * 100.0);
    Ok(result)
}

/// One job, in both guests.
struct Guests<'a> {
    frames: usize,
    disk_pages: usize,
    /// Whether the disk takes 1 ms for each request, serves any number at once, and keeps nothing.
    is_slow: bool,
    our_flags: &'a str,
    /// As `peers/linux_init.c` knows it.
    their_job: &'a str,
    noted: &'a str,
}

const USUAL: Guests<'_> = Guests {
    frames: KERNEL_FRAMES,
    disk_pages: DISK_PAGES,
    is_slow: false,
    our_flags: "",
    their_job: "",
    noted: "major_faults",
};

fn write_trace(pages: impl Iterator<Item = usize>, writes: bool) -> Result<()> {
    let (mut text, mut words) = (String::new(), Vec::new());
    for page in pages {
        text += &format!("{} {page}\n", if writes { 'W' } else { 'R' });
        words.extend((page as u64 | u64::from(writes) << 63).to_le_bytes());
    }
    fs::write(path("target/peers/trace"), text)?;
    Ok(fs::write(path("target/peers/linux/root/trace"), words)?)
}

fn fault_random() -> Result<Comparison> {
    let mut rng = fastrand::Rng::with_seed(1);
    write_trace((0..DISK_PAGES).map(|_| rng.usize(..DISK_PAGES)), false)?;
    against_linux(Guests { our_flags: "--trace trace", their_job: "random", ..USUAL })
}

fn fault_sequential() -> Result<Comparison> {
    write_trace((0..4 * DISK_PAGES).map(|step| step % DISK_PAGES), false)?;
    let our_flags = &format!("--trace trace {STREAMING}");
    against_linux(Guests { our_flags, their_job: "sequential", ..USUAL })
}

/// `job` is one of the programs of `qemu/programs/src/workload/timed.rs`.
fn in_memory(job: &str) -> Result<Comparison> {
    let our_flags = &format!("--program time-{job}");
    against_linux(Guests {
        disk_pages: 1,
        our_flags,
        their_job: job,
        noted: "minor_faults",
        ..USUAL
    })
}

/// Every sixteenth page makes 1,000.
fn slow_sync() -> Result<Comparison> {
    let (our_flags, their_job) = ("--program time-syncs", "syncs");
    against_linux(Guests { disk_pages: 16_000, is_slow: true, our_flags, their_job, ..USUAL })
}

/// Reads each page of the disk in order, or changes each and then syncs.
fn slow_pass(writes: bool) -> Result<Comparison> {
    write_trace(0..DISK_PAGES, writes)?;
    let sync = if writes { format!("--sync-every {DISK_PAGES}") } else { String::new() };
    let our_flags = &format!("--trace trace {STREAMING} {sync}");
    against_linux(Guests { is_slow: true, our_flags, their_job: "sequential", ..USUAL })
}

fn slow_swap() -> Result<Comparison> {
    let our_flags = &format!("--program time-sweeps --swap {DISK_PAGES} {STREAMING}");
    against_linux(Guests { frames: 2048, is_slow: true, our_flags, their_job: "sweeps", ..USUAL })
}

/// Both guests time themselves with the time stamp counter, which under emulation is the host's.
fn against_linux(guests: Guests<'_>) -> Result<Comparison> {
    let Guests { frames, disk_pages, is_slow, our_flags, their_job, noted } = guests;
    let mut disk = vec![0; disk_pages * PAGE];
    fastrand::Rng::with_seed(2).fill(&mut disk);
    fs::write(path("target/peers/disk"), &disk)?;
    let (our_disk, their_disk) = match is_slow {
        true => (
            "--slow-null-disks",
            format!("driver=null-co,size={},latency-ns=1000000,read-zeroes=on", disk.len()),
        ),
        false => ("", "driver=file,filename=disk".into()),
    };
    output("sh", &["-c", "cd linux/root && find . | cpio --quiet -o -H newc >../initrd"])?;
    let ours = || {
        pageclock(&format!(
            "boot --accel tcg --policy eclock --frames {frames} --disk disk {our_disk} {our_flags}"
        ))
    };
    let theirs = || -> Result<Value> {
        let machine = format!(
            "-accel tcg,thread=multi -machine pc -m 512 -nodefaults -nic none -display none -serial stdio \
            -no-reboot -kernel linux/vmlinuz -initrd linux/initrd -blockdev {their_disk},node-name=data \
            -device virtio-blk-pci,drive=data,num-queues=1,ioeventfd=off,rerror=report,werror=report -append"
        );
        let line = format!(
            "console=ttyS0 quiet panic=-1 mitigations=off tsc=reliable -- {} {their_job}",
            frames * PAGE
        );
        let text = output(
            "qemu-system-x86_64",
            &machine.split_whitespace().chain([&line[..]]).collect::<Vec<_>>(),
        )?;
        let row =
            text.lines().find(|line| line.starts_with('{')).ok_or(format!("Linux said: {text}"))?;
        Ok(serde_json::from_str(row)?)
    };
    let frequency = cycles_per_second()?;
    let rate = |last: &mut Value, row: Value| {
        *last = row;
        Ok(number(last, "requests")? / (number(last, "cycles")? / frequency) / 1e6)
    };
    let (mut our_row, mut their_row) = (Value::Null, Value::Null);
    let mut result = Comparison::interleave(
        "Linux",
        if is_slow { SLOW_ROUNDS } else { ROUNDS },
        || rate(&mut our_row, ours()?),
        || rate(&mut their_row, theirs()?),
    )?;
    if ["requests", "checksum"].iter().any(|field| our_row[field] != their_row[field]) {
        return Err(format!("the guests did different work: {our_row} and {their_row}").into());
    }
    result.note =
        format!("{}: {} and {}", noted.replace('_', " "), our_row[noted], their_row[noted]);
    Ok(result)
}

#[cfg(target_arch = "x86_64")]
fn cycles_per_second() -> Result<f64> {
    // SAFETY: every x86_64 CPU has the instruction.
    let now = || (unsafe { std::arch::x86_64::_rdtsc() }, Instant::now());
    let start = now();
    std::thread::sleep(Duration::from_millis(100));
    Ok((now().0 - start.0) as f64 / start.1.elapsed().as_secs_f64())
}

#[cfg(not(target_arch = "x86_64"))]
fn cycles_per_second() -> Result<f64> {
    Err("this comparison needs an x86_64 host".into())
}
