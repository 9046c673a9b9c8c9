use serde_json::Value;

use crate::{pageclock, real_traces, refuses, rows, run};

/// Checks that each of these findings is there, and was reproduced.
#[track_caller]
fn reproduces(rows: &[Value], findings: &[&str]) {
    for finding in findings {
        let is_it =
            |row: &&Value| row["printed"].as_str().is_some_and(|text| text.contains(finding));
        let claim = rows.iter().find(is_it).expect(finding);
        assert_eq!(claim["reproduced"], true, "{claim}");
    }
}

#[test]
fn elru_withstands_a_scan() {
    let findings =
        ["less under ELRU", "static allocation nothing", "almost all cases", "even under MIN"];
    reproduces(&rows(&mut pageclock("study elru"), ""), &findings);
}

#[test]
fn rdbms_pollution_is_as_printed() {
    let findings = ["lru is 92.6%", "clock is 92.6%", "2q is 25.0%", "lirs is 1.0%", "LRU is best"];
    reproduces(&rows(&mut pageclock("study rdbms"), ""), &findings);
}

#[test]
fn acme_beats_both_of_its_experts() {
    reproduces(&rows(&mut pageclock("study acme"), ""), &["beats both", "moves to 2Q"]);
}

#[test]
fn clock_pro_tables_are_as_printed() {
    let Some(folder) = real_traces() else { return };
    let rows = rows(pageclock("study clock-pro --traces").arg(folder), "");
    reproduces(&rows, &["The MIN column", "The CLOCK-Pro column", "if A1out counts"]);
    assert_eq!(rows.iter().filter(|row| row["table"] == "hit_ratios").count(), 38);
}

#[test]
fn missing_traces_are_named_with_their_source() {
    let output = run(&mut pageclock("study clock-pro"), "");
    let notes = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && notes.contains("sprite") && notes.contains("caffeine"),
        "{notes}"
    );
    refuses(&mut pageclock("study acme --traces no-such-folder"), "", "no-such-folder");
}
