//! Replacement of mapped pages, in the demo kernel.
//!
//! QEMU counts instructions for the whole machine, and runs its CPUs in turns when it does. So
//! instructions are counted with every process on one CPU, and other boots time them on a CPU each.

use std::time::Duration;

pub use pageclock_kernel_abi::protocol::MAX_CPUS;

use super::tables::describe;
use super::timing::{Round, Schedule, Timing, median};
use super::{Cell, Outcome, Results, advice, requests_per_turn};
use crate::boot::{Boot, Disk, Options, Report, Requests, Sharing};
use crate::error::{Error, Result};
use crate::output::{Row, grouped};
use crate::{machine, progress};

/// For the timed boots of one cell.
pub const BUDGET: Duration = Duration::from_secs(4);

const BURSTS: usize = 4;
/// A burst brings one new page for this many frames.
const BURST_DIVISOR: usize = 16;

/// With a `schedule`, the cells are timed as well as counted.
pub fn measure<'a>(
    cells: &[Cell<'a>],
    trace: Option<&Requests>,
    schedule: Option<Schedule>,
) -> Result<Results<'a>> {
    let bar = progress::bar("counting", Some(cells.iter().map(|cell| cell.frames as u64).sum()));
    // The counts do not depend on the host, so the cells share its cores.
    let counted = machine::parallel_map(cells, machine::cores(), |cell| {
        boot(cell, trace, Options::counting()).inspect(|_| bar.inc(cell.frames as u64))
    });
    drop(bar);
    let counted = counted.into_iter().collect::<Result<Vec<_>>>()?;

    let mut timed: Vec<Vec<Run>> = cells.iter().map(|_| Vec::new()).collect();
    if let Some(schedule) = schedule {
        let mut rivals: Vec<_> = cells.iter().zip(&mut timed).collect();
        schedule.run("timing", &mut rivals, |(cell, runs), _| {
            runs.push(boot(
                cell,
                trace,
                Options { cpus: cell.threads as u64, ..Options::quiet() },
            )?);
            Ok(())
        })?;
    }
    let outcomes = cells.iter().zip(&counted).zip(&timed);
    let outcomes: Vec<_> =
        outcomes.map(|((&cell, counted), timed)| outcome(cell, counted, timed)).collect();

    let mut remarks = vec![String::from(
        "An eviction is one choice of a victim and the placing of the new page. The share also \
         covers accessed bits and TLB flushes.",
    )];
    let advice = if schedule.is_some() {
        remarks.push(advice::on_rounds(outcomes.iter().filter_map(|each| each.timing.as_ref())));
        remarks.push("They are QEMU's times, with a process on each CPU. The instructions are those of the same processes on one CPU.".into());
        advice::recommend(&outcomes, None)
    } else {
        recommend(&outcomes, &counted)
    };
    Ok(Results {
        outcomes,
        quantities: &[
            ("The longest eviction", "instructions"),
            ("The mean eviction", "instructions"),
            ("All replacement for each request", "instructions"),
        ],
        details_title: "Instructions",
        remarks,
        warnings: advice::on_the_cores(cells, true).into_iter().collect(),
        advice,
    })
}

/// One boot, from the end of its warm-up.
struct Run {
    report: Report,
    requests: u64,
    cpus: u64,
}

fn boot(cell: &Cell<'_>, trace: Option<&Requests>, options: Options) -> Result<Run> {
    let made_up;
    let (requests, warm_up) = match trace {
        Some(requests) => (requests, 0),
        None => {
            made_up = under_load(cell.frames, cell.load.unwrap_or(0.0));
            (&made_up, cell.frames as u64)
        }
    };
    let requests_per_turn = requests_per_turn(cell.frames, cell.threads) as u64;
    let options = &Options {
        processes: cell.threads as u64,
        sharing: Some(Sharing { requests_per_turn, warm_up }),
        is_quiet: true,
        ..options
    };
    let (policy, frames, disk) =
        (cell.spec, cell.frames, &Disk::scratch(requests.span().unwrap_or(1))?);
    let report = Boot { policy, frames, requests, disk, options, checks_bytes: false }.count()?;
    match report.errors.first() {
        Some(error) => Err(Error::failed(error)),
        None => Ok(Run { report, requests: requests.len() - warm_up, cpus: options.cpus }),
    }
}

/// Fills the cache with a working set of its size. Then, again and again, references a share of
/// that set, and brings in a burst of new pages. The references come in a random order, and each new
/// page takes the place of a random member, so no policy's order foretells either.
fn under_load(frames: usize, load: f64) -> Requests {
    let (mut requests, mut rng) = (Requests::default(), fastrand::Rng::with_seed(0));
    let mut new_pages = 0..;
    let mut in_use: Vec<u64> = new_pages.by_ref().take(frames).collect();
    in_use.iter().for_each(|&page| requests.push(page, false));
    for _ in 0..BURSTS {
        rng.shuffle(&mut in_use);
        in_use.iter().filter(|_| rng.f64() < load).for_each(|&page| requests.push(page, false));
        rng.shuffle(&mut in_use);
        for (member, page) in
            in_use[..frames.div_ceil(BURST_DIVISOR)].iter_mut().zip(&mut new_pages)
        {
            *member = page;
            requests.push(page, false);
        }
    }
    requests
}

