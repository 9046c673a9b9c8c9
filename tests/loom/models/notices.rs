//! Notices, which a thread that cannot have the lock leaves for its next holder, when it dirties a
//! page or drops a pin.

use crate::support::*;

#[test]
fn a_page_that_is_dirtied_while_the_lock_is_taken_is_owed_by_the_next_sync() {
    model(|| {
        let cache = holding(2, &[0, 1]);
        let take_turns = |cache: &Cache| (cache.stats(), cache.stats());
        race(&cache, |cache| (bump(cache, 0), bump(cache, 1)), take_turns);
        cache.sync(FILE).unwrap();
        assert_eq!([0, 1].map(|index| cache.device().durable(page(index))), [1, 1]);
    });
}

#[test]
fn a_pin_that_is_dropped_during_a_turn_lets_its_frame_go() {
    model(|| {
        let cache = holding(1, &[]);
        let pin = cache.pin(page(0)).unwrap();
        race(&cache, |_| drop(pin), |cache| cache.stats());
        assert!(
            cache.read(pageclock::Request::new(page(1)).hints(pageclock::Hints::NO_WAIT)).is_ok()
        );
    });
}
