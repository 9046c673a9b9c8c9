//! The image behind the kernel's disk.

use std::fs::{self, File, OpenOptions};
use std::io::{Seek, SeekFrom};
use std::path::{self, Path, PathBuf};

use pageclock_kernel_abi::protocol::{MAX_MAPPING_PAGES, PAGE_SIZE};
use tempfile::TempPath;

use crate::error::{Error, Result};
use crate::output::grouped;
use crate::signals;

pub const SECTOR: u64 = 512;
/// QEMU could read these as a disk, but the kernel would see the container.
const CONTAINERS: [(&[u8], &str); 3] =
    [(b"QFI\xfb", "qcow2"), (b"KDMV", "vmdk"), (b"vhdxfile", "vhdx")];

pub struct Disk {
    pub path: PathBuf,
    /// The last may be partial.
    pub pages: u64,
    pub is_writable: bool,
    _deleted_on_drop: Option<TempPath>,
}

impl Disk {
    /// Checks a user's image, and changes nothing.
    pub fn open(path: &Path) -> Result<Self> {
        let refuse = |cause: &dyn std::fmt::Display| {
            Error::input(format!("cannot use {} as a disk: {cause}", path.display()))
        };
        if !fs::metadata(path).map_err(|error| refuse(&error))?.is_file() {
            return Err(refuse(&"it is not a regular file"));
        }
        let mut file = File::open(path).map_err(|error| refuse(&error))?;
        let mut start = [0; 8];
        if std::io::Read::read_exact(&mut file, &mut start).is_ok()
            && let Some((_, format)) = CONTAINERS.iter().find(|(magic, _)| start.starts_with(magic))
        {
            return Err(refuse(&format!(
                "it is {format}; make it raw with `qemu-img convert -O raw`"
            )));
        }
        let len = file.seek(SeekFrom::End(0)).map_err(|error| refuse(&error))?;
        if len == 0 || !len.is_multiple_of(SECTOR) {
            let cause = format!("its {len} bytes are not one or more whole sectors of {SECTOR}");
            return Err(refuse(&format!(
                "{cause}; pad it with `truncate -s %4096`, or give it a size"
            )));
        }
        Ok(Self {
            path: path::absolute(path).map_err(|error| refuse(&error))?,
            pages: within_limit(len.div_ceil(PAGE_SIZE as u64))?,
            is_writable: OpenOptions::new().write(true).open(path).is_ok(),
            _deleted_on_drop: None,
        })
    }

    /// A temporary, sparse image of zeros.
    pub fn scratch(pages: u64) -> Result<Self> {
        let len = within_limit(pages)? * PAGE_SIZE as u64;
        let file = signals::temporary(|| {
            tempfile::Builder::new().prefix("pageclock-").suffix(".img").tempfile()
        });
        let file = file.and_then(|file| file.as_file().set_len(len).map(|()| file));
        let path =
            file.map_err(|error| Error::writing("a temporary image", &error))?.into_temp_path();
        Ok(Self {
            path: path.to_path_buf(),
            pages,
            is_writable: true,
            _deleted_on_drop: Some(path),
        })
    }
}

fn within_limit(pages: u64) -> Result<u64> {
    if pages > MAX_MAPPING_PAGES {
        let (pages, limit) = (grouped(pages), grouped(MAX_MAPPING_PAGES));
        return Err(Error::input(format!(
            "a disk of {pages} pages is past the limit of {limit} (1 TiB)"
        )));
    }
    Ok(pages)
}
