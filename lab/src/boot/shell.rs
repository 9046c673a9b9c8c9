//! The kernel's console, on our terminal or our pipes.

use std::io::{self, IsTerminal, Write};
use std::process::Stdio;
use std::thread;

use pageclock_kernel_abi::protocol::END_OF_INPUT;

use super::qemu::{Qemu, is_clean_exit};
use crate::error::{Error, Result};
use crate::{progress, signals};

pub fn interact(qemu: Qemu) -> Result<()> {
    progress::note("Starting the kernel. Type exit to leave; Ctrl-C cuts the power.");
    let is_typed = io::stdin().is_terminal();
    let input = if is_typed { Stdio::inherit() } else { Stdio::piped() };
    let mut running = qemu.start(input, Stdio::inherit)?;
    if let Some(mut port) = running.child.stdin.take() {
        // A serial line has no end, so the kernel would wait for ever after a script.
        thread::spawn(move || {
            let _ = io::copy(&mut io::stdin(), &mut port);
            let _ = port.write_all(&[END_OF_INPUT; 2]);
        });
    } else {
        // It reaches us both. We outlive QEMU, so that it can restore the terminal.
        signals::ignore_ctrl_c();
    }
    let status = running.child.wait().map_err(Error::failed)?;
    if is_clean_exit(status) || status.success() {
        return Ok(());
    }
    Err(Error::failed(format!("the kernel stopped; QEMU's {status}")))
}
