use std::fs;
use std::process::{Command, Stdio};

use crate::{column, pageclock, refuses, rows, run, skip, stdout};

/// Belady's sequence, on which FIFO loses by a fourth frame.
const ANOMALY: &str = "1\n2\n3\n4\n1\n2\n5\n1\n2\n3\n4\n5\n";

#[test]
fn a_row_for_each_policy_and_size() {
    for threads in [1, 2] {
        let words = format!("replay - --policy fifo,LRU,min --frames 3,4 --threads {threads}");
        let rows = rows(&mut pageclock(&words), ANOMALY);
        assert_eq!(column(&rows, "misses"), [9, 10, 10, 8, 7, 6]);
        assert_eq!(column(&rows, "hits"), [3, 2, 2, 4, 5, 6]);
        assert_eq!((&rows[2]["policy"], &rows[2]["trace"]), (&"LRU".into(), &"-".into()));
    }
}

#[test]
fn threads_do_not_change_the_counts() {
    let words = "replay zipf:pages=3000:requests=40000:writes=0.3 -p all,static -f 1,100 --threads";
    assert_eq!(rows(pageclock(words).arg("1"), ""), rows(pageclock(words).arg("3"), ""));
}

#[test]
fn sizes_can_be_shares_or_bytes_even_on_a_pipe() {
    let rows = rows(&mut pageclock("replay - -p lru -f 60%,1%,64KiB --page-size 8KiB"), ANOMALY);
    assert_eq!(column(&rows, "frames"), [3, 1, 8]);
    assert_eq!(column(&rows, "requests"), [12; 3]);
}

#[test]
fn write_backs_are_counted_up_to_the_limit() {
    let rows =
        rows(&mut pageclock("replay - -p lru -f 1 --limit 4"), "W 1\nW 1\nW 2\n3\nW 4\nbad\n");
    assert_eq!((column(&rows, "write_backs"), column(&rows, "requests")), (vec![2], vec![4]));
}

#[test]
fn bad_input_gets_status_2_and_its_cause() {
    for (words, cause) in [
        ("- -p lur", "no policy `lur`"),
        ("- -p elru:list=2", "no parameter `list`"),
        ("- -p elru:lists=0", "from 1 to"),
        ("- -p min:x=1", "takes no parameter"),
        ("- -f 0", "at least 1 frame"),
        ("- -f 1,024", "write 1024"),
        ("- -p elru:lists=4,touch=2", "colons"),
        ("- -f 2", "add --key-column 1 --no-header"),
        ("- -f 0%", "over 0%"),
        ("- -f 64k", "64MiB"),
        ("- -f 1KiB", "hold no page"),
        ("- -f 999999999999", "limit of 268,435,456"),
        ("- -p acme,acme,acme,acme,acme,acme,acme,acme -f 268435456", "memory"),
        ("- --page-size 1000", "power of two"),
        ("- -", "only once"),
        ("no-such-trace", "cannot read no-such-trace"),
        (".", "is a folder"),
        ("- -f 2", "standard input: line 2"),
    ] {
        refuses(&mut pageclock(&format!("replay {words}")), "1\nx\n", cause);
    }
    refuses(&mut pageclock("replay -"), "# nothing\n", "holds no requests");
}

#[test]
fn a_name_stays_text_in_csv() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("=a,b"), ANOMALY).unwrap();
    let csv = stdout(pageclock("replay =a,b -p lru -f 3 --csv").current_dir(&folder), "");
    assert!(csv.starts_with("trace,policy,frames,requests,hits,misses,"), "{csv}");
    assert!(csv.contains("\n\"'=a,b\",lru,3,12,2,10,"), "{csv}");
}

#[test]
fn the_format_is_announced_once() {
    let output = run(&mut pageclock("replay - -f 50%"), "7 2 0 0\n");
    assert_eq!(String::from_utf8_lossy(&output.stderr).matches("read as arc").count(), 1);
}

