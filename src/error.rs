//! What can go wrong.

use core::fmt;

/// Why a cache or a policy could not be built.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConfigError {
    /// The memory is too small.
    #[non_exhaustive]
    Memory {
        /// Bytes that would have been enough for the step that failed.
        needed: usize,
        /// Bytes that there were.
        given: usize,
    },
    /// A setting is out of range.
    #[non_exhaustive]
    Range {
        /// The setting.
        name: &'static str,
        /// The values that it takes, in words.
        range: &'static str,
    },
}

impl ConfigError {
    pub(crate) const FRAMES: Self = Self::range("frames", "from 1 to 268435456");

    /// Says that the setting `name` must be `range`, such as "from 1 to 8".
    pub const fn range(name: &'static str, range: &'static str) -> Self {
        Self::Range { name, range }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Memory { needed, given } => {
                write!(f, "{needed} bytes of memory are needed, but there are {given}")
            }
            Self::Range { name, range } => write!(f, "`{name}` must be {range}"),
        }
    }
}

impl core::error::Error for ConfigError {}
