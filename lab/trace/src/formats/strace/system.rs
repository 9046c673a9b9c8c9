//! What each call does to the files and processes, and which bytes it moves.

use std::rc::Rc;

use super::call::{Call, Descriptor, bracketed, string};
use super::files::Tree;
use super::processes::{Open, Process, Processes};
use crate::formats::fields::{number, parse_number, quoted};

/// Bytes that a call moved between a program and one file.
pub struct Transfer {
    pub open: Rc<Open>,
    /// Unknown if the log has not shown the file's position.
    pub offset: Option<u64>,
    pub len: u64,
    pub is_write: bool,
}

pub struct System {
    pub tree: Tree,
    pub processes: Processes,
    pub page_size: u64,
    /// Those of the latest call, until the caller takes them.
    pub transfers: Vec<Transfer>,
    /// Calls that reach a file's pages in ways that the log does not show.
    pub opaque_calls: u64,
    /// Whether strace ran with `-y`.
    pub shows_paths: bool,
}

pub fn is_fork(name: &[u8]) -> bool {
    matches!(name, b"fork" | b"vfork" | b"clone" | b"clone3")
}

impl System {
    pub fn new(page_size: u64) -> Self {
        let mut tree = Tree::new();
        let processes = Processes::new(tree.anonymous());
        Self {
            tree,
            processes,
            page_size,
            transfers: Vec::new(),
            opaque_calls: 0,
            shows_paths: false,
        }
    }

    pub fn follow(&mut self, process: &Process, call: &Call) -> Result<(), String> {
        match call.name {
            b"read" | b"readv" => self.read_or_write(process, call, false, None),
            b"write" | b"writev" => self.read_or_write(process, call, true, None),
            b"pread" | b"pread64" | b"preadv" => self.read_or_write(process, call, false, Some(0)),
            b"pwrite" | b"pwrite64" | b"pwritev" => {
                self.read_or_write(process, call, true, Some(0))
            }
            b"preadv2" => self.read_or_write(process, call, false, Some(1)),
            b"pwritev2" => self.read_or_write(process, call, true, Some(1)),
            b"sendfile" | b"sendfile64" => self.copy(process, call, (1, Some(2)), (0, None)),
            b"copy_file_range" | b"splice" => self.copy(process, call, (0, Some(1)), (2, Some(3))),
            // The descriptor is gone even if the call fails.
            b"close" => {
                Descriptor::new(call.arguments).inspect(|old| process.close(old.number));
                Ok(())
            }
            _ => {
                if let Some(result) = call.result() {
                    self.change_descriptors(process, call, result);
                    self.change_open_file(process, call, result);
                    self.change_names(process, call);
                }
                Ok(())
            }
        }
    }

    /// `offset_from_end` says which argument is the offset, unless the file's position is.
    fn read_or_write(
        &mut self,
        process: &Process,
        call: &Call,
        is_write: bool,
        offset_from_end: Option<usize>,
    ) -> Result<(), String> {
        let Some(open) = self.open_file(process, call.arguments) else { return Ok(()) };
        if open.file.is_uncached {
            return Ok(());
        }
        let is_placed = offset_from_end.is_some() || open.position.get().is_some();
        if call.outcome.is_none() && is_placed && !call.arguments.ends_with(b"...>") {
            return Err(format!(
                "the call to {} has no result; strace's -o keeps a program's own output out of the \
                 trace",
                quoted(call.name)
            ));
        }
        let Some(len) = call.result().filter(|&len| len > 0) else { return Ok(()) };
        let offset = offset_from_end.map(|place| call.argument_from_end(place));
        let offset = offset.filter(|&offset| offset != b"-1");
        let offset = offset.map(|offset| number(offset, 10, "file offset")).transpose()?;
        self.transfer(open, offset, len, is_write);
        Ok(())
    }

    /// `from` and `to` say which arguments are a descriptor, and a pointer to its offset.
    fn copy(
        &mut self,
        process: &Process,
        call: &Call,
        from: (usize, Option<usize>),
        to: (usize, Option<usize>),
    ) -> Result<(), String> {
        let Some(len) = call.result().filter(|&len| len > 0) else { return Ok(()) };
        for ((descriptor, pointer), is_write) in [(from, false), (to, true)] {
            let pointer = pointer.map(|place| call.argument(place)).filter(|&p| p != b"NULL");
            let offset = pointer.map(|p| number(bracketed(p), 10, "file offset")).transpose()?;
            let open = self.open_file(process, call.argument(descriptor));
            if let Some(open) = open.filter(|open| !open.file.is_uncached) {
                self.transfer(open, offset, len, is_write);
            }
        }
        Ok(())
    }

