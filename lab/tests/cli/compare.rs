use std::fs;

use crate::{pageclock, refuses, rows, stdout};

const LOOP: &str = "looping:pages=200:requests=4000";

#[test]
fn the_best_policy_is_ranked_first_and_recommended() {
    let words = format!("compare {LOOP} -p fifo,lirs");
    assert!(stdout(&mut pageclock(&words), "").contains("Recommended: lirs"));
    let rows = rows(&mut pageclock(&words), "");
    let table = |name: &'static str| rows.iter().filter(move |row| row["table"] == name);
    let order: Vec<_> = table("ranking").map(|row| row["policy"].as_str().unwrap()).collect();
    assert_eq!(order, ["min", "lirs", "lru", "fifo"]);

    // LRU misses every request of the loop, so a score is the hit ratio. But in the last of the six
    // sizes all pages fit, and nothing is gained.
    let cells = table("cells").filter(|row| row["policy"] == "lirs").take(5);
    let mean = cells.map(|row| row["hit_ratio"].as_f64().unwrap()).sum::<f64>() / 6.0;
    let best = table("ranking").find(|row| row["recommended"] == true).unwrap();
    assert!((best["score"].as_f64().unwrap() - mean).abs() < 1e-12);
}

#[test]
fn every_pair_is_tested() {
    let words = format!("compare {LOOP} -p fifo,lirs -f 10,20,30,40,50,60,70");
    let rows = rows(&mut pageclock(&words), "");
    let tests = rows.iter().filter(|row| row["table"] == "tests");
    assert_eq!(Vec::from_iter(tests.map(|row| row["sign"].as_str().unwrap())), [">>", ">>", "="]);
}

#[test]
fn the_sizes_reach_the_whole_trace_and_are_shown_in_bytes() {
    let words = "compare looping:pages=257:requests=999 -p fifo";
    let text = stdout(&mut pageclock(words), "").replace('\n', " ");
    assert!(
        text.contains("/ 257 frames, which hold 4.00 KiB /") && text.contains("/ 1.00 MiB."),
        "{text}"
    );
}

#[test]
fn a_cache_that_holds_every_page_has_the_counts_of_a_replay() {
    for writes in [0.0, 0.3] {
        let arguments = format!("zipf:pages=300:requests=2000:writes={writes} -p all -f 10,100%");
        let compared = rows(&mut pageclock(&format!("compare {arguments}")), "");
        for mut row in rows(&mut pageclock(&format!("replay {arguments}")), "") {
            row["table"] = "cells".into();
            assert!(compared.contains(&row), "{row}");
        }
    }
}

#[test]
fn the_score_counts_write_backs_and_no_read_for_a_page_written_whole() {
    // Five laps over four pages in three frames. LRU misses all 20, and MIN 9.
    let laps = (0..20).map(|step| format!("Write,{},4096\n", step % 4 * 4096));
    let trace = format!("op,offset,size\n{}", String::from_iter(laps));
    let rows = rows(&mut pageclock("compare - -p lru -f 3,4"), &trace);
    let [min, lru] = [&rows[0], &rows[1]];
    assert_eq!((&lru["pages_read"], &lru["write_backs"]), (&0.into(), &17.into()), "{lru}");
    assert_eq!((&min["pages_read"], &min["write_backs"]), (&0.into(), &6.into()), "{min}");
    assert_eq!(min["score"], (1.0 - 6.0 / 17.0) / 2.0);
}

#[test]
fn caches_that_hold_the_whole_trace_are_pointed_out() {
    for (frames, is_said) in [("200,999", true), ("199,999", false)] {
        let text = stdout(&mut pageclock(&format!("compare {LOOP} -p fifo -f {frames}")), "");
        assert_eq!(text.contains("nothing was replaced"), is_said, "{text}");
    }
}

#[test]
fn the_page_stands_alone_and_keeps_names_as_text() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("<b>&\".txt"), "1\n2\n1\n3\n").unwrap();
    stdout(
        pageclock(&format!("compare <b>&\".txt - {LOOP} --html page.html")).current_dir(&folder),
        "7\n",
    );
    let page = fs::read_to_string(folder.path().join("page.html")).unwrap();
    assert!(page.contains("Miss ratio: &lt;b&gt;&amp;&quot;.txt"));
    assert_eq!(page.matches("<figure>").count(), 2 * 3 + 1);
    assert!(page.contains("Sign test") && page.contains("Paired t-test"));
    for absent in ["<b>", "<script", "src=", "href=", "NaN", "inf,"] {
        assert!(!page.contains(absent), "{absent}");
    }
}

#[test]
fn a_page_that_cannot_be_written_is_refused_first() {
    let trace = tempfile::NamedTempFile::new().unwrap();
    fs::write(&trace, "1\n").unwrap();
    refuses(pageclock("compare --html").args([trace.path(); 2]), "", "names one of the traces");
    refuses(&mut pageclock("compare zipf --html no/such/folder.html"), "", "folder does not exist");
    assert_eq!(fs::read_to_string(&trace).unwrap(), "1\n");
}

#[test]
#[cfg(target_os = "linux")]
fn a_cache_too_large_is_refused_before_a_trace_is_read() {
    let meminfo = fs::read_to_string("/proc/meminfo").unwrap();
    let kibibytes: u64 = meminfo.split_whitespace().nth(1).unwrap().parse().unwrap();
    if kibibytes > 256 << 20 {
        return crate::skip("this machine has room for the largest cache");
    }
    refuses(&mut pageclock("compare - -f 268435456"), "not a trace\n", "MiB of memory");
}

#[test]
fn the_winner_comes_with_its_cost_and_its_line_of_rust() {
    let text =
        stdout(&mut pageclock(&format!("compare {LOOP} -p fifo,lirs")), "").replace('\n', " ");
    assert_eq!(text.matches("ns of CPU a request and").count(), 3, "{text}");
    assert!(text.contains(".policy(pageclock::policy::Lirs::new())"), "{text}");
}

#[test]
fn nothing_is_recommended_where_nothing_helps() {
    let twice_each: String = (0..200).map(|request| format!("{}\n", request / 2)).collect();
    for (trace, input, reason) in
        [("sequential:requests=300", "", "no policy can help"), ("-", &*twice_each, "policies tie")]
    {
        let text = stdout(&mut pageclock(&format!("compare {trace}")), input);
        assert!(text.contains(reason) && !text.contains("Recommended"), "{text}");
        let rows = rows(&mut pageclock(&format!("compare {trace}")), input);
        assert!(rows.iter().all(|row| row["recommended"] != true));
    }
}
