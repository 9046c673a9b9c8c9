//! What a hit may write beside its slot: cache lines that belong to its own CPU.

use crate::atomics::{Acquire, AtomicU8, AtomicUsize, IS_MODELLED, Relaxed, Release, UnsafeCell};

/// A full buffer costs one turn of the lock, so this many hits share it.
const BUFFERED_HITS: usize = match usize::BITS {
    _ if IS_MODELLED => 2,
    64 => 60,
    _ => 8,
};

const EMPTY: u8 = 0;
const FILLED: u8 = 1;
const IN_USE: u8 = 2;

#[cfg_attr(target_pointer_width = "64", repr(align(64)))]
pub(crate) struct Cpu {
    /// `Relaxed`: these counts guard no other data.
    pub hits_without_slot: AtomicUsize,
    pub dropped_hits: AtomicUsize,
    pub buffer: HitBuffer,
}

impl Cpu {
    #[inline(always)]
    pub fn new() -> Self {
        Self {
            hits_without_slot: AtomicUsize::new(0),
            dropped_hits: AtomicUsize::new(0),
            buffer: HitBuffer {
                state: AtomicU8::new(EMPTY),
                hits: UnsafeCell::new(heapless::Vec::new()),
            },
        }
    }
}

/// A hit that the policy has yet to hear of.
#[derive(Clone, Copy)]
pub(crate) struct Hit {
    pub frame: u32,
    /// The low bits of the page's index, to tell if the frame has been reused since.
    pub tag: u16,
    pub priority: u8,
}

type Hits = heapless::Vec<Hit, BUFFERED_HITS>;

/// Hits in order. Nobody waits for it: whoever finds it in use goes without.
pub(crate) struct HitBuffer {
    state: AtomicU8,
    hits: UnsafeCell<Hits>,
}

// SAFETY: `hits` is reached only through `try_with`, which admits one thread at a time.
unsafe impl Sync for HitBuffer {}

impl HitBuffer {
    /// Appends a hit, unless the buffer is full or in use.
    #[inline]
    pub fn try_push(&self, hit: Hit) -> bool {
        self.try_with(|hits| hits.push(hit).is_ok()) == Some(true)
    }

    /// Hands over the hits, oldest first. A hit that is being appended leaves them for next time.
    #[inline]
    pub fn drain(&self, mut deliver: impl FnMut(Hit)) {
        // No partner: this only saves `try_with` its write.
        if self.state.load(Relaxed) == FILLED {
            self.try_with(|hits| {
                hits.iter().copied().for_each(&mut deliver);
                hits.clear();
            });
        }
    }

    #[inline]
    fn try_with<R>(&self, f: impl FnOnce(&mut Hits) -> R) -> Option<R> {
        let taken = |state| (state != IN_USE).then_some(IN_USE);
        // Pairs with the release below.
        self.state.fetch_update(Acquire, Relaxed, taken).ok()?;
        let (result, is_empty) = self.hits.with_mut(|hits| {
            // SAFETY: the exchange made the buffer ours until the store below.
            let hits = unsafe { &mut *hits };
            (f(hits), hits.is_empty())
        });
        // Pairs with the acquire above.
        self.state.store(if is_empty { EMPTY } else { FILLED }, Release);
        Some(result)
    }
}
