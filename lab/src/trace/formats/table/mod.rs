//! CSV and its relatives, with named or numbered columns.

mod cells;
mod columns;
mod header;

use std::hash::{DefaultHasher, Hasher};
use std::mem;
use std::ops::Range;

use pageclock::{ObjectId, PageId};

pub use header::Start;

use self::columns::{Columns, Role};
use super::fields::{self, Devices, Extent, Geometry, number, parse_number, quoted};
use super::{Access, Options, Parser};
use crate::trace::lines::MAX_LINE;

/// Keys that are not plain numbers are hashed, and kept apart from those that are by this bit.
const HASHED: u64 = 1 << 63;

/// Operations beside `r` and `w`, with SCSI's opcodes for them.
const READS: &str = "rd get gets load l select 08 28 88 a8";
const WRITES: &str = "wr set put add replace cas append prepend store s insert update 0a 2a 8a aa";

pub struct Table {
    columns: Columns,
    separator: u8,
    /// The cells that a row must have.
    width: usize,
    header: Option<Vec<u8>>,
    radix: u32,
    write_ops: Vec<String>,
    geometry: Geometry,
    devices: Devices,
    description: String,
    cells: Vec<Range<usize>>,
    /// The start of a row whose quotes span lines.
    unfinished: Vec<u8>,
}

impl Table {
    pub fn new(start: &Start, sample: &[&[u8]], options: &Options) -> Result<Self, String> {
        let Start { line, separator, ref headings } = *start;
        let columns = headings.columns()?;
        if options.addresses && columns.address.0 != Role::Offset {
            return Err("--addresses is for plain traces; in a table, use --offset-column".into());
        }
        if start.may_be_a_key(sample) {
            return Err(format!(
                "{} could be a heading or a key; name the column by its heading, or add --no-header",
                headings.name(columns.address.1)
            ));
        }
        let geometry = Geometry::new(options);
        if let (Role::Block, Some((Role::Size, column))) = (columns.address.0, columns.length)
            && options.columns.size_column.is_none()
        {
            let size = |row: &&[u8]| parse_number(cells::contents(row, separator).get(column)?, 10);
            let largest = sample[line..].iter().filter_map(size).max();
            if largest.is_some_and(|largest| (1..geometry.block_size).contains(&largest)) {
                return Err(format!(
                    "every {} is less than a block's {} bytes; name it with --count-column if it \
                     counts blocks, or with --size-column if bytes",
                    headings.name(column),
                    geometry.block_size
                ));
            }
        }
        let mut description = String::from("csv");
        for (role, column) in columns.all() {
            description += &format!(", {} {}", role.word(), headings.name(column));
            match role {
                Role::Block => description += &format!(" of {} bytes", geometry.block_size),
                Role::Size => description += " in bytes",
                _ => {}
            }
        }
        if headings.is_header && headings.unused(&columns).next().is_some() {
            description += &format!("; ignoring {}", headings.listed(headings.unused(&columns)));
        }
        let are_files =
            columns.device.iter().any(|&(_, c)| headings.mentions(c, &["file", "path"]));
        Ok(Self {
            columns,
            separator,
            width: headings.cells.len(),
            header: headings.is_header.then(|| sample[line].to_vec()),
            radix: if options.hex { 16 } else { 10 },
            write_ops: options.columns.write_ops.clone(),
            geometry,
            devices: Devices::new(are_files),
            description,
            cells: Vec::new(),
            unfinished: Vec::new(),
        })
    }

    /// Reads the row whose cells were just found.
    fn parse_row(&mut self, row: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let cell = |column: usize| cells::content(&row[self.cells[column].clone()]);
        let (count, width) = (self.cells.len(), self.width);
        if count < width || (width..count).any(|column| !cell(column).is_empty()) {
            return Err(format!("the table has {width} columns, but {} has {count}", quoted(row)));
        }
        let Columns { address: (role, column), length, operation, ref device } = self.columns;
        let is_write = operation.map_or(Ok(false), |(_, column)| self.writes(cell(column)))?;
        let object = match device[..] {
            [] => ObjectId(0),
            _ => self.devices.object(device.iter().map(|&(_, column)| cell(column)))?,
        };
        if role == Role::Key {
            batch.push(Access { page: page_of_key(object, cell(column))?, is_write });
            return Ok(());
        }
        let address = number(cell(column), self.radix, role.word())?;
        if role == Role::Page {
            batch.push(Access { page: PageId::new(object, address), is_write });
            return Ok(());
        }
        let offset = if role == Role::Block { self.geometry.bytes_in(address)? } else { address };
        let len = match length {
            Some((Role::Count, column)) => {
                self.geometry.bytes_in(number(cell(column), 10, "count")?)?
            }
            Some((_, column)) => number(cell(column), 10, "size")?,
            None => 1,
        };
        self.geometry.cover(Extent { object, offset, len, is_write }, batch)
    }

    fn writes(&self, operation: &[u8]) -> Result<bool, String> {
        let is = |word: &str| word.as_bytes().eq_ignore_ascii_case(operation);
        if !self.write_ops.is_empty() {
            return Ok(self.write_ops.iter().any(|word| is(word)));
        }
        let code = operation.strip_prefix(b"0x").unwrap_or(operation);
        let is_among =
            |words: &str| words.split(' ').any(|word| word.as_bytes().eq_ignore_ascii_case(code));
        match code {
            // The commonest opcodes, without a search.
            b"28" => Ok(false),
            b"2a" => Ok(true),
            _ => fields::read_or_write(operation).or_else(|cause| match is_among(WRITES) {
                is_write if is_write || is_among(READS) => Ok(is_write),
                _ => Err(format!(
                    "{cause}; list those that write with --write-ops, or use --op-column none"
                )),
            }),
        }
    }
}

impl Parser for Table {
    fn skips(&self, line: &[u8]) -> bool {
        // A key may start with `#`, or be the same word as its heading.
        let may_be_key = || {
            self.columns.address == (Role::Key, 0)
                && cells::contents(line, self.separator).len() == self.width
        };
        let is_header_again =
            self.header.as_deref() == Some(line) && (self.width > 1 || !may_be_key());
        fields::is_empty_row(line) && self.unfinished.is_empty()
            || is_header_again
            || fields::is_comment(line) && self.unfinished.is_empty() && !may_be_key()
    }

    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        if self.unfinished.is_empty() && cells::split(line, self.separator, &mut self.cells) {
            return self.parse_row(line, batch);
        }
        self.unfinished.extend_from_slice(line);
        self.unfinished.push(b'\n');
        if self.unfinished.len() > MAX_LINE {
            return self.finish();
        }
        let may_close = line.iter().filter(|&&byte| byte == b'"').count() % 2 == 1;
        if may_close && cells::split(&self.unfinished, self.separator, &mut self.cells) {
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

    fn devices(&self) -> Option<&Devices> {
        Some(&self.devices)
    }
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
    let mut hasher = DefaultHasher::new();
    hasher.write_u64(object.0);
    hasher.write(key);
    let index = hasher.finish();
    hasher.write_u8(0xff);
    Ok(PageId::new(ObjectId(hasher.finish() | HASHED), index))
}
