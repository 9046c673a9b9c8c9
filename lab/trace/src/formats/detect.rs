//! Tells one text format from another, on evidence. Where there is none, it asks.

use super::block_events::BlockEvents;
use super::fields::{is_blank, quoted, words};
use super::filemap::{self, Filemap};
use super::layouts::{FIO_WITHOUT_OFFSETS, LAYOUTS, Layout, is_fio_log_without_offsets};
use super::plain::Plain;
use super::preamble::MAX_FIGURES;
use super::references::{Fit, References};
use super::sample::{Rows, is_title, records};
use super::strace::{self, Strace};
use super::table::{self, Reading, Start, Table};
use super::{Options, Parser, blkparse, ftrace};
use crate::options::{ColumnOptions, Format};

/// A parser, and the lines that come before its first.
type Choice = (Box<dyn Parser>, usize);
/// A position in the sample, and a cause.
type Refusal = (usize, String);

pub fn parser(sample: &[&[u8]], options: &Options) -> Result<Choice, Refusal> {
    let first = sample.iter().position(|line| !is_blank(line));
    let detector = Detector { sample, options, first: first.unwrap_or(0) };
    match (options.format, first) {
        (_, None) => Ok(detector.own_parser(Format::Plain)),
        (Some(format), _) => detector.named(format),
        (None, _) if options.columns.names_an_address() => detector.table(),
        (None, _) => detector.detect(),
    }
}

/// Refuses the options that a format would pass over.
pub fn check_options(format: Format, options: &Options) -> Result<(), String> {
    let layout = LAYOUTS.iter().find(|layout| layout.format == format);
    let columns = &options.columns;
    let mut usable = ColumnOptions::default();
    if matches!(format, Format::Strace | Format::Filemap) {
        if columns.class_column.as_ref().is_some_and(|name| name != "none")
            && !columns.has_class_of_process()
        {
            return Err(format!(
                "the only class in {format} is the process; use --class-column pid"
            ));
        }
        usable.class_column.clone_from(&columns.class_column);
    }
    if columns.names_an_address() || layout.is_none() && *columns != usable {
        return Err("column options need --format csv".into());
    }
    let has_addresses = matches!(format, Format::Plain | Format::ReferenceString)
        || layout.is_some_and(|layout| layout.is_hex);
    if (options.hex || options.addresses) && !has_addresses {
        return Err("this format has its own notation; leave --hex and --addresses out".into());
    }
    if options.skip_lines > Some(0) && format == Format::OracleGeneral {
        return Err("oracleGeneral has no lines; leave --skip-lines out".into());
    }
    Ok(())
}

struct Detector<'s> {
    sample: &'s [&'s [u8]],
    options: &'s Options,
    /// The position of the first line that is not blank.
    first: usize,
}

/// One layout, tried on the sample.
struct Trial<'s> {
    layout: &'static Layout,
    table: Table,
    heading_lines: usize,
    rows: Rows<'s>,
    failures: usize,
    has_evidence: bool,
}

impl<'s> Detector<'s> {
    fn named(&self, format: Format) -> Result<Choice, Refusal> {
        if format.is_read_by_its_header() {
            return self.table();
        }
        // The same tools print both kinds of event.
        let has_blocks = || ftrace::DIALECT.first_step(self.sample).is_some();
        if format == Format::Ftrace && !has_blocks() && filemap::fits(self.sample) {
            return self.named(Format::Filemap);
        }
        check_options(format, self.options).map_err(|cause| (self.first, cause))?;
        if format == Format::Fio && is_fio_log_without_offsets(self.sample) {
            return Err((self.first, format!("this is a log of fio's, but {FIO_WITHOUT_OFFSETS}")));
        }
        let header = Start::header(self.sample, &self.options.columns, false);
        let layouts = LAYOUTS.iter().filter(|layout| layout.format == format);
        let trials = layouts.map(|layout| self.trial(layout, header.as_ref()));
        let trials = trials.collect::<Result<Vec<_>, _>>().map_err(|cause| (self.first, cause))?;
        let merit = |trial: &Trial| (trial.rows.len(), trial.has_evidence);
        match trials.into_iter().rev().max_by_key(merit) {
            Some(trial) => self.accept(trial),
            None => Ok(self.own_parser(format)),
        }
    }

