//! A file to write, which is checked before the work and replaced only once it is complete.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, Result};
use crate::signals;

pub struct Destination {
    path: PathBuf,
    /// A device or a pipe is written in place.
    is_special: bool,
}

impl Destination {
    pub fn new(path: &Path) -> Result<Self> {
        let refuse = |cause: io::ErrorKind| {
            let cause = match cause {
                io::ErrorKind::NotFound => "its folder does not exist".into(),
                other => other.to_string(),
            };
            Error::input(format!("cannot write to {}: {cause}", path.display()))
        };
        let found = fs::metadata(path).ok();
        if found.as_ref().is_some_and(fs::Metadata::is_dir) {
            return Err(refuse(io::ErrorKind::IsADirectory));
        }
        let is_special = found.is_some_and(|found| !found.is_file());
        let destination = Self { path: fs::canonicalize(path).unwrap_or(path.into()), is_special };
        if !is_special {
            destination.draft().map_err(|error| refuse(error.kind()))?;
        }
        Ok(destination)
    }

    pub fn is(&self, other: &Path) -> bool {
        fs::canonicalize(other).is_ok_and(|other| other == self.path)
    }

    pub fn write(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let written = if self.is_special {
            File::create(&self.path).and_then(|mut file| fill(&mut file))
        } else {
            self.draft().and_then(|mut draft| {
                fill(&mut draft)?;
                draft.persist(&self.path).map(drop).map_err(io::Error::from)
            })
        };
        written.map_err(|error| Error::writing(self.path.display(), &error))
    }

    fn draft(&self) -> io::Result<NamedTempFile> {
        let folder = self.path.parent().filter(|folder| !folder.as_os_str().is_empty());
        // Made by `create_new`, it gets an ordinary file's permissions.
        signals::temporary(|| {
            tempfile::Builder::new()
                .make_in(folder.unwrap_or(Path::new(".")), |path| File::create_new(path))
        })
    }
}
