//! The frames as a policy sees them. Nothing that it says is trusted (rule 10).

use super::mappings::Usage;
use super::{Books, Engine, Kit, MappingHooks, Revoke};
use crate::PageId;
use crate::frame::State;
use crate::platform::Platform;
use crate::policy::{Examined, Frames, Tracking};
use crate::sync::Relaxed;

/// Which pages may be victims.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Accept {
    /// Those that need no I/O.
    Clean,
    /// All but those whose last write failed.
    #[default]
    Writable,
    Any,
}

/// What one search for a victim met.
#[derive(Default)]
pub(super) struct Findings {
    pub accept: Accept,
    /// The frame that `claim` made `EXCLUSIVE`, if claims are open.
    pub claimed: Option<usize>,
    pub is_open: bool,
    /// Whether a frame was busy only until some I/O or shootdown ends.
    pub met_transit: bool,
    pub met_failed: bool,
    pub examined: Examined,
}

pub(crate) struct View<'t, 'c, 'm, K: Kit> {
    pub engine: &'c Engine<'m, K>,
    pub books: &'t mut Books<'m, K>,
    pub shootdown: &'t mut <K::Mappings as MappingHooks>::Shootdown,
    pub(super) findings: Findings,
    /// The requests so far, once they have been added up.
    requests: Option<u64>,
}

impl<'t, 'c, 'm, K: Kit> View<'t, 'c, 'm, K> {
    #[inline]
    pub(super) fn new(
        engine: &'c Engine<'m, K>,
        books: &'t mut Books<'m, K>,
        shootdown: &'t mut <K::Mappings as MappingHooks>::Shootdown,
    ) -> Self {
        Self { engine, books, shootdown, findings: Findings::default(), requests: None }
    }

    #[inline]
    pub fn state(&self, frame: usize) -> State {
        self.engine.frame(frame).state.peek()
    }

    #[inline]
    pub fn is_mapped(&self, frame: usize) -> bool {
        K::Mappings::is_mapped(&self.books.reverse_map, frame)
    }

    #[inline]
    pub fn is_unsettled(&self, frame: usize) -> bool {
        K::Mappings::is_unsettled(&self.books.reverse_map, frame)
    }

    /// Puts the frame in the dirty set, unless its page was discarded meanwhile.
    pub fn file_dirty(&mut self, frame: usize) {
        let state = self.state(frame);
        if state.contains(State::NAMED) && state.intersects(State::UNWRITTEN) {
            self.books.dirty.insert(frame);
        }
    }

    /// Must follow the taking of any frame whose place in the dirty set is about to change.
    #[inline]
    pub(super) fn file_unfiled(&mut self) {
        self.engine.take_unfiled(|frame| self.file_dirty(frame));
    }

    /// Whether hardware has seen an access to the frame since the last call.
    #[inline]
    pub fn take_accessed(&mut self, frame: usize) -> bool {
        self.engine.mappings.take_accessed(&self.books.reverse_map, frame, self.shootdown)
    }

    /// Starts to take a frame's mappings away. `false` means: try again after the shootdown.
    pub fn revoke(&mut self, frame: usize, what: Revoke) -> bool {
        let reverse_map = &mut self.books.reverse_map;
        let usage = self.engine.mappings.revoke(reverse_map, frame, what, self.shootdown);
        usage.inspect(|&usage| self.note_usage(frame, usage)).is_some()
    }

    /// Keeps the bits of page table entries that are gone.
    pub fn note_usage(&mut self, frame: usize, usage: Usage) {
        if usage.dirty {
            self.engine.frame(frame).state.insert(State::DIRTY);
            self.file_dirty(frame);
        }
        if usage.accessed && matches!(self.engine.tracking, Tracking::Counted { .. }) {
            self.engine.reference(frame, 0);
        }
    }

