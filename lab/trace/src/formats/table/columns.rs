//! Works out which column holds what.

use crate::formats::fields::quoted;
use crate::options::ColumnOptions;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Page,
    Key,
    Offset,
    Block,
    /// In bytes.
    Size,
    /// In blocks.
    Count,
    Operation,
    Device,
    /// How many times the request is made.
    Repeat,
    Priority,
    Class,
}

use Role::{Block, Class, Count, Device, Key, Offset, Operation, Page, Priority, Repeat, Size};

pub const ADDRESSES: &[Role] = &[Page, Key, Offset, Block];

/// The headings of a process, which has virtual pages of its own.
pub const PROCESSES: &str = "pid tgid asid process processid proc procid task taskid cr3";
/// The headings of what numbers its own pages or bytes from 0, above any disk.
const STORES: &str = "space spaceid tablespace tablespaceid spcoid spcnode reltablespace database \
    databaseid dbid dboid dbnode reldatabase tableid tablename relid relname relationid relnumber \
    fork forknum forknumber relforknumber fileno filenum filenumber filepath ino";

impl Role {
    /// Its word in the option `--WORD-column`.
    pub fn word(self) -> &'static str {
        match self {
            Page => "page",
            Key => "key",
            Offset => "offset",
            Block => "block",
            Size => "size",
            Count => "count",
            Operation => "op",
            Device => "device",
            Repeat => "repeat",
            Priority => "priority",
            Class => "class",
        }
    }

    /// The headings that mean it, from the surest to the vaguest. A surer one hides the others.
    fn headings(self) -> &'static [&'static str] {
        match self {
            Page => &[
                "page pageid pageno pagenum pagenumber pageindex pgno pfn vpn",
                "lpn ppn logicalpage virtualpage",
                "pages",
            ],
            Key => &["key keyid cachekey objid objectid", "", "id object obj item url uri"],
            Offset => &["offset byteoffset offsetbytes iooffset", "", "address addr position pos"],
            Block => {
                &["block blockid blockno blocknum blocknumber blkno startblock lba lbn sector \
                 startsector"]
            }
            Size => &["size length len bytes nbytes iosize sizebytes requestsize reqsize"],
            Count => &[
                "blocks nblocks numblocks blockcount sectors nsectors nrsector sectorcount",
                "count",
            ],
            Operation => {
                &["op operation opcode optype iotype rw rwbs readwrite iswrite", "type action"]
            }
            Device => &[
                "device deviceid dev disk diskid disknumber volume volumeid lun asu host hostname \
                 file fileid filename inode table relation relfilenode",
            ],
            Repeat => &["opcount"],
            Priority => &["priority"],
            Class => &["class"],
        }
    }

    fn chosen(self, options: &ColumnOptions) -> &[String] {
        match self {
            Page => options.page_column.as_slice(),
            Key => options.key_column.as_slice(),
            Offset => options.offset_column.as_slice(),
            Block => options.block_column.as_slice(),
            Size => options.size_column.as_slice(),
            Count => options.count_column.as_slice(),
            Operation => options.op_column.as_slice(),
            Device => &options.device_column,
            Repeat => options.repeat_column.as_slice(),
            Priority => options.priority_column.as_slice(),
            Class => options.class_column.as_slice(),
        }
    }
}

/// A column, counted from 0, and what it holds.
pub type Column = (Role, usize);

pub struct Columns {
    pub address: Column,
    pub length: Option<Column>,
    pub operation: Option<Column>,
    /// Together they name a device.
    pub device: Vec<Column>,
    pub repeat: Option<Column>,
    pub priority: Option<Column>,
    pub class: Option<Column>,
}

impl Columns {
    pub fn all(&self) -> impl Iterator<Item = Column> {
        let usual = [Some(self.address), self.length, self.operation, self.repeat];
        let device = self.device.iter().copied();
        usual.into_iter().flatten().chain(device).chain(self.priority).chain(self.class)
    }
}

/// The cells of a header, or of the first row if there is none.
#[derive(Clone)]
pub struct Headings<'h> {
    pub cells: Vec<&'h [u8]>,
    pub is_header: bool,
    /// What the columns are called, by the header or by a format, in letters and digits alone.
    pub names: Vec<String>,
    pub options: &'h ColumnOptions,
}

