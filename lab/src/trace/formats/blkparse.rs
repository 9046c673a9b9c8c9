//! blkparse's default output: `8,0  3  1  0.000000000  697  Q  W 223490 + 8 [kjournald]`.

use super::fields::{Devices, Extent, Geometry, first, number, parse_number, quoted};
use super::{Access, Parser};

/// A request is logged at each step. It is counted at the first of these that the trace has:
/// queued, sent to the driver, completed.
const STEPS: [&[u8]; 3] = [b"Q", b"D", b"C"];

/// How the lines around the events begin.
const NOT_EVENTS: [&str; 15] = [
    "CPU",
    "Total",
    "Reads ",
    "Read ",
    "PC ",
    "IO unplugs",
    "Throughput",
    "Events ",
    "Skips",
    "Input file",
    "Allocation wait",
    "Dispatch wait",
    "Completion wait",
    "Bad magic",
    "===",
];

pub struct Blkparse {
    geometry: Geometry,
    devices: Devices,
    step: usize,
}

impl Blkparse {
    pub fn new(mut geometry: Geometry, sample: &[&[u8]]) -> Self {
        // The kernel's sector, whatever the device's.
        geometry.block_size = 512;
        let steps = sample.iter().filter_map(|line| step_of(fields(line).nth(5)?));
        Self { geometry, devices: Devices::default(), step: steps.min().unwrap_or(0) }
    }
}

impl Parser for Blkparse {
    fn parse(&mut self, line: &[u8], batch: &mut Vec<Access>) -> Result<(), String> {
        let ([device, _, _, _, _, action, kind, sector, plus, sectors, tail], count) =
            first(fields(line));
        let mut numbers = device.split(|&byte| byte == b',');
        let is_device =
            numbers.clone().count() == 2 && numbers.all(|n| parse_number(n, 10).is_some());
        if !is_device && NOT_EVENTS.iter().any(|start| line.starts_with(start.as_bytes())) {
            return Ok(());
        }
        if !is_device || count < 7 {
            return Err(format!("{} is not an event in blkparse's default format", quoted(line)));
        }
        let Some(step) = step_of(action).filter(|&step| step <= self.step) else { return Ok(()) };
        if step < self.step {
            return Err(format!(
                "the trace began without {} events; keep one kind, as with `blkparse -a queue`",
                quoted(action)
            ));
        }
        let is_write = kind.contains(&b'W');
        // Discards, bare flushes and SCSI commands move no page. Only a cut line lacks its `]`.
        if (!is_write && !kind.contains(&b'R') || plus != b"+") && line.ends_with(b"]") {
            return Ok(());
        }
        if plus != b"+" || tail.is_empty() {
            return Err(format!(
                "{} is cut short: `SECTOR + COUNT [NAME]` is missing",
                quoted(line)
            ));
        }
        let extent = Extent {
            object: self.devices.object([device])?,
            offset: self.geometry.bytes_in(number(sector, 10, "sector")?)?,
            len: self.geometry.bytes_in(number(sectors, 10, "sector count")?)?,
            is_write,
        };
        self.geometry.cover(extent, batch)
    }

    fn describe(&self) -> String {
        format!("blkparse, counting {} events", char::from(STEPS[self.step][0]))
    }

    fn devices(&self) -> Option<&Devices> {
        Some(&self.devices)
    }
}

fn fields(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|field| !field.is_empty())
}

fn step_of(action: &[u8]) -> Option<usize> {
    STEPS.iter().position(|&step| step == action)
}
