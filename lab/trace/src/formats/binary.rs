//! Names the binary files that cannot be read, with the way to convert each.

use super::oracle;
use super::sample::most;
use crate::bytes::Peeked;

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
pub fn check_signature(bytes: &Peeked) -> Result<(), String> {
    let head = &bytes.head;
    match KINDS.iter().find(|(signature, _)| head.starts_with(signature) && !is_text(head)) {
        Some((_, (kind, advice))) => Err(match bytes.unpacker() {
            Some(unpack) => format!(
                "this is {kind}; unpack it with `{unpack} >UNPACKED`, and then {}",
                advice.replace("FILE", "UNPACKED")
            ),
            None => format!("this is {kind}; {advice}"),
        }),
        None => Ok(()),
    }
}

/// Refuses whatever else is not text.
pub fn check_text(bytes: &Peeked) -> Result<(), String> {
    let head = &bytes.head;
    if is_text(head) {
        return Ok(());
    }
    let oracle = match oracle::is_plausible(head) {
        true => ", or if it is libCacheSim's 24-byte records, add --format oracleGeneral",
        false => "",
    };
    // Page numbers of 8 bytes seldom need more than half of them.
    let has_empty_half =
        |half: usize| most(head.as_chunks::<8>().0, |word| word[half..][..4] == [0; 4]);
    let (width, other) = if has_empty_half(0) || has_empty_half(4) { (8, 4) } else { (4, 8) };
    let od = format!("od -An -v -tu{width} -w{width}");
    let command =
        bytes.unpacker().map_or(format!("{od} FILE"), |unpack| format!("{unpack} | {od}"));
    Err(format!(
        "this is a binary file in no known format; if it is page numbers of {width} bytes each, \
         convert it with `{command} | pageclock replay -` (of {other} bytes, `-tu{other} \
         -w{other}`){oracle}"
    ))
}

/// A stray control character is left for the message about its line.
fn is_text(head: &[u8]) -> bool {
    let start = &head[..head.len().min(1024)];
    32 * start.iter().filter(|byte| matches!(byte, 0..9 | 14..26 | 28..32)).count() <= start.len()
}
