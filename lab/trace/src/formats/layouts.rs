//! The formats whose records are rows, each described as data for the one column reader.

use super::fields::{parse_number, words};
use super::sample::{ENOUGH_ROWS, Rows, records};
use super::table::Codes;
use crate::options::Format;

pub struct Layout {
    pub format: Format,
    /// A heading for each column. One with `*` may hold separators, and a last `…` stands for any
    /// further columns.
    pub columns: &'static str,
    /// The publisher's heading for each column, in lower case, if its files have a header.
    pub header: &'static str,
    pub is_hex: bool,
    /// The operations, unless they are the usual words.
    pub codes: Option<Codes>,
    /// Whether a line is one that the tool writes between its records.
    pub is_noise: fn(&[u8]) -> bool,
    /// What to add to the message about a line that does not fit.
    pub advice: &'static str,
    /// Whether rows that have this shape also have what is distinctive about the format.
    pub evidence: fn(&Rows) -> bool,
}

const fn layout(format: Format, columns: &'static str, evidence: fn(&Rows) -> bool) -> Layout {
    let is_noise = |_: &[u8]| false;
    Layout {
        format,
        columns,
        header: "",
        is_hex: false,
        codes: None,
        is_noise,
        advice: "",
        evidence,
    }
}

const fn codes(reads: &'static str, writes: &'static str, neither: &'static str) -> Option<Codes> {
    Some(Codes::Words { reads, writes, neither })
}

const READ_WRITE: Option<Codes> = codes("r,read", "w,write", "");

/// Where several have the same format, the first that fits is taken.
pub const LAYOUTS: &[Layout] = &[
    layout(Format::Arc, "block blocks unused serial", |rows| {
        let is_unused = rows.all(2, |number| number == 0);
        let is_numbered = rows.is_serial(3) && (is_unused || rows.len() > 2 && !rows.rises(0));
        let has_clock = rows.len() > 3 && rows.rises(3) && !rows.are_sector_aligned(3);
        let is_regular = is_unused && (rows.all(3, |n| n == 0) || has_clock);
        rows.all(1, |blocks| blocks > 0) && (is_regular || rows.len() > 1 && is_numbered)
    }),
    Layout {
        codes: codes("r", "w", ""),
        ..layout(Format::Spc, "device block size op time …", |rows| {
            rows.are_whole(0) && rows.are_numeric(4)
        })
    },
    Layout {
        codes: READ_WRITE,
        ..layout(Format::Msr, "time host disk op offset size latency", |rows| rows.are_whole(2))
    },
    Layout {
        codes: READ_WRITE,
        ..layout(Format::Alibaba, "device op offset size time", |rows| {
            rows.are_whole(0) && rows.are_sector_aligned(3) && rows.are_whole(4)
        })
    },
    Layout {
        header: "timestamp offset size iotype volumeid",
        codes: codes("0", "1", ""),
        ..layout(Format::Tencent, "time block blocks op device", |rows| {
            let is_unix_time = rows.all(0, |time| time >= 1_000_000_000);
            is_unix_time && rows.are_whole(4) && !rows.are_sector_aligned(2)
        })
    },
    Layout {
        header: "timestamp response iotype lun offset size",
        // A request that got no answer has no operation.
        codes: codes("r,read,", "w,write", ""),
        ..layout(Format::Systor, "time latency op device offset size", |rows| {
            rows.are_fractions(0) && rows.are_sector_aligned(5)
        })
    },
    BLKREPLAY,
    Layout { header: "origstart sector length op", ..BLKREPLAY },
    Layout {
        codes: Some(Codes::ReadBit),
        ..layout(Format::Disksim, "time device block blocks op", |rows| {
            let is_no_textbook =
                rows.len() >= 8 || rows.are_fractions(0) || !rows.all(2, |b| b < 100);
            let has_lengths = rows.all(3, |blocks| blocks > 0) && !rows.are_sector_aligned(3);
            let has_rare_flags = rows.are_fractions(0)
                && rows.distinct(4) <= 8
                && rows.cells(4).all(|flags| flags.len() <= 3);
            let has_flags = rows.all(1, |device| device < 1024)
                && (has_rare_flags || rows.all(4, |flags| flags < 4));
            is_no_textbook && rows.rises(0) && has_lengths && has_flags
        })
    },
    layout(Format::Twitter, "time key* keybytes valuebytes client op ttl", |rows| {
        [0, 2, 3, 6].into_iter().all(|column| rows.are_whole(column))
            && rows.cells(5).all(|op| op.len() > 2 && op.iter().all(u8::is_ascii_alphabetic))
    }),
    Layout {
        columns: "time file* op offset size",
        evidence: |rows| rows.are_whole(0) && rows.has_line(is_fio_note),
        ..FIO
    },
    FIO,
    Layout {
        codes: codes("0", "1", "2"),
        ..layout(Format::Fio, "time value op size offset …", |rows| {
            let has_offsets = rows.all(4, |at| at % 512 == 0) && !rows.all(4, |at| at == 0);
            rows.rises(0) && rows.are_whole(1) && rows.are_sector_aligned(3) && has_offsets
        })
    },
    Layout {
        is_hex: true,
        codes: codes("i,l", "s,m", ""),
        // Valgrind's own messages, and --trace-superblocks.
        is_noise: |line| matches!(line, [b'=', b'=', ..] | [b'-', b'-', ..] | [b'S', b'B', ..]),
        advice: "; Valgrind's --log-file keeps a program's own output out of the trace",
        ..layout(Format::Lackey, "op address size", has_lackey_sizes)
    },
    Layout {
        is_hex: true,
        codes: codes("l", "s", ""),
        ..layout(Format::LoadStore, "op address instructions", |rows| {
            rows.are_whole(2) && !has_lackey_sizes(rows)
        })
    },
    Layout { columns: "pc op address size …", ..PIN },
    PIN,
    Layout {
        is_hex: true,
        codes: codes("0,2,3", "1", "4,5"),
        ..layout(Format::Dinero, "op address …", |rows| {
            // In decimal or with a third number, this could be any table.
            rows.are_hex(1) && rows.cells(1).any(|address| address.len() > 3) && rows.widest() <= 3
        })
    },
    Layout {
        is_hex: true,
        // Miscellaneous accesses read. Copy-backs and invalidations are for the simulated cache.
        codes: codes("r,i,m", "w", "c,v"),
        ..layout(Format::Dinero, "op address size …", |rows| {
            let is_comment = |text: &[u8]| !text.first().is_some_and(u8::is_ascii_digit);
            rows.are_hex(1)
                && rows.cells(0).any(|op| matches!(op, b"r" | b"w" | b"R" | b"W"))
                && rows.cells(2).all(|size| is_dinero_size(size, rows.are_whole(2)))
                && rows.cells(3).all(is_comment)
        })
    },
];

