//! Policies and cache sizes, as they are typed.

use std::str::FromStr;

use pageclock::policy::{AnyPolicy, SpecError};
use pageclock_trace::parse_bytes;

use crate::error::{Error, Result};
use crate::output::grouped;

/// The policy of every command that is given none.
pub const DEFAULT_POLICY: &str = "adaptive";

/// The library's limit.
pub const MAX_FRAMES: usize = 1 << 28;

/// The textbooks' names, and ours.
const ALIASES: [(&str, &str); 4] =
    [("opt", "min"), ("optimal", "min"), ("belady", "min"), ("second-chance", "clock")];

/// The spec as the library knows it.
pub fn canonical(spec: &str) -> String {
    let (name, parameters) = spec.split_at(spec.find(':').unwrap_or(spec.len()));
    let alias = ALIASES.iter().find(|(alias, _)| alias.eq_ignore_ascii_case(name.trim()));
    alias.map_or(spec.into(), |(_, name)| format!("{name}{parameters}"))
}

/// Reads a policy that a real cache can run.
pub fn parse_policy(spec: &str) -> Result<AnyPolicy> {
    if let Some(offline) = Offline::named(spec) {
        let name = offline.name();
        return Err(Error::input(format!(
            "`{name}` needs the whole trace in advance, so only `replay` and `compare` run it"
        )));
    }
    AnyPolicy::parse(&canonical(spec)).map_err(|error| match error {
        SpecError::UnknownPolicy(name) if name.contains('=') => Error::input(format!(
            "`{name}` is no policy; commas part policies, and colons parameters, as in elru:lists=4:touch=2"
        )),
        SpecError::UnknownPolicy(_) => {
            Error::input(format!("{error}; in a replay also min, static"))
        }
        _ => Error::input(format!("policy `{spec}`: {error}")),
    })
}

/// A policy that must see the whole trace first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offline {
    Min,
    Static,
}

impl Offline {
    pub const ALL: [Self; 2] = [Self::Min, Self::Static];

    pub fn name(self) -> &'static str {
        match self {
            Self::Min => "min",
            Self::Static => "static",
        }
    }

    fn named(spec: &str) -> Option<Self> {
        let spec = canonical(spec);
        let name = spec.split(':').next()?.trim();
        Self::ALL.into_iter().find(|offline| offline.name().eq_ignore_ascii_case(name))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Algorithm {
    Online(AnyPolicy),
    Offline(Offline),
}

/// Any policy that a replay can run, with the text that named it.
#[derive(Clone, Debug)]
pub struct Spec {
    pub typed: String,
    pub algorithm: Algorithm,
}

impl Spec {
    /// Reads specs, where `all` stands for every policy of the library.
    pub fn parse_list(specs: &[impl AsRef<str>]) -> Result<Vec<Self>> {
        let expand = |spec| match spec {
            "all" => AnyPolicy::ALL.iter().map(|info| info.name).collect(),
            _ => vec![spec],
        };
        specs.iter().flat_map(|spec| expand(spec.as_ref().trim())).map(str::parse).collect()
    }
}

impl FromStr for Spec {
    type Err = Error;

    fn from_str(spec: &str) -> Result<Self> {
        let algorithm = match Offline::named(spec) {
            Some(offline) if spec.contains(':') => {
                let name = offline.name();
                return Err(Error::input(format!("policy `{spec}`: `{name}` takes no parameter")));
            }
            Some(offline) => Algorithm::Offline(offline),
            None => Algorithm::Online(parse_policy(spec)?),
        };
        Ok(Self { typed: spec.into(), algorithm })
    }
}

/// The size of a cache.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Size {
    Frames(u64),
    Bytes(u64),
    /// Of the trace's distinct pages.
    Percent(f64),
}

impl Size {
    pub fn is_relative(&self) -> bool {
        matches!(self, Self::Percent(_))
    }

    pub fn frames(self, page_size: u64, distinct_pages: u64) -> Result<usize> {
        let frames = match self {
            Self::Frames(frames) => frames,
            Self::Bytes(bytes) if bytes < page_size => {
                return Err(Error::input(format!(
                    "--frames: {bytes} bytes hold no page of {page_size} bytes"
                )));
            }
            Self::Bytes(bytes) => bytes / page_size,
            Self::Percent(percent) => {
                ((distinct_pages as f64 * percent / 100.0).round() as u64).max(1)
            }
        };
        if frames > MAX_FRAMES as u64 {
            let (frames, limit) = (grouped(frames), grouped(MAX_FRAMES as u64));
            return Err(Error::input(format!("--frames: {frames} is past the limit of {limit}")));
        }
        Ok(frames as usize)
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if let Some(percent) = text.strip_suffix('%') {
            let percent = percent.trim().parse().ok().filter(|&p: &f64| p > 0.0 && p <= 100.0);
            return percent.map(Self::Percent).ok_or("a share is over 0% and at most 100%".into());
        }
        if text.contains(',') {
            return Err("give one size, with no comma".into());
        }
        if matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..]) {
            return Err("commas part sizes, so write 1024 and not 1,024".into());
        }
        match text.parse() {
            Ok(0) => Err("a cache needs at least 1 frame".into()),
            Ok(frames) => Ok(Self::Frames(frames)),
            // `64k` could count frames as well as bytes.
            Err(_) => parse_bytes(text)
                .filter(|_| text.ends_with(['B', 'b']))
                .map(Self::Bytes)
                .ok_or(format!(
                    "give frames from 1 to {MAX_FRAMES}, a share such as 5%, or bytes such as 64MiB"
                )),
        }
    }
}
