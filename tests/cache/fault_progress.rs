//! Rule 16: an instruction that needs several pages at once completes, or gets an error.
//!
//! Each seed makes a small pager, and runs programs on it while the kernel locks pages, lends frames
//! and holds a journal back, and while disks fill up and fail. Nothing here measures time.
//!
//! An instruction that needs more frames than can be freed is excused, if each of its faults ends: the
//! pager cannot tell it from a loop over those pages.

use std::collections::BTreeSet;
use std::mem::MaybeUninit;
use std::ops::Range;

use fastrand::Rng;
use pageclock::pager::{Region, Rights, SWAP};
use pageclock::{ObjectId, PageId, PagePin};

use crate::support::*;

const SEEDS: Range<u64> = 0..300;
const STEPS: usize = 150;
/// Even a policy that evicts at random gathers an instruction's pages in far fewer.
const MOST_FAULTS: usize = 1000;
const SPACES: u8 = 3;
const REGION_PAGES: usize = 48;
const JOURNAL: ObjectId = ObjectId(3);
/// A fault may wait for a pin (rule 7), which no other thread is here to drop. So the journal commits
/// when fewer frames are usable than the widest instruction and a copy need.
const FRAMES_BESIDE_PINS: usize = 6;

/// A page of an address space, by number, and what an instruction does to it.
type Operand = (usize, Rights);

struct Model {
    rig: Rig<Paging>,
    rng: Rng,
    /// The most pages that an instruction needs.
    width: usize,
    /// Every space has these, one after another.
    regions: [Region; 4],
    locks: BTreeSet<(u8, usize)>,
    lent: Vec<&'static mut [MaybeUninit<u8>]>,
    held_back: Vec<PagePin<'static>>,
    /// The objects whose writes all fail.
    full: Vec<ObjectId>,
    has_swap: bool,
    /// What it was built with, and what it is doing, for a failure's message.
    design: String,
    doing: String,
    completed: usize,
}

impl Model {
    fn new(seed: u64, width: usize) -> Self {
        let mut rng = Rng::with_seed(seed);
        // One seed in five has the policy that prefetches, and one the default.
        let policies: Vec<_> = every_policy().collect();
        let any = rng.choice(policies).unwrap();
        let policy = rng.choice(["w2r", "eclock", any, any, any]).unwrap();
        let most_frames = rng.choice([8, 16, 64]).unwrap();
        let (frames, cpus) = (rng.usize(4..=most_frames), rng.choice([1, 4]).unwrap());
        let (read_ahead, limit) =
            (rng.choice([0, 16]).unwrap(), rng.choice([30, 70, 70, 100]).unwrap());
        let (around, has_swap) = (rng.choice([0, 0, 8]).unwrap(), rng.u8(..3) != 0);
        let layout = layout(frames).cpus(cpus).mappings_per_frame(rng.usize(1..=2));
        let layout = layout.private_pages(256).locked_pages(frames);
        let rig = Rig::paging_within(policy, layout, read_ahead, limit);
        rig.mmu().lock().faults_to_set_bits = rng.bool();
        let addresses = |number: usize| pages(number * REGION_PAGES..(number + 1) * REGION_PAGES);
        let regions = [
            Region::shared(addresses(0), page(0), RWX),
            Region::shared(addresses(1), PageId::new(OTHER, 0), RWX),
            Region::private(addresses(2), page(0), RWX),
            Region::anonymous(addresses(3), RWX),
        ];
        let mut model = Self {
            rig,
            rng,
            width,
            regions: regions.map(|region| region.fault_around(around)),
            locks: BTreeSet::new(),
            lent: Vec::new(),
            held_back: Vec::new(),
            full: Vec::new(),
            has_swap,
            design: format!("{policy}, {frames} frames, dirty limit {limit}"),
            doing: String::new(),
            completed: 0,
        };
        model.set_disks(None, 0);
        model
    }

    /// Fills one object's disk, and has this many requests in a hundred fail.
    fn set_disks(&mut self, full: Option<ObjectId>, percent: u8) {
        self.full = full.into_iter().chain((!self.has_swap).then_some(SWAP)).collect();
        let (full, mut rng) = (self.full.clone(), self.rng.fork());
        self.rig.disk.fail(move |io| match io {
            Io::Write(first, _) if full.contains(&first.object) => true,
            Io::Read(..) | Io::Write(..) => rng.u8(..100) < percent,
            Io::Flush | Io::FlushDisk(_) => false,
        });
    }

    /// At least this many frames are free or can be freed.
    fn usable_frames(&self) -> usize {
        let dirty = self.rig.frames().filter(|frame| frame.is_dirty).filter_map(|frame| frame.page);
        let unwritable = dirty.filter(|page| self.full.contains(&page.object)).count();
        let kept = unwritable + self.locks.len() + self.held_back.len();
        self.rig.stats().capacity.saturating_sub(kept)
    }

    fn commit_if_short(&mut self) {
        if !self.held_back.is_empty() && self.usable_frames() < FRAMES_BESIDE_PINS {
            self.held_back.clear();
        }
    }

    fn program(&self, space: u8, index: usize) -> Program {
        Program { rig: self.rig, space, region: self.regions[index / REGION_PAGES] }
    }

