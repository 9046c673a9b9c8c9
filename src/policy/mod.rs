//! Replacement policies: which page goes when a frame is needed.
//!
//! A [`Policy`] is a small value that holds parameters. Started over some memory, it becomes a
//! [`Replacer`], which the cache drives under its lock. Name one to choose it at compile time, or
//! parse an [`AnyPolicy`] to choose at run time. A [`VirtualCache`] runs one without any data.
//!
//! ```
//! use pageclock::policy::{AnyPolicy, EClock};
//!
//! let fixed = EClock::default().ticks(16);
//! assert_eq!(AnyPolicy::parse("eclock:ticks=16"), Ok(fixed.into()));
//! ```

#![forbid(unsafe_code)]

#[macro_use]
mod choice;
#[macro_use]
mod parameters;

mod adaptive;
mod balanced;
mod catalogue;
mod clocks;
#[cfg(feature = "std")]
pub mod conformance;
mod elru;
mod experts;
pub mod parts;
mod queues;
mod ranked;
mod reuse;
mod search;
mod segmented;
mod tracking;
mod virtual_cache;

pub use adaptive::Adaptive;
pub use balanced::{Arc, Car, Cart};
pub use catalogue::{AnyPolicy, PolicyInfo, SpecError, parse_spec};
pub use clocks::{Clock, GClock, Sieve, WsClock};
pub use elru::{EClock, Elru};
pub use experts::{Acme, Experts};
pub use parameters::Parameter;
pub use queues::{Fifo, FifoSecondChance, Lifo, Lru, Mru, Random, SFifo, W2r};
pub use ranked::{Lfu, Lfuda, Lrfu, Lru2, Mfu};
pub use reuse::{ClockPro, Lirs};
pub use segmented::{Fbr, S3Fifo, TwoQ, TwoQSimple};
pub use tracking::{CounterMode, Tracking};
pub use virtual_cache::{Outcome, Tally, VirtualCache};

pub(crate) use search::{Examined, MAX_FRAMES, WriteQueue};

use core::mem::MaybeUninit;

use crate::{Arena, ConfigError, Footprint, PageId, Request};

/// A replacement algorithm with its parameters.
pub trait Policy {
    /// The algorithm at work.
    type Replacer<'m>: Replacer;

    /// Memory that is enough for [`start`](Self::start) with the default parameters.
    const FOOTPRINT: Footprint;

    /// Memory that is enough for [`start`](Self::start) with these parameters, history included.
    fn footprint(&self) -> Footprint {
        Self::FOOTPRINT
    }

    /// Checks the parameters, and makes an empty replacer for the frames `0..frames`.
    fn start<'m>(
        &self,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> Result<Self::Replacer<'m>, ConfigError>;

    /// `start`, into `slot`. An enum of policies overrides it, to save the stack a copy. It is no promise.
    #[doc(hidden)]
    #[inline(never)]
    fn start_in<'s, 'm>(
        &self,
        slot: &'s mut MaybeUninit<Result<Self::Replacer<'m>, ConfigError>>,
        frames: usize,
        arena: &mut Arena<'m>,
    ) -> &'s mut Result<Self::Replacer<'m>, ConfigError> {
        slot.write(self.start(frames, arena))
    }
}

/// Orders the resident pages, each known by the number of its frame.
///
/// A frame belongs to the replacer from [`admit`](Self::admit) until [`evict`](Self::evict) returns
/// it or [`remove`](Self::remove) is called. No other frame is ever passed in. The replacer may
/// hold fewer pages than its capacity when it is asked to evict, because the cache keeps pages that
/// were read ahead or used once to itself. A frame that keeps refusing to be claimed may be removed,
/// and admitted again later. With several CPUs, the `evict` and `admit` of one miss can have other
/// calls between them, and dozens of evictions can come before their admissions.
///
/// A replacer that breaks these rules can stall the cache, but cannot corrupt it.
pub trait Replacer {
    /// How hits reach this replacer. It is asked once.
    fn tracking(&self) -> Tracking;

