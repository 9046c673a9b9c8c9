//! Two misses on one page or one frame, a failed read, read-ahead, an abandoned overwrite.

use crate::support::*;

#[test]
fn two_misses_on_one_page() {
    model(|| {
        let cache = holding(2, &[]);
        let read = |cache: &Cache| get(cache, page(0));
        assert_eq!(race(&cache, read, read), (Ok(0), Ok(0)));
        assert_eq!((cache.device().take_log().len(), cache.stats().resident), (1, 1));
    });
}

#[test]
fn two_misses_on_a_page_whose_first_read_fails() {
    model(|| {
        let cache = holding(1, &[]);
        cache.device().fail_once(Io::Read(page(0), 1));
        let read = |cache: &Cache| get(cache, page(0));
        let results = <[_; 2]>::from(race(&cache, read, read));
        assert!(results.contains(&Ok(0)) && results.contains(&Err(Error::Read(page(0), Broken))));
    });
}

#[test]
fn two_misses_for_one_frame() {
    model(|| {
        let cache = holding(1, &[]);
        assert_eq!(race(&cache, |cache| bump(cache, 0), |cache| get(cache, page(1))), (1, Ok(0)));
        assert_eq!(get(&cache, page(0)), Ok(1));
    });
}

#[test]
fn request_against_a_read_ahead() {
    model(|| {
        let cache = holding(2, &[]);
        let prefetch = |cache: &Cache| cache.will_need(FILE, 0..2).unwrap();
        assert_eq!(race(&cache, prefetch, |cache| get(cache, page(1))).1, Ok(0));
        assert_eq!(cache.stats().pages_read, 2);
    });
}

#[test]
fn reader_against_an_abandoned_overwrite() {
    model(|| {
        let cache = holding(1, &[9]);
        let abandon = |cache: &Cache| drop(cache.overwrite(page(0)).unwrap());
        assert_eq!(race(&cache, abandon, |cache| get(cache, page(0))).1, Ok(0));
    });
}

#[test]
fn miss_against_a_loader_that_keeps_its_frame() {
    model(|| {
        let cache = holding(2, &[9]);
        let pinned = cache.read(page(9)).unwrap();
        let keep = |cache: &Cache| {
            let _kept = cache.write(page(0)).unwrap();
            drop(pinned);
            // Holds its guard until the other miss is over.
            while cache.device().lock().log.as_ref().unwrap().len() < 3 {
                loom::thread::yield_now();
            }
        };
        let miss = |cache: &Cache| get(cache, page(1));
        assert_eq!(race(&cache, keep, miss).1, Ok(0));
    });
}
