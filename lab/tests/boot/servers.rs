//! Disk servers that die, and processes that reach for what is not theirs.

use super::shell::converse;
use super::*;

#[test]
fn a_server_that_dies_again_and_again_under_four_cpus_loses_no_write() {
    let bench = Bench::random(300, 2000, 1.0);
    let row = row(bench.command("--cpus 4 --processes 4 --frames 32 --crash-driver 200"));
    // Processes that keep in step share their faults, and even they make over 3,000 requests.
    assert!(count(&row, "driver_restarts") >= 15, "{row}");
    assert_eq!(bench.wrong_pages(&bench.expect(4).0), NO_PAGES);
}

#[test]
fn a_server_that_dies_with_a_full_queue_loses_no_write() {
    // It reads 300 pages one by one. The sync then hands it all that the queue holds, 192.
    let bench = Bench::new(600, (0..300).map(|step| (2 * step, true)).collect());
    for fatal in [302, 400, 492] {
        bench.reset();
        let command = bench.command(&format!("--shell --frames 2048 --crash-driver {fatal}"));
        let text = converse(command, "run trace\nsync\nstats\n");
        assert!(text.contains(" 1 restarted, at most 192 requests in flight"), "{text}");
        assert_eq!(bench.wrong_pages(&bench.expect(1).0), NO_PAGES);
    }
}

#[test]
fn a_server_may_die_while_it_reads_ahead_and_writes_behind() {
    let bench = Bench::new(2048, (0..4096).map(|step| (step % 2048, step < 2048)).collect());
    let row = row(bench.command("--frames 512 --read-ahead --crash-driver 20"));
    let (image, checksum) = bench.expect(1);
    assert!(count(&row, "driver_restarts") >= 5, "{row}");
    assert_eq!(row["checksum"], format!("{checksum:016x}"));
    assert_eq!(bench.wrong_pages(&image), NO_PAGES);
}

#[test]
fn every_request_counts_towards_a_death() {
    // No two pages are neighbours, so each request is of one page.
    let bench = Bench::new(1200, (0..600).map(|step| (step * 2 % 300, true)).collect());
    let row =
        row(bench.command("--cpus 4 --processes 4 --separate --frames 32 --crash-driver 100"));
    let requests = count(&row, "pages_read") + count(&row, "pages_written") + 1;
    // A server answers all but its last request, and any of the six others that it had in hand.
    let restarts = count(&row, "driver_restarts");
    assert!(restarts >= 36 && (requests / 105..=requests / 93).contains(&restarts), "{row}");
}

#[test]
fn requests_that_were_only_near_a_death_never_fail() {
    let bench = Bench::new(32, (0..4).map(|page| (page, true)).collect());
    let row = row(bench.command("--cpus 4 --processes 8 --separate --frames 8 --crash-driver 2"));
    let mut expected = bench.fresh.clone();
    (0..32).for_each(|page| add(&mut expected, page * PAGE, 1));
    assert_eq!(bench.wrong_pages(&expected), NO_PAGES);
    assert!(count(&row, "driver_restarts") >= 24, "{row}");
}

#[test]
fn a_flush_during_which_the_server_dies_is_sent_again() {
    // The server is asked to read the page, to write it, and to flush.
    let bench = Bench::new(1, vec![(0, true)]);
    assert_eq!(count(&row(bench.command("--crash-driver 4")), "driver_restarts"), 0);
    bench.reset();
    assert_eq!(
        count(&row(bench.command("--crash-driver 3 --log-writes log")), "driver_restarts"),
        1
    );
    assert_eq!(bench.wrong_pages(&bench.expect(1).0), NO_PAGES);
    assert!(bench.images_at_flushes("log").last() == Some(&bench.expect(1).0));
}

#[test]
fn a_server_that_keeps_dying_on_one_request_ends_in_an_io_error() {
    let bench = Bench::new(4, vec![(3, true)]);
    let output = bench.command("--crash-driver 1 --json").output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(stderr(&output).contains("cannot read page 3: I/O error"), "{}", stderr(&output));
    assert_eq!(count(&parse_rows(&output)[0], "driver_restarts"), 4);
    assert_eq!(bench.wrong_pages(&bench.fresh), NO_PAGES);
}

#[test]
fn the_swap_server_may_die_too() {
    // The program checks every byte, and never uses the data disk.
    let row = row(boot("--program anonymous --cpus 2 --processes 2 --frames 32 --crash-driver 40"));
    assert!(count(&row, "driver_restarts") >= 2, "{row}");
}

#[test]
fn the_shell_kills_the_server_between_runs_and_quits() {
    let bench = Bench::random(64, 200, 1.0);
    let script = "run trace\nkill\nkill\nrun trace\nkill\nstats\nquit\nrun trace\n";
    let text = converse(bench.command("--shell --frames 16"), script);
    assert!(text.contains("restarting the disk server") && text.contains(" 3 restarted"), "{text}");
    assert_eq!(bench.wrong_pages(&bench.expect(2).0), NO_PAGES);
}

#[test]
fn requests_of_several_cpus_are_in_flight_together() {
    let text = converse(boot("--shell --cpus 4 --processes 4"), "run random 500\nstats\n");
    let before = text.split(" requests in flight").next().unwrap();
    assert!(before.rsplit(' ').next().unwrap().parse::<u32>().unwrap() > 1, "{text}");
}

#[test]
fn each_trespass_kills_its_process_and_the_system_goes_on() {
    let text = converse(boot("--shell --processes 16"), "run trespass\nrun hot 10\n");
    let causes = [
        "it touched 0x400000",
        "it passed 8 bytes at 0x400000",
        "it touched 0x200000",
        "it touched 0x1000000",
        "it touched 0x80001a0000",
        "it touched 0x8000100000",
        "it touched 0x8000000000",
        "it touched 0x400000000000",
        "it jumped to 0x8000180000",
        "exception 13",
        "it has no right to call DescribeDevice",
        "it has no right to call Receive",
        "it has no right to call Reply",
        "it has no right to call Kill",
        "it has no right to call Configure",
        "there is no system call 1000",
    ];
    for (process, cause) in causes.into_iter().enumerate() {
        assert!(
            text.contains(&format!("process {process} was killed: {cause}")),
            "{process}: {text}"
        );
    }
    assert!(text.contains("160 requests in") && !text.contains("restarting"), "{text}");
}
