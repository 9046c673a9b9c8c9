//! Other machines than the usual one. A script stands before QEMU, and adds to its arguments.

use std::env;

use super::*;

/// The bench's command, with a QEMU that runs `before` and then the real one with `extra`.
fn on_machine(bench: &Bench, arguments: &str, before: &str, extra: &str) -> Command {
    let (folder, path) = (bench.folder.path(), env::var("PATH").unwrap());
    let script = format!(
        "#!/bin/sh\n{before}\necho $$ \"$@\" >\"$RECORD\"\n\
         PATH=${{PATH#*:}}\nexec qemu-system-x86_64 \"$@\" {extra}\n"
    );
    // Written by another process: a child forked by another test could inherit our open file.
    let mut writer = Command::new("sh");
    writer.args(["-c", "printf %s \"$1\" >\"$0\" && chmod +x \"$0\""]);
    assert!(writer.arg(folder.join("qemu-system-x86_64")).arg(script).status().unwrap().success());
    let mut command = bench.command(arguments);
    command
        .env("PATH", format!("{}:{path}", folder.display()))
        .env("RECORD", folder.join("record"));
    command
}

/// QEMU's process id, and its arguments.
fn record(bench: &Bench) -> (String, String) {
    let text = fs::read_to_string(bench.folder.path().join("record")).unwrap();
    let (pid, arguments) = text.split_once(' ').unwrap();
    (pid.into(), arguments.into())
}

fn is_alive(pid: &str) -> bool {
    Command::new("sh").args(["-c", "kill -0 $0", pid]).output().unwrap().status.success()
}

fn disk_options(options: &str) -> String {
    options.split(' ').map(|option| format!(" -global virtio-blk-pci.{option}")).collect()
}

#[test]
fn other_kinds_of_virtio_disk_work() {
    let bench = Bench::random(64, 300, 0.5);
    for options in [
        "logical_block_size=4096 physical_block_size=4096",
        "write-cache=off config-wce=off",
        "iommu_platform=on disable-legacy=on",
    ] {
        bench.reset();
        row(on_machine(&bench, "--frames 16", "", &disk_options(options)));
        assert_eq!(bench.wrong_pages(&bench.expect(1).0), NO_PAGES, "{options}");
    }
}

#[test]
fn the_cpus_of_a_qemu_that_can_lose_page_table_changes_take_turns() {
    let bench = Bench::random(32, 300, 1.0);
    for (version, takes_turns) in
        [("6.2.0 (Debian 1:6.2)", true), ("7.2.0", false), ("10.0.2", false)]
    {
        bench.reset();
        let before =
            format!("[ \"$1\" != --version ] || exec echo 'QEMU emulator version {version}'");
        row(on_machine(&bench, "--cpus 2 --processes 2 --frames 8 --accel tcg", &before, ""));
        assert_eq!(record(&bench).1.contains("thread=single"), takes_turns, "{version}");
        if takes_turns {
            assert_eq!(bench.wrong_pages(&bench.expect(2).0), NO_PAGES);
        }
    }
}

#[test]
fn a_panic_ends_the_run_with_the_serial_output() {
    let bench = Bench::random(4, 4, 1.0);
    let message = refusal(on_machine(&bench, "", "", &disk_options("disable-modern=on")), 1);
    assert!(
        message.contains("did not finish") && message.contains("the kernel panicked at"),
        "{message}"
    );
    assert!(!is_alive(&record(&bench).0));
}

#[test]
fn a_hang_ends_the_run_with_the_serial_output_and_no_qemu() {
    let bench = Bench::random(4, 4, 1.0);
    // `-S` never starts the CPU.
    let message = refusal(on_machine(&bench, "--timeout 2", "echo 'last words'", "-S"), 1);
    assert!(message.contains("no progress for 2 s") && message.contains("last words"), "{message}");
    assert!(!is_alive(&record(&bench).0));
}
