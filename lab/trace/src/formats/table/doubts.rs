//! Where a table's values suggest another reading than its headings do.

use super::columns::{ADDRESSES, Columns, Headings, Role};
use crate::Options;
use crate::formats::fields::{Geometry, SECTOR};
use crate::formats::sample::{ENOUGH_ROWS, Rows, most};

pub struct Doubt {
    /// It names the flags for each reading.
    pub text: String,
    /// Whether the other reading is the likelier one.
    pub is_grave: bool,
}

/// What the user chose is not doubted.
pub fn find(
    columns: &Columns,
    headings: &Headings,
    rows: &Rows,
    geometry: Geometry,
    options: &Options,
) -> Vec<Doubt> {
    let table = Evidence { columns, headings, rows, block_size: geometry.block_size };
    let mut doubts = Vec::new();
    if !headings.is_chosen(&[Role::Size, Role::Count]) {
        doubts.extend(table.lengths_in_blocks());
    }
    if !headings.is_chosen(ADDRESSES) && rows.len() >= ENOUGH_ROWS && !options.hex {
        doubts.extend(table.key_never_repeats().or_else(|| table.other_unit(options.page_size)));
    }
    doubts
}

struct Evidence<'t> {
    columns: &'t Columns,
    headings: &'t Headings<'t>,
    rows: &'t Rows<'t>,
    block_size: u64,
}

impl Evidence<'_> {
    fn lengths_in_blocks(&self) -> Option<Doubt> {
        let ((role, address), (Role::Size, size)) = (self.columns.address, self.columns.length?)
        else {
            return None;
        };
        let lengths = self.rows.numbers(size).filter(|&len| len > 0);
        let (name, block) = (self.headings.name(size), self.block_size);
        let (address_flag, size_flag) = (address + 1, size + 1);
        if role == Role::Block {
            // A disk moves whole blocks, so short lengths in bytes would be strange.
            let short = lengths.clone().filter(|&len| len < self.block_size).count();
            let short = if self.headings.mentions(size, &["byte"]) { 0 } else { short };
            let finding = if short > 0 {
                format!("{name} has values below a block's {block} bytes")
            } else if self.runs(address, size, 1) > self.runs(address, size, block).max(1) {
                format!("requests follow each other if {name} counts blocks")
            } else {
                return None;
            };
            let text = format!(
                "{finding}; add --count-column {size_flag} if it counts blocks, or --size-column \
                 {size_flag} if bytes"
            );
            return Some(Doubt { text, is_grave: 4 * short > lengths.count() });
        }
        let are_short = most(lengths.clone(), |len| len < self.block_size);
        // Whole pages are 8 sectors. A processor's accesses are short too, but are addresses.
        let is_of_a_disk = self.headings.mentions(address, &["offset"])
            && !self.headings.mentions(size, &["byte"])
            && most(lengths, |len| len % 8 == 0);
        (are_short && is_of_a_disk).then(|| Doubt {
            text: format!(
                "{name} looks like a count of sectors; if it is, add --block-column {address_flag} \
                 --count-column {size_flag}, and if bytes, --size-column {size_flag}"
            ),
            is_grave: false,
        })
    }

    /// How many requests start where the last one ended, if lengths are in `1 / per_block` blocks.
    fn runs(&self, block: usize, length: usize, per_block: u64) -> usize {
        let extents = self.rows.numbers(block).zip(self.rows.numbers(length));
        let follows = |((start, len), (next, _)): &((u64, u64), (u64, u64))| {
            *len > 0 && start.checked_add(len / per_block) == Some(*next)
        };
        // A few requests are adjacent by coincidence.
        let runs = extents.clone().zip(extents.skip(1)).filter(follows).count();
        if 8 * runs >= self.rows.len() { runs } else { 0 }
    }

    fn key_never_repeats(&self) -> Option<Doubt> {
        const MEASURES: &[&str] = &["size", "len", "byte", "time", "ttl", "lat", "count", "client"];
        let (role @ (Role::Key | Role::Page), key) = self.columns.address else { return None };
        if self.rows.distinct(key) < self.rows.len() {
            return None;
        }
        let rivals = self.headings.unused(self.columns);
        let rival = rivals
            .filter(|&column| {
                self.rows.has_reuse(column) && !self.headings.mentions(column, MEASURES)
            })
            .max_by_key(|&column| self.rows.distinct(column))?;
        let flag = if self.rows.are_whole(rival) { "page" } else { "key" };
        Some(Doubt {
            text: format!(
                "{} never repeats, but {} does; add --{flag}-column {} if that names the page, or \
                 else --{}-column {}",
                self.headings.name(key),
                self.headings.name(rival),
                rival + 1,
                role.word(),
                key + 1
            ),
            is_grave: self.headings.names[key] == "id" && self.rows.is_serial(key),
        })
    }

    fn other_unit(&self, page_size: u64) -> Option<Doubt> {
        let (role, column) = self.columns.address;
        let (finding, other) = match (role, self.columns.length) {
            (Role::Block, Some((Role::Size, size)))
                if self.rows.all(column, |block| block % SECTOR == 0)
                    && most(self.rows.numbers(size), |len| len < SECTOR * self.block_size / 4) =>
            {
                ("is always a multiple of 512, as offsets in bytes are", "offset")
            }
            (Role::Offset, Some((Role::Size, size)))
                if self.rows.all(size, |len| len % SECTOR == 0)
                    && most(self.rows.numbers(column), |at| at % SECTOR != 0 && at % 8 == 0) =>
            {
                ("is seldom a multiple of 512, though every length is", "block")
            }
            (Role::Offset, None) if self.rows.all(column, |offset| offset < page_size) => {
                ("never leaves the first page", "page")
            }
            _ => return None,
        };
        let (name, number, own) = (self.headings.name(column), column + 1, role.word());
        let text = format!(
            "{name} {finding}; add --{other}-column {number} to read it in {}, or else \
             --{own}-column {number}",
            if other == "offset" { "bytes".into() } else { format!("{other}s") }
        );
        (self.rows.distinct(column) > 3).then_some(Doubt { text, is_grave: false })
    }
}
