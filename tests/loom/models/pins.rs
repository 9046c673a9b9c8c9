//! A pin against eviction, holding back against write-back, and a failed flush against a writer.

use std::sync::Arc;

use loom::cell::UnsafeCell;

use crate::support::*;

/// Stands for a frame's bytes, which loom cannot see a transfer touch.
#[derive(Default)]
struct Dma(UnsafeCell<()>);

// SAFETY: the cell holds no data.
unsafe impl Sync for Dma {}

#[test]
fn a_transfer_under_a_pin_precedes_the_frames_reuse() {
    model(|| {
        let (cache, dma) = (holding(1, &[]), Arc::new(Dma::default()));
        let (pin, reuse) = (cache.pin(page(0)).unwrap(), dma.clone());
        let transfer = |_: &Cache| {
            dma.0.with_mut(|_| ());
            drop(pin);
        };
        race(&cache, transfer, move |cache| get(cache, page(1)).map(|_| reuse.0.with_mut(|_| ())))
            .1
            .unwrap();
    });
}

/// Only the last pin to go leaves a notice.
#[test]
fn a_transfer_precedes_the_frames_reuse_though_its_pin_is_not_the_last() {
    model(|| {
        let (cache, dma) = (holding(1, &[]), Arc::new(Dma::default()));
        let (pin, reuse) = (cache.pin(page(0)).unwrap(), dma.clone());
        // SAFETY: the race ends before the cache does.
        let other = unsafe { &*Arc::as_ptr(&cache) }.pin(page(0)).unwrap();
        let transfer = |_: &Cache| {
            dma.0.with_mut(|_| ());
            drop(pin);
        };
        let evict = move |cache: &Cache| {
            drop(other);
            get(cache, page(1)).map(|_| reuse.0.with_mut(|_| ()))
        };
        race(&cache, transfer, evict).1.unwrap();
    });
}

/// The first write's end can see the pin's mark before there is any notice of it.
#[test]
fn a_transfer_that_ends_under_a_write_precedes_the_next() {
    model(|| {
        let (cache, dma) = (holding(1, &[]), Arc::new(Dma::default()));
        let (pin, device) = (cache.write(page(0)).unwrap().pin(), dma.clone());
        let transfer = |_: &Cache| {
            dma.0.with_mut(|_| ());
            drop(pin);
        };
        let write_twice = move |cache: &Cache| {
            (0..2).for_each(|_| cache.write_back(FILE, ..).unwrap());
            if cache.device().take_log().iter().filter(|io| io.is_write()).count() == 2 {
                device.0.with(|_| ());
            }
        };
        race(&cache, transfer, write_twice);
    });
}

#[test]
fn a_transfer_under_a_pin_precedes_the_write_back_that_its_end_causes() {
    model(|| {
        let cache = holding(1, &[]);
        let pin = cache.lock(page(0)).unwrap().pin();
        let dma = Arc::new(Dma::default());
        let device = dma.clone();
        let transfer = |_: &Cache| {
            dma.0.with_mut(|_| ());
            drop(pin);
        };
        let write_back = move |cache: &Cache| {
            cache.write_back(FILE, ..).unwrap();
            cache
                .device()
                .take_log()
                .into_iter()
                .filter(|io| io.is_write())
                .for_each(|_| device.0.with(|_| ()));
        };
        race(&cache, transfer, write_back);
        assert_eq!(cache.sync(FILE).map(|()| cache.stats().pages_written), Ok(1));
    });
}

#[test]
fn holding_back_against_write_back() {
    model(|| {
        let cache = build(plan(2).dirty_watermarks(0, 0));
        bump(&cache, 0);
        let journal = |cache: &Cache| {
            let mut guard = cache.write(page(0)).unwrap();
            guard.copy_from_slice(&stamp(page(0), 2));
            std::mem::forget(guard.hold_back());
        };
        race(&cache, journal, |cache| cache.clean(1).unwrap());
        assert!(cache.device().latest(page(0)) < 2);
    });
}

#[test]
fn writing_through_a_guard_against_sync() {
    model(|| {
        let cache = holding(1, &[]);
        bump(&cache, 0);
        let write_twice = |cache: &Cache| {
            let mut guard = cache.lock(page(0)).unwrap();
            cache.write_out(&mut guard).unwrap();
            guard.copy_from_slice(&stamp(page(0), 2));
        };
        let sync = |cache: &Cache| cache.sync(FILE).map(|()| cache.device().durable(page(0)));
        assert!(matches!(race(&cache, write_twice, sync).1, Ok(1 | 2)));
        assert_eq!(sync(&cache), Ok(2));
    });
}

#[test]
fn dirtying_against_a_failed_flush_that_dirties_the_same_page() {
    model(|| {
        // The other frames are there for a broken link to lead to.
        let cache = holding(6, &[10, 11, 12, 13, 14]);
        bump(&cache, 0);
        cache.write_back(FILE, ..).unwrap();
        cache.device().fail_once(Io::Flush);
        let retry = |cache: &Cache| {
            assert!(cache.sync(FILE).is_err());
            cache.sync(FILE).map(|()| cache.device().durable(page(0)))
        };
        assert!(matches!(race(&cache, retry, |cache| bump(cache, 0)).0, Ok(1 | 2)));
        cache.check_invariants();
        let synced = cache.sync(FILE).or_else(|_| cache.sync(FILE));
        assert_eq!((synced, cache.device().durable(page(0))), (Ok(()), 2));
    });
}
