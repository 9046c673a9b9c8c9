//! What a user can say about how a trace is read.

use crate::spec::parse_bytes;

const MAX_UNIT: u64 = 1 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// `PAGE`, `R PAGE` or `W PAGE` on each line
    #[value(alias = "lirs", alias = "txt")]
    Plain,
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
    /// blkparse's default output
    #[value(alias = "blktrace")]
    Blkparse,
    /// Valgrind's lackey, with --trace-mem=yes
    Lackey,
    /// libCacheSim's 24-byte records
    #[value(name = "oracleGeneral", alias = "oracle", alias = "oracle-general")]
    OracleGeneral,
}

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Reading traces")]
pub struct Options {
    /// The trace's format [default: detected]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    pub format: Option<Format>,
    /// The size of a page
    #[arg(long, value_name = "BYTES", default_value = "4096", value_parser = page_size)]
    pub page_size: u64,
    /// The size of a block, where a trace counts in blocks
    #[arg(long, value_name = "BYTES", default_value = "512", value_parser = unit)]
    pub block_size: u64,
    /// Stop after this many requests
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub limit: Option<u64>,
    /// Pass over this many lines at the top
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub skip_lines: u64,
    /// Pages and offsets are hexadecimal, even without 0x
    #[arg(long)]
    pub hex: bool,
    /// A plain trace holds byte addresses, not pages
    #[arg(long)]
    pub addresses: bool,
    #[command(flatten)]
    pub columns: ColumnOptions,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, clap::Args)]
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
    /// The operations that write; all others then read
    #[arg(long, value_name = "OP,…", value_delimiter = ',')]
    pub write_ops: Vec<String>,
    /// The first row is data, even if it holds no number
    #[arg(long)]
    pub no_header: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            format: None,
            page_size: 4096,
            block_size: 512,
            limit: None,
            skip_lines: 0,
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
