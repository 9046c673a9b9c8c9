//! Running a policy by name, and reading the real traces.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;
use std::sync::{LazyLock, Mutex};

use pageclock::policy::{AnyPolicy, Frames, Policy, Replacer, Tally, VirtualCache};
use pageclock::{Arena, ObjectId, PageId};

pub type Cache<'m> = VirtualCache<'m, AnyPolicy>;

pub fn page(index: u64) -> PageId {
    PageId::new(ObjectId(0), index)
}

/// A number that depends on `seed` alone.
pub fn random(seed: u64) -> u64 {
    page(seed).fingerprint() >> 32
}

pub fn with_cache<T>(spec: &str, frames: usize, run: impl FnOnce(&mut Cache) -> T) -> T {
    let policy = AnyPolicy::parse(spec).unwrap_or_else(|error| panic!("{spec}: {error}"));
    let mut memory = Box::new_uninit_slice(VirtualCache::footprint(&policy).bytes(frames));
    run(&mut VirtualCache::new(&policy, frames, &mut Arena::from(&mut *memory)).unwrap())
}

pub fn read_all(cache: &mut Cache, trace: impl IntoIterator<Item = u64>) -> Tally {
    trace.into_iter().for_each(|index| _ = cache.read(page(index)));
    cache.tally()
}

pub fn replay(spec: &str, frames: usize, trace: &[u64]) -> Tally {
    with_cache(spec, frames, |cache| read_all(cache, trace.iter().copied()))
}

/// The hit ratio in percent.
pub fn hit_ratio(spec: &str, frames: usize, trace: &[u64]) -> f64 {
    100.0 * replay(spec, frames, trace).hits as f64 / trace.len() as f64
}

pub fn gauges(cache: &Cache) -> BTreeMap<&'static str, f64> {
    let mut gauges = BTreeMap::new();
    cache.replacer().gauges(&mut |name, value| _ = gauges.insert(name, value));
    gauges
}

/// The folder of real traces.
pub struct Traces(PathBuf);

/// One trace at one size, with an independent simulator's hits for each policy.
pub struct Cell {
    pub name: String,
    pub frames: usize,
    pub trace: &'static [u64],
    pub hits: BTreeMap<String, u64>,
}

impl Traces {
    /// The folder, if it has all the traces that the scores are taken over.
    pub fn find() -> Option<Self> {
        let traces = Self::of_studies()?;
        let has_more = traces.0.join("cloudphysics.txt.xz").exists();
        has_more.then_some(traces).or_else(|| skip("PAGECLOCK_TRACES has only the studies' traces"))
    }

    /// The folder, which has at least what `scripts/fetch-traces` puts there.
    pub fn of_studies() -> Option<Self> {
        let folder = std::env::var_os("PAGECLOCK_TRACES");
        folder.map(|folder| Self(folder.into())).or_else(|| skip("PAGECLOCK_TRACES is not set"))
    }

    pub fn get(&self, name: &str) -> &'static [u64] {
        static LOADED: LazyLock<Mutex<BTreeMap<String, &[u64]>>> = LazyLock::new(Mutex::default);
        LOADED.lock().unwrap().entry(name.to_owned()).or_insert_with(|| {
            let path = self.0.join(format!("{name}.txt.xz"));
            let output = Command::new("xz").arg("-dc").arg(&path).output().expect("running xz");
            assert!(output.status.success(), "xz could not read {}", path.display());
            let text = String::from_utf8(output.stdout).unwrap();
            text.lines().map(|line| line.parse().unwrap()).collect::<Vec<_>>().leak()
        })
    }

    pub fn cells(&self) -> Vec<Cell> {
        let table = std::fs::read_to_string(self.0.join("reference.csv")).unwrap();
        let mut cells = BTreeMap::new();
        for line in table.lines().skip(1) {
            let fields: Vec<_> = line.split(',').collect();
            let [name, policy, frames, requests, hits] = fields[..] else { panic!("{line}") };
            let (frames, trace) = (frames.parse().unwrap(), self.get(name));
            assert_eq!(trace.len().to_string(), requests);
            let blank = Cell { name: name.to_owned(), frames, trace, hits: BTreeMap::new() };
            let cell = cells.entry((name, frames)).or_insert(blank);
            cell.hits.insert(policy.to_owned(), hits.parse().unwrap());
        }
        assert!(!cells.is_empty());
        cells.into_values().collect()
    }
}

/// Says so past the test harness, which would hide `eprintln!`.
fn skip(reason: &str) -> Option<Traces> {
    use std::io::Write;
    let test = std::thread::current();
    _ = writeln!(std::io::stderr(), "skipped {}: {reason}", test.name().unwrap_or_default());
    None
}

/// Frames that a test sets by hand, for a replacer without a cache.
#[derive(Default)]
pub struct Table {
    pub pages: Vec<PageId>,
    pub references: Vec<u8>,
    pub time: u64,
    pub overcommits: usize,
}

impl Frames for Table {
    fn references(&mut self, frame: usize) -> u8 {
        self.references[frame]
    }
    fn set_references(&mut self, frame: usize, references: u8) {
        self.references[frame] = references;
    }
    fn claim(&mut self, _frame: usize) -> bool {
        true
    }
    fn page(&self, frame: usize) -> PageId {
        self.pages[frame]
    }
    fn is_dirty(&self, _frame: usize) -> bool {
        false
    }
    fn write_back(&mut self, _frame: usize) {}
    fn unmap(&mut self, _frame: usize) {}
    fn time(&mut self, _owner: u16) -> u64 {
        self.time
    }
    fn report_overcommit(&mut self) {
        self.overcommits += 1;
    }
}

pub type AnyReplacer<'m> = <AnyPolicy as Policy>::Replacer<'m>;

pub fn with_replacer<T>(
    spec: &str,
    frames: usize,
    run: impl FnOnce(&mut AnyReplacer, &mut Table) -> T,
) -> T {
    let policy = AnyPolicy::parse(spec).unwrap();
    let mut memory = Box::new_uninit_slice(policy.footprint().bytes(frames));
    let mut replacer = policy.start(frames, &mut Arena::from(&mut *memory)).unwrap();
    replacer.resize(frames);
    let (pages, references) = (vec![page(0); frames], vec![0; frames]);
    run(&mut replacer, &mut Table { pages, references, ..Table::default() })
}
