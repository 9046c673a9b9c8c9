//! strace's log: each read or write of a file asks for the pages that it moved.

mod call;
mod files;

use std::cell::Cell;
use std::rc::Rc;

use foldhash::HashMap;
use memchr::memmem;

use self::call::{Call, Descriptor, Entry};
use self::files::{Descriptors, Open};
use super::fields::{Extent, Geometry, number, passed_over, quoted};
use super::names::Devices;
use super::sample::records;
use super::{Access, Options, Parser};

/// Whether a third of the lines are calls. The rest may be the program's own.
pub fn fits(sample: &[&[u8]]) -> bool {
    let is_call = |line: &&[u8]| match call::entry(line) {
        Some((_, Entry::Call(text))) => Call::new(text).is_some_and(|call| call.outcome.is_some()),
        Some((_, Entry::Unfinished(_) | Entry::Resumed(_))) => true,
        _ => false,
    };
    let calls = records(sample).filter(is_call).count();
    calls > 0 && 3 * calls >= records(sample).count()
}

pub struct Strace {
    geometry: Geometry,
    files: Devices,
    /// Those of the first process, and of any thread whose start the trace does not show.
    first: Descriptors,
    processes: HashMap<u64, Descriptors>,
    unfinished: HashMap<u64, Vec<u8>>,
    /// For the child of the fork that is under way, whose lines may come before its number does.
    unborn: Option<Descriptors>,
    unplaced_calls: u64,
    other_lines: u64,
}

impl Strace {
    pub fn new(options: &Options) -> Self {
        Self {
            geometry: Geometry::new(options),
            files: Devices::new(true),
            first: Descriptors::default(),
            processes: HashMap::default(),
            unfinished: HashMap::default(),
            unborn: None,
            unplaced_calls: 0,
            other_lines: 0,
        }
    }

    fn descriptors(&mut self, process: u64) -> Descriptors {
        let inherit = || self.unborn.take().unwrap_or_else(|| self.first.clone());
        self.processes.entry(process).or_insert_with(inherit).clone()
    }

    fn follow(&mut self, process: u64, text: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let Some(call) = Call::new(text) else { return Ok(()) };
        let descriptors = self.descriptors(process);
        let subject = Descriptor::new(call.arguments);
        let has = |flag: &str| memmem::find(call.arguments, flag.as_bytes()).is_some();
        match (call.name, subject, call.result()) {
            (b"open" | b"openat" | b"openat2" | b"creat", _, Some(_)) => open(&call, &descriptors),
            (b"close", Some(old), _) => descriptors.close(old.number),
            (b"dup" | b"dup2" | b"dup3", Some(old), Some(new)) => {
                descriptors.set(new, descriptors.get(&old));
            }
            (b"fcntl" | b"fcntl64", Some(old), Some(new)) if has("F_DUPFD") => {
                descriptors.set(new, descriptors.get(&old));
            }
            (b"lseek", Some(file), Some(to)) => descriptors.get(&file).position.set(Some(to)),
            (_, Some(file), _) => {
                if let Some(transfer) = Transfer::named(call.name) {
                    return self.transfer(transfer, &call, &descriptors.get(&file), batch);
                }
            }
            (_, _, Some(child)) if is_fork(call.name) => {
                self.unborn = None;
                self.processes.entry(child).or_insert_with(|| inherited(&descriptors, text));
            }
            _ => {}
        }
        Ok(())
    }

    fn transfer(
        &mut self,
        Transfer { is_write, offset_from_end }: Transfer,
        call: &Call,
        file: &Open,
        batch: &mut Vec<Access>,
    ) -> Result<(), String> {
        let position = file.position.get().filter(|_| !(is_write && file.appends));
        let is_placed = offset_from_end.is_some() || position.is_some();
        if call.outcome.is_none()
            && is_placed
            && file.is_cached()
            && !call.arguments.ends_with(b"...>")
        {
            return Err(format!(
                "the call to {} has no result; strace's -o keeps a program's own output out of the \
                 trace",
                quoted(call.name)
            ));
        }
        let Some(len) = call.result().filter(|&len| len > 0 && file.is_cached()) else {
            return Ok(());
        };
        let offset = match (offset_from_end.map(|place| call.argument_from_end(place)), position) {
            (None | Some(b"-1"), Some(position)) => {
                file.position.set(position.checked_add(len));
                position
            }
            (None | Some(b"-1"), None) => {
                self.unplaced_calls += 1;
                return Ok(());
            }
            (Some(offset), _) => number(offset, 10, "file offset")?,
        };
        let object = self.files.object([&file.name[..]])?;
        self.geometry.cover(Extent { object, offset, len, is_write }, batch)
    }
}

