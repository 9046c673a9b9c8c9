//! The kernel, through `pageclock boot`. These tests need QEMU.

mod bad_input;
mod debugger;
mod failures;
mod load;
mod machines;
mod mappings;
mod paging;
mod servers;
mod shell;
mod signals;
mod swap;

use std::ffi::OsStr;
use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

const PAGE: usize = 4096;
const NO_PAGES: [usize; 0] = [];
const CORE_POLICIES: [&str; 6] =
    ["clock", "gclock", "eclock", "wsclock", "fifo-second-chance", "elru"];

/// A page, and whether it is written.
type Request = (usize, bool);

/// An image of random bytes, and a trace for it.
struct Bench {
    folder: TempDir,
    disk: PathBuf,
    fresh: Vec<u8>,
    requests: Vec<Request>,
}

impl Bench {
    fn new(pages: usize, requests: Vec<Request>) -> Self {
        let folder = TempDir::new().unwrap();
        let mut fresh = vec![0; pages * PAGE];
        fastrand::Rng::with_seed(1).fill(&mut fresh);
        let line =
            |&(page, writes): &Request| format!("{} {page}\n", if writes { "W" } else { "R" });
        fs::write(folder.path().join("trace"), requests.iter().map(line).collect::<String>())
            .unwrap();
        // Each of these characters means something to some option of QEMU.
        let disk = folder.path().join("nbd:my disk,readonly=on \"1\".img");
        let bench = Self { folder, disk, fresh, requests };
        bench.reset();
        bench
    }

    fn random(pages: usize, len: usize, write_share: f64) -> Self {
        let mut rng = fastrand::Rng::with_seed(2);
        Self::new(pages, (0..len).map(|_| (rng.usize(..pages), rng.f64() < write_share)).collect())
    }

    fn reset(&self) {
        fs::write(&self.disk, &self.fresh).unwrap();
    }

    fn image(&self) -> Vec<u8> {
        fs::read(&self.disk).unwrap()
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = boot(arguments);
        command.current_dir(&self.folder).args(["--trace", "trace", "--disk"]).arg(&self.disk);
        command
    }

    /// The image and one process's checksum, after the trace has been run `times` times in turn.
    fn expect(&self, times: usize) -> (Vec<u8>, u64) {
        let (mut image, mut checksum) = (self.fresh.clone(), 0_u64);
        for &(page, writes) in self.requests.iter().cycle().take(times * self.requests.len()) {
            if writes {
                add(&mut image, page * PAGE, 1);
            } else {
                checksum = checksum.wrapping_add(word(&image, page * PAGE));
            }
        }
        (image, checksum)
    }

    /// The image at each flush in a log of `--log-writes`.
    fn images_at_flushes(&self, log: &str) -> Vec<Vec<u8>> {
        const SECTOR: usize = 512;
        const FLUSH: u64 = 1;
        // After the superblock, each entry is a sector of (sector, count, flags), then its data.
        let log = fs::read(self.folder.path().join(log)).unwrap();
        let (mut image, mut at_flushes, mut offset) = (self.fresh.clone(), Vec::new(), SECTOR);
        for _ in 0..word(&log, 16) {
            let (start, len) =
                (word(&log, offset) as usize * SECTOR, word(&log, offset + 8) as usize * SECTOR);
            image[start..start + len].copy_from_slice(&log[offset + SECTOR..][..len]);
            if word(&log, offset + 16) & FLUSH != 0 {
                at_flushes.push(image.clone());
            }
            offset += SECTOR + len;
        }
        at_flushes
    }

    fn wrong_pages(&self, expected: &[u8]) -> Vec<usize> {
        let image = self.image();
        assert_eq!(image.len(), expected.len());
        let pages = image.chunks(PAGE).zip(expected.chunks(PAGE)).enumerate();
        pages.filter(|(_, (found, expected))| found != expected).map(|(page, _)| page).collect()
    }
}

fn word(bytes: &[u8], offset: usize) -> u64 {
    u64::from_le_bytes(bytes[offset..offset + 8].try_into().unwrap())
}

fn add(bytes: &mut [u8], offset: usize, amount: u64) {
    let sum = word(bytes, offset).wrapping_add(amount);
    bytes[offset..offset + 8].copy_from_slice(&sum.to_le_bytes());
}

fn pageclock(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pageclock"));
    command.args(arguments);
    command
}

fn boot(arguments: &str) -> Command {
    pageclock(["boot"].into_iter().chain(arguments.split_whitespace()))
}

fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into()
}

fn parse_rows(output: &Output) -> Vec<Value> {
    String::from_utf8_lossy(&output.stdout)
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// The rows of a command that must succeed.
fn rows(mut command: Command) -> Vec<Value> {
    let output = command.arg("--json").output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", stderr(&output));
    parse_rows(&output)
}

fn row(command: Command) -> Value {
    rows(command).remove(0)
}

fn count(row: &Value, field: &str) -> u64 {
    row[field].as_u64().unwrap_or_else(|| panic!("{row} has no count {field}"))
}

/// The message of a command that must end with `status`.
fn refusal(mut command: Command, status: i32) -> String {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(status), "{command:?}: {}", stderr(&output));
    stderr(&output)
}
