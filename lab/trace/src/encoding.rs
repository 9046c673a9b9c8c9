//! UTF-16 and UTF-32, read as UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};

/// Characters decoded at once.
const RUN: usize = 1 << 14;
const BYTE_ORDER_MARK: u32 = 0xfeff;

#[derive(Clone, Copy)]
pub struct Encoding {
    pub name: &'static str,
    width: usize,
    is_big_endian: bool,
}

impl Encoding {
    /// Found by its byte-order mark, or by ASCII text in wide units.
    pub fn of(head: &[u8]) -> Option<Self> {
        let orders =
            |(name, width)| [false, true].map(|is_big_endian| Self { name, width, is_big_endian });
        [("UTF-32", 4), ("UTF-16", 2)].into_iter().flat_map(orders).find(|encoding| {
            let units = head.chunks_exact(encoding.width).map(|bytes| encoding.unit(bytes));
            // An array of small numbers can pass for letters, but seldom has separators too.
            let mut start = units.clone().take(256);
            units.clone().next() == Some(BYTE_ORDER_MARK)
                || start.clone().any(|unit| matches!(unit, 10 | 13 | 32 | 44))
                    && start.all(|unit| matches!(unit, 9 | 10 | 13 | 32..127 | 160..256))
        })
    }

    pub fn decoder(self, raw: Box<dyn Read>) -> impl Read {
        Decoder { raw: BufReader::new(raw), encoding: self, decoded: Cursor::default() }
    }

    fn unit(self, bytes: &[u8]) -> u32 {
        let append = |unit, &byte| unit << 8 | u32::from(byte);
        if self.is_big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rfold(0, append)
        }
    }
}

struct Decoder {
    raw: BufReader<Box<dyn Read>>,
    encoding: Encoding,
    decoded: Cursor<Vec<u8>>,
}

impl Decoder {
    fn next_unit(&mut self) -> io::Result<u32> {
        let bytes = &mut [0; 4][..self.encoding.width];
        self.raw.read_exact(bytes).map(|()| self.encoding.unit(bytes))
    }

    fn next_character(&mut self) -> io::Result<char> {
        let character = match self.next_unit()? {
            high @ 0xd800..0xdc00 if self.encoding.width == 2 => {
                let pair = [high as u16, self.next_unit()? as u16];
                char::decode_utf16(pair).next().and_then(Result::ok)
            }
            unit => char::from_u32(unit),
        };
        character.ok_or_else(|| io::Error::other("it holds a code that is no character"))
    }
}

impl Read for Decoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.fill_buf()?.is_empty() {
            let mut text = String::new();
            while text.len() < RUN && !self.raw.fill_buf()?.is_empty() {
                text.push(self.next_character()?);
            }
            self.decoded = Cursor::new(text.into());
        }
        self.decoded.read(buffer)
    }
}
