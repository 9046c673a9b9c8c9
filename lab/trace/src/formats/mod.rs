//! The formats, and the reading of text a line at a time.

mod binary;
mod blkparse;
mod block_events;
mod detect;
mod fields;
mod ftrace;
mod layouts;
mod names;
mod notation;
mod oracle;
mod plain;
mod references;
mod sample;
mod strace;
mod table;

use std::io::Read;

use self::fields::is_blank;
use super::bytes::Peeked;
use super::lines::Lines;
use super::options::Format;
use super::{Access, Options, Reader};

/// What stands behind a [`Reader`], whose methods these are. An error is the cause alone.
pub trait Source {
    fn fill(&mut self, batch: &mut Vec<Access>, len: usize) -> Result<(), String>;

    fn position(&self) -> String;

    fn remarks(&self) -> Vec<String> {
        Vec::new()
    }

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

pub fn open(raw: Box<dyn Read>, options: &Options) -> Result<Reader, String> {
    let bytes = Peeked::new(raw, Vec::new())?.decompress()?;
    binary::check_signature(&bytes.head)?;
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
        let source = Box::new(oracle::Oracle::new(bytes.into_reader()));
        let description = format!("oracleGeneral{layers}");
        return Ok(Reader { source, description, warnings: Vec::new() });
    }
    binary::check_text(&bytes.head)?;
    let text = Text::open(bytes, options)?;
    let (description, warnings) = (text.parser.describe() + &layers, text.parser.doubts());
    Ok(Reader { source: Box::new(text), description, warnings })
}

struct Text {
    lines: Lines<Box<dyn Read>>,
    parser: Box<dyn Parser>,
    /// The number of the first line, if that could be a title and is parsed all the same.
    title: Option<u64>,
}

impl Text {
    fn open(bytes: Peeked, options: &Options) -> Result<Self, String> {
        let sample = sample::lines(&bytes.head);
        let skipped = usize::try_from(options.skip_lines).unwrap_or(usize::MAX);
        let sample: Vec<&[u8]> = sample.iter().skip(skipped).map(Vec::as_slice).collect();
        let (parser, heading_lines) =
            detect::parser(&sample, options).map_err(|(line, cause)| {
                format!("line {}: {cause}", skipped.saturating_add(line + 1))
            })?;
        let first = sample.iter().position(|line| !is_blank(line));
        let title = first.filter(|&line| sample::is_title(sample[line]) && sample.len() > line + 1);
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
        Ok(Self { lines, parser, title })
    }

    #[cold]
    fn advise(&self, cause: String) -> String {
        match self.title.filter(|&line| line == self.lines.number()) {
            Some(line) => format!("{cause}; if it is a title, add --skip-lines {line}"),
            None => cause,
        }
    }
}

impl Source for Text {
    fn fill(&mut self, batch: &mut Vec<Access>, len: usize) -> Result<(), String> {
        while batch.len() < len {
            match self.lines.next()? {
                Some(line) if self.parser.skips(line) => {}
                Some(line) => self.parser.parse(line, batch).map_err(|cause| self.advise(cause))?,
                None => return self.parser.finish(),
            }
        }
        Ok(())
    }

    fn position(&self) -> String {
        format!("line {}", self.lines.number())
    }

    fn remarks(&self) -> Vec<String> {
        self.parser.remarks()
    }

    fn classes(&self) -> &[String] {
        self.parser.classes()
    }
}