impl Parser for Strace {
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        match call::entry(line) {
            Some((process, Entry::Call(text))) => return self.follow(process, text, batch),
            Some((process, Entry::Unfinished(start))) => {
                let descriptors = self.descriptors(process);
                if call::name(start).is_some_and(is_fork) {
                    self.unborn = Some(inherited(&descriptors, start));
                }
                self.unfinished.insert(process, start.into());
            }
            Some((process, Entry::Resumed(rest))) => {
                // On standard error, the first process has no number until there is a second.
                let start =
                    [process, 0].into_iter().find_map(|p| Some((p, self.unfinished.remove(&p)?)));
                if let Some((caller, start)) = start {
                    let descriptors = self.descriptors(caller);
                    self.processes.insert(process, descriptors);
                    return self.follow(process, &[&start, rest].concat(), batch);
                }
            }
            Some((process, Entry::Exit)) => {
                self.processes.remove(&process);
                self.unfinished.remove(&process);
            }
            Some((_, Entry::Signal)) => {}
            None => self.other_lines += 1,
        }
        Ok(())
    }

    fn describe(&self) -> String {
        "strace, counting the bytes that each read and write of a file moved".into()
    }

    fn remarks(&self) -> Vec<String> {
        let what = "reads and writes at an unknown offset (of a pipe, a socket, a file in append \
                    mode, or one whose `openat` is not traced)";
        let others = passed_over(self.other_lines, "lines that hold no call");
        [self.files.summary(), passed_over(self.unplaced_calls, what), others]
            .into_iter()
            .flatten()
            .collect()
    }
}

/// A call that moves a file's bytes.
struct Transfer {
    is_write: bool,
    /// Which argument is the offset, unless the call uses the file's position.
    offset_from_end: Option<usize>,
}

impl Transfer {
    fn named(name: &[u8]) -> Option<Self> {
        let (is_write, offset_from_end) = match name {
            b"read" | b"readv" => (false, None),
            b"write" | b"writev" => (true, None),
            b"pread" | b"pread64" | b"preadv" => (false, Some(0)),
            b"pwrite" | b"pwrite64" | b"pwritev" => (true, Some(0)),
            b"preadv2" => (false, Some(1)),
            b"pwritev2" => (true, Some(1)),
            _ => return None,
        };
        Some(Self { is_write, offset_from_end })
    }
}

fn open(call: &Call, descriptors: &Descriptors) {
    let (Some((path, flags)), Some(new)) = (call.path(), call.outcome.and_then(Descriptor::new))
    else {
        return;
    };
    let folder = Descriptor::new(call.arguments).filter(|_| !path.starts_with(b"/"));
    let name = match (new.path, folder) {
        (Some(resolved), _) => resolved.into(),
        (None, Some(folder)) => [&descriptors.get(&folder).name, &b"/"[..], path].concat(),
        (None, None) => path.strip_prefix(b"./").unwrap_or(path).into(),
    };
    let appends = memmem::find(flags, b"O_APPEND").is_some();
    descriptors.set(new.number, Rc::new(Open { name, position: Cell::new(Some(0)), appends }));
}

fn is_fork(name: &[u8]) -> bool {
    matches!(name, b"fork" | b"vfork" | b"clone" | b"clone3")
}

fn inherited(parent: &Descriptors, call: &[u8]) -> Descriptors {
    if memmem::find(call, b"CLONE_FILES").is_some() { parent.clone() } else { parent.copy() }
}
