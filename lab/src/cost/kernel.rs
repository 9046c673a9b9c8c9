//! Exact instruction counts, from the demo kernel.

use super::{Cell, Measured, Work};
use crate::boot::{Boot, Disk, Options, Requests};
use crate::error::{Error, Result};
use crate::machine;

pub const CURVES: [(&str, &str); 3] = [
    ("The longest choice of a victim", "instructions"),
    ("The mean choice of a victim", "instructions"),
    ("Replacement's share of the CPU", "percent"),
];

const ROUNDS: u64 = 4;
/// A burst replaces one frame in this many.
const BURST_DIVISOR: u64 = 16;

/// The counts do not depend on the host, so the cells share its cores.
pub fn measure(cells: &[Cell<'_>], count: impl Fn(&Cell<'_>) + Sync) -> Result<Vec<Measured<3>>> {
    let measure = |cell: &Cell<'_>| measure_one(cell).inspect(|_| count(cell));
    machine::parallel_map(cells, machine::cores(), measure).into_iter().collect()
}

fn measure_one(cell: &Cell<'_>) -> Result<Measured<3>> {
    let made_up;
    let requests = match cell.work {
        Work::Trace(requests) => requests,
        Work::Load(load) => {
            made_up = under_load(cell.frames as u64, load);
            &made_up
        }
    };
    let disk = Disk::scratch(requests.span().unwrap_or(1))?;
    let options = Options { is_quiet: true, ..Options::counting() };
    let boot = Boot {
        policy: cell.spec,
        frames: cell.frames,
        requests,
        disk: &disk,
        options: &options,
        checks_bytes: false,
    };
    let report = boot.count()?;
    if let Some(error) = report.errors.first() {
        return Err(Error::failed(error));
    }
    let cost = report.cost();
    let row = cost
        .add_to(cell.row())
        .field("examined_max", report.get("examined_max"))
        .field("major_faults", report.get("major_faults"));
    Ok(Measured {
        row,
        values: [cost.evict_max as f64, cost.evict_mean as f64, cost.share * 100.0].map(Some),
    })
}

/// Fills the cache. Then each round references a share of the newest pages, and misses in a burst.
fn under_load(frames: u64, load: f64) -> Requests {
    let (mut requests, mut rng) = (Requests::default(), fastrand::Rng::with_seed(0));
    let mut end = frames;
    (0..end).for_each(|page| requests.push(page, false));
    for _ in 0..ROUNDS {
        (end - frames..end)
            .filter(|_| rng.f64() < load)
            .for_each(|page| requests.push(page, false));
        let burst = end..end + frames.div_ceil(BURST_DIVISOR);
        end = burst.end;
        burst.for_each(|page| requests.push(page, false));
    }
    requests
}
