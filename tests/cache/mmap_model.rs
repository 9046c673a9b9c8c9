//! Random sequences of map, fork, write, protect, lock, truncate and unmap under memory pressure,
//! beside a plain model of what each process should see.

use std::collections::BTreeMap;

use fastrand::Rng;
use pageclock::Hints;
use pageclock::pager::{FaultError, Region, Rights};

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
    file: Vec<u8>,
    /// Whether something may have been stored past the end, where it can vanish at any moment.
    has_junk: bool,
    views: BTreeMap<(u8, usize), View>,
}

impl World {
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
        let len = rest.ok_or(Error::OutOfRange(page(index as u64)))?.len().min(PAGE);
        bytes[..len].copy_from_slice(&self.file[index * PAGE..][..len]);
        Ok((bytes, if self.has_junk { len } else { PAGE }))
    }

    fn load(&self, space: u8, index: usize) {
        let found = self.program(space, index).load_page(index);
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
        let expected = self.expect((space, index), Rights::WRITE);
        assert_eq!(self.program(space, index).store_at(index, offset, byte).err(), expected.err());
        let (Ok((mut bytes, _)), Some(view)) = (expected, self.views.get_mut(&(space, index)))
        else {
            return;
        };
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
            0 => Region::shared(pages(indices.clone()), page(first as u64), rights),
            1 => Region::private(pages(indices.clone()), page(first as u64), rights),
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
        self.rig.fork(parent, child, ..).unwrap();
        let views = self.views.range((parent, 0)..(parent, ADDRESSES));
        let views: Vec<_> = views.map(|(at, view)| ((child, at.1), view.clone())).collect();
        self.views.retain(|at, _| at.0 != child);
        self.views.extend(views);
    }

    fn resize(&mut self, len: usize) {
        let (rig, old_len) = (self.rig, self.file.len());
        if len > old_len {
            rig.prepare_to_grow(FILE);
        }
        rig.disk.resize(FILE, len);
        if len < old_len {
            rig.truncate(FILE, len as u64).unwrap();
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
        self.rig.sync(FILE).unwrap();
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
        if choice < 11 {
            self.split(space, indices.start);
            self.split(space, indices.end);
        }
        match choice {
            0..6 => self.map(space, indices),
            6..8 => self.unmap(space, indices),
            8..11 => self.protect(space, indices),
            11..14 => self.fork(space, index as u8 % SPACES),
            14..16 => {
                let len = self.rng.usize(FILE_PAGES / 2 * PAGE..=FILE_PAGES * PAGE);
                self.resize(len);
            }
            16 => self.sync(),
            17 => drop(self.rig.clean(4).unwrap()),
            18..20 => self.lock(space, index),
            20 => self.rig.unlock(space, ..),
            21 if !self.file.is_empty() => {
                let (offset, byte) = (self.rng.usize(..self.file.len()), self.rng.u8(..));
                self.rig.write_at(FILE, offset as u64, &[byte], Hints::empty()).unwrap();
                self.file[offset] = byte;
            }
            21..26 => self.jump(space, index),
            26..63 => self.store(space, index),
            _ => self.load(space, index),
        }
    }
}

#[test]
fn every_process_sees_what_a_plain_model_says() {
    for (seed, policy) in (0..).zip(every_policy().chain(CORE_POLICIES).chain(CORE_POLICIES)) {
        let mut rng = Rng::with_seed(seed);
        let layout = layout(rng.usize(2..20)).mappings_per_frame(rng.usize(1..4));
        let layout = layout.private_pages(usize::from(SPACES) * ADDRESSES).locked_pages(6);
        let rig =
            Rig::paging_within(policy, layout, rng.usize(..2) * 16, [70, 100][rng.usize(..2)]);
        rig.disk.lock().log = None;
        rig.mmu().lock().faults_to_set_bits = rng.bool();
        let file: Vec<_> = (0..FILE_PAGES as u64).flat_map(|index| stamp(page(index), 0)).collect();
        rig.disk.resize(FILE, file.len());
        let mut world = World { rig, rng, file, has_junk: false, views: BTreeMap::new() };
        println!("seed {seed}: {policy}, {layout:?}");
        for _ in 0..10_000 {
            world.step();
            rig.check_invariants();
        }
        world.sync();
        let stats = rig.stats();
        assert!(stats.pages_copied > 50 && stats.evictions > 200, "{stats:?}");

        // Nothing leaks: every frame can be emptied, and every slot used.
        (0..SPACES).for_each(|space| rig.unmap(space, ..));
        assert_eq!((rig.invalidate(FILE, ..), rig.stats().dirty), (0, 0));
        let len = usize::from(SPACES) * ADDRESSES;
        let last = Program { rig, space: 0, region: Region::anonymous(pages(0..len), RW) };
        assert!((0..len).all(|index| last.load_page(index) == Ok([0; PAGE])));
    }
}
