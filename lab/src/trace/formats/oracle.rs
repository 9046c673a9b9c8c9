//! libCacheSim's oracleGeneral: little-endian u32 time, u64 id, u32 size, i64 next use.

use std::io::Read;

use crate::trace::{Access, Source};

const RECORD: usize = 24;
/// Records read at once: few enough to stay in a CPU's cache.
const BLOCK: usize = 2048;

/// Whether `head` could be records. The format has no signature, but a next use is a request's
/// number or a mark for "never".
pub fn is_plausible(head: &[u8]) -> bool {
    let (records, _) = head.as_chunks::<RECORD>();
    let has_next_use =
        |record| matches!(field(record, 16) as i64, -2..0x1_0000_0000_0000 | i64::MAX);
    records.iter().all(has_next_use) && records.as_flattened().iter().any(|&byte| byte != 0)
}

#[inline]
fn field(record: &[u8; RECORD], offset: usize) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|byte| record[offset + byte]))
}

pub struct Oracle {
    input: Box<dyn Read>,
    buffer: Vec<u8>,
    start: usize,
    records: u64,
}

impl Oracle {
    pub fn new(input: Box<dyn Read>) -> Self {
        Self { input, buffer: Vec::with_capacity(BLOCK * RECORD), start: 0, records: 0 }
    }

    /// Reads on, and says whether there is another record.
    fn refill(&mut self) -> Result<bool, String> {
        self.buffer.drain(..self.start);
        self.start = 0;
        let room = BLOCK * RECORD - self.buffer.len();
        let read = self.input.by_ref().take(room as u64).read_to_end(&mut self.buffer);
        let cause = match (read, self.buffer.len()) {
            (Err(error), _) => error.to_string(),
            (_, len @ 1..RECORD) => format!("truncated after {len} of its {RECORD} bytes"),
            (_, len) => return Ok(len > 0),
        };
        self.records += 1;
        Err(cause)
    }
}

impl Source for Oracle {
    fn fill(&mut self, batch: &mut Vec<Access>, len: usize) -> Result<(), String> {
        while batch.len() < len && (self.buffer.len() - self.start >= RECORD || self.refill()?) {
            let (records, _) = self.buffer[self.start..].as_chunks::<RECORD>();
            let records = &records[..records.len().min(len - batch.len())];
            batch.extend(records.iter().map(|record| Access::new(field(record, 4), false)));
            self.start += records.len() * RECORD;
            self.records += records.len() as u64;
        }
        Ok(())
    }

    fn position(&self) -> String {
        format!("record {}", self.records)
    }
}
