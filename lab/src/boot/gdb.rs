//! `--gdb`: QEMU's debugging stub, and the files that a debugger needs.

use std::fs;
use std::iter::successors;
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::process::Command;

use pageclock_kernel_abi::protocol::{PROGRAMS, split_archive};

use super::system;
use crate::error::{Error, Result};
use crate::progress;

/// Has QEMU wait for a debugger, and says how to attach one. `folder` holds the kernel's ELF file.
pub fn prepare(qemu: &mut Command, folder: &Path, port: u16) -> Result<()> {
    // Whoever connects controls the guest and its disk, so only this host may.
    let address = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
        .and_then(|trial| trial.local_addr())
        .map_err(|error| {
            Error::input(format!(
                "--gdb: cannot listen on port {port}: {error}; give another, or 0 for any"
            ))
        })?;
    qemu.args(["-S", "-gdb", &format!("tcp:{address}")]);

    let script = format!("file kernel\ntarget remote {address}\ntbreak kernel_main\ncontinue\n");
    let programs = successors(split_archive(system::files()?.1), |(_, rest)| split_archive(rest));
    let programs = PROGRAMS.into_iter().zip(programs.map(|(file, _)| file));
    for (name, bytes) in programs.chain([("attach", script.as_bytes())]) {
        fs::write(folder.join(name), bytes)
            .map_err(|error| Error::writing("a temporary folder", &error))?;
    }
    progress::note(format_args!(
        "The machine waits for a debugger on {address}. In another terminal, run:\n  \
         gdb -q -cd '{}' -x attach\n\
         That stops in kernel_main. For ring 3, type add-symbol-file and one of: {}.",
        folder.display().to_string().replace('\'', r"'\''"),
        PROGRAMS.join(", "),
    ));
    Ok(())
}