impl<'h> Headings<'h> {
    pub fn new(cells: Vec<&'h [u8]>, is_header: bool, options: &'h ColumnOptions) -> Self {
        let mut names: Vec<_> = cells.iter().filter(|_| is_header).map(|c| normalise(c)).collect();
        // biosnoop's `T`, and the `D` of DTrace's iosnoop, are the operation.
        let has = |heading| names.iter().any(|name| name == heading);
        if has("comm") && has("pid") && (has("sector") || has("block")) {
            let initials = names.iter_mut().filter(|name| matches!(&name[..], "t" | "d"));
            initials.for_each(|name| *name = "action".into());
        }
        Self { cells, is_header, names, options }
    }

    /// The column of commands' names, which tracing tools print with their spaces.
    pub fn command(&self) -> Option<usize> {
        self.names.iter().position(|name| name == "comm")
    }

    /// Whether the user chose the column for any of `roles`.
    pub fn is_chosen(&self, roles: &[Role]) -> bool {
        roles.iter().any(|role| !role.chosen(self.options).is_empty())
    }

    /// The likeliest column to say which page is wanted.
    pub fn address(&self) -> Option<Column> {
        self.find(ADDRESSES).ok()?.first().copied()
    }

    pub fn columns(&self) -> Result<Columns, String> {
        let address = self.find_one(ADDRESSES)?.ok_or_else(|| {
            format!(
                "no column is named as a page, key, offset or block among {}; choose one, by name \
                 or number, with --page-column, --key-column, --offset-column or --block-column",
                self.listed(0..self.cells.len())
            )
        })?;
        let length = match address.0 {
            Offset | Block => self.find_one(&[Size, Count])?,
            _ if self.find_chosen(&[Size, Count])?.is_none_or(|chosen| chosen.is_empty()) => None,
            _ => return Err("a size needs --offset-column or --block-column beside it".into()),
        };
        if address.0 == Block && length.is_none() {
            return Err(format!(
                "the block column {} has no size beside it; name one with --size-column for bytes \
                 or --count-column for blocks, or use --page-column if a block is a page",
                self.name(address.1)
            ));
        }
        // A key names its object wherever it is asked for.
        let has_device = address.0 != Key || !self.options.device_column.is_empty();
        let mut device = if has_device { self.find(&[Device])? } else { Vec::new() };
        if has_device && !self.is_chosen(&[Device]) && !self.is_physical(address) {
            let is_virtual = self.mentions(address.1, &["virt", "vpn", "vaddr", "vpage"]);
            let owns = |&c: &usize| {
                self.is_one_of(c, STORES) || is_virtual && self.is_one_of(c, PROCESSES)
            };
            device.extend((0..self.names.len()).filter(owns).map(|column| (Device, column)));
        }
        device.retain(|column| column.1 != address.1);
        let operation = self.find_one(&[Operation])?;
        let has_repeats = address.0 == Key || self.is_chosen(&[Repeat]);
        let repeat = if has_repeats { self.find_one(&[Repeat])? } else { None };
        let (priority, class) = (self.find_one(&[Priority])?, self.find_one(&[Class])?);
        let columns = Columns { address, length, operation, device, repeat, priority, class };
        if columns.operation.is_none() && !self.options.write_ops.is_empty() {
            return Err("--write-ops needs a column of operations; name it with --op-column".into());
        }
        if address.0 == Offset
            && length.is_none()
            && self.options.size_column.is_none()
            && let Some(column) = self
                .unused(&columns)
                .find(|&column| self.mentions(column, &["size", "len", "byte"]))
        {
            return Err(format!(
                "{} may be a length; name it with --size-column if it counts bytes, or with \
                 --count-column and --block-size if larger units, or else use --size-column none",
                self.name(column)
            ));
        }
        Ok(columns)
    }

    pub fn unused(&self, columns: &Columns) -> impl Iterator<Item = usize> {
        (0..self.cells.len()).filter(|&column| columns.all().all(|used| used.1 != column))
    }

    /// Whether one of `words` is part of the column's heading.
    pub fn mentions(&self, column: usize, words: &[&str]) -> bool {
        self.names.get(column).is_some_and(|name| words.iter().any(|word| name.contains(word)))
    }

