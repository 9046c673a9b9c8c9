//! Hits: taking a resident page, and recording the use, without the lock.

use core::hint::select_unpredictable;

use super::cpu::Cpu;
use super::{Flags, Frame, Hit, Pool, ReadGuard, Reader};
use crate::atomics::{AtomicU8, Relaxed};
use crate::policy::Tracking;
use crate::{Hints, PageId, Request};

/// A hit that may have more to record than a reference: the frame's number, and its flags then.
pub(crate) type Unrecorded = Option<(usize, Flags)>;

impl<'m> Pool<'m> {
    /// The lines of a CPU, whose number may be anything.
    #[inline(always)]
    fn cpu(&self, cpu: usize) -> &'m Cpu {
        // SAFETY: there is at least one, so the masked number is that of one.
        unsafe { self.cpus.get_unchecked(self.cpu_line(cpu)) }
    }

    #[inline]
    pub fn cpu_line(&self, cpu: usize) -> usize {
        cpu & self.cpu_mask
    }

    pub fn has_several_cpus(&self) -> bool {
        self.cpus.len() > 1
    }

    /// Shared access through a reader slot. `None` means that `try_read_counted` may yet succeed.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub fn try_read_in_slot(
        &self,
        (number, frame): (usize, &'m Frame),
        cpu: usize,
        request: &Request,
    ) -> Option<(ReadGuard<'m>, Unrecorded)> {
        const NEEDED: Flags = Flags::HASHED.union(Flags::SLOTTED);
        // SAFETY: the masked number is that of a line.
        let slot = unsafe { self.slots.get_unchecked(self.cpu_line(cpu)) }.0.publish(number)?;
        let reader = Reader::adopt(frame, Some(slot));
        let flags = frame.state.after_publishing();
        // The frame may have been reused between the lookup and the publishing.
        if flags & (NEEDED | Flags::UNREADABLE) != NEEDED || !frame.holds(request.page) {
            return None;
        }
        slot.count_hit();
        let unrecorded = self.record_plain_hit(number, flags, request, &slot.sink);
        // SAFETY: the flags were read after the publishing, and `SLOTTED` makes an owner look at the
        // slots. A hashed frame is loaded unless it is exclusive.
        Some((unsafe { ReadGuard::new(reader, self.page_size) }, unrecorded))
    }

    /// Shared access through the frame's count of readers. It records nothing but the hit's count.
    pub fn try_read_counted(
        &self,
        number: usize,
        cpu: usize,
        page: PageId,
    ) -> Option<(ReadGuard<'m>, Flags)> {
        // Most victims were hit once at most, and so their eviction need not look at the slots.
        let is_first =
            matches!(self.tracking, Tracking::Counted { .. }) && self.references(number) == 0;
        let slotted = if is_first { Flags::empty() } else { Flags::SLOTTED };
        let flags = self.try_share(number, page, Flags::UNREADABLE, slotted)?;
        self.count_hit(cpu);
        // SAFETY: `try_share` counted a reader of a hashed frame that nobody can write, which is loaded.
        Some((
            unsafe { ReadGuard::new(Reader::adopt(self.frame(number), None), self.page_size) },
            flags,
        ))
    }

    /// Becomes a counted reader of a frame, if it has the page and none of `obstacles`.
    pub fn try_share(
        &self,
        number: usize,
        page: PageId,
        obstacles: Flags,
        also: Flags,
    ) -> Option<Flags> {
        let frame = self.frame(number);
        let flags = frame.state.try_add_reader(obstacles, also)?;
        // The frame may have been reused since the lookup.
        if !frame.holds(page) {
            frame.state.remove_reader();
            return None;
        }
        Some(flags)
    }

    /// Marks the frame that had the page a moment ago `EXCLUSIVE`, if it has all of `needed`. The caller
    /// must see that it still `holds` the page.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub fn try_exclude(&self, page: PageId, needed: Flags) -> Option<(usize, &'m Frame, Flags)> {
        let ((number, frame), needed) =
            (self.table.bucket(page).guess(page, true)?, needed | Flags::HASHED);
        let allows = |flags| flags & (needed | Flags::MAPPED_WRITABLE | Flags::AWAITED) == needed;
        Some((number, frame, frame.state.try_take(Flags::EXCLUSIVE, allows)?))
    }

    /// Whether a frame that `try_exclude` found with these flags is known to have no reader.
    #[inline]
    pub fn had_no_reader(&self, number: usize, flags: Flags) -> bool {
        !flags.intersects(self.reader_flags) && !self.is_in_a_slot(number, flags)
    }

    /// For an owner that has seen the last reader leave, so that the next need not look at the slots.
    pub fn forget_slots(&self, number: usize) {
        if (self.flags(number) - self.lasting_flags).contains(Flags::SLOTTED) {
            self.word(number).remove(Flags::SLOTTED);
        }
    }

    #[inline]
    pub fn count_hit(&self, cpu: usize) {
        self.cpu(cpu).hits_without_slot.fetch_add(1, Relaxed);
    }

    /// Records a hit whose only effect is on the frame's references. A store that would change nothing
    /// goes to `sink`: a branch would often be mispredicted, and other CPUs share the references' line.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub fn record_plain_hit(
        &self,
        number: usize,
        flags: Flags,
        request: &Request,
        sink: &AtomicU8,
    ) -> Unrecorded {
        // SAFETY: the table gave the number, and there are as many references as frames.
        let references = unsafe { self.references.get_unchecked(number) };
        let before = references.load(Relaxed);
        if request.priority != 0 || request.hints.contains(Hints::USE_ONCE) {
            Some((number, flags))
        } else if flags.intersects(self.not_plain) {
            (before < self.saturation || flags.contains(Flags::UNADMITTED))
                .then_some((number, flags))
        } else {
            select_unpredictable(before < self.saturation, references, sink)
                .store(before.wrapping_add(1), Relaxed);
            None
        }
    }

    /// The frame's reference bit or counter. A frame that does not exist has none.
    #[inline]
    pub fn references(&self, frame: usize) -> u8 {
        self.references.get(frame).map_or(0, |references| references.load(Relaxed))
    }

    #[inline]
    pub fn set_references(&self, frame: usize, value: u8) {
        if let Some(references) = self.references.get(frame) {
            references.store(value, Relaxed);
        }
    }

    /// Applies a hit to the frame's references, and says whether the policy is to be touched.
    #[inline]
    pub fn reference(&self, frame: usize, priority: u8) -> bool {
        let before = self.references(frame);
        let (after, touches) = self.tracking.hit(before, priority);
        if after != before {
            self.set_references(frame, after);
        }
        touches
    }

    /// `false` means that the CPU's buffer is full or in use.
    #[inline]
    pub fn try_buffer_hit(&self, cpu: usize, hit: Hit) -> bool {
        self.cpu(cpu).buffer.try_push(hit)
    }

    #[inline]
    pub fn drain_hits(&self, mut deliver: impl FnMut(Hit)) {
        self.cpus.iter().for_each(|cpu| cpu.buffer.drain(&mut deliver));
    }

    pub fn count_dropped_hit(&self, cpu: usize) {
        self.cpu(cpu).dropped_hits.fetch_add(1, Relaxed);
    }

    /// The hits that took no lock.
    pub fn hits(&self) -> u64 {
        let without_slot = self.cpus.iter().map(|cpu| cpu.hits_without_slot.load(Relaxed) as u64);
        self.slots.iter().map(|slots| slots.0.hits()).chain(without_slot).sum()
    }

    pub fn dropped_hits(&self) -> u64 {
        self.cpus.iter().map(|cpu| cpu.dropped_hits.load(Relaxed) as u64).sum()
    }
}
