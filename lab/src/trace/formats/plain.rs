//! A page on each line, with `R` or `W` before or after it.

use super::fields::{number, parse_number, parse_read_or_write, quoted, words};
use super::{Access, Options, Parser};

pub struct Plain {
    radix: u32,
    shift: u32,
}

impl Plain {
    pub fn new(options: &Options, sample: &[&[u8]]) -> Self {
        Self {
            radix: if options.hex || is_bare_hex(sample) { 16 } else { 10 },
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
                Some((page, is_write)) => (number(page, self.radix, "page")?, is_write),
                None => return Ok(()),
            },
        };
        batch.push(Access::new(page >> self.shift, is_write));
        Ok(())
    }

    fn describe(&self) -> String {
        let radix = if self.radix == 16 { "hexadecimal " } else { "" };
        format!("plain, {radix}{}", if self.shift == 0 { "pages" } else { "addresses" })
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
    let pages = sample.iter().filter_map(|line| split(line).ok().flatten());
    let needs_hex = |page| parse_number(page, 10).is_none() && parse_number(page, 16).is_some();
    let lettered = pages.filter(|&(page, _)| needs_hex(page)).count();
    lettered >= ENOUGH.max(sample.len() / 4)
}
