//! Traces: files in any format, standard input, and generated workloads, as one stream of accesses.

mod distinct;

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::{Once, OnceLock};

use indicatif::ProgressBar;

pub use pageclock_trace::Options;
use pageclock_trace::Reader;

use self::distinct::DistinctPages;
use crate::access::Access;
use crate::error::{Error, Result};
use crate::progress;
use crate::workload::Workload;

/// Accesses handed over at once: enough to hide the hand-over, few enough to stay in a CPU's cache.
const BATCH: usize = 1 << 14;

/// One pass over a trace.
enum Pass {
    Read(Reader),
    /// The bar also keeps the count.
    Generated(Box<dyn Iterator<Item = Access>>, ProgressBar),
}

impl Pass {
    fn fill(&mut self, batch: &mut Vec<Access>, len: usize) -> Result<(), pageclock_trace::Error> {
        match self {
            Self::Read(reader) => reader.fill(batch, len)?,
            Self::Generated(accesses, bar) => {
                batch.extend(accesses.take(len));
                bar.inc(batch.len() as u64);
            }
        }
        Ok(())
    }

    fn position(&self) -> String {
        match self {
            Self::Read(reader) => reader.position(),
            Self::Generated(_, bar) => format!("request {}", bar.position()),
        }
    }
}

pub struct Trace {
    name: String,
    origin: Origin,
    options: Options,
    /// Where a pipe's bytes are kept as they are read.
    copy: Option<File>,
    announcement: Once,
    afterword: Once,
    classes: OnceLock<Vec<String>>,
    stage: String,
}

enum Origin {
    /// A regular file, which can be read again.
    File(PathBuf),
    Pipe(PathBuf),
    Stdin,
    /// The copy of a pipe. It has no name, so not even a signal leaves it behind.
    Spooled(File),
    Generated(Workload),
}

/// What a first pass finds.
#[derive(Clone, Copy)]
pub struct Survey {
    pub requests: u64,
    pub distinct_pages: u64,
    pub has_writes: bool,
}

/// Copies what is read, so that a bad line or `--limit` stops an endless pipe.
struct Tee {
    pipe: Box<dyn Read>,
    copy: File,
}

impl Read for Tee {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.pipe.read(buffer)?;
        self.copy.write_all(&buffer[..len]).map_err(|error| {
            io::Error::other(format!("cannot keep a temporary copy ({error}); set TMPDIR"))
        })?;
        Ok(len)
    }
}

impl Trace {
    /// Finds a file, standard input for `-`, or else a generated workload. Nothing is read yet.
    pub fn new(path: &Path, options: &Options) -> Result<Self> {
        let name = path.display().to_string();
        let origin = match fs::metadata(path) {
            _ if name == "-" => Origin::Stdin,
            Ok(found) if found.is_dir() => {
                return Err(Error::input(format!("{name} is a folder; name the traces in it")));
            }
            Ok(found) if found.is_file() => Origin::File(path.into()),
            Ok(_) => Origin::Pipe(path.into()),
            Err(_) if Workload::is_named(&name) => Origin::Generated(name.parse()?),
            Err(error) => {
                let is_word = !name.split(':').next().unwrap_or_default().contains(['/', '.']);
                let hint = if is_word { "; `pageclock generate` lists the workloads" } else { "" };
                return Err(Error::input(format!("cannot read {name}: {error}{hint}")));
            }
        };
        Ok(Self {
            name,
            origin,
            options: options.clone(),
            copy: None,
            announcement: Once::new(),
            afterword: Once::new(),
            classes: OnceLock::new(),
            stage: String::new(),
        })
    }

    pub fn all(paths: &[PathBuf], options: &Options) -> Result<Vec<Self>> {
        if paths.iter().filter(|path| path.as_os_str() == "-").count() > 1 {
            return Err(Error::input("standard input can be read only once; give one `-`"));
        }
        paths.iter().map(|path| Self::new(path, options)).collect()
    }

    /// The name as it was typed.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The name of each `Access::class`, once the trace has been read through. Most have none.
    pub fn classes(&self) -> &[String] {
        self.classes.get().map_or(&[], Vec::as_slice)
    }

    /// Adds words to the progress bar.
    pub fn set_stage(&mut self, stage: String) {
        self.stage = stage;
    }

    /// Visits every access. If `visit` gives a cause, the error adds the file and the line.
    pub fn for_each(&self, mut visit: impl FnMut(Access) -> Result<(), String>) -> Result<()> {
        self.stream(1, |batch, pass| {
            let visited = batch.iter().try_for_each(|&access| visit(access));
            visited.map_err(|cause| self.error(format_args!("{}: {cause}", pass.position())))
        })
    }

