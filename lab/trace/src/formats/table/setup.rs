//! Makes a reader from a header or from a layout, and puts its reading into words.

use super::columns::{Columns, Headings, Role, normalise};
use super::operations::{Operations, Vocabulary, truth_writes};
use super::{SPACES, Shape, Start, Table, contents, doubts, ignored, parse_priority};
use crate::Options;
use crate::formats::fields::{Geometry, starts_with_words};
use crate::formats::layouts::Layout;
use crate::formats::names::{Classes, Devices};
use crate::formats::sample::{Rows, records};
use crate::options::Format;

impl Table {
    /// The columns are found by the header, or chosen by the user.
    pub fn new(start: &Start, sample: &[&[u8]], options: &Options) -> Result<Self, String> {
        let Start { line, separator, ref headings } = *start;
        // A spreadsheet would have quoted a name, but one made by a script may be split.
        let command = headings.command().filter(|_| separator == SPACES || headings.is_snoop());
        let shape = Shape {
            separator,
            width: headings.cells.len(),
            elastic: command,
            is_open: false,
            has_blanks: command.is_some(),
            name: None,
        };
        let mut columns = headings.columns()?;
        if !headings.is_chosen(&[Role::Operation]) && options.columns.write_ops.is_empty() {
            let lines = &sample[line + usize::from(headings.is_header)..];
            let rows = records(lines).filter(|row| *row != sample[line] || !headings.is_header);
            let rows =
                rows.map(|row| contents(row, separator)).filter(|row| row.len() <= shape.width);
            let rows = Rows { rows: rows.collect(), lines };
            // A vague heading, such as `type`, may stand over something else.
            let is_readable = columns.operation.is_some_and(|(_, column)| {
                let vocabulary = vocabulary(&columns, headings);
                !headings.is_one_of(column, "type action")
                    || rows.cells(column).any(|word| vocabulary.look_up(word).is_some())
            });
            if !is_readable
                && let Some(column) = ignored::operation_column(&columns, headings, &rows)
            {
                columns.operation = Some((Role::Operation, column));
            }
        }
        let mut table = Self::with(shape, columns, headings, options);
        if options.addresses && table.columns.address.0 != Role::Offset {
            return Err("--addresses is for plain traces; in a table, use --offset-column".into());
        }
        if start.may_be_a_key(sample) {
            return Err(format!(
                "{} could be a heading or a key; name the column by its heading, or add --no-header",
                headings.name(table.columns.address.1)
            ));
        }
        table.header = headings.is_header.then(|| sample[line].to_vec());
        if command.is_some() {
            table.is_noise = is_tracer_note;
        }
        let (rows, _) = table.try_on(&sample[line..]);
        // A heading alone does not make words such as `high` into an error.
        if !headings.is_chosen(&[Role::Priority]) {
            let has_others =
                |&mut (_, at): &mut _| rows.cells(at).any(|c| parse_priority(c).is_none());
            table.columns.priority.take_if(has_others);
        }
        for doubt in doubts::find(&table.columns, headings, &rows, table.geometry, options) {
            match doubt.is_grave {
                true => return Err(doubt.text),
                false => table.doubts.push(doubt.text),
            }
        }
        if headings.tool().is_none() {
            table.doubts.extend(ignored::warnings(
                &table.columns,
                headings,
                &rows,
                options.page_size,
            ));
        }
        let on_disk = |&(_, column): &_| headings.mentions(column, &["disk", "lun", "volume"]);
        table.is_of_a_disk = match table.columns.address {
            (Role::Block, _) => headings.is_physical(table.columns.address),
            (Role::Offset, _) => table.columns.device.iter().any(on_disk),
            _ => false,
        };
        table.description = table.describe_columns(headings.tool().unwrap_or("csv"), headings);
        Ok(table)
    }

