//! Files that can be read in two ways. The message gives flags, and the flags give each reading.

use super::{open, oracle, reads, refuses, try_read};

/// Ten lines, from a number that counts and one that repeats.
fn lines(line: impl Fn(u64, u64) -> String) -> String {
    (1..)
        .zip([5, 2, 2, 1, 4, 2, 1, 7, 2, 9])
        .map(|(count, page)| line(count, page) + "\n")
        .collect()
}

const PAGES: &str = "5 2 2 1 4 2 1 7 2 9";

/// Checks that a warning or a refusal names `flags`, and that they settle it.
#[track_caller]
fn offers(text: &str, flags: &str, accesses: &str) {
    let message = open(text, "").map_or_else(|cause| cause, |opened| opened.warnings.concat());
    assert!(message.contains(flags), "{message}");
    reads(text, flags, accesses);
    assert_eq!(open(text, flags).unwrap().warnings, [""; 0]);
}

#[test]
fn four_numbers_are_not_thereby_arc() {
    let text = lines(|time, page| format!("{} {page} {} {}", 100 + time, 900 * page, page % 2));
    refuses(&text, "", "line 1", "--format arc");
    offers(&text, "--key-column 2", PAGES);

    let wrapped = "0 3 0 0\n2 4 4 1\n2 4 3 1\n";
    offers(wrapped, "--format reference-string", "0 3 0 0 2 4 4 1 2 4 3 1");
    offers(
        "3\n8\n7 0 1 2 0 3 0 4\n",
        "--format reference-string --skip-lines 2",
        "7 0 1 2 0 3 0 4",
    );
    refuses("1,234,567\n2,345,678\n", "", "line 1", "nothing tells");
}

#[test]
fn arc_blocks_are_pages_if_every_count_is_1() {
    let text = lines(|_, block| format!("{block} 1 0 0"));
    reads(&text, "", PAGES);
    offers(&text, "--page-size 512", PAGES);
    offers(&text, "--block-size 512", "0 0 0 0 0 0 0 0 0 1");
    refuses(text.repeat(1000) + "8 8 0 0\n", "", "line 10001", "--block-size 512");
}

#[test]
fn addresses_are_told_from_pages() {
    let aligned = lines(|count, page| format!("{:08x} R", (page << 12) + 0xa0 + 8 * count));
    reads(&aligned, "", PAGES);
    offers(&aligned, "--addresses", PAGES);
    assert!(try_read(&aligned, "--format plain").unwrap().starts_with("20648 8368"));

    let decimal = lines(|count, page| format!("{}", (page << 12) + 8 * count));
    assert!(try_read(&decimal, "").unwrap().starts_with("20488 8208"));
    offers(&decimal, "--addresses", PAGES);

    let pages = lines(|count, _| format!("{:#x}", 0x5000 + count));
    assert!(open(pages, "").is_ok_and(|opened| opened.warnings.is_empty()));
}

#[test]
fn lengths_that_look_like_sectors_are_questioned() {
    let long = lines(|count, page| format!("{},{}", 8 * page, if count == 3 { 1024 } else { 8 }));
    refuses(format!("lba,length\n{long}"), "", "line 1", "--count-column 2");
    let short = lines(|_, page| format!("{},8", 8 * page));
    offers(&format!("lba,length\n{short}"), "--count-column 2", PAGES);
    offers(&format!("offset,size\n{short}"), "--block-column 1 --count-column 2", PAGES);

    reads("start;sector;length;op\n0.1;8;4096;R\n", "", "1");
    let sequential = lines(|count, _| format!("{},512", 512 * count + 8));
    assert!(
        open(format!("lba,size\n{sequential}"), "").unwrap().warnings[0]
            .contains("--count-column 2")
    );
}

#[test]
fn offsets_in_another_unit_are_questioned() {
    let bytes = lines(|_, page| format!("{},4096", 4096 * page));
    offers(&format!("block,size\n{bytes}"), "--offset-column 1", PAGES);
    let sectors = lines(|_, page| format!("{},4096", 8 * page));
    offers(&format!("offset,size\n{sectors}"), "--block-column 1", PAGES);
    offers(&format!("address\n{}", lines(|_, page| page.to_string())), "--page-column 1", PAGES);
}

#[test]
fn a_key_that_never_repeats_is_questioned() {
    let rows = lines(|id, page| format!("{id},{},{page}", 3 * id));
    reads(format!("id,time,lpn\n{rows}"), "", PAGES);
    refuses(format!("id,time,where\n{rows}"), "", "line 1", "--key-column 1");
    offers(&format!("id,time,where\n{rows}"), "--page-column 3", PAGES);
    offers(&format!("key,time,where\n{rows}"), "--page-column 3", PAGES);
    assert!(open(format!("key,time,size\n{rows}"), "").unwrap().warnings.is_empty());
}

#[test]
fn binary_files_are_named_with_the_way_to_convert_them() {
    refuses([&b"\x07tae"[..], &[0; 44]].concat().repeat(4), "", "this is", "blkparse -i");
    refuses([&b"PERFILE2"[..], &[0; 96]].concat(), "", "this is", "perf script");
    // Each is a whole number of oracleGeneral's records.
    let pages = || (0..48_u32).map(|count| 1000 + count * 7 % 11);
    refuses(
        pages().flat_map(u32::to_le_bytes).collect::<Vec<_>>(),
        "",
        "this is a binary",
        "od -An",
    );
    let wide = pages().flat_map(|page| u64::from(page).to_le_bytes());
    refuses(wide.collect::<Vec<_>>(), "", "this is a binary", "--format oracleGeneral");
    reads(oracle([5, 6, 5]), "", "5 6 5");
}

#[test]
fn oracle_records_without_times_or_sizes_are_known_by_their_next_uses() {
    let record = |(id, next): (u64, i64)| {
        [&[0; 4][..], &id.to_le_bytes(), &[0; 4], &next.to_le_bytes()].concat()
    };
    reads([(5, 3), (6, 9), (5, 8)].map(record).concat(), "", "5 6 5");
    refuses([(5, 2), (6, 3), (7, 9)].map(record).concat(), "", "this is a binary", "");
}
