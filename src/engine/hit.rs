//! Hits, which take no lock, and the little of their bookkeeping that wants it.

use super::claim::Claim;
use super::lock::Engine;
use super::ops::load::{Grant, Hold};
use super::ops::{catch_up, moves};
use super::parts::{MappingHooks, Pressure};
use super::turn::Config;
use crate::atomics::AtomicU8;
use crate::frame::{Bucket, Flags, Hit, ReadGuard};
use crate::platform::Platform;
use crate::policy::Tracking;
use crate::request::RequestOptions;
use crate::{Hints, PageId, Request};

impl<'m, C: Config> Engine<'m, C> {
    /// Shared access to a resident page, which belongs in `bucket`. `None` may be a false miss.
    ///
    /// If `may_lock`, a hit that has work for the policy does it if the lock happens to be free.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub fn try_read_in(
        &self,
        bucket: Bucket<'m>,
        request: &Request,
        may_lock: bool,
    ) -> Option<ReadGuard<'m>> {
        let found = bucket.guess(request.page, false)?;
        let Some((guard, unrecorded)) =
            self.pool.try_read_in_slot(found, self.platform.cpu(), request)
        else {
            return self.try_read_counted(found.0, request.page, request.options(), may_lock);
        };
        if let Some((frame, flags)) = unrecorded {
            self.record_hit(frame, flags, request.options(), may_lock);
        }
        Some(guard)
    }

    #[inline]
    pub fn try_read(&self, request: &Request, may_lock: bool) -> Option<ReadGuard<'m>> {
        self.try_read_in(self.pool.table.bucket(request.page), request, may_lock)
    }

    #[cold]
    #[inline(never)]
    fn try_read_counted(
        &self,
        frame: usize,
        page: PageId,
        options: RequestOptions,
        may_lock: bool,
    ) -> Option<ReadGuard<'m>> {
        let (guard, flags) = self.pool.try_read_counted(frame, self.platform.cpu(), page)?;
        self.record_hit(frame, flags, options, may_lock);
        Some(guard)
    }

    /// Becomes a counted reader of a resident page that has none of `obstacles`. It is no use of the page.
    pub fn try_share(&self, page: PageId, obstacles: Flags) -> Option<Claim<'_, 'm, C>> {
        let frame = self.pool.table.find(page)?;
        self.pool.try_share(frame, page, obstacles, Flags::empty())?;
        Some(Claim::new(self, Grant { frame: frame as u32, hold: Hold::Shared }))
    }

    /// Takes a resident page from other writers and from new readers. It says too whether it knows that
    /// no old reader remains.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub fn try_exclude(&self, request: &Request) -> Option<(Claim<'_, 'm, C>, bool)> {
        let mut needed = match self.pressure() - Pressure::COUNTS_LOADS {
            pressure if pressure.is_empty() => Flags::empty(),
            pressure if pressure.contains(Pressure::STARVED) => return None,
            // A writer that dirties a page must pay for that.
            _ => Flags::DIRTY,
        };
        needed.set(Flags::NESTED, request.hints.contains(Hints::NESTED));
        let (number, frame, flags) = self.pool.try_exclude(request.page, needed)?;
        let claim = Claim::new(self, Grant { frame: number as u32, hold: Hold::Exclusive });
        // An anonymous page must be charged for, and have room, before it changes.
        let is_backed =
            C::Mappings::CAN_MAP && flags & (Flags::ANONYMOUS | Flags::DIRTY) == Flags::ANONYMOUS;
        if !frame.holds(request.page) || is_backed {
            return None;
        }
        self.pool.count_hit(self.platform.cpu());
        if self.pool.record_plain_hit(number, flags, request, &AtomicU8::new(0)).is_some() {
            self.record_hit(number, flags, request.options(), true);
        }
        Some((claim, self.pool.had_no_reader(number, flags)))
    }

    /// The frame that has the page, or is loading it. It takes the lock, and is no use of the page.
    pub fn frame_of(&self, page: PageId) -> Option<usize> {
        self.locked(|turn| turn.pool.table.find(page))
    }

    #[inline(never)]
    fn record_hit(&self, frame: usize, flags: Flags, options: RequestOptions, may_lock: bool) {
        let request = options.request(self.pool.page(frame));
        if flags.contains(Flags::UNADMITTED) {
            // If the lock is taken, a later hit admits the page.
            let _ = may_lock && self.try_locked(|turn| moves::use_page(turn, frame, &request));
        } else if !flags.contains(Flags::STREAMING)
            && !request.hints.contains(Hints::USE_ONCE)
            && self.pool.reference(frame, request.priority)
        {
            let hit = Hit {
                frame: frame as u32,
                tag: request.page.index as u16,
                priority: request.priority,
            };
            let buffer = || self.pool.try_buffer_hit(self.platform.cpu(), hit);
            // Taking the lock drains the buffers, so this hit follows the others.
            let deliver = || may_lock && self.try_locked(|turn| catch_up::deliver(turn, hit));
            // A soft fault's touch clears other pages' bits, and until it does their hits go unheard.
            let is_urgent = self.pool.tracking == Tracking::SoftFaults;
            if !(is_urgent && deliver() || buffer() || !is_urgent && deliver()) {
                self.pool.count_dropped_hit(self.platform.cpu());
            }
        }
    }
}
