//! Whatever the bytes, a reader returns accesses or a message.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::encodings::COMPRESSORS;
use super::kinds::KINDS;
use super::{oracle, try_read};

const FLAGS: &[&str] = &[
    "",
    "",
    "",
    "--format plain --hex",
    "--format csv",
    "--format arc",
    "--format spc",
    "--format msr",
    "--format blkparse",
    "--format lackey",
    "--format reference-string",
    "--format ftrace",
    "--format strace",
    "--format strace --class-column pid",
    "--format mm_filemap",
    "--format fio",
    "--format twitter",
    "--format biosnoop",
    "--format oracleGeneral",
    "--key-column 1",
    "--block-column 2 --count-column 1 --device-column 3 --no-header",
    "--skip-lines 2 --page-size 1GiB --block-size 1GiB",
];

const TOKENS: &[&str] = &[
    "\n",
    "\n",
    "\r",
    ",",
    ",",
    ";",
    "\t",
    " ",
    "\"",
    "#",
    "*",
    "0",
    "7",
    "0x",
    "18446744073709551615",
    "page",
    "key",
    "lba",
    "size",
    "op",
    "disk",
    "R",
    "W",
    "Q",
    "+",
    "8,0",
    "(",
    ")",
    " = ",
    ":",
    "-",
    "<",
    "comm",
    "op_count",
    "read(",
    "\u{feff}",
    "\0",
    "é",
];

fn samples() -> Vec<Vec<u8>> {
    let table = "Title\nlba,size,op,disk\n7,1024,R,\"a\"\n9,512,2a,b\n";
    let mut samples: Vec<_> =
        KINDS.iter().map(|kind| kind.text).chain([table]).map(Vec::from).collect();
    samples.push(super::strace::EVERY_CALL.into());
    samples.push(oracle(0..4));
    samples.extend(COMPRESSORS.map(|compress| compress(table.as_bytes())));
    samples
}

fn check(bytes: &[u8], flags: &str) -> Result<(), TestCaseError> {
    if let Err(message) = try_read(bytes, flags) {
        prop_assert!((10..5000).contains(&message.len()), "{message}");
    }
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn arbitrary_bytes(bytes in prop::collection::vec(any::<u8>(), 0..300), flags in select(FLAGS)) {
        check(&bytes, flags)?;
    }

    #[test]
    fn arbitrary_tokens(tokens in prop::collection::vec(select(TOKENS), 0..40), flags in select(FLAGS)) {
        check(tokens.concat().as_bytes(), flags)?;
    }

    #[test]
    fn damaged_samples(
        mut bytes in select(samples()),
        edits in prop::collection::vec((any::<Index>(), 0..4_usize, select(TOKENS)), 1..4),
        flags in select(FLAGS),
    ) {
        for (place, removed, token) in edits {
            let start = place.index(bytes.len());
            bytes.splice(start..bytes.len().min(start + removed), token.bytes());
        }
        check(&bytes, flags)?;
    }
}
