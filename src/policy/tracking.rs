//! How a hit, which takes no lock, reaches a policy, which runs under one.

/// What a hit does to a page's counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum CounterMode {
    /// It adds the weight.
    Add,
    /// It raises the counter to the weight.
    Set,
}

/// What a policy wants to know about hits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tracking {
    /// Nothing.
    Ignored,
    /// A counter in each frame, which the policy reads when it looks for a victim. Hardware accessed
    /// bits feed it directly.
    Counted {
        /// How the weight is applied.
        mode: CounterMode,
        /// What one hit is worth, before the request's priority is added.
        weight: u8,
        /// The counter's ceiling.
        max: u8,
    },
    /// A `touch` for every hit, in order. For mapped pages it comes from sampled accessed bits.
    Ordered,
    /// A `touch` for the hit that finds the reference bit clear, and sets it. Hardware accessed
    /// bits are never read: the policy unmaps the pages that it wants to hear of.
    SoftFaults,
}

impl Tracking {
    /// One reference bit a frame.
    pub const BIT: Self = Self::Counted { mode: CounterMode::Set, weight: 1, max: 1 };

    /// Whether the policy works from one bit a page, and so loses little on mapped pages.
    pub const fn needs_only_bits(self) -> bool {
        !matches!(self, Self::Ordered)
    }

    /// A frame's references after a hit, and whether the policy is to be touched.
    #[inline]
    pub(crate) fn hit(self, references: u8, priority: u8) -> (u8, bool) {
        match self {
            Self::Ignored => (references, false),
            Self::Counted { mode, weight, max } => {
                let gain = weight.saturating_add(priority);
                let raised = match mode {
                    CounterMode::Add => references.saturating_add(gain),
                    CounterMode::Set => references.max(gain),
                };
                (raised.min(max), false)
            }
            Self::Ordered => (references, true),
            Self::SoftFaults => (1, references == 0),
        }
    }

    /// The references from which a hit of priority 0 has nothing left to record.
    pub(crate) fn saturation(self) -> u16 {
        match self {
            Self::Ignored => 0,
            Self::Counted { mode: CounterMode::Add, max, .. } => max.into(),
            Self::Counted { mode: CounterMode::Set, weight, max } => weight.min(max).into(),
            Self::Ordered => u16::MAX,
            Self::SoftFaults => 1,
        }
    }
}
