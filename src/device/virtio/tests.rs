//! What QEMU's disk never does: tight limits, missing features, slow resets and fatal errors.

use std::boxed::Box;
use std::sync::{Condvar, Mutex};
use std::vec::Vec;
use std::{thread, vec};

use virtio_drivers::Error;

use super::fake::{ACCESS_PLATFORM, FLUSH, Fake, Host, READ_ONLY, SEG_MAX, SIZE_MAX};
use super::{REQUEST_FLUSH, REQUEST_WRITE, VirtioDisk};
use crate::device::Device;
use crate::platform::{Platform, Spin};
use crate::policy::EClock;
use crate::{Hints, Layout, ObjectId, PageCache, PageId};

const DISK: ObjectId = ObjectId(0);
/// The queue below has room for five requests of one page.
const IN_FLIGHT: usize = 5;
const THREADS: usize = 8;

type Disk<'f, L = Spin> = VirtioDisk<Host, &'f Fake, L, 16>;

fn with_cache(fake: &Fake, work: impl FnOnce(&PageCache<'_, Disk<'_>>)) {
    let layout = Layout::new(128);
    let mut memory = Box::new_uninit_slice(layout.bytes::<EClock>());
    let builder = PageCache::builder(Disk::new(fake, Spin).unwrap()).layout(layout);
    work(&builder.build(&mut *memory).unwrap());
    assert_eq!(fake.lock().breaches, [""; 0]);
}

#[test]
fn requests_keep_to_the_devices_limits_and_end() {
    for (offered, seg_max, size_max, longest) in [
        (0, 0, 0, 1),
        (SEG_MAX | SIZE_MAX, 0, 0, 1),
        (SEG_MAX, 3, 0, 3),
        (SEG_MAX, 126, 0, 14),
        (SEG_MAX | SIZE_MAX, 5, 1536, 5),
        (SEG_MAX | SIZE_MAX, 126, 512, 14),
    ] {
        let fake =
            Fake::new(offered, |state| (state.seg_max, state.size_max) = (seg_max, size_max));
        let mut bytes = vec![0; fake.lock().bytes.len()];
        with_cache(&fake, |cache| {
            cache.read_at(DISK, 0, &mut bytes, Hints::SEQUENTIAL).unwrap();
            assert!(bytes == fake.lock().bytes);
            bytes.reverse();
            cache.write_at(DISK, 0, &bytes, Hints::empty()).unwrap();
            cache.sync(DISK).unwrap();
        });
        assert!(bytes == fake.lock().bytes);
        assert_eq!(fake.lock().log.iter().map(|&(_, segments)| segments).max(), Some(longest));
    }
}

#[test]
fn a_sync_ends_with_a_flush_only_where_that_is_offered() {
    for (offered, last) in [(FLUSH, (REQUEST_FLUSH, 0)), (0, (REQUEST_WRITE, 1))] {
        let fake = Fake::new(offered, |_| ());
        with_cache(&fake, |cache| {
            cache.write(PageId::new(DISK, 7)).unwrap().fill(1);
            cache.sync(DISK).unwrap();
        });
        assert_eq!(fake.lock().log.last(), Some(&last));
    }
}

#[test]
fn a_read_only_disk_is_read_and_never_dirtied() {
    with_cache(&Fake::new(READ_ONLY, |_| ()), |cache| {
        assert_eq!(cache.read(PageId::new(DISK, 0)).unwrap()[9], 9);
        assert!(matches!(cache.write(PageId::new(DISK, 0)), Err(crate::Error::ReadOnly(DISK))));
    });
}

#[test]
fn a_failed_request_is_an_error_and_the_next_may_succeed() {
    let fake = Fake::new(FLUSH, |_| ());
    let (disk, page) = (Disk::new(&fake, Spin).unwrap(), PageId::new(DISK, 1));
    for (answer, expected) in [(1, Err(Error::IoError)), (2, Err(Error::Unsupported)), (0, Ok(()))]
    {
        fake.lock().answer = answer;
        assert_eq!(disk.read(page, &mut [&mut [0; 4096]]), expected);
        assert_eq!(disk.write(page, &[&[0; 4096]]), expected);
        assert_eq!(disk.flush(), expected);
    }
    assert_eq!(disk.write(PageId::new(DISK, 101), &[&[0; 4096]]), Err(Error::InvalidParam));
}

