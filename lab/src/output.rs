//! Rows, printed as a table, JSON lines or CSV.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, Write};

use serde_json::Value as Json;

use crate::error::{Error, Result};
use crate::table::{self, Column};
use crate::text::printable;

/// The flags that choose how rows are printed.
#[derive(Clone, Copy, Default, clap::Args)]
pub struct Output {
    /// Print one JSON object a line
    #[arg(long, conflicts_with = "csv")]
    pub json: bool,
    /// Print CSV
    #[arg(long)]
    pub csv: bool,
}

impl Output {
    pub fn is_for_people(self) -> bool {
        !self.json && !self.csv
    }

    /// Prints rows that all have the same fields.
    pub fn print(self, rows: &[Row]) -> Result<()> {
        write(&match self {
            Self { json: true, .. } => rows.iter().map(Row::to_json).collect(),
            Self { csv: true, .. } => to_csv(rows).map_err(Error::failed)?,
            _ => to_table(rows),
        })
    }

    /// Prints a line of prose, unless a program is reading.
    pub fn say(self, line: impl Display) -> Result<()> {
        if self.is_for_people() { write(&format!("{line}\n")) } else { Ok(()) }
    }
}

/// Writes to standard output. Unlike `print!`, it survives a closed pipe.
pub fn write(text: &str) -> Result<()> {
    let mut stdout = io::stdout().lock();
    let written = stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush());
    written.map_err(|error| Error::writing("standard output", &error))
}

/// Named fields, in order: `Row::new().field("policy", "lru").percent("hit_ratio", 0.328)`.
#[derive(Clone, Default)]
pub struct Row {
    fields: Vec<Field>,
}

#[derive(Clone)]
pub struct Field {
    pub name: Cow<'static, str>,
    value: Json,
    /// What people see, unless the field is only for programs.
    pub shown: Option<String>,
}

impl Field {
    pub fn is_text(&self) -> bool {
        !self.value.is_number() && !self.value.is_null()
    }
}

impl Row {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds text, an integer, a truth value, or an `Option` of one.
    pub fn field(self, name: impl Into<Cow<'static, str>>, value: impl Into<Json>) -> Self {
        let value = value.into();
        let shown = match &value {
            Json::Null => "-".into(),
            Json::Bool(truth) => if *truth { "yes" } else { "no" }.into(),
            Json::String(text) => text.clone(),
            other => other.as_u64().map_or_else(|| other.to_string(), grouped),
        };
        self.shown_as(name, value, shown)
    }

    /// Adds a ratio, which a table shows as a percentage.
    pub fn percent(
        self,
        name: impl Into<Cow<'static, str>>,
        ratio: impl Into<Option<f64>>,
    ) -> Self {
        let ratio = ratio.into();
        self.shown_as(
            name,
            ratio,
            ratio.map_or("-".into(), |ratio| format!("{:.2}%", ratio * 100.0)),
        )
    }

    /// Adds a number, or an `Option` of one, which a table rounds to `places`.
    pub fn decimal(
        self,
        name: impl Into<Cow<'static, str>>,
        number: impl Into<Option<f64>>,
        places: usize,
    ) -> Self {
        let number = number.into();
        self.shown_as(
            name,
            number,
            number.map_or("-".into(), |number| format!("{number:.places$}")),
        )
    }

    /// Adds the fields of `other`.
    pub fn then(mut self, other: &Self) -> Self {
        self.fields.extend_from_slice(&other.fields);
        self
    }

    /// Adds a value that a table shows in another form.
    pub fn shown_as(
        mut self,
        name: impl Into<Cow<'static, str>>,
        value: impl Into<Json>,
        shown: String,
    ) -> Self {
        self.fields.push(Field { name: name.into(), value: value.into(), shown: Some(shown) });
        self
    }

    /// Adds a field to JSON and CSV, and leaves it out of tables.
    pub fn detail(mut self, name: impl Into<Cow<'static, str>>, value: impl Into<Json>) -> Self {
        self.fields.push(Field { name: name.into(), value: value.into(), shown: None });
        self
    }

    /// Leaves a field out of tables after all.
    pub fn hide(mut self, name: &str) -> Self {
        self.fields
            .iter_mut()
            .filter(|field| field.name == name)
            .for_each(|field| field.shown = None);
        self
    }

    /// The fields that people see.
    pub fn visible(&self) -> impl Iterator<Item = (&Field, &str)> {
        self.fields.iter().filter_map(|field| Some((field, field.shown.as_deref()?)))
    }

    fn to_json(&self) -> String {
        let member = |field: &Field| format!("{}:{}", Json::from(&*field.name), field.value);
        format!("{{{}}}\n", self.fields.iter().map(member).collect::<Vec<_>>().join(","))
    }
}

/// A number with commas between its thousands.
pub fn grouped(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), number % 1000),
    }
}

/// A size to three digits, such as `64.0 MiB`.
pub fn in_bytes(bytes: u64) -> String {
    let power = (bytes.max(1).ilog2() / 10).min(4);
    let number = bytes as f64 / 1024_f64.powi(power as i32);
    let places =
        if power == 0 { 0 } else { usize::from(number < 100.0) + usize::from(number < 10.0) };
    format!("{number:.places$} {}", ["B", "KiB", "MiB", "GiB", "TiB"][power as usize])
}

fn to_table(rows: &[Row]) -> String {
    let Some(first) = rows.first() else { return String::new() };
    let column = |(field, _): (&Field, _)| Column {
        heading: field.name.replace('_', " "),
        cells: Vec::new(),
        is_text: false,
    };
    let mut columns: Vec<_> = first.visible().map(column).collect();
    for row in rows {
        for (column, (field, shown)) in columns.iter_mut().zip(row.visible()) {
            column.cells.push(printable(shown));
            column.is_text |= field.is_text();
        }
    }
    table::render(&columns)
}

fn to_csv(rows: &[Row]) -> csv::Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    if let Some(first) = rows.first() {
        writer.write_record(first.fields.iter().map(|field| &*field.name))?;
    }
    for row in rows {
        writer.write_record(row.fields.iter().map(|field| match &field.value {
            Json::Null => String::new(),
            // A spreadsheet would run it as a formula.
            Json::String(text)
                if text != "-" && text.starts_with(['=', '+', '-', '@', '\t', '\r']) =>
            {
                format!("'{text}")
            }
            Json::String(text) => text.clone(),
            other => other.to_string(),
        }))?;
    }
    writer.flush()?;
    Ok(String::from_utf8_lossy(writer.get_ref()).into_owned())
}
