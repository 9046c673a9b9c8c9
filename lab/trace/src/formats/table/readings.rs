//! What a column's values alone suggest that it holds, and the flags that would read it so.

use foldhash::{HashMap, HashSet};

use super::operations::{Vocabulary, parse_truth};
use crate::formats::fields::{parse_read_or_write, parse_rwbs, shortened};
use crate::formats::sample::{Rows, most};

/// With more values than this, a column is taken for no list of operations.
const MAX_OPERATIONS: usize = 12;

/// Flags, and when they are right: "if CONDITION, add FLAGS".
#[derive(Clone)]
pub struct Reading {
    pub condition: String,
    pub flags: String,
}

impl Reading {
    pub fn new(condition: impl Into<String>, flags: impl Into<String>) -> Self {
        Self { condition: condition.into(), flags: flags.into() }
    }

    /// One on each line.
    pub fn list(readings: &[Self]) -> String {
        readings.iter().map(|r| format!("\n  if {}, add {}", r.condition, r.flags)).collect()
    }
}

/// Whether the cells are `R`, `write` and the like. A few others are left for the message about
/// their line. Vaguer words, such as `GET`, must all be known, and include a write.
pub fn holds_operations(rows: &Rows, column: usize) -> bool {
    let cells = || rows.cells(column).filter(|cell| !cell.is_empty());
    let is_plain = |cell: &[u8]| parse_read_or_write(cell).is_some();
    let is_word = |cell: &[u8]| cell.len() > 1 && parse_rwbs(cell).is_none();
    let effects: Option<HashSet<_>> = cells().map(effect_of_word).collect();
    let is_sure =
        |effects: HashSet<_>| cells().any(|c| is_plain(c) || effects.len() > 1 && is_word(c));
    most(rows.cells(column), is_plain)
        || most(rows.cells(column), |cell| !cell.is_empty()) && effects.is_some_and(is_sure)
}

/// Whether the cell writes, if it is a known word. Numbers such as SCSI's opcodes prove nothing.
pub fn effect_of_word(cell: &[u8]) -> Option<Option<bool>> {
    cell.first().filter(|first| first.is_ascii_alphabetic())?;
    Vocabulary::Usual { has_extents: true, truth_writes: None }.look_up(cell)
}

/// The ways to take a column for operations. Unless `is_named` so, its values must suggest it.
pub fn operation_readings(rows: &Rows, column: usize, is_named: bool) -> Vec<Reading> {
    let mut values: Vec<_> = rows.cells(column).collect::<HashSet<_>>().into_iter().collect();
    // Last in order, and so first here, are 1, `true` and `yes`.
    values.sort_by(|a, b| b.cmp(a));
    let number = column + 1;
    let reading = |writes: &[&[u8]]| {
        let list = shortened(&writes.join(&b','));
        let flags = format!("--op-column {number} --write-ops {}", for_shell(&list));
        Reading::new(format!("`{list}` in column {number} marks the writes"), flags)
    };
    let writes = values.iter().copied().filter(|value| effect_of_word(value) == Some(Some(true)));
    let writes: Vec<_> = writes.collect();
    let are_truths = values.iter().all(|value| parse_truth(value).is_some());
    let has_read = values.iter().any(|value| effect_of_word(value) == Some(Some(false)));
    match values[..] {
        _ if values.len() > MAX_OPERATIONS => Vec::new(),
        _ if !writes.is_empty() && (has_read || is_named) => vec![reading(&writes)],
        [_, _] if are_truths || is_named || has_read => {
            let may_write = |value: &&[u8]| !value.is_empty() && effect_of_word(value).is_none();
            values.into_iter().filter(may_write).map(|value| reading(&[value])).collect()
        }
        _ if is_named => {
            vec![Reading::new(
                "some values write",
                format!("--op-column {number} --write-ops OP,…"),
            )]
        }
        _ => Vec::new(),
    }
}

