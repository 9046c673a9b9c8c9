//! The command, as its users run it.

mod compare;
mod cost;
mod generate;
mod help;
#[cfg(unix)]
mod manual;
mod real_traces;
mod replay;
mod steps;
mod study;

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use serde_json::Value;

/// The command with `words` for arguments, and without any real traces.
fn pageclock(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pageclock"));
    command.args(words.split_whitespace()).env_remove("PAGECLOCK_TRACES");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

fn run(command: &mut Command, input: &str) -> Output {
    let mut child = command.spawn().unwrap();
    // The command may refuse its arguments without reading.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    child.wait_with_output().unwrap()
}

#[track_caller]
fn stdout(command: &mut Command, input: &str) -> String {
    let output = run(command, input);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn rows(command: &mut Command, input: &str) -> Vec<Value> {
    let text = stdout(command.arg("--json"), input);
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn column(rows: &[Value], name: &str) -> Vec<u64> {
    rows.iter().map(|row| row[name].as_u64().unwrap()).collect()
}

#[track_caller]
fn refuses(command: &mut Command, input: &str, cause: &str) {
    let output = run(command, input);
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(2), "{command:?}: {message}");
    assert!(message.contains(cause), "{message}");
    assert!(output.stdout.is_empty());
}

fn real_traces() -> Option<PathBuf> {
    let folder = std::env::var_os("PAGECLOCK_TRACES").filter(|folder| !folder.is_empty());
    if folder.is_none() {
        skip("PAGECLOCK_TRACES is not set");
    }
    folder.map(PathBuf::from)
}

/// Says so past the test harness, which would swallow `eprintln!`.
fn skip(reason: &str) {
    let test = std::thread::current();
    let _ = writeln!(std::io::stderr(), "skipped {}: {reason}", test.name().unwrap_or_default());
}
