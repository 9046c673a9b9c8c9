//! strace's log: each read or write of a file asks for the pages that it moved.

mod call;
mod files;
mod paths;
mod processes;
mod system;

use foldhash::HashMap;

use self::call::{Call, Entry};
use self::system::{System, Transfer, is_fork};
use super::fields::{Extent, Geometry, passed_over};
use super::names::{Classes, Roster};
use super::sample::records;
use super::{Access, Options, Parser};

// What is remembered at one time. Together they keep a reader within 1 GB.
const MAX_NAMES: usize = 1 << 21;
const MAX_DESCRIPTORS: usize = 1 << 20;
const MAX_PROCESSES: usize = 1 << 18;
const MAX_UNFINISHED_BYTES: usize = 1 << 26;

/// Whether a third of the lines are calls. The rest may be the program's own.
pub fn fits(sample: &[&[u8]]) -> bool {
    let is_call = |line: &&[u8]| match call::entry(line) {
        Some((_, Entry::Call(text))) => Call::new(text).is_some_and(|call| call.outcome.is_some()),
        Some((_, Entry::Unfinished(_) | Entry::Resumed { .. })) => true,
        _ => false,
    };
    let calls = records(sample).filter(is_call).count();
    calls > 0 && 3 * calls >= records(sample).count()
}

pub struct Strace {
    geometry: Geometry,
    system: System,
    files: Roster,
    classes: Option<Classes>,
    /// The start of each process's interrupted call.
    unfinished: HashMap<u64, Vec<u8>>,
    unfinished_bytes: usize,
    /// The start of a line that one of strace's own messages broke.
    broken_line: Vec<u8>,
    unplaced_calls: u64,
    other_lines: u64,
}

impl Strace {
    pub fn new(options: &Options) -> Self {
        Self {
            geometry: Geometry::new(options),
            system: System::new(options.page_size),
            files: Roster::new("files"),
            classes: options.columns.has_class_of_process().then(Classes::default),
            unfinished: HashMap::default(),
            unfinished_bytes: 0,
            broken_line: Vec::new(),
            unplaced_calls: 0,
            other_lines: 0,
        }
    }

    fn follow(&mut self, id: u64, text: &[u8], was_interrupted: bool) -> Result<(), String> {
        let Some(call) = Call::new(text) else { return Ok(()) };
        let process = self.system.processes.get(id);
        match call.name {
            name if is_fork(name) => {
                self.system.processes.end_fork(&process, &call, was_interrupted)
            }
            b"exit" | b"exit_group" => self.system.processes.exit(id),
            _ => self.system.follow(&process, &call)?,
        }
        Ok(())
    }

    fn interrupt(&mut self, id: u64, start: &[u8]) -> Result<(), String> {
        let process = self.system.processes.get(id);
        self.take_unfinished(id);
        match Call::new(start) {
            // Another thread can be given the number before this call returns.
            Some(call) if call.name == b"close" => return self.system.follow(&process, &call),
            Some(call) if is_fork(call.name) => self.system.processes.start_fork(&process, &call),
            _ => {}
        }
        self.unfinished_bytes += start.len();
        self.unfinished.insert(id, start.into());
        Ok(())
    }

    fn resume(&mut self, id: u64, name: &[u8], rest: &[u8]) -> Result<(), String> {
        // On standard error, the first process has no number until there is a second.
        let is_caller = |caller: &u64| {
            self.unfinished.get(caller).is_some_and(|start| call::name(start) == Some(name))
        };
        let Some(caller) = [id, 0].into_iter().find(is_caller) else { return Ok(()) };
        if caller != id {
            let process = self.system.processes.get(caller);
            self.system.processes.replace(id, process);
        }
        let start = self.take_unfinished(caller);
        self.follow(caller, &[&start, rest].concat(), true)
    }

    fn take_unfinished(&mut self, id: u64) -> Vec<u8> {
        let start = self.unfinished.remove(&id).unwrap_or_default();
        self.unfinished_bytes -= start.len();
        start
    }

    fn request_pages(&mut self, id: u64, batch: &mut Vec<Access>) -> Result<(), String> {
        let before = batch.len();
        for Transfer { open, offset, len, is_write } in self.system.transfers.drain(..) {
            let Some(offset) = offset else {
                self.unplaced_calls += 1;
                continue;
            };
            let end = offset.checked_add(len).ok_or("the request ends past byte 2^64")?;
            for (object, offset, end) in
                open.file.runs(offset, end, || self.files.add(|| open.label.clone()))
            {
                self.geometry
                    .cover(Extent { object, offset, len: end - offset, is_write }, batch)?;
            }
        }
        let label =
            |classes: &mut Classes| classes.label(id.to_string().as_bytes(), &mut batch[before..]);
        self.classes.as_mut().map_or(Ok(()), label)
    }

    fn check_limits(&self) -> Result<(), String> {
        let System { tree, processes, .. } = &self.system;
        let amounts = [
            (tree.names(), MAX_NAMES, "names of files and folders"),
            (processes.descriptors(), MAX_DESCRIPTORS, "open descriptors"),
            (processes.count(), MAX_PROCESSES, "processes that have not exited"),
            (self.unfinished_bytes, MAX_UNFINISHED_BYTES, "bytes of unfinished calls"),
        ];
        match amounts.into_iter().find(|(amount, limit, _)| amount > limit) {
            Some((_, limit, what)) => Err(format!(
                "there are more {what} than the limit of {limit}; shorten the trace with --limit N"
            )),
            None => Ok(()),
        }
    }
}

impl Parser for Strace {
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        if let Some(start) = call::before_message(line) {
            if !start.is_empty() {
                self.broken_line = start.into();
            }
            return Ok(());
        }
        if !self.broken_line.is_empty() {
            let whole = [&std::mem::take(&mut self.broken_line), line].concat();
            return self.parse(&whole, batch);
        }
        let Some((id, entry)) = call::entry(line) else {
            self.other_lines += 1;
            return Ok(());
        };
        match entry {
            Entry::Call(text) => self.follow(id, text, false)?,
            Entry::Unfinished(start) => self.interrupt(id, start)?,
            Entry::Resumed { name, rest } => self.resume(id, name, rest)?,
            Entry::Exit => {
                self.system.processes.exit(id);
                self.take_unfinished(id);
            }
            Entry::Signal => {}
        }
        self.request_pages(id, batch)?;
        self.check_limits()
    }

    fn describe(&self) -> String {
        "strace, counting the bytes that each read and write of a file moved".into()
    }

    fn remarks(&self) -> Vec<String> {
        let unplaced = "reads and writes at an unknown offset (of a pipe, a socket, a file in \
                        append mode, or one whose `openat` is not traced)";
        let opaque = "calls whose pages strace cannot show (`mmap` of a file, `io_submit` and \
                      `io_uring_enter`)";
        let strangers = self.system.processes.strangers();
        let strangers = (strangers > 0 && !self.system.shows_paths).then(|| {
            format!(
                "warning: the log does not show whether {strangers} of its processes are threads, \
                 so their files may be mixed up; record it with strace's -y"
            )
        });
        let remarks = [
            self.files.summary(),
            passed_over(self.unplaced_calls, unplaced),
            passed_over(self.system.opaque_calls, opaque),
            passed_over(self.other_lines, "lines that hold no call"),
            strangers,
        ];
        remarks.into_iter().flatten().collect()
    }

    fn classes(&self) -> &[String] {
        self.classes.as_ref().map_or(&[], Classes::names)
    }
}
