//! Random operations and failures against a plain map, with the power cut at every point.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use pageclock::{Hints, ObjectId, PageId, Request};

use crate::support::*;

const OBJECTS: u64 = 4;
const PAGES: u64 = 10;

/// The version of each page that an `Ok` from `sync` has covered.
type Promises = Arc<Mutex<BTreeMap<PageId, u64>>>;

/// The disk changes only in a request, so this runs before each, and after each `sync`.
fn cut_power(promises: &Promises, store: &Store) {
    for (&page, &promised) in promises.lock().unwrap().iter() {
        assert!(store.worst_after_power_loss(page) >= promised, "{page} would not survive");
    }
}

fn pages_of(object: ObjectId) -> impl Iterator<Item = PageId> {
    (0..PAGES).map(move |index| PageId::new(object, index))
}

struct Model {
    rig: Rig,
    rng: Rng,
    /// Each page's last version, unless it has been discarded since.
    latest: BTreeMap<PageId, u64>,
    promises: Promises,
    /// Pages that were seen to have gone back in time, which no `sync` may pass over.
    seen_lost: Vec<PageId>,
    taken: Vec<&'static mut [std::mem::MaybeUninit<u8>]>,
    has_queue: bool,
    good_syncs: usize,
    losses: usize,
}

impl Model {
    fn new(policy: &str, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let writes_through = rng.u8(..5) == 0;
        let rig =
            Rig::new(policy, layout(rng.usize(1..24)), |plan| plan.write_through(writes_through));
        let objects = || (0..OBJECTS).map(ObjectId);
        objects().for_each(|object| rig.disk.resize(object, PAGES as usize * PAGE));
        rig.disk.lock().max_transfer = rng.usize(1..6) * PAGE;
        let promises = Promises::default();
        let (shared, mut dice, percent) =
            (promises.clone(), rng.fork(), [2, 10, 30][seed as usize % 3]);
        rig.disk.fail_seeing(move |_, store| {
            cut_power(&shared, store);
            dice.u8(..100) < percent
        });
        let latest = objects().flat_map(pages_of).map(|page| (page, 0)).collect();
        let (seen_lost, taken) = (Vec::new(), Vec::new());
        Self {
            rig,
            rng,
            latest,
            promises,
            seen_lost,
            taken,
            has_queue: false,
            good_syncs: 0,
            losses: 0,
        }
    }

    fn check(&mut self, page: PageId, bytes: &[u8]) {
        let seen = version(page, bytes);
        if self.latest.get(&page).is_some_and(|&latest| latest != seen) {
            assert!(self.rig.disk.lock().store.dropped.contains(&page), "{page} is stale");
            self.seen_lost.push(page);
        }
    }

    fn discard(&mut self, first: PageId, last: PageId) {
        self.rig.discard(first.object, first.index..=last.index);
        self.latest.retain(|page, _| !(first..=last).contains(page));
        self.seen_lost.retain(|page| !(first..=last).contains(page));
    }

    fn sync(&mut self, object: Option<ObjectId>) -> Result<(), Error> {
        let result = object.map_or_else(|| self.rig.sync_all(), |object| self.rig.sync(object));
        let is_covered = |page: &PageId| object.is_none_or(|object| object == page.object);
        match result {
            Ok(()) => {
                assert!(!self.seen_lost.iter().any(is_covered));
                let covered = self.latest.iter().filter(|(page, _)| is_covered(page));
                self.promises.lock().unwrap().extend(covered);
                cut_power(&self.promises, &self.rig.disk.lock().store);
                self.good_syncs += 1;
            }
            Err(Error::Lost { object, first, last }) => {
                let (first, last) = (PageId::new(object, first), PageId::new(object, last));
                let dropped = self.rig.disk.lock().store.dropped.clone();
                // A queued write may land before a flush, and be retired after it. It is then taken to be at risk.
                assert!(
                    self.has_queue || dropped.contains(&first) && dropped.contains(&last),
                    "a false alarm"
                );
                self.discard(first, last);
                self.losses += 1;
            }
            Err(_) => {}
        }
        result
    }

