//! Names the binary files that cannot be read, with the way to convert each.

use super::oracle;

const BLKTRACE: (&str, &str) =
    ("blktrace's binary output", "convert it with `blkparse -i FILE | pageclock replay -`");

/// How each begins, what it is, and what to do.
const KINDS: [(&[u8], (&str, &str)); 10] = [
    (b"\x07tae", BLKTRACE),
    (b"eat\x07", BLKTRACE),
    (b"PERFILE2", ("perf's binary data", "convert it with `perf script -i FILE`")),
    (
        b"\x17\x08\x44tracing",
        ("trace-cmd's binary data", "convert it with `trace-cmd report -i FILE`"),
    ),
    (b"PAR1", ("a binary Parquet file", "export it as CSV")),
    (b"SQLite format 3\0", ("a binary SQLite database", "export it with `sqlite3 -csv -header`")),
    (b"\x93NUMPY", ("a binary NumPy array", "save it with `numpy.savetxt(…, fmt=\"%d\")`")),
    (b"\xd0\xcf\x11\xe0", ("a binary workbook", "save it as CSV")),
    (
        b"\xf0\xde\xbc\x9a\x78\x56\x34\x12",
        ("libCacheSim's binary lcs format", "convert it to oracleGeneral with its traceConv"),
    ),
    (b"\x7fELF", ("a binary program", "record a trace of it with strace or Valgrind's lackey")),
];

/// Refuses a file whose signature is known.
pub fn check_signature(head: &[u8]) -> Result<(), String> {
    match KINDS.iter().find(|(signature, _)| head.starts_with(signature) && !is_text(head)) {
        Some((_, (kind, advice))) => Err(format!("this is {kind}; {advice}")),
        None => Ok(()),
    }
}

/// Refuses whatever else is not text.
pub fn check_text(head: &[u8]) -> Result<(), String> {
    if is_text(head) {
        return Ok(());
    }
    let oracle = match oracle::is_possible(head) {
        true => ", or if it is libCacheSim's 24-byte records, add --format oracleGeneral",
        false => "",
    };
    Err(format!(
        "this is a binary file in no known format; if it is page numbers of 4 bytes each, convert \
         it with `od -An -v -tu4 -w4 FILE | pageclock replay -` (of 8 bytes, `-tu8 -w8`){oracle}"
    ))
}

/// A stray control character is left for the message about its line.
fn is_text(head: &[u8]) -> bool {
    let start = &head[..head.len().min(1024)];
    32 * start.iter().filter(|byte| matches!(byte, 0..9 | 14..26 | 28..32)).count() <= start.len()
}
