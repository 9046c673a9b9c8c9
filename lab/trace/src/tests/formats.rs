use super::{BLKPARSE, LACKEY, MSR, SPC, oracle, reads, refuses};

#[test]
fn plain_lines() {
    reads(
        "# pages\n1\n*\n\nR 2\nw\t0x10 # hot\n3 W\nread,4\n18446744073709551615",
        "",
        "1 2 w16 w3 4 18446744073709551615",
    );
    reads("10\nff\n", "--hex", "16 255");
    reads("0041f7a0 R\n00001fff W\n", "--hex --addresses", "1055 w1");
    reads("my trace\n7\n", "--skip-lines 1", "7");
}

#[test]
fn bare_hexadecimal_is_detected_only_where_it_cannot_be_a_slip() {
    reads("10\na\nb\nc\nd\ne\nf\n1a\n1b\n", "", "16 10 11 12 13 14 15 26 27");
    refuses("1\n2\n1e3\n", "", "line 3", "--hex");
}

#[test]
fn a_bad_plain_line_is_named() {
    refuses("abc?\n1\n2\n", "", "line 1", "`abc?`");
    refuses("# a\nMy trace\n1\n", "", "line 2", "add --skip-lines 2");
    refuses("1\n-2\n", "", "line 2", "`-2`");
    refuses("1\n2.5\n", "", "line 2", "`2.5`");
    refuses("1\n1,234\n", "", "line 2", "`1,234`");
    refuses("1\r\n\r\nX 2\r\n", "", "line 3", "`X 2`");
    refuses("1\nW\n", "", "line 2", "`W`");
    refuses("1\n#N/A\n", "", "line 2", "`#N/A`");
    refuses("18446744073709551616\n", "", "line 1", "64 bits");
    refuses("1\n2\npage\n3\n", "", "line 3", "`page`");
    refuses("R 1\npage\n3\n", "", "line 2", "`page`");
}

#[test]
fn arc_runs_cover_their_pages() {
    reads("7 2 0 0\n16 17 0 1\n", "", "0 1 2 3 4");
    reads("7 2 0 0\n", "--page-size 512", "7 8");
    refuses("7 2 0 0\n8 8 0 1\n16 1", "", "line 3", "not arc's");
}

#[test]
fn devices_have_pages_of_their_own() {
    reads(SPC, "", "0 1 w1:0 w2");
    reads(MSR, "", "0 1 w1:0 2:0");
    refuses(format!("{SPC}0,16,40"), "", "line 5", "not spc's");
    refuses(MSR.replace("Write", "Wrote"), "", "line 2", "`Wrote`");
}

#[test]
fn blkparse_counts_a_request_once() {
    reads(BLKPARSE, "", "w1 w2 1:1");
    let issued: String = BLKPARSE
        .lines()
        .filter(|line| !line.contains(" Q "))
        .flat_map(|line| [line, "\n"])
        .collect();
    reads(issued, "", "w1 w2");
    refuses(&BLKPARSE[..BLKPARSE.find("+ 8").unwrap()], "", "line 8", "cut short");
}

#[test]
fn blkparse_refuses_to_change_the_event_that_it_counts() {
    let completions = "8,0 0 1 0.1 0 C R 0 + 8 [0]\n".repeat(3000);
    refuses(completions + "8,0 0 1 0.1 0 Q R 0 + 8 [dd]\n", "", "line 3001", "`Q`");
}

#[test]
fn lackey_accesses() {
    reads(LACKEY, "", "1 2 3 w4 w5");
    refuses(format!("{LACKEY}hello\n"), "", "line 8", "--log-file");
}

#[test]
fn oracle_records() {
    let expected: Vec<_> = (0..5000).map(|id: u64| id.to_string()).collect();
    reads(oracle(0..5000), "", &expected.join(" "));
    refuses(&oracle(0..5000)[..24 * 4000 + 5], "", "record 4001", "truncated");
    refuses("1\n".repeat(24), "--format oracleGeneral", "record 1", "not oracleGeneral");
    refuses([0; 96], "", "this is a binary", "od");
}

#[test]
fn limits_refuse_at_once() {
    refuses("0 8 0 0\n0 99999999999 0 1\n", "", "line 2", "limit of 1048576 pages");
    refuses("offset,size\n18446744073709551615,2\n", "", "line 2", "past byte 2^64");
    refuses(format!("1\n{}", "1".repeat(2 << 20)), "", "line 2", "longer than the limit");
}
