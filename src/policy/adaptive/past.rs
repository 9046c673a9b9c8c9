//! What is known of a page's past, and a compact table of it for evicted pages.

use crate::page::bucket_of;
use crate::{Arena, ConfigError, Footprint};

/// Time is counted in misses, scaled so that one for each frame, a *turn*, is this many ticks.
/// It wraps after 64 turns. A page left alone for so long looks recent again, which is harmless.
pub(super) const TICKS_PER_TURN: u16 = 1024;
/// About as long as a ghost lasts.
const EPOCH: u16 = 8 * TICKS_PER_TURN;
const USES_BITS: u32 = 4;
const MAX_USES: u8 = (1 << USES_BITS) - 1;

/// When a page was last seen in use, and how often it has been.
#[derive(Clone, Copy, Default)]
pub(super) struct Past {
    last_use: u16,
    uses: u8,
}

impl Past {
    #[inline]
    pub fn age(self, now: u16) -> u16 {
        now.wrapping_sub(self.last_use)
    }

    /// All counts halve at the start of each epoch, though each is only told when it is read.
    #[inline]
    pub fn uses(self, now: u16) -> u8 {
        self.uses.unbounded_shr((now.wrapping_sub(self.last_use / EPOCH * EPOCH) / EPOCH).into())
    }

    #[inline]
    pub fn used(self, now: u16) -> Self {
        Self { last_use: now, uses: (self.uses(now) + 1).min(MAX_USES) }
    }
}

const WAYS: usize = 8;

/// Part of a page's fingerprint, and its past. Without uses it is empty.
#[derive(Clone, Copy, Default)]
struct Ghost {
    tag_and_uses: u16,
    last_use: u16,
}

impl Ghost {
    #[inline]
    fn past(self) -> Past {
        Past { last_use: self.last_use, uses: self.tag_and_uses as u8 & MAX_USES }
    }
}

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Set([Ghost; WAYS]);

/// The past of eight evicted pages for each frame, in four bytes each. A look-up reads one set, and
/// one in 500 finds another page's ghost.
pub(super) struct Ghosts<'m>(&'m mut [Set]);

impl<'m> Ghosts<'m> {
    pub const FOOTPRINT: Footprint = Footprint::slice::<Set>();

    pub fn new(frames: usize, arena: &mut Arena<'m>) -> Result<Self, ConfigError> {
        arena.slice(frames, |_| Set::default()).map(Self)
    }

    /// Keeps `past`, in place of the least recently used ghost of its set.
    #[inline]
    pub fn remember(&mut self, name: u64, past: Past, now: u16) {
        let staleness = |ghost: &&mut Ghost| match ghost.past() {
            Past { uses: 0, .. } => u16::MAX,
            past => past.age(now),
        };
        if let Some(ghost) = self.set_of(name).iter_mut().max_by_key(staleness) {
            *ghost =
                Ghost { tag_and_uses: tag(name) | u16::from(past.uses), last_use: past.last_use };
        }
    }

    #[inline]
    pub fn take(&mut self, name: u64) -> Option<Past> {
        let is_named =
            |ghost: &&mut Ghost| (1..=MAX_USES.into()).contains(&(ghost.tag_and_uses ^ tag(name)));
        Some(core::mem::take(self.set_of(name).iter_mut().find(is_named)?).past())
    }

    #[inline]
    fn set_of(&mut self, name: u64) -> &mut [Ghost; WAYS] {
        &mut self.0[bucket_of(name, self.0.len())].0
    }
}

#[inline]
fn tag(name: u64) -> u16 {
    (name as u16) << USES_BITS
}
