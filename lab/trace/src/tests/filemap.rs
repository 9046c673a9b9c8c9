//! Linux's `mm_filemap` events.

use super::{accesses, doubts, offers, open, reads, refuses};

/// As `perf script` prints it.
fn read(task: &str, first_page: u64, last_page: u64) -> String {
    let (start, end) = (4096 * first_page, 4096 * last_page + 4095);
    format!(
        "{task} [001]  2.53: filemap:mm_filemap_get_pages: dev=254:0 ino=9d ofs={start}-{end}\n"
    )
}

#[test]
fn a_long_read_counts_once_however_many_batches_it_takes() {
    let log =
        [read("dd 7", 0, 69), read("cp 8", 69, 69), read("dd 7", 31, 69), read("dd 7", 62, 69)];
    let mut reader = open(log.concat().repeat(2), "--class-column pid").unwrap();
    let accesses = accesses(&mut reader).unwrap();
    let once = (0..70).map(|page| (page, 0)).chain([(69, 1)]);
    assert!(accesses.iter().map(|a| (a.page.index, a.class)).eq(once.clone().chain(once)));
    assert_eq!(reader.classes(), ["dd 7", "cp 8"]);

    reads(read("dd 7", 0, 1) + &read("dd 7", 1, 1), "", "0 1 1");
}

#[test]
fn misses_are_not_taken_for_requests() {
    let miss = "a-1 [0] 1.0: mm_filemap_add_to_page_cache: dev 8:1 ino b pfn=0x9 ofs=0 order=0\n";
    refuses(miss, "", "line 1", "mm_filemap_get_pages");
}

#[test]
fn block_events_beside_them_are_a_choice() {
    let log =
        read("dd 7", 2, 2) + "dd 7 [001] 2.6: block:block_rq_issue: 8,0 R 4096 () 8 + 8 [dd]\n";
    offers(&log, "--format mm_filemap", "2");
    offers(&log, "--format ftrace", "1");
    reads(read("dd 7", 2, 2), "--format perf", "2");
}

#[test]
fn lost_and_damaged_events_are_reported() {
    let event = read("dd 7", 2, 2);
    let log =
        format!("# entries-in-buffer/entries-written: 1/6   #P:2\n{event}CPU:1 [LOST 70 EVENTS]\n");
    assert!(doubts(log, "").contains("lost 75 events"));
    refuses(&event[..event.find("ofs").unwrap()], "", "line 1", "ofs=RANGE");
    refuses(&event[..event.len() - 3], "", "line 1", "ends before it starts");
}
