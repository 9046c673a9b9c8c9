//! Truncation, invalidation and taking a frame, against their users.

use pageclock::Hints;

use crate::support::*;

fn truncate(cache: &Cache) {
    cache.device().resize(FILE, 0);
    cache.truncate(FILE, 0).unwrap();
    cache.device().take_log();
}

fn assert_gone(cache: &Cache) {
    assert_eq!((look(cache, 0), cache.sync(FILE)), (None, Ok(())));
    assert!(!cache.device().take_log().into_iter().any(Io::is_write));
    let request = pageclock::Request::new(pageclock::PageId::new(OTHER, 0)).hints(Hints::NO_WAIT);
    assert_eq!((get(cache, request), cache.stats().pages_written), (Ok(0), 0));
}

#[test]
fn truncation_against_a_reader() {
    for resident in [&[][..], &[0]] {
        model(move || {
            let cache = holding(1, resident);
            let (_, seen) = race(&cache, truncate, |cache| get(cache, page(0)));
            assert!(matches!(seen, Ok(0) | Err(Error::OutOfRange(_))));
            assert_gone(&cache);
        });
    }
}

#[test]
fn truncation_against_a_writer() {
    for resident in [&[][..], &[0]] {
        model(move || {
            let cache = holding(1, resident);
            race(&cache, truncate, |cache| cache.write(page(0)).map(|mut guard| guard.fill(1)))
                .1
                .ok();
            assert_gone(&cache);
        });
    }
}

#[test]
fn truncation_against_write_back() {
    model(|| {
        let cache = holding(1, &[]);
        bump(&cache, 0);
        let discard = |cache: &Cache| {
            cache.discard(FILE, ..);
            // Shows loom that this look at the disk races with the write.
            Gate.pass();
            cache.device().latest(page(0))
        };
        let (before, synced) = race(&cache, discard, |cache| cache.sync(FILE));
        assert_eq!((synced, cache.device().latest(page(0))), (Ok(()), before));
    });
}

#[test]
fn invalidation_against_a_writer() {
    model(|| {
        let cache = holding(1, &[0]);
        race(&cache, |cache| cache.invalidate(FILE, ..), |cache| bump(cache, 0));
        assert_eq!(get(&cache, page(0)), Ok(1));
    });
}

#[test]
fn hit_against_its_frame_being_taken_and_given_back() {
    model(|| {
        let cache = holding(2, &[0, 1]);
        let borrow = |cache: &Cache| {
            let frame = cache.try_take_frame().unwrap();
            frame.fill(std::mem::MaybeUninit::new(0xff));
            cache.give_frame(frame).unwrap();
            get(cache, page(2))
        };
        assert!(matches!(race(&cache, |cache| look(cache, 0), borrow), (None | Some(0), Ok(0))));
    });
}