    /// Visits every access, many at a time.
    pub fn for_each_batch(&self, mut visit: impl FnMut(&[Access]) -> Result<()>) -> Result<()> {
        self.stream(BATCH, |batch, _| visit(batch))
    }

    /// Reads the trace through, and keeps a pipe's bytes in a temporary file for the next pass.
    pub fn survey(&mut self) -> Result<Survey> {
        if let Origin::Pipe(_) | Origin::Stdin = self.origin {
            let copy = tempfile::tempfile();
            self.copy =
                Some(copy.map_err(|e| Error::writing("a temporary copy of the trace", &e))?);
        }
        let (mut pages, mut requests, mut has_writes) = (DistinctPages::new(), 0, false);
        self.for_each_batch(|batch| {
            requests += batch.len() as u64;
            has_writes = has_writes || batch.iter().any(|access| access.is_write);
            pages.add(batch)
        })?;
        if let Some(copy) = self.copy.take() {
            self.origin = Origin::Spooled(copy);
        }
        Ok(Survey { requests, distinct_pages: pages.count(), has_writes })
    }

    fn stream(
        &self,
        len: usize,
        mut visit: impl FnMut(&[Access], &Pass) -> Result<()>,
    ) -> Result<()> {
        let (mut pass, bar) = self.open()?;
        let limit = self.options.limit.unwrap_or(u64::MAX);
        let (mut batch, mut requests) = (Vec::new(), 0);
        while requests < limit {
            let left = usize::try_from(limit - requests).unwrap_or(usize::MAX);
            batch.clear();
            pass.fill(&mut batch, len.min(left)).map_err(|cause| self.error(cause))?;
            batch.truncate(left);
            if batch.is_empty() {
                break;
            }
            requests += batch.len() as u64;
            visit(&batch, &pass)?;
        }
        if let Pass::Read(reader) = &pass {
            self.say_once(&self.afterword, &bar, reader.remarks());
            self.classes.get_or_init(|| reader.classes().into());
        }
        match requests {
            0 => Err(Error::input(format!("{} holds no requests", self.label()))),
            _ => Ok(()),
        }
    }

    fn open(&self) -> Result<(Pass, ProgressBar)> {
        let label = format!("{}{}", self.label(), self.stage);
        if let Origin::Generated(workload) = &self.origin {
            let bar = progress::bar(&label, Some(workload.requests()));
            return Ok((Pass::Generated(Box::new(workload.accesses()), bar.clone()), bar));
        }
        let (mut bytes, len) = self.open_bytes()?;
        if let Some(copy) = &self.copy {
            bytes = Box::new(Tee { pipe: bytes, copy: copy.try_clone().map_err(Error::failed)? });
        }
        let bar = progress::bar(&label, len);
        let reader =
            Reader::open(bar.wrap_read(bytes), &self.options).map_err(|e| self.error(e))?;
        let mut news = vec![format!("read as {}", reader.description())];
        news.extend(reader.warnings().iter().map(|warning| format!("warning: {warning}")));
        self.say_once(&self.announcement, &bar, news);
        Ok((Pass::Read(reader), bar))
    }

    fn say_once(&self, once: &Once, bar: &ProgressBar, news: Vec<String>) {
        let say = |line| progress::note(format_args!("{}: {line}", self.label()));
        once.call_once(|| bar.suspend(|| news.iter().for_each(say)));
    }

    /// The raw bytes, and their number if it is known.
    fn open_bytes(&self) -> Result<(Box<dyn Read>, Option<u64>)> {
        let file = match &self.origin {
            Origin::Stdin => return Ok((Box::new(io::stdin()), None)),
            Origin::File(path) | Origin::Pipe(path) => File::open(path),
            Origin::Spooled(file) => file.try_clone().and_then(|mut f| f.rewind().map(|()| f)),
            Origin::Generated(_) => Err(io::ErrorKind::Unsupported.into()),
        };
        let file = file.map_err(|e| Error::input(format!("cannot read {}: {e}", self.name)))?;
        let len = file.metadata().ok().filter(fs::Metadata::is_file).map(|found| found.len());
        Ok((Box::new(file), len))
    }

    fn label(&self) -> &str {
        if self.name == "-" { "standard input" } else { &self.name }
    }

    fn error(&self, cause: impl Display) -> Error {
        Error::input(format!("{}: {cause}", self.label()))
    }
}
