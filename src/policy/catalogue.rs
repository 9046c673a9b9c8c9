//! Every policy by name, and the type that chooses among them at run time.

use core::fmt;

use super::{Frames, Parameter, Policy, Replacer, Tracking};
use crate::{Arena, ConfigError, Footprint, PageId, Request};

/// Describes one policy.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PolicyInfo {
    /// The name that [`AnyPolicy::parse`] knows it by.
    pub name: &'static str,
    /// Its idea, in a line.
    pub summary: &'static str,
    /// The work of one eviction, for `n` frames.
    pub cost: &'static str,
    /// Its parameters.
    pub parameters: &'static [Parameter],
    /// The policy with its default parameters.
    pub default: AnyPolicy,
}

macro_rules! catalogue {
    ($($name:literal => $policy:ident, $cost:literal, $summary:literal;)*) => {
        /// Any policy of this crate, chosen at run time. It links them all.
        #[derive(Clone, Copy, Debug, PartialEq)]
        #[non_exhaustive]
        pub enum AnyPolicy {$(
            #[doc = $summary]
            $policy(super::$policy),
        )*}

        #[allow(clippy::large_enum_variant, reason = "there is no allocator to box with")]
        pub enum AnyReplacer<'m> {$(
            $policy(<super::$policy as Policy>::Replacer<'m>),
        )*}

        $(impl From<super::$policy> for AnyPolicy {
            fn from(policy: super::$policy) -> Self {
                Self::$policy(policy)
            }
        })*

        impl AnyPolicy {
            /// Every policy.
            pub const ALL: &[PolicyInfo] = &[$(PolicyInfo {
                name: $name,
                summary: $summary,
                cost: $cost,
                parameters: super::$policy::PARAMETERS,
                default: Self::$policy(super::$policy::new()),
            },)*];

            /// The policy's name, without its parameters.
            pub const fn name(&self) -> &'static str {
                match self {$(Self::$policy(_) => $name,)*}
            }
        }

        const LARGEST: Footprint = Footprint::ZERO$(.max(super::$policy::FOOTPRINT))*;

        /// Evaluates `$call` with `$inner` bound to whichever policy `$value` holds.
        macro_rules! dispatch {
            ($value:expr, $inner:ident => $call:expr) => {
                match $value {$(Self::$policy($inner) => $call,)*}
            };
        }

        macro_rules! start {
            ($value:expr, $frames:expr, $arena:expr) => {
                match $value {$(
                    Self::$policy(policy) => policy.start($frames, $arena).map(AnyReplacer::$policy),
                )*}
            };
        }
    };
}

catalogue! {
    "clock" => Clock, "O(n), O(1) amortised", "A hand clears reference bits and takes the first clear one.";
    "gclock" => GClock, "O(n), O(1) amortised", "CLOCK with a counter, which hits raise and the hand lowers.";
    "eclock" => EClock, "O(1)", "A hand of fixed stride feeds reference bits into ELRU.";
    "wsclock" => WsClock, "O(n)", "CLOCK that spares each task's working set.";
    "fifo-second-chance" => FifoSecondChance, "O(1)", "Mach's active, inactive and free queues, driven by soft faults.";
    "elru" => Elru, "O(1)", "A ladder of LRU lists, which each hit climbs.";
    "lru" => Lru, "O(1)", "The least recently used page goes.";
    "fifo" => Fifo, "O(1)", "The oldest page goes.";
}

impl AnyPolicy {
    /// Reads a name and its parameters, such as `elru:lists=8:threshold=0.5`.
    pub fn parse(spec: &str) -> Result<Self, SpecError<'_>> {
        let mut parts = spec.split(':').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let info = Self::ALL.iter().find(|info| info.name.eq_ignore_ascii_case(name));
        let info = info.ok_or(SpecError::UnknownPolicy(name))?;
        let mut policy = info.default;
        for part in parts {
            let (name, value) = part.split_once('=').unwrap_or((part, ""));
            let parameter = info.parameters.iter().find(|parameter| parameter.name == name);
            let parameter = parameter.ok_or(SpecError::UnknownParameter(name, info.parameters))?;
            dispatch!(&mut policy, inner => inner.set(name, value).and_then(|()| inner.check().ok()))
                .ok_or(SpecError::BadValue(value, parameter))?;
        }
        Ok(policy)
    }
}

impl Policy for AnyPolicy {
    type Replacer<'m> = AnyReplacer<'m>;

    const FOOTPRINT: Footprint = LARGEST;

    fn footprint(&self) -> Footprint {
        dispatch!(self, policy => policy.footprint())
    }

    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<AnyReplacer<'m>, ConfigError> {
        start!(self, frames, arena)
    }
}

impl Replacer for AnyReplacer<'_> {
    fn tracking(&self) -> Tracking {
        dispatch!(self, replacer => replacer.tracking())
    }

    fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        dispatch!(self, replacer => replacer.admit(frame, request, frames))
    }

    fn touch(&mut self, frame: usize, priority: u8, frames: &mut impl Frames) {
        dispatch!(self, replacer => replacer.touch(frame, priority, frames))
    }

    fn evict(&mut self, incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize> {
        dispatch!(self, replacer => replacer.evict(incoming, frames))
    }

    fn remove(&mut self, frame: usize) {
        dispatch!(self, replacer => replacer.remove(frame))
    }

    fn resize(&mut self, capacity: usize) {
        dispatch!(self, replacer => replacer.resize(capacity))
    }

    fn waiting_room(&self) -> usize {
        dispatch!(self, replacer => replacer.waiting_room())
    }

    fn hand(&self) -> Option<usize> {
        dispatch!(self, replacer => replacer.hand())
    }

    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        dispatch!(self, replacer => replacer.gauges(report))
    }
}

/// Why [`AnyPolicy::parse`] refused. Each case holds the text at fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SpecError<'s> {
    /// No policy has this name.
    UnknownPolicy(&'s str),
    /// The policy has no parameter of this name, only those given.
    UnknownParameter(&'s str, &'static [Parameter]),
    /// The parameter does not take this value.
    BadValue(&'s str, &'static Parameter),
}

impl fmt::Display for SpecError<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::UnknownPolicy(name) => {
                write!(f, "there is no policy `{name}`; choose from")?;
                list(f, AnyPolicy::ALL.iter().map(|info| info.name))
            }
            Self::UnknownParameter(name, []) => {
                write!(f, "there is no parameter `{name}`; this policy takes none")
            }
            Self::UnknownParameter(name, known) => {
                write!(f, "there is no parameter `{name}`; this policy takes")?;
                list(f, known.iter().map(|parameter| parameter.name))
            }
            Self::BadValue(value, Parameter { name, range, .. }) => {
                write!(f, "`{name}` must be {range}, not `{value}`")
            }
        }
    }
}

fn list(f: &mut fmt::Formatter<'_>, names: impl Iterator<Item = &'static str>) -> fmt::Result {
    for (position, name) in names.enumerate() {
        write!(f, "{} {name}", if position == 0 { "" } else { "," })?;
    }
    Ok(())
}

impl core::error::Error for SpecError<'_> {}