    fn detect(&self) -> Result<Choice, Refusal> {
        let Self { sample, options, .. } = *self;
        let is_ftrace = ftrace::DIALECT.first_step(sample).is_some()
            || sample.iter().any(|line| line.starts_with(b"# tracer: "));
        let logs = [
            (Format::Filemap, filemap::fits(sample)),
            (Format::Ftrace, is_ftrace),
            (Format::Blkparse, blkparse::DIALECT.first_step(sample).is_some()),
            (Format::Strace, strace::fits(sample)),
        ];
        if let Some((format, _)) = logs.into_iter().find(|&(_, fits)| fits) {
            return self.named(format);
        }
        if let Some(start) = Start::header(sample, &options.columns, false) {
            return self.under(&start);
        }

        let plain = Plain::new(options, sample);
        let plain_lines = records(sample).filter(|line| plain.reads(line)).count();
        let all_lines = records(sample).count();
        if plain_lines == all_lines {
            return self.named(Format::Plain);
        }
        let trials = LAYOUTS.iter().filter_map(|layout| self.trial(layout, None).ok());
        let (mut sure, possible): (Vec<_>, Vec<_>) = trials
            .filter(|trial| trial.rows.len() >= trial.failures.max(1))
            .partition(|trial| trial.has_evidence);
        // A format that fails on a few lines is still taken, so that those are blamed.
        let fewest_failures = sure.iter().map(|trial| trial.failures).min();
        sure.retain(|trial| Some(trial.failures) == fewest_failures);
        sure.dedup_by_key(|trial| trial.layout.format);
        if sure.len() == 1 && sure[0].rows.len() >= plain_lines {
            return self.accept(sure.remove(0));
        }
        let (_, _, references) = References::new(options, sample);
        let is_string = sure.is_empty() && references == Fit::Sure;
        // A comment can be a header, but words between spaces are likelier to be prose.
        let header = Start::header(sample, &options.columns, true);
        if let Some(start) = header.filter(|start| !is_string || start.separator != table::SPACES) {
            return self.under(&start);
        }
        if is_string {
            return self.named(Format::ReferenceString);
        }
        let widest = records(sample).map(|line| words(line).count()).max().unwrap_or(0);
        let is_figures_and_string = references != Fit::No && widest > 4;
        if 2 * plain_lines >= all_lines && !is_figures_and_string || widest == 1 {
            return self.named(Format::Plain);
        }
        let whole = sure.iter().chain(&possible).filter(|trial| trial.failures == 0);
        self.ask(whole.map(|trial| trial.layout), references != Fit::No)
    }

    /// Lists the readings that would work, with the flags for each.
    fn ask(
        &self,
        layouts: impl Iterator<Item = &'static Layout>,
        may_be_references: bool,
    ) -> Result<Choice, Refusal> {
        let Some(start) = Start::widest(self.sample, &self.options.columns) else {
            return self.named(Format::Plain);
        };
        if start.headings.is_header && start.separator != table::SPACES {
            return self.table_at(&start);
        }
        let lines = &self.sample[start.line..];
        let rows = records(lines).map(|line| table::contents(line, start.separator));
        let rows = rows.skip(start.headings.is_header.into()).collect();
        let mut readings = table::column_readings(&Rows { rows, lines });
        let skipping = |line: usize| {
            format!(
                "--skip-lines {}",
                self.options.skip_lines.unwrap_or(0).saturating_add(line as u64)
            )
        };
        if let Some(line) = self.first_row_below_figures() {
            readings = vec![Reading::new("a table follows some other figures", skipping(line))];
        }
        if may_be_references {
            let flags = "--format reference-string";
            let string = self.sample.iter().position(|line| words(line).count() > 2);
            if let Some(line) = string.filter(|&line| line > self.first) {
                let flags = format!("{flags} {}", skipping(line));
                readings.push(Reading::new("the pages follow some other figures", flags));
            }
            readings.push(Reading::new("every number is a page", flags));
        }
        let lacks_offsets = is_fio_log_without_offsets(self.sample);
        let layouts = layouts.filter(|layout| !(lacks_offsets && layout.format == Format::Fio));
        readings.extend(layouts.map(|layout| {
            let radix = if layout.is_hex { ", in hexadecimal" } else { "" };
            Reading::new(
                format!("a line is {}{radix}", layout.pattern()),
                format!("--format {}", layout.format),
            )
        }));
        readings.dedup_by(|a, b| a.flags == b.flags);
        let mut cause = format!("nothing tells what {} holds", quoted(self.sample[start.line]));
        if lacks_offsets {
            cause += &format!("\n  if this is a log of fio's, {FIO_WITHOUT_OFFSETS}");
        }
        cause += &Reading::list(&readings);
        cause += "\n  to name its columns by number, use --page-column, --key-column, \
                  --offset-column or --block-column";
        Err((start.line, cause))
    }