const BLKREPLAY: Layout = Layout {
    header: "start sector length op",
    // Notes, and the statistics of a replay.
    is_noise: |line| line.first().is_some_and(u8::is_ascii_alphabetic) && !line.contains(&b';'),
    // Without its header, nothing tells that it counts sectors.
    ..layout(Format::Blkreplay, "time block blocks op …", |_| false)
};

const FIO: Layout = Layout {
    codes: codes("read", "write", "sync,datasync,sync_file_range,trim,wait"),
    is_noise: is_fio_note,
    ..layout(Format::Fio, "file* op offset size", |rows| rows.has_line(is_fio_note))
};

const PIN: Layout = Layout {
    is_hex: true,
    codes: READ_WRITE,
    ..layout(Format::Pin, "pc op address", |rows| {
        rows.cells(0).all(|pc| pc.ends_with(b":") || matches!(pc, [b'0', b'x' | b'X', ..]))
            && rows.are_hex(2)
    })
};

/// The version, or what is done to a file as a whole.
fn is_fio_note(line: &[u8]) -> bool {
    let mut words = line.rsplit(|byte| b" \t,;|\"".contains(byte)).filter(|word| !word.is_empty());
    let is_note = |word: &[u8]| {
        ["iolog", "add", "open", "close"]
            .iter()
            .any(|note| word.eq_ignore_ascii_case(note.as_bytes()))
    };
    words.next().is_some_and(is_note) && words.next().is_some()
}

/// Lackey itself writes no `0x`. With one, only the sizes of machine words pass for sizes.
fn has_lackey_sizes(rows: &Rows) -> bool {
    let is_bare = !rows.cells(1).any(|address| matches!(address, [b'0', b'x' | b'X', ..]));
    let has_fetches = rows.cells(0).any(|op| matches!(op, b"I" | b"M" | b"i" | b"m"));
    has_fetches || rows.all(2, |size| size.is_power_of_two() || is_bare && size > 0)
}

/// Where all sizes could be decimal, a large one must be round in hexadecimal.
fn is_dinero_size(size: &[u8], may_be_decimal: bool) -> bool {
    parse_number(size, 16).is_some_and(|size| !may_be_decimal || size <= 0x128 || size % 0x100 == 0)
}

/// What to do about a log for which [`is_fio_log_without_offsets`] holds.
pub const FIO_WITHOUT_OFFSETS: &str =
    "it holds no offsets; record it again with log_offset=1, and without log_avg_msec";

/// Whether the lines are `TIME, VALUE, OP, SIZE`, perhaps with a priority where the offset would be.
pub fn is_fio_log_without_offsets(sample: &[&[u8]]) -> bool {
    let rows =
        Rows { rows: records(sample).map(|line| words(line).collect()).collect(), lines: sample };
    // A priority is 0 or 1, or with `log_prio` hexadecimal. An offset is always decimal.
    let is_priority = |cell: &[u8]| matches!(cell, b"0" | b"1" | [b'0', b'x', ..]);
    rows.rows.iter().all(|row| row.len() >= 4)
        && (0..4).all(|column| rows.are_whole(column))
        && rows.all(2, |operation| operation <= 2)
        && rows.rises(0)
        && rows.cells(4).all(is_priority)
        && (rows.widest() <= 5 || rows.len() >= ENOUGH_ROWS)
}