/// A value from the trace, so that advice can be pasted into a shell.
fn for_shell(text: &str) -> String {
    match text.chars().all(|character| character.is_alphanumeric() || ",._".contains(character)) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

/// Whether the column has a few values, is no clock, and would split what `page` makes one page.
pub fn could_be_owner(rows: &Rows, column: usize, page: &[usize]) -> bool {
    /// With this many rows there are likely to be more, in which a page could still be split.
    const LONG: usize = 500;
    const MAX_OWNERS: usize = 64;
    let distinct = rows.distinct(column);
    let is_size = rows.all(column, |size| size > 0 && size % 512 == 0);
    let is_clock = distinct > 3 && rows.are_whole(column) && rows.numbers(column).is_sorted();
    let mut owners = HashMap::default();
    let splits = |row: &Vec<_>| {
        let name: Vec<_> = page.iter().map(|&column| row.get(column).copied()).collect();
        let owner: Option<&[u8]> = row.get(column).copied();
        *owners.entry(name).or_insert(owner) != owner
    };
    (2..=MAX_OWNERS.min(rows.len() / 2)).contains(&distinct)
        && !(is_size || is_clock || rows.are_fractions(column))
        && (rows.len() >= LONG || rows.rows.iter().any(splits))
}

/// The reading of two columns as a disk's offsets and lengths, if they are aligned like those.
pub fn extent_reading(rows: &Rows, start: usize, length: usize) -> Option<Reading> {
    let is_aligned = |column, unit| rows.all(column, |number| number % unit == 0);
    let is_shorter = rows.numbers(length).max() < rows.numbers(start).max();
    let (unit, start_flag, length_flag) = match (is_aligned(start, 512), is_aligned(length, 512)) {
        _ if rows.distinct(start) < 3 || !rows.all(length, |length| length > 0) => return None,
        (true, true) if is_shorter => ("bytes", "offset", "size"),
        (false, true) if is_aligned(start, 8) => ("sectors and bytes", "block", "size"),
        (_, false) if is_shorter && is_aligned(start, 8) && is_aligned(length, 8) => {
            ("sectors", "block", "count")
        }
        _ => return None,
    };
    let (start, length) = (start + 1, length + 1);
    Some(Reading::new(
        format!("columns {start} and {length} are an offset and a length in {unit}"),
        format!("--{start_flag}-column {start} --{length_flag}-column {length}"),
    ))
}

/// The ways to read rows without a header. The likeliest is first.
pub fn column_readings(rows: &Rows) -> Vec<Reading> {
    const SHOWN: usize = 3;
    let all = 0..rows.widest();
    let is_operation = |&column: &usize| rows.cells(column).all(|c| effect_of_word(c).is_some());
    let operation = all.clone().find(is_operation);
    let mut keys: Vec<_> = all.clone().filter(|&column| Some(column) != operation).collect();
    keys.sort_by_key(|&column| std::cmp::Reverse(rows.distinct(column)));
    let extents = keys.iter().filter(|&&start| !rows.rises(start)).find_map(|&start| {
        all.clone().find_map(|length| {
            Some((
                vec![start, length],
                extent_reading(rows, start, length).filter(|_| length != start)?,
            ))
        })
    });
    let pages = keys.iter().filter(|&&c| rows.has_reuse(c) || rows.are_hex(c)).map(|&column| {
        let n = column + 1;
        let reading = match rows.are_hex(column) {
            true => Reading::new(
                format!("column {n} is an address"),
                format!("--offset-column {n} --hex"),
            ),
            false => {
                Reading::new(format!("column {n} names the page"), format!("--key-column {n}"))
            }
        };
        (vec![column], reading)
    });

    let mut readings = Vec::new();
    for (mut used, mut reading) in extents.into_iter().chain(pages).take(SHOWN) {
        if let Some(column) = operation {
            reading.flags += &format!(" --op-column {}", column + 1);
            used.push(column);
        }
        // The less likely ones stay short. Reading with them brings warnings of what they ignore.
        match readings.is_empty() {
            true => readings = with_other_columns(rows, &reading, &used, operation.is_some()),
            false => readings.push(reading),
        }
    }
    readings
}

/// `base` with each use of the other columns, and with none. The page's column is first in `used`.
fn with_other_columns(
    rows: &Rows,
    base: &Reading,
    used: &[usize],
    has_operation: bool,
) -> Vec<Reading> {
    let others = || (0..rows.widest()).filter(|column| !used.contains(column));
    let mut flags = others().rev().map(|column| (column, operation_readings(rows, column, false)));
    let flag = flags.find(|(_, found)| !found.is_empty() && !has_operation);
    let is_flag = |column| flag.as_ref().is_some_and(|flag| flag.0 == column);
    let owners: Vec<_> = others().filter(|&c| could_be_owner(rows, c, &used[..1])).collect();
    let owner = owners.iter().copied().min_by_key(|&column| is_flag(column));

    let mut operations = flag.as_ref().map_or(Vec::new(), |(_, found)| found.clone());
    operations.push(match flag {
        Some(_) => Reading::new("nothing is written", "--op-column none"),
        None => Reading::new("", ""),
    });
    let mut readings = Vec::new();
    for (position, operation) in operations.iter().enumerate() {
        let is_free = |&column: &usize| !is_flag(column) || position + 1 == operations.len();
        let apart = owner.filter(is_free).map(|column| {
            let n = column + 1;
            Reading::new(
                format!("column {n} names its process or file"),
                format!("--device-column {n}"),
            )
        });
        let is_doubted = owners.iter().any(is_free);
        let together = Reading::new("", if is_doubted { "--device-column none" } else { "" });
        for device in apart.iter().chain([&together]) {
            let join = |part: fn(&Reading) -> &String, between| {
                let parts = [base, operation, device].map(|reading| part(reading).as_str());
                parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(between)
            };
            readings.push(Reading::new(join(|r| &r.condition, " and "), join(|r| &r.flags, " ")));
        }
    }
    readings
}
