//! The policies that Cargo's features have chosen. No other is linked.

use pageclock::policy as library;

macro_rules! policies {
    ($($name:literal => $policy:ident, $cost:literal, $summary:literal;)*) => {
        policies!(@if $(any(feature = $name, feature = "all-policies", not(feature = "some-policies")), $name, $policy;)*);
    };
    (@if $($is_chosen:meta, $name:literal, $policy:ident;)*) => {
        pageclock::choice! {
            pub enum Chosen, ChosenReplacer {$(#[cfg($is_chosen)] $policy,)*}
        }

        impl Chosen {
            const ALL: &[(&str, Self)] =
                &[$(#[cfg($is_chosen)] ($name, Self::$policy(library::$policy::new())),)*];

            fn configure(&mut self, name: &str, value: &str) -> Option<()> {
                match self {$(
                    #[cfg($is_chosen)]
                    Self::$policy(policy) => policy.configure(name, value),
                )*}
            }
        }
    };
}

pageclock::with_policies!(policies);

impl Chosen {
    /// `eclock`, or without that, the first that is chosen.
    pub const DEFAULT: Self = {
        let mut row = Self::ALL.len() - 1;
        while row > 0 && !matches!(Self::ALL[row].0.as_bytes(), b"eclock") {
            row -= 1;
        }
        Self::ALL[row].1
    };

    pub fn parse(spec: &[u8]) -> Option<Self> {
        let known = Self::ALL.iter().copied();
        library::parse_spec(ascii(spec)?, str::trim_ascii, known, Self::configure).ok()
    }
}

/// Smaller than a check for UTF-8.
fn ascii(bytes: &[u8]) -> Option<&str> {
    // SAFETY: ASCII is UTF-8.
    bytes.iter().all(u8::is_ascii).then(|| unsafe { str::from_utf8_unchecked(bytes) })
}
