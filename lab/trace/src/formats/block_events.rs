//! Logs of Linux's block layer, which show one request at several steps of its life.

use super::fields::{Extent, Geometry, SECTOR, number, passed_over, quoted};
use super::names::Devices;
use super::sample::records;
use super::{Access, Options, Parser};
use crate::options::Format;

/// One tool's way of printing events.
pub struct Dialect {
    pub format: Format,
    /// A request is counted at the first of these that the trace has.
    pub steps: &'static [&'static str],
    /// A command that keeps one step.
    pub filter: &'static str,
    /// A line's event, if it holds one.
    pub event: fn(&[u8]) -> Result<Option<Event<'_>>, String>,
}

pub struct Event<'l> {
    pub step: &'l [u8],
    pub device: [&'l [u8]; 2],
    pub flags: &'l [u8],
    /// The first sector, and how many.
    pub extent: Option<[&'l [u8]; 2]>,
    pub is_cut: bool,
}

impl Dialect {
    /// The step at which the requests of `sample` would be counted, if it has any.
    pub fn first_step(&self, sample: &[&[u8]]) -> Option<usize> {
        let events = records(sample).filter_map(|line| (self.event)(line).ok()?);
        events.filter(|event| event.extent.is_some()).filter_map(|event| self.step_of(&event)).min()
    }

    fn step_of(&self, event: &Event) -> Option<usize> {
        self.steps.iter().position(|step| step.as_bytes().eq_ignore_ascii_case(event.step))
    }
}

pub struct BlockEvents {
    dialect: &'static Dialect,
    geometry: Geometry,
    devices: Devices,
    /// Unknown until an event is seen.
    step: Option<usize>,
    idle_events: u64,
    other_lines: u64,
}

impl BlockEvents {
    pub fn new(dialect: &'static Dialect, options: &Options, sample: &[&[u8]]) -> Self {
        Self {
            dialect,
            geometry: Geometry::with_block(options, SECTOR),
            devices: Devices::new(false),
            step: dialect.first_step(sample),
            idle_events: 0,
            other_lines: 0,
        }
    }
}

impl Parser for BlockEvents {
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let Some(event) = (self.dialect.event)(line)? else {
            self.other_lines += 1;
            return Ok(());
        };
        let Some(step) = self.dialect.step_of(&event) else { return Ok(()) };
        if self.step.is_some_and(|counted| step > counted) {
            return Ok(());
        }
        if event.is_cut {
            return Err(format!(
                "{} is cut short: `SECTOR + COUNT [NAME]` is missing",
                quoted(line)
            ));
        }
        let has = |flag: u8| event.flags.iter().any(|own| own.eq_ignore_ascii_case(&flag));
        let moves_data = |[_, sectors]: &[&[u8]; 2]| (has(b'W') || has(b'R')) && *sectors != b"0";
        let Some([sector, sectors]) = event.extent.filter(moves_data) else {
            self.idle_events += 1;
            return Ok(());
        };
        if *self.step.get_or_insert(step) != step {
            return Err(format!(
                "the trace began without {} events; keep one kind, as with {}",
                quoted(event.step),
                self.dialect.filter
            ));
        }
        let extent = Extent {
            object: self.devices.object(event.device)?,
            offset: self.geometry.bytes_in(number(sector, 10, "sector")?)?,
            len: self.geometry.bytes_in(number(sectors, 10, "sector count")?)?,
            is_write: has(b'W'),
        };
        self.geometry.cover(extent, batch)
    }

    fn describe(&self) -> String {
        let step = self.step.map_or("the first kind of block", |step| self.dialect.steps[step]);
        format!("{}, counting {step} events", self.dialect.format)
    }

    fn lies_below_page_cache(&self) -> bool {
        true
    }

    fn remarks(&self) -> Vec<String> {
        let idle = passed_over(self.idle_events, "events that move no data");
        let others = passed_over(self.other_lines, "lines that hold no block event");
        [self.devices.summary(), idle, others].into_iter().flatten().collect()
    }
}
