//! What QEMU's disk never does: tight limits, missing features, slow resets and fatal errors.

mod queue;

use std::boxed::Box;
use std::sync::{Condvar, Mutex};
use std::vec::Vec;
use std::{thread, vec};

use virtio_drivers::transport::DeviceStatus;
use virtio_drivers::{BufferDirection, Error};

use super::fake::{
    ACCESS_PLATFORM, BLK_SIZE, FLUSH, Fake, Host, LAST_DIRECTION, ORDER_PLATFORM, READ_ONLY,
    SEG_MAX, SHARED, SIZE_MAX,
};
use super::{Kind, VirtioDisk};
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
    for (offered, last) in [(FLUSH, (Kind::Flush as u32, 0)), (0, (Kind::Write as u32, 1))] {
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
        let started = Disk::new(&fake, Spin).map(drop);
        assert_eq!(fake.lock().status.contains(DeviceStatus::FAILED), started.is_err());
        started
    };
    assert_eq!(start(ACCESS_PLATFORM, ACCESS_PLATFORM, 0), Ok(()));
    assert_eq!(start(ORDER_PLATFORM, ORDER_PLATFORM, 0).is_ok(), super::dma::ORDERS_HARDWARE);
    assert_eq!(start(1 << 34, 1 << 34, 0), Err(Error::Unsupported));
    assert_eq!(start(SIZE_MAX, 0, 511), Err(Error::Unsupported));
    let short_queue = VirtioDisk::<Host, _, _, 256>::new(&Fake::new(0, |_| ()), Spin).map(drop);
    assert_eq!(short_queue, Err(Error::InvalidParam));
}

#[test]
fn pages_of_any_size_work_on_blocks_of_4_kib() {
    for (page_size, size_max) in [(512, 0), (1024, 1024), (4096, 1024), (4096, 0), (16384, 0)] {
        let fake = Fake::new(BLK_SIZE | SEG_MAX | SIZE_MAX, |state| {
            (state.blk_size, state.seg_max, state.size_max) = (4096, 7, size_max);
        });
        let (disk, mut expected) = (Disk::new(&fake, Spin).unwrap(), fake.lock().bytes.clone());
        assert_eq!(disk.size(DISK), 100 * 4096);
        let run = &mut expected[3 * page_size..][..19 * page_size];
        let mut bytes = vec![0; run.len()];
        disk.read(PageId::new(DISK, 3), &mut Vec::from_iter(bytes.chunks_mut(page_size))).unwrap();
        assert!(bytes == run);
        run.reverse();
        disk.write(PageId::new(DISK, 3), &Vec::from_iter(run.chunks(page_size))).unwrap();
        assert!(fake.lock().bytes == expected, "{page_size}");
        assert_eq!(fake.lock().breaches, [""; 0]);
    }
}

#[test]
fn a_poller_leaves_no_interrupt_asserted() {
    let fake = Fake::new(FLUSH, |_| ());
    let disk = Disk::new(&fake, Spin).unwrap();
    disk.flush().unwrap();
    assert!(fake.lock().interrupt.is_empty());

    for are_wanted in [false, true] {
        disk.set_interrupts(are_wanted);
        disk.submit((Kind::Flush, 0), 0, |_| unreachable!()).unwrap();
        assert_eq!(fake.lock().interrupt.is_empty(), !are_wanted);
    }
}

#[test]
fn the_size_follows_the_devices() {
    let fake = Fake::new(FLUSH, |_| ());
    let (disk, page) = (Disk::new(&fake, Spin).unwrap(), PageId::new(DISK, 150));
    fake.lock().resize(200 * 4096);
    disk.handle_interrupt();
    assert_eq!((disk.size(DISK), disk.write(page, &[&[1; 4096]])), (200 * 4096, Ok(())));
    // A poller learns of it with its next request.
    fake.lock().resize(4096);
    disk.flush().unwrap();
    assert_eq!(
        (disk.size(DISK), disk.write(page, &[&[1; 4096]])),
        (4096, Err(Error::InvalidParam))
    );
}

#[test]
fn a_page_that_readers_hold_is_shared_only_for_reading() {
    with_cache(&Fake::new(0, |_| ()), |cache| {
        cache.write(PageId::new(DISK, 7)).unwrap().fill(1);
        assert_eq!(LAST_DIRECTION.get(), Some(BufferDirection::DeviceToDriver));
        let _reader = cache.read(PageId::new(DISK, 7)).unwrap();
        cache.sync(DISK).unwrap();
        assert_eq!(LAST_DIRECTION.get(), Some(BufferDirection::DriverToDevice));
    });
}

/// Paints the stack below the caller, runs `work`, and sees how much paint is gone.
#[inline(never)]
fn stack_depth(work: &mut dyn FnMut()) -> usize {
    const PAINTED: usize = 32 << 10;
    #[inline(never)]
    fn paint() -> usize {
        core::hint::black_box(&mut [0xa5_u8; PAINTED]).as_ptr().expose_provenance()
    }
    let bottom = core::ptr::with_exposed_provenance::<u8>(paint());
    work();
    // SAFETY: it is this thread's own dead stack, which stays mapped.
    PAINTED
        - (0..PAINTED).take_while(|&at| unsafe { bottom.add(at).read_volatile() } == 0xa5).count()
}

#[test]
#[ignore = "needs a build without sanitizers: tests/run library"]
fn every_call_fits_in_2_kib_of_stack() {
    for page_size in [4096, 512] {
        // The device's own frames are counted too.
        let fake = Fake::new(BLK_SIZE | SEG_MAX | FLUSH, |state| {
            (state.blk_size, state.seg_max) = (4096, 126);
        });
        let (mut disk, mut bytes) = (None, vec![0; 40 * page_size]);
        let new = stack_depth(&mut || disk = VirtioDisk::<Host, _>::new(&fake, Spin).ok());
        let (disk, first) = (disk.unwrap(), PageId::new(DISK, 1));
        let mut targets = Vec::from_iter(bytes.chunks_mut(page_size));
        let read = stack_depth(&mut || disk.read(first, &mut targets).unwrap());
        let sources = Vec::from_iter(bytes.chunks(page_size));
        let write = stack_depth(&mut || disk.write(first, &sources).unwrap());
        let flush = stack_depth(&mut || disk.flush().unwrap());
        std::println!("pages of {page_size}: new {new}, read {read}, write {write}, flush {flush}");
        assert!([new, read, write, flush].iter().all(|&bytes| bytes <= 2048));
    }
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
        let result = disk.read(PageId::new(DISK, index as u64), &mut [&mut page]);
        assert_eq!(SHARED.get(), 0);
        result.map(|()| page[0])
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
        assert_eq!(fake.lock().status, DeviceStatus::FAILED);
    });
    assert_eq!([polled, interrupted], [[Err(Error::NotReady); THREADS]; 2]);
}