#[test]
fn ignored_columns_and_devices_are_named() {
    let output = run(&mut pageclock("replay -"), "time,disk,page\n0,sda,1\n1,sda.,1\n");
    let notes = String::from_utf8_lossy(&output.stderr);
    assert!(notes.contains("ignoring `time`"), "{notes}");
    assert_eq!(notes.matches("2 devices: `sda.`, `sda`").count(), 1, "{notes}");
}

#[test]
fn an_endless_pipe_ends_at_the_limit_or_at_a_bad_line() {
    for (options, status) in [("--limit 100000", 0), ("--format arc", 2)] {
        let mut source = pageclock("generate looping --pages 10 -n 100000000000").spawn().unwrap();
        let output = pageclock(&format!("replay - -p lru -f 100% --csv {options}"))
            .stdin(source.stdout.take().unwrap())
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(status), "{output:?}");
        let has_counts = String::from_utf8_lossy(&output.stdout).contains(",10,100000,99990,10,");
        assert_eq!(has_counts, status == 0);
        assert!(source.wait().unwrap().success());
    }
}

#[test]
fn a_trace_from_valgrind_replays() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let destination = format!("--log-file={}", log.path().display());
    let recording = Command::new("valgrind")
        .args(["--tool=lackey", "--trace-mem=yes", &destination, "true"])
        .status();
    if !recording.is_ok_and(|status| status.success()) {
        return skip("Valgrind does not run here");
    }
    let records = fs::read_to_string(&log)
        .unwrap()
        .lines()
        .filter(|line| !line.starts_with(['=', '-']))
        .count() as u64;
    let rows = rows(pageclock("replay -p lru -f 8").arg(log.path()), "");
    // A few accesses straddle two pages.
    assert!((records..records + records / 100).contains(&column(&rows, "requests")[0]));
    assert!(column(&rows, "write_backs")[0] > 0);
}

#[test]
fn policies_are_listed_with_their_costs() {
    let rows = rows(&mut pageclock("policies"), "");
    let named = |name: &str| rows.iter().find(|row| row["name"] == name).unwrap();
    assert_eq!(rows.len(), pageclock::policy::AnyPolicy::ALL.len() + 2);
    assert_eq!(named("eclock")["parameters"][0]["name"], "ticks");
    assert_eq!(named("eclock")["reference_bits_enough"], true);
    assert_eq!(named("lru")["reference_bits_enough"], false);
    assert!(named("clock")["bytes_per_frame"].as_u64().unwrap() <= 128);
    assert!(named("min")["bytes_per_frame"].is_null() && named("static")["cost"].is_string());
}