impl Run {
    fn busy_cycles(&self) -> f64 {
        (self.report.figures.cycles as f64 * self.cpus as f64
            - self.report.figures.idle_cycles as f64)
            .max(1.0)
    }

    fn replacement_share(&self) -> f64 {
        (self.report.figures.replacing as f64 / self.busy_cycles()).min(1.0)
    }

    fn replacing_per_request(&self) -> f64 {
        self.report.figures.replacing as f64 / self.requests as f64
    }

    fn round(&self) -> Round {
        let elapsed = self.report.measured_time.as_nanos().max(1) as f64 / self.requests as f64;
        let time_of = |cycles: f64| elapsed * cycles / self.report.figures.cycles as f64;
        Round {
            requests: self.requests,
            misses: self.report.figures.major_faults,
            transfers: self.report.figures.pages_read + self.report.figures.pages_written,
            requests_per_second: 1e9 / elapsed,
            cpu_per_request: time_of(self.busy_cycles()),
            lock_wait_per_request: time_of(self.report.figures.awaiting_lock as f64),
            time_per_request: elapsed * self.cpus as f64,
        }
    }
}

fn outcome<'a>(cell: Cell<'a>, counted: &Run, timed: &[Run]) -> Outcome<'a> {
    let figures = counted.report.figures;
    let mean = |instructions: u64| instructions / figures.choices.max(1);
    let (whole, longest) = (mean(figures.choosing + figures.placing), figures.longest_eviction);
    let mut details = Row::new()
        .field("evict_instructions_mean", whole)
        .field("placing_instructions_mean", mean(figures.placing))
        .field("evict_instructions_max", longest)
        .detail("examined_max", figures.examined_max)
        .field("major_faults", figures.major_faults);
    if timed.is_empty() {
        let hits = counted.requests.saturating_sub(figures.major_faults);
        details = (details.percent("replacement_share", counted.replacement_share()))
            .percent("hit_ratio", hits as f64 / counted.requests as f64)
            .detail("requests", counted.requests)
            .detail("misses", figures.major_faults);
    }
    let timing = (!timed.is_empty()).then(|| Timing {
        rounds: timed.iter().map(Run::round).collect(),
        replacement_share: median(timed.iter().map(Run::replacement_share)),
    });
    Outcome {
        cell,
        timing,
        details,
        plotted: vec![longest as f64, whole as f64, counted.replacing_per_request()],
    }
}

/// Advice from the counts alone.
fn recommend(outcomes: &[Outcome<'_>], counted: &[Run]) -> String {
    let Some(&Outcome { cell, .. }) = advice::heaviest(outcomes, true) else {
        return String::new();
    };
    let least = |figure: fn(&Run) -> f64| {
        let field = outcomes.iter().zip(counted);
        let field =
            field.filter(|(own, _)| (own.cell.frames, own.cell.load) == (cell.frames, cell.load));
        let best = field.min_by(|(_, a), (_, b)| figure(a).total_cmp(&figure(b)));
        best.map_or((cell.spec, 0), |(own, run)| (own.cell.spec, figure(run).round() as u64))
    };
    let (cheapest, instructions) = least(Run::replacing_per_request);
    if outcomes.iter().all(|outcome| outcome.cell.spec == cell.spec) {
        let (place, instructions) = (describe(&cell).to_lowercase(), grouped(instructions));
        return format!(
            "Advice: {place}, {cheapest} spends {instructions} instructions a request on \
             replacement; give --policy another to compare."
        );
    }
    format!(
        "Advice: {}, choose {} for the fewest reads of the disk, {} for the shortest worst case, or \
         {cheapest} for the least replacement, {} instructions a request.",
        describe(&cell).to_lowercase(),
        least(|run| run.report.figures.major_faults as f64).0,
        least(|run| run.report.figures.longest_eviction as f64).0,
        grouped(instructions),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::access::Access;
    use crate::replay::online;
    use crate::spec::parse_policy;

    #[test]
    fn the_load_suits_fifo_no_better_than_chance() {
        const FRAMES: usize = 4096;
        let requests = under_load(FRAMES, 1.0);
        let [fifo, random] = ["fifo", "random"].map(|spec| {
            let policy = parse_policy(spec).unwrap();
            let mut memory = online::memory(&policy, FRAMES).unwrap();
            let mut cache = online::cache(&policy, FRAMES, &mut memory).unwrap();
            requests
                .iter()
                .for_each(|(page, _)| _ = online::request(&mut cache, &Access::new(page, false)));
            cache.tally().evictions as f64
        });
        assert!(fifo > 0.9 * random, "{fifo} against {random}");
    }
}
