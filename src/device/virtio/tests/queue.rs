//! Queued requests, under a cache and by address.

use core::cell::RefCell;

use super::*;
use crate::device::virtio::fake::INDIRECT_DESC;
use crate::device::{Queue, VirtioRequest};

type Cache<L> = PageCache<'static, Disk<'static, L>, EClock, L>;

const FEATURES: u64 = SEG_MAX | FLUSH;

fn fake(offered: u64) -> &'static Fake {
    Box::leak(Box::new(Fake::new(offered, |state| state.seg_max = 126)))
}

fn queued_cache<L: Platform + Sync + Default>(fake: &'static Fake) -> &'static Cache<L> {
    let layout = Layout::new(512);
    let memory = Box::leak(Box::new_uninit_slice(layout.bytes::<EClock>()));
    let builder = PageCache::builder(Disk::new(fake, L::default()).unwrap()).layout(layout);
    let cache = &*Box::leak(Box::new(builder.platform(L::default()).build(memory).unwrap()));
    let memory = Box::leak(Box::new_uninit_slice(Layout::queue_bytes(16)));
    cache.use_queue(cache.device(), memory).unwrap();
    cache
}

fn dirty_scattered<L: Platform>(cache: &Cache<L>) {
    (0..40).for_each(|step| cache.write(PageId::new(DISK, 2 * step)).unwrap().fill(7));
}

fn holds_scattered(fake: &Fake) -> bool {
    fake.lock().bytes.chunks(2 * 4096).take(40).all(|pages| pages[..4096] == [7; 4096])
}

fn await_pending(fake: &Fake, count: usize) {
    while fake.lock().pending.len() < count {
        thread::yield_now();
    }
}

#[test]
fn a_polled_queue_reads_and_writes_every_byte_within_the_devices_limits() {
    for (offered, size_max) in [(0, 0), (FEATURES, 0), (FEATURES | SIZE_MAX, 1024)] {
        for indirect in [0, INDIRECT_DESC] {
            let fake = fake(offered | indirect);
            fake.lock().size_max = size_max;
            let (cache, mut bytes) = (queued_cache::<Spin>(fake), vec![0; 100 * 4096 + 1024]);
            cache.read_at(DISK, 0, &mut bytes, Hints::SEQUENTIAL).unwrap();
            assert!(bytes == fake.lock().bytes);
            bytes.reverse();
            cache.write_at(DISK, 0, &bytes, Hints::empty()).unwrap();
            cache.sync(DISK).unwrap();
            assert!(bytes == fake.lock().bytes);
            assert_eq!((SHARED.get(), &fake.lock().breaches[..]), (0, &[""; 0][..]));
        }
    }
}

#[test]
fn one_sync_fills_the_queue_with_one_notification_and_leaves_room_for_a_read() {
    // Without tables, a request of one page takes three of the 16 descriptors.
    for (indirect, depth, readers) in [(INDIRECT_DESC, 14, 2), (0, 4, 1)] {
        let fake = fake(FEATURES | indirect);
        let cache = queued_cache::<Exact>(fake);
        dirty_scattered(cache);
        cache.device().handle_interrupt();
        fake.lock().is_paused = true;
        fake.lock().notifications = 0;
        let sync = thread::spawn(|| cache.sync(DISK));
        await_pending(fake, depth);
        assert_eq!(fake.lock().notifications, 1);
        let read =
            |index| move || cache.device().read(PageId::new(DISK, index), &mut [&mut [0; 4096]]);
        let reads = Vec::from_iter((0..readers).map(|index| thread::spawn(read(90 + index))));
        await_pending(fake, depth + readers as usize);
        while !sync.is_finished() || !reads.iter().all(thread::JoinHandle::is_finished) {
            cache.device().with(|_| fake.lock().finish());
            cache.device().handle_interrupt();
            thread::yield_now();
        }
        assert!(sync.join().unwrap().is_ok() && holds_scattered(fake));
        assert_eq!(fake.lock().breaches, [""; 0]);
    }
}

#[test]
fn it_is_polled_until_an_interrupt_is_handled_and_while_they_are_off() {
    let disk = Disk::new(fake(0), Spin).unwrap();
    assert!(disk.poll());
    disk.handle_interrupt();
    assert!(!disk.poll());
    disk.set_interrupts(false);
    assert!(disk.poll());
}

#[test]
fn a_device_that_needs_a_reset_fails_its_transfers_and_their_pages_stay_dirty() {
    fn break_during_sync<L: Platform + Sync + Default + 'static>(interrupt: fn(&Disk<'_, L>)) {
        let fake = fake(FEATURES | INDIRECT_DESC);
        let cache = queued_cache::<L>(fake);
        dirty_scattered(cache);
        interrupt(cache.device());
        fake.lock().is_paused = true;
        let sync = thread::spawn(|| cache.sync(DISK));
        await_pending(fake, 14);
        fake.lock().fail();
        interrupt(cache.device());
        assert!(matches!(sync.join().unwrap(), Err(crate::Error::Write(_, Error::NotReady))));
        assert_eq!((cache.stats().dirty, fake.lock().status), (40, DeviceStatus::FAILED));
    }
    break_during_sync::<Spin>(|_| ());
    break_during_sync::<Exact>(|disk| disk.handle_interrupt());
}