    /// The columns are the layout's, unless the user chose others. `header` is its line, if any.
    pub fn laid_out(
        layout: &Layout,
        separator: u8,
        header: Option<&[u8]>,
        options: &Options,
    ) -> Result<Self, String> {
        let words = || layout.words();
        let (headings, is_open) =
            (layout.headings(separator, header, options), layout.columns.ends_with('…'));
        let named =
            headings.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let shape = Shape {
            separator,
            width: if is_open { named } else { headings.names.len() },
            elastic: words().position(|word| word.ends_with('*')),
            is_open,
            has_blanks: false,
            name: Some(format!("{}'s {}{}", layout.format, layout.pattern(), layout.advice)),
        };
        let mut table = Self::with(shape, headings.columns()?, &headings, options);
        if let (Some(codes), []) = (layout.codes, &options.columns.write_ops[..]) {
            table.operations = Operations::new(Vocabulary::Format(codes));
        }
        table.header = header.map(Vec::from);
        table.is_noise = layout.is_noise;
        table.radix = if layout.is_hex { 16 } else { table.radix };
        table.size_radix = if layout.format == Format::Dinero { 16 } else { 10 };
        table.is_of_a_disk = layout.format.is_of_a_disk();
        Ok(table)
    }

    /// Whether the rows bear a publisher's header out: lengths in sectors are not all multiples of
    /// 512, as they are in a file that someone has converted to bytes.
    pub fn has_fitting_units(&self, rows: &Rows) -> bool {
        let has_own_extras = self.shape.is_open && rows.widest() > self.shape.width;
        match self.columns.length {
            Some((Role::Count, column)) => {
                has_own_extras || !rows.all(column, |len| len % 512 == 0)
            }
            _ => true,
        }
    }

    /// Settles what a layout leaves to the rows.
    pub fn adopt(&mut self, layout: &Layout, rows: &Rows, options: &Options) {
        let header = self.header.clone();
        let headings = layout.headings(self.shape.separator, header.as_deref(), options);
        // As in the ARC paper's OLTP trace. A disk would not be read a sector at a time.
        if layout.format == Format::Arc
            && options.block_size.is_none()
            && options.page_size != self.geometry.block_size
            && rows.len() > 3
            && rows.all(1, |blocks| blocks == 1)
        {
            self.geometry = Geometry::with_block(options, options.page_size);
            self.expects_single_blocks = true;
            self.doubts.push(
                "every count is 1, so a block is taken for a page, as with --page-size 512; if \
                 blocks are sectors, add --block-size 512"
                    .into(),
            );
        }
        // Those are a database's pages, and no disk's.
        self.is_of_a_disk &= layout.format != Format::Arc || !rows.all(1, |blocks| blocks == 1);
        if let (16, Some((_, sizes)), None) = (self.size_radix, self.columns.length, options.format)
        {
            self.settle_radix(rows, sizes);
        }
        let found = doubts::find(&self.columns, &headings, rows, self.geometry, options);
        self.doubts.extend(found.into_iter().map(|doubt| doubt.text));
        if headings.is_header {
            // A publisher's header may have gained columns, whose headings the layout has blanked.
            let own = Headings::new(headings.cells.clone(), true, &options.columns);
            self.doubts.extend(ignored::warnings(&self.columns, &own, rows, options.page_size));
        }
        let lacks_reads = rows.all(0, |label| label > 0) && rows.distinct(0) > 1;
        if layout.format == Format::Dinero && lacks_reads && options.format.is_none() {
            self.doubts.push(
                "column 1 is read as Dinero's labels, as with --format dinero, but none is a read; \
                 if it names the process, add --offset-column 2 --hex --device-column 1"
                    .into(),
            );
        }
        self.description = self.describe_columns(&layout.format.to_string(), &headings);
    }

    /// Other tools write the lines of extended Dinero too, but with sizes in decimal.
    fn settle_radix(&mut self, rows: &Rows, sizes: usize) {
        let is_decimal = |size: &[u8]| size.iter().all(u8::is_ascii_digit);
        if !rows.cells(sizes).all(is_decimal) || rows.all(sizes, |size| size < 10) {
            return;
        }
        let decimal = "--offset-column 2 --hex --size-column 3 --op-column 1 --write-ops w";
        self.doubts.push(if rows.all(sizes, u64::is_power_of_two) {
            self.size_radix = 10;
            format!("sizes are read as decimal, as with {decimal}; if they are hexadecimal, add --format dinero")
        } else {
            format!("sizes are read as hexadecimal, as with --format dinero; if they are decimal, add {decimal}")
        });
    }