    fn transfer(&mut self, open: Rc<Open>, given: Option<u64>, len: u64, is_write: bool) {
        let size = open.file.size.get();
        // On Linux even `pwrite` appends.
        let offset =
            if is_write && open.appends.get() { size } else { given.or(open.position.get()) };
        let end = offset.and_then(|offset| offset.checked_add(len));
        if given.is_none() {
            open.position.set(end);
        }
        if is_write {
            open.file.size.set(size.zip(end).map(|(size, end)| size.max(end)));
        }
        self.transfers.push(Transfer { open, offset, len, is_write });
    }

    /// The calls that make and drop descriptors.
    fn change_descriptors(&mut self, process: &Process, call: &Call, result: u64) -> Option<()> {
        let closes_on_exec = || call.has("CLOEXEC");
        let subject = || Some(Descriptor::new(call.arguments)?.number);
        match call.name {
            b"open" | b"creat" => self.open(process, call, b"AT_FDCWD", call.argument(0))?,
            b"openat" | b"openat2" => {
                self.open(process, call, call.argument(0), call.argument(1))?
            }
            b"dup" | b"dup2" | b"dup3" if subject() != Some(result) => {
                process.set(result, self.open_file(process, call.arguments)?, closes_on_exec());
            }
            b"fcntl" | b"fcntl64" if call.has("F_DUPFD") => {
                process.set(result, self.open_file(process, call.arguments)?, closes_on_exec());
            }
            b"fcntl" | b"fcntl64" if call.has("F_SETFD") => {
                process.set_closes_on_exec(subject()?, closes_on_exec());
            }
            b"ioctl" if call.has("CLEX") => {
                process.set_closes_on_exec(subject()?, call.has("FIOCLEX"))
            }
            b"close_range" => {
                // The highest of all is printed as `~0`, by some versions.
                let last = Descriptor::new(call.argument(1)).map_or(u64::MAX, |last| last.number);
                let (range, only_marks) = (subject()?..=last, closes_on_exec());
                for number in process.numbers().into_iter().filter(|number| range.contains(number))
                {
                    match only_marks {
                        true => process.set_closes_on_exec(number, true),
                        false => process.close(number),
                    }
                }
            }
            b"execve" | b"execveat" => self.processes.exec(process),
            b"memfd_create" => {
                let open = Open::new(self.tree.anonymous(), &string(call.argument(0))?, Some(0));
                process.set(result, open, closes_on_exec());
            }
            b"socket" | b"accept" | b"accept4" | b"eventfd" | b"eventfd2" | b"signalfd"
            | b"signalfd4" | b"timerfd_create" | b"inotify_init" | b"inotify_init1" => {
                process.set(result, Open::new(self.tree.uncached(), b"", None), closes_on_exec());
            }
            b"pipe" | b"pipe2" | b"socketpair" => {
                let pair = call.argument(if call.name == b"socketpair" { 3 } else { 0 });
                let ends = pair.split(|byte| b"[ ".contains(byte)).filter_map(Descriptor::new);
                for end in ends.filter(|end| end.path.is_none()) {
                    process.set(
                        end.number,
                        Open::new(self.tree.uncached(), b"", None),
                        closes_on_exec(),
                    );
                }
            }
            _ => {}
        }
        Some(())
    }

    /// The calls that tell or change the position or the size behind a descriptor.
    fn change_open_file(&mut self, process: &Process, call: &Call, result: u64) -> Option<()> {
        let page_size = self.page_size;
        let mut subject = || self.open_file(process, call.arguments);
        match call.name {
            b"lseek" | b"_llseek" | b"llseek" => {
                let position = match call.name {
                    b"lseek" => Some(result),
                    _ => parse_number(bracketed(call.argument_from_end(1)), 10),
                };
                let open = subject()?;
                open.position.set(position);
                if call.has("SEEK_END") && call.argument(1) == b"0" {
                    open.file.size.set(position);
                }
            }
            b"ftruncate" | b"ftruncate64" => {
                subject()?.file.truncate(parse_number(call.argument_from_end(0), 10)?, page_size);
            }
            b"fstat" | b"fstat64" => subject()?.file.size.set(call.field("st_size=")),
            b"newfstatat" | b"fstatat64" if call.argument(1) == b"\"\"" => {
                subject()?.file.size.set(call.field("st_size="));
            }
            b"fallocate" if !call.has("KEEP_SIZE") => subject()?.file.size.set(None),
            b"fcntl" | b"fcntl64" if call.has("F_SETFL") => {
                subject()?.appends.set(call.has("O_APPEND"))
            }
            b"mmap" | b"mmap2" if Descriptor::new(call.argument(4)).is_some() => {
                self.opaque_calls += 1
            }
            b"io_submit" | b"io_uring_enter" => self.opaque_calls += 1,
            _ => {}
        }
        Some(())
    }
}
