//! The one reader of columns: for CSV and its relatives, and for every format that is a layout.

mod cells;
mod columns;
mod doubts;
mod header;
mod ignored;
mod operations;
mod readings;
mod setup;

use std::mem;
use std::ops::Range;

use pageclock::{ObjectId, PageId};

pub use cells::{ANY, SPACES, contents, separator_of};
pub use header::Start;
pub use operations::Codes;
pub use readings::{Reading, column_readings};

use self::columns::{Column, Columns, Role};
use self::operations::Operations;
use super::fields::{self, Extent, Geometry, MAX_PAGES_PER_RECORD};
use super::fields::{number, parse_number, parse_whole, quoted};
use super::names::{Classes, Devices, fingerprint};
use super::sample::Rows;
use super::{Access, Parser};
use crate::lines::MAX_LINE;

/// Keys that are not plain numbers are hashed, and kept apart from those that are by this bit.
const HASHED: u64 = 1 << 63;

pub struct Table {
    shape: Shape,
    columns: Columns,
    header: Option<Vec<u8>>,
    is_noise: fn(&[u8]) -> bool,
    radix: u32,
    size_radix: u32,
    is_of_a_disk: bool,
    operations: Operations,
    geometry: Geometry,
    /// A block was taken for a page, because every length at the start was 1.
    expects_single_blocks: bool,
    devices: Devices,
    classes: Classes,
    description: String,
    doubts: Vec<String>,
    /// The rows so far that moved no data.
    idle_rows: u64,
    cells: Vec<Range<usize>>,
    /// The start of a row whose quotes span lines.
    unfinished: Vec<u8>,
}

/// The cells that a row must have.
struct Shape {
    separator: u8,
    width: usize,
    /// The column that takes in any extra cells.
    elastic: Option<usize>,
    /// Whether any further cells are ignored.
    is_open: bool,
    /// Whether this is a tracing tool's table, where a blank name or disk leaves a row one short.
    has_blanks: bool,
    /// The format's name and its columns, for a message.
    name: Option<String>,
}

/// What one row asks for.
enum Record {
    Page(Access),
    Extent(Extent),
    Nothing,
}

impl Shape {
    /// Leaves one cell for each column.
    #[inline]
    fn fit(&self, row: &[u8], cells: &mut Vec<Range<usize>>) -> Result<(), String> {
        if cells.len() == self.width {
            return Ok(());
        }
        let is_empty = |cell: &mut Range<usize>| cells::content(&row[cell.clone()]).is_empty();
        while cells.len() > self.width && cells.pop_if(is_empty).is_some() {}
        match (cells.len().checked_sub(self.width), self.elastic) {
            (Some(0), _) => {}
            (Some(extra), Some(column)) => {
                cells[column].end = cells[column + extra].end;
                cells.drain(column + 1..=column + extra);
            }
            (Some(_), None) if self.is_open => {}
            (None, Some(column)) if self.has_blanks && cells.len() + 1 == self.width => {
                cells.insert(column, 0..0);
            }
            _ => {
                let (row, width, count) = (quoted(row), self.width, cells.len());
                return Err(match &self.name {
                    Some(name) => format!("{row} is not {name}"),
                    None => format!("the table has {width} columns, but {row} has {count}"),
                });
            }
        }
        Ok(())
    }
}

impl Table {
    /// The rows among `lines` that can be read, and how many lines cannot. It gives up once they
    /// are clearly the most.
    pub fn try_on<'s>(&mut self, lines: &'s [&'s [u8]]) -> (Rows<'s>, usize) {
        const PATIENCE: usize = 8;
        let (mut rows, mut failures) = (Rows { lines, ..Rows::default() }, 0);
        for line in lines {
            if self.skips(line) {
                continue;
            }
            if cells::split(line, self.shape.separator, &mut self.cells)
                && self.record(line).is_ok()
            {
                let cells = self.cells.iter().map(|cell| cells::content(&line[cell.clone()]));
                rows.rows.push(cells.collect());
            } else {
                failures += 1;
            }
            if failures > rows.len() + PATIENCE {
                break;
            }
        }
        self.devices.forget();
        (rows, failures)
    }

    /// Reads the row whose cells were just found, and says how often it is repeated.
    #[inline]
    fn record(&mut self, row: &[u8]) -> Result<(Record, u64), String> {
        self.shape.fit(row, &mut self.cells)?;
        let cell = |column: usize| cells::content(&row[self.cells[column].clone()]);
        let Columns { address: (role, column), length, operation, ref device, repeat, .. } =
            self.columns;
        let effect =
            operation.map_or(Ok(Some(false)), |(_, at)| self.operations.effect(cell(at)))?;
        // The kernel gives a flush the sector -1, and biosnoop may give it no disk.
        let is_flush = self.shape.has_blanks
            && (matches!(cell(column), b"-1" | b"18446744073709551615")
                || length.is_some_and(|(_, at)| cell(at) == b"0"));
        let (Some(is_write), false) = (effect, is_flush) else { return Ok((Record::Nothing, 1)) };
        let object = match device[..] {
            [] => ObjectId(0),
            _ => self.devices.object(device.iter().map(|&(_, column)| cell(column)))?,
        };
        let times = repeat.map_or(Ok(1), |(_, column)| number(cell(column), 10, "repeat count"))?;
        if role == Role::Key {
            let page = page_of_key(object, cell(column))?;
            return Ok((Record::Page(Access::to(page, is_write)), times));
        }
        let address = number(cell(column), self.radix, role.word())?;
        if role == Role::Page {
            let page = PageId::new(object, address);
            return Ok((Record::Page(Access::to(page, is_write)), times));
        }
        let offset = if role == Role::Block { self.geometry.bytes_in(address)? } else { address };
        let len = match length {
            Some((Role::Count, column)) => match number(cell(column), 10, "count")? {
                2.. if self.expects_single_blocks => {
                    return Err("every count so far was 1, so a block was taken for a page; give \
                                its size, as with --block-size 512"
                        .into());
                }
                blocks => self.geometry.bytes_in(blocks)?,
            },
            Some((_, column)) => number(cell(column), self.size_radix, "size")?,
            None => 1,
        };
        Ok((Record::Extent(Extent { object, offset, len, is_write }), times))
    }

