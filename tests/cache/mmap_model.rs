//! Random sequences of map, fork, write, protect, lock, remap, DMA, truncate and unmap under memory
//! pressure, beside a plain model of what each process should see. It compares whole pages, so no byte of one
//! process can reach another unseen. Swap is ample, small, absent or failing, and the file may live in memory.

use std::collections::BTreeMap;

use fastrand::Rng;
use pageclock::pager::{FaultError, Region, Rights, SWAP};
use pageclock::{Hints, ObjectId, PageId, PagePin};

use crate::support::*;

const SPACES: u8 = 4;
const ADDRESSES: usize = 24;
const FILE_PAGES: usize = 12;
/// Bytes near both ends of a page, so that the end of the file falls among them.
const OFFSETS: [usize; 4] = [0, 100, 300, PAGE - 1];

/// What one page of a space shows.
#[derive(Clone)]
struct View {
    region: Region,
    file_page: Option<usize>,
    is_private: bool,
    copy: Option<[u8; PAGE]>,
}

struct World {
    rig: Rig<Paging>,
    rng: Rng,
    object: ObjectId,
    /// Whether memory and swap can run out.
    is_tight: bool,
    refusals: usize,
    /// A transfer that a device has yet to make, to the first byte of this space's page.
    dma: Option<(u8, usize, PagePin<'static>)>,
    file: Vec<u8>,
    /// Whether something may have been stored past the end, where it can vanish at any moment.
    has_junk: bool,
    views: BTreeMap<(u8, usize), View>,
}

impl World {
    fn page(&self, index: usize) -> PageId {
        PageId::new(self.object, index as u64)
    }

    /// Whether a call was refused for want of room, as it may be.
    fn is_refused<T>(&mut self, result: &Result<T, Signal>) -> bool {
        let is_refused = self.is_tight && matches!(result, Err(FaultError::NoRoom));
        self.refusals += usize::from(is_refused);
        is_refused
    }

    fn program(&self, space: u8, index: usize) -> Program {
        let nothing = Region::anonymous(0..0, Rights::empty());
        let region = self.views.get(&(space, index)).map_or(nothing, |view| view.region);
        Program { rig: self.rig, space, region }
    }

    /// What an access should find, and how many of those bytes are certain.
    fn expect(&self, at: (u8, usize), access: Rights) -> Result<([u8; PAGE], usize), Signal> {
        let view = self.views.get(&at).filter(|view| view.region.rights().contains(access));
        let (view, mut bytes) = (view.ok_or(FaultError::Forbidden)?, [0; PAGE]);
        let (None, Some(index)) = (view.copy, view.file_page) else {
            return Ok((view.copy.unwrap_or(bytes), PAGE));
        };
        let rest = self.file.get(index * PAGE..).filter(|rest| !rest.is_empty());
        let len = rest.ok_or(Error::OutOfRange(self.page(index)))?.len().min(PAGE);
        bytes[..len].copy_from_slice(&self.file[index * PAGE..][..len]);
        Ok((bytes, if self.has_junk { len } else { PAGE }))
    }

    fn load(&mut self, space: u8, index: usize) {
        let (program, mut bytes) = (self.program(space, index), [0; PAGE]);
        let found = match self.rng.u8(..4) {
            // SAFETY: a region is unmapped before it is replaced, here and below.
            0 => unsafe { self.rig.copy_in(space, &program.region, index * PAGE, &mut bytes) }
                .map(|()| bytes),
            _ => program.load_page(index),
        };
        match self.expect((space, index), Rights::READ) {
            Ok((bytes, len)) => assert_eq!(found.unwrap()[..len], bytes[..len]),
            Err(signal) => assert_eq!(found, Err(signal)),
        }
    }

    fn jump(&self, space: u8, index: usize) {
        let found = self.program(space, index).faults(index, Rights::EXECUTE);
        assert_eq!(found.err(), self.expect((space, index), Rights::EXECUTE).err());
    }

