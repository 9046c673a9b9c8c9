//! Linux's tracepoints for requests to its page cache, as ftrace, `trace-cmd report` and
//! `perf script` print them:
//! `cat-411 [000] 812.000000: mm_filemap_get_pages: dev=8:1 ino=2a7 ofs=0-131071`.

use foldhash::HashMap;
use memchr::memmem;

use super::fields::{Extent, Geometry, number, parse_number, passed_over, quoted, words};
use super::names::{Classes, Devices, fingerprint};
use super::sample::records;
use super::{Access, Options, Parser, ftrace};

const PREFIX: &[u8] = b"mm_filemap_";
/// Linux fetches a long read's pages in batches, and logs all that is left of the read for each.
/// A range this long is taken for such a read. Shorter ones overlap when programs read unaligned.
const LONG_READ: u64 = 64 << 10;
/// Enough for the tasks that are in the middle of a read at one time.
const MAX_READERS: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Read,
    /// A page fault, or the window around one whose cached pages are mapped.
    Fault,
    /// A page enters or leaves the cache, which is the doing of Linux's own policy.
    Residency,
}

struct Event<'l> {
    /// The task, the CPU and the time.
    context: &'l [u8],
    kind: Kind,
    fields: &'l [u8],
}

fn event(line: &[u8]) -> Option<Event<'_>> {
    memmem::find_iter(line, PREFIX).find_map(|start| {
        let rest = &line[start + PREFIX.len()..];
        let (name, fields) = rest.split_at(memchr::memchr(b':', rest)?);
        let kind = match name {
            b"get_pages" => Kind::Read,
            b"map_pages" | b"fault" => Kind::Fault,
            b"add_to_page_cache" | b"delete_from_page_cache" => Kind::Residency,
            _ => return None,
        };
        Some(Event { context: &line[..start], kind, fields: &fields[1..] })
    })
}

/// Whether the trace starts with requests to the page cache, or with no other events of use.
pub fn fits(sample: &[&[u8]]) -> bool {
    let has_blocks = ftrace::DIALECT.first_step(sample).is_some();
    records(sample).filter_map(event).any(|event| event.kind != Kind::Residency || !has_blocks)
}

pub struct Filemap {
    geometry: Geometry,
    files: Devices,
    classes: Option<Classes>,
    /// The long read that each task made last, by the task's fingerprint.
    long_reads: HashMap<[u64; 2], Extent>,
    doubts: Vec<String>,
    has_requests: bool,
    continuations: u64,
    residency_events: u64,
    lost_events: u64,
    other_lines: u64,
}

impl Filemap {
    pub fn new(options: &Options, sample: &[&[u8]]) -> Self {
        let has_blocks = options.format.is_none() && ftrace::DIALECT.first_step(sample).is_some();
        let blocks = "block events are left out, as with --format mm_filemap; to read those \
                      instead, add --format ftrace";
        Self {
            geometry: Geometry::new(options),
            files: Devices::new(true),
            classes: options.columns.has_class_of_process().then(Classes::default),
            long_reads: HashMap::default(),
            doubts: has_blocks.then(|| blocks.into()).into_iter().collect(),
            has_requests: false,
            continuations: 0,
            residency_events: 0,
            lost_events: sample.iter().find_map(|line| overwritten(line)).unwrap_or(0),
            other_lines: 0,
        }
    }

    fn extent(&mut self, fields: &[u8]) -> Result<Extent, String> {
        let field = |name: &[u8]| words(fields).find_map(|word| word.strip_prefix(name));
        let (Some(device), Some(inode), Some(range)) =
            (field(b"dev="), field(b"ino="), field(b"ofs="))
        else {
            return Err(format!(
                "{} is not `dev=MAJOR:MINOR ino=INODE ofs=RANGE`",
                quoted(fields.trim_ascii())
            ));
        };
        let mut ends =
            range.splitn(2, |&byte| byte == b'-').map(|end| number(end, 10, "file offset"));
        let offset = ends.next().unwrap_or(Ok(0))?;
        let reach = ends.next().unwrap_or(Ok(offset))?.checked_sub(offset);
        let reach =
            reach.ok_or_else(|| format!("the range {} ends before it starts", quoted(range)))?;
        let object = self.files.object([device, inode])?;
        Ok(Extent { object, offset, len: reach.saturating_add(1), is_write: false })
    }

