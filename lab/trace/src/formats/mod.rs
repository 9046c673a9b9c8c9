//! The formats, and the reading of text a line at a time.

mod binary;
mod blkparse;
mod block_events;
mod detect;
mod fields;
mod filemap;
mod ftrace;
mod layouts;
mod names;
mod notation;
mod oracle;
mod plain;
mod preamble;
mod references;
mod sample;
mod strace;
mod table;

use std::io::Read;

use self::fields::{is_blank, parse_number};
use self::preamble::Preamble;
use super::bytes::Peeked;
use super::lines::Lines;
use super::options::Format;
use super::{Access, Options, Reader};

/// What stands behind a [`Reader`], whose methods these are. An error is the cause alone.
pub trait Source {
    fn fill(&mut self, batch: &mut Vec<Access>, len: usize) -> Result<(), String>;

    fn position(&self) -> String;

    fn remarks(&self) -> Vec<String>;

    fn classes(&self) -> &[String] {
        &[]
    }
}

/// Turns lines into accesses.
trait Parser {
    /// Whether the line holds no record.
    fn skips(&self, line: &[u8]) -> bool {
        is_blank(line)
    }

    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String>;

    /// Whether a line of any length can be parsed in pieces, which end at separators.
    fn takes_pieces(&self) -> bool {
        false
    }

    /// Whether a count above the records would pass for one of them.
    fn may_start_with_count(&self) -> bool {
        false
    }

    /// Whether the trace was recorded at a disk.
    fn lies_below_page_cache(&self) -> bool {
        false
    }

    /// Checks that the trace may end here.
    fn finish(&self) -> Result<(), String> {
        Ok(())
    }

    /// The format, and whatever was assumed about it.
    fn describe(&self) -> String;

    /// Other plausible readings, each with its flags.
    fn doubts(&self) -> Vec<String> {
        Vec::new()
    }

    /// See [`Reader::remarks`].
    fn remarks(&self) -> Vec<String> {
        Vec::new()
    }

    /// See [`Reader::classes`].
    fn classes(&self) -> &[String] {
        &[]
    }
}

pub const BELOW_PAGE_CACHE: &str = "a block trace lies below the page cache, and lacks the requests \
    that hit there; to choose a page cache's policy, record with strace or mm_filemap events";

pub fn open(raw: Box<dyn Read>, options: &Options) -> Result<Reader, String> {
    let bytes = Peeked::new(raw, Vec::new())?.decompress()?;
    binary::check_signature(&bytes)?;
    let is_oracle = match options.format {
        Some(format) => format == Format::OracleGeneral,
        None => oracle::fits(&bytes.head),
    };
    let bytes = if is_oracle { bytes } else { bytes.decode()? };
    let layers = match bytes.layers[..] {
        [] => String::new(),
        _ => format!(" ({})", bytes.layers.join(", ")),
    };
    if is_oracle {
        // The last byte of a next use is 0, 0x7f or 0xff, and never text.
        if bytes.head.get(23).is_some_and(|byte| matches!(byte, b'\t'..=b'~')) {
            return Err("record 1: this is not oracleGeneral; leave --format out".into());
        }
        detect::check_options(Format::OracleGeneral, options)?;
        let source = Box::new(oracle::Oracle::new(bytes));
        let description = format!("oracleGeneral{layers}");
        return Ok(Reader { warnings: source.warnings(), source, description });
    }
    binary::check_text(&bytes)?;
    let text = Text::open(bytes, options)?;
    let (description, mut warnings) = (text.parser.describe() + &layers, text.parser.doubts());
    warnings.extend(text.parser.lies_below_page_cache().then(|| BELOW_PAGE_CACHE.into()));
    Ok(Reader { source: Box::new(text), description, warnings })
}

struct Text {
    lines: Lines<Box<dyn Read>>,
    parser: Box<dyn Parser>,
    /// The number of the first line, if that could be a title or a count, and is parsed all the same.
    title: Option<u64>,
    preamble: Preamble,
    /// Whether the next line could still belong to the preamble.
    is_at_top: bool,
    requests: u64,
    has_ended: bool,
}

impl Text {
    fn open(bytes: Peeked, options: &Options) -> Result<Self, String> {
        let sample = sample::lines(&bytes.head);
        let skipped = usize::try_from(options.skip_lines.unwrap_or(0)).unwrap_or(usize::MAX);
        let sample: Vec<&[u8]> = sample.iter().skip(skipped).map(Vec::as_slice).collect();
        let (parser, heading_lines) =
            detect::parser(&sample, options).map_err(|(line, cause)| {
                format!("line {}: {cause}", skipped.saturating_add(line + 1))
            })?;
        let first = sample.iter().position(|line| !is_blank(line));
        let is_no_record = |line| sample::is_title(line) || parse_number(line, 10).is_some();
        let title = first.filter(|&line| is_no_record(sample[line]) && sample.len() > line + 1);
        let title = title.map(|line| (skipped + line + 1) as u64);
        let mut lines = Lines::new(bytes.into_reader());
        for _ in 0..skipped.saturating_add(heading_lines) {
            match lines.next() {
                Ok(Some(_)) => {}
                Ok(None) => break,
                Err(cause) => return Err(format!("line {}: {cause}", lines.number())),
            }
        }
        if parser.takes_pieces() {
            lines.break_long_lines();
        }
        let is_at_top = parser.may_start_with_count() && options.skip_lines.is_none();
        Ok(Self {
            lines,
            parser,
            title,
            preamble: Preamble::default(),
            is_at_top,
            requests: 0,
            has_ended: false,
        })
    }

    /// Reads one of the first lines, and shows it to the preamble. Returns `false` at the end.
    #[cold]
    fn read_at_top(&mut self, batch: &mut Vec<Access>) -> Result<bool, String> {
        let Some(line) = self.lines.next()?.map(Vec::from) else { return Ok(false) };
        if !self.parser.skips(&line) {
            let before = batch.len();
            self.parser.parse(&line, batch).map_err(|cause| self.advise(cause))?;
            self.requests += (batch.len() - before) as u64;
            self.is_at_top = self.preamble.note(self.lines.number(), &line, self.requests);
        }
        Ok(true)
    }

    #[cold]
    fn advise(&self, cause: String) -> String {
        match self.title.filter(|&line| line == self.lines.number()) {
            Some(line) => format!("{cause}; if it is a title or a count, add --skip-lines {line}"),
            None => cause,
        }
    }
}

impl Source for Text {
    fn fill(&mut self, batch: &mut Vec<Access>, len: usize) -> Result<(), String> {
        while self.is_at_top && batch.len() < len && self.read_at_top(batch)? {}
        let before = batch.len();
        while batch.len() < len && !self.has_ended {
            match self.lines.next()? {
                Some(line) if self.parser.skips(line) => {}
                Some(line) => self.parser.parse(line, batch).map_err(|cause| self.advise(cause))?,
                None => self.has_ended = true,
            }
        }
        self.requests += (batch.len() - before) as u64;
        if self.has_ended { self.parser.finish() } else { Ok(()) }
    }

    fn position(&self) -> String {
        format!("line {}", self.lines.number())
    }

    fn remarks(&self) -> Vec<String> {
        let count = self.preamble.warning(self.requests).filter(|_| self.has_ended);
        self.parser.remarks().into_iter().chain(count).collect()
    }

    fn classes(&self) -> &[String] {
        self.parser.classes()
    }
}