    fn store(&mut self, space: u8, index: usize) {
        let (offset, byte) = (OFFSETS[self.rng.usize(..4)], self.rng.u8(1..));
        let (rig, program) = (self.rig, self.program(space, index));
        // SAFETY: as in `load`.
        let copy =
            || unsafe { rig.copy_out(space, &program.region, index * PAGE + offset, &[byte]) };
        let result = if self.rng.u8(..4) == 0 {
            rig.mmu().as_kernel(copy)
        } else {
            program.store_at(index, offset, byte)
        };
        if !self.is_refused(&result) {
            assert_eq!(result.err(), self.expect((space, index), Rights::WRITE).err());
            self.note_store((space, index), Some((offset, byte)));
        }
    }

    /// Pins a page for a device, whose transfer comes some steps later.
    fn begin_dma(&mut self, space: u8, index: usize) {
        self.end_dma();
        let (pager, region): (&'static Paging, _) = (*self.rig, self.program(space, index).region);
        // SAFETY: as in `load`.
        let pin = unsafe { pager.pin_mapped(space, &region, index * PAGE, Rights::WRITE) };
        if !self.is_refused(&pin) {
            assert_eq!(
                pin.as_ref().err(),
                self.expect((space, index), Rights::WRITE).err().as_ref()
            );
            self.note_store((space, index), None);
            self.dma = pin.ok().map(|pin| (space, index, pin));
        }
    }

    fn end_dma(&mut self) {
        if let Some((space, index, pin)) = self.dma.take() {
            let byte = self.rng.u8(1..);
            self.rig.mmu().store_by_dma(pin.memory(), byte);
            self.note_store((space, index), Some((0, byte)));
        }
    }

    /// Takes in a write, if that is allowed, which may store a byte at an offset.
    fn note_store(&mut self, at: (u8, usize), store: Option<(usize, u8)>) {
        let (Ok((mut bytes, _)), Some(view)) =
            (self.expect(at, Rights::WRITE), self.views.get_mut(&at))
        else {
            return;
        };
        let (offset, byte) = store.unwrap_or((0, bytes[0]));
        bytes[offset] = byte;
        match view.file_page.filter(|_| !view.is_private) {
            None => view.copy = Some(bytes),
            Some(index) => match self.file.get_mut(index * PAGE + offset) {
                Some(stored) => *stored = byte,
                None => self.has_junk = true,
            },
        }
    }

    fn rights(&mut self) -> Rights {
        [RW, RW, RW, RWX, Rights::READ, Rights::READ | Rights::EXECUTE, Rights::empty()]
            [self.rng.usize(..7)]
    }

    fn unmap(&mut self, space: u8, indices: std::ops::Range<usize>) {
        self.rig.unmap(space, pages(indices.clone()));
        self.views.retain(|at, _| at.0 != space || !indices.contains(&at.1));
    }

    fn map(&mut self, space: u8, indices: std::ops::Range<usize>) {
        self.unmap(space, indices.clone());
        let (kind, first, rights) = (self.rng.u8(..3), self.rng.usize(..FILE_PAGES), self.rights());
        let region = match kind {
            0 => Region::shared(pages(indices.clone()), self.page(first), rights),
            1 => Region::private(pages(indices.clone()), self.page(first), rights),
            _ => Region::anonymous(pages(indices.clone()), rights),
        };
        let region = region.fault_around(self.rng.u8(..3) * 4).hints(any_hints(self.rng.u8(..8)));
        for (index, file_page) in indices.zip(first..) {
            let file_page = (kind != 2).then_some(file_page);
            self.views.insert(
                (space, index),
                View { region, file_page, is_private: kind != 0, copy: None },
            );
        }
    }

    /// Moves some pages to the mirror image of their place, if that does not overlap it.
    fn remap(&mut self, space: u8, indices: std::ops::Range<usize>) {
        let to = ADDRESSES - indices.end;
        if to < indices.end && indices.start < to + indices.len() {
            return;
        }
        [to, to + indices.len()].into_iter().for_each(|index| self.split(space, index));
        self.rig.remap(space, pages(indices.clone()), to * PAGE).unwrap();
        for (from, index) in indices.zip(to..) {
            self.views.remove(&(space, index));
            if let Some(mut view) = self.views.remove(&(space, from)) {
                let old = view.region.addresses();
                let start = old.start + index * PAGE - from * PAGE;
                view.region = view.region.moved_to(start..start + old.len());
                self.views.insert((space, index), view);
            }
        }
    }

    /// Splits the space's regions at an address, as a kernel does before it changes a part of one.
    fn split(&mut self, space: u8, index: usize) {
        for (at, view) in self.views.range_mut((space, 0)..(space, ADDRESSES)) {
            let (before, after) = view.region.split_at(index * PAGE);
            view.region = if at.1 < index { before } else { after };
        }
    }

    fn protect(&mut self, space: u8, indices: std::ops::Range<usize>) {
        let rights = self.rights();
        for (_, view) in self.views.range_mut((space, indices.start)..(space, indices.end)) {
            view.region = view.region.with_rights(rights);
        }
        self.rig.protect(space, pages(indices), rights);
    }

    /// Locking a writable private page copies it.
    fn lock(&mut self, space: u8, index: usize) {
        let mut program = self.program(space, index);
        program.region = program.region.split_at(index * PAGE).1.split_at((index + 1) * PAGE).0;
        let expected = self.expect((space, index), Rights::READ);
        let Some(view) = self.views.get_mut(&(space, index)) else { return };
        match program.lock() {
            Ok(()) if view.is_private && view.region.rights().contains(Rights::WRITE) => {
                view.copy = Some(expected.unwrap().0);
            }
            Err(FaultError::NoRoom) => {}
            result => assert_eq!(result.err(), expected.err()),
        }
    }

    fn fork(&mut self, parent: u8, child: u8) {
        let is_refused = self.rig.fork(parent, child, ..).is_err();
        assert!(!is_refused || self.is_tight || self.dma.is_some());
        let views = self.views.range((parent, 0)..(parent, if is_refused { 0 } else { ADDRESSES }));
        let views: Vec<_> = views.map(|(at, view)| ((child, at.1), view.clone())).collect();
        self.views.retain(|at, _| at.0 != child);
        self.views.extend(views);
    }

    fn resize(&mut self, len: usize) {
        let (rig, object, old_len) = (self.rig, self.object, self.file.len());
        if len > old_len {
            rig.prepare_to_grow(object);
        }
        rig.disk.resize(object, len);
        if len < old_len {
            // Zeroing a tail needs room for its page, which a hole may lack. It then has no tail to zero.
            assert!(matches!(rig.truncate(object, len as u64), Ok(()) | Err(Error::NoRoom)));
            // The device owes zeros for the blocks that it frees.
            for index in len.div_ceil(PAGE)..FILE_PAGES {
                rig.disk.lock().store.put(page(index as u64), vec![0; PAGE]);
            }
        }
        self.file.resize(len, 0);
        self.has_junk &= len == old_len;
    }

    /// The device has the file's bytes, and zeros after them.
    fn sync(&self) {
        self.rig.sync(self.object).unwrap();
        if self.object == IN_MEMORY {
            return;
        }
        let store = &self.rig.disk.lock().store;
        let stored: Vec<_> =
            (0..FILE_PAGES as u64).flat_map(|at| store.durable(page(at))).collect();
        let (file, rest) = stored.split_at(self.file.len());
        assert!(file == self.file && rest.iter().all(|&byte| byte == 0));
    }

    fn step(&mut self) {
        let (space, index) = (self.rng.u8(..SPACES), self.rng.usize(..ADDRESSES));
        let indices = index..ADDRESSES.min(index + self.rng.usize(1..16));
        let choice = self.rng.u8(..100);
        // A kernel keeps a buffer's region as it is during a transfer.
        let is_buffers = |space| self.dma.as_ref().is_some_and(|dma| dma.0 == space);
        if choice < 11 && is_buffers(space)
            || (11..14).contains(&choice) && is_buffers(index as u8 % SPACES)
            || (14..16).contains(&choice)
        {
            self.end_dma();
        }
        if choice < 11 {
            self.split(space, indices.start);
            self.split(space, indices.end);
        }
        match choice {
            0..5 => self.map(space, indices),
            5 => self.remap(space, indices),
            6..8 => self.unmap(space, indices),
            8..11 => self.protect(space, indices),
            11..14 => self.fork(space, index as u8 % SPACES),
            14..16 => {
                let len = self.rng.usize(FILE_PAGES / 2 * PAGE..=FILE_PAGES * PAGE);
                self.resize(len);
            }
            16 => self.sync(),
            17 => assert!(self.rig.clean(4).is_ok() || self.is_tight),
            18..20 => self.lock(space, index),
            20 => self.rig.unlock(space, ..),
            21 if !self.file.is_empty() => {
                let (offset, byte) = (self.rng.usize(..self.file.len()), self.rng.u8(..));
                let result = self
                    .rig
                    .write_at(self.object, offset as u64, &[byte], Hints::empty())
                    .map_err(Signal::from);
                if !self.is_refused(&result) {
                    self.file[offset] = result.map(|()| byte).unwrap();
                }
            }
            21..26 => self.jump(space, index),
            26 => assert!(self.rig.page_out(space, pages(indices)).is_ok() || self.is_tight),
            27 => self.rig.page_in(space, &self.program(space, index).region).unwrap(),
            28 if self.rig.stats().capacity >= 12 => self.begin_dma(space, index),
            29 => self.end_dma(),
            30..63 => self.store(space, index),
            _ => self.load(space, index),
        }
    }
}

#[test]
fn every_process_sees_what_a_plain_model_says() {
    for (seed, policy) in (0..).zip(every_policy().chain(CORE_POLICIES).chain(CORE_POLICIES)) {
        let mut rng = Rng::with_seed(seed);
        let is_tight = seed % 4 != 0;
        let layout = layout(rng.usize(if is_tight { 12 } else { 2 }..20))
            .mappings_per_frame(rng.usize(1..4));
        let layout =
            layout.private_pages(usize::from(SPACES) * ADDRESSES + FILE_PAGES).locked_pages(6);
        let rig =
            Rig::paging_within(policy, layout, rng.usize(..2) * 16, [70, 100][rng.usize(..2)]);
        rig.disk.lock().log = None;
        rig.mmu().lock().faults_to_set_bits = rng.bool();
        (seed % 5 < 2).then(|| rig.queue(3));
        let mut dice = rng.fork();
        match seed % 4 {
            1 => rig.disk.resize(SWAP, 0),
            2 => rig.disk.resize(SWAP, 7 * PAGE),
            3 => rig.disk.fail(move |io| {
                matches!(io, Io::Write(first, _) if first.object == SWAP) && dice.bool()
            }),
            _ => {}
        }
        let object = if seed % 3 == 0 { IN_MEMORY } else { FILE };
        let mut file: Vec<_> =
            (0..FILE_PAGES as u64).flat_map(|index| stamp(page(index), 0)).collect();
        file.iter_mut().filter(|_| object == IN_MEMORY).for_each(|byte| *byte = 0);
        rig.disk.resize(object, file.len());
        let (has_junk, views) = (false, BTreeMap::new());
        let mut world =
            World { rig, rng, object, is_tight, refusals: 0, dma: None, file, has_junk, views };
        println!("seed {seed}: {policy}, {layout:?}");
        for _ in 0..10_000 {
            alone(|| world.step()).unwrap();
            rig.check_invariants();
        }
        world.end_dma();
        world.sync();
        let stats = rig.stats();
        assert!(
            stats.pages_copied > 20 && (stats.evictions > 50 || world.refusals > 0),
            "{stats:?}"
        );
        assert!(seed % 4 != 1 || stats.pages_swapped_out == 0);

        // Nothing leaks: every frame can be emptied, and every slot used.
        (0..SPACES).for_each(|space| rig.unmap(space, ..));
        rig.discard(IN_MEMORY, ..);
        assert_eq!((rig.invalidate(FILE, ..), rig.stats().dirty, rig.stats().unbacked), (0, 0, 0));
        rig.disk.heal();
        let len = usize::from(SPACES) * ADDRESSES + FILE_PAGES;
        rig.disk.resize(SWAP, len * PAGE);
        let last = Program { rig, space: 0, region: Region::anonymous(pages(0..len), RW) };
        (0..len).for_each(|index| last.store(index, 0));
        assert!((0..len).all(|index| last.load_page(index) == Ok([0; PAGE])));
    }
}
