//! Each is refused with status 2 and its cause, before the image is touched.

use super::*;

#[test]
fn bad_arguments_are_named_and_leave_the_image_untouched() {
    let bench = Bench::random(8, 50, 1.0);
    for (arguments, cause) in [
        ("--policy clok", "no policy `clok`"),
        ("--policy clock:hands=2", "no parameter `hands`"),
        ("--policy eclock:ticks=1", "`ticks` must be from 2 to"),
        ("--policy min", "needs the whole trace"),
        ("--policy clock,fifo", "one policy with --disk"),
        ("--frames 0", "at least 1 frame"),
        ("--frames 5000000", "do not fit"),
        ("--cpus 5", "1..=4"),
        ("--cpus 2 --icount", "one CPU"),
        ("--fail write:8", "page 8 is past the end"),
        ("--crash-driver 0", "not in 1.."),
        ("--fail erase:1", "read:PAGE or write:PAGE"),
        ("--policy clock --load-control", "wsclock"),
        ("--log-writes trace", "cannot create trace"),
    ] {
        let message = refusal(bench.command(arguments), 2);
        assert!(message.contains(cause), "{arguments}: {message}");
        assert_eq!(bench.wrong_pages(&bench.fresh), NO_PAGES);
    }
}

#[test]
fn a_bad_trace_line_is_named_and_leaves_the_image_untouched() {
    let bench = Bench::random(8, 1, 1.0);
    for (last_line, cause) in [("W 8", "page 8 is past the end"), ("W eight", "eight")] {
        fs::write(bench.folder.path().join("trace"), format!("W 1\nW 2\n{last_line}\n")).unwrap();
        let message = refusal(bench.command(""), 2);
        assert!(message.contains("line 3") && message.contains(cause), "{message}");
        assert_eq!(bench.wrong_pages(&bench.fresh), NO_PAGES);
    }
}

#[test]
fn an_image_that_is_missing_or_not_raw_is_refused() {
    let bench = Bench::random(8, 1, 1.0);
    for (bytes, cause) in
        [(&b"QFI\xfb and so on"[..], "qcow2"), (b"", "0 bytes"), (&[0; 1000], "1000 bytes")]
    {
        fs::write(&bench.disk, bytes).unwrap();
        assert!(refusal(bench.command(""), 2).contains(cause));
        assert_eq!(bench.image(), bytes);
    }
    fs::remove_file(&bench.disk).unwrap();
    assert!(refusal(bench.command(""), 2).contains("my disk"));
    assert!(!bench.disk.exists());
}

#[test]
fn a_size_that_cannot_work_is_explained() {
    assert!(refusal(boot("--program anonymous --frames 5%"), 2).contains("needs a --trace"));
    let message = refusal(boot("--program anonymous --frames 100000000"), 2);
    assert!(message.contains("give at most 6"), "{message}");

    let bench = Bench::random(8, 1, 0.0);
    fs::File::create(&bench.disk).unwrap().set_len(200 << 30).unwrap();
    assert!(refusal(bench.command("--shell"), 2).contains("use a smaller disk"));
}

#[test]
fn one_log_is_not_shared_by_several_boots() {
    let folder = TempDir::new().unwrap();
    for arguments in ["", "--policy clock,fifo --program anonymous"] {
        let mut command = boot(arguments);
        command.current_dir(&folder).args(["--log-writes", "log"]);
        assert!(refusal(command, 2).contains("one policy"));
        assert!(!folder.path().join("log").exists());
    }
}

#[test]
fn the_demo_does_not_write_to_a_users_image() {
    let bench = Bench::random(4096, 1, 1.0);
    let mut command = boot("--disk");
    command.arg(&bench.disk);
    assert!(refusal(command, 2).contains("--trace"));
}
