use std::boxed::Box;
use std::vec::Vec;

use super::*;
use crate::frame::PinKind;
use crate::policy::Fifo;

struct Bare {
    pool: &'static Pool<'static>,
    evictions: u64,
}

impl Host for Bare {
    fn pool(&self) -> &Pool<'_> {
        self.pool
    }

    fn evictions(&self) -> u64 {
        self.evictions
    }

    fn time(&mut self, _: u16) -> u64 {
        0
    }
}

/// FIFO, which has been given every frame in order.
fn full(frames: usize) -> (&'static mut Residency<'static, Fifo>, Bare) {
    let (pool, mut arena) = Pool::for_test(frames);
    let (slot, layout) = (Box::leak(Box::new_uninit()), Layout::new(frames).disks(1));
    // SAFETY: its policy is started next.
    let residency = unsafe { Residency::new_in(slot, pool, &layout, &mut arena) };
    // SAFETY: it is leaked, and a panic ends the test.
    unsafe { residency.start_policy(&Fifo::new(), frames, &mut arena) }.unwrap();
    let mut host = Bare { pool, evictions: 0 };
    (0..frames).for_each(|frame| residency.admit(&mut host, frame, &pool.page(frame).into()));
    (residency, host)
}

#[test]
fn victims_come_from_the_inactive_then_the_policy_then_what_was_read_ahead() {
    let (residency, mut host) = full(4);
    residency.put_ahead(&host, 0, true);
    residency.put_first_to_go(host.pool, 3);
    let choices = [(); 5].map(|()| residency.choose_victim(&mut host, Demand::default()));
    let [inactive, oldest, next] = [3, 1, 2].map(Choice::Victim);
    assert_eq!(choices, [inactive, oldest, next, Choice::WastedGuess(0), Choice::None]);
    residency.places().check();
}

#[test]
fn a_page_that_was_read_ahead_goes_first_once_the_cache_has_turned_over() {
    let (residency, mut host) = full(8);
    residency.put_ahead(&host, 5, false);
    let choices = [8, 9].map(|evictions| {
        host.evictions = evictions;
        residency.choose_victim(&mut host, Demand::default())
    });
    assert_eq!(choices, [0, 5].map(Choice::Victim));
}

#[test]
fn a_search_parks_a_few_busy_frames_and_a_probe_then_finds_a_clean_one() {
    let (residency, mut host) = full(400);
    (0..100).for_each(|frame| host.pool.pin(frame, PinKind::Plain));
    (50..300).for_each(|frame| _ = host.pool.word(frame).insert(Flags::DIRTY));
    assert_eq!(residency.choose_victim(&mut host, Demand::default()), Choice::Crowded);
    assert_eq!((residency.examined(), residency.places().held()), (FEW as u64 + 1, (FEW + 1, 0)));
    let found = Vec::from_iter((0..20).map(|_| residency.seize_any_clean(&host)));
    assert!(found.iter().all(|frame| frame.is_some_and(|frame| frame >= 300)), "{found:?}");
}

#[test]
fn dirty_frames_are_counted_while_they_are_held_and_queued_by_disk_in_the_laundry() {
    let (residency, host) = full(4);
    host.pool.word(0).insert(Flags::DIRTY);
    [0, 1].into_iter().for_each(|frame| residency.move_to(host.pool, frame, Place::Pinned));
    assert_eq!(residency.places().held(), (2, 1));
    host.pool.word(1).insert(Flags::DIRTY);
    residency.recount(host.pool, 1);
    assert_eq!(residency.places().held(), (2, 2));
    [1, 0].into_iter().for_each(|frame| residency.move_to(host.pool, frame, Place::Laundry));
    let places = residency.places();
    assert_eq!((places.held(), places.count(Place::Laundry)), ((0, 0), 2));
    assert_eq!([0, 1].map(|disk| places.laundry(disk).front()), [Some(0), Some(1)]);
}
