//! The end of a queued transfer, as from an interrupt, against a waiter, a truncation and a failed flush.

use std::sync::Arc;

use pageclock::PageId;

use crate::support::*;

/// Runs `test` on a cache with a queue that only the test completes.
fn with_queue(frames: usize, test: impl FnOnce(&Arc<Cache>, &'static MockQueue<Disk>)) {
    let cache = build(plan(frames).dirty_watermarks(0, 0));
    // SAFETY: all three outlive `test`, and nothing uses the cache after that.
    let forever = unsafe { &*Arc::as_ptr(&cache) };
    let queue = MockQueue::new(forever.device(), 1);
    let mut memory = Box::<[u8]>::new_uninit_slice(queue.bytes());
    // SAFETY: as above.
    let (queue, memory) =
        unsafe { (&*std::ptr::from_ref(&queue), &mut *std::ptr::from_mut(&mut *memory)) };
    queue.lock().is_polled = false;
    forever.use_queue(queue, memory).unwrap();
    test(&cache, queue);
}

#[test]
fn a_read_ends_as_its_page_is_waited_for() {
    for fails in [false, true] {
        model(move || {
            with_queue(2, |cache, queue| {
                if fails {
                    cache.device().fail_once(Io::Read(page(1), 1));
                }
                cache.will_need(FILE, 1..2).unwrap();
                assert_eq!(
                    race(cache, |cache| get(cache, page(1)), |_| queue.complete_one()),
                    (Ok(0), true)
                );
            });
        });
    }
}

#[test]
fn a_write_ends_as_a_writer_or_a_sync_waits_for_it() {
    for syncs in [false, true] {
        model(move || {
            with_queue(2, |cache, queue| {
                bump(cache, 1);
                assert_eq!(cache.clean(1), Ok(1));
                let wait = |cache: &Cache| match syncs {
                    true => cache.sync(FILE).map(|()| cache.device().durable(page(1))),
                    false => Ok(bump(cache, 1) - 1),
                };
                assert_eq!(race(cache, wait, |_| queue.complete_one()).0, Ok(1));
                assert_eq!(cache.device().latest(page(1)), 1);
            });
        });
    }
}

#[test]
fn a_read_ends_as_its_page_is_truncated() {
    model(|| {
        with_queue(2, |cache, queue| {
            cache.will_need(FILE, 1..2).unwrap();
            let truncate = |cache: &Cache| {
                cache.device().resize(FILE, PAGE);
                cache.truncate(FILE, PAGE as u64).map(|()| cache.stats().resident)
            };
            assert_eq!(race(cache, truncate, |_| queue.complete_one()).0, Ok(0));
            cache.check_invariants();
        });
    });
}

#[test]
fn a_write_ends_as_a_flush_fails() {
    model(|| {
        with_queue(4, |cache, queue| {
            let mut guard = cache.write(page(3)).unwrap();
            cache.write_out(&mut guard).unwrap();
            drop(guard);
            bump(cache, 1);
            assert_eq!(cache.clean(1), Ok(1));
            cache.device().fail_once(Io::Flush);
            assert!(race(cache, |cache| cache.sync(OTHER), |_| queue.complete_one()).0.is_err());
            queue.lock().is_polled = true;
            assert_eq!(cache.sync(FILE).or_else(|_| cache.sync(FILE)), Ok(()));
            assert_eq!(cache.device().durable(page(1)), 1);
        });
    });
}

#[test]
fn a_failed_read_leaves_its_bucket_as_a_stock_adds_to_that() {
    // There are 16 buckets, so one of these pages is in that of page 1.
    for index in 16..32 {
        model_within(1, move || {
            with_queue(8, |cache, queue| {
                cache.device().fail_once(Io::Read(page(1), 1));
                cache.will_need(FILE, 1..2).unwrap();
                on_cpu(1, || get(cache, PageId::new(OTHER, 0))).unwrap();
                queue.complete_one();
                let read = move |cache: &Cache| get(cache, page(index));
                assert_eq!(race(cache, |cache| cache.contains(page(1)), read), (false, Ok(0)));
                assert!(cache.contains(page(index)));
            });
        });
    }
}
