//! Files that can be read in two ways. The message gives flags, and the flags give each reading.

use super::encodings::COMPRESSORS;
use super::{PAGES, doubts, lines, offers, open, oracle, reads, refuses, try_read};

#[test]
fn four_numbers_are_not_thereby_arc() {
    let text = lines(|time, page| format!("{} {page} {} {}", 100 + time, 900 * page, page % 2));
    refuses(&text, "", "line 1", "--format arc");
    offers(&text, "--key-column 2 --op-column none", PAGES);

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
    assert_eq!(doubts(pages, ""), "");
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
    let wide: Vec<_> = wide.collect();
    refuses(&wide, "", "this is a binary", "--format oracleGeneral");
    refuses(&wide, "", "this is a binary", "`od -An -v -tu8 -w8 FILE |");
    for (compress, tool) in COMPRESSORS.into_iter().zip(["gzip", "xz", "zstd"]) {
        refuses(compress(&wide), "", "this is a binary", &format!("`{tool} -dc FILE | od "));
        let perf = compress(&[&b"PERFILE2"[..], &[0; 96]].concat());
        refuses(perf, "", "this is", &format!("`{tool} -dc FILE >UNPACKED`, and then"));
    }
    let narrow: Vec<_> = pages().flat_map(u32::to_le_bytes).collect();
    assert!(!doubts(narrow, "").contains("oracleGeneral"));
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

#[test]
fn oracle_records_of_size_0_are_passed_over() {
    let mut bytes = oracle(0..5000);
    for record in [1, 2730, 4999] {
        bytes[24 * record + 12] = 0;
    }
    let rest: Vec<_> =
        (0..4999).filter(|id| ![1, 2730].contains(id)).map(|id| id.to_string()).collect();
    reads(&bytes, "", &rest.join(" "));
    assert_eq!(doubts(&bytes, ""), "");
    assert!(super::remarks(&bytes, "").contains("size 0: 3"));
}

#[test]
fn a_count_above_the_pages_is_questioned() {
    offers(&format!("10\n{}", lines(|_, page| format!("R {page}"))), "--skip-lines 1", PAGES);
    offers(
        &format!("# frames\n4\n{}", lines(|_, page| format!("{page} r"))),
        "--skip-lines 2",
        PAGES,
    );
    let bare = lines(|_, page| page.to_string());
    offers(&format!("10\n{bare}"), "--skip-lines 1", PAGES);
    offers(&format!("10\n{bare}"), "--skip-lines 0", &format!("10 {PAGES}"));
    offers(&format!("10\n3\n{bare}"), "--skip-lines 2", PAGES);
    offers(&format!("3 9 10\n{PAGES}\n"), "--skip-lines 1", PAGES);
    assert!(doubts(format!("100000\n{}", bare.repeat(10_000)), "").contains("--skip-lines 1"));
    assert_eq!(doubts(format!("11\n{bare}"), ""), "");
    refuses(
        format!("10\n{}", lines(|t, page| format!("{t},{page}"))),
        "",
        "line 1",
        "--skip-lines 1",
    );
    refuses(format!("4\n{}", super::SPC), "", "line 1", "--skip-lines 1");
}

#[test]
fn a_fio_log_without_offsets_is_refused() {
    for tail in ["", ", 0", ", 1", ", 0x4002", ", 0, 0"] {
        for writes in [0, 1] {
            let log = lines(|t, n| format!("{t}, {}, {}, 4096{tail}", 9000 + n, n % 2 * writes));
            refuses(&log, "--format fio", "line 1", "log_offset=1");
            refuses(&log, "", "line 1", "log_offset=1");
            assert!(!try_read(&log, "").unwrap_err().contains("--format fio"));
        }
    }
    reads(lines(|t, page| format!("{t}, 9000, 0, 4096, {}", 4096 * page)), "", PAGES);
}

#[test]
fn sizes_in_extended_dinero_are_hexadecimal() {
    offers("r 1ff4 10\nw 2fe8 20\n", "--format dinero", "1 2 w2 w3");
    reads("r 1ff4 10\nw 2fe8 20\n", "", "1 2 w2 w3");
    reads("r 1ff8 c\nc 0 0\nm a000 2000 a comment\nv 0 0\n", "", "1 2 10 11");
    // Those are round only in decimal.
    reads("r 1ff0 16\nw 2fc0 64\n", "", "1 w2");
    offers("r 1ff0 16\nw 2fc0 64\n", "--format dinero", "1 2 w2 w3");
    let decimal = "--offset-column 2 --hex --size-column 3 --op-column 1 --write-ops w";
    offers("r 1ff4 10\nw 2fe8 20\n", decimal, "1 w2");
}

#[test]
fn block_traces_are_said_to_lie_below_the_page_cache() {
    let of_disks =
        "arc spc msr alibaba tencent systor blkreplay disksim blkparse ftrace biosnoop iosnoop";
    let is_warned =
        |text| open(text, "").unwrap().warnings.iter().any(|w| w == super::BELOW_PAGE_CACHE);
    for kind in super::kinds::KINDS {
        assert_eq!(
            is_warned(kind.text),
            of_disks.split(' ').any(|f| f == kind.format),
            "{}",
            kind.text
        );
    }
    assert!(is_warned("lba,size\n8,4096\n") && !is_warned("5 1 0 0\n6 1 0 1\n"));
}
