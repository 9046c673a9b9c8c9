//! The words, numbers and extents of which every text format is made.

use pageclock::{ObjectId, PageId};

use crate::Options;
use crate::access::Access;

/// The most pages that one record may cover: 4 GiB in pages of 4 KiB.
pub const MAX_PAGES_PER_RECORD: u64 = 1 << 20;
/// The kernel's unit, whatever the device's.
pub const SECTOR: u64 = 512;

/// A piece of the trace, cut short, and with its control characters escaped.
pub fn shortened(text: &[u8]) -> String {
    const SHOWN: usize = 60;
    let mut shown = String::new();
    for (position, character) in String::from_utf8_lossy(text).chars().enumerate() {
        match character {
            _ if position == SHOWN => return shown + "…",
            _ if character.is_control() && character != '\t' => {
                shown.extend(character.escape_default())
            }
            _ => shown.push(character),
        }
    }
    shown
}

/// A piece of the trace, for a message.
pub fn quoted(text: &[u8]) -> String {
    format!("`{}`", shortened(text))
}

/// A number with commas between its thousands.
pub fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// The runs between separators, without empty ones.
#[inline]
pub fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|byte| matches!(byte, b' ' | b'\t' | b',' | b';')).filter(|word| !word.is_empty())
}

/// Whether the line's first words begin as those of `start` do, whatever parts them.
pub fn starts_with_words(line: &[u8], start: &str) -> bool {
    let mut words = words(line);
    start
        .split(' ')
        .all(|known| words.next().is_some_and(|word| word.starts_with(known.as_bytes())))
}

/// Whether a line is a comment, or an empty row.
#[inline]
pub fn is_blank(line: &[u8]) -> bool {
    is_comment(line) || is_empty_row(line)
}

/// A spreadsheet's `sep=;` is a comment, and an error such as `#N/A` in a first cell is not.
#[inline]
pub fn is_comment(line: &[u8]) -> bool {
    const ERRORS: [&[u8]; 7] = [b"N/A", b"DIV/0!", b"VALUE!", b"REF!", b"NAME?", b"NUM!", b"NULL!"];
    match line.trim_ascii_start() {
        [b'#', rest @ ..] => !ERRORS.iter().any(|error| rest.starts_with(error)),
        other => matches!(other, [b's', b'e', b'p', b'='] | [b's', b'e', b'p', b'=', _]),
    }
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

/// Like [`parse_number`], but also as other programs print one.
#[inline]
pub fn parse_whole(text: &[u8], radix: u32) -> Option<u64> {
    parse_number(text, radix).or_else(|| match text {
        // C's `%p`.
        b"(nil)" => Some(0),
        // Data frames write whole numbers as `7.0`, which is exact up to 2^53.
        _ => parse_number(text.strip_suffix(b".0")?, radix).filter(|&whole| whole < 1 << 53),
    })
}

/// Like [`parse_whole`], with a cause that calls the number `what`.
#[inline]
pub fn number(text: &[u8], radix: u32, what: &str) -> Result<u64, String> {
    parse_whole(text, radix).ok_or_else(|| why_not_a_number(text, radix, what))
}

#[cold]
fn why_not_a_number(text: &[u8], radix: u32, what: &str) -> String {
    let shown = quoted(text);
    if text.is_empty() {
        format!("the {what} is missing")
    } else if text.iter().all(|&digit| char::from(digit).is_digit(radix)) {
        format!("the {what} {shown} does not fit in 64 bits")
    } else if matches!(what, "page" | "offset") && text.iter().all(u8::is_ascii_hexdigit) {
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

/// Linux's flags for a block request, such as `RA` or `FWFS`: whether it writes, if it moves data.
pub fn parse_rwbs(flags: &[u8]) -> Option<Option<bool>> {
    let flags = flags.to_ascii_uppercase();
    // A first `F` flushes before the operation, or else is the operation.
    let (effect, modifiers) = match &flags[..] {
        [b'F', b'W', rest @ ..] | [b'W', rest @ ..] => (Some(true), rest),
        [b'F', b'R', rest @ ..] | [b'R', rest @ ..] => (Some(false), rest),
        [b'F', b'D' | b'N', rest @ ..] | [b'D' | b'N' | b'F', rest @ ..] => (None, rest),
        _ => return None,
    };
    modifiers.iter().all(|flag| b"FASMEBU".contains(flag)).then_some(effect)
}

/// The first `N` of `fields`, and how many there are in all.
#[inline]
pub fn first<'l, const N: usize>(fields: impl Iterator<Item = &'l [u8]>) -> ([&'l [u8]; N], usize) {
    let (mut firsts, mut count) = ([&[][..]; N], 0);
    for field in fields {
        if let Some(slot) = firsts.get_mut(count) {
            *slot = field;
        }
        count += 1;
    }
    (firsts, count)
}

/// Turns runs of bytes and of blocks into pages.
#[derive(Clone, Copy)]
pub struct Geometry {
    page_shift: u32,
    pub block_size: u64,
}

impl Geometry {
    pub fn new(options: &Options) -> Self {
        Self::with_block(options, options.block_size.unwrap_or(SECTOR))
    }

    pub fn with_block(options: &Options, block_size: u64) -> Self {
        Self { page_shift: options.page_size.ilog2(), block_size }
    }

    #[inline]
    pub fn bytes_in(self, blocks: u64) -> Result<u64, String> {
        blocks
            .checked_mul(self.block_size)
            .ok_or_else(|| format!("{blocks} blocks are over 2^64 bytes"))
    }

    /// Requests every page that `extent` touches.
    #[inline]
    pub fn cover(self, extent: Extent, batch: &mut Vec<Access>) -> Result<(), String> {
        let Extent { object, offset, len, is_write } = extent;
        let Some(reach) = len.checked_sub(1) else { return Ok(()) };
        let end = offset.checked_add(reach).ok_or("the request ends past byte 2^64")?;
        let (first, last) = (offset >> self.page_shift, end >> self.page_shift);
        if last - first >= MAX_PAGES_PER_RECORD {
            return Err(format!(
                "a request of {len} bytes is past the limit of {MAX_PAGES_PER_RECORD} pages; \
                 check the columns and --page-size"
            ));
        }
        let start = batch.len();
        batch.extend((first..=last).map(|index| Access {
            is_overwrite: is_write,
            ..Access::to(PageId::new(object, index), is_write)
        }));
        let in_page = (1 << self.page_shift) - 1;
        batch[start].is_overwrite &= offset & in_page == 0;
        batch[start + (last - first) as usize].is_overwrite &= end & in_page == in_page;
        Ok(())
    }
}

/// A run of bytes on a device.
#[derive(Clone, Copy)]
pub struct Extent {
    pub object: ObjectId,
    pub offset: u64,
    pub len: u64,
    pub is_write: bool,
}

/// Says how many lines or records were left out, if any were.
pub fn passed_over(count: u64, what: &str) -> Option<String> {
    (count > 0).then(|| format!("passed over {what}: {}", grouped(count)))
}
