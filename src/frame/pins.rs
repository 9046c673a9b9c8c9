//! A frame's counts of pins.

use crate::atomics::{Acquire, AtomicU32, Relaxed, Release};

/// It is one byte, so that a `PagePin` fits the three words that C has for it on 32-bit targets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PinKind {
    Plain,
    /// It also keeps the page off the device.
    HoldingBack,
}

/// A pin under which a device may have written the frame has been dropped. The frame counts as pinned until
/// the engine has taken that in.
const WAS_WRITTEN: u32 = 1 << 31;

impl PinKind {
    /// The field of the word that counts this kind.
    #[inline]
    fn field(self) -> u32 {
        match self {
            Self::Plain => 0xffff,
            Self::HoldingBack => 0x7fff << 16,
        }
    }

    fn one(self) -> u32 {
        1 << self.field().trailing_zeros()
    }
}

/// A count that fills up stays full, and so leaks its frame (rule 10).
///
/// A pin is added under the cache's lock or the frame's `EXCLUSIVE`, which orders it before whoever
/// next seizes the frame and looks here.
pub(super) struct Pins(AtomicU32);

impl Pins {
    pub fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    #[inline]
    pub fn any(&self) -> bool {
        // Pairs with the release in `change`: a transfer under the pin precedes the frame's reuse.
        self.0.load(Acquire) != 0
    }

    #[inline]
    pub fn has(&self, kind: PinKind) -> bool {
        // `Relaxed`: the state word hands over the bytes.
        self.0.load(Relaxed) & kind.field() != 0
    }

    pub fn count(&self) -> usize {
        let counts = self.0.load(Relaxed) & !WAS_WRITTEN;
        (counts >> 16) as usize + (counts & PinKind::Plain.field()) as usize
    }

    pub fn mark_written(&self) {
        // Pairs with the acquire in `take_written`: the device's stores precede the page's write-back.
        self.0.fetch_or(WAS_WRITTEN, Release);
    }

    pub fn take_written(&self) -> bool {
        // Pairs with the release in `mark_written`.
        self.0.load(Relaxed) & WAS_WRITTEN != 0 && self.0.fetch_and(!WAS_WRITTEN, Acquire) != 0
    }

    pub fn add(&self, kind: PinKind) {
        self.change(kind, kind.one());
    }

    /// Says whether that was the last pin of its kind.
    pub fn remove(&self, kind: PinKind) -> bool {
        self.change(kind, kind.one().wrapping_neg()) == kind.one()
    }

    /// Returns the field as it was.
    fn change(&self, kind: PinKind, by: u32) -> u32 {
        let field = kind.field();
        let changed = |counts: u32| (counts & field != field).then(|| counts.wrapping_add(by));
        // Pairs with the acquire in `any`.
        let (Ok(before) | Err(before)) = self.0.fetch_update(Release, Relaxed, changed);
        before & field
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_says_when_its_last_pin_goes_unless_its_count_has_filled_up() {
        let pins = Pins::new();
        (0..2).for_each(|_| pins.add(PinKind::Plain));
        (0..70_000).for_each(|_| pins.add(PinKind::HoldingBack));
        assert_eq!([(); 2].map(|()| pins.remove(PinKind::Plain)), [false, true]);
        assert!(
            (0..70_000).all(|_| !pins.remove(PinKind::HoldingBack))
                && pins.has(PinKind::HoldingBack)
        );
    }
}
