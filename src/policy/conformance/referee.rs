//! Frames that hold a replacer to its side of the contract.

use std::string::String;
use std::vec;
use std::vec::Vec;

use crate::PageId;
use crate::policy::Frames;

/// A search may look at each frame this often: four times what an 8-bit counter can need.
const MAX_LOOKS: usize = 1024;
/// And it may take this many steps more, for a hand of fixed stride.
const SPARE_LOOKS: usize = 1 << 16;

#[derive(Clone, Copy, Default)]
pub(super) struct Frame {
    /// The page, while the replacer has the frame.
    pub page: Option<PageId>,
    pub references: u8,
    pub is_busy: bool,
    pub is_dirty: bool,
}

pub(super) struct Referee {
    pub frames: Vec<Frame>,
    pub time: u64,
    /// What every frame's references read as at least, however often they are cleared.
    pub least_references: u8,
    pub scenario: String,
    pub step: usize,
    is_evicting: bool,
    claimed: Option<usize>,
    looks: usize,
}

impl Referee {
    pub fn new(size: usize, scenario: String) -> Self {
        Self {
            frames: vec![Frame::default(); size],
            time: 0,
            least_references: 0,
            scenario,
            step: 0,
            is_evicting: false,
            claimed: None,
            looks: 0,
        }
    }

    pub fn require(&self, holds: bool, rule: &str) {
        let Self { scenario, step, frames, .. } = self;
        assert!(holds, "{rule} (scenario {scenario}, {} frames, step {step})", frames.len());
    }

    pub fn start_step(&mut self) {
        self.step += 1;
        self.time = self.time.wrapping_add(1);
        self.looks = 0;
    }

    /// Judges one call of `evict`, and empties its victim.
    pub fn evict(
        &mut self,
        evict: impl FnOnce(&mut Self) -> Option<usize>,
    ) -> Option<(usize, PageId)> {
        (self.is_evicting, self.looks) = (true, 0);
        let victim = evict(self);
        self.is_evicting = false;
        let claimed = self.claimed.take();
        self.require(victim == claimed, "`evict` must return the frame that it claimed");
        let has_idle = self.frames.iter().any(|frame| frame.page.is_some() && !frame.is_busy);
        self.require(victim.is_some() || !has_idle, "`evict` must find a frame that is not busy");
        Some((victim?, self.frames[victim?].page.take()?))
    }

    pub fn holds(&self, frame: usize) -> bool {
        self.frames.get(frame).is_some_and(|frame| frame.page.is_some())
    }

    fn own(&self, frame: usize) -> &Frame {
        self.require(self.holds(frame), "a replacer must use only the frames that it has");
        &self.frames[frame]
    }

    fn look(&mut self, frame: usize) -> &mut Frame {
        self.own(frame);
        self.looks += 1;
        self.require(self.looks < MAX_LOOKS * self.frames.len() + SPARE_LOOKS, "a search must end");
        &mut self.frames[frame]
    }
}

impl Frames for Referee {
    fn references(&mut self, frame: usize) -> u8 {
        self.look(frame).references.max(self.least_references)
    }

    fn set_references(&mut self, frame: usize, references: u8) {
        self.look(frame).references = references;
    }

    fn claim(&mut self, frame: usize) -> bool {
        self.require(self.is_evicting, "only `evict` may claim a frame");
        self.require(self.claimed.is_none(), "`evict` must stop at the frame that it claimed");
        self.claimed = (!self.look(frame).is_busy).then_some(frame);
        self.claimed.is_some()
    }

    fn page(&self, frame: usize) -> PageId {
        self.own(frame).page.unwrap_or_default()
    }

    fn is_dirty(&self, frame: usize) -> bool {
        self.own(frame).is_dirty
    }

    /// The queue is always full.
    fn write_back(&mut self, frame: usize) {
        self.look(frame);
    }

    fn unmap(&mut self, frame: usize) {
        self.look(frame);
    }

    fn time(&mut self, _owner: u16) -> u64 {
        self.time
    }

    fn report_overcommit(&mut self) {}
}
