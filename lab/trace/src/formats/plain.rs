//! A page on each line, with `R` or `W` before or after it.

use super::fields::{number, parse_number, parse_read_or_write, parse_whole, quoted, words};
use super::notation::Notation;
use super::{Access, Options, Parser};

pub struct Plain(Notation);

impl Plain {
    pub fn new(options: &Options, sample: &[&[u8]]) -> Self {
        let pages: Vec<_> = sample.iter().filter_map(|line| Some(split(line).ok()??.0)).collect();
        Self(Notation::new(options, &pages))
    }

    pub fn reads(&self, line: &[u8]) -> bool {
        split(line).is_ok_and(|access| {
            access.is_none_or(|(page, _)| parse_whole(page, self.0.radix).is_some())
        })
    }
}

impl Parser for Plain {
    #[inline]
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let Notation { radix, shift, .. } = self.0;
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
        format!("plain, {}", self.0.describe())
    }

    fn doubts(&self) -> Vec<String> {
        self.0.doubts()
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
