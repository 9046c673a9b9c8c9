//! A textbook's reference string: `7, 0, 1, 2` or `A B C A`, however it is wrapped.

use pageclock::{ObjectId, PageId};

use super::fields::{number, parse_number, quoted};
use super::notation::Notation;
use super::sample::{ENOUGH_ROWS, Rows, is_title, most, records};
use super::{Access, Options, Parser};
use crate::access::LETTERS;

/// Beside ASCII's: arrows, dashes, the no-break space, and the commas of East Asia.
const WIDE_SEPARATORS: [&str; 6] = ["→", "–", "—", "\u{a0}", "，", "、"];

pub struct References {
    notation: Notation,
    has_letters: bool,
    /// The pages on each line, where they could as well be a table's columns.
    columns: Option<usize>,
}

/// How well the start of a trace fits.
#[derive(PartialEq)]
pub enum Fit {
    No,
    /// It can be read so, but looks more like something else.
    Possible,
    Sure,
}

impl References {
    /// The reader, the lines of titles above the string, and the fit.
    pub fn new(options: &Options, sample: &[&[u8]]) -> (Self, usize, Fit) {
        let is_above = |line: &&&[u8]| {
            records(&[line]).next().is_none()
                || is_title(line) && pages(line).count() < 3
                || is_title(line)
                    && !pages(line).any(|page| page[0].is_ascii_digit() || page.len() == 1)
        };
        let titles = sample.iter().take_while(is_above).count();
        let lines = &sample[titles..];
        let rows = records(lines).map(|line| pages(line).collect::<Vec<_>>());
        let rows = Rows { rows: rows.filter(|row| !row.is_empty()).collect(), lines };
        let all = rows.rows.concat();
        let notation = Notation::new(options, &all);
        // `A B C A` is not hexadecimal, however long it goes on without a digit.
        let are_all_letters = !all.is_empty() && all.iter().all(|page| is_letter(page));
        let has_letters = are_all_letters && !options.hex
            || notation.radix == 10 && most(&all, |page| is_letter(page));
        let is_page = |page: &&[u8]| match has_letters {
            true => is_letter(page),
            false => parse_number(page, notation.radix).is_some(),
        };
        let width = rows.rows.first().map_or(0, Vec::len);
        let is_grid = rows.len() > 1 && width > 1 && most(&rows.rows, |row| row.len() == width);
        let fit = match () {
            () if all.is_empty() || !all.iter().all(is_page) => Fit::No,
            () if has_letters && all.len() > 2 || is_wrapped(&rows, is_grid) => Fit::Sure,
            () => Fit::Possible,
        };
        let is_doubtful = is_grid && width < ENOUGH_ROWS && options.format.is_none();
        (Self { notation, has_letters, columns: is_doubtful.then_some(width) }, titles, fit)
    }
}

impl Parser for References {
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        for page in pages(line) {
            let page = match *page {
                [letter] if self.has_letters && is_letter(page) => {
                    PageId::new(LETTERS, letter.into())
                }
                _ if self.has_letters => {
                    return Err(format!("the pages are letters, but {} is not", quoted(page)));
                }
                _ => {
                    let index = number(page, self.notation.radix, "page")? >> self.notation.shift;
                    PageId::new(ObjectId(0), index)
                }
            };
            batch.push(Access::to(page, false));
        }
        Ok(())
    }

    fn takes_pieces(&self) -> bool {
        true
    }

    fn may_start_with_count(&self) -> bool {
        true
    }

    fn describe(&self) -> String {
        let unit = if self.has_letters { "letters".into() } else { self.notation.describe() };
        format!("reference-string, of {unit}")
    }

    fn doubts(&self) -> Vec<String> {
        let table = self.columns.map(|width| {
            format!(
                "every number is read as a page, as with --format reference-string; if these are \
                 {width} columns, name the page's with --key-column N"
            )
        });
        let unit = self.notation.doubts().into_iter();
        let unit = unit.map(|doubt| doubt.replace("--format plain", "--format reference-string"));
        table.into_iter().chain(unit).collect()
    }
}

/// Whether lines of numbers look like one string, and not like rows or like figures above a string.
fn is_wrapped(rows: &Rows, is_grid: bool) -> bool {
    let is_thousands = |line: &[u8]| {
        line.split(|&byte| byte == b',').skip(1).all(|group| group.len() == 3)
            && line.iter().all(|byte| byte.is_ascii_digit() || *byte == b',')
    };
    let width = rows.rows[0].len();
    if width < 3 || rows.len() > 1 && rows.widest() < 5 && records(rows.lines).all(is_thousands) {
        return false;
    }
    let is_long = rows.len() >= ENOUGH_ROWS;
    if !is_grid || width >= 2 * ENOUGH_ROWS {
        return !(is_long && rows.rises(0) && !rows.rises(1));
    }
    // In a string, every place on a line draws on the same pages.
    let range = |column| {
        let numbers = rows.cells(column).filter_map(|cell| parse_number(cell, 16));
        (numbers.clone().min().unwrap_or(0), numbers.max().unwrap_or(0))
    };
    let (lows, highs): (Vec<_>, Vec<_>) = (0..width).map(range).unzip();
    let are_small = highs.iter().all(|&high| high < 0x100);
    if !is_long {
        return are_small && width > 3
            || width >= ENOUGH_ROWS && lows.iter().max() <= highs.iter().min();
    }
    let distinct = || (0..width).map(|column| rows.distinct(column));
    let (fewest, most) = (distinct().min().unwrap_or(0), distinct().max().unwrap_or(0));
    let clocks = (0..width).filter(|&column| rows.rises(column)).count();
    lows.iter().max() <= highs.iter().min()
        && (clocks == 0 || clocks == width && width >= ENOUGH_ROWS)
        && (3 * fewest >= most && fewest > 2 || most <= 3)
}

fn is_letter(page: &[u8]) -> bool {
    matches!(page, [letter] if letter.is_ascii_alphabetic())
}

/// A line's pages, without a label before them, or a full stop or a comment after them.
fn pages(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let line = memchr::memchr(b'#', line).map_or(line, |comment| &line[..comment]).trim_ascii();
    let label = memchr::memchr2(b':', b'=', line).filter(|_| line[0].is_ascii_alphabetic());
    let line = label.map_or(line, |end| &line[end + 1..]);
    let mut rest = line.strip_suffix(b".").unwrap_or(line);
    let mut follows_page = false;
    std::iter::from_fn(move || {
        while let len @ 1.. = separator_len(rest, follows_page) {
            (rest, follows_page) = (&rest[len..], false);
        }
        let len = (0..rest.len()).find(|&at| separator_len(&rest[at..], at > 0) > 0);
        let page;
        (page, rest) = rest.split_at(len.unwrap_or(rest.len()));
        follows_page = true;
        (!page.is_empty()).then_some(page)
    })
}

/// The length of the separator that `text` starts with. A dash is one, unless it is a minus sign.
#[inline]
fn separator_len(text: &[u8], follows_page: bool) -> usize {
    match text {
        [b'0'..=b'9', ..] | [] => 0,
        [b'-', b'0'..=b'9', ..] => usize::from(follows_page),
        [byte, ..] if b" \t,;|\"'()[]{}<>-".contains(byte) => 1,
        _ => WIDE_SEPARATORS.iter().find(|s| text.starts_with(s.as_bytes())).map_or(0, |s| s.len()),
    }
}
