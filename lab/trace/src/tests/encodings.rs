use std::io::Write;

use super::kinds::{KINDS, Kind};
use super::{MSR, SPC, oracle, reads, refuses, try_read};

const TABLE: &str = "time,offset,size,op\n1,4095,2,Read\n2,8192,1,Write\n";

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
}

type Compressor = fn(&[u8]) -> Vec<u8>;

pub const COMPRESSORS: [Compressor; 3] = [
    gzip,
    |bytes| liblzma::encode_all(bytes, 0).unwrap(),
    |bytes| zstd::encode_all(bytes, 1).unwrap(),
];

#[test]
fn every_text_format_survives_how_it_is_saved() {
    for &Kind { text: clean, accesses, .. } in KINDS {
        let expected = String::from(accesses);
        let marked = format!("\u{feff}{clean}");
        for text in [&marked, clean] {
            let utf16 =
                |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
            reads(text, "", &expected);
            reads(utf16(u16::to_le_bytes), "", &expected);
            let utf32 = text.chars().flat_map(|character| u32::from(character).to_le_bytes());
            reads(utf32.collect::<Vec<_>>(), "", &expected);
            reads(gzip(&utf16(u16::to_be_bytes)), "", &expected);
        }
        for ending in ["\r\n", "\r", "\n\n", " \n"] {
            reads(clean.replace('\n', ending), "", &expected);
        }
        reads(clean.trim_end(), "", &expected);
    }
}

#[test]
fn tables_survive_a_spreadsheet() {
    for clean in [TABLE, SPC, MSR] {
        let expected = try_read(clean, "").unwrap();
        let quoted: String =
            clean.lines().map(|row| format!("\"{}\"\n", row.replace(',', "\",\""))).collect();
        for variant in [
            clean.replace(',', ";"),
            clean.replace(',', "\t"),
            clean.replace(',', ", "),
            clean.replace('\n', "\n,,,\n"),
            clean.replace('\n', ",,\n"),
            clean.to_uppercase(),
            format!("Disk trace by offset,,,\nMay 2024\n\n{clean}"),
            format!("sep=;\n{}", clean.replace(',', ";")),
            quoted,
        ] {
            reads(variant, "", &expected);
        }
    }
    reads(TABLE.repeat(2), "", "0 1 w2 0 1 w2");
    reads(format!("Key\n{TABLE}"), "", "0 1 w2");
}

#[test]
fn lines_and_characters_can_straddle_reads() {
    let text = format!("\u{feff}{}oops\r\n", "12 # 🦀\r\n".repeat(40_000));
    refuses(&text, "", "line 40001", "`oops`");
    refuses(
        text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
        "",
        "line 40001",
        "`oops`",
    );
}

#[test]
fn every_member_is_read() {
    for compress in COMPRESSORS {
        reads([compress(b"1\n2"), compress(b"3\n4\n")].concat(), "", "1 23 4");
        reads(compress(&oracle([5, 6])), "", "5 6");
    }
}

#[test]
fn no_truncated_archive_is_read() {
    for compress in COMPRESSORS {
        let whole = compress("1\n22\n333\n".repeat(20).as_bytes());
        for len in 6..whole.len() {
            refuses(&whole[..len], "", "", "truncated or damaged");
        }
    }
}

#[test]
fn other_containers_are_named() {
    refuses(b"BZh91AY&SY", "", "", "bzip2");
    refuses(b"PK\x03\x04", "", "", "zip");
    refuses(b"\xff\xfe1\x00\n", "", "", "UTF-16");
}

#[test]
fn a_window_too_large_is_not_called_damage() {
    // A whole frame, whose one raw block is `7`, that asks for a window of 4 GiB.
    let frame = b"\x28\xb5\x2f\xfd\x00\xb0\x09\x00\x007";
    for bytes in [frame.to_vec(), gzip(frame)] {
        let message = try_read(bytes, "").unwrap_err();
        assert!(message.contains("more memory") && !message.contains("damaged"), "{message}");
    }
    reads([&frame[..5], b"\x50", &frame[6..]].concat(), "", "7");
}
