//! All the frames of a cache. Any thread may use them at any time, so all here is atomic.

use core::mem::MaybeUninit;

use super::cpu::Cpu;
use super::notices::FrameSet;
use super::pins::Pins;
use super::slots::Slots;
use super::{Bucket, Flags, Frame, HashTable, Notice, PinKind, StateWord};
use crate::atomics::{AtomicU8, AtomicU32, IS_MODELLED, Padded, Relaxed, store_load_order};
use crate::cache_line::cold_path;
use crate::memory::init_in_place;
use crate::policy::Tracking;
use crate::{Arena, Footprint, Layout, PageId};

/// Up to this many CPUs, looking at their slots costs less than keeping `SLOTTED` true.
const FEW_CPUS: usize = if IS_MODELLED { 1 } else { 4 };

/// A word that the cache keeps for its user. It is never loom's.
pub(crate) type PrivateWord = core::sync::atomic::AtomicUsize;

pub(crate) struct Pool<'m> {
    pub table: HashTable<'m>,
    /// Each frame's reference bit or counter. `Relaxed`: a race loses a reference, which is only advice.
    pub(super) references: &'m [AtomicU8],
    /// A power of two of each, which is this mask plus one.
    pub(super) slots: &'m [Padded<Slots>],
    pub(super) cpus: &'m [Cpu],
    pub(super) cpu_mask: usize,
    pub page_size: usize,
    pub page_shift: u8,
    pub tracking: Tracking,
    /// Whether the policy is told of hits one by one, through the CPUs' buffers.
    pub buffers_hits: bool,
    /// A plain hit adds one to the references, up to this.
    pub(super) saturation: u8,
    /// A hit on a frame with any of these has more to do than that.
    pub(super) not_plain: Flags,
    /// `SLOTTED`, if every page keeps that for good.
    pub(super) lasting_flags: Flags,
    /// Those that a reader leaves behind, and that a writer must wait out or clear.
    pub(super) reader_flags: Flags,
    pins: &'m [Pins],
    /// Each page's disk, if there are several. It changes with the frame's name.
    disks: &'m [AtomicU8],
    private_words: &'m [PrivateWord],
    words_per_frame: usize,
    /// They are elsewhere, so that nothing here changes, and the compiler can keep all of it in registers.
    pub signals: &'m Padded<Signals<'m>>,
}

/// What threads tell the holder of the lock, and each other, without it.
pub(crate) struct Signals<'m> {
    notices: [FrameSet<'m>; 2],
    /// Counts the wakes, for waiters to spin on.
    pub wakes: AtomicU32,
    /// The counted frames whose loads have ended. `Relaxed`: a stale count only delays a load.
    pub loads_ended: AtomicU32,
}

impl<'m> Pool<'m> {
    /// Beside the pages themselves.
    pub const fn footprint(layout: &Layout) -> Footprint {
        HashTable::FOOTPRINT
            .plus(Footprint::slice::<AtomicU8>().times(if layout.disks == 0 { 1 } else { 2 }))
            .plus(Footprint::slice::<Pins>())
            .plus(FrameSet::footprint(layout.total_frames()).times(2))
            .plus(Footprint::slice::<PrivateWord>().times(layout.private_words))
            .plus(Footprint::array::<PrivateWord>(0))
            .plus(Footprint::array::<Padded<Signals>>(1))
            .plus(Footprint::array::<Padded<Slots>>(layout.cpu_lines()))
            .plus(Footprint::array::<Cpu>(layout.cpu_lines()))
    }

