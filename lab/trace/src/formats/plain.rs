//! A page on each line, with `R` or `W` before or after it.

use super::fields::{
    is_blank, number, parse_number, parse_read_or_write, parse_whole, quoted, words,
};
use super::notation::Notation;
use super::preamble::{self, MAX_FIGURES};
use super::sample::{ENOUGH_ROWS, records};
use super::{Access, Options, Parser};

pub struct Plain {
    notation: Notation,
    /// The last of a few bare numbers at the top, if every line below them has an operation.
    figures_end: Option<usize>,
}

impl Plain {
    pub fn new(options: &Options, sample: &[&[u8]]) -> Self {
        let pages: Vec<_> = sample.iter().filter_map(|line| Some(split(line).ok()??.0)).collect();
        let figures_end = figures_end(sample).filter(|_| options.skip_lines.is_none());
        Self { notation: Notation::new(options, &pages), figures_end }
    }

    pub fn reads(&self, line: &[u8]) -> bool {
        split(line).is_ok_and(|access| {
            access.is_none_or(|(page, _)| parse_whole(page, self.notation.radix).is_some())
        })
    }
}

impl Parser for Plain {
    #[inline]
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let Notation { radix, shift, .. } = self.notation;
        let (page, is_write) = match parse_number(line, radix) {
            Some(page) => (page, false),
            None => match split(line)? {
                Some((page, is_write)) => (
                    number(page, radix, "page").map_err(|cause| suggest_keys(cause, line))?,
                    is_write,
                ),
                None => return Ok(()),
            },
        };
        batch.push(Access::new(page >> shift, is_write));
        Ok(())
    }

    fn describe(&self) -> String {
        format!("plain, {}", self.notation.describe())
    }

    fn doubts(&self) -> Vec<String> {
        let figures = self.figures_end.map(|line| {
            format!(
                "line {line} is read as a page, but has no operation as those below it do; {}",
                preamble::advice(line as u64)
            )
        });
        figures.into_iter().chain(self.notation.doubts()).collect()
    }

    fn may_start_with_count(&self) -> bool {
        self.figures_end.is_none()
    }
}

fn figures_end(sample: &[&[u8]]) -> Option<usize> {
    let first_row = sample.iter().position(|line| !is_blank(line) && words(line).count() > 1)?;
    let rows = || records(&sample[first_row..]);
    // Where only writes are marked, a few of them can follow a few reads.
    let marks_reads = rows().any(|line| matches!(split(line), Ok(Some((_, false)))));
    let are_rows =
        rows().all(|line| words(line).filter(|word| parse_operation(word).is_some()).count() == 1);
    let is_few = (1..=MAX_FIGURES).contains(&records(&sample[..first_row]).count());
    (is_few && are_rows && (marks_reads || rows().count() >= ENOUGH_ROWS)).then_some(first_row)
}

#[cold]
fn suggest_keys(cause: String, line: &[u8]) -> String {
    let is_text = line.iter().any(|byte| byte.is_ascii_alphabetic() && !byte.is_ascii_hexdigit());
    match is_text && words(line).count() == 1 {
        true => format!("{cause}; if each line is a key, add --key-column 1 --no-header"),
        false => cause,
    }
}

/// A line's page and whether it is written, unless the line is a comment or a marker.
fn split(line: &[u8]) -> Result<Option<(&[u8], bool)>, String> {
    let content = line.split(|&byte| byte == b'#').next().filter(|before| !before.is_empty());
    let content = content.unwrap_or(line);
    let mut words = words(content).map(|word| match word {
        [b'"', inner @ .., b'"'] => inner,
        _ => word,
    });
    let access = match (words.next(), words.next(), words.next()) {
        (None | Some(b"*" | b""), None, _) => return Ok(None),
        (Some(page), None, _) => Some((page, false)),
        (Some(first), Some(second), None) => parse_operation(first)
            .map(|is_write| (second, is_write))
            .or_else(|| Some((first, parse_operation(second)?))),
        _ => None,
    };
    access.map(Some).ok_or_else(|| format!("{} is not `PAGE`, `R PAGE` or `W PAGE`", quoted(line)))
}

/// Courses also write a load, a store and an instruction fetch.
#[inline]
fn parse_operation(word: &[u8]) -> Option<bool> {
    parse_read_or_write(word).or(match word {
        b"L" | b"l" | b"I" | b"i" => Some(false),
        b"S" | b"s" => Some(true),
        _ => None,
    })
}

/// Whether `line` is `R PAGE` or the like, and so no title.
pub fn has_operation(line: &[u8]) -> bool {
    words(line).count() == 2
        && matches!(split(line), Ok(Some((page, _))) if parse_number(page, 10).is_some())
}
