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
    Benchmark { name: "fault-random", target: Some(2.0), run: || fault("random") },
    Benchmark { name: "fault-sequential", target: Some(1.5), run: || fault("sequential") },
    Benchmark { name: "fault-copy-on-write", target: Some(1.0), run: || timed("copies") },
    Benchmark { name: "fault-map-unmap", target: Some(1.0), run: || timed("maps") },
];

const ROUNDS: usize = 5;
const POLICIES: [&str; 5] = ["lru", "clock", "arc", "lirs", "s3-fifo"];
const PAGE: usize = 4096;
const KERNEL_FRAMES: usize = 8192;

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

fn write_disk(pages: usize) -> Result<()> {
    let mut disk = vec![0; pages * PAGE];
    fastrand::Rng::with_seed(2).fill(&mut disk);
    Ok(fs::write(path("target/peers/disk"), disk)?)
}

fn fault(pattern: &str) -> Result<Comparison> {
    /// Linux's limit also covers the page tables, and the index of its cache.
    const LINUX_EXTRA: usize = 1 << 20;
    let (pages, mut rng) = (4 * KERNEL_FRAMES as u64, fastrand::Rng::with_seed(1));
    let (trace, flags): (Vec<u64>, _) = match pattern {
        "random" => ((0..pages).map(|_| rng.u64(..pages)).collect(), ""),
        // Linux does both.
        _ => ((0..4 * pages).map(|step| step % pages).collect(), "--read-ahead --fault-around"),
    };
    write_disk(pages as usize)?;
    fs::write(
        path("target/peers/trace"),
        trace.iter().map(|page| format!("{page}\n")).collect::<String>(),
    )?;
    fs::write(
        path("target/peers/linux/root/trace"),
        trace.iter().flat_map(|page| page.to_le_bytes()).collect::<Vec<_>>(),
    )?;
    let limit = KERNEL_FRAMES * PAGE + LINUX_EXTRA;
    against_linux(&format!("--trace trace {flags}"), &format!("{limit} {pattern}"), "major_faults")
}

/// The programs of `qemu/programs/src/workload/timed.rs`.
fn timed(program: &str) -> Result<Comparison> {
    write_disk(1)?;
    let bytes = KERNEL_FRAMES / 4 * PAGE;
    let ours = format!("--program time-{program}");
    against_linux(&ours, &format!("{bytes} {program}"), "minor_faults")
}

/// Both guests time themselves with the time stamp counter, which under emulation is the host's.
fn against_linux(our_arguments: &str, their_arguments: &str, noted: &str) -> Result<Comparison> {
    output("sh", &["-c", "cd linux/root && find . | cpio --quiet -o -H newc >../initrd"])?;
    let ours = || {
        pageclock(&format!(
            "boot --accel tcg --policy eclock --frames {KERNEL_FRAMES} --disk disk {our_arguments}"
        ))
    };
    let theirs = || -> Result<Value> {
        let machine = "-accel tcg,thread=multi -machine pc -m 512 -nodefaults -nic none -display none -serial stdio \
            -no-reboot -kernel linux/vmlinuz -initrd linux/initrd -blockdev driver=file,filename=disk,node-name=data \
            -device virtio-blk-pci,drive=data,num-queues=1,ioeventfd=off,rerror=report,werror=report -append";
        let line = format!(
            "console=ttyS0 quiet panic=-1 mitigations=off tsc=reliable -- {their_arguments}"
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
        ROUNDS,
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
