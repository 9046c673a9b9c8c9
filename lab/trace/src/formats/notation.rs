//! What bare numbers are: decimal or hexadecimal, and pages or byte addresses.

use foldhash::HashSet;

use super::fields::parse_number;
use super::sample::{ENOUGH_ROWS, is_hex, most};
use crate::Options;

pub struct Notation {
    pub radix: u32,
    /// From a number to its page.
    pub shift: u32,
    is_hex: bool,
    doubt: Option<&'static str>,
}

impl Notation {
    /// A format that the user names holds pages, unless --addresses says otherwise.
    pub fn new(options: &Options, sample: &[&[u8]]) -> Self {
        let radix = if options.hex || is_bare_hex(sample) { 16 } else { 10 };
        let is_hex = radix == 16 || most(sample, |number| is_hex(number));
        let numbers: Vec<u64> =
            sample.iter().filter_map(|text| parse_number(text, radix)).collect();
        let distinct: HashSet<u64> = numbers.iter().copied().collect();
        let page_shift = options.page_size.ilog2();
        let pages =
            distinct.iter().map(|number| number >> page_shift).collect::<HashSet<_>>().len();

        let are_many = distinct.len() >= ENOUGH_ROWS;
        let are_large = most(&distinct, |&number| number >= options.page_size);
        // Programs mostly touch whole words, and neighbouring pages are numbered in turn.
        let are_aligned = are_many && are_large && most(&distinct, |number| number % 4 == 0);
        let seldom_repeat = 10 * distinct.len() > 9 * numbers.len();
        let are_scattered = are_many
            && are_large
            && 2 * pages <= distinct.len()
            && (is_hex || seldom_repeat || most(&distinct, |number| number >> 20 != 0))
            && most(&distinct, |number| !distinct.contains(&number.wrapping_add(1)));
        let are_huge = distinct.iter().any(|number| number >> if is_hex { 20 } else { 32 } != 0);

        let (are_addresses, doubt) = if options.addresses || options.format.is_some() {
            (options.addresses, None)
        } else if is_hex && are_aligned && pages < distinct.len() {
            (true, Some(TAKEN_FOR_ADDRESSES))
        } else {
            (false, (are_aligned || are_scattered || are_huge).then_some(TAKEN_FOR_PAGES))
        };
        Self { radix, shift: if are_addresses { page_shift } else { 0 }, is_hex, doubt }
    }

    pub fn describe(&self) -> String {
        let radix = if self.is_hex { "hexadecimal " } else { "" };
        format!("{radix}{}", if self.shift == 0 { "pages" } else { "byte addresses" })
    }

    pub fn doubts(&self) -> Vec<String> {
        self.doubt.iter().map(|&doubt| doubt.into()).collect()
    }
}

const TAKEN_FOR_ADDRESSES: &str = "the numbers are aligned like byte addresses, and are read as \
    with --addresses; if they are pages, add --format plain";
const TAKEN_FOR_PAGES: &str = "the numbers are read as pages, as with --format plain, but could \
    be byte addresses; if they are, add --addresses";

/// Whether hexadecimal letters cannot be slips of the hand: they are many, or in words of one width.
fn is_bare_hex(sample: &[&[u8]]) -> bool {
    let needs_hex =
        |text: &[u8]| parse_number(text, 10).is_none() && parse_number(text, 16).is_some();
    let lettered = sample.iter().filter(|text| needs_hex(text)).count();
    let is_padded = sample.iter().all(|text| text.len() == sample[0].len() && text.len() >= 8);
    lettered >= ENOUGH_ROWS.max(sample.len() / 4) || is_padded && lettered >= 2
}