    #[inline]
    pub(super) fn settle_shootdown(&mut self) {
        while let Some((frame, is_protected)) =
            K::Mappings::settle_one(&mut self.books.reverse_map, self.shootdown)
        {
            if is_protected && self.state(frame).contains(State::MAPPED_WRITABLE) {
                let before = self.engine.frame(frame).state.end_mapped_writes();
                if !before.contains(State::DIRTY) {
                    self.books.dirty.remove(frame);
                }
            }
        }
    }

    /// Marks a frame that nobody uses `EXCLUSIVE`.
    #[inline]
    pub(super) fn try_seize(&mut self, frame: usize, refused: State) -> Result<(), State> {
        let word = &self.engine.frame(frame).state;
        let before =
            word.try_take(State::EXCLUSIVE, |state| !state.intersects(refused | State::PINS))?;
        if self.engine.is_pinned(frame) {
            // Waiters enrol under the lock, which we hold, so there are none.
            let _ = word.give_up(State::EXCLUSIVE);
            return Err(before);
        }
        self.file_unfiled();
        Ok(())
    }

    pub(super) fn count_miss(&mut self) {
        self.books.stats.misses += 1;
        self.requests = None;
    }

    pub(super) fn hits(&self) -> u64 {
        self.books.stats.hits + self.engine.cpus.iter().map(|cpu| cpu.hits()).sum::<u64>()
    }

    #[inline]
    fn exists(&self, frame: usize) -> bool {
        frame < self.engine.total_frames()
    }
}

impl<K: Kit> Frames for View<'_, '_, '_, K> {
    #[inline]
    fn references(&mut self, frame: usize) -> u8 {
        let Some(references) = self.engine.references.get(frame) else { return 0 };
        self.findings.examined.note(frame);
        if self.engine.tracking != Tracking::SoftFaults && self.take_accessed(frame) {
            self.engine.reference(frame, 0);
        }
        references.load(Relaxed)
    }

    #[inline]
    fn set_references(&mut self, frame: usize, value: u8) {
        if let Some(references) = self.engine.references.get(frame) {
            references.store(value, Relaxed);
        }
    }

    #[inline]
    fn claim(&mut self, frame: usize) -> bool {
        if !self.findings.is_open || !self.exists(frame) {
            return false;
        }
        self.findings.examined.note(frame);
        if self.is_unsettled(frame) {
            self.findings.met_transit = true;
            return false;
        }
        let refused = match self.findings.accept {
            Accept::Clean if !self.books.durability.may_evict(frame, self.page(frame)) => {
                return false;
            }
            Accept::Clean => State::UNWRITTEN,
            Accept::Writable => State::FAILED,
            Accept::Any => State::empty(),
        };
        match self.try_seize(frame, refused) {
            Ok(()) => {
                self.findings.claimed = Some(frame);
                self.findings.is_open = false;
                true
            }
            Err(state) => {
                self.findings.met_transit |= state.intersects(State::LOADING | State::WRITING);
                self.findings.met_failed |= state.contains(State::FAILED);
                false
            }
        }
    }

    #[inline]
    fn page(&self, frame: usize) -> PageId {
        self.engine.table.frames.get(frame).map(|frame| frame.page()).unwrap_or_default()
    }

    #[inline]
    fn is_dirty(&self, frame: usize) -> bool {
        self.exists(frame) && self.state(frame).intersects(State::UNWRITTEN)
    }

    fn write_back(&mut self, frame: usize) {
        if self.exists(frame) {
            let _ = self.books.write_queue.push_back(frame as u32);
        }
    }

    fn unmap(&mut self, frame: usize) {
        if self.exists(frame) && self.is_mapped(frame) {
            self.revoke(frame, Revoke::Everything);
        }
    }

    #[inline]
    fn time(&mut self, owner: u16) -> u64 {
        self.engine.platform.virtual_time(owner).or(self.requests).unwrap_or_else(|| {
            let requests = self.hits() + self.books.stats.misses;
            *self.requests.insert(requests)
        })
    }

    fn report_overcommit(&mut self) {
        self.books.stats.overcommits += 1;
    }
}