    fn step(&mut self, new_version: u64) -> Result<(), Error> {
        let (rig, rng) = (self.rig, &mut self.rng);
        let page = PageId::new(ObjectId(rng.u64(..OBJECTS)), rng.u64(..PAGES));
        let last = PageId::new(page.object, page.index + rng.u64(..4));
        let request = Request::new(page).hints(Hints::from_bits_truncate(rng.u8(..) & rng.u8(..)));
        match rng.u8(..100) {
            0..30 => self.check(page, &rig.read(request)?),
            30..35 => rig.lookup(request).iter().for_each(|guard| self.check(page, guard)),
            35..60 => {
                let mut guard = rig.write(request)?;
                self.check(page, &guard);
                guard.copy_from_slice(&stamp(page, new_version));
                self.latest.insert(page, new_version);
            }
            60..70 => {
                let new = stamp(page, new_version);
                rig.overwrite(request)?.commit(|bytes| bytes.copy_from_slice(&new));
                self.latest.insert(page, new_version);
            }
            70..72 => drop(rig.overwrite(request)?),
            72..82 => self.sync(Some(page.object))?,
            82..84 => self.sync(None)?,
            84..88 => _ = rig.clean(rng.usize(..8))?,
            88..91 => _ = rig.will_need(page.object, page.index..=last.index)?,
            91..93 => _ = rig.invalidate(page.object, page.index..),
            93 => self.discard(page, last),
            94 => self.taken.push(rig.take_frame()?),
            95 => self.taken.extend(rig.try_take_frame()),
            _ => self.taken.pop().into_iter().for_each(|frame| rig.give_frame(frame).unwrap()),
        }
        Ok(())
    }

    /// Once the disk works, everything reaches it, and no frame has leaked.
    fn finish(&mut self) {
        let promises = self.promises.clone();
        self.rig.disk.fail_seeing(move |_, store| {
            cut_power(&promises, store);
            false
        });
        assert!((0..OBJECTS + 2).any(|_| self.sync(None).is_ok()));
        for object in (0..OBJECTS).map(ObjectId) {
            assert_eq!(self.rig.invalidate(object, ..), 0);
        }
        assert_eq!((self.rig.stats().resident, self.rig.stats().dirty), (0, 0));
        assert!(self.latest.iter().all(|(&page, &latest)| self.rig.get(page) == Ok(latest)));
    }
}

#[test]
fn all_that_a_sync_covered_survives_a_loss_of_power_at_any_point() {
    explore(|_| None);
}

#[test]
fn a_loss_of_power_is_survived_too_behind_a_queue_that_reorders_fails_and_fills() {
    explore(|Model { rig, rng, .. }| {
        let queue = rig.queue(rng.usize(1..6));
        let mut state = queue.lock();
        (state.seed, state.is_eager) = (rng.u64(..), rng.bool());
        state.decline_odds = rng.bool().then_some(5);
        Some(queue)
    });
}

fn explore(add_queue: fn(&mut Model) -> Option<&'static DiskQueue>) {
    let (mut good_syncs, mut losses) = (0, 0);
    for (seed, policy) in (0..).zip(every_policy().flat_map(|name| [name; 6])) {
        println!("{policy}, seed {seed}");
        let mut model = Model::new(policy, seed);
        let queue = add_queue(&mut model);
        model.has_queue = queue.is_some();
        for step in 1..=600 {
            let result = alone(|| model.step(step)).unwrap();
            model.rig.check_invariants();
            assert!(!matches!(result, Err(Error::OutOfRange(_) | Error::ReadOnly(_))));
        }
        queue.inspect(|queue| queue.complete_all());
        model.finish();
        (good_syncs, losses) = (good_syncs + model.good_syncs, losses + model.losses);
    }
    println!("{good_syncs} good syncs, {losses} losses");
    assert!(good_syncs > 1000 && losses > 100);
}