    /// Whether the column's heading is one of those in `list`, which spaces part.
    pub fn is_one_of(&self, column: usize, list: &str) -> bool {
        list.split_whitespace().any(|heading| heading == self.heading(column))
    }

    /// In letters and digits alone, and empty if there is none.
    pub fn heading(&self, column: usize) -> &str {
        self.names.get(column).map_or("", String::as_str)
    }

    /// Whether the column counts a disk's sectors or the frames of memory, which all owners share.
    pub fn is_physical(&self, (role, column): Column) -> bool {
        role == Block && !self.mentions(column, &["page", "pn"])
            || self.is_one_of(column, "pfn ppn pa")
            || self.mentions(column, &["phys", "paddr"])
    }

    pub fn has_known_heading(&self) -> bool {
        !self.find_named(&[Page, Key, Offset, Block, Size, Count, Operation, Device]).is_empty()
    }

    pub fn name(&self, column: usize) -> String {
        if self.is_header { quoted(self.cells[column]) } else { format!("column {}", column + 1) }
    }

    pub fn listed(&self, columns: impl Iterator<Item = usize>) -> String {
        const SHOWN: usize = 20;
        let names = columns.take(SHOWN).map(|column| quoted(self.cells[column]));
        names.collect::<Vec<_>>().join(", ")
    }

    fn find_one(&self, roles: &[Role]) -> Result<Option<Column>, String> {
        match self.find(roles)?[..] {
            [] => Ok(None),
            [only] => Ok(Some(only)),
            ref rivals => {
                let mut flags: Vec<_> =
                    rivals.iter().map(|(role, _)| format!("--{}-column", role.word())).collect();
                flags.dedup();
                Err(format!(
                    "the columns {} compete; choose one, by name or number, with {}",
                    self.listed(rivals.iter().map(|column| column.1)),
                    flags.join(" or ")
                ))
            }
        }
    }

    /// The columns with any of `roles`: those that the user chose, or else the best named.
    fn find(&self, roles: &[Role]) -> Result<Vec<Column>, String> {
        Ok(self.find_chosen(roles)?.unwrap_or_else(|| self.find_named(roles)))
    }

    fn find_chosen(&self, roles: &[Role]) -> Result<Option<Vec<Column>>, String> {
        let chosen =
            roles.iter().flat_map(|&role| role.chosen(self.options).iter().map(move |c| (role, c)));
        if chosen.clone().next().is_none() {
            return Ok(None);
        }
        let wanted = chosen.filter(|&(_, choice)| choice != "none");
        let columns = wanted.map(|(role, choice)| Ok((role, self.position(role, choice)?)));
        columns.collect::<Result<_, _>>().map(Some)
    }

    fn find_named(&self, roles: &[Role]) -> Vec<Column> {
        let named = |rank: usize| -> Vec<Column> {
            let role_of = |(column, name): (usize, &String)| {
                let headings = |role: &Role| role.headings().get(rank).copied().unwrap_or_default();
                let fits = |role: &&Role| headings(role).split_whitespace().any(|h| h == name);
                Some((*roles.iter().find(fits)?, column))
            };
            self.names.iter().enumerate().filter_map(role_of).collect()
        };
        (0..3).map(named).find(|found| !found.is_empty()).unwrap_or_default()
    }

    fn position(&self, role: Role, choice: &str) -> Result<usize, String> {
        let heading = normalise(choice.as_bytes());
        let position = match choice.parse::<usize>() {
            Ok(number) => number.checked_sub(1).filter(|&column| column < self.cells.len()),
            Err(_) => self.cells.iter().position(|cell| normalise(cell) == heading),
        };
        position.ok_or_else(|| {
            format!(
                "--{}-column: there is no column `{choice}` among {}, which count from 1",
                role.word(),
                self.listed(0..self.cells.len())
            )
        })
    }
}

/// A heading's letters and digits, in lower case.
pub fn normalise(heading: &[u8]) -> String {
    let heading = String::from_utf8_lossy(heading).to_lowercase();
    heading.chars().filter(|character| character.is_alphanumeric()).collect()
}
