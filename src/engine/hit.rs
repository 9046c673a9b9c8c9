//! Hits, which take no lock.

use super::cpu::{Cpu, Hit};
use super::{Engine, Hold, Kit};
use crate::frame::{Frame, NO_FRAME, Pin, ReadGuard, State};
use crate::platform::Platform;
use crate::policy::Tracking;
use crate::sync::{Acquire, Relaxed, Release, store_load_order};
use crate::{Hints, PageId, Request};

/// What keeps a reader out.
pub(super) const UNREADABLE: State = State::EXCLUSIVE.union(State::MAPPED_WRITABLE);

impl<'m, K: Kit> Engine<'m, K> {
    #[inline]
    pub fn cpu_line(&self) -> usize {
        self.platform.cpu() & (self.cpus.len() - 1)
    }

    #[inline]
    fn cpu(&self) -> &'m Cpu {
        &self.cpus[self.cpu_line()]
    }

    /// Pins a resident page. `None` may be a false miss.
    ///
    /// If `may_tidy`, a hit that has work for the policy does it if the lock happens to be free.
    #[inline(always)]
    pub fn try_read(&self, request: &Request, may_tidy: bool) -> Option<ReadGuard<'m>> {
        let number = self.table.find(request.page)?;
        let frame = self.frame(number);
        let Some(slot) = self.cpu().slots.0.publish(number) else {
            return self.try_read_without_slot(number, *request, may_tidy);
        };
        let pin = Pin::adopt(frame, Some(slot));
        let state = frame.state.after_publishing();
        // The frame may have been reused between the lookup and the pin.
        if !state.is_named_without(UNREADABLE) || !frame.holds(request.page) {
            return None;
        }
        slot.count_hit();
        self.note_hit(number, state, request, may_tidy);
        // SAFETY: the state was read after the pin. A named frame is loaded unless it is exclusive.
        Some(unsafe { ReadGuard::new(pin, self.page_size) })
    }

    #[cold]
    fn try_read_without_slot(
        &self,
        number: usize,
        request: Request,
        may_tidy: bool,
    ) -> Option<ReadGuard<'m>> {
        let frame = self.frame(number);
        let state = frame.state.try_pin(UNREADABLE)?;
        let pin = Pin::adopt(frame, None);
        if !frame.holds(request.page) {
            return None;
        }
        self.count_hit();
        self.note_hit(number, state, &request, may_tidy);
        // SAFETY: `try_pin` takes only a named frame that nobody can write, which is loaded.
        Some(unsafe { ReadGuard::new(pin, self.page_size) })
    }

    /// Takes a resident page from other writers and from new readers. Old readers may remain.
    #[inline]
    pub fn try_exclude(&self, request: &Request) -> Option<Hold<'_, 'm, K>> {
        let number = self.table.find(request.page)?;
        let frame = self.frame(number);
        let allows = |state: State| state.is_named_without(State::MAPPED_WRITABLE);
        let state = frame.state.try_take(State::EXCLUSIVE, allows).ok()?;
        let hold = Hold::exclusive(self, number);
        if !frame.holds(request.page) {
            return None;
        }
        self.count_hit();
        self.note_hit(number, state, request, true);
        Some(hold)
    }

    /// Whether the page was in the table a moment ago.
    pub fn seems_resident(&self, page: PageId) -> bool {
        self.table.find(page).is_some()
    }

    /// Whether readers remain in a frame that the caller has marked `EXCLUSIVE`.
    #[inline]
    pub fn is_pinned(&self, number: usize) -> bool {
        store_load_order();
        self.frame(number).state.has_pins() || self.cpus.iter().any(|cpu| cpu.slots.0.holds(number))
    }

    #[inline]
    fn count_hit(&self) {
        self.cpu().hits_without_slot.fetch_add(1, Relaxed);
    }

    #[inline(always)]
    fn note_hit(&self, number: usize, state: State, request: &Request, may_tidy: bool) {
        let references = self.references[number].load(Relaxed);
        if u16::from(references) < self.saturation
            || state.contains(State::APART)
            || request.priority != 0
        {
            self.record_hit(number, state, *request, may_tidy);
        }
    }

    #[inline(never)]
    fn record_hit(&self, number: usize, state: State, request: Request, may_tidy: bool) {
        if state.contains(State::APART) {
            // If the lock is taken, a later hit admits the page.
            if may_tidy {
                self.try_locked(|transaction| transaction.use_page(number, &request));
            }
        } else if !request.hints.contains(Hints::USE_ONCE)
            && self.reference(number, request.priority)
        {
            let tag = request.page.index as u16;
            self.buffer_hit(
                Hit { frame: number as u32, tag, priority: request.priority },
                may_tidy,
            );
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
        let deliver =
            || may_tidy && self.try_locked(|transaction| transaction.deliver(hit)).is_some();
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

    /// Marks a frame that the caller holds exclusively as dirty, and files it in the dirty set.
    #[inline]
    pub(super) fn mark_dirty(&self, number: usize, frame: &Frame) {
        if frame.state.peek().contains(State::DIRTY)
            || frame.state.insert(State::DIRTY).contains(State::DIRTY)
        {
            return;
        }
        // The next holder of the lock files it. Whoever takes the frame after us does so first, so
        // it is never on this stack twice.
        let pushed = |top| {
            self.unfiled_links[number].store(top, Relaxed);
            Some(number as u32)
        };
        // Pairs with the acquire in `take_unfiled`, and publishes the link.
        let _ = self.busy.0.unfiled.fetch_update(Release, Relaxed, pushed);
        // That is usually us, which keeps the stack short.
        self.try_locked(|_| ());
    }

    /// Visits the frames that `mark_dirty` has left to be filed.
    #[inline]
    pub(super) fn take_unfiled(&self, mut file: impl FnMut(usize)) {
        // No partner: a push that matters precedes the release of its frame, which we have seen.
        if self.busy.0.unfiled.load(Relaxed) == NO_FRAME {
            return;
        }
        // Pairs with the release in `mark_dirty`.
        let mut number = self.busy.0.unfiled.swap(NO_FRAME, Acquire) as usize;
        while let Some(link) = self.unfiled_links.get(number) {
            file(number);
            number = link.load(Relaxed) as usize;
        }
    }
}
