//! Every policy at every size, on one trace.

use pageclock::policy::{AnyPolicy, Replacer};

use super::ranking::BASELINE;
use crate::error::Result;
use crate::machine;
use crate::replay::{Cell, Counts, Engine, online};
use crate::spec::{Algorithm, Size, Spec};
use crate::trace::{Survey, Trace};

/// The default sizes, as shares of the distinct pages.
const PERCENTS: [f64; 6] = [0.5, 1.5, 5.0, 15.0, 50.0, 100.0];
/// The steps of the hit ratio over time.
const WINDOWS: u64 = 30;
/// Caches that together need more memory than this take turns.
const BYTES_PER_PASS: usize = 1 << 29;

pub struct Sweep {
    pub name: String,
    pub survey: Survey,
    pub sizes: Vec<usize>,
    /// So many of the first sizes give the policies' CPU times.
    pub timed_sizes: usize,
    pub window: u64,
    /// By policy, then by size.
    pub counts: Vec<Vec<Counts>>,
}

/// The sizes asked for, or else round ones and the one that holds every page, in order.
pub fn sizes(asked: &[Size], page_size: u64, survey: Survey) -> Result<Vec<usize>> {
    let frames = |size: Size| size.frames(page_size, survey.distinct_pages);
    let two_digits = |frames: usize| match frames as u64 == survey.distinct_pages {
        true => frames,
        false => frames - frames % 10_usize.pow(frames.ilog10().saturating_sub(1)),
    };
    let mut sizes: Vec<usize> = match asked {
        [] => PERCENTS.iter().map(|&share| frames(Size::Percent(share)).map(two_digits)).collect(),
        _ => asked.iter().copied().map(frames).collect::<Result<_>>(),
    }?;
    sizes.sort_unstable();
    sizes.dedup();
    Ok(sizes)
}

/// Refuses a cache that does not fit now, and not when its turn comes.
pub fn check_memory(specs: &[Spec], frames: usize) -> Result<()> {
    specs.iter().try_for_each(|spec| match &spec.algorithm {
        Algorithm::Online(policy) => machine::check_memory(
            online::bytes(policy, frames) as u64,
            &format!("ask for fewer frames, shorten the trace with --limit, or leave `{}` out of --policy", spec.typed),
        ),
        Algorithm::Offline(_) => Ok(()),
    })
}

impl Sweep {
    pub fn run(
        mut trace: Trace,
        survey: Survey,
        specs: &[Spec],
        sizes: Vec<usize>,
        threads: usize,
    ) -> Result<Self> {
        let window = (survey.requests / WINDOWS).max(1);
        let engine = Engine { threads, window: Some(window) };
        let cells = Cell::grid(specs, &sizes);
        let mut counts = vec![Counts::default(); cells.len()];
        // A cache that holds every page replaces none. So LRU's counts are any policy's, unless that
        // reads ahead or has pages to clean. Some size must still be run, to time it.
        let holds_all = |frames: usize| frames as u64 >= survey.distinct_pages;
        let timed_sizes = sizes.iter().filter(|&&frames| !holds_all(frames)).count().max(1);
        let is_foregone = |cell: usize| match &cells[cell].spec.algorithm {
            Algorithm::Online(policy) if cell / sizes.len() != BASELINE => {
                cell % sizes.len() >= timed_sizes && !survey.has_writes && !reads_ahead(policy)
            }
            _ => false,
        };
        let (foregone, needed): (Vec<_>, _) = (0..cells.len()).partition(|&cell| is_foregone(cell));
        let passes = passes(&cells, needed);
        for (number, pass) in passes.iter().enumerate() {
            trace.set_stage(format!(", pass {} of {}", number + 1, passes.len()));
            let chosen: Vec<_> = pass.iter().map(|&cell| cells[cell]).collect();
            for (&cell, counted) in pass.iter().zip(engine.run(&trace, &chosen)?) {
                counts[cell] = counted;
            }
        }
        for cell in foregone {
            counts[cell] = counts[BASELINE * sizes.len() + cell % sizes.len()].clone();
        }
        let counts = counts.chunks(sizes.len()).map(<[Counts]>::to_vec).collect();
        Ok(Self { name: trace.name().into(), survey, sizes, timed_sizes, window, counts })
    }
}

/// A policy that cannot start counts as one that does, so that running it reports why.
fn reads_ahead(policy: &AnyPolicy) -> bool {
    let waiting_room = |mut memory: Vec<_>| {
        online::cache(policy, 1, &mut memory).map(|cache| cache.replacer().waiting_room())
    };
    !matches!(online::memory(policy, 1).and_then(waiting_room), Ok(0))
}

/// The positions of the cells that run together: those of one size, so that each is timed beside
/// its like, and then the offline ones, which share a recording.
fn passes(cells: &[Cell], mut order: Vec<usize>) -> Vec<Vec<usize>> {
    let needs = |cell: usize| match &cells[cell].spec.algorithm {
        Algorithm::Online(policy) => {
            (cells[cell].frames, online::bytes(policy, cells[cell].frames))
        }
        Algorithm::Offline(_) => (usize::MAX, 0),
    };
    order.sort_by_key(|&cell| needs(cell));
    let (mut passes, mut held) = (Vec::<Vec<usize>>::new(), 0);
    for cell in order {
        let (group, bytes) = needs(cell);
        held += bytes;
        match passes.last_mut() {
            Some(pass) if needs(pass[0]).0 == group && held <= BYTES_PER_PASS => pass.push(cell),
            _ => {
                passes.push(vec![cell]);
                held = bytes;
            }
        }
    }
    passes
}
