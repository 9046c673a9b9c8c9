//! The formats, and how one is told from another.

mod blkparse;
mod blocks;
mod fields;
mod lackey;
mod oracle;
mod plain;
mod table;

use std::io::Read;

use self::fields::{Devices, Geometry, is_blank, quoted};
use self::table::{Start, Table};
use super::bytes::{HEAD, Peeked};
use super::lines::Lines;
use super::options::{ColumnOptions, Format};
use super::{Access, Options, Source};

/// The text formats without a header. On a tie, the earlier wins.
const HEADLESS: [Format; 6] =
    [Format::Plain, Format::Arc, Format::Spc, Format::Msr, Format::Blkparse, Format::Lackey];
/// The lines that each of them is tried on.
const TRIAL_LINES: usize = 200;

/// Turns lines into accesses.
trait Parser {
    /// Whether the line holds no record.
    fn skips(&self, line: &[u8]) -> bool {
        is_blank(line)
    }

    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String>;

    /// Checks that the trace may end here.
    fn finish(&self) -> Result<(), String> {
        Ok(())
    }

    /// The format, and whatever was assumed about it.
    fn describe(&self) -> String;

    fn devices(&self) -> Option<&Devices> {
        None
    }
}

/// Starts to read a trace, and says in what format.
pub fn open(raw: Box<dyn Read>, options: &Options) -> Result<(Box<dyn Source>, String), String> {
    let bytes = Peeked::new(raw, Vec::new())?.decompress()?;
    let is_binary = match options.format {
        Some(format) => format == Format::OracleGeneral,
        None => oracle::is_plausible(&bytes.head),
    };
    let bytes = if is_binary { bytes } else { bytes.decode()? };
    let layers = match bytes.layers[..] {
        [] => String::new(),
        _ => format!(" ({})", bytes.layers.join(", ")),
    };
    if is_binary {
        // The last byte of a next use is 0, 0x7f or 0xff, and never text.
        if bytes.head.get(23).is_some_and(|byte| matches!(byte, b'\t'..=b'~')) {
            return Err("record 1: this is not oracleGeneral; leave --format out".into());
        }
        check_options(Format::OracleGeneral, options)?;
        let source = oracle::Oracle::new(bytes.into_reader());
        return Ok((Box::new(source), format!("oracleGeneral{layers}")));
    }
    let text = Text::open(bytes, options)?;
    let format = text.parser.describe() + &layers;
    Ok((Box::new(text), format))
}

/// Refuses the options that a format without a header would pass over.
fn check_options(format: Format, options: &Options) -> Result<(), String> {
    if options.columns != ColumnOptions::default() {
        return Err("column options need --format csv".into());
    }
    if (options.hex || options.addresses) && !matches!(format, Format::Plain | Format::Lackey) {
        return Err("this format has its own notation; leave --hex and --addresses out".into());
    }
    if options.skip_lines > 0 && format == Format::OracleGeneral {
        return Err("oracleGeneral has no lines; leave --skip-lines out".into());
    }
    Ok(())
}

struct Text {
    lines: Lines<Box<dyn Read>>,
    parser: Box<dyn Parser>,
    /// The number of the first line, if that could be a title and is parsed all the same.
    title: Option<u64>,
}

