//! A small file of each kind, in the shape that its tool or publisher gives it.

use super::{BLKPARSE, LACKEY, MSR, SPC, open, reads};

pub struct Kind {
    pub format: &'static str,
    pub text: &'static str,
    pub accesses: &'static str,
    /// What parts its fields, if another separator may.
    pub separator: Option<char>,
}

const fn kind(
    format: &'static str,
    separator: Option<char>,
    text: &'static str,
    accesses: &'static str,
) -> Kind {
    Kind { format, text, accesses, separator }
}

const COMMA: Option<char> = Some(',');
const SPACE: Option<char> = Some(' ');

pub const KINDS: &[Kind] = &[
    kind("plain", SPACE, "1\nW 2\n", "1 w2"),
    kind("reference-string", COMMA, "7,0,1,2,0,3,0,4\n", "7 0 1 2 0 3 0 4"),
    kind("reference-string", SPACE, "7 0 1 2 0\n3 0 4 2\n3 0 3\n", "7 0 1 2 0 3 0 4 2 3 0 3"),
    kind("csv", COMMA, "time,offset,size,op\n1,4095,2,Read\n2,8192,1,Write\n", "0 1 w2"),
    kind("arc", SPACE, "7 2 0 0\n16 17 0 1\n", "0 1 2 3 4"),
    kind("spc", COMMA, SPC, "0 1 w1:0 w2"),
    kind("msr", COMMA, MSR, "0 1 w1:0 2:0"),
    kind(
        "alibaba",
        COMMA,
        "3,R,8192,8192,1577808000000626\n12,W,8192,512,1577808000000900\n",
        "2 3 w1:2",
    ),
    kind("alibaba", COMMA, "3,W,0,4096,1\n", "w0"),
    kind("tencent", COMMA, "1538323200,16,16,0,1063\n1538323200,24,8,1,1627\n", "2 3 w1:3"),
    kind(
        "tencent",
        COMMA,
        "Timestamp,Offset,Size,IOType,VolumeID\n1,16,16,0,9\n2,24,8,1,9\n",
        "2 3 w3",
    ),
    kind(
        "systor",
        COMMA,
        "Timestamp,Response,IOType,LUN,Offset,Size\n1456095145.13,0.0008,W,0,8192,8192\n1456095145.14,,,4,0,512\n",
        "w2 w3 1:0",
    ),
    kind(
        "systor",
        COMMA,
        "1456095145.13,0.0008,W,0,8192,4096\n1456095145.14,0.1,R,0,0,512\n",
        "w2 0",
    ),
    kind(
        "blkreplay",
        Some(';'),
        "# A load\nINFO: action_char=Q\nstart ; sector; length ; op ;  replay_delay=0 ; replay_duration (guessed)\n \
         0.000000000 ;   16 ;  16 ; R ; 0.0 ; 0.0\n 0.500000000 ;  800 ;   8 ; W ; 0.0 ; 0.0\n",
        "2 3 w100",
    ),
    kind(
        "tencent",
        COMMA,
        "VolumeID,Size,Offset,Note,IOType,Timestamp\n9,16,16,x,1.0,1\n",
        "w2 w3",
    ),
    kind("disksim", SPACE, "0.000000 0 16 16 1\n1.500000 1 16 2 0\n", "2 3 w1:2"),
    kind("disksim", SPACE, "0.5 0 16 8 81\n1.5 0 24 8 10\n2.5 0 8 8 10b\n", "2 w3 1"),
    kind("disksim", SPACE, "4851300 1 800 8 0\n4864300 1 808 8 1\n", "w100 101"),
    kind("twitter", COMMA, "0,7,1,120,4,get,0\n0,8,1,0,4,delete,0\n1,7,1,9,2,incr,60\n", "7 w8 w7"),
    kind(
        "cachelib",
        COMMA,
        "key,op,size,op_count,key_size\n7,GET_LEASE,80,2,1\n8,SET_LEASE,0,1,1\n",
        "7 7 w8",
    ),
    kind(
        "fio",
        SPACE,
        "fio version 2 iolog\n/d/a add\n/d/a open\n/d/a write 4096 8192\n/d/a wait 100 0\n/d/A read 0 512\n\
         /d/a trim 0 4096\n/d/a datasync 0 0\n/d/a close\n",
        "w1 w2 1:0",
    ),
    kind(
        "fio",
        None,
        "fio version 3 iolog\n0 /my disk add\n9 /my disk open\n20 /my disk read 8192 1\n31 /my disk write 0 1\n",
        "2 w0",
    ),
    kind(
        "fio",
        COMMA,
        "0, 81234, 0, 4096, 8192, 0\n1, 9000, 1, 8192, 0, 0\n1, 500, 2, 4096, 0, 0\n",
        "2 w0 w1",
    ),
    kind("blkparse", SPACE, BLKPARSE, "w1 w2 1:1"),
    kind(
        "blkparse",
        SPACE,
        "8,0 0 1 0.1 411 Q R 8 + 8 [Web Content]\nWeb Content (411, ...)\n Reads Queued: 1, 4KiB\n\
         7z (412)\n IO unplugs: 0\n\nTotal (sda):\n",
        "1",
    ),
    kind(
        "ftrace",
        SPACE,
        "# tracer: nop\n#  TASK-PID  CPU#\n\
         Web Content-41 [000] d..1. 8.01: block_rq_insert: 8,0 RA 4096 () 8 + 8 be,0,4 [Web Content]\n\
         Web Content-41 [000] d..1. 8.02: block_rq_issue: 8,0 RA 4096 () 8 + 8 be,0,4 [Web Content]\n\
         <idle>-0 [000] ..s. 8.03: block_rq_complete: 8,0 RA () 8 + 8 be,0,4 [0]\n\
         dd-42 [001] .... 8.04: sched_switch: prev_comm=dd\n\
         dd-42 [001] .... 8.05: block_rq_issue: 8,16 FWS 0 (2a 00 10) 16 + 16 [dd]\n\
         dd-42 [001] .... 8.06: block_rq_issue: 8,16 FF 0 () 18446744073709551615 + 0 [dd]\n\
         dd-42 [001] .... 8.07: block_rq_issue: 8,16 DS 4096 () 0 + 8 [fstrim]\n\
         dd-42 [001] .... 8.08: block_unplug: [dd] 1\n",
        "1 w1:2 w1:3",
    ),
    kind(
        "ftrace",
        SPACE,
        "  mysqld  1965 [001] 160501.158573: block:block_rq_issue: 259,0 WS 4096 () 24 + 8 [mysqld]\n\
         \tffffffffb12d5040 blk_mq_start_request+0xa0 ([kernel.kallsyms])\n\n\
         swapper     0 [000] 160501.158600: block:block_rq_complete: 259,0 WS () 24 + 8 [0]\n",
        "w3",
    ),
    kind(
        "biosnoop",
        SPACE,
        "TIME(s) COMM PID DISK T SECTOR BYTES QUE(ms) LAT(ms)\n0.000 Disk Worker 2 302 sda W 16 8192 0.01 0.37\n\
         0.001 ? 0 R 0 0 0.00 4.00\n0.002 kworker/4:2 74 R 18446744073709551615 8 0.00 0.53\n\
         Possibly lost 3 samples\n0.003 dd 9 sdb RA 8 4096 0.01 0.20\n^C\n",
        "w2 w3 1:1",
    ),
    kind(
        "iosnoop",
        None,
        "Tracing block I/O. Ctrl-C to end.\nSTARTs ENDs COMM PID TYPE DEV BLOCK BYTES LATms\n\
         5.1 5.2 Web Content 411 WSM 202,1 16 4096 0.50\n5.3 5.4 jbd2 9 FF 202,1 0 0 0.10\n\
         5.5 5.6 tar 12 RM 202,16 16 4096 0.50\n^C\nEnding tracing...\n",
        "w2 1:2",
    ),
    kind(
        "strace",
        None,
        "pread64(3, \"a) = 1, \\\"\"..., 8192, 4096) = 4097\npwrite64(4, \"\"..., 4096, 0) = 4096\n\
         pread64(3, 0x7f00, 4096, 0) = -1 EIO (Input/output error)\n+++ exited with 0 +++\n",
        "1 2 w1:0",
    ),
    kind(
        "mm_filemap",
        None,
        "# tracer: nop\nWeb Content-41 [000] ..... 8.01: mm_filemap_get_pages: dev=8:1 ino=a ofs=4096-12287\n\
         cc-42 [001] ..... 8.02: mm_filemap_add_to_page_cache: dev 8:1 ino b pfn=0x9 ofs=0 order=0\n\
         cc-42 [001] ..... 8.03: mm_filemap_fault: dev=8:1 ino=b ofs=8192\n\
         cc-42 [001] ..... 8.04: mm_filemap_map_pages: dev=8:2 ino=a ofs=0-8191\n",
        "1 2 1:2 2:0 2:1",
    ),
    kind("lackey", SPACE, LACKEY, "1 2 3 w4 w5"),
    kind("pin", SPACE, "#\n# Pin\n#\n0x401000: W 0x2008\n0x401004: R 0x3fff\n#eof\n", "w2 3"),
    kind("pin", SPACE, "0x401000: W 0x2ffc 8 0x1f\n0x401004: R 0x5000 4 0\n", "w2 w3 5"),
    kind("dinero", SPACE, "2 0\n0 1000\n1 70f6\n4 0\n3 2cb5\n", "0 1 w7 2"),
    kind("dinero", SPACE, "r 1ffe 4\ni 3000 4\nw 40a0 8\n", "1 2 3 w4"),
    kind("load-store", SPACE, "s 0x1fff 0\nl 0x2ffe 14\n", "w1 2"),
];

