//! A column that would change the counts is used, or warned of.

use super::{PAGES, doubts, lines, offers, reads, refuses};

/// Every other row, from the first, is marked.
const WRITTEN: &str = "w5 2 w2 1 w4 2 w1 7 w2 9";
const APART: &str = "5 1:2 2 1:1 4 1:2 1 1:7 2 1:9";

fn table(header: &str, marked: &str, unmarked: &str) -> String {
    let rows =
        lines(|count, page| format!("{},{page}", if count % 2 == 1 { marked } else { unmarked }));
    format!("{header}\n{rows}")
}

#[track_caller]
fn reads_without_doubt(text: &str, expected: &str) {
    reads(text, "", expected);
    assert_eq!(doubts(text, ""), "");
}

#[test]
fn owners_that_a_heading_makes_sure_are_used() {
    for header in [
        "pid,vpn",
        "ASID,Virtual Page",
        "space_id,page_no",
        "tablespace,page",
        "relforknumber,page",
    ] {
        reads_without_doubt(&table(header, "7", "8"), APART);
    }
    reads(table("pid,vpn", "7", "8"), "--device-column none", PAGES);
}

#[test]
fn other_owners_are_warned_of() {
    for header in ["pid,page", "tenant,key", "segment,page", "who,page"] {
        offers(&table(header, "7", "8"), "--device-column 1", APART);
        offers(&table(header, "7", "8"), "--device-column none", PAGES);
    }
    offers(&table("file,vm,page", "a,7", "a,8"), "--device-column 1,2", APART);
    let load = lines(|count, page| format!("0.{count},{},8,R,{}", 8 * page, count % 2));
    offers(&format!("start,sector,length,op,drive\n{load}"), "--device-column 5", APART);
    let addresses = lines(|count, page| format!("{} {page}0a0", 2 - count % 2));
    offers(&addresses, "--offset-column 2 --hex --device-column 1", APART);
    // The second process comes after the 64 KiB that decide.
    let late = format!("pid,page\n{}8,1\n", "7,1\n".repeat(20_000));
    assert!(doubts(late, "").contains("--device-column 1"));
    assert!(
        doubts(table("pid,page", "7", "8"), "--class-column pid").contains("--device-column 1")
    );
}

#[test]
fn columns_that_change_nothing_bring_no_warning() {
    for header in ["pid,pfn", "cpu,page", "latency_us,page", "hit,page", "client,key", "size,key"] {
        reads_without_doubt(&table(header, "7", "8"), PAGES);
    }
    reads_without_doubt(&table("file,pid,page", "a,7", "a,8"), PAGES);
    reads_without_doubt(&table("size,page", "4096", "4096"), PAGES);
}

#[test]
fn operations_that_are_sure_are_used() {
    for (header, write, read) in [
        ("rw_flag,page", "W", "R"),
        ("what,page", "write", "Read"),
        ("verb,key", "SET", "GET"),
        ("is_dirty,page", "1", "0"),
        ("is_write,page", "True", "False"),
        ("Modified,page", "yes", ""),
        ("is_read,page", "0", "1"),
        ("type,io,page", "heap,W", "heap,R"),
    ] {
        reads_without_doubt(&table(header, write, read), WRITTEN);
    }
    reads(table("", "W", "R"), "--key-column 2", WRITTEN);
    reads(table("dirty,page", "1", "0"), "--op-column dirty", WRITTEN);
    reads(table("dirty,page", "1", "0"), "--op-column none", PAGES);
}

#[test]
fn one_bad_cell_is_blamed_and_does_not_hide_its_column() {
    refuses(table("dirty,page", "1", "0") + "NaN,3\n", "", "line 12", "`NaN`");
    refuses(table("io,page", "W", "R") + "Total,35\n", "", "line 12", "`Total`");
    refuses(table("verb,key", "SET", "GET") + ",Total\n", "", "line 12", "operation is missing");
}

#[test]
fn other_operations_are_warned_of() {
    for (header, write, read) in [
        ("rw_flag,page", "0", "1"),
        ("flag,page", "1", "0"),
        ("method,key", "POST", "GET"),
        ("access,page", "u", "q"),
    ] {
        offers(&table(header, write, read), &format!("--op-column 1 --write-ops {write}"), WRITTEN);
    }
    offers(&table("flag,page", "1", "0"), "--op-column none --device-column none", PAGES);
    assert!(doubts(table("access,page", "it's $x", "q"), "").contains(r"--write-ops 'it'\''s $x'"));
    offers(&table("op,dirty,page", "get,1", "get,0"), "--op-column 2", WRITTEN);
}

#[test]
fn counts_and_lengths_beside_a_page_are_warned_of() {
    let text = "page,count\n4,2\n7,1\n";
    offers(text, "--repeat-column 2", "4 4 7");
    offers(text, "--block-column 1 --block-size 4096 --count-column 2", "4 5 7");
    offers(text, "--size-column none", "4 7");
    offers("lpn,bytes\n4,8192\n", "--block-column 1 --block-size 4096 --size-column 2", "4 5");
}

#[test]
fn advice_for_rows_without_a_header_leaves_no_column_out() {
    let bits = table("", "1", "0");
    assert!(doubts(&bits, "").lines().nth(1).unwrap().ends_with("--op-column 1 --write-ops 1"));
    offers(&bits, "--key-column 2 --op-column 1 --write-ops 1", WRITTEN);
    offers(&bits, "--key-column 2 --op-column none --device-column 1", APART);
    offers(&bits, "--key-column 2 --op-column none --device-column none", PAGES);
    assert!(doubts(&bits, "--key-column 2").contains("--op-column 1 --write-ops 1"));

    offers(&table("", "R,71", "R,82"), "--key-column 3 --op-column 1 --device-column 2", APART);
    let extents = |unit| lines(|count, page| format!("{count}.5 R {} {}", page * unit, 2 * unit));
    let pairs = "5 6 2 3 2 3 1 2 4 5 2 3 1 2 7 8 2 3 9 10";
    offers(&extents(4096), "--offset-column 3 --size-column 4 --op-column 2", pairs);
    offers(&extents(8), "--block-column 3 --count-column 4 --op-column 2", pairs);
    assert!(doubts(extents(4096), "--offset-column 3").contains("--size-column 4"));
}
