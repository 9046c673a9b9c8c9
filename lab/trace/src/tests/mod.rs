//! The readers, on bytes in memory.

mod damage;
mod doubts;
mod encodings;
mod filemap;
mod formats;
mod ignored;
mod kinds;
mod strace;
mod tables;

use std::io::Cursor;

use crate::formats::BELOW_PAGE_CACHE;
use crate::{Access, Options, Reader};

fn open(bytes: impl AsRef<[u8]>, flags: &str) -> Result<Reader, String> {
    let options = Options::from_flags(flags.split_whitespace()).unwrap();
    Reader::open(Cursor::new(bytes.as_ref().to_vec()), &options).map_err(|error| error.to_string())
}

fn accesses(reader: &mut Reader) -> Result<Vec<Access>, String> {
    let mut accesses = Vec::new();
    reader.fill(&mut accesses, 100_000).map_err(|error| error.to_string())?;
    Ok(accesses)
}

/// The accesses in short, such as `1 w2 1:3` (page 3 of device 1), or the error with its position.
fn try_read(bytes: impl AsRef<[u8]>, flags: &str) -> Result<String, String> {
    let accesses = accesses(&mut open(bytes, flags)?)?;
    let words = accesses.iter().take(100_000).map(|access| {
        let operation = if access.is_write { "w" } else { "" };
        match access.page.object.0 {
            0 => format!("{operation}{}", access.page.index),
            device => format!("{operation}{device}:{}", access.page.index),
        }
    });
    Ok(words.collect::<Vec<_>>().join(" "))
}

#[track_caller]
fn reads(bytes: impl AsRef<[u8]>, flags: &str, expected: &str) {
    assert_eq!(
        try_read(&bytes, flags).as_deref(),
        Ok(expected),
        "{}",
        bytes.as_ref().escape_ascii()
    );
}

/// Checks that the message starts with `position` and has `cause` in it.
#[track_caller]
fn refuses(bytes: impl AsRef<[u8]>, flags: &str, position: &str, cause: &str) {
    let message = try_read(bytes, flags).expect_err("it was read");
    assert!(message.starts_with(position) && message.contains(cause), "{message}");
}

/// What is said once the trace has been read through.
fn remarks(bytes: impl AsRef<[u8]>, flags: &str) -> String {
    let mut reader = open(bytes, flags).unwrap();
    while !accesses(&mut reader).unwrap().is_empty() {}
    reader.remarks().join("\n")
}

/// The refusal, or else every warning about how the trace is read.
fn doubts(bytes: impl AsRef<[u8]>, flags: &str) -> String {
    let mut warnings = match open(&bytes, flags) {
        Ok(reader) => reader.warnings,
        Err(refusal) => return refusal,
    };
    warnings.retain(|warning| warning != BELOW_PAGE_CACHE);
    let remarks = remarks(bytes, flags);
    warnings.extend(remarks.lines().filter(|line| line.starts_with("warning")).map(String::from));
    warnings.join("\n")
}

/// Ten lines, from a number that counts and one that repeats.
fn lines(line: impl Fn(u64, u64) -> String) -> String {
    (1..)
        .zip([5, 2, 2, 1, 4, 2, 1, 7, 2, 9])
        .map(|(count, page)| line(count, page) + "\n")
        .collect()
}

const PAGES: &str = "5 2 2 1 4 2 1 7 2 9";

/// Checks that a warning or a refusal names `flags`, and that they settle it.
#[track_caller]
fn offers(text: &str, flags: &str, accesses: &str) {
    let message = doubts(text, "");
    assert!(message.contains(flags), "{message}");
    reads(text, flags, accesses);
    assert_eq!(doubts(text, flags), "");
}

const SPC: &str = "0,7,1024,r,0.000774\n1,7,512,W,0.1,Alpha/NT\n0,16,0,w,0.2\n0,16,4096,w,0.3\n";
const MSR: &str = "128166372003061629,hm,0,Read,4095,2,41\n128166372003061630,hm,1,Write,0,4096,9\n\
    128166372003061631,web,0,Read,0,512,9\n";
const LACKEY: &str = "==7== Lackey, an example Valgrind tool\n==7== \nI  00001ffe,3\n L 00003000,8\n \
    S 00004000,8\n M 00005008,4\n==7== Exit code: 0\n";
const BLKPARSE: &str = "\
  8,0    3        1     0.000000000   697  A   W 15 + 2 <- (8,1) 7
  8,0    3        2     0.000001829   697  Q  WS 15 + 2 [kjournald]
  8,0    3        3     0.000002197   697  G  WS 15 + 2 [kjournald]
  8,0    3        4     0.000002300   697  P   N [kjournald]
  8,0    3        0     0.000002400     0  m   N cfq697 insert_request
  8,0    3        5     0.000005533   697  D  WS 15 + 2 [kjournald]
  8,0    3        6     0.000009000     0  C  WS 15 + 2 [0]
  8,16   1        1     0.000010000    12  Q  RA 8 + 8 [Web Content]
  8,0    1        2     0.000011000    12  Q FWS [jbd2/sda1-8]
  8,0    1        3     0.000012000    12  Q   D 0 + 4194304 [fstrim]
CPU1 (8,0):
 Reads Queued:           1,        4KiB\t Writes Queued:           0,        0KiB
 Read depth:             0        \t Write depth:             1
 IO unplugs:             1        \t Timer unplugs:           0

Throughput (R/W): 0KiB/s / 0KiB/s
Events (8,0): 10 entries
Skips: 0 forward (0 -   0.0%)
Input file sda.blktrace.1 added
";

fn oracle(ids: impl IntoIterator<Item = u64>) -> Vec<u8> {
    let record = |id: u64| [&[0; 4][..], &id.to_le_bytes(), &[1, 0, 0, 0], &[0xff; 8]].concat();
    ids.into_iter().flat_map(record).collect()
}
