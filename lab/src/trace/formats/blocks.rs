//! Published block traces, which have fixed columns and no header.

use pageclock::ObjectId;

use super::fields::{Devices, Extent, Geometry, first, number, quoted, read_or_write, words};
use super::{Access, Parser};
use crate::trace::lines::trim;

/// The .lis files of the ARC paper: first block, blocks, and two unused numbers.
pub struct Arc(pub Geometry);

impl Parser for Arc {
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let fields = line.split(u8::is_ascii_whitespace).filter(|field| !field.is_empty());
        let ([block, blocks, unused, serial], 4) = first(fields) else {
            return Err(format!("{} is not the 4 numbers of an ARC line", quoted(line)));
        };
        let offset = self.0.bytes_in(number(block, 10, "block")?)?;
        let len = self.0.bytes_in(number(blocks, 10, "block count")?)?;
        number(unused, 10, "third field").and(number(serial, 10, "request number"))?;
        self.0.cover(Extent { object: ObjectId(0), offset, len, is_write: false }, batch)
    }

    fn describe(&self) -> String {
        format!("arc, in blocks of {} bytes", self.0.block_size)
    }
}

/// The Storage Performance Council's format: unit, block, bytes, operation, time, and extras.
pub struct Spc(pub Geometry, pub Devices);

impl Parser for Spc {
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let ([unit, block, size, operation, time], 5..) = first(cells(line)) else {
            return Err(format!("{} is not SPC's `ASU,LBA,SIZE,OPCODE,TIME`", quoted(line)));
        };
        if words(time).next().is_none_or(|time| !time[0].is_ascii_digit()) || operation.len() > 1 {
            return Err(format!("{} does not end in SPC's `R` or `W` and a time", quoted(line)));
        }
        number(unit, 10, "unit")?;
        let extent = Extent {
            object: self.1.object([unit])?,
            offset: self.0.bytes_in(number(block, 10, "block")?)?,
            len: number(size, 10, "size")?,
            is_write: read_or_write(operation)?,
        };
        self.0.cover(extent, batch)
    }

    fn describe(&self) -> String {
        format!("spc, in blocks of {} bytes", self.0.block_size)
    }

    fn devices(&self) -> Option<&Devices> {
        Some(&self.1)
    }
}

/// MSR Cambridge: time, host, disk, operation, offset, bytes, response time.
pub struct Msr(pub Geometry, pub Devices);

impl Parser for Msr {
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let ([_, host, disk, operation, offset, size], 7) = first(cells(line)) else {
            return Err(format!(
                "{} is not MSR's `TIME,HOST,DISK,TYPE,OFFSET,SIZE,RESPONSE`",
                quoted(line)
            ));
        };
        number(disk, 10, "disk")?;
        let extent = Extent {
            object: self.1.object([host, disk])?,
            offset: number(offset, 10, "offset")?,
            len: number(size, 10, "size")?,
            is_write: read_or_write(operation)?,
        };
        self.0.cover(extent, batch)
    }

    fn describe(&self) -> String {
        "msr".into()
    }

    fn devices(&self) -> Option<&Devices> {
        Some(&self.1)
    }
}

/// A line's cells, also as a spreadsheet saves them: in quotes, or with another separator.
fn cells(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let separator = line.iter().copied().find(|byte| b",;\t|".contains(byte)).unwrap_or(b',');
    let end = line.iter().rposition(|&byte| byte != separator).map_or(0, |last| last + 1);
    line[..end].split(move |&byte| byte == separator).map(|cell| match trim(cell) {
        [b'"', inner @ .., b'"'] => trim(inner),
        bare => bare,
    })
}
