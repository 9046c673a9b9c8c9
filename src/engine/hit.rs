//! Hits, which take no lock.

use super::claim::Kind;
use super::cpu::{Cpu, Hit};
use super::{Claim, Config, Engine};
use crate::frame::{Flags, ReadGuard, Reader};
use crate::platform::Platform;
use crate::policy::Tracking;

use crate::atomics::{Relaxed, store_load_order};
use crate::request::RequestOptions;
use crate::{Hints, PageId, Request};

/// What keeps a reader out.
pub(super) const UNREADABLE: Flags = Flags::EXCLUSIVE.union(Flags::MAPPED_WRITABLE);

impl<'m, C: Config> Engine<'m, C> {
    #[inline]
    pub fn cpu_line(&self) -> usize {
        self.platform.cpu() & (self.cpus.len() - 1)
    }

    #[inline(always)]
    pub(super) fn cpu(&self) -> &'m Cpu {
        // SAFETY: there is at least one, so the masked number is that of one.
        unsafe { self.cpus.get_unchecked(self.cpu_line()) }
    }

    /// Shared access to a resident page. `None` may be a false miss.
    ///
    /// If `may_tidy`, a hit that has work for the policy does it if the lock happens to be free.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub fn try_read(&self, request: &Request, may_tidy: bool) -> Option<ReadGuard<'m>> {
        let number = self.table.find(request.page)?;
        let frame = self.frame(number);

        let Some(slot) = self.cpu().slots.0.publish(number) else {
            return self.try_read_without_slot(number, request.page, request.options(), may_tidy);
        };
        let reader = Reader::adopt(frame, Some(slot));
        let flags = frame.state.after_publishing();
        // The frame may have been reused between the lookup and the publishing.
        if !flags.is_hashed_without(UNREADABLE) || !frame.holds(request.page) {
            return None;
        }
        slot.count_hit();
        self.note_hit(number, flags, request, may_tidy);
        // SAFETY: the flags were read after the publishing. A hashed frame is loaded unless it is
        // exclusive.
        Some(unsafe { ReadGuard::new(reader, self.page_size) })
    }

    #[cold]
    fn try_read_without_slot(
        &self,
        number: usize,
        page: PageId,
        options: RequestOptions,
        may_tidy: bool,
    ) -> Option<ReadGuard<'m>> {
        let request = options.request(page);
        let (reader, flags) = self.try_share(number, page)?;
        self.count_hit();
        self.note_hit(number, flags, &request, may_tidy);
        // SAFETY: `try_share` takes only a hashed frame that nobody can write, which is loaded.
        Some(unsafe { ReadGuard::new(reader, self.page_size) })
    }

    /// What `Access::Peek` would give, without the lock. `None` may be a false miss.
    #[inline(never)]
    pub fn try_peek(&self, page: PageId) -> Option<Claim<'_, 'm, C>> {
        let number = self.table.find(page)?;
        // The claim takes over the reader's count.
        core::mem::forget(self.try_share(number, page)?);
        Some(Claim::new(self, number, Kind::Shared))
    }

    /// Becomes a counted reader of a frame, if it has the page and nobody can write it.
    #[inline(always)]
    fn try_share(&self, number: usize, page: PageId) -> Option<(Reader<'m>, Flags)> {
        let frame = self.frame(number);
        let flags = frame.state.try_add_reader(UNREADABLE)?;
        let reader = Reader::adopt(frame, None);
        // The frame may have been reused since the lookup.
        if frame.holds(page) { Some((reader, flags)) } else { None }
    }

    /// Takes a resident page from other writers and from new readers. Old readers may remain.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub fn try_exclude(&self, request: &Request) -> Option<Claim<'_, 'm, C>> {
        let number = self.table.find(request.page)?;
        let frame = self.frame(number);

        let mut needed = self.needed_to_write()? | Flags::HASHED;
        needed.set(Flags::NESTED, request.hints.contains(Hints::NESTED));
        let allows = |flags| flags & (needed | Flags::MAPPED_WRITABLE | Flags::QUEUED) == needed;
        let flags = frame.state.try_take(Flags::EXCLUSIVE, allows).ok()?;
        let claim = Claim::new(self, number, Kind::Exclusive);
        if !frame.holds(request.page) {
            return None;
        }
        self.count_hit();
        self.note_hit(number, flags, request, true);
        Some(claim)
    }

    /// Whether the page was in the table a moment ago.
    pub fn seems_resident(&self, page: PageId) -> bool {
        self.table.find(page).is_some()
    }

    /// The frame that has the page, or is loading it. Asking is not a use.
    pub fn frame_of(&self, page: PageId) -> Option<usize> {
        self.locked(|_| self.table.find(page))
    }

    /// Whether readers remain in a frame that the caller has marked `EXCLUSIVE`.
    #[inline]
    pub fn has_readers(&self, number: usize) -> bool {
        store_load_order();
        self.frame(number).state.has_readers()
            || self.cpus.iter().any(|cpu| cpu.slots.0.holds(number))
    }

    #[inline]
    fn count_hit(&self) {
        self.cpu().hits_without_slot.fetch_add(1, Relaxed);
    }

    #[cfg_attr(not(feature = "compact"), inline(always))]
    fn note_hit(&self, number: usize, flags: Flags, request: &Request, may_tidy: bool) {
        let references = self.references[number].load(Relaxed);
        if u16::from(references) < self.saturation
            || flags.contains(Flags::UNADMITTED)
            || request.priority != 0
        {
            self.record_hit(number, flags, request.options(), may_tidy);
        }
    }

    #[inline(never)]
    fn record_hit(&self, number: usize, flags: Flags, options: RequestOptions, may_tidy: bool) {
        let request = options.request(self.frame(number).page());
        if flags.contains(Flags::UNADMITTED) {
            // If the lock is taken, a later hit admits the page.
            if may_tidy {
                self.try_tidy(&mut move |turn| turn.use_page(number, &request));
            }
        } else if !flags.contains(Flags::STREAMING)
            && !request.hints.contains(Hints::USE_ONCE)
            && self.reference(number, request.priority)
        {
            let (frame, tag) = (number as u32, request.page.index as u16);
            self.buffer_hit(Hit { frame, tag, priority: request.priority }, may_tidy);
        }
    }

    /// Applies a hit to the frame's references, and says whether the policy is to be touched.
    #[inline]
    pub(super) fn reference(&self, number: usize, priority: u8) -> bool {
        let before = self.references[number].load(Relaxed);
        let (after, touches) = self.tracking.hit(before, priority);
        if after != before {
            self.references[number].store(after, Relaxed);
        }
        touches
    }

    #[inline]
    fn buffer_hit(&self, hit: Hit, may_tidy: bool) {
        let cpu = self.cpu();
        // Taking the lock drains the buffers, so this hit follows the others.
        let deliver = || may_tidy && self.try_tidy(&mut move |turn| turn.deliver(hit));
        let is_recorded = if self.tracking == Tracking::SoftFaults {
            // The touch clears other pages' bits, and until it does their hits go unheard.
            deliver() || cpu.buffer.try_push(hit)
        } else {
            cpu.buffer.try_push(hit) || deliver()
        };
        if !is_recorded {
            cpu.dropped_hits.fetch_add(1, Relaxed);
        }
    }
}
