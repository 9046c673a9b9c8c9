//! The kernel and its programs, which `build.rs` has put in one archive.

use pageclock_kernel_abi::protocol::split_archive;

use crate::error::{Error, Result};

const ARCHIVE: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/system.img"));

/// The kernel's ELF file, and the archive of the others.
pub fn files() -> Result<(&'static [u8], &'static [u8])> {
    split_archive(ARCHIVE).ok_or_else(|| {
        Error::failed(
            "this command was built without its kernel; run `rustup target add x86_64-unknown-none`, and build it again",
        )
    })
}
