//! Columns that no heading claims, and that could change the counts all the same.

use super::columns::{Columns, Headings, PROCESSES, Role};
use super::operations::{parse_truth, truth_writes};
use super::readings::{Reading, could_be_owner, effect_of_word, extent_reading};
use super::readings::{holds_operations, operation_readings};
use crate::formats::sample::{Rows, most};

/// Parts of the headings of measurements, which tell neither whose a page is nor what is done to it.
const MEASURES: &[&str] = &[
    "time", "stamp", "date", "latenc", "duration", "elapsed", "delay", "size", "len", "byte",
    "ttl", "thread", "hit", "miss", "fault", "status", "result", "seq", "note", "comment", "prio",
    "cost", "version", "perm", "prot",
];
const SHORT_MEASURES: &str = "t ts us ns ms lat latms cpu core tid pc ip value";
/// Parts of the headings of what may have pages of its own.
const OWNERS: &[&str] = &[
    "space",
    "table",
    "tenant",
    "bucket",
    "database",
    "schema",
    "segment",
    "partition",
    "shard",
    "file",
    "dev",
    "disk",
    "drive",
    "volume",
    "guest",
    "container",
];
const SHORT_OWNERS: &str = "db vm vmid fd rel relation seg host hostname";
/// Parts of the headings of what may tell reads from writes.
const ACTIONS: &[&str] = &["writ", "read", "dirty", "modif", "rw", "access", "direction", "oper"];
const COUNTS: &str = "count cnt n times repeat repeats freq frequency refs references accesses \
    requests reads writes opcount pages npages nrpages numpages pagecount blocks nblocks numblocks";

/// The first unused column whose values, or whose heading, leave no doubt that it holds operations.
pub fn operation_column(columns: &Columns, headings: &Headings, rows: &Rows) -> Option<usize> {
    let is_flag = |column| {
        truth_writes(headings.heading(column)).is_some()
            && most(rows.cells(column), |cell| parse_truth(cell).is_some())
    };
    let mut found = headings
        .unused(columns)
        .filter(|&c| is_flag(c) || !is_measure(headings, c) && holds_operations(rows, c));
    found.next().filter(|_| rows.len() > 0)
}

/// A warning for each ignored column that could matter. What the user chose is not doubted.
pub fn warnings(
    columns: &Columns,
    headings: &Headings,
    rows: &Rows,
    page_size: u64,
) -> Vec<String> {
    const SHOWN: usize = 4;
    let table = Ignored { columns, headings, rows, page_size };
    // A class, such as the process, may have pages of its own too.
    let class = columns.class.map(|(_, column)| column).filter(|&column| table.is_owner(column));
    let class = class.filter(|&column| columns.device.iter().all(|used| used.1 != column));
    let warning = |column| {
        let (mut readings, mut otherwise) = (Vec::new(), Vec::new());
        let kinds = [Ignored::as_operations, Ignored::as_owner, Ignored::as_length];
        for (found, flags) in kinds.into_iter().filter_map(|kind| kind(&table, column)) {
            readings.extend(found);
            otherwise.push(flags);
        }
        (!readings.is_empty()).then(|| {
            readings.push(Reading::new("it does not matter", otherwise.join(" ")));
            let name = headings.name(column);
            format!("{name} is ignored, but could change the counts{}", Reading::list(&readings))
        })
    };
    headings.unused(columns).chain(class).filter_map(warning).take(SHOWN).collect()
}

struct Ignored<'t> {
    columns: &'t Columns,
    headings: &'t Headings<'t>,
    rows: &'t Rows<'t>,
    page_size: u64,
}

/// The ways to use a column, and the flags that say to leave it out.
type Suspicion = Option<(Vec<Reading>, String)>;

