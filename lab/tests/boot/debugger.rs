//! `--gdb`. These tests need gdb.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::Stdio;

use super::*;

#[test]
fn the_printed_command_attaches_gdb_with_the_symbols_of_the_kernel_and_of_a_program() {
    let bench = Bench::random(8, 20, 1.0);
    let awkward = bench.folder.path().join("it's $here");
    fs::create_dir(&awkward).unwrap();
    let mut command = bench.command("--gdb 0 --timeout 1");
    command.env("TMPDIR", awkward).stdout(Stdio::null()).stderr(Stdio::piped());
    let mut machine = command.spawn().unwrap();
    let mut notes = BufReader::new(machine.stderr.take().unwrap()).lines().map(Result::unwrap);
    let attach = notes.find(|line| line.trim().starts_with("gdb ")).unwrap();

    let steps = [
        // A stopped machine must outlast the timeout.
        "shell sleep 2",
        "tbreak pageclock_kernel::memory::disks::read",
        "continue",
        "backtrace",
        "add-symbol-file disk_server",
        "info line pageclock_kernel_programs::disk_server::main",
        "detach",
    ];
    let steps = steps.map(|step| format!("-ex '{step}'")).join(" ");
    let script = format!("{attach} -nx -batch {steps} 2>&1");
    let output = Command::new("sh").args(["-c", &script]).output().unwrap();
    if !output.status.success() {
        machine.kill().unwrap();
    }
    let (status, said) = (machine.wait().unwrap(), String::from_utf8_lossy(&output.stdout));
    for expected in ["kernel_main (", "memory/address_space.rs:", "disk_server/mod.rs"] {
        assert!(said.contains(expected), "{expected}: {said}");
    }
    assert!(status.success());
    assert_eq!(bench.wrong_pages(&bench.expect(1).0), NO_PAGES);
}

#[test]
fn a_port_in_use_and_a_second_boot_are_refused() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    assert!(refusal(boot(&format!("--gdb {port}")), 2).contains("cannot listen on port"));
    assert!(refusal(boot("--gdb 0 --policy clock,fifo"), 2).contains("one policy with --gdb"));
}