impl Text {
    fn open(bytes: Peeked, options: &Options) -> Result<Self, String> {
        let sample = sample(&bytes.head);
        let skipped = usize::try_from(options.skip_lines).unwrap_or(usize::MAX);
        let sample: Vec<&[u8]> = sample.iter().skip(skipped).map(Vec::as_slice).collect();
        let (parser, heading_lines) = detect(&sample, options).map_err(|(line, cause)| {
            format!("line {}: {cause}", skipped.saturating_add(line + 1))
        })?;
        let first = sample.iter().position(|line| !is_blank(line));
        let title = first.filter(|&line| is_title(sample[line]) && sample.len() > line + 1);
        let title = title.map(|line| (skipped + line + 1) as u64);
        let mut lines = Lines::new(bytes.into_reader());
        for _ in 0..skipped.saturating_add(heading_lines) {
            match lines.next() {
                Ok(Some(_)) => {}
                Ok(None) => break,
                Err(cause) => return Err(format!("line {}: {cause}", lines.number())),
            }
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

    fn devices(&self) -> Option<String> {
        self.parser.devices()?.summary()
    }
}

/// The whole lines at the start of a trace.
fn sample(head: &[u8]) -> Vec<Vec<u8>> {
    let mut lines = Lines::new(head);
    let mut sample: Vec<_> = std::iter::from_fn(|| Some(lines.next().ok()??.to_vec())).collect();
    if head.len() == HEAD {
        sample.pop();
    }
    sample
}

/// A parser, and the lines that come before its first. An error has a position in the sample.
fn detect(
    sample: &[&[u8]],
    options: &Options,
) -> Result<(Box<dyn Parser>, usize), (usize, String)> {
    let table = |start: Start| -> Result<(Box<dyn Parser>, usize), _> {
        let table = Table::new(&start, sample, options).map_err(|cause| (start.line, cause))?;
        Ok((Box::new(table), start.line + usize::from(start.headings.is_header)))
    };
    let Some(first) = sample.iter().position(|line| !is_blank(line)) else {
        return Ok((headless(options.format.unwrap_or(Format::Plain), sample, options), 0));
    };
    let without_header = |format| {
        check_options(format, options).map_err(|cause| (first, cause))?;
        Ok((headless(format, sample, options), titles(format, sample)))
    };
    let columns = &options.columns;
    let is_table = match options.format {
        None => *columns != ColumnOptions::default(),
        Some(Format::Csv) => true,
        Some(format) => return without_header(format),
    };
    if let Some(start) = Start::header(sample, columns, false) {
        return table(start);
    }
    if !is_table && let Some(format) = best_headless(sample, options) {
        return without_header(format);
    }
    if sample[first].iter().any(|&byte| byte < b'\t') {
        return Err((first, "this is neither text nor oracleGeneral records".into()));
    }
    match Start::header(sample, columns, true).or_else(|| Start::widest(sample, columns)) {
        Some(start) if is_table || start.headings.cells.len() > 1 && start.separator != b' ' => {
            table(start)
        }
        // Its message says what is wrong with the line.
        _ if fields::words(sample[first]).count() <= 2 => {
            Ok((headless(Format::Plain, sample, options), 0))
        }
        _ => Err((
            first,
            format!(
                "{} is in no known format; give one request a line, or see --format",
                quoted(sample[first])
            ),
        )),
    }
}

/// The lines of titles above the records, in the formats where no record could be taken for one.
fn titles(format: Format, sample: &[&[u8]]) -> usize {
    match format {
        Format::Spc | Format::Msr | Format::Blkparse => {
            sample.iter().position(|line| !is_blank(line) && !is_title(line)).unwrap_or(0)
        }
        _ => 0,
    }
}

fn is_title(line: &[u8]) -> bool {
    let cells = line.split(|byte| b",;\t|".contains(byte)).filter(|cell| !cell.is_empty());
    line.first().is_some_and(u8::is_ascii_alphabetic) && cells.count() == 1
}

/// The format that reads the most lines, so that a bad line is blamed on itself.
fn best_headless(sample: &[&[u8]], options: &Options) -> Option<Format> {
    let mut accesses = Vec::new();
    let scored = HEADLESS.map(|format| {
        let mut parser = headless(format, sample, options);
        let lines = sample.iter().filter(|line| !is_blank(line)).take(TRIAL_LINES);
        let understood = lines.filter(|line| {
            accesses.clear();
            parser.parse(line, &mut accesses).is_ok()
        });
        (understood.count(), format)
    });
    let (count, format) = scored.into_iter().rev().max_by_key(|&(count, _)| count)?;
    (count > 0).then_some(format)
}

fn headless(format: Format, sample: &[&[u8]], options: &Options) -> Box<dyn Parser> {
    let geometry = Geometry::new(options);
    match format {
        Format::Arc => Box::new(blocks::Arc(geometry)),
        Format::Spc => Box::new(blocks::Spc(geometry, Devices::default())),
        Format::Msr => Box::new(blocks::Msr(geometry, Devices::default())),
        Format::Blkparse => Box::new(blkparse::Blkparse::new(geometry, sample)),
        Format::Lackey => Box::new(lackey::Lackey(geometry)),
        _ => Box::new(plain::Plain::new(options, sample)),
    }
}
