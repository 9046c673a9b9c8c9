//! Private mappings, fork, rights, locks and fault-around. The programs check themselves.

use pageclock::policy::AnyPolicy;

use super::shell::converse;
use super::*;

#[test]
fn forked_processes_keep_their_own_bytes_and_leave_the_image_alone_under_every_policy() {
    let bench = Bench::new(64, vec![(0, false)]);
    let alone = row(bench.command("--program fork --frames 8"));
    for info in AnyPolicy::ALL {
        let row =
            row(bench
                .command(&format!("--program fork --frames 8 --cpus 2 --policy {}", info.name)));
        assert!(count(&row, "pages_copied") > 3 * 8 && count(&row, "pages_written") > 8, "{row}");
        assert_eq!(row["checksum"], alone["checksum"]);
        assert_eq!(bench.wrong_pages(&bench.fresh), NO_PAGES, "{}", info.name);
    }
}

#[test]
fn fork_and_protect_survive_few_frames_many_cpus_and_dying_servers() {
    let mut bench = Bench::new(3, vec![(0, false)]);
    bench.fresh.truncate(2 * PAGE + 512);
    bench.reset();
    for program in ["fork", "protect"] {
        for arguments in ["--frames 2", "--frames 16 --cpus 4 --processes 4 --fault-around"] {
            row(bench.command(&format!("--program {program} {arguments}")));
        }
        let row = row(boot(&format!("--program {program} --frames 16 --cpus 4 --crash-driver 25")));
        assert!(count(&row, "driver_restarts") > 0, "{row}");
    }
    assert_eq!(bench.wrong_pages(&bench.fresh), NO_PAGES);
}

#[test]
fn rights_hold_on_pages_that_come_back_from_swap() {
    // Under each of five sets of rights the flood evicts all three pages, and four allow reading.
    let row = row(boot("--program protect --frames 32 --policy fifo"));
    assert!(count(&row, "pages_read") >= 4 * 3, "{row}");
}

#[test]
fn a_family_dies_of_a_page_that_cannot_be_read() {
    let message = refusal(boot("--program fork --frames 8 --fail read:3"), 1);
    assert!(message.contains("cannot read page 3"), "{message}");
}

#[test]
fn a_fork_that_cannot_have_room_is_refused() {
    assert!(refusal(boot("--program fork --frames 1"), 2).contains("takes two frames"));
    assert!(refusal(boot("--program fork --processes 5"), 2).contains("--processes 4 or fewer"));
    let text = converse(boot("--shell --processes 9"), "run protect\n");
    assert!(text.contains("type processes 8"), "{text}");
}

#[test]
fn locked_pages_outlast_a_flood_and_an_unlocked_one_does_not() {
    let text = converse(boot("--shell --frames 32 --policy fifo"), "run lock\n");
    assert!(text.contains(": 1 major faults") && !text.contains("error"), "{text}");
}

#[test]
fn a_fault_past_the_end_of_the_disk_says_so() {
    let text = converse(boot("--shell"), "run past-end\n");
    assert!(
        text.contains("killed: it touched 0x10001000000, which is mapped past the end"),
        "{text}"
    );
}

#[test]
fn fault_around_spares_minor_faults_when_asked_for() {
    let bench = Bench::new(1024, (0..1024).map(|page| (page, false)).collect());
    let faults = |row: &Value| count(row, "major_faults") + count(row, "minor_faults");
    assert_eq!(faults(&row(bench.command("--read-ahead"))), 1024);
    let around = row(bench.command("--read-ahead --fault-around"));
    assert!(faults(&around) <= 1024 / 4, "{around}");
    assert_eq!(around["checksum"], format!("{:016x}", bench.expect(1).1));
}

#[test]
fn the_benchmarks_do_what_they_time() {
    let copies = row(boot("--program time-copies --frames 64"));
    assert_eq!((count(&copies, "requests"), count(&copies, "pages_copied")), (32 * 16, 36 * 16));
    let maps = row(boot("--program time-maps --frames 64"));
    assert_eq!(count(&maps, "major_faults") + count(&maps, "minor_faults"), 37 * 16);
    let touches = row(boot("--program time-touches --frames 64"));
    assert_eq!((count(&touches, "requests"), count(&touches, "minor_faults")), (32 * 16, 37 * 16));
    let sweeps = row(boot("--program time-sweeps --frames 32 --slow-null-disks"));
    assert!(count(&sweeps, "pages_read") >= 2 * (128 - 32), "{sweeps}");
    let syncs = row(boot("--program time-syncs --frames 2048 --slow-null-disks"));
    assert_eq!((count(&syncs, "requests"), count(&syncs, "pages_written")), (8 * 256, 9 * 256));
}
