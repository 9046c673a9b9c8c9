//! The journal example, on a disk that loses power after each write in turn.

#[path = "../../examples/journal.rs"]
mod journal;
#[allow(dead_code, reason = "the cache's own tests use the rest")]
#[path = "../cache/support/queue.rs"]
mod queue;

use std::convert::Infallible;
use std::mem::{replace, take};
use std::sync::Mutex;

use fastrand::Rng;
use journal::{FIRST_HOME, Transaction};
use pageclock::device::Device;
use pageclock::policy::EClock;
use pageclock::{Arena, Layout, ObjectId, PageCache, PageId};

use crate::page;

const PAGE: usize = 512;
const PAGES: usize = 16;
const HOMES: std::ops::Range<u64> = FIRST_HOME..PAGES as u64;
const LAYOUT: Layout = Layout::new(6).page_size(PAGE);

type Image = [[u8; PAGE]; PAGES];

/// A disk with a volatile cache, which notes all that a loss of power could leave of it.
struct Disk {
    latest: Mutex<Image>,
    /// The last flushed image, with each combination of the writes since.
    possible: Mutex<Vec<Image>>,
    /// What `possible` held before each flush.
    earlier: Mutex<Vec<Image>>,
}

impl Disk {
    /// What the disk could hold had the power failed at any moment since the last call.
    fn take_crashes(&self) -> Vec<Image> {
        [take(&mut *self.earlier.lock().unwrap()), self.possible.lock().unwrap().clone()].concat()
    }
}

impl Device for Disk {
    type Error = Infallible;

    fn size(&self, _: ObjectId) -> u64 {
        size_of::<Image>() as u64
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Infallible> {
        for (index, page) in (first.index as usize..).zip(pages) {
            page.copy_from_slice(&self.latest.lock().unwrap()[index]);
        }
        Ok(())
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Infallible> {
        for (index, page) in (first.index as usize..).zip(pages) {
            self.latest.lock().unwrap()[index].copy_from_slice(page);
            let mut survives = self.possible.lock().unwrap().clone();
            survives.iter_mut().for_each(|image| image[index].copy_from_slice(page));
            self.possible.lock().unwrap().extend(survives);
        }
        Ok(())
    }

    fn flush(&self) -> Result<(), Infallible> {
        let flushed = vec![*self.latest.lock().unwrap()];
        self.earlier.lock().unwrap().extend(replace(&mut *self.possible.lock().unwrap(), flushed));
        Ok(())
    }
}

fn build<'m>(image: Image, memory: impl Into<Arena<'m>>) -> PageCache<'m, Disk> {
    let disk = Disk { latest: image.into(), possible: vec![image].into(), earlier: vec![].into() };
    let cache =
        PageCache::builder(disk).layout(LAYOUT).dirty_watermarks(0, 0).build(memory).unwrap();
    journal::recover(&cache).unwrap();
    cache
}

fn boot<T>(image: Image, run: impl FnOnce(&PageCache<'_, Disk>) -> T) -> T {
    run(&build(image, &mut *Box::new_uninit_slice(LAYOUT.bytes::<EClock>())))
}

fn homes(cache: &PageCache<'_, Disk>) -> Vec<Vec<u8>> {
    HOMES.map(|home| cache.read(page(home)).unwrap().to_vec()).collect()
}

/// The homes after a recovery, which must not depend on whether that loses power too.
fn recovered(image: Image) -> Vec<Vec<u8>> {
    let (found, crashes) = boot(image, |cache| (homes(cache), cache.device().take_crashes()));
    assert!(crashes.into_iter().all(|image| boot(image, homes) == found), "a recovery was torn");
    found
}

#[test]
fn the_journal_runs() {
    journal::main().unwrap();
}

#[test]
fn a_transaction_is_whole_or_absent_whichever_unflushed_writes_are_lost() {
    boot([[0; PAGE]; PAGES], crash_transactions);
}

#[test]
fn so_it_is_behind_a_queue_that_reorders_writes_and_gives_some_back() {
    let memory = |bytes| Box::leak(Box::<[u8]>::new_uninit_slice(bytes));
    let cache = &*Box::leak(Box::new(build([[0; PAGE]; PAGES], memory(LAYOUT.bytes::<EClock>()))));
    let queue = &*Box::leak(Box::new(queue::MockQueue::new(cache.device(), 2)));
    queue.lock().decline_odds = Some(8);
    cache.use_queue(queue, memory(queue.bytes())).unwrap();
    crash_transactions(cache);
    assert!(queue.lock().writes > 50);
}

fn crash_transactions(cache: &PageCache<'_, Disk>) {
    let (mut rng, mut before) = (Rng::with_seed(1), homes(cache));
    let (mut whole, mut absent) = (0, 0);
    for number in 1..=40 {
        let (mut transaction, mut after) = (Transaction::begin(cache), before.clone());
        for _ in 0..rng.u8(1..=4) {
            let (home, from) = (rng.u64(HOMES), rng.usize(..PAGE));
            transaction.change(home, |page| page[from..].fill(number)).unwrap();
            after[(home - FIRST_HOME) as usize][from..].fill(number);
            // Eviction and a page daemon would both write the page if they could.
            assert!(homes(cache) == after);
            cache.clean(usize::MAX).unwrap();
        }
        if number % 5 == 0 {
            drop(transaction);
            after = before.clone();
        } else {
            transaction.commit().unwrap();
        }
        for found in cache.device().take_crashes().into_iter().map(recovered) {
            assert!(found == before || found == after, "transaction {number} was torn");
            *if found == before { &mut absent } else { &mut whole } += 1;
        }
        let is_kept = |&image: &Image| recovered(image) == after;
        assert!(cache.device().take_crashes().iter().all(is_kept), "{number} was lost");
        assert!(homes(cache) == after);
        before = after;
    }
    println!("{whole} crashes left a transaction whole, and {absent} left it absent");
    assert!(whole > 100 && absent > 100);
}
