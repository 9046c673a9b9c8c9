//! Dirtying against write-back. `sync` against evictions, other syncs and failing flushes.

use pageclock::PageId;

use crate::support::*;

fn with_dirty_page(frames: usize) -> std::sync::Arc<Cache> {
    let cache = holding(frames, &[]);
    bump(&cache, 0);
    cache
}

/// The version of page 0 that is safe, if `sync` says so.
fn sync(cache: &Cache) -> Result<u64, Error> {
    cache.sync(FILE).map(|()| cache.device().durable(page(0)))
}

#[test]
fn dirtying_against_write_back() {
    model(|| {
        let cache = with_dirty_page(1);
        assert!(matches!(race(&cache, sync, |cache| bump(cache, 0)), (Ok(1 | 2), 2)));
        assert_eq!(sync(&cache), Ok(2));
    });
}

#[test]
fn dirtying_against_an_evictions_write() {
    model(|| {
        let cache = with_dirty_page(1);
        assert_eq!(race(&cache, |cache| get(cache, page(1)), |cache| bump(cache, 0)), (Ok(0), 2));
        assert_eq!(sync(&cache), Ok(2));
    });
}

#[test]
fn reader_against_an_evictions_write() {
    model(|| {
        let cache = with_dirty_page(1);
        let seen = race(&cache, |cache| get(cache, page(1)), |cache| get(cache, page(0)));
        assert_eq!(seen, (Ok(0), Ok(1)));
    });
}

#[test]
fn two_pages_become_dirty_at_once() {
    model(|| {
        let cache = holding(2, &[0, 2]);
        race(&cache, |cache| bump(cache, 0), |cache| bump(cache, 2));
        assert_eq!((sync(&cache), cache.device().durable(page(2))), (Ok(1), 1));
    });
}

#[test]
fn a_neighbour_becomes_dirty_as_a_run_is_gathered() {
    model(|| {
        let cache = holding(2, &[0, 1]);
        bump(&cache, 0);
        race(&cache, |cache| get(cache, page(5)), |cache| bump(cache, 1)).0.unwrap();
        assert_eq!(
            (sync(&cache), cache.device().durable(page(1)), cache.stats().dirty),
            (Ok(1), 1, 0)
        );
    });
}

#[test]
fn sync_against_an_evictions_write() {
    model(|| {
        let cache = with_dirty_page(1);
        assert_eq!(race(&cache, sync, |cache| get(cache, page(1))), (Ok(1), Ok(0)));
    });
}

#[test]
fn sync_against_an_evictions_failing_write() {
    model(|| {
        let cache = with_dirty_page(2);
        get(&cache, page(9)).unwrap();
        cache.device().fail_once(Io::Write(page(0), 1));
        let (first, miss) = race(&cache, sync, |cache| get(cache, page(1)));
        assert_eq!((first.is_err(), miss, sync(&cache)), (true, Ok(0), Ok(1)));
    });
}

#[test]
fn sync_against_sync() {
    model(|| assert_eq!(race(&with_dirty_page(1), sync, sync), (Ok(1), Ok(1))));
}

#[test]
fn sync_against_anothers_failing_flush() {
    model(|| {
        let cache = with_dirty_page(2);
        drop(cache.write(PageId::new(OTHER, 0)));
        cache.device().fail_once(Io::Flush);
        let (ours, theirs) = race(&cache, sync, |cache| cache.sync(OTHER));
        assert!(matches!(ours, Ok(1) | Err(_)) && (ours.is_err() || theirs.is_err()));
        assert_eq!(sync(&cache).or_else(|_| sync(&cache)), Ok(1));
    });
}

#[test]
fn eviction_against_a_failing_flush() {
    model(|| {
        let cache = with_dirty_page(1);
        cache.device().fail_once(Io::Flush);
        assert!(race(&cache, sync, |cache| get(cache, page(1)).unwrap()).0.is_err());
        assert!(matches!(sync(&cache), Ok(1) | Err(Error::Lost { .. })));
    });
}

#[test]
fn write_through_guards_hand_over_hand() {
    model(|| {
        let cache = build(plan(2).write_through(true));
        let (first, second) = (cache.write(page(0)).unwrap(), cache.write(page(1)).unwrap());
        let follower = |cache: &Cache| drop([0, 1].map(|index| cache.write(page(index)).unwrap()));
        race(&cache, |_| drop((first, second)), follower);
        assert_eq!((cache.stats().pages_written, cache.stats().dirty), (4, 0));
    });
}