impl Ignored<'_> {
    fn as_operations(&self, column: usize) -> Suspicion {
        let Self { headings, rows, .. } = *self;
        if headings.is_chosen(&[Role::Operation]) || self.is_owner(column) {
            return None;
        }
        if let Some((_, used)) = self.columns.operation {
            // As where a page is fetched to be read, and then released dirty.
            let writes = truth_writes(headings.heading(column))?;
            let mut pairs = rows.cells(column).zip(rows.cells(used));
            let differs = pairs.any(|(flag, operation)| {
                parse_truth(flag) == Some(writes) && effect_of_word(operation) == Some(Some(false))
            });
            let reading =
                Reading::new("it marks the writes", format!("--op-column {}", column + 1));
            return differs.then(|| (vec![reading], format!("--op-column {}", used + 1)));
        }
        let is_named = headings.mentions(column, ACTIONS)
            && !headings.mentions(column, &["thread", "time"])
            && !headings.is_one_of(column, COUNTS);
        let readings = match is_named || !is_measure(headings, column) {
            true => operation_readings(rows, column, is_named),
            false => Vec::new(),
        };
        (!readings.is_empty()).then(|| (readings, "--op-column none".into()))
    }

    fn as_owner(&self, column: usize) -> Suspicion {
        let Self { columns, headings, rows, .. } = *self;
        let (role, address) = columns.address;
        let used: Vec<_> = columns.device.iter().map(|&(_, column)| column).collect();
        let is_process =
            headings.is_one_of(column, PROCESSES) || headings.command() == Some(column);
        let could_own = if is_process {
            // Processes share frames, disks and files.
            !headings.is_physical(columns.address)
                && used.iter().all(|&column| headings.mentions(column, &["host"]))
        } else if self.is_owner(column) {
            true
        } else {
            let is_known = is_measure(headings, column)
                || headings.mentions(column, ACTIONS)
                || headings.is_one_of(column, COUNTS)
                || holds_operations(rows, column);
            // A key under a heading names its object whoever asks for it.
            let is_whole_name = headings.is_header && role == Role::Key;
            !(is_known || is_whole_name)
                && could_be_owner(rows, column, &[&used[..], &[address]].concat())
        };
        let flags = |columns: &[usize]| {
            let numbers: Vec<_> = columns.iter().map(|column| (column + 1).to_string()).collect();
            let list = if numbers.is_empty() { "none".into() } else { numbers.join(",") };
            format!("--device-column {list}")
        };
        (could_own && !headings.is_chosen(&[Role::Device])).then(|| {
            // Owners nest, as a table does in a database, so the advice keeps the others.
            let others = headings.unused(columns).filter(|&other| {
                other != column && !is_process && self.is_owner(other) && rows.distinct(other) > 1
            });
            let others = others.filter(|&other| !headings.is_one_of(other, PROCESSES));
            let all: Vec<_> = used.iter().copied().chain([column]).chain(others).collect();
            let condition = "each of its values has pages of its own, as a process or a file does";
            (vec![Reading::new(condition, flags(&all))], flags(&used))
        })
    }

    fn as_length(&self, column: usize) -> Suspicion {
        let Self { columns, headings, rows, page_size } = *self;
        let ((role, address), number) = (columns.address, column + 1);
        if headings.is_chosen(&[Role::Size, Role::Count, Role::Repeat])
            || columns.length.is_some()
            || columns.repeat.is_some()
            || !rows.are_whole(column)
            || rows.all(column, |length| length == 1)
        {
            return None;
        }
        let is_count = headings.is_one_of(column, COUNTS);
        let is_size = headings.mentions(column, &["size", "len", "byte"]) && role == Role::Page;
        let is_long = !rows.all(column, |bytes| bytes <= page_size);
        let run = format!("--block-column {} --block-size {page_size}", address + 1);
        let mut readings = Vec::new();
        if is_count {
            readings
                .push(Reading::new("it repeats the request", format!("--repeat-column {number}")));
        }
        let may_count_pages = is_size && !rows.are_sector_aligned(column) && !is_long;
        if role == Role::Page
            && (is_count || may_count_pages)
            && !headings.mentions(column, &["byte"])
        {
            readings
                .push(Reading::new("it counts pages", format!("{run} --count-column {number}")));
        }
        if is_size && is_long {
            readings.push(Reading::new("it counts bytes", format!("{run} --size-column {number}")));
        }
        if !headings.is_header {
            readings.extend(extent_reading(rows, address, column));
        }
        (!readings.is_empty()).then(|| (readings, "--size-column none".into()))
    }

    fn is_owner(&self, column: usize) -> bool {
        let headings = self.headings;
        let is_owner = headings.is_one_of(column, PROCESSES)
            || headings.is_one_of(column, SHORT_OWNERS)
            || headings.mentions(column, OWNERS);
        is_owner && !is_measure(headings, column)
    }
}

fn is_measure(headings: &Headings, column: usize) -> bool {
    headings.mentions(column, MEASURES) || headings.is_one_of(column, SHORT_MEASURES)
}