    fn with(shape: Shape, columns: Columns, headings: &Headings, options: &Options) -> Self {
        let vocabulary = match &options.columns.write_ops[..] {
            [] => vocabulary(&columns, headings),
            words => Vocabulary::Writes(words.into()),
        };
        let are_files =
            columns.device.iter().any(|&(_, c)| headings.mentions(c, &["file", "path"]));
        Self {
            shape,
            columns,
            header: None,
            is_noise: |_| false,
            radix: if options.hex { 16 } else { 10 },
            size_radix: 10,
            is_of_a_disk: false,
            operations: Operations::new(vocabulary),
            geometry: Geometry::new(options),
            expects_single_blocks: false,
            devices: Devices::new(are_files),
            classes: Classes::default(),
            description: String::new(),
            doubts: Vec::new(),
            idle_rows: 0,
            cells: Vec::new(),
            unfinished: Vec::new(),
        }
    }

    fn describe_columns(&self, format: &str, headings: &Headings) -> String {
        let columns: &Columns = &self.columns;
        let mut description = String::from(format);
        for (role, column) in columns.all() {
            description += &format!(", {} {}", role.word(), headings.name(column));
            match role {
                Role::Block => description += &format!(" of {} bytes", self.geometry.block_size),
                Role::Offset if self.radix == 16 => description += " in hexadecimal",
                Role::Size if self.size_radix == 16 => description += " in hexadecimal",
                Role::Size => description += " in bytes",
                _ => {}
            }
        }
        if headings.is_header && headings.unused(columns).next().is_some() {
            description += &format!("; ignoring {}", headings.listed(headings.unused(columns)));
        }
        description
    }
}

/// The usual words, and yes and no if the heading of the operations asks for those.
fn vocabulary(columns: &Columns, headings: &Headings) -> Vocabulary {
    let truth_writes = columns.operation.and_then(|(_, at)| truth_writes(headings.heading(at)));
    Vocabulary::Usual { has_extents: columns.length.is_some(), truth_writes }
}

impl Layout {
    /// The columns, for a message.
    pub fn pattern(&self) -> String {
        format!("`{}`", self.columns.replace('*', "").to_uppercase())
    }

    fn words(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.columns.split(' ').filter(|&word| word != "…")
    }

    fn headings<'h>(
        &self,
        separator: u8,
        header: Option<&'h [u8]>,
        options: &'h Options,
    ) -> Headings<'h> {
        let words = || self.words().map(|word| word.trim_end_matches('*').as_bytes());
        let cells = header.map(|header| contents(header, separator));
        let cells = cells.filter(|cells| cells.len() >= words().count());
        let is_header = cells.is_some();
        let mut headings =
            Headings::new(cells.unwrap_or_else(|| words().collect()), is_header, &options.columns);
        // The publisher's headings may stand in any order. Any others go by position.
        let places = self.places(&headings).unwrap_or_else(|| (0..words().count()).collect());
        headings.names = vec![String::new(); headings.cells.len()];
        for (word, place) in words().zip(places) {
            headings.names[place] = normalise(word);
        }
        headings
    }

    /// Where each of the publisher's headings stands, if they all do.
    fn places(&self, headings: &Headings) -> Option<Vec<usize>> {
        let place = |own| headings.names.iter().position(|name| name == own && !name.is_empty());
        self.header.split(' ').map(place).collect()
    }

    pub fn has_header(&self, start: &Start) -> bool {
        self.places(&start.headings).is_some()
    }
}

impl Headings<'_> {
    /// The tool that writes this header, where it is one that needs no layout.
    fn tool(&self) -> Option<&'static str> {
        let tools = [
            ("biosnoop", "comm disk sector bytes"),
            ("iosnoop", "comm dev block bytes"),
            ("cachelib", "key op opcount"),
        ];
        let has = |heading| self.names.iter().any(|name| name == heading);
        tools.into_iter().find(|(_, headings)| headings.split(' ').all(has)).map(|(tool, _)| tool)
    }

    fn is_snoop(&self) -> bool {
        self.tool().is_some_and(|tool| tool.ends_with("snoop"))
    }
}

/// What biosnoop and iosnoop print between and after their rows.
fn is_tracer_note(line: &[u8]) -> bool {
    const NOTES: [&str; 4] = ["Tracing block", "Ending tracing", "Possibly lost", "WARNING:"];
    let line = line.strip_prefix(b"^C").unwrap_or(line);
    line.is_empty() || NOTES.iter().any(|note| starts_with_words(line, note))
}