    /// The pages come first in the arena. It tracks no hits until `set_tracking`.
    #[inline(never)]
    pub fn new_in<'s>(
        slot: &'s mut MaybeUninit<Self>,
        layout: &Layout,
        seed: u64,
        arena: &mut Arena<'m>,
    ) -> &'s mut Self {
        let (frames, page_size) = (layout.total_frames(), layout.page_size);
        let pages = arena.measured(layout.frames * page_size, page_size);
        let has_few_cpus = layout.cpu_lines() <= FEW_CPUS;
        let pool = init_in_place!(slot => Pool {
            table: HashTable::new(frames, seed, arena),
            references: arena.table(frames, |_| AtomicU8::new(0)),
            disks: arena.table(if layout.disks == 0 { 0 } else { frames }, |_| AtomicU8::new(0)),
            slots: arena.table(layout.cpu_lines(), |_| Padded(Slots::new())),
            cpu_mask: layout.cpu_lines() - 1,
            page_shift: page_size.trailing_zeros() as u8,
            cpus: arena.table(layout.cpu_lines(), |_| Cpu::new()),
            pins: arena.table(frames, |_| Pins::new()),
            private_words: arena.table(frames * layout.private_words, |_| PrivateWord::new(0)),
            words_per_frame: layout.private_words,
            page_size: page_size,
            tracking: Tracking::Ignored,
            buffers_hits: false,
            saturation: 0,
            not_plain: Flags::UNADMITTED | Flags::STREAMING,
            lasting_flags: if has_few_cpus { Flags::SLOTTED } else { Flags::empty() },
            reader_flags: if has_few_cpus { Flags::READERS } else { Flags::READERS | Flags::SLOTTED },
            signals: {
                let notices = [FrameSet::new(frames, arena), FrameSet::new(frames, arena)];
                &*arena.keep(Padded(Signals { notices, wakes: AtomicU32::new(0), loads_ended: AtomicU32::new(0) }))
            },
        });
        for (number, frame) in pool.table.frames.iter().take(layout.frames).enumerate() {
            // SAFETY: the arena gave that many pages. Each frame's pointer may reach its neighbours'
            // too, so that one buffer can span a run of frames.
            frame.set_memory(unsafe { pages.add(number * page_size) });
        }
        pool
    }

    pub fn set_tracking(&mut self, tracking: Tracking) {
        (self.tracking, self.saturation) =
            (tracking, tracking.saturation().min(u8::MAX.into()) as u8);
        self.buffers_hits = matches!(tracking, Tracking::Ordered | Tracking::SoftFaults);
        if self.buffers_hits || tracking.hit(0, 0).0 > 1 {
            self.not_plain |= Flags::HASHED;
        }
    }

    /// The frames that the cache has room for, with memory or without.
    #[inline]
    pub fn len(&self) -> usize {
        self.table.frames.len()
    }

    #[inline]
    pub fn frame(&self, frame: usize) -> &'m Frame {
        &self.table.frames[frame]
    }

    /// The inverse of `frame`.
    #[inline]
    pub fn number_of(&self, frame: &Frame) -> usize {
        (core::ptr::from_ref(frame).addr() - self.table.frames.as_ptr().addr()) / size_of::<Frame>()
    }

    #[inline]
    pub fn word(&self, frame: usize) -> &'m StateWord {
        &self.frame(frame).state
    }

    #[inline]
    pub fn flags(&self, frame: usize) -> Flags {
        self.word(frame).peek()
    }

    #[inline]
    pub fn page(&self, frame: usize) -> PageId {
        self.frame(frame).page()
    }

    #[inline]
    pub fn disk(&self, frame: usize) -> u8 {
        self.disks.get(frame).map_or(0, |disk| disk.load(Relaxed))
    }

    #[inline]
    pub fn private_words(&self, frame: usize) -> &'m [PrivateWord] {
        &self.private_words[frame * self.words_per_frame..][..self.words_per_frame]
    }

    /// Puts a frame that the caller owns, and that is in no chain, in the table, to be loaded.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub fn name(
        &self,
        (frame, held): (usize, &Frame),
        bucket: Bucket<'m>,
        (page, disk): (PageId, u8),
        flags: Flags,
    ) {
        let loading = Flags::EXCLUSIVE | Flags::HASHED | Flags::LOADING | self.lasting_flags;
        let word = &held.state;
        word.reset(word.peek() & Flags::RAW | loading | flags);
        // `Relaxed`: whoever is given the page next acquires its frame.
        if let Some(own_disk) = self.disks.get(frame) {
            own_disk.store(disk, Relaxed);
        }
        if self.words_per_frame != 0 {
            cold_path();
            self.private_words(frame).iter().for_each(|word| word.store(0, Relaxed));
        }
        bucket.insert((frame, held), page);
    }

    /// Takes a frame out of the table's chains.
    #[inline]
    pub fn unname(&self, frame: usize) {
        self.table.bucket(self.page(frame)).remove(frame, self.frame(frame));
    }

    /// Whether readers remain in a frame that the caller has marked `EXCLUSIVE`.
    #[inline]
    pub fn has_readers(&self, frame: usize) -> bool {
        let flags = self.word(frame).after_readers();
        flags.intersects(Flags::READERS) || self.is_in_a_slot(frame, flags)
    }

    /// `flags` are those of a frame that the caller has marked `EXCLUSIVE`.
    #[inline]
    pub(super) fn is_in_a_slot(&self, frame: usize, flags: Flags) -> bool {
        // SAFETY: a layout has at least one CPU, and the pool has a line of slots for each.
        unsafe { core::hint::assert_unchecked(!self.slots.is_empty()) };
        flags.contains(Flags::SLOTTED) && {
            store_load_order();
            self.slots.iter().any(|slots| slots.0.holds(frame))
        }
    }

    /// Marks a frame that nobody uses or waits for `EXCLUSIVE`. The caller holds the cache's lock.
    #[cfg_attr(not(feature = "compact"), inline(always))]
    pub fn try_seize(&self, frame: usize) -> bool {
        let (word, is_idle) =
            (self.word(frame), |flags: Flags| !flags.intersects(Flags::READERS | Flags::AWAITED));
        let Some(flags) = word.try_take(Flags::EXCLUSIVE, is_idle) else {
            cold_path();
            return false;
        };
        let is_busy = self.is_in_a_slot(frame, flags) || self.is_pinned(frame);
        if is_busy {
            cold_path();
            word.undo_take(Flags::EXCLUSIVE);
        }
        !is_busy
    }

    #[inline]
    pub fn is_pinned(&self, frame: usize) -> bool {
        self.pins[frame].any()
    }

    #[inline]
    pub fn is_held_back(&self, frame: usize) -> bool {
        self.has_pin(frame, PinKind::HoldingBack)
    }

    #[inline]
    pub(super) fn has_pin(&self, frame: usize, kind: PinKind) -> bool {
        self.pins[frame].has(kind)
    }

    /// Whether the page is a file's and dirty, and neither a guard, a transfer nor a pin keeps it from being written.
    pub fn is_writable(&self, frame: usize) -> bool {
        let flags = self.flags(frame);
        flags.is_hashed_without(Flags::BUSY | Flags::ANONYMOUS)
            && flags.intersects(Flags::UNWRITTEN)
            && !self.is_held_back(frame)
    }

    /// The caller holds the cache's lock or the frame's `EXCLUSIVE`, and tells the engine.
    pub fn pin(&self, frame: usize, kind: PinKind) {
        self.pins[frame].add(kind);
    }

    pub fn unpin(&self, frame: usize, kind: PinKind) {
        if self.pins[frame].remove(kind) {
            self.post(Notice::Unpinned, frame);
        }
    }

    pub fn pins(&self, frame: usize) -> usize {
        self.pins[frame].count()
    }

    /// Precedes the end of a pin under which a device may have written the frame.
    pub fn mark_written(&self, frame: usize) {
        self.pins[frame].mark_written();
        self.post(Notice::Changed, frame);
    }

    /// Whether that has happened since the last call. The caller holds the cache's lock.
    pub fn take_written(&self, frame: usize) -> bool {
        self.pins[frame].take_written()
    }

    pub fn post(&self, notice: Notice, frame: usize) {
        self.signals.0.notices[notice as usize].insert(frame);
    }

    #[inline]
    pub fn has_notice(&self, notice: Notice) -> bool {
        !self.signals.0.notices[notice as usize].is_empty()
    }

    /// The caller holds the cache's lock.
    pub fn take_notice(&self, notice: Notice) -> Option<usize> {
        self.signals.0.notices[notice as usize].take()
    }

    /// How many pages of an object of `size` bytes come after `page`, if it is one of them.
    #[inline]
    pub fn pages_after(&self, page: PageId, size: u64) -> Option<u64> {
        (size.checked_sub(1)? >> self.page_shift).checked_sub(page.index)
    }

    /// Where in `page` an object of `size` bytes ends, if it ends inside it.
    #[inline]
    pub fn tail_of(&self, page: PageId, size: u64) -> Option<usize> {
        let tail = size as usize & (self.page_size - 1);
        (tail != 0 && page.index == size >> self.page_shift).then_some(tail)
    }
}

#[cfg(test)]
impl Pool<'static> {
    /// A pool on two disks, whose frame `n` holds the idle page `2n` of object `n % 2` on that disk.
    pub fn for_test(frames: usize) -> (&'static Self, Arena<'static>) {
        use std::boxed::Box;
        let mut arena = Arena::from(Box::leak(Box::new_uninit_slice(frames * 1024 + 65_536)));
        let layout = Layout::new(frames).page_size(512).disks(1);
        let pool = Self::new_in(Box::leak(Box::new_uninit()), &layout, 1, &mut arena);
        for frame in 0..frames {
            let page = PageId::new(crate::ObjectId(frame as u64 % 2), 2 * frame as u64);
            pool.name(
                (frame, pool.frame(frame)),
                pool.table.bucket(page),
                (page, frame as u8 % 2),
                Flags::empty(),
            );
            pool.word(frame).remove(Flags::EXCLUSIVE | Flags::LOADING);
        }
        (pool, arena)
    }
}
