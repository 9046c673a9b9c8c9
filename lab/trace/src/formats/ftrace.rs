//! Linux's block tracepoints, as ftrace, `trace-cmd report` and `perf script` print them:
//! `dd-411 [000] 812.000000: block_rq_issue: 254,0 R 8192 () 70016 + 16 [dd]`.

use super::block_events::{Dialect, Event};
use super::fields::{first, parse_number, words};
use crate::options::Format;

pub const DIALECT: Dialect = Dialect {
    format: Format::Ftrace,
    // A request can be issued without being inserted, so `insert` comes late.
    steps: &[
        "block_bio_queue",
        "block_rq_issue",
        "block_io_start",
        "block_rq_insert",
        "block_rq_complete",
        "block_io_done",
        "block_bio_complete",
    ],
    filter: "`grep block_rq_issue`",
    event,
};

/// Other lines hold other events, or call stacks.
fn event(line: &[u8]) -> Result<Option<Event<'_>>, String> {
    let mut words = words(line);
    let name = |word| {
        let name = <[u8]>::strip_suffix(word, b":")?;
        Some(name.strip_prefix(b"block:").unwrap_or(name))
            .filter(|name| name.starts_with(b"block_"))
    };
    let Some(step) = words.find_map(name) else { return Ok(None) };
    let ([major, minor, flags], _) = first(words.by_ref().take(3));
    // The bytes, and a SCSI command in brackets, stand before the sector in some events only.
    let mut sector = &[][..];
    let has_plus = words.by_ref().any(|word| {
        sector = if word == b"+" { sector } else { word };
        word == b"+"
    });
    let ([sectors, tail], _) = first(words);
    let is_whole = has_plus && !tail.is_empty() && parse_number(major, 10).is_some();
    let extent = is_whole.then_some([sector, sectors]);
    Ok(Some(Event { step, device: [major, minor], flags, extent, is_cut: !is_whole }))
}
