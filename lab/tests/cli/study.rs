use std::fs;

use serde_json::Value;

use crate::{pageclock, real_traces, refuses, rows, run, skip};

/// Checks that docs/studies.md gives each of a study's verdicts and margins as the program does, and no others.
fn page_agrees(study: &str, uses_real_traces: bool) {
    let Ok(page) = fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/studies.md"))
    else {
        return skip("the package has no docs");
    };
    let section = page.split("\n## ").find(|section| section.starts_with(&format!("`{study}`")));
    let table = section.unwrap().lines().filter_map(|line| line.strip_prefix("| "));
    let on_page: Vec<Vec<_>> = table.skip(1).map(|line| line.split(" | ").collect()).collect();

    let folder = if uses_real_traces { real_traces() } else { None };
    let mut command = pageclock(&format!("study {study}"));
    command.args(folder.iter().flat_map(|folder| ["--traces".as_ref(), folder.as_os_str()]));
    let claims: Vec<Value> =
        rows(&mut command, "").into_iter().filter(|row| row["table"] == "claims").collect();
    assert!(!claims.is_empty());
    for claim in &claims {
        let finding = claim["printed"].as_str().unwrap();
        let row = on_page.iter().find(|row| row[0] == finding).expect(finding);
        assert_eq!(row[2], claim["margin"].as_str().unwrap_or("–"), "{claim}");
        // No test can vouch for a clock.
        if !finding.starts_with("Timed: ") {
            let verdict = if claim["reproduced"] == true { "yes" } else { "no" };
            let verdict = if claim["comparable"] == true { verdict } else { "not comparable" };
            assert_eq!(row[1], verdict, "{claim}");
        }
    }
    if folder.is_some() == uses_real_traces {
        assert_eq!(on_page.len(), claims.len());
    }
}

#[test]
#[ignore = "takes a minute: tests/run studies"]
fn elru_is_reported_as_it_runs() {
    page_agrees("elru", false);
}

#[test]
#[ignore = "takes a minute: tests/run studies"]
fn rdbms_is_reported_as_it_runs() {
    page_agrees("rdbms", false);
}

#[test]
#[ignore = "takes a minute: tests/run studies"]
fn acme_is_reported_as_it_runs() {
    page_agrees("acme", true);
}

#[test]
fn clock_pro_is_reported_as_it_runs() {
    page_agrees("clock-pro", true);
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
