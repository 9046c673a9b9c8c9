//! The ELRU thesis, sections 3.4 to 3.8. Its results are plots, so its claims are checked in words.

mod eclock;
mod parameters;
mod policies;
mod simulator;
mod timed;
mod tuning;

use super::bench::{Bench, generate, hits, ratio};
use crate::access::Access;
use crate::error::Result;
use crate::report::Report;
use crate::workload::btree::TRANSACTION;

/// The thesis's ELRU does not age.
const ELRU: &str = "elru:aging=0";
/// The thesis's static allocation, which is no policy of the library: it knows the tree.
const ROOT_DOWN: &str = "static";
const POLICIES: [&str; 4] = ["lru", ELRU, ROOT_DOWN, "min"];
const HEADINGS: [&str; 4] = ["lru", "elru", "static", "min"];

const SIZES: [usize; 8] = [16, 64, 256, 512, 2048, 4096, 8192, 16_384];
const LOOKUPS: usize = 100_000;

pub fn run(bench: &mut Bench) -> Result<()> {
    bench.report = Report::new("The ELRU Page Replacement Algorithm (Suonsivu, 1995)");
    bench.report.text(
        "A lookup reads 5 pages of a B-tree of 34,792, and a scan reads its leaves. At first the two \
         take fixed turns. Static allocation holds the tree from the root down.",
    );
    let trees = Trees {
        fixed: Tree::new("btree", 0)?,
        fixed_scanned: Tree::new("btree", TRANSACTION)?,
        moving: Tree::new("btree-moving", 0)?,
        moving_scanned: Tree::new("btree-moving", TRANSACTION)?,
    };
    policies::run(bench, &trees)?;
    timed::run(bench)?;
    parameters::run(bench, &trees)?;
    eclock::run(bench, &trees)
}

struct Trees {
    fixed: Tree,
    fixed_scanned: Tree,
    moving: Tree,
    moving_scanned: Tree,
}

struct Tree {
    name: String,
    /// The leaves scanned after each lookup.
    scan: usize,
    trace: Vec<Access>,
}

/// The hit ratio of each class of transaction.
#[derive(Clone, Copy)]
struct Classes {
    lookup: f64,
    scan: Option<f64>,
}

impl Tree {
    fn new(base: &str, scan: usize) -> Result<Self> {
        let name = if scan == 0 { base.into() } else { format!("{base}-scan:scan={scan}") };
        let requests = LOOKUPS * (TRANSACTION + scan);
        Ok(Self { trace: generate(&format!("{name}:requests={requests}"))?, name, scan })
    }

    fn measure(&self, spec: &str, frames: usize) -> Result<Classes> {
        let hits = match spec {
            ROOT_DOWN => {
                self.trace.iter().map(|access| access.page.index).map(root_down(frames)).collect()
            }
            _ => hits(spec, frames, &self.trace)?,
        };
        let turns = || hits.chunks_exact(TRANSACTION + self.scan);
        Ok(Classes {
            lookup: ratio(turns().flat_map(|turn| &turn[..TRANSACTION])),
            scan: (self.scan > 0).then(|| ratio(turns().flat_map(|turn| &turn[TRANSACTION..]))),
        })
    }
}

/// Says whether each request hits under static allocation (section 3.7.5). Pages are numbered from
/// the root, and the first are loaded beforehand. All others pass through the last frame.
fn root_down(frames: usize) -> impl FnMut(u64) -> bool {
    let mut passing = None;
    move |page| page < frames as u64 - 1 || passing.replace(page) == Some(page)
}
