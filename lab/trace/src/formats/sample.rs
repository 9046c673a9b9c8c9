//! The start of a trace, and what can be said of its columns.

use foldhash::HashSet;

use super::fields::{is_blank, parse_number, parse_whole};
use crate::bytes::HEAD;
use crate::lines::Lines;

/// With fewer rows than this, a pattern in a column may be chance.
pub const ENOUGH_ROWS: usize = 8;

/// The whole lines at the start of a trace. A line that is cut off counts only if it is long.
pub fn lines(head: &[u8]) -> Vec<Vec<u8>> {
    let mut lines = Lines::new(head);
    let mut sample: Vec<_> = std::iter::from_fn(|| Some(lines.next().ok()??.to_vec())).collect();
    if head.len() == HEAD
        && let Some(mut cut) = sample.pop()
        && let Some(end) = cut.iter().rposition(|byte| !byte.is_ascii_alphanumeric())
        && end > HEAD / 2
    {
        cut.truncate(end);
        sample.push(cut);
    }
    sample
}

/// The lines that are neither empty nor comments.
pub fn records<'s>(sample: &[&'s [u8]]) -> impl Iterator<Item = &'s [u8]> + Clone {
    sample.iter().copied().filter(|line| !is_blank(line))
}

/// Whether a line is words alone, as above a table.
pub fn is_title(line: &[u8]) -> bool {
    let cells = line.split(|byte| b",;\t|".contains(byte)).filter(|cell| !cell.is_empty());
    let text = line.strip_prefix(b"\"").unwrap_or(line);
    text.len() > 1 && text[..2].iter().all(u8::is_ascii_alphabetic) && cells.count() == 1
}

/// Whether at least three quarters of `items` pass, and one does.
pub fn most<T>(items: impl IntoIterator<Item = T>, mut passes: impl FnMut(T) -> bool) -> bool {
    let count = |(passed, all), item| (passed + usize::from(passes(item)), all + 1);
    let (passed, all) = items.into_iter().fold((0, 0), count);
    passed > 0 && 4 * passed >= 3 * all
}

/// Whether the text is a number that only makes sense in hexadecimal.
pub fn is_hex(text: &[u8]) -> bool {
    parse_number(text, 16).is_some() && !text.iter().all(u8::is_ascii_digit)
}

/// Rows in cells. Columns count from 0, and a row may be too short to have one.
#[derive(Default)]
pub struct Rows<'s> {
    pub rows: Vec<Vec<&'s [u8]>>,
    /// The lines that they came from, and those between them.
    pub lines: &'s [&'s [u8]],
}

impl<'s> Rows<'s> {
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn widest(&self) -> usize {
        self.rows.iter().map(Vec::len).max().unwrap_or(0)
    }

    pub fn has_line(&self, is_it: fn(&[u8]) -> bool) -> bool {
        self.lines.iter().any(|line| is_it(line))
    }

    pub fn cells(&self, column: usize) -> impl Iterator<Item = &'s [u8]> + Clone {
        self.rows.iter().filter_map(move |row| row.get(column).copied())
    }

    /// The cells that are whole numbers.
    pub fn numbers(&self, column: usize) -> impl Iterator<Item = u64> + Clone {
        self.cells(column).filter_map(|cell| parse_whole(cell, 10))
    }

    /// Whether every cell is a whole number that passes.
    pub fn all(&self, column: usize, passes: impl Fn(u64) -> bool) -> bool {
        self.cells(column).all(|cell| parse_whole(cell, 10).is_some_and(&passes))
    }

    pub fn are_whole(&self, column: usize) -> bool {
        self.all(column, |_| true)
    }

    pub fn are_numeric(&self, column: usize) -> bool {
        self.cells(column).all(|cell| cell.first().is_some_and(u8::is_ascii_digit))
    }

    pub fn are_fractions(&self, column: usize) -> bool {
        self.are_numeric(column) && !self.are_whole(column)
    }

    pub fn are_hex(&self, column: usize) -> bool {
        self.cells(column).all(|cell| parse_whole(cell, 16).is_some())
            && self.cells(column).any(is_hex)
    }

    /// Whether the numbers could count the bytes of whole sectors.
    pub fn are_sector_aligned(&self, column: usize) -> bool {
        most(self.numbers(column), |bytes| bytes % 512 == 0)
    }

    /// Whether the column could be a time. Several CPUs log a few records out of turn.
    pub fn rises(&self, column: usize) -> bool {
        let time = |cell| String::from_utf8_lossy(cell).replace(',', ".").parse::<f64>().ok();
        let Some(times) = self.cells(column).map(time).collect::<Option<Vec<_>>>() else {
            return false;
        };
        let falls = times.windows(2).filter(|pair| pair[1] < pair[0]).count();
        10 * falls < times.len() && times.first() <= times.last()
    }

    /// Whether each number is one more than the last.
    pub fn is_serial(&self, column: usize) -> bool {
        let numbers = self.numbers(column);
        self.are_whole(column)
            && numbers.clone().zip(numbers.skip(1)).all(|(a, b)| a.checked_add(1) == Some(b))
    }

    pub fn distinct(&self, column: usize) -> usize {
        self.cells(column).collect::<HashSet<_>>().len()
    }

    /// Whether the column could name pages: it repeats, and is neither a time nor a flag.
    pub fn has_reuse(&self, column: usize) -> bool {
        (3..self.len()).contains(&self.distinct(column))
            && !self.rises(column)
            && !self.cells(column).any(|cell| cell.first() == Some(&b'-') || is_fraction(cell))
    }
}

fn is_fraction(cell: &[u8]) -> bool {
    parse_whole(cell, 10).is_none() && String::from_utf8_lossy(cell).parse::<f64>().is_ok()
}
