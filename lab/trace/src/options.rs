//! What a user can say about how a trace is read.

use std::fmt::{self, Display};

use clap::{Args, FromArgMatches, ValueEnum};

use crate::Error;

const MAX_UNIT: u64 = 1 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// `17`, `0x11`, `R 17` or `17 W` a line; also `L`, `S`, `I`. `#` and `*` lines are skipped
    #[value(alias = "lirs", alias = "txt")]
    Plain,
    /// `7, 0, 1, 2` or `A B C A`, however separated and wrapped, as in a textbook
    #[value(alias = "refs", alias = "refstring")]
    ReferenceString,
    /// Columns under a header, between commas, tabs, semicolons, bars or spaces
    #[value(alias = "tsv")]
    Csv,
    /// The ARC paper's .lis files: `BLOCK BLOCKS 0 SERIAL`
    #[value(alias = "lis")]
    Arc,
    /// The Storage Performance Council's, as from UMass: `ASU,LBA,SIZE,OP,TIME`
    Spc,
    /// MSR Cambridge: `TIME,HOST,DISK,TYPE,OFFSET,SIZE,RESPONSE`
    Msr,
    /// Alibaba's block traces: `DEVICE,OP,OFFSET,LENGTH,TIME`
    Alibaba,
    /// Tencent's block traces: `TIME,SECTOR,SECTORS,OP,VOLUME`, where 1 writes
    Tencent,
    /// Fujitsu's SYSTOR '17: `TIME,RESPONSE,OP,LUN,OFFSET,SIZE`; a missing `OP` reads
    Systor,
    /// blkreplay's .load files: `TIME ; SECTOR ; SECTORS ; OP`
    Blkreplay,
    /// DiskSim and MQSim: `TIME DEVICE SECTOR SECTORS FLAGS`; odd hexadecimal flags read
    #[value(alias = "mqsim")]
    Disksim,
    /// Twitter: `TIME,KEY,KEY_SIZE,VALUE_SIZE,CLIENT,OP,TTL`; only `get` and `gets` read
    Twitter,
    /// CacheLib's rows under `key,op,op_count` and others, each `op_count` requests
    Cachelib,
    /// fio's iolog of version 2 or 3, or a log written with `log_offset=1`
    Fio,
    /// blkparse's default output. A request counts at `Q`, or else `D`, or else `C`
    #[value(alias = "blktrace")]
    Blkparse,
    /// Block events, from ftrace, trace-cmd or perf script
    #[value(alias = "perf")]
    Ftrace,
    /// The table of biosnoop or iosnoop, with its header
    #[value(alias = "iosnoop")]
    Biosnoop,
    /// strace's reads, writes, `sendfile`, `splice` and `copy_file_range`
    Strace,
    /// Page cache events of Linux 6.12 or later, from ftrace, trace-cmd or perf script
    #[value(name = "mm_filemap", alias = "mm-filemap", alias = "filemap")]
    Filemap,
    /// Valgrind's lackey, with --trace-mem=yes: `I`, `L`, `S` or `M`, then `ADDRESS,SIZE`
    Lackey,
    /// Pin's pinatrace: `PC: R ADDRESS`, perhaps with a size
    Pin,
    /// Dinero's din: `LABEL ADDRESS` or `r ADDRESS SIZE`, all hexadecimal; 1 writes
    #[value(alias = "din")]
    Dinero,
    /// `l` or `s`, an address, and a count of instructions, as in UCSD's course
    LoadStore,
    /// libCacheSim's 24-byte records, in which an id is a page
    #[value(name = "oracleGeneral", alias = "oracle", alias = "oracle-general")]
    OracleGeneral,
}

impl Format {
    /// Whether its columns vary, so that only a header can tell them.
    pub fn is_read_by_its_header(self) -> bool {
        matches!(self, Self::Csv | Self::Cachelib | Self::Biosnoop)
    }

    /// Whether it is a layout whose traces are recorded at a disk.
    pub fn is_of_a_disk(self) -> bool {
        use Format::{Alibaba, Arc, Blkreplay, Disksim, Msr, Spc, Systor, Tencent};
        matches!(self, Arc | Spc | Msr | Alibaba | Tencent | Systor | Blkreplay | Disksim)
    }
}

impl Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.write_str(value.get_name()))
    }
}

/// How to read a trace. Flatten it into a `clap` command, or use [`Options::from_flags`].
#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Reading traces", about = None, long_about = None)]
pub struct Options {
    /// The trace's format [default: detected]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    pub(crate) format: Option<Format>,
    /// The size of a page
    #[arg(long, value_name = "BYTES", default_value = "4096", value_parser = page_size)]
    pub page_size: u64,
    /// The size of a block, where a trace counts in blocks [default: 512]
    #[arg(long, value_name = "BYTES", value_parser = unit)]
    pub(crate) block_size: Option<u64>,
    /// Stop after this many requests
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub limit: Option<u64>,
    /// Pass over this many lines at the top
    #[arg(long, value_name = "N")]
    pub(crate) skip_lines: Option<u64>,
    /// Pages and offsets are hexadecimal, even without 0x
    #[arg(long)]
    pub(crate) hex: bool,
    /// A plain trace or a reference string holds byte addresses, not pages
    #[arg(long)]
    pub(crate) addresses: bool,
    #[command(flatten)]
    pub(crate) columns: ColumnOptions,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Args)]
