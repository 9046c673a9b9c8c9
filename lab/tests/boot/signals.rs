//! Ctrl-C and its kin, which must leave no temporary file.
#![cfg(unix)]

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};

use super::*;

const LONG_BOOT: &str = "boot --trace uniform:requests=1000000:pages=999 --frames 8";
const LONG_TRACE: &str = "generate zipf --requests 100000000000 --output trace";

/// Starts the command in `folder`, and returns once it has written to a temporary file there.
///
/// `disposition` is `SIG_DFL` or `SIG_IGN`, for SIGHUP. The test's own would be inherited.
fn start(arguments: &str, folder: &TempDir, disposition: libc::sighandler_t) -> Child {
    let mut command = pageclock(arguments.split(' '));
    command.current_dir(folder).env("TMPDIR", folder.path()).stderr(Stdio::piped());
    // SAFETY: `signal` is safe between `fork` and `exec`, and these install no code.
    unsafe {
        command.pre_exec(move || {
            libc::signal(libc::SIGINT, libc::SIG_DFL);
            libc::signal(libc::SIGHUP, disposition);
            Ok(())
        })
    };
    let mut child = command.process_group(0).spawn().unwrap();
    let is_written = |entry: fs::DirEntry| entry.metadata().is_ok_and(|file| file.len() > 0);
    while !fs::read_dir(folder).unwrap().flatten().any(is_written) {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::sleep(Duration::from_millis(5));
    }
    child
}

fn send(child: &Child, signal: Signal) {
    kill_process_group(Pid::from_child(child), signal).unwrap();
}

#[test]
fn a_signal_ends_the_command_and_leaves_no_file() {
    for arguments in [LONG_BOOT, LONG_TRACE] {
        for signal in [Signal::INT, Signal::TERM, Signal::HUP] {
            let folder = TempDir::new().unwrap();
            let child = start(arguments, &folder, libc::SIG_DFL);
            send(&child, signal);
            let output = child.wait_with_output().unwrap();
            assert_eq!(output.status.signal(), Some(signal.as_raw()), "{output:?}");
            assert!(!stderr(&output).contains("error"), "{output:?}");
            assert_eq!(fs::read_dir(&folder).unwrap().count(), 0, "{arguments}");
        }
    }
}

#[test]
fn a_hang_up_stays_ignored_under_nohup() {
    let folder = TempDir::new().unwrap();
    let mut child = start(LONG_TRACE, &folder, libc::SIG_IGN);
    send(&child, Signal::HUP);
    send(&child, Signal::TERM);
    assert_eq!(child.wait().unwrap().signal(), Some(libc::SIGTERM));
}
