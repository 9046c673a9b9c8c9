//! The words, numbers and extents of which every text format is made.

use pageclock::{ObjectId, PageId};

use crate::trace::Access;

/// The most pages that one record may cover: 4 GiB in pages of 4 KiB.
pub const MAX_PAGES_PER_RECORD: u64 = 1 << 20;

/// A piece of the trace, shortened and in backticks, for a message.
pub fn quoted(text: &[u8]) -> String {
    const SHOWN: usize = 60;
    let ellipsis = if text.len() > SHOWN { "…" } else { "" };
    format!("`{}{ellipsis}`", String::from_utf8_lossy(&text[..text.len().min(SHOWN)]))
}

/// The runs between separators, without empty ones.
#[inline]
pub fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|byte| matches!(byte, b' ' | b'\t' | b',' | b';')).filter(|word| !word.is_empty())
}

/// Whether a line is a comment, or an empty row.
#[inline]
pub fn is_blank(line: &[u8]) -> bool {
    line.trim_ascii_start().starts_with(b"#") || is_empty_row(line)
}

#[inline]
pub fn is_empty_row(line: &[u8]) -> bool {
    line.iter().all(|byte| matches!(byte, b' ' | b'\t' | b',' | b';' | b'|' | b'"'))
}

/// Digits in `radix`, or hexadecimal ones after `0x`.
#[inline]
pub fn parse_number(text: &[u8], radix: u32) -> Option<u64> {
    let (digits, radix) = match text {
        [b'0', b'x' | b'X', digits @ ..] => (digits, 16),
        _ => (text, radix),
    };
    digits.first()?;
    digits.iter().try_fold(0_u64, |number, &digit| {
        number.checked_mul(radix.into())?.checked_add(char::from(digit).to_digit(radix)?.into())
    })
}

/// Like [`parse_number`], with a cause that calls the number `what`.
#[inline]
pub fn number(text: &[u8], radix: u32, what: &str) -> Result<u64, String> {
    parse_number(text, radix).ok_or_else(|| why_not_a_number(text, radix, what))
}

#[cold]
fn why_not_a_number(text: &[u8], radix: u32, what: &str) -> String {
    let shown = quoted(text);
    if text.is_empty() {
        format!("the {what} is missing")
    } else if text.iter().all(|&digit| char::from(digit).is_digit(radix)) {
        format!("the {what} {shown} does not fit in 64 bits")
    } else if what == "page" && text.iter().all(u8::is_ascii_hexdigit) {
        format!("the {what} {shown} is not a decimal number; if it is hexadecimal, add --hex")
    } else {
        format!("the {what} {shown} is not a whole number of 0 or more, in digits alone")
    }
}

/// Whether `word` says write, if it says read or write.
#[inline]
pub fn parse_read_or_write(word: &[u8]) -> Option<bool> {
    match word {
        b"R" | b"r" => Some(false),
        b"W" | b"w" => Some(true),
        _ if word.eq_ignore_ascii_case(b"read") => Some(false),
        _ => word.eq_ignore_ascii_case(b"write").then_some(true),
    }
}
