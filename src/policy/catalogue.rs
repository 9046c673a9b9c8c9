//! Every policy by name, and the type that chooses among them at run time.

use core::fmt;

use super::Parameter;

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
        choice! {
            /// Any policy of this crate, chosen at run time. It links them all.
            ///
            /// Its `FOOTPRINT` is that of the largest, ACME. Ask `footprint()` for the one chosen.
            pub enum AnyPolicy, AnyReplacer {$(#[doc = $summary] $policy,)*}
        }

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

            /// Sets a parameter from text. `None` means that it takes no such value.
            fn set(&mut self, name: &str, text: &str) -> Option<()> {
                match self {$(Self::$policy(policy) => policy.configure(name, text),)*}
            }
        }
    };
}

/// Gives the table of policies to the macro named. It is exported for the C library, and is no promise.
#[doc(hidden)]
#[macro_export]
macro_rules! with_policies {
    ($user:ident) => {
        $user! {
            "adaptive" => Adaptive, "O(1)", "Small shadow caches try five tactics, and the real one follows the best.";
            "clock" => Clock, "O(n), O(1) amortised", "A hand clears reference bits and takes the first clear one.";
            "gclock" => GClock, "O(n), O(1) amortised", "CLOCK with a counter, which hits raise and the hand lowers.";
            "eclock" => EClock, "O(1)", "A hand of bounded stride feeds reference bits into ELRU.";
            "wsclock" => WsClock, "O(n)", "CLOCK that spares each task's working set.";
            "fifo-second-chance" => FifoSecondChance, "O(1)", "Mach's active, inactive and free queues, driven by soft faults.";
            "elru" => Elru, "O(1)", "A ladder of LRU lists, which each hit climbs.";
            "lru" => Lru, "O(1)", "The least recently used page goes.";
            "fifo" => Fifo, "O(1)", "The oldest page goes.";
            "lifo" => Lifo, "O(1)", "The newest page goes.";
            "mru" => Mru, "O(1)", "The most recently used page goes.";
            "random" => Random, "O(1)", "Any page goes.";
            "sfifo" => SFifo, "O(1)", "FIFO with a second segment, from which a hit brings a page back.";
            "w2r" => W2r, "O(1)", "LRU that reads each next page into a small waiting room.";
            "sieve" => Sieve, "O(n), O(1) amortised", "CLOCK whose new pages join the end of the queue, not the hand.";
            "lfu" => Lfu, "O(log n)", "The least often used page goes.";
            "lfuda" => Lfuda, "O(log n)", "LFU in which each use also inherits the last victim's rank.";
            "mfu" => Mfu, "O(log n)", "The most often used page goes.";
            "lru-2" => Lru2, "O(log n)", "The page whose use before last is oldest goes.";
            "lrfu" => Lrfu, "O(log n)", "Each use adds to a value that decays, and the lowest goes.";
            "fbr" => Fbr, "O(1)", "The least often used of the least recently used pages goes.";
            "2q" => TwoQ, "O(1)", "Only a page that returns soon after leaving a short FIFO joins the LRU list.";
            "2q-simple" => TwoQSimple, "O(1)", "A hit moves a page from a short FIFO to the LRU list.";
            "s3-fifo" => S3Fifo, "O(n), O(1) amortised", "A small FIFO and its history guard a main CLOCK.";
            "lirs" => Lirs, "O(1)", "The pages with the shortest distance between uses stay.";
            "clock-pro" => ClockPro, "O(n), O(1) amortised", "LIRS from reference bits, with three hands.";
            "arc" => Arc, "O(1)", "Two histories balance a list of pages used once against one of the rest.";
            "car" => Car, "O(n), O(1) amortised", "ARC with clocks for lists.";
            "cart" => Cart, "O(n), O(1) amortised", "CAR that does not take two quick uses for a lasting need.";
            "acme" => Acme, "O(experts × log n)", "A weighted draw among experts, each scored on a virtual cache.";
        }
    };
}

with_policies!(catalogue);

impl AnyPolicy {
    /// Reads a name and its parameters, such as `elru:lists=8:threshold=0.5`.
    pub fn parse(spec: &str) -> Result<Self, SpecError<'_>> {
        let known = Self::ALL.iter().map(|info| (info.name, (info.default, info.parameters)));
        let parsed =
            parse_spec(spec, str::trim, known, |(policy, _), name, value| policy.set(name, value));
        parsed.map(|(policy, _)| policy).map_err(|(name, setting)| {
            let Some(((_, known), value)) = setting else { return SpecError::UnknownPolicy(name) };
            match known.iter().find(|parameter| parameter.name == name) {
                Some(parameter) => SpecError::BadValue(value, parameter),
                None => SpecError::UnknownParameter(name, known),
            }
        })
    }
}

/// The name that was refused. If it is a parameter's, its policy and its value come too.
type Refusal<'s, P> = (&'s str, Option<(P, &'s str)>);

/// [`AnyPolicy::parse`], among the `known` policies alone, so that it links no other. It is public for the
/// C library, and is no promise.
#[doc(hidden)]
#[inline]
pub fn parse_spec<'s, P>(
    spec: &'s str,
    trim: impl Fn(&'s str) -> &'s str,
    mut known: impl Iterator<Item = (&'static str, P)>,
    set: impl Fn(&mut P, &str, &str) -> Option<()>,
) -> Result<P, Refusal<'s, P>> {
    let (name, mut rest) = cut(spec, b':');
    let name = trim(name);
    let (_, mut policy) =
        known.find(|(known, _)| known.eq_ignore_ascii_case(name)).ok_or((name, None))?;
    while let Some(settings) = rest {
        let setting;
        (setting, rest) = cut(settings, b':');
        let (name, value) = cut(trim(setting), b'=');
        let value = value.unwrap_or_default();
        if set(&mut policy, name, value).is_none() {
            return Err((name, Some((policy, value))));
        }
    }
    Ok(policy)
}

/// The text before an ASCII separator, and after it if there is one. It is less code than `split_once`.
#[inline]
fn cut(text: &str, separator: u8) -> (&str, Option<&str>) {
    let end = text.bytes().position(|byte| byte == separator).unwrap_or(text.len());
    (text.get(..end).unwrap_or(text), text.get(end + 1..))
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