std::thread_local! {
    static ENDED: RefCell<Vec<(usize, Result<(), Error>)>> = const { RefCell::new(Vec::new()) };
}

fn start(disk: &Disk<'_>, request: VirtioRequest<'_>, token: usize) -> Result<(), Error> {
    let note = |token, result| ENDED.with_borrow_mut(|ended| ended.push((token, result)));
    // SAFETY: the tests' pages are leaked.
    unsafe { disk.start_request(request, token, note) }
}

fn page() -> (u64, *const [u8; 4096]) {
    let page = Box::into_raw(Box::new([9; 4096]));
    (page.expose_provenance() as u64, page)
}

#[test]
fn requests_by_address_end_in_any_order_each_with_its_own_result() {
    let (fake, (source, _), (target, bytes)) = (fake(FEATURES | INDIRECT_DESC), page(), page());
    let disk = Disk::new(fake, Spin).unwrap();
    start(&disk, VirtioRequest::Write { first: 3, pages: &[source; 2] }, 10).unwrap();
    start(&disk, VirtioRequest::Read { first: 100, pages: &[target] }, 11).unwrap();
    disk.kick();
    fake.lock().answer = 1;
    start(&disk, VirtioRequest::Flush, 12).unwrap();
    disk.kick();
    disk.poll();
    assert_eq!(ENDED.take(), [(11, Ok(())), (10, Ok(())), (12, Err(Error::IoError))]);
    assert!(fake.lock().bytes[3 * 4096..5 * 4096] == [9; 8192]);
    // SAFETY: the read has ended.
    assert!(unsafe { *bytes }[..1024] == fake.lock().bytes[100 * 4096..]);
    for bad in [
        VirtioRequest::Read { first: 101, pages: &[target] },
        VirtioRequest::Read { first: 0, pages: &[target; 15] },
    ] {
        assert_eq!(start(&disk, bad, 0), Err(Error::InvalidParam));
    }
    assert_eq!(fake.lock().breaches, [""; 0]);
}

#[test]
fn a_polling_caller_collects_the_queued_requests_that_hold_its_room() {
    let (fake, (source, _)) = (fake(FEATURES), page());
    let disk = Disk::new(fake, Spin).unwrap();
    let started = [0, 1, 2, 3, 4]
        .map(|token| start(&disk, VirtioRequest::Write { first: 0, pages: &[source] }, token));
    assert_eq!(started[3..], [Ok(()), Err(Error::QueueFull)]);
    disk.write(PageId::new(DISK, 0), &[&[1; 4096][..]; 14]).unwrap();
    assert_eq!(ENDED.take().len(), 4);
}

#[test]
fn a_late_collector_does_not_end_the_next_request_on_those_descriptors() {
    let (fake, (source, _)) = (fake(FEATURES), page());
    let disk = Disk::new(fake, Spin).unwrap();
    disk.flush().unwrap();
    start(&disk, VirtioRequest::Write { first: 0, pages: &[source] }, 0).unwrap();
    disk.end(0);
    assert_eq!(ENDED.take(), []);
}

#[test]
#[ignore = "needs a build without sanitizers: tests/run library"]
fn queueing_fits_in_2_kib_of_stack() {
    let (disk, pages) = (Disk::new(fake(FEATURES | INDIRECT_DESC), Spin).unwrap(), [page().0; 14]);
    ENDED.with_borrow_mut(|ended| ended.reserve(1));
    let start = stack_depth(&mut || {
        start(&disk, VirtioRequest::Read { first: 0, pages: &pages }, 0).unwrap()
    });
    let (kick, poll) = (stack_depth(&mut || disk.kick()), stack_depth(&mut || _ = disk.poll()));
    std::println!("start {start}, kick {kick}, poll {poll}");
    assert!([start, kick, poll].iter().all(|&bytes| bytes <= 2048) && ENDED.take().len() == 1);
}