#[test]
fn it_starts_only_a_device_that_it_can_drive() {
    let start = |offered, required, size_max| {
        let fake =
            Fake::new(offered, |state| (state.required, state.size_max) = (required, size_max));
        Disk::new(&fake, Spin).map(drop)
    };
    assert_eq!(start(ACCESS_PLATFORM, ACCESS_PLATFORM, 0), Ok(()));
    assert_eq!(start(1 << 34, 1 << 34, 0), Err(Error::Unsupported));
    assert_eq!(start(SIZE_MAX, 0, 511), Err(Error::Unsupported));
    let short_queue = VirtioDisk::<Host, _, _, 128>::new(&Fake::new(0, |_| ()), Spin).map(drop);
    assert_eq!(short_queue, Err(Error::InvalidParam));
}

/// Wakes only those who sleep on the channel, so a wake that is missing leaves one asleep.
#[derive(Default)]
struct Exact {
    sleepers: Mutex<Vec<(usize, thread::ThreadId)>>,
    woken: Condvar,
}

impl Platform for Exact {
    fn wait(&self, channel: usize, is_over: impl Fn() -> bool) {
        let (mut sleepers, this) =
            (self.sleepers.lock().unwrap(), (channel, thread::current().id()));
        if !is_over() {
            sleepers.push(this);
            drop(self.woken.wait_while(sleepers, |sleepers| sleepers.contains(&this)));
        }
    }

    fn wake(&self, channel: usize) {
        self.sleepers.lock().unwrap().retain(|&(other, _)| other != channel);
        self.woken.notify_all();
    }
}

/// Each thread reads its own page from a paused device, and `go_on` is called when the queue is full.
fn read_together<L: Platform + Sync>(
    platform: L,
    go_on: impl FnOnce(&Fake, &Disk<'_, L>),
) -> Vec<Result<u8, Error>> {
    let fake = Fake::new(0, |state| state.is_paused = true);
    let disk = &Disk::new(&fake, platform).unwrap();
    let read = |index: usize| {
        let mut page = [0; 4096];
        disk.read(PageId::new(DISK, index as u64), &mut [&mut page]).map(|()| page[0])
    };
    let results = thread::scope(|scope| {
        let readers: Vec<_> = (0..THREADS).map(|index| scope.spawn(move || read(index))).collect();
        while fake.lock().pending.len() < IN_FLIGHT {
            thread::yield_now();
        }
        go_on(&fake, disk);
        readers.into_iter().map(|reader| reader.join().unwrap()).collect()
    });
    assert_eq!(fake.lock().breaches, [""; 0]);
    results
}

fn await_sleepers(disk: &Disk<'_, Exact>, count: usize) {
    while disk.platform.sleepers.lock().unwrap().len() < count {
        thread::yield_now();
    }
}

#[test]
fn requests_share_the_queue_and_may_end_in_any_order() {
    let results = read_together(Exact::default(), |fake, disk| {
        await_sleepers(disk, THREADS);
        for count in [IN_FLIGHT, THREADS - IN_FLIGHT] {
            while fake.lock().pending.len() < count {
                thread::yield_now();
            }
            disk.with(|_| fake.lock().finish());
            disk.handle_interrupt();
        }
    });
    assert!(results.into_iter().eq((0..THREADS).map(|index| Ok((index * 4096 % 251) as u8))));
}

#[test]
fn a_device_that_needs_a_reset_fails_every_request_and_hangs_none() {
    let polled = read_together(Spin, |fake, _| fake.lock().fail());
    let interrupted = read_together(Exact::default(), |fake, disk| {
        await_sleepers(disk, THREADS);
        fake.lock().fail();
        disk.handle_interrupt();
        assert!(fake.lock().pending.is_empty());
    });
    assert_eq!([polled, interrupted], [[Err(Error::NotReady); THREADS]; 2]);
}
