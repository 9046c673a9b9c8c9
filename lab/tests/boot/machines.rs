//! Other machines than the usual one. A script stands before QEMU, and adds to its arguments.

use std::env;

use super::*;

/// The bench's command, with a QEMU that runs `before` and then the real one with `extra`.
pub fn on_machine(bench: &Bench, arguments: &str, before: &str, extra: &str) -> Command {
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
fn a_disk_with_less_room_than_the_kernels_queue_takes_a_whole_sync() {
    let bench = Bench::new(600, (0..300).map(|step| (2 * step, true)).collect());
    row(on_machine(&bench, "--frames 2048", "", &disk_options("indirect_desc=off")));
    assert_eq!(bench.wrong_pages(&bench.expect(1).0), NO_PAGES);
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

/// A QEMU whose KVM is the emulator, after `under_kvm` has run. `-S` there never starts the CPU.
fn with_kvm(bench: &Bench, arguments: &str, under_kvm: &str) -> Command {
    let before = format!(
        "if [ \"$2\" = kvm ]; then shift 2; {under_kvm}; set -- -name kvm -accel tcg \"$@\"; fi"
    );
    on_machine(bench, &format!("--test-with-kvm {arguments}"), &before, "")
}

const ENTRY_FAILS: &str = "echo 'KVM: entry failed, hardware error 0x0' >&2; set -- \"$@\" -S";

#[test]
fn a_kvm_that_does_not_answer_gives_way_to_emulation_with_one_line() {
    let bench = Bench::random(16, 50, 1.0);
    for under_kvm in [ENTRY_FAILS, "set -- \"$@\" -S", "exit 1"] {
        bench.reset();
        let output = with_kvm(&bench, "", under_kvm).output().unwrap();
        let notes = stderr(&output);
        assert!(output.status.success() && notes.matches("KVM").count() == 1, "{notes}");
        assert!(notes.contains("so it is emulated"), "{notes}");
        assert_eq!(bench.wrong_pages(&bench.expect(1).0), NO_PAGES);
    }
    let text = shell::converse(with_kvm(&bench, "--shell", ENTRY_FAILS), "quit\n");
    assert!(text.contains("kernel is up"), "{text}");
    assert!(
        refusal(with_kvm(&bench, "--shell --accel kvm", ENTRY_FAILS), 1).contains("--accel tcg")
    );
}

#[test]
fn a_kvm_that_answers_is_used() {
    let bench = Bench::random(16, 50, 1.0);
    let output = with_kvm(&bench, "", ":").output().unwrap();
    // A busy host can make even this one late.
    let is_used = record(&bench).1.contains("-name kvm");
    assert!(output.status.success() && is_used != stderr(&output).contains("KVM"), "{output:?}");
    assert_eq!(bench.wrong_pages(&bench.expect(1).0), NO_PAGES);
    let is_used_again = |_| !stderr(&with_kvm(&bench, "", ":").output().unwrap()).contains("KVM");
    assert!(is_used || (0..5).any(is_used_again));
}

#[test]
fn a_server_that_cannot_start_its_disk_is_not_restarted_for_ever() {
    let bench = Bench::random(4, 4, 1.0);
    let message = refusal(on_machine(&bench, "", "", &disk_options("queue-size=16")), 1);
    assert!(message.contains("the disk server cannot go on: its disk does not start"), "{message}");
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

#[test]
fn a_report_that_lacks_figures_fails_the_run() {
    let bench = Bench::random(1, 1, 0.0);
    let command = on_machine(&bench, "--accel tcg", "echo '@report 1 2'", "");
    assert!(refusal(command, 1).contains("report is garbled: `1 2`"));
}
