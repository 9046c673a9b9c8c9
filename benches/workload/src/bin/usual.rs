//! `usual CASE` makes one of the commonest kinds of request inside `counted`, and prints how many it made.
//! The cases are those of counts.txt.

#[path = "../../../src/free_device.rs"]
mod free_device;
#[path = "../../../src/requests.rs"]
mod requests;

use std::process::ExitCode;

use free_device::FreeDevice;
use pageclock::policy::{Adaptive, Clock, EClock, Policy};
use pageclock::{Layout, ObjectId, PageCache, PageId};

const FRAMES: usize = 4096;
const REQUESTS: usize = 100_000;

#[derive(Clone, Copy)]
struct Case {
    pages: usize,
    files: u64,
    cpus: usize,
    pins: u64,
    reads_ahead: bool,
    writes: bool,
}

const HITS: Case =
    Case { pages: FRAMES, files: 1, cpus: 2, pins: 0, reads_ahead: false, writes: false };
/// About one request in five misses.
const MIXED: Case = Case { pages: 20_000, ..HITS };

/// Callgrind finds it by name.
#[inline(never)]
fn counted(work: &dyn Fn()) {
    std::hint::black_box(work)();
}

fn run<P: Policy + Default>(case: Case) -> Option<()> {
    let layout = Layout::new(FRAMES).page_size(512).cpus(case.cpus);
    let mut memory = Box::new_uninit_slice(layout.bytes::<P>());
    let mut builder = PageCache::builder(FreeDevice).policy(P::default()).layout(layout).seed(1);
    if !case.reads_ahead {
        builder = builder.read_ahead(0);
    }
    // With a dirty limit, some exclusive hits would write.
    let is_all_dirty = case.writes && case.pages <= FRAMES;
    let cache =
        builder.dirty_limit(if is_all_dirty { 100 } else { 70 }).build(&mut *memory).ok()?;
    let pin = |index| cache.pin(PageId::new(ObjectId(case.files), index)).ok();
    let _pins: Vec<_> = (0..case.pins).map(pin).collect::<Option<_>>()?;
    let page = |key: u64| PageId::new(ObjectId(key % case.files), key / case.files);
    let pages = Vec::from_iter(requests::zipf(case.pages, REQUESTS, 1).into_iter().map(page));
    let read = || assert!(pages.iter().all(|&page| cache.read(page).is_ok()));
    let write = || assert!(pages.iter().all(|&page| cache.write(page).is_ok()));
    let pass: &dyn Fn() = if case.writes { &write } else { &read };
    pass();
    counted(pass);
    Some(())
}

fn main() -> ExitCode {
    let ran = match std::env::args().nth(1).unwrap_or_default().as_str() {
        "hit" => run::<EClock>(HITS),
        "exclusive-hit" => run::<EClock>(Case { writes: true, ..HITS }),
        "exclusive-hit-64-cpus" => run::<EClock>(Case { writes: true, cpus: 64, ..HITS }),
        "mixed" => run::<EClock>(MIXED),
        "mixed-read-ahead" => run::<EClock>(Case { reads_ahead: true, ..MIXED }),
        "mixed-writes" => run::<EClock>(Case { writes: true, ..MIXED }),
        "adaptive-mixed" => run::<Adaptive>(MIXED),
        "clock-mixed" => run::<Clock>(MIXED),
        "clock-mixed-pin" => run::<Clock>(Case { pins: 1, ..MIXED }),
        "clock-mixed-64-files" => run::<Clock>(Case { files: 64, ..MIXED }),
        "clock-mixed-64-cpus" => run::<Clock>(Case { cpus: 64, ..MIXED }),
        _ => None,
    };
    if ran.is_none() {
        eprintln!("give one of the cases in benches/workload/counts.txt");
        return ExitCode::from(2);
    }
    println!("{REQUESTS}");
    ExitCode::SUCCESS
}