#[test]
fn pages_that_look_like_addresses_bring_a_hint() {
    for (trace, is_hinted) in [("0x7f0000001008\n", true), ("0x7f00\n", false)] {
        let output = run(&mut pageclock("replay - -f 1"), trace);
        assert_eq!(String::from_utf8_lossy(&output.stderr).contains("--addresses"), is_hinted);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn too_many_distinct_pages_are_refused_under_a_memory_limit() {
    let rows = (0..200_u64).map(|row| format!("{},{}\n", row << 32, 1_u64 << 32));
    let trace: String = ["offset,size\n".into()].into_iter().chain(rows).collect();
    for words in ["replay -", "replay - -p min -f 9", "compare -"] {
        let mut command = Command::new("sh");
        let script = format!("ulimit -v 300000; exec \"$0\" {words} --threads 1");
        command.args(["-c", &script, env!("CARGO_BIN_EXE_pageclock")]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        refuses(&mut command, &trace, "--limit");
    }
}

#[test]
fn more_hits_than_min_are_explained() {
    for (words, is_said) in
        [("replay -p w2r,min", true), ("replay -p lru,min", false), ("compare -p w2r", true)]
    {
        let output =
            run(&mut pageclock(&format!("{words} looping:pages=99:requests=500 -f 20")), "");
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(text.contains("more hits than MIN"), is_said, "{text}");
    }
}

#[test]
fn the_cache_for_a_hit_ratio_is_the_smallest() {
    const TRACE: &str = "zipf:pages=400:requests=3000";
    let policies = "-p lru,min,clock,arc";
    let every_size = Vec::from_iter((1..=400).map(|frames| frames.to_string())).join(",");
    let curves = rows(&mut pageclock(&format!("replay {TRACE} {policies} -f {every_size}")), "");
    let found = rows(&mut pageclock(&format!("replay {TRACE} {policies} --hit-ratio 30,85%")), "");
    assert_eq!(found.len(), 8);
    for row in &found {
        let target = row["target_hit_ratio"].as_f64();
        let mut curve = curves.iter().filter(|point| point["policy"] == row["policy"]);
        let smallest = curve.find(|point| point["hit_ratio"].as_f64() >= target).unwrap();
        let [frames, least] = [row, smallest].map(|row| row["frames"].as_u64().unwrap());
        let is_exact = row["policy"] == "lru" || row["policy"] == "min";
        let most = if is_exact { least } else { least * 102 / 100 };
        assert!((least..=most).contains(&frames), "{row} against {smallest}");
        assert!(row["hit_ratio"].as_f64() >= target, "{row}");
        let bookkeeping = row["bytes"].as_u64().unwrap() - frames * 4096;
        assert_eq!(bookkeeping > 0, row["policy"] != "min", "{row}");
    }
}

#[test]
fn a_hit_ratio_that_no_cache_reaches_fails_and_names_the_most() {
    let output = run(&mut pageclock("replay - -p lru --hit-ratio 40,41 --json"), "1\n2\n3\n1\n2\n");
    let (found, message) = (String::from_utf8(output.stdout).unwrap(), output.stderr);
    assert_eq!(output.status.code(), Some(1));
    assert!(found.lines().count() == 1 && found.contains(r#""frames":3,"#), "{found}");
    assert!(String::from_utf8_lossy(&message).contains("41% under lru; the most is 40.00%"));
    refuses(&mut pageclock("replay zipf --hit-ratio 101"), "", "at most 100");
    refuses(&mut pageclock("replay zipf --hit-ratio 9 -f 9"), "", "cannot be used with");
}

#[test]
fn a_miss_of_a_page_written_whole_reads_nothing() {
    // The write covers half of page 1, all of page 2, and half of page 3.
    let trace = "op,offset,size\nRead,0,4096\nWrite,6144,8192\nWrite,0,4096\n";
    let rows = rows(&mut pageclock("replay - -p lru,min,static -f 9"), trace);
    assert_eq!((column(&rows, "misses"), column(&rows, "pages_read")), (vec![4; 3], vec![3; 3]));
}

#[test]
fn a_priority_protects_its_class_and_each_class_is_counted() {
    // An editor goes round 10 pages, while a scan brings 9 new ones after each.
    let trace = |priority| {
        let request = |step| match step % 10 {
            0 => format!("{},editor,{priority}\n", step / 10 % 10),
            _ => format!("{},scan,0\n", 100 + step),
        };
        format!("page,class,priority\n{}", String::from_iter((0..5000).map(request)))
    };
    let editors_hits = |priority| {
        let rows = rows(&mut pageclock("replay - -p lru,elru,min -f 20"), &trace(priority));
        Vec::from_iter(rows.iter().map(|row| {
            let (scan, editor) = (&row["classes"][0], &row["classes"][1]);
            assert_eq!((&scan["class"], &scan["hits"]), (&"scan".into(), &0.into()), "{row}");
            assert_eq!((&editor["requests"], &editor["hits"]), (&500.into(), &row["hits"]));
            editor["hits"].as_u64().unwrap()
        }))
    };
    assert_eq!(editors_hits(0), [0, 0, 490]);
    assert!(matches!(editors_hits(7)[..], [0, 250..=490, 490]));
    let text = stdout(&mut pageclock("replay - -p min -f 20"), &trace(0));
    assert!(text.lines().any(|line| line.contains("editor") && line.ends_with("98.00%")), "{text}");
}