#[test]
fn each_kind_is_detected_and_can_be_named() {
    for Kind { format, text, accesses, .. } in KINDS {
        let description = open(text, "").map(|opened| opened.description);
        assert!(
            description.as_ref().is_ok_and(|d| d.starts_with(format)),
            "{text}: {description:?}"
        );
        reads(text, "", accesses);
        reads(text, &format!("--format {format}"), accesses);
    }
}

#[test]
fn each_kind_survives_other_separators() {
    for kind in KINDS {
        let others: &[&str] = match kind.separator {
            Some(' ') if kind.format.ends_with("snoop") => &["\t", "   "],
            Some(' ') => &["\t", "   ", ",", ";"],
            Some(_) => &["\t", ",", ", ", ";", "|"],
            None => continue,
        };
        for other in others {
            reads(kind.text.replace(kind.separator.unwrap(), other), "", kind.accesses);
        }
    }
}

#[test]
fn reference_strings_are_read_however_they_are_written() {
    for text in [
        "7, 0, 1, 2, 0, 3.",
        "[7, 0, 1, 2,\n 0, 3]\n",
        "7-0-1-2-0-3",
        "7 -> 0 -> 1 → 2 → 0 - 3",
        "Exercise\n\nReference string: 7 0 1 2 0 3 # three frames\n",
        "7 0 1 2\n0\n3\n",
    ] {
        reads(text, "", "7 0 1 2 0 3");
    }
    let letters = format!("{0}:65 {0}:66 {0}:65", crate::access::LETTERS.0);
    reads("A B A", "", &letters);
    reads("A\nB\nA\n", "", &letters);
}

#[test]
fn a_reference_string_may_be_one_line_of_any_length() {
    let mut opened = open("1234567, ".repeat(300_000) + "\nx", "").unwrap();
    let mut accesses = Vec::new();
    assert!(opened.fill(&mut accesses, usize::MAX).is_err());
    assert_eq!((accesses.len(), &*opened.position()), (300_000, "line 2"));
    assert!(accesses.iter().all(|access| access.page.index == 1_234_567));
}

#[test]
fn a_name_or_a_key_may_hold_the_separator() {
    let accesses =
        super::try_read("0,a,b,3,9,1,get,0\n0,a,c,3,9,1,get,0\n0,a,b,3,9,2,get,0\n", "").unwrap();
    let pages: Vec<_> = accesses.split(' ').collect();
    assert!(pages[0] == pages[2] && pages[0] != pages[1], "{accesses}");
}
