//! blkparse's default output: `8,0  3  1  0.000000000  697  Q  W 223490 + 8 [kjournald]`.

use super::block_events::{Dialect, Event};
use super::fields::{first, parse_number, quoted, starts_with_words, words};
use crate::options::Format;

pub const DIALECT: Dialect = Dialect {
    format: Format::Blkparse,
    // Queued, sent to the driver, completed.
    steps: &["Q", "D", "C"],
    filter: "`blkparse -a queue`",
    event,
};

/// How the lines around the events begin.
const NOT_EVENTS: [&str; 14] = [
    "CPU",
    "Total",
    "Read",
    "PC",
    "IO unplugs",
    "Throughput",
    "Events",
    "Skips",
    "Input file",
    "Allocation wait",
    "Dispatch wait",
    "Completion wait",
    "Bad magic",
    "===",
];

fn event(line: &[u8]) -> Result<Option<Event<'_>>, String> {
    let ([major, minor, _, _, _, _, step, flags, sector, plus, sectors, tail], count) =
        first(words(line));
    let is_device = [major, minor].iter().all(|number| parse_number(number, 10).is_some());
    if !is_device && is_summary(line) {
        return Ok(None);
    }
    if !is_device || count < 8 {
        return Err(format!("{} is not an event in blkparse's default format", quoted(line)));
    }
    // SCSI commands and bare flushes have no sectors. Only a cut line lacks its `]`.
    let extent = (plus == b"+" && !tail.is_empty()).then_some([sector, sectors]);
    let is_cut = extent.is_none() && !line.ends_with(b"]");
    Ok(Some(Event { step, device: [major, minor], flags, extent, is_cut }))
}

fn is_summary(line: &[u8]) -> bool {
    // With `-s`, each program's figures stand under `NAME (PID)`, or `NAME (PID, ...)`.
    let pid = line.rsplit(|&byte| byte == b'(').next().unwrap_or_default();
    let is_program = line.contains(&b'(') && pid.ends_with(b")") && pid[0].is_ascii_digit();
    is_program || NOT_EVENTS.iter().any(|start| starts_with_words(line, start))
}
