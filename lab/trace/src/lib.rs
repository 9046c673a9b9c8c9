//! Reads traces of disks, files, memory and key-value stores as requests for pages.
//!
//! A [`Reader`] detects the format, the compression and the text encoding, and streams the trace
//! as [`Access`]es. It refuses a file that it would have to guess at. Its messages name the flags
//! of the `pageclock` command, which [`Options`] holds.
//!
//! ```
//! use pageclock_trace::{Options, Reader};
//!
//! let table = "client,op,offset,size\nweb,read,0,100\nbackup,write,4096,6000\n";
//! let options = Options::from_flags(["--class-column", "client"])?;
//! let mut reader = Reader::open(table.as_bytes(), &options)?;
//! assert!(reader.warnings().is_empty());
//!
//! let mut accesses = Vec::new();
//! reader.fill(&mut accesses, usize::MAX)?;
//! let pages = accesses.iter().map(|access| (access.page.index, access.is_overwrite));
//! assert!(pages.eq([(0, false), (1, true), (2, false)]));
//! assert_eq!(reader.classes()[usize::from(accesses[2].class)], "backup");
//! # Ok::<(), pageclock_trace::Error>(())
//! ```

#![forbid(unsafe_code)]

mod access;
mod bytes;
mod encoding;
mod formats;
mod lines;
mod options;
#[cfg(test)]
mod tests;

use std::fmt::{self, Display};
use std::io::Read;

pub use access::{Access, LETTERS};
pub use options::{Options, parse_bytes};

use crate::formats::Source;

/// One pass over a trace.
pub struct Reader {
    source: Box<dyn Source>,
    description: String,
    warnings: Vec<String>,
}

impl Reader {
    /// Reads the first 64 KiB, and decides from them how to read the whole.
    pub fn open(bytes: impl Read + 'static, options: &Options) -> Result<Self, Error> {
        options.check().and_then(|()| formats::open(Box::new(bytes), options)).map_err(Error)
    }

    /// Appends whole records until `batch` holds `len` accesses or more, or the trace ends. One
    /// record is at most 2^20 pages.
    pub fn fill(&mut self, batch: &mut Vec<Access>, len: usize) -> Result<(), Error> {
        let filled = self.source.fill(batch, len);
        filled.map_err(|cause| Error(format!("{}: {cause}", self.position())))
    }

    /// The format and whatever was assumed about it, in a line.
    pub fn description(&self) -> &str {
        &self.description
    }

    /// Why the results could mislead: mostly other plausible readings, each with its flags.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// What a user should check at the end: the devices, where a mistyped name shows as one too
    /// many, and whatever was passed over.
    pub fn remarks(&self) -> Vec<String> {
        self.source.remarks()
    }

    /// The name of each [`Access::class`] so far, or nothing if the trace has no classes.
    pub fn classes(&self) -> &[String] {
        self.source.classes()
    }

    /// Where the latest record is, such as "line 7".
    pub fn position(&self) -> String {
        self.source.position()
    }
}

/// Why a trace cannot be read: the line, the cause, and the way out if there is one.
#[derive(Debug)]
pub struct Error(String);

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}