#[command(next_help_heading = "Columns of a CSV trace, by name or by number from 1")]
pub struct ColumnOptions {
    /// Page numbers
    ///
    /// Found under headings such as `page`, `page_id`, `pfn` or `lpn`.
    #[arg(long, value_name = "COLUMN", group = "address")]
    pub page_column: Option<String>,
    /// Any text, where each distinct key is a page
    ///
    /// Found under headings such as `key`, `obj_id` or `url`. Keys are compared byte for byte.
    #[arg(long, value_name = "COLUMN", group = "address")]
    pub key_column: Option<String>,
    /// Offsets in bytes
    ///
    /// Found under headings such as `offset` or `address`.
    #[arg(long, value_name = "COLUMN", group = "address")]
    pub offset_column: Option<String>,
    /// Offsets in blocks
    ///
    /// Found under headings such as `block`, `lba` or `sector`.
    #[arg(long, value_name = "COLUMN", group = "address")]
    pub block_column: Option<String>,
    /// Lengths in bytes, or `none`
    ///
    /// Found under headings such as `size`, `length` or `bytes`.
    #[arg(long, value_name = "COLUMN", group = "length")]
    pub size_column: Option<String>,
    /// Lengths in blocks, or `none`
    ///
    /// Found under headings such as `blocks` or `sectors`.
    #[arg(long, value_name = "COLUMN", group = "length")]
    pub count_column: Option<String>,
    /// Reads and writes, or `none`
    ///
    /// Found under headings such as `op`, `type` or `dirty`, or any over `R` and `W`.
    #[arg(long, value_name = "COLUMN")]
    pub op_column: Option<String>,
    /// What names the device or file, or `none`
    ///
    /// Found under headings such as `disk`, `file`, `space_id`, or `pid` beside `vpn`.
    #[arg(long, value_name = "COLUMN,…", value_delimiter = ',')]
    pub device_column: Vec<String>,
    /// How many times each request is made, or `none`
    ///
    /// Found under headings such as `op_count`, beside a key.
    #[arg(long, value_name = "COLUMN")]
    pub repeat_column: Option<String>,
    /// Priorities from 0 to 255, or `none`
    ///
    /// Found under headings such as `priority`.
    #[arg(long, value_name = "COLUMN")]
    pub priority_column: Option<String>,
    /// Who asks, such as the process, to count hits for each; or `none`
    ///
    /// Found under headings such as `class`.
    #[arg(long, value_name = "COLUMN")]
    pub class_column: Option<String>,
    /// The operations that write; all others then read
    #[arg(long, value_name = "OP,…", value_delimiter = ',')]
    pub write_ops: Vec<String>,
    /// The first row is data, even if it holds no number
    #[arg(long)]
    pub no_header: bool,
}

impl ColumnOptions {
    /// Whether a log, which has no columns, is to be classed by process.
    pub fn has_class_of_process(&self) -> bool {
        self.class_column.as_deref().is_some_and(|name| name.eq_ignore_ascii_case("pid"))
    }

    /// Whether the user has said which column tells the page.
    pub fn names_an_address(&self) -> bool {
        let columns =
            [&self.page_column, &self.key_column, &self.offset_column, &self.block_column];
        columns.iter().any(|column| column.is_some())
    }
}

impl Options {
    /// Parses the flags that `pageclock replay --help` lists for traces and their columns.
    pub fn from_flags<'f>(flags: impl IntoIterator<Item = &'f str>) -> Result<Self, Error> {
        let command = Self::augment_args(clap::Command::new("trace").no_binary_name(true));
        let options = command.try_get_matches_from(flags).and_then(|m| Self::from_arg_matches(&m));
        options.map_err(|error| Error(error.to_string()))
    }

    /// A program can set the page size without the parser.
    pub(crate) fn check(&self) -> Result<(), String> {
        page_size(&self.page_size.to_string()).map(drop).map_err(|way| format!("page size: {way}"))
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            format: None,
            page_size: 4096,
            block_size: None,
            limit: None,
            skip_lines: None,
            hex: false,
            addresses: false,
            columns: ColumnOptions::default(),
        }
    }
}

fn unit(text: &str) -> Result<u64, &'static str> {
    parse_bytes(text)
        .filter(|bytes| (1..=MAX_UNIT).contains(bytes))
        .ok_or("give from 1 byte to 1GiB")
}

fn page_size(text: &str) -> Result<u64, &'static str> {
    let bytes = unit(text).ok().filter(|bytes| bytes.is_power_of_two());
    bytes.ok_or("give a power of two up to 1GiB, such as 4096 or 8KiB")
}

/// Reads `512`, `4KiB` or `1.5GB`. A bare `K`, `M`, `G` or `T` is binary.
pub fn parse_bytes(text: &str) -> Option<u64> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_lowercase();
    let scale = match unit.as_bytes() {
        [] | [b'b'] => 1.0,
        [prefix, rest @ ..] => {
            let power = b"kmgt".iter().position(|known| known == prefix)? as i32 + 1;
            match rest {
                b"" | b"ib" => 1024_f64.powi(power),
                b"b" => 1000_f64.powi(power),
                _ => return None,
            }
        }
    };
    let number: f64 = number.trim().parse().ok()?;
    (number >= 0.0 && (scale > 1.0 || number.fract() == 0.0)).then_some((number * scale) as u64)
}
