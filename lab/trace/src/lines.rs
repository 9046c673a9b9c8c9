//! Splits text into numbered lines of bounded length.

use std::io::{ErrorKind, Read};

/// The longest line, in bytes.
pub const MAX_LINE: usize = 1 << 20;
const READ_SIZE: usize = 1 << 16;

/// Lines end in LF, CRLF or CR.
pub struct Lines<R> {
    input: R,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    follows_cr: bool,
    number: u64,
    breaks_long_lines: bool,
    /// The latest line was a piece of a longer one.
    is_broken: bool,
}

impl<R: Read> Lines<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            follows_cr: false,
            number: 0,
            breaks_long_lines: false,
            is_broken: false,
        }
    }

    /// Gives a line past the limit in pieces that end at separators, instead of refusing it.
    pub fn break_long_lines(&mut self) {
        self.breaks_long_lines = true;
    }

    /// The number of the latest line, or of the one that could not be read.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The next line, without spaces or byte-order marks around it. Tabs stay: they can part columns.
    #[inline]
    pub fn next(&mut self) -> Result<Option<&[u8]>, String> {
        self.number += u64::from(!std::mem::take(&mut self.is_broken));
        let mut searched = 0;
        let (len, ending) = loop {
            if self.follows_cr && self.start < self.end {
                self.follows_cr = false;
                self.start += usize::from(self.buffer[self.start] == b'\n');
            }
            let pending = &self.buffer[self.start..self.end];
            if let Some(found) = memchr::memchr2(b'\n', b'\r', &pending[searched..]) {
                self.follows_cr = pending[searched + found] == b'\r';
                break (searched + found, 1);
            }
            searched = pending.len();
            if searched > MAX_LINE || !self.refill()? {
                break (searched, 0);
            }
        };
        if len > MAX_LINE {
            return self.piece().map(Some);
        }
        if len + ending == 0 {
            self.number -= 1;
            return Ok(None);
        }
        let line = &self.buffer[self.start..][..len];
        self.start += len + ending;
        Ok(Some(trim(line)))
    }

    #[cold]
    fn piece(&mut self) -> Result<&[u8], String> {
        let pending = &self.buffer[self.start..][..MAX_LINE];
        let end = pending.iter().rposition(|byte| b" \t,;|>".contains(byte));
        let Some(end) = end.filter(|_| self.breaks_long_lines) else {
            return Err(format!("the line is longer than the limit of {MAX_LINE} bytes"));
        };
        (self.start, self.follows_cr, self.is_broken) = (self.start + end + 1, false, true);
        Ok(trim(&pending[..end]))
    }

    #[cold]
    fn refill(&mut self) -> Result<bool, String> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        self.buffer.resize(self.end + READ_SIZE, 0);
        loop {
            match self.input.read(&mut self.buffer[self.end..]) {
                Ok(len) => {
                    self.end += len;
                    return Ok(len > 0);
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.to_string()),
            }
        }
    }
}

/// Strips spaces, no-break spaces, byte-order marks, and the mark with which DOS ends a file.
#[inline]
pub fn trim(mut text: &[u8]) -> &[u8] {
    while let [b' ', rest @ ..] | [0xc2, 0xa0, rest @ ..] | [0xef, 0xbb, 0xbf, rest @ ..] = text {
        text = rest;
    }
    while let [rest @ .., b' ' | 0x1a] | [rest @ .., 0xc2, 0xa0] = text {
        text = rest;
    }
    text
}