    /// Whether `read` is what is left of the task's last read, which has been counted whole.
    fn continues(&mut self, task: &[u8], read: Extent) -> bool {
        if self.long_reads.is_empty() && read.len < LONG_READ {
            return false;
        }
        let task = fingerprint(0, task);
        let end = |read: Extent| read.offset.wrapping_add(read.len);
        let continues = self.long_reads.remove(&task).is_some_and(|last| {
            last.object == read.object && last.offset < read.offset && end(last) == end(read)
        });
        if self.long_reads.len() == MAX_READERS {
            self.long_reads.clear();
        }
        if continues || read.len >= LONG_READ {
            self.long_reads.insert(task, read);
        }
        continues
    }
}

impl Parser for Filemap {
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let Some(Event { context, kind, fields }) = event(line) else {
            match lost(line) {
                Some(events) => self.lost_events = self.lost_events.saturating_add(events),
                None => self.other_lines += 1,
            }
            return Ok(());
        };
        if kind == Kind::Residency {
            self.residency_events += 1;
            return Ok(());
        }
        self.has_requests = true;
        let (extent, task, start) = (self.extent(fields)?, task(context), batch.len());
        if kind == Kind::Read && self.continues(task, extent) {
            self.continuations += 1;
            return Ok(());
        }
        self.geometry.cover(extent, batch)?;
        self.classes.as_mut().map_or(Ok(()), |classes| classes.label(task, &mut batch[start..]))
    }

    fn finish(&self) -> Result<(), String> {
        if self.has_requests || self.residency_events == 0 {
            return Ok(());
        }
        Err("these events are Linux's own misses and evictions, and no requests; record \
             mm_filemap_get_pages, mm_filemap_map_pages and mm_filemap_fault, which need Linux \
             6.12, or use strace"
            .into())
    }

    fn describe(&self) -> String {
        "mm_filemap, counting faults, and reads as they were asked for, even past a file's end; \
         writes have no such event"
            .into()
    }

    fn doubts(&self) -> Vec<String> {
        self.doubts.clone()
    }

    fn remarks(&self) -> Vec<String> {
        let lost = (self.lost_events > 0).then(|| {
            format!(
                "warning: the tracer lost {} events; record with a larger buffer",
                self.lost_events
            )
        });
        let remarks = [
            self.files.summary(),
            passed_over(self.continuations, "events that continue a long read"),
            passed_over(self.residency_events, "events of Linux's own misses and evictions"),
            passed_over(self.other_lines, "lines that hold no mm_filemap event"),
            lost,
        ];
        remarks.into_iter().flatten().collect()
    }

    fn classes(&self) -> &[String] {
        self.classes.as_ref().map_or(&[], Classes::names)
    }
}

/// The command's name and its number: what stands before the CPU, or else before the time.
fn task(context: &[u8]) -> &[u8] {
    let time = || {
        let end =
            context.windows(2).rposition(|pair| pair[0].is_ascii_digit() && pair[1] == b':')?;
        context[..end].iter().rposition(u8::is_ascii_whitespace)
    };
    context[..memchr::memrchr(b'[', context).or_else(time).unwrap_or(0)].trim_ascii()
}

/// From ftrace's `# entries-in-buffer/entries-written: 1400/2500`.
fn overwritten(line: &[u8]) -> Option<u64> {
    let figures = words(line.strip_prefix(b"# entries-in-buffer/entries-written:")?).next()?;
    let mut figures = figures.split(|&byte| byte == b'/').map(|figure| parse_number(figure, 10));
    let kept = figures.next()??;
    figures.next()??.checked_sub(kept)
}

/// From ftrace's `CPU:1 [LOST 70 EVENTS]`, or trace-cmd's `CPU:1 [70 EVENTS DROPPED]`.
fn lost(line: &[u8]) -> Option<u64> {
    let note =
        line.strip_prefix(b"CPU:").filter(|note| memmem::find(note, b" EVENTS").is_some())?;
    note.split(|byte| b" [".contains(byte)).skip(1).find_map(|word| parse_number(word, 10))
}
