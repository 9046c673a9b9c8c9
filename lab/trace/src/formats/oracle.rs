//! libCacheSim's oracleGeneral: little-endian u32 time, u64 id, u32 size, i64 next use.

use std::io::{BufRead, BufReader, Read};

use super::Source;
use super::fields::passed_over;
use super::sample::most;
use crate::access::Access;
use crate::bytes::Peeked;

const RECORD: usize = 24;
/// Records read at once: few enough to stay in a CPU's cache.
const BLOCK: usize = 2048;

/// Whether `head` could be records: a next use is a request's number, or a mark for "never".
fn is_possible(head: &[u8]) -> bool {
    let (records, _) = head.as_chunks::<RECORD>();
    records.iter().all(|record| next_use(record).is_none_or(|next| next < 1 << 48))
        && records.as_flattened().iter().any(|&byte| byte != 0)
}

/// Whether most next uses are also later than their records, and within a trace's length.
pub fn is_plausible(head: &[u8]) -> bool {
    let records = head.as_chunks::<RECORD>().0.iter().zip(0..);
    let is_later =
        |(record, number)| next_use(record).is_none_or(|n| (number..1 << 34).contains(&n));
    is_possible(head) && most(records, is_later)
}

/// The format has no signature. But its next uses lead to the same ids, or else, in a trace that
/// was thinned out or has none, its times rise, and it has sizes or marks for "never".
pub fn fits(head: &[u8]) -> bool {
    let (records, _) = head.as_chunks::<RECORD>();
    // Requests are numbered from 0 or from 1.
    let foretells = |first: u64| {
        let links = records.iter().zip(first..).filter_map(|(record, number)| {
            let next = next_use(record).filter(|&next| next > number)?;
            Some((record, records.get(usize::try_from(next - first).ok()?)?))
        });
        most(links, |(record, next)| field(record, 4) == field(next, 4))
    };
    let time = |record| field(record, 0) as u32;
    let falls = records.windows(2).filter(|pair| time(&pair[1]) < time(&pair[0])).count();
    let is_regular = 10 * falls < records.len()
        && records.iter().any(|record| has_size(record) || next_use(record).is_none())
        && most(records, |record| next_use(record).is_none_or(|next| next < 1 << 34));
    is_possible(head) && (is_regular || foretells(0) || foretells(1))
}

fn next_use(record: &[u8; RECORD]) -> Option<u64> {
    Some(field(record, 16)).filter(|&next| !matches!(next as i64, -2 | -1 | i64::MAX))
}

#[inline]
fn has_size(record: &[u8; RECORD]) -> bool {
    field(record, 12) as u32 != 0
}

#[inline]
fn field(record: &[u8; RECORD], offset: usize) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|byte| record[offset + byte]))
}

pub struct Oracle {
    input: BufReader<Box<dyn Read>>,
    records: u64,
    /// libCacheSim passes over a record of size 0. So does this, unless the trace has no sizes.
    has_sizes: bool,
    empty_records: u64,
}

impl Oracle {
    pub fn new(bytes: Peeked) -> Self {
        let has_sizes = bytes.head.as_chunks().0.iter().any(has_size);
        let input = BufReader::with_capacity(BLOCK * RECORD, bytes.into_reader());
        Self { input, records: 0, has_sizes, empty_records: 0 }
    }

    pub fn warnings(&self) -> Vec<String> {
        let warning = "every size at the start is 0, so each record is counted, though \
                       libCacheSim passes over those of size 0";
        if self.has_sizes { Vec::new() } else { vec![warning.into()] }
    }

    /// Reads one record that the buffer does not hold whole, unless the trace has ended.
    fn next_record(&mut self) -> Result<Option<[u8; RECORD]>, String> {
        self.records += 1;
        let mut bytes = Vec::with_capacity(RECORD);
        match self.input.by_ref().take(RECORD as u64).read_to_end(&mut bytes) {
            Err(error) => Err(error.to_string()),
            Ok(len @ 1..RECORD) => Err(format!("truncated after {len} of its {RECORD} bytes")),
            Ok(_) => Ok(bytes.try_into().ok()),
        }
    }
}

impl Source for Oracle {
    fn fill(&mut self, batch: &mut Vec<Access>, len: usize) -> Result<(), String> {
        let has_sizes = self.has_sizes;
        let append = |batch: &mut Vec<Access>, records: &[[u8; RECORD]]| {
            let before = batch.len();
            let access = |record| Access::new(field(record, 4), false);
            // Without a filter the length is known, which makes the usual case a plain copy.
            match has_sizes && !records.iter().all(has_size) {
                true => batch.extend(records.iter().filter(|record| has_size(record)).map(access)),
                false => batch.extend(records.iter().map(access)),
            }
            (before + records.len() - batch.len()) as u64
        };
        while batch.len() < len {
            let (records, _) = self.input.buffer().as_chunks::<RECORD>();
            let count = records.len().min(len - batch.len());
            self.empty_records += append(batch, &records[..count]);
            self.input.consume(count * RECORD);
            self.records += count as u64;
            if count == 0 {
                let Some(record) = self.next_record()? else { break };
                self.empty_records += append(batch, &[record]);
            }
        }
        Ok(())
    }

    fn remarks(&self) -> Vec<String> {
        passed_over(self.empty_records, "records of size 0").into_iter().collect()
    }

    fn position(&self) -> String {
        format!("record {}", self.records)
    }
}
