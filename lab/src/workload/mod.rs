//! Seeded synthetic traces, by name.

mod acme;
pub mod btree;
mod patterns;
mod tpc;
mod zipf;

use std::ops::RangeInclusive;
use std::str::FromStr;

use fastrand::Rng;

use crate::access::Access;
use crate::error::{Error, Result};

/// An endless stream.
type Accesses = Box<dyn Iterator<Item = Access>>;

pub struct Kind {
    pub name: &'static str,
    pub summary: &'static str,
    /// The parameters that it takes beside `seed` and `writes`.
    pub defaults: &'static str,
    start: fn(Settings, Rng) -> Accesses,
}

macro_rules! catalogue {
    ($($name:literal, $start:expr, $defaults:literal, $summary:literal;)*) => {
        pub const CATALOGUE: &[Kind] =
            &[$(Kind { name: $name, summary: $summary, defaults: $defaults, start: $start },)*];
    };
}

catalogue! {
    "zipf", patterns::zipf, "requests=1000000:pages=100000:skew=0.99", "Independent requests, skewed by Zipf's law";
    "uniform", patterns::uniform, "requests=1000000:pages=100000", "Independent requests, all pages alike";
    "sequential", patterns::sequential, "requests=11113", "One scan, which never comes back";
    "correlated", patterns::correlated, "requests=200000:pages=5000:skew=0.8", "Hot pages, among cold ones read and at once written";
    "looping", patterns::looping, "requests=111130:pages=11113", "One table, scanned again and again";
    "temporally-clustered", patterns::clustered, "requests=22000:pages=5500", "One table, scanned forth and back";
    "probabilistic", patterns::probabilistic, "requests=300000:pages=20000:skew=0.8", "Index lookups of fixed probabilities";
    "tpc-c", tpc::orders, "requests=1000000:users=10", "Order entry, shaped like TPC-C";
    "tpc-h", tpc::queries, "requests=1000000:users=3", "Scans, joins and refreshes, shaped like TPC-H";
    "acme-a", acme::flooding, "requests=66000", "A database, then a loop just over 1,000 pages";
    "acme-b", patterns::sequential, "requests=25000", "No page twice";
    "acme-c", acme::shifting, "requests=40000", "Heavy use of some pages, then of others";
    "acme-d", acme::scanning, "requests=25000", "A database, then long scans";
    "acme-e", acme::combined, "requests=96000", "acme-c, then acme-a";
    "btree", btree::fixed, "requests=1000000", "Random lookups in a B-tree";
    "btree-scan", btree::fixed, "requests=1000000:scan=5", "The same, with `scan` leaves scanned after each";
    "btree-moving", btree::moving, "requests=1000000", "Lookups in a moving eighth of the tree";
    "btree-moving-scan", btree::moving, "requests=1000000:scan=5", "The same, with `scan` leaves scanned after each";
}

#[derive(Clone, Copy, Default)]
struct Settings {
    requests: u64,
    seed: u64,
    pages: u64,
    users: usize,
    scan: usize,
    skew: f64,
    writes: f64,
}

#[derive(Clone, Copy)]
pub struct Workload {
    kind: &'static Kind,
    settings: Settings,
}

impl Workload {
    /// Whether `spec` starts with a workload's name.
    pub fn is_named(spec: &str) -> bool {
        kind_of(spec).is_some()
    }

    pub fn requests(&self) -> u64 {
        self.settings.requests
    }

    pub fn accesses(&self) -> impl Iterator<Item = Access> + use<> {
        let Settings { requests, seed, writes, .. } = self.settings;
        let mut rng = Rng::with_seed(seed);
        // With a generator of their own, writes leave the pages as they were.
        let accesses = (self.kind.start)(self.settings, rng.fork());
        (0..requests).zip(accesses).map(move |(_, mut access)| {
            access.is_write = access.is_write || writes > 0.0 && rng.f64() < writes;
            access
        })
    }
}

impl FromStr for Workload {
    type Err = Error;

    fn from_str(spec: &str) -> Result<Self> {
        let kind = kind_of(spec).ok_or_else(|| {
            let names: Vec<_> = CATALOGUE.iter().map(|kind| kind.name).collect();
            Error::input(format!("there is no workload `{spec}`; choose from {}", names.join(", ")))
        })?;
        let defaults = || kind.defaults.split(':').chain(["seed=1", "writes=0"]).map(split);
        let mut settings = Settings::default();
        for (name, value) in defaults().chain(spec.split(':').skip(1).map(split)) {
            match name {
                _ if defaults().all(|(known, _)| known != name) => {
                    let known: Vec<_> = defaults().map(|(known, _)| known).collect();
                    return Err(Error::input(format!(
                        "`{}` has no parameter `{name}`; it takes {}",
                        kind.name,
                        known.join(", ")
                    )));
                }
                "requests" => settings.requests = within(name, value, 1..=1 << 48)?,
                "pages" => settings.pages = within(name, value, 1..=1 << 40)?,
                "users" => settings.users = within(name, value, 1..=1000)?,
                "scan" => settings.scan = within(name, value, 1..=1_000_000)?,
                "skew" => settings.skew = within(name, value, 0.0..=10.0)?,
                "writes" => settings.writes = within(name, value, 0.0..=1.0)?,
                _ => settings.seed = within(name, value, 0..=u64::MAX)?,
            }
        }
        Ok(Self { kind, settings })
    }
}

fn kind_of(spec: &str) -> Option<&'static Kind> {
    let squeeze = |name: &str| name.replace(['-', '_'], "").to_lowercase();
    let name = squeeze(spec.split(':').next()?.trim());
    CATALOGUE.iter().find(|kind| squeeze(kind.name) == name)
}

fn split(parameter: &str) -> (&str, &str) {
    parameter.split_once('=').unwrap_or((parameter, ""))
}

fn within<T>(name: &str, text: &str, range: RangeInclusive<T>) -> Result<T>
where
    T: FromStr + PartialOrd + std::fmt::Display,
{
    text.parse().ok().filter(|value| range.contains(value)).ok_or_else(|| {
        let (low, high) = range.into_inner();
        Error::input(format!("`{name}` must be from {low} to {high}, not `{text}`"))
    })
}

fn reads(pages: impl Iterator<Item = u64> + 'static) -> Accesses {
    Box::new(pages.map(|page| Access::new(page, false)))
}