    /// Where rows of one width start, if a few narrower lines stand above them.
    fn first_row_below_figures(&self) -> Option<usize> {
        let lines = (0..self.sample.len()).filter(|&line| !is_blank(self.sample[line]));
        let widths: Vec<_> = lines.map(|line| (line, words(self.sample[line]).count())).collect();
        let &(_, width) = widths.last()?;
        let figures = widths.iter().take_while(|line| line.1 < width).count();
        let rows = &widths[figures..];
        let is_table = rows.len() > 2 && rows.iter().all(|row| row.1 == width);
        (is_table && (1..=MAX_FIGURES).contains(&figures)).then(|| rows[0].0)
    }

    /// A table whose columns the user chose, or that the user says is one.
    fn table(&self) -> Result<Choice, Refusal> {
        let Self { sample, options: Options { columns, .. }, .. } = *self;
        let header = [false, true].into_iter().find_map(|c| Start::header(sample, columns, c));
        match header.or_else(|| Start::widest(sample, columns)) {
            Some(start) => self.table_at(&start),
            None => Ok(self.own_parser(Format::Plain)),
        }
    }

    /// A published header may mean other units than its words do.
    fn under(&self, start: &Start<'s>) -> Result<Choice, Refusal> {
        let columns = &self.options.columns;
        let has_own_units = columns.size_column.is_some() || columns.count_column.is_some();
        let known = LAYOUTS.iter().filter(|layout| layout.has_header(start) && !has_own_units);
        let mut trials = known.filter_map(|layout| self.trial(layout, Some(start)).ok());
        match trials.find(|trial| trial.has_evidence && trial.rows.len() >= trial.failures) {
            Some(trial) => self.accept(trial),
            None => self.table_at(start),
        }
    }

    fn table_at(&self, start: &Start) -> Result<Choice, Refusal> {
        let table = Table::new(start, self.sample, self.options).map_err(|c| (start.line, c))?;
        Ok((Box::new(table), start.line + usize::from(start.headings.is_header)))
    }

    /// Tries the separator of the first row, and then any run of separators.
    fn trial(&self, layout: &'static Layout, start: Option<&Start>) -> Result<Trial<'s>, String> {
        let header = start.map(|start| self.sample[start.line]);
        let below = start.map_or(0, |start| start.line + 1);
        let is_above = |line: &[u8]| is_blank(line) || (layout.is_noise)(line);
        let row = self.sample[below..].iter().find(|line| !is_above(line) && !is_title(line));
        let with = |separator| -> Result<Trial<'s>, String> {
            let mut table = Table::laid_out(layout, separator, header, self.options)?;
            let is_heading = |line: &&&[u8]| {
                is_above(line) || is_title(line) && table.try_on(std::slice::from_ref(line)).1 > 0
            };
            let heading_lines = below + self.sample[below..].iter().take_while(is_heading).count();
            let (mut rows, failures) = table.try_on(&self.sample[heading_lines..]);
            rows.lines = self.sample;
            let has_evidence = rows.len() > 0
                && if header.is_some() {
                    table.has_fitting_units(&rows)
                } else {
                    (layout.evidence)(&rows)
                };
            Ok(Trial { layout, table, heading_lines, rows, failures, has_evidence })
        };
        let strict = with(row.map_or(table::ANY, |row| table::separator_of(row)))?;
        if strict.failures == 0 && strict.rows.len() > 0 {
            return Ok(strict);
        }
        let loose = with(table::ANY)?;
        Ok(if loose.rows.len() > strict.rows.len() { loose } else { strict })
    }

    fn accept(&self, mut trial: Trial) -> Result<Choice, Refusal> {
        check_options(trial.layout.format, self.options).map_err(|cause| (self.first, cause))?;
        trial.table.adopt(trial.layout, &trial.rows, self.options);
        Ok((Box::new(trial.table), trial.heading_lines))
    }

    /// The formats that are not rows.
    fn own_parser(&self, format: Format) -> Choice {
        let Self { sample, options, .. } = *self;
        match format {
            Format::ReferenceString => {
                let (references, titles, _) = References::new(options, sample);
                (Box::new(references), titles)
            }
            Format::Blkparse => {
                let titles = sample.iter().take_while(|line| is_blank(line) || is_title(line));
                (Box::new(BlockEvents::new(&blkparse::DIALECT, options, sample)), titles.count())
            }
            Format::Ftrace => (Box::new(BlockEvents::new(&ftrace::DIALECT, options, sample)), 0),
            Format::Filemap => (Box::new(Filemap::new(options, sample)), 0),
            Format::Strace => (Box::new(Strace::new(options)), 0),
            _ => (Box::new(Plain::new(options, sample)), 0),
        }
    }
}
