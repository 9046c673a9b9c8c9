//! The threads of one process write its private memory, while each forks children of its own.
//!
//! Every thread has one byte in each page, so it knows what the parent and its child must show there.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Mutex;

use pageclock::device::Device;
use pageclock::pager::{FaultError, Mapping, Pager, Region, Rights, SWAP};
use pageclock::policy::EClock;
use pageclock::{Layout, ObjectId, PageCache, PageId};

use crate::mmu::Machine;
use crate::oracle::{PAGE, THREADS};
use crate::schedule::{Threads, linger};
use crate::{CALLS, pick};

const PARENT: u8 = 0;
const PAGES: usize = 4;
const RW: Rights = Rights::READ.union(Rights::WRITE);

/// A file of zeros, and a swap space that starts as rubbish.
struct Store<'m>(Mutex<BTreeMap<PageId, Vec<u8>>>, &'m Machine);

impl Device for Store<'_> {
    type Error = Infallible;

    fn size(&self, _: ObjectId) -> u64 {
        1 << 20
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Infallible> {
        linger();
        for (index, page) in (first.index..).zip(pages) {
            self.1.assert_unreachable(page);
            match self.0.lock().unwrap().get(&PageId::new(first.object, index)) {
                Some(stored) => page.copy_from_slice(stored),
                None => page.fill(if first.object == SWAP { 0xee } else { 0 }),
            }
        }
        Ok(())
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Infallible> {
        assert_eq!(first.object, SWAP, "a private page reached the file");
        let _stable: Vec<_> = pages.iter().map(|&bytes| self.1.watch(bytes)).collect();
        linger();
        let ids = (first.index..).map(|index| PageId::new(SWAP, index));
        self.0.lock().unwrap().extend(ids.zip(pages.iter().map(|page| page.to_vec())));
        Ok(())
    }

    fn flush(&self) -> Result<(), Infallible> {
        Ok(())
    }
}

struct Thread<'p, 'm> {
    pager: &'p Pager<'m, Store<'m>, &'m Machine, EClock, Threads>,
    region: Region,
    /// Its byte in each page, and its child's space less one.
    number: usize,
    in_parent: [u8; PAGES],
    /// Its own byte in each of the child's pages, and the whole page once it has been seen.
    in_child: Option<[(u8, Option<[u8; PAGE]>); PAGES]>,
}

impl Thread<'_, '_> {
    /// Returns the page as it was, and stores a byte if there is one.
    fn access(&self, space: u8, index: usize, store: Option<u8>) -> [u8; PAGE] {
        let at = Mapping { space, address: index * PAGE };
        let access = if store.is_some() { Rights::WRITE } else { Rights::READ };
        // SAFETY: the page is mapped, and no thread is switched meanwhile.
        let act = |memory: *mut u8| unsafe {
            let before = memory.cast::<[u8; PAGE]>().read();
            store.inspect(|&byte| memory.add(self.number).write(byte));
            before
        };
        if let Some(before) = self.pager.mmu().attempt(at, access, act) {
            return before;
        }
        // SAFETY: the region is the space's only one, and the machine is not used after the pager.
        unsafe { self.pager.handle_fault(space, &self.region, at.address, access) }.unwrap();
        self.access(space, index, store)
    }

    fn step(&mut self) {
        let (pager, child) = (self.pager, self.number as u8 + 1);
        let (index, store) = (fastrand::usize(..PAGES), fastrand::bool().then(|| fastrand::u8(..)));
        match (fastrand::u8(..16), self.in_child) {
            (0..2, _) => {
                // It may meet a page that is in use, and have no frame for a copy.
                let forked = pager.fork(PARENT, child, ..);
                self.in_child = forked.ok().map(|()| self.in_parent.map(|byte| (byte, None)));
            }
            (2, _) => {
                pager.unmap(child, ..);
                self.in_child = None;
            }
            (3, _) => pager.protect(PARENT, .., pick(&[Rights::READ, Rights::empty()])),
            (4, _) => {
                // SAFETY: as in `access`.
                let locked = unsafe { pager.lock_region(PARENT, &self.region) };
                assert!(matches!(locked, Ok(()) | Err(FaultError::NoRoom)));
            }
            (5, _) => pager.unlock(PARENT, ..),
            (15, _) => pager.page_out(pick(&[PARENT, child]), ..).unwrap(),
            (6..11, Some(mut pages)) => {
                let mut seen = self.access(child, index, store);
                assert_eq!(seen[self.number], pages[index].0);
                assert!(pages[index].1.is_none_or(|before| before == seen), "the parent showed");
                seen[self.number] = store.unwrap_or(seen[self.number]);
                pages[index] = (seen[self.number], Some(seen));
                self.in_child = Some(pages);
            }
            _ => {
                assert_eq!(self.access(PARENT, index, store)[self.number], self.in_parent[index]);
                self.in_parent[index] = store.unwrap_or(self.in_parent[index]);
            }
        }
        linger();
    }
}

pub fn run() {
    let (machine, threads) = (Machine::default(), fastrand::usize(3..=THREADS as usize));
    let layout = Layout::new(fastrand::usize(2..=16)).page_size(PAGE).cpus(pick(&[1, 4]));
    let layout = layout.private_pages((threads + 1) * PAGES).locked_pages(2);
    let mut memory = Box::<[u8]>::new_uninit_slice(layout.pager_bytes::<&Machine, EClock>());
    let store = Store(Mutex::default(), &machine);
    let builder = PageCache::builder(store).platform(Threads::default()).layout(layout);
    let pager = &builder.build_pager(&machine, &mut memory[..]).unwrap();
    let file = Region::private(0..PAGES * PAGE, PageId::default(), RW);
    let region = pick(&[file, Region::anonymous(file.addresses(), RW)]).fault_around(pick(&[0, 4]));
    shuttle::thread::scope(|scope| {
        for number in 0..threads {
            let mut thread =
                Thread { pager, region, number, in_parent: [0; PAGES], in_child: None };
            scope.spawn(move || (0..CALLS).for_each(|_| thread.step()));
        }
    });
    (0..=threads as u8).for_each(|space| pager.unmap(space, ..));
    pager.check_invariants();
    assert_eq!((pager.stats().unbacked, pager.invalidate(ObjectId(0), ..)), (0, 0));
}
