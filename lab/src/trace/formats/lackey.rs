//! Valgrind's lackey: `I  0023c790,2`, and `L`, `S` or `M` for a load, a store or both.

use pageclock::ObjectId;

use super::fields::{Extent, Geometry, first, number, quoted, words};
use super::{Access, Parser};

pub struct Lackey(pub Geometry);

impl Parser for Lackey {
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let (is_write, address, size) = match first(words(line)) {
            ([b"I" | b"L" | b"i" | b"l", address, size], 3) => (false, address, size),
            ([b"S" | b"M" | b"s" | b"m", address, size], 3) => (true, address, size),
            // Valgrind's own messages, and --trace-superblocks.
            ([[b'=', b'=', ..] | [b'-', b'-', ..] | b"SB", ..], _) => return Ok(()),
            _ => {
                return Err(format!(
                    "{} is not lackey's `KIND ADDRESS,SIZE`; Valgrind's --log-file keeps a \
                     program's own output out of the trace",
                    quoted(line)
                ));
            }
        };
        let (offset, len) = (number(address, 16, "address")?, number(size, 10, "size")?);
        self.0.cover(Extent { object: ObjectId(0), offset, len, is_write }, batch)
    }

    fn describe(&self) -> String {
        "lackey".into()
    }
}