    #[inline]
    fn parse_row(&mut self, row: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let (start, (record, times)) = (batch.len(), self.record(row)?);
        match record {
            Record::Page(access) => batch.push(access),
            Record::Extent(extent) => self.geometry.cover(extent, batch)?,
            Record::Nothing => self.idle_rows += 1,
        }
        if self.columns.priority.is_some() || self.columns.class.is_some() {
            self.label(row, &mut batch[start..])?;
        }
        if times == 1 { Ok(()) } else { repeat(batch, start, times) }
    }

    /// Gives a row's requests its priority and its class.
    fn label(&mut self, row: &[u8], accesses: &mut [Access]) -> Result<(), String> {
        if accesses.is_empty() {
            return Ok(());
        }
        let cell = |(_, column): Column| cells::content(&row[self.cells[column].clone()]);
        let priority = self.columns.priority.map(cell).map_or(Ok(0), |text| {
            parse_priority(text).ok_or_else(|| {
                let text = quoted(text);
                format!("the priority {text} is not from 0 to 255; use --priority-column none")
            })
        })?;
        accesses.iter_mut().for_each(|access| access.priority = priority);
        self.columns.class.map(cell).map_or(Ok(()), |name| self.classes.label(name, accesses))
    }
}

impl Parser for Table {
    #[inline]
    fn skips(&self, line: &[u8]) -> bool {
        // A key may start with `#`, or be the same word as its heading.
        let may_be_key = || {
            self.columns.address == (Role::Key, 0)
                && cells::contents(line, self.shape.separator).len() == self.shape.width
        };
        let is_header_again =
            self.header.as_deref() == Some(line) && (self.shape.width > 1 || !may_be_key());
        is_header_again
            || self.unfinished.is_empty()
                && (fields::is_empty_row(line)
                    || fields::is_comment(line) && !may_be_key()
                    || (self.is_noise)(line))
    }

    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let separator = self.shape.separator;
        if self.unfinished.is_empty() && cells::split(line, separator, &mut self.cells) {
            return self.parse_row(line, batch);
        }
        self.unfinished.extend_from_slice(line);
        self.unfinished.push(b'\n');
        if self.unfinished.len() > MAX_LINE {
            return self.finish();
        }
        let may_close = line.iter().filter(|&&byte| byte == b'"').count() % 2 == 1;
        if may_close && cells::split(&self.unfinished, separator, &mut self.cells) {
            let row = mem::take(&mut self.unfinished);
            return self.parse_row(&row, batch);
        }
        Ok(())
    }

    fn finish(&self) -> Result<(), String> {
        match self.unfinished.split(|&byte| byte == b'\n').next() {
            None | Some([]) => Ok(()),
            Some(start) => Err(format!("the quote that opens in {} never closes", quoted(start))),
        }
    }

    fn describe(&self) -> String {
        self.description.clone()
    }

    fn doubts(&self) -> Vec<String> {
        self.doubts.clone()
    }

    fn lies_below_page_cache(&self) -> bool {
        self.is_of_a_disk
    }

    fn remarks(&self) -> Vec<String> {
        let idle = fields::passed_over(self.idle_rows, "records that move no data");
        self.devices.summary().into_iter().chain(idle).collect()
    }

    fn classes(&self) -> &[String] {
        self.classes.names()
    }
}

/// An empty cell is the usual priority, 0.
fn parse_priority(text: &[u8]) -> Option<u8> {
    if text.is_empty() { Some(0) } else { parse_whole(text, 10)?.try_into().ok() }
}

/// Makes the requests from `start` on stand `times` times in all.
fn repeat(batch: &mut Vec<Access>, start: usize, times: u64) -> Result<(), String> {
    let once = batch.len() - start;
    let len = times.checked_mul(once as u64).filter(|&len| len <= MAX_PAGES_PER_RECORD);
    let len = len.ok_or_else(|| {
        format!(
            "{times} repeats are past the limit of {MAX_PAGES_PER_RECORD} pages; \
             --repeat-column none counts each row once"
        )
    })?;
    let end = start + len as usize;
    batch.truncate(end);
    while batch.len() < end {
        batch.extend_from_within(start..start + once);
    }
    Ok(())
}

/// Hashing to 127 bits tells keys apart without remembering them.
fn page_of_key(object: ObjectId, key: &[u8]) -> Result<PageId, String> {
    if let [b'1'..=b'9', ..] | b"0" = key
        && let Some(index) = parse_number(key, 10)
    {
        return Ok(PageId::new(object, index));
    }
    if key.is_empty() {
        return Err("the key is missing".into());
    }
    let [index, object] = fingerprint(object.0, key);
    Ok(PageId::new(ObjectId(object | HASHED), index))
}
