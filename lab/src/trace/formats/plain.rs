//! A page on each line, with `R` or `W` before or after it.

use super::fields::{number, parse_number, parse_read_or_write, quoted, words};
use super::{Access, Options, Parser};

pub struct Plain {
    radix: u32,
    shift: u32,
    /// Whether some numbers are too large to be likely pages.
    may_be_addresses: bool,
}

impl Plain {
    pub fn new(options: &Options, sample: &[&[u8]]) -> Self {
        let radix = if options.hex || is_bare_hex(sample) { 16 } else { 10 };
        let mut numbers = pages(sample).filter_map(|page| parse_number(page, radix));
        Self {
            radix,
            may_be_addresses: numbers.any(|number| number >> 32 != 0),
            shift: if options.addresses { options.page_size.ilog2() } else { 0 },
        }
    }
}

impl Parser for Plain {
    #[inline]
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let (page, is_write) = match parse_number(line, self.radix) {
            Some(page) => (page, false),
            None => match split(line)? {
                Some((page, is_write)) => (
                    number(page, self.radix, "page").map_err(|cause| suggest_keys(cause, line))?,
                    is_write,
                ),
                None => return Ok(()),
            },
        };
        batch.push(Access::new(page >> self.shift, is_write));
        Ok(())
    }

    fn describe(&self) -> String {
        let radix = if self.radix == 16 { "hexadecimal " } else { "" };
        let unit = match (self.shift, self.may_be_addresses) {
            (0, false) => "pages",
            (0, true) => "pages; if they are byte addresses, add --addresses",
            _ => "addresses",
        };
        format!("plain, {radix}{unit}")
    }
}

#[cold]
fn suggest_keys(cause: String, line: &[u8]) -> String {
    let is_text = line.iter().any(|byte| byte.is_ascii_alphabetic() && !byte.is_ascii_hexdigit());
    match is_text && words(line).count() == 1 {
        true => format!("{cause}; if each line is a key, add --key-column 1 --no-header"),
        false => cause,
    }
}

fn pages<'s>(sample: &[&'s [u8]]) -> impl Iterator<Item = &'s [u8]> {
    sample.iter().filter_map(|line| Some(split(line).ok()??.0))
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
        (Some(first), Some(second), None) => parse_read_or_write(first)
            .map(|is_write| (second, is_write))
            .or_else(|| Some((first, parse_read_or_write(second)?))),
        _ => None,
    };
    access.map(Some).ok_or_else(|| format!("{} is not `PAGE`, `R PAGE` or `W PAGE`", quoted(line)))
}

/// Whether `line` is `R PAGE` or the like, and so no title.
pub fn has_operation(line: &[u8]) -> bool {
    words(line).count() == 2
        && matches!(split(line), Ok(Some((page, _))) if parse_number(page, 10).is_some())
}

/// Whether so many numbers have hexadecimal letters that they cannot be slips of the hand.
fn is_bare_hex(sample: &[&[u8]]) -> bool {
    const ENOUGH: usize = 8;
    let needs_hex = |page| parse_number(page, 10).is_none() && parse_number(page, 16).is_some();
    let lettered = pages(sample).filter(|page| needs_hex(page)).count();
    lettered >= ENOUGH.max(sample.len() / 4)
}
