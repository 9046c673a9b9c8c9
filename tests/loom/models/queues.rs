//! Waiters that must get their turn. A waiter against the writer that woke it, and against a
//! discard. A victim that is wanted. Writers at the dirty limit.

use pageclock::Hints;

use crate::support::*;

#[test]
fn a_sync_that_sleeps_goes_before_the_writer_that_woke_it() {
    model(|| {
        let cache = holding(1, &[]);
        let mut guard = cache.write(page(0)).unwrap();
        guard.copy_from_slice(&stamp(page(0), 1));
        let writer = |cache: &Cache| {
            let was_awaited = sleeps() > 0;
            drop(guard);
            bump(cache, 0);
            was_awaited
        };
        let sync = |cache: &Cache| cache.sync(FILE).map(|()| cache.device().durable(page(0)));
        assert!(matches!(race(&cache, writer, sync), (true, Ok(1)) | (false, Ok(1 | 2))));
    });
}

#[test]
fn a_discard_wakes_a_sync_that_waits_for_a_guard() {
    model(|| {
        let cache = holding(1, &[]);
        let _guard = cache.write(page(0)).unwrap();
        assert_eq!(
            race(&cache, |cache| cache.discard(FILE, ..), |cache| cache.sync(FILE)).1,
            Ok(())
        );
    });
}

#[test]
fn hit_against_a_second_victim_which_is_evicted_as_its_write_ends() {
    model(|| {
        let cache = holding(2, &[]);
        [0, 2].into_iter().for_each(|index| _ = bump(&cache, index));
        let read_two =
            |cache: &Cache| cache.read_at(FILE, 8 * PAGE as u64, &mut [0; PAGE + 1], Hints::RANDOM);
        assert!(matches!(race(&cache, read_two, |cache| look(cache, 2)), (Ok(_), None | Some(1))));
        assert_eq!(get(&cache, page(2)), Ok(1));
    });
}

#[test]
fn a_writer_at_the_dirty_limit_against_a_write_that_makes_room() {
    model(|| {
        let cache = holding(3, &[6]);
        [0, 2].into_iter().for_each(|index| _ = bump(&cache, index));
        let write = |cache: &Cache| (bump(cache, 6), cache.stats().dirty);
        let (_, (version, dirty)) = race(&cache, |cache| cache.write_back(FILE, ..1), write);
        assert!(version == 1 && dirty <= 2);
    });
}
