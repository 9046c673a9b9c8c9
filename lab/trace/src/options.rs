//! What a user can say about how a trace is read.

use std::fmt::{self, Display};

use clap::{Args, FromArgMatches, ValueEnum};

use crate::Error;

const MAX_UNIT: u64 = 1 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// `PAGE`, `R PAGE` or `W PAGE` on each line
    #[value(alias = "lirs", alias = "txt")]
    Plain,
    /// Pages, however they are separated and wrapped, as in a textbook
    #[value(alias = "refs", alias = "refstring")]
    ReferenceString,
    /// Columns, between commas, tabs, semicolons or bars
    #[value(alias = "tsv")]
    Csv,
    /// The ARC paper's .lis files
    #[value(alias = "lis")]
    Arc,
    /// The Storage Performance Council's, as in the UMass traces
    Spc,
    /// MSR Cambridge
    Msr,
    /// Alibaba's block traces
    Alibaba,
    /// Tencent's block traces, in sectors
    Tencent,
    /// Fujitsu's SYSTOR '17 traces
    Systor,
    /// blkreplay's .load files
    Blkreplay,
    /// DiskSim's and MQSim's ASCII traces
    #[value(alias = "mqsim")]
    Disksim,
    /// Twitter's cache traces
    Twitter,
    /// CacheLib's key-value traces
    Cachelib,
    /// fio's iolog, or a log with offsets
    Fio,
    /// blkparse's default output
    #[value(alias = "blktrace")]
    Blkparse,
    /// Block events, from ftrace, trace-cmd or perf script
    #[value(alias = "perf")]
    Ftrace,
    /// The table of biosnoop or iosnoop
    #[value(alias = "iosnoop")]
    Biosnoop,
    /// The reads and writes in strace's log
    Strace,
    /// Linux's page cache events, from ftrace, trace-cmd or perf script
    #[value(name = "mm_filemap", alias = "mm-filemap", alias = "filemap")]
    Filemap,
    /// Valgrind's lackey, with --trace-mem=yes
    Lackey,
    /// Pin's pinatrace
    Pin,
    /// Dinero's din
    #[value(alias = "din")]
    Dinero,
    /// `l` or `s`, an address, and a count of instructions
    LoadStore,
    /// libCacheSim's 24-byte records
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
    #[arg(long, value_name = "COLUMN", group = "address")]
    pub page_column: Option<String>,
    /// Any text, where each distinct key is a page
    #[arg(long, value_name = "COLUMN", group = "address")]
    pub key_column: Option<String>,
    /// Offsets in bytes
    #[arg(long, value_name = "COLUMN", group = "address")]
    pub offset_column: Option<String>,
    /// Offsets in blocks
    #[arg(long, value_name = "COLUMN", group = "address")]
    pub block_column: Option<String>,
    /// Lengths in bytes, or `none`
    #[arg(long, value_name = "COLUMN", group = "length")]
    pub size_column: Option<String>,
    /// Lengths in blocks
    #[arg(long, value_name = "COLUMN", group = "length")]
    pub count_column: Option<String>,
    /// Reads and writes, or `none`
    #[arg(long, value_name = "COLUMN")]
    pub op_column: Option<String>,
    /// What names the device or file, or `none`
    #[arg(long, value_name = "COLUMN,…", value_delimiter = ',')]
    pub device_column: Vec<String>,
    /// How many times each request is made, or `none`
    #[arg(long, value_name = "COLUMN")]
    pub repeat_column: Option<String>,
    /// Priorities from 0 to 255, or `none`
    #[arg(long, value_name = "COLUMN")]
    pub priority_column: Option<String>,
    /// Who asks, such as the process, to count hits for each; or `none`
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
