//! Rule 14: a device that finds and allocates its blocks through its own cache.

use std::cell::Cell;
use std::sync::OnceLock;

use fastrand::Rng;
use pageclock::device::Device;
use pageclock::platform::Parking;
use pageclock::policy::AnyPolicy;
use pageclock::{Hints, ObjectId, PageCache, PageId, Request};

use crate::support::*;

/// Below and above the files, in the order of ids.
const MAPS: ObjectId = ObjectId(0);
const COUNTS: ObjectId = ObjectId(u64::MAX);

thread_local!(static IS_INSIDE: Cell<bool> = const { Cell::new(false) });

type Mounted = PageCache<'static, &'static Files, AnyPolicy, Parking>;

/// Each write of a file's page moves its map on a version, and under that guard a page of `COUNTS`.
struct Files(Disk, OnceLock<&'static Mounted>);

fn map_of(page: PageId) -> PageId {
    PageId::new(MAPS, page.object.0 * 1000 + page.index / 4)
}

fn nested(page: PageId) -> Request {
    Request::new(page).hints(Hints::NESTED)
}

fn bump(page: PageId, bytes: &mut [u8]) {
    bytes.copy_from_slice(&stamp(page, version(page, bytes) + 1));
}

impl Files {
    fn mount(policy: &str, frames: usize) -> &'static Mounted {
        let (files, policy) =
            (leak(Self(Disk::new(), OnceLock::new())), AnyPolicy::parse(policy).unwrap());
        let builder = PageCache::builder(files).policy(policy).platform(Parking::default());
        let memory = memory(layout(frames).bytes_for(&policy));
        files.1.get_or_init(|| leak(builder.layout(layout(frames)).build(memory).unwrap()))
    }

    fn consult(&self, first: PageId, len: usize, allocates: bool) {
        if [MAPS, COUNTS].contains(&first.object) {
            return;
        }
        assert!(!IS_INSIDE.replace(true), "the device was re-entered for a file");
        let cache = self.1.get().unwrap();
        // So that other threads enter the device meanwhile, however few the CPUs.
        std::thread::yield_now();
        for map in Io::Read(first, len).pages().map(map_of) {
            version(map, &cache.read(nested(map)).unwrap());
            if allocates {
                let (mut guard, count) =
                    (cache.write(nested(map)).unwrap(), PageId::new(COUNTS, first.object.0));
                bump(count, &mut cache.write(nested(count)).unwrap());
                bump(map, &mut guard);
            }
        }
        IS_INSIDE.set(false);
    }
}

impl Device for Files {
    type Error = Broken;

    fn size(&self, object: ObjectId) -> u64 {
        self.0.size(object)
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), Broken> {
        self.consult(first, pages.len(), false);
        self.0.read(first, pages)
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), Broken> {
        self.consult(first, pages.len(), true);
        self.0.write(first, pages)
    }

    fn flush(&self) -> Result<(), Broken> {
        self.0.flush()
    }

    fn max_transfer(&self) -> usize {
        self.0.max_transfer()
    }
}

fn work_on(cache: &Mounted, file: ObjectId, steps: u64) {
    let mut rng = Rng::with_seed(file.0);
    let writes = |page: PageId| {
        let log = cache.device().0.lock().log.clone().unwrap();
        log.into_iter()
            .filter(|io| io.is_write())
            .flat_map(Io::pages)
            .filter(|written| written.object == page.object)
            .count()
    };
    for step in 0..steps {
        let page = PageId::new(file, if step / 50 % 2 == 0 { rng.u64(..400) } else { step % 400 });
        match rng.u8(..20) {
            0 => _ = cache.will_need(file, page.index..page.index + 32).unwrap(),
            1 => _ = cache.clean(8).unwrap(),
            2..8 => _ = version(page, &cache.read(page).unwrap()),
            _ => bump(page, &mut cache.write(page).unwrap()),
        }
    }
    cache.sync(file).unwrap();
    assert_eq!(
        cache.device().0.durable(PageId::new(COUNTS, file.0)),
        writes(PageId::new(file, 0)) as u64
    );
}

#[test]
fn files_and_their_metadata_share_a_small_cache_and_a_sync_covers_both() {
    for policy in every_policy() {
        let cache = Files::mount(policy, 32);
        [1, 2, 3, 4]
            .map(|file| spawn(move || work_on(cache, ObjectId(file), 400)))
            .into_iter()
            .for_each(Task::join);
        cache.check_invariants();
    }
}

#[test]
fn more_readers_than_frames_leave_the_device_some() {
    let cache = Files::mount("clock", 8);
    let read = move |file: u64| {
        (0..200).all(|index| cache.read(PageId::new(ObjectId(file), index * 5)).is_ok())
    };
    let readers: Vec<_> = (1..=16).map(|file| spawn(move || read(file))).collect();
    assert!(readers.into_iter().all(Task::join));
}

#[test]
fn writers_leave_frames_for_the_reads_that_are_in_the_device() {
    let rig = Rig::new("clock", layout(32), |plan| plan);
    rig.get(nested(PageId::new(MAPS, 0))).unwrap();
    let read = move || rig.read_at(FILE, 0, &mut [0; 14 * PAGE], Hints::empty()).is_ok();
    let (reader, paused) = rig.disk.reads.stop(read);
    (0..18).for_each(|step| rig.overwrite(PageId::new(OTHER, step * 2)).unwrap().commit(|_| ()));
    assert_eq!(rig.get(nested(PageId::new(MAPS, 1))), Ok(0));
    drop(paused);
    assert!(reader.join());
}

#[test]
fn a_sync_covers_the_metadata_that_an_eviction_changed_and_says_if_that_was_lost() {
    let cache = Files::mount("fifo", 16);
    let disk = &cache.device().0;
    bump(page(0), &mut cache.write(page(0)).unwrap());
    cache.write_back(FILE, ..).unwrap();
    assert_eq!((cache.sync(FILE), disk.durable(map_of(page(0)))), (Ok(()), 1));

    bump(page(0), &mut cache.write(page(0)).unwrap());
    cache.write_back(FILE, ..).and(cache.write_back(MAPS, ..)).unwrap();
    assert_eq!(cache.invalidate(MAPS, ..), 0);
    disk.fail_once(Io::Flush);
    assert!(
        [(); 2].iter().all(|()| matches!(cache.sync(FILE), Err(Error::Lost { object: MAPS, .. })))
    );
}

#[test]
fn a_nested_request_fails_rather_than_write_an_ordinary_page() {
    let rig = fifo(4);
    (0..3).for_each(|step| rig.set(page(step * 2), 1));
    (0..9).for_each(|index| rig.set(nested(PageId::new(OTHER, index)), 1));
    assert_eq!((rig.disk.latest(page(0)), rig.disk.latest(PageId::new(OTHER, 7))), (0, 1));

    let rig = fifo(4);
    (0..4).for_each(|step| rig.set(page(step * 2), 1));
    assert_eq!((rig.get(nested(PageId::new(OTHER, 0))), rig.stats().dirty), (Err(Error::Busy), 4));
}

#[test]
fn a_sync_leaves_another_disks_metadata_alone() {
    let rig = Rig::new("fifo", layout(8).disks(3), |plan| plan);
    rig.set(nested(PageId::new(OTHER, 0)), 1);
    assert_eq!((rig.sync(FILE), rig.stats().dirty), (Ok(()), 1));
}