    /// Code and data, each of which may lie across two pages.
    fn operands(&mut self) -> Vec<Operand> {
        let (count, mut operands) = (self.rng.usize(1..=self.width), Vec::new());
        while operands.len() < count {
            let first = self.rng.usize(..self.regions.len() * REGION_PAGES - 1);
            let access =
                self.rng.choice([Rights::READ, Rights::WRITE, Rights::WRITE, Rights::EXECUTE]);
            operands.extend(
                (first..=first + self.rng.usize(..2)).map(|index| (index, access.unwrap())),
            );
        }
        operands.truncate(count);
        operands
    }

    /// As hardware does, it starts again from the first operand after each fault.
    fn execute(&mut self, space: u8) -> Result<(), Stuck> {
        let (rig, operands) = (self.rig, self.operands());
        self.doing = format!("a fault of {operands:?} never ends");
        for _ in 0..MOST_FAULTS {
            let faults = |&&(index, access): &&Operand| {
                rig.mmu().attempt(place(space, index as u64), access, drop).is_none()
            };
            let Some(&(index, access)) = operands.iter().find(faults) else {
                self.completed += 1;
                return Ok(());
            };
            let region = self.program(space, index).region;
            // SAFETY: the regions do not overlap, and no space is destroyed.
            if alone(|| unsafe { rig.handle_fault(space, &region, index * PAGE, access) })?.is_err()
            {
                return Ok(());
            }
        }
        self.doing = format!("{operands:?} faults for ever");
        if operands.len() > self.usable_frames() { Ok(()) } else { Err(Stuck) }
    }

    fn lock_pages(&mut self, space: u8, count: usize) {
        let first = self.rng.usize(..self.regions.len() * REGION_PAGES);
        for index in (first..self.regions.len() * REGION_PAGES).take(count) {
            self.commit_if_short();
            let program = self.program(space, index);
            let region = program.region.split_at(index * PAGE).1.split_at((index + 1) * PAGE).0;
            if (Program { region, ..program }).lock().is_ok() {
                self.locks.insert((space, index));
            }
        }
    }

    /// Changes pages of a file that no program maps.
    fn write_pages(&mut self, object: ObjectId, count: usize) {
        for index in (1000..).step_by(self.rng.usize(1..=2)).take(count) {
            self.commit_if_short();
            let Ok(guard) = self.rig.write(PageId::new(object, index)) else { break };
            if object == JOURNAL {
                self.held_back.push(guard.hold_back());
            }
        }
    }

    /// One call of the kernel's, or several of a kind. Any may fail.
    fn manage(&mut self, space: u8) {
        let rig = self.rig;
        let count = self.rng.usize(1..=rig.frames().count());
        let choice = self.rng.u8(..13);
        self.doing = format!("the kernel's call {choice} never ends");
        match choice {
            0 | 1 => self.lock_pages(space, count),
            2 => {
                rig.unlock(space, ..);
                self.locks.retain(|lock| lock.0 != space);
            }
            3 => self.lent.extend((0..count).map_while(|_| rig.take_frame().ok())),
            4 | 5 => {
                let kept = self.lent.len().saturating_sub(count);
                self.lent.drain(kept..).for_each(|memory| rig.give_frame(memory).unwrap());
            }
            6 => {
                let full = self.rng.choice([None, Some(FILE), Some(OTHER), Some(OTHER)]).unwrap();
                let percent = self.rng.choice([0, 0, 10]).unwrap();
                self.set_disks(full, percent);
            }
            7 => self.write_pages(OTHER, count),
            8 => {
                self.held_back.clear();
                self.write_pages(JOURNAL, count);
            }
            9 => {
                let child = (space + 1) % SPACES;
                let _ = rig.fork(space, child, ..);
                self.locks.retain(|lock| lock.0 != child);
            }
            10 => {
                rig.unmap(space, ..);
                self.locks.retain(|lock| lock.0 != space);
            }
            11 => _ = rig.clean(count),
            _ => _ = rig.sync_all(),
        }
    }

    fn run(&mut self) -> Result<(), Stuck> {
        for _ in 0..STEPS {
            self.commit_if_short();
            let space = self.rng.u8(..SPACES);
            match self.rng.u8(..4) {
                0 => alone(|| self.manage(space))?,
                _ => self.execute(space)?,
            }
        }
        self.rig.check_invariants();
        Ok(())
    }
}

fn explore(width: usize) {
    let (mut hangs, mut completed) = (Vec::new(), 0);
    for seed in seeds(SEEDS) {
        let mut model = Model::new(seed, width);
        if model.run().is_err() {
            let Model { design, doing, locks, lent, held_back, full, .. } = &model;
            let [locks, lent, held_back] = [locks.len(), lent.len(), held_back.len()];
            hangs.push(format!(
                "seed {seed}: {design}; {locks} locked, {lent} lent, {held_back} held back, full: {full:?}; {doing}"
            ));
        }
        completed += model.completed;
    }
    assert!(hangs.is_empty(), "{}\n{} seeds hang", hangs.join("\n"), hangs.len());
    // A pager that refused every fault would not hang either.
    assert!(
        completed > seeds(SEEDS).count() * STEPS / 4,
        "only {completed} instructions completed"
    );
}

#[test]
fn instructions_that_need_one_page() {
    explore(1);
}

#[test]
fn instructions_that_need_two_pages() {
    explore(2);
}

/// The instruction lies across two pages, and so does its operand.
#[test]
fn instructions_that_need_four_pages() {
    explore(4);
}