    /// The page of `request` now lives in `frame`, whose references are 0.
    fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames);

    /// The page in `frame` was hit. Only [`Tracking::Ordered`] and [`Tracking::SoftFaults`] call it.
    fn touch(&mut self, frame: usize, priority: u8, frames: &mut impl Frames) {
        let _ = (frame, priority, frames);
    }

    /// Offers frames to [`Frames::claim`], worst first, then forgets and returns the one accepted.
    ///
    /// `incoming` is the page that needs room, if one does. The search must end, however often
    /// references are set meanwhile, and may return `None` only if every frame was refused.
    fn evict(&mut self, incoming: Option<PageId>, frames: &mut impl Frames) -> Option<usize>;

    /// `evict`, for a miss that will most likely [`reuse`](Self::reuse) the frame at once, so that a clock can
    /// leave it where it is. If not, [`drop_pick`](Self::drop_pick) follows. It may give up at the first frame
    /// that is refused, and `evict` then goes on. These three are no promise.
    #[doc(hidden)]
    #[inline(always)]
    fn pick(&mut self, incoming: PageId, frames: &mut impl Frames) -> Option<usize> {
        self.evict(Some(incoming), frames)
    }

    #[doc(hidden)]
    #[inline(always)]
    fn reuse(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
        self.admit(frame, request, frames);
    }

    #[doc(hidden)]
    fn drop_pick(&mut self, _frame: usize) {}

    /// The page in `frame` is gone, though not by this replacer's choice.
    fn remove(&mut self, frame: usize);

    /// The cache now has `capacity` frames: at least 1, and at most the `frames` of
    /// [`Policy::start`]. It is called once before the first page is admitted. A policy's shares
    /// are of this number, which includes frames that have left it because they are pinned.
    fn resize(&mut self, capacity: usize) {
        let _ = capacity;
    }

    /// If not 0, the cache follows each request by reading the next page, and keeps this many such
    /// pages waiting outside the replacer until they are used. Whether it is 0 must not change.
    fn waiting_room(&self) -> usize {
        0
    }

    /// The frame that a clock's hand points at, for display.
    fn hand(&self) -> Option<usize> {
        None
    }

    /// Reports the values that an adaptive policy tunes, by name, for display. The cache never
    /// calls it, so a kernel without floating point may leave it alone.
    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        let _ = report;
    }
}

/// What a [`Replacer`] can see and do. Nothing here waits.
pub trait Frames {
    /// The frame's reference bit or counter, after collecting the hardware's accessed bits.
    fn references(&mut self, frame: usize) -> u8;

    /// Overwrites the frame's reference bit or counter.
    fn set_references(&mut self, frame: usize, references: u8);

    /// Reads the frame's references, and leaves 0.
    #[inline]
    fn take_references(&mut self, frame: usize) -> u8 {
        let references = self.references(frame);
        if references != 0 {
            self.set_references(frame, 0);
        }
        references
    }

    /// Makes `frame` the victim, unless it is busy. After `true`, `evict` must return that frame.
    fn claim(&mut self, frame: usize) -> bool;

    /// The page in the frame.
    fn page(&self, frame: usize) -> PageId;

    /// Whether the page must be written before its frame is reused.
    fn is_dirty(&self, frame: usize) -> bool;

    /// Queues a dirty page to be written before the next eviction. A full queue ignores it.
    fn write_back(&mut self, frame: usize);

    /// Takes the page out of every address space, so that its next use is a soft fault.
    fn unmap(&mut self, frame: usize);

    /// The virtual time of `owner`. Unless the platform keeps one, it is the requests so far.
    fn time(&mut self, owner: u16) -> u64;

    /// Says that the working sets do not fit in the cache, for a kernel's load control.
    fn report_overcommit(&mut self);
}
