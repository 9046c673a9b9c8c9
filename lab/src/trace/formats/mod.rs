//! The formats, and how one is told from another.

mod fields;
mod plain;

use std::io::Read;

use super::bytes::Peeked;
use super::lines::Lines;
use super::{Access, Options, Source};

/// Turns one line into accesses.
trait Parser {
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String>;

    /// The format, and whatever was assumed about it.
    fn describe(&self) -> String;
}

/// Starts to read a trace, and says in what format.
pub fn open(raw: Box<dyn Read>, options: &Options) -> Result<(Box<dyn Source>, String), String> {
    let bytes = Peeked::new(raw, Vec::new())?.decompress()?.decode()?;
    let parser = plain::Plain::new(options, &[]);
    let format = parser.describe();
    Ok((Box::new(Text { lines: Lines::new(bytes.into_reader()), parser }), format))
}

struct Text<P> {
    lines: Lines<Box<dyn Read>>,
    parser: P,
}

impl<P: Parser> Source for Text<P> {
    fn fill(&mut self, batch: &mut Vec<Access>, len: usize) -> Result<(), String> {
        while batch.len() < len
            && let Some(line) = self.lines.next()?
        {
            if !fields::is_blank(line) {
                self.parser.parse(line, batch)?;
            }
        }
        Ok(())
    }

    fn position(&self) -> String {
        format!("line {}", self.lines.number())
    }
}
