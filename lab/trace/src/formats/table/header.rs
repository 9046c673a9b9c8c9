//! Finds a table's header, under whatever titles and comments.

use super::cells::{SPACES, contents, separator_of};
use super::columns::{Headings, Role};
use crate::formats::fields::{is_blank, is_empty_row, parse_number};
use crate::formats::plain;
use crate::options::ColumnOptions;

/// How far down a header may be.
const MAX_TITLE_LINES: usize = 100;

/// Where a table starts.
pub struct Start<'h> {
    /// The position in the sample of the header, or else of the first row.
    pub line: usize,
    pub separator: u8,
    pub headings: Headings<'h>,
}

impl<'h> Start<'h> {
    /// The first line that names a column of pages. It may be a comment if `commented`.
    pub fn header(
        sample: &[&'h [u8]],
        options: &'h ColumnOptions,
        commented: bool,
    ) -> Option<Self> {
        let lines = (0..sample.len()).filter(|&line| !is_empty_row(sample[line]));
        let lines = lines.filter(|&line| commented || !is_blank(sample[line]));
        let mut candidates: Vec<_> = lines
            .take(MAX_TITLE_LINES)
            .map(|line| Self::at(sample, line, options))
            .filter(|start| start.headings.is_header && start.headings.address().is_some())
            .filter(|start| !start.follows_data(sample))
            .collect();
        // A title can happen to have the right words, but not the right rows below it.
        let confirmed = candidates.iter().position(|start| start.fits_next_row(sample));
        let position = confirmed.or_else(|| {
            let is_prose = |start: &Self| start.separator == SPACES || is_blank(sample[start.line]);
            candidates.iter().position(|start| !is_prose(start))
        })?;
        Some(candidates.swap_remove(position))
    }

    /// The first line that is as wide as any near it, whatever it names.
    pub fn widest(sample: &[&'h [u8]], options: &'h ColumnOptions) -> Option<Self> {
        let lines = (0..sample.len()).filter(|&line| !is_blank(sample[line]));
        let mut starts = lines.take(MAX_TITLE_LINES).map(|line| Self::at(sample, line, options));
        let first = starts.next()?;
        if !first.headings.is_header {
            return Some(first);
        }
        let headers = starts.take_while(|start| start.headings.is_header);
        Some(
            headers.fold(first, |best, next| if next.width() > best.width() { next } else { best }),
        )
    }

    /// Whether nothing tells the header from a row: keys are text too, and none named a heading.
    pub fn may_be_a_key(&self, sample: &[&[u8]]) -> bool {
        let options = self.headings.options;
        let next = (self.line + 1..sample.len()).find(|&line| !is_blank(sample[line]));
        self.headings.is_header
            && options.key_column.as_ref().is_some_and(|choice| choice.parse::<usize>().is_ok())
            && !self.headings.has_known_heading()
            && next.is_none_or(|line| Start::at(sample, line, options).headings.is_header)
    }

    fn at(sample: &[&'h [u8]], line: usize, options: &'h ColumnOptions) -> Self {
        let row = sample[line].strip_prefix(b"#").filter(|_| is_blank(sample[line]));
        let row = row.map_or(sample[line], <[u8]>::trim_ascii);
        let separator = separator_of(row);
        let cells = contents(row, separator);
        let is_header = !options.no_header && !cells.iter().any(|cell| is_numeric(cell));
        Self { line, separator, headings: Headings::new(cells, is_header, options) }
    }

    fn width(&self) -> usize {
        if self.separator == SPACES { 1 } else { self.headings.cells.len() }
    }

    /// Whether a line above is a row of this table, which would be lost if this were its header.
    fn follows_data(&self, sample: &[&[u8]]) -> bool {
        sample[..self.line].iter().filter(|line| !is_blank(line)).any(|line| {
            let cells = contents(line, self.separator);
            let is_row = cells.len() == self.headings.cells.len();
            is_row && cells.iter().any(|cell| is_numeric(cell)) || plain::has_operation(line)
        })
    }

    fn fits_next_row(&self, sample: &[&[u8]]) -> bool {
        let Some((role, column)) = self.headings.address() else { return false };
        let row = sample[self.line + 1..].iter().find(|line| !is_blank(line));
        let cells = row.map(|row| contents(row, self.separator)).unwrap_or_default();
        // The words of a command's name push the later cells along.
        let (width, command) = (self.headings.cells.len(), self.headings.command());
        let extra = command.map_or(0, |_| cells.len() as isize - width as isize);
        let shift = if command < Some(column) { extra } else { 0 };
        let cell = column.checked_add_signed(shift).and_then(|column| cells.get(column));
        cells.len().checked_add_signed(-extra) == Some(width)
            && (role == Role::Key && self.separator != SPACES
                || cell.is_some_and(|c| is_numeric(c)))
    }
}

fn is_numeric(cell: &[u8]) -> bool {
    let is_decimal = || cell.iter().all(|byte| byte.is_ascii_digit() || b".-".contains(byte));
    cell.iter().any(u8::is_ascii_digit) && (parse_number(cell, 16).is_some() || is_decimal())
}
